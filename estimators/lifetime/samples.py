"""Many small samples, laid out for the solver: one to a column, sorted, in logs and free of their unit."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from .families.parts.links import Term

MIN_RELATIVE_WIDTH = 1e-6
"""An interval narrower than this share of its end is an exact failure: its chance would be rounding error."""


class Intervals(NamedTuple):
    """Samples with failures that were not seen as they happened. Each array is (rows, samples)."""

    low: FloatArray
    high: FloatArray
    left: BoolArray
    """Where the interval starts at 0. `low` then repeats `high`."""
    weight: FloatArray
    exact: FloatArray
    """The other failures."""
    exact_weight: FloatArray

    @classmethod
    def of(cls, low: FloatArray, high: FloatArray, in_interval: BoolArray) -> Self:
        """From (samples, units) logs, where `high` has all failures."""
        exact, weight, _ = _padded(np.where(in_interval, np.nan, high))
        order = np.argsort(~in_interval, axis=1, kind="stable")[:, : in_interval.sum(axis=1).max()]
        low, high = (np.take_along_axis(part, order, axis=1).T.copy() for part in (low, high))
        used = np.take_along_axis(in_interval, order, axis=1).T.copy()
        left, high = ~used | np.isinf(low), np.where(used, high, 0.0)
        exact_weight = np.broadcast_to(weight, exact.shape)
        return cls(np.where(left, high, low), high, left, used.astype(np.float64), exact, exact_weight)


@dataclass(frozen=True, eq=False)
class Samples:
    """Logs are measured from each sample's longest time, so none is above 0."""

    failures: FloatArray
    """(rows, samples), rising. A short sample repeats its last failure, with weight 0."""
    weight: Term
    """Shaped as `failures`, or 1.0."""
    count: FloatArray
    """Failures in each sample."""
    survivors: FloatArray
    """(rows, samples): when the censored units were last seen. There may be no rows."""
    survivor_weight: FloatArray
    """A late entry divides the likelihood by the survival to that age, so it is a row of weight −1."""
    intervals: Intervals | None = None
    """With these, `failures` has the middle of each, and serves only to start a fit."""

    @classmethod
    def of(
        cls,
        values: FloatArray,
        censored: BoolArray | None,
        last_ok: FloatArray | None = None,
        entry: FloatArray | None = None,
    ) -> tuple[Self, FloatArray]:
        """Lay out (samples, units) lifetimes, padded with NaN. Also returns each one's longest log time."""
        logs = np.log(np.asfortranarray(values))  # in this order, work along the short rows is fast
        origin = np.fmax.reduce(logs, axis=1)
        logs -= origin[:, None]
        none = np.empty((0, len(values)))
        survivors, intervals = (none, none), None
        if censored is not None and censored.any():
            survivors, logs = _survivors(logs, censored), np.where(censored, np.nan, logs)
        if entry is not None and (entry > 0).any():
            ages, weight, _ = _padded(np.log(np.where(entry > 0, entry, np.nan)) - origin[:, None])
            survivors = (
                np.vstack([survivors[0], ages]),
                np.vstack([survivors[1], -np.broadcast_to(weight, ages.shape)]),
            )
        if (
            last_ok is not None
            and (in_interval := (last_ok < values * (1 - MIN_RELATIVE_WIDTH)) & (logs == logs)).any()
        ):
            intervals = Intervals.of(np.log(last_ok) - origin[:, None], logs, in_interval)
            logs = np.where(in_interval, logs + np.log(0.5 + 0.5 * last_ok / values), logs)
        return cls(*_padded(logs), *survivors, intervals), origin

    def __len__(self) -> int:
        return len(self.count)

    def take(self, columns: IntArray) -> "Samples":
        return Samples(
            self.failures.take(columns, axis=1),
            self.weight.take(columns, axis=1) if isinstance(self.weight, np.ndarray) else self.weight,
            self.count[columns],
            self.survivors.take(columns, axis=1),
            self.survivor_weight.take(columns, axis=1),
            self.intervals and Intervals._make(part.take(columns, axis=1) for part in self.intervals),
        )

    @property
    def ranks(self) -> FloatArray:
        """1, 2, … down the rows of `failures`."""
        return np.arange(1.0, len(self.failures) + 1)[:, None]


def _padded(logs: FloatArray) -> tuple[FloatArray, Term, FloatArray]:
    """Sorted columns without NaN, their weights, and the count of each."""
    in_order = (logs[:, 1:] >= logs[:, :-1]).all()  # as simulated tests are
    rows = np.ascontiguousarray((logs if in_order else np.sort(logs, axis=1)).T)
    present = ~np.isnan(rows)
    count = present.sum(axis=0, dtype=np.float64)
    width = int(count.max())
    if count.min() == width:
        return rows[:width], 1.0, count
    rows, present = rows[:width], present[:width]
    last = np.nan_to_num(np.fmax.reduce(rows, axis=0))
    return np.where(present, rows, last), present.astype(np.float64), count


def _survivors(logs: FloatArray, censored: BoolArray) -> tuple[FloatArray, FloatArray]:
    running = censored & ~np.isnan(logs)
    if not (running & (logs < 0)).any():  # each test stopped all its units at once, so one row will do
        return np.zeros((1, len(logs))), running.sum(axis=1, dtype=np.float64)[None]
    rows, weight, _ = _padded(np.where(running, logs, np.nan))
    return rows, np.broadcast_to(weight, rows.shape)
