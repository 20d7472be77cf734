"""An alarm being raised, escalated or cleared, as it is written to a file or to the events topic."""

import hashlib
import json
import math
import sys
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

from ..core.text import digits_apart
from ..core.times import iso_time

__all__ = ["Contributor", "Event"]

EventType = Literal["raised", "escalated", "cleared", "accepted", "undone", "ignored"]
"""The last three answer a command that clears no alarm."""
_OPTIONAL_TEXTS = ("subgroup", "by", "reason", "command_id", "outcome")
CHANGE = "change"
"""In the place of a statistic: a sensor has left its own recent past. The value is a ratio to its limit."""


@dataclass(frozen=True)
class Contributor:
    sensor: str
    share: float
    direction: Literal["high", "low"]
    reading: float | None = None
    """In the sensor's own units. None if it has never been read; one over range is the largest float."""
    expected: float | None = None
    """What the healthy sensors imply."""

    @classmethod
    def of(cls, sensor: str, share: float, reading: float, expected: float) -> Self:
        """From a share that is negative for a low sensor, and values that may be NaN."""
        return cls(
            sensor,
            round(abs(share), 4),
            "high" if share > 0 else "low",
            None if math.isnan(reading) else max(-sys.float_info.max, min(reading, sys.float_info.max)),
            float(f"{expected:.{digits_apart([reading, expected], 5) + 2}g}")
            if math.isfinite(expected)
            else None,
        )

    def rounded(self, least: int) -> list[float | None]:
        """The reading and the expected value, to `least` digits, or as many as tell them apart."""
        digits = digits_apart([self.reading, self.expected], least)
        return [
            float(f"{value:.{digits}g}") if value and abs(value) < 1e308 else value
            for value in (self.reading, self.expected)
        ]

    def values_text(self) -> str:
        """With the digits that tell the two apart; empty without a reading.

        >>> Contributor("length", 1.0, "high", 1250.03121, 1250.00013).values_text()
        'reads 1250.031, expected 1250'
        """
        if self.reading is None:
            return ""
        reading, expected = (f"{value or 0:.15g}" for value in self.rounded(4))
        text = "reads over range" if abs(self.reading) == sys.float_info.max else f"reads {reading}"
        return text if self.expected is None else f"{text}, expected {expected}"


class Diagnosis(NamedTuple):
    contributors: tuple[Contributor, ...] = ()
    explained_by: tuple[str, ...] = ()


@dataclass(frozen=True)
class Event:
    id: str
    """The same whenever the same observation gives the same event."""
    type: EventType
    chart: str
    stream: str
    time: float
    """Epoch seconds; NaN for a log without times."""
    statistic: str
    """The one furthest outside its limit when the alarm was raised, or `CHANGE`."""
    value: float | None
    limit: float | None
    contributors: tuple[Contributor, ...]
    """Largest first. Empty when cleared, and for subgroups."""
    row: int
    """The log row or Kafka offset. It differs between the two, so it is not written out."""
    subgroup: str = ""
    """The name of the subgroup or lot. It is written out only where there is one."""
    explained_by: tuple[str, ...] = ()
    """The fewest sensors whose correction explains the alarm. Empty if no few do: the process has changed."""
    by: str = ""
    """Of an acceptance, as are the next three. Each is written out only where there is one."""
    reason: str = ""
    command_id: str = ""
    outcome: str = ""
    """What the command did, or why it was ignored, in words."""

    @property
    def is_page(self) -> bool:
        return self.type in ("raised", "escalated")

    def to_dict(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "type": self.type,
            "chart": self.chart,
            "stream": self.stream,
            "time": iso_time(self.time),
            "statistic": self.statistic,
            "value": self.value,
            "limit": self.limit,
            "contributors": [vars(contributor).copy() for contributor in self.contributors],
            "explained_by": list(self.explained_by),
            **{name: text for name in _OPTIONAL_TEXTS if (text := getattr(self, name))},
        }

    def to_json(self) -> bytes:
        """One line of JSON, without the newline."""
        return json.dumps(self.to_dict(), allow_nan=False).encode()


def event_id(
    chart: str, stream: str, kind: EventType, observation: int, time: float, value: float | str | None
) -> str:
    """Name an event by what a replay of the same rows also knows: so no offset and no record timestamp."""
    tag = {"raised": True, "cleared": False}.get(kind, kind)  # as release 0.1.0 named its events
    return hashlib.sha256(
        repr((chart, stream, tag, observation, iso_time(time), value)).encode()
    ).hexdigest()[:24]


def reported(value: float) -> float | None:
    """Round to 7 digits, which hides the last bits that differ between processors and batch sizes."""
    return None if math.isnan(value) else float(f"{max(-1e308, min(value, 1e308)):.7g}")
