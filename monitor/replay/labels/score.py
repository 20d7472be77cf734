"""A replay judged against labels. A page is an observation on which an alarm is raised or escalates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

from ...core.labels import Labels, Period
from ...core.times import iso_time

__all__ = ["LabelScore", "PeriodScore"]

WEEK = 7 * 86400


@dataclass(frozen=True)
class PeriodScore:
    """What happened within one period. A time is NaN where the log has none."""

    period: Period
    observations: int
    """0 for a period that lies outside the log."""
    in_alarm: int
    pages: int
    rows: tuple[int, int] | None
    """Of its first and last observation, as are the `times`."""
    times: tuple[float, float]
    page_row: int | None
    """Where the first page came."""
    delay: int | None
    """Observations before that page."""
    delay_seconds: float

    def to_dict(self) -> dict[str, Any]:
        return {
            "label": self.period.label,
            "stream": self.period.stream,
            "first_row": self.rows and self.rows[0],
            "last_row": self.rows and self.rows[1],
            "start": iso_time(self.times[0]),
            "end": iso_time(self.times[1]),
            "observations": self.observations,
            "in_alarm": self.in_alarm,
            "pages": self.pages,
            "page_row": self.page_row,
            "delay": self.delay,
            "delay_seconds": _plain(self.delay_seconds),
        }


@dataclass(frozen=True, eq=False)
class LabelScore:
    """The counts leave out observations without any reading, and those while off or learning."""

    labels: Labels
    periods: Sequence[PeriodScore]
    """In the order of the labels."""
    normal: int
    normal_seconds: float
    """Summed over streams, without the log's long pauses. NaN for a log without times."""
    normal_signals: int
    normal_in_alarm: int
    false_pages: int
    faulty: int
    faulty_in_alarm: int

    @property
    def faults(self) -> list[PeriodScore]:
        """Those that have an observation in the log."""
        return [score for score in self.periods if score.period.is_fault and score.observations]

    @property
    def paged(self) -> list[PeriodScore]:
        """The faults with a page inside them. An alarm that was already on does not count."""
        return [fault for fault in self.faults if fault.pages]

    @property
    def median_delay(self) -> float:
        """In observations, over the faults that were paged. This and the rates are NaN without any."""
        return _median([fault.delay for fault in self.paged if fault.delay is not None])

    @property
    def median_delay_seconds(self) -> float:
        return _median([fault.delay_seconds for fault in self.paged if not math.isnan(fault.delay_seconds)])

    @property
    def false_pages_per_week(self) -> float:
        """For one stream."""
        return _ratio(WEEK * self.false_pages, self.normal_seconds)

    @property
    def false_pages_per_10000(self) -> float:
        return _ratio(10_000 * self.false_pages, self.normal)

    @property
    def normal_share_in_alarm(self) -> float:
        return _ratio(self.normal_in_alarm, self.normal)

    @property
    def fault_share_in_alarm(self) -> float:
        return _ratio(self.faulty_in_alarm, self.faulty)

    def to_dict(self) -> dict[str, Any]:
        return {
            "faults": len(self.faults),
            "faults_paged": len(self.paged),
            "median_delay": _plain(self.median_delay),
            "median_delay_seconds": _plain(self.median_delay_seconds),
            "false_pages": self.false_pages,
            "false_pages_per_week": _plain(self.false_pages_per_week),
            "false_pages_per_10000": _plain(self.false_pages_per_10000),
            "normal": {
                "observations": self.normal,
                "seconds": _plain(self.normal_seconds),
                "signals": self.normal_signals,
                "in_alarm": self.normal_in_alarm,
            },
            "faulty": {"observations": self.faulty, "in_alarm": self.faulty_in_alarm},
            "periods": [score.to_dict() for score in self.periods],
        }


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else math.nan


def _median(values: Sequence[float]) -> float:
    return median(values) if values else math.nan


def _plain(number: float) -> float | None:
    return None if math.isnan(number) else float(f"{number:.10g}")
