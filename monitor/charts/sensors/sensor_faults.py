"""Faults of a sensor itself: it is dead, it is frozen, or it has moved from a constant value."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._jit import Bools2, Floats1, Floats2, Ints1, Ints2, Written, compiled, inlined
from spcmon._stored import Shape, Sizes

from ..base import SuspectRun
from ..segments import Segments, State
from .stacking import Stackable, row_of, rows_of

LEAST_DEAD_ROWS, LEAST_FROZEN_ROWS = 10, 20
"""Rows in a row. A sensor also needs `RUN_FACTOR` times its longest such run in training."""
RUN_FACTOR = 3
MOVED_FOR = 1000
"""Rows for which a move stays visible after the sensor is back, so that no scrape misses a short one."""
NEVER = 2**16 - 1
"""The limit of a run that is not watched for. The counters stop one short of it."""
RUN_CAPACITY = 4096
"""The suspect runs that are kept at first. A batch with more is counted again if its runs are asked for."""
COUNTERS = {"dead": "missing", "frozen": "repeats", "moved": "moved"}
"""Each condition's name in the state."""
DEAD, FROZEN, MOVED = range(3)

Counters = Annotated[NDArray[np.uint16], np.uint16, 3]
"""(conditions, streams, columns)."""


@dataclass(frozen=True, eq=False)
class FaultRules(Stackable):
    """Each array has an entry for every column of the chart."""

    per_model = ("dead_after", "frozen_after")

    dead_after: Annotated[FloatArray, Shape("columns", whole=True)]
    frozen_after: Annotated[FloatArray, Shape("columns", whole=True)]
    fixed: Mapping[int, tuple[float, float]]
    """By column, the range of each that was constant or nearly so in training."""

    @classmethod
    def fit(
        cls, values: FloatArray, columns: list[int], used: int, fixed: Mapping[int, tuple[float, float]]
    ) -> Self:
        """Learn the runs that are normal. The first `used` of the `columns` of `values` are in the model."""
        dead, frozen = np.full((2, len(columns)), float(NEVER))
        rows = ~np.isnan(values).all(axis=1)
        for place, column in enumerate(columns):
            x = values[rows, column]
            if place < used or place in fixed:
                dead[place] = min(max(LEAST_DEAD_ROWS, RUN_FACTOR * _longest_run(np.isnan(x))), NEVER - 1)
            if place < used:
                x = x[~np.isnan(x)]
                frozen[place] = min(
                    max(LEAST_FROZEN_ROWS, RUN_FACTOR * _longest_run(x[1:] == x[:-1])), NEVER - 1
                )
        return cls(dead, frozen, fixed)

    @property
    def shape(self) -> Hashable:
        watched = np.array([self.dead_after, self.frozen_after]) < NEVER
        return watched.tobytes(), tuple(self.fixed.items())

    def initial_state(self) -> State:
        return {name: np.zeros(len(self.dead_after), np.uint16) for name in COUNTERS.values()}

    def update(
        self, values: FloatArray, segments: Segments, state: State, held: BoolArray | None = None
    ) -> Callable[[], list[SuspectRun]]:
        """Count on through these rows. `state["recent"]` must still end just before them.

        A `held` value is no new reading, and so no repeat. The function that is returned gives the runs
        that are a fault, or that reach the end of their stream's rows.
        """
        count = partial(self._count, values, segments, dict(state), held)
        counters, runs, found = count(capacity=RUN_CAPACITY)
        state.update(counters)

        def suspect_runs() -> list[SuspectRun]:
            lines = runs[:found] if found <= len(runs) else count(capacity=found)[1]
            names = list(COUNTERS)
            return [
                SuspectRun(
                    row, column, names[kind], length, bool(continued), bool(faulty), int(kind == FROZEN)
                )
                for row, column, kind, length, continued, faulty in lines.tolist()
            ]

        return suspect_runs

    @cached_property
    def _allowed(self) -> FloatArray:
        """(2, columns): the least and the most reading that is no move."""
        bounds = np.full((2, self.dead_after.shape[-1]), [[-np.inf], [np.inf]])
        for column, (least, most) in self.fixed.items():
            slack = 1e-9 * max(abs(least), abs(most))
            bounds[:, column] = least - slack, most + slack
        return bounds

    def _count(
        self, values: FloatArray, segments: Segments, before: State, held: BoolArray | None, capacity: int
    ) -> tuple[State, IntArray, int]:
        """The new counters, the first so many suspect runs, and the number of them all."""
        counters = np.array([before[name] for name in COUNTERS.values()], np.uint16, order="C")
        low, high = self._allowed
        counters[MOVED] *= np.isfinite(low)  # a refit may have taken a column into the model
        runs = np.empty((capacity, 6), np.int64)
        found = _count_runs(
            segments.counts,
            values,
            np.empty((0, 0), bool) if held is None else held,
            before["recent"][:, 0],
            np.atleast_2d(rows_of(self.dead_after, segments.models)),
            np.atleast_2d(rows_of(self.frozen_after, segments.models)),
            low,
            high,
            counters,
            runs,
        )
        return dict(zip(COUNTERS.values(), counters, strict=True)), runs, found

    def faults(self, state: State) -> dict[str, BoolArray]:
        dead = state["missing"] >= self.dead_after
        fixed = np.isin(np.arange(dead.shape[1]), list(self.fixed))
        return {
            "dead": dead,
            "frozen": (state["repeats"] >= self.frozen_after) & ~dead,
            "moved": (state["moved"] > 0) & fixed,
        }

    def check(self, sizes: Sizes) -> None:
        if not all(0 <= column < sizes["columns"] for column in self.fixed):
            raise ValueError("a constant sensor is not among the columns")


@compiled
def _count_runs(
    counts: Ints1,
    values: Floats2,
    held: Bools2,
    last_readings: Floats2,
    dead_afters: Floats2,
    frozen_afters: Floats2,
    low: Floats1,
    high: Floats1,
    counters: Written[Counters],
    runs: Written[Ints2],
) -> int:
    """Follow the runs of missing, repeated and moved readings, and return the number of suspect ones.

    While `runs` has room, each gets a line: its first row, column, condition and length, whether it began
    before these rows, and whether it is a fault. `held` has no rows if no value is held.
    """
    columns, found, stop = values.shape[1], 0, 0
    # Of each open run: its first row, its readings in these rows, and those before them.
    first = np.empty((3, columns), np.int64)
    length = np.empty((3, columns), np.int64)
    earlier = np.empty((3, columns), np.int64)
    in_run = np.empty(columns, np.bool_)
    for stream in range(len(counts)):
        start, stop = stop, stop + counts[stream]
        dead_after, frozen_after = row_of(dead_afters, stream), row_of(frozen_afters, stream)
        for j in range(columns):
            in_run[j] = True
            for condition in range(3):
                length[condition, j], earlier[condition, j] = 0, counters[condition, stream, j]

        for row in range(start, stop):
            readings, previous = values[row], values[row - 1] if row > start else last_readings[stream]
            suspects = 0
            for j in range(columns):
                suspects += in_run[j] | _is_suspect(readings[j], previous[j], low[j], high[j])
            for j in range(columns if suspects else 0):
                reading = readings[j]
                if not (in_run[j] or _is_suspect(reading, previous[j], low[j], high[j])):
                    continue
                missing, outside = math.isnan(reading), reading < low[j] or reading > high[j]
                repeated = reading == previous[j] and not (len(held) and held[row, j])
                rows_left = MOVED_FOR if outside else max(counters[MOVED, stream, j] - 1, 0)
                counters[MOVED, stream, j] = rows_left
                adds = missing, repeated, outside
                resets = not missing, _differs(reading, previous[j]), rows_left == 0
                fault_at = dead_after[j], frozen_after[j], 1.0
                in_run[j] = not (resets[DEAD] and resets[FROZEN] and resets[MOVED])

                for condition in range(3):
                    if adds[condition]:
                        if length[condition, j] == 0:
                            first[condition, j] = row
                        length[condition, j] += 1
                    faulty = earlier[condition, j] + length[condition, j] >= fault_at[condition]
                    due = faulty if resets[condition] else row == stop - 1
                    if due and length[condition, j] and fault_at[condition] < NEVER:
                        if found < len(runs):
                            line = runs[found]
                            line[0], line[1], line[2] = first[condition, j], j, condition
                            line[3], line[4], line[5] = (
                                length[condition, j],
                                earlier[condition, j] > 0,
                                faulty,
                            )
                        found += 1
                    if resets[condition]:
                        length[condition, j] = earlier[condition, j] = 0

        for condition in range(MOVED):  # the counter of moves counts down, and is up to date
            for j in range(columns):
                counters[condition, stream, j] = min(earlier[condition, j] + length[condition, j], NEVER - 1)
    return found


@inlined
def _differs(reading: float, previous: float) -> bool:
    """False if either is missing."""
    return (reading < previous) | (reading > previous)


@inlined
def _is_suspect(reading: float, previous: float, low: float, high: float) -> bool:
    return not (_differs(reading, previous) & (reading >= low) & (reading <= high))


def _longest_run(flags: BoolArray) -> int:
    return int(np.diff(np.flatnonzero(~flags), prepend=-1, append=len(flags)).max()) - 1
