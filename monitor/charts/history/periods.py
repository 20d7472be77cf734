"""Periods of the training data, and how they are written down."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spcmon._arrays import BoolArray, IntArray

from ...core.batch import DEFAULT_STREAM, Batch
from ...core.labels import NORMAL, Labels, Period
from ...core.text import listing
from ...core.times import iso_time

STOP, TRANSIENT, UPSET, FROZEN = "stop", "transient", "upset", "frozen"


@dataclass(frozen=True, eq=False)
class Span:
    """Consecutive rows of one stream of the grouped training data."""

    start: int
    stop: int
    reason: str
    sensors: tuple[str, ...] = ()
    """Those behind it, the furthest first."""
    kept: bool = False
    """It is unusual, but may be normal, and so was learnt."""
    visits: int = 1
    """How often its stream was in a like state."""

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def rows(self) -> slice:
        return slice(self.start, self.stop)

    def facts(self, data: Batch) -> dict[str, Any]:
        return {
            "first_row": int(data.row[self.rows].min()),
            "last_row": int(data.row[self.rows].max()),
            "start": iso_time(float(data.when[self.start])),
            "end": iso_time(float(data.when[self.stop - 1])),
            "stream": data.keys[data.stream[self.start]],
            "reason": self.reason,
            "rows": len(self),
            "sensors": list(self.sensors),
        }


def unbroken(data: Batch, rows: IntArray) -> Iterator[tuple[int, int]]:
    """Where each run of these ascending rows starts and stops. A run ends with its stream."""
    breaks = np.flatnonzero((np.diff(rows) != 1) | (np.diff(data.stream[rows]) != 0)) + 1
    for run in np.split(rows, breaks) if len(rows) else ():
        yield int(run[0]), int(run[-1]) + 1


def covered(data: Batch, spans: Sequence[Span]) -> BoolArray:
    flags = np.zeros(len(data), bool)
    for span in spans:
        flags[span.rows] = True
    return flags


def as_labels(data: Batch, spans: Sequence[Span]) -> Labels:
    """Complete labels: by time where the times tell the rows apart, as they then fit any export."""
    when = data.when
    timed = not np.isnan(when).any() and bool((np.diff(when) > 0)[np.diff(data.stream) == 0].all())
    places, periods = when if timed else data.row, []
    for span in sorted(spans, key=lambda span: span.start):
        stream, ends = data.keys[data.stream[span.start]], places[span.rows]
        sensors = listing(span.sensors)
        periods.append(
            Period(
                ends.min().item(),
                ends.max().item(),
                NORMAL if span.kept else span.reason,
                None if list(data.keys) == [DEFAULT_STREAM] else stream,
                f"{span.reason}: {sensors}" if span.kept and sensors else sensors,
            )
        )
    return Labels(periods, "time" if timed else "row", complete=True)
