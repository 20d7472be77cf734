"""How each sensor is moving, and whether it has changed suddenly.

With x a sensor's level, and m the median of its last three, so that one wild reading is nothing:

    fast = EWMA(m, 0.3)      slow = EWMA(fast, 0.02)      change = fast − slow

A change is sudden if it leads away from normal, and is large both for the sensor's training and for its
recent past. It counts at once if training never came near it, and otherwise when it has lasted.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._jit import Bools1, Bools2, Floats2, Floats3, Ints1, Written, compiled
from spcmon._stored import Shape
from spcmon.estimators.recursions import clipped, ewma_step, larger, smaller

from ...segments import Segments, State
from ..lagged_rows import count_missing
from ..normals.levels import SensorLevels
from ..stacking import Stackable, row_of, rows_of

FAST, SLOW, SCATTER, RECENT = 0.3, 0.02, 0.05, 0.005
"""EWMA weights: of the two levels, of the steps from row to row, and of the size of recent changes."""
ROOM = 1.5
"""A limit lies this much beyond what training showed."""
LEAST_CHANGE, MOST_CHANGE = 2.0, 4.0
"""In standard deviations. Less is left to the chart, and more is a change however restless the sensor."""
LEAST_AT_ONCE = 5.0
NOISY = 4.0
"""A change must also be so many times the mean size of the recent ones."""
LASTING = 16
"""Rows. The slow average has by then taken up a quarter of a step."""
LEAST_LEVEL, LEAST_SCATTER = 2.0, 0.1
WILDEST_STEP = 50.0

Runs = Annotated[NDArray[np.uint8], np.uint8, 2]


@dataclass(frozen=True, eq=False)
class Movement:
    """Each array is (rows, levels)."""

    fast: FloatArray
    slow: FloatArray
    scatter: FloatArray
    """The mean size of the steps from row to row."""
    missing: BoolArray | None


def initial_averages(levels: SensorLevels, start: FloatArray) -> State:
    """The last two levels, then the fast and the slow average; and the scatter."""
    return {"averages": np.tile(levels.to_state(start), (4, 1)), "scatter": np.zeros(len(levels))}


def track(x: FloatArray, levels: SensorLevels, segments: Segments, state: State) -> Movement:
    """Follow (rows, levels) values, in which a missing one counts as the one before. Updates `state`."""
    levels = levels.at(segments.models)
    averages = np.ascontiguousarray(levels.from_state(state["averages"].swapaxes(0, 1)).swapaxes(0, 1))
    mean_step = np.minimum(state["scatter"] / levels.scale, WILDEST_STEP, order="C")
    fast, slow, scatter = (np.empty(x.shape) for _ in range(3))
    _average(segments.counts, x, averages, mean_step, fast, slow, scatter)
    state["averages"] = levels.to_state(averages.swapaxes(0, 1)).swapaxes(0, 1)
    state["scatter"] = mean_step * levels.scale
    return Movement(fast, slow, scatter, np.isnan(x) if count_missing(x, len(levels)).any() else None)


@compiled
def _average(
    counts: Ints1,
    x: Floats2,
    averages: Written[Floats3],
    mean_steps: Written[Floats2],
    fast: Written[Floats2],
    slow: Written[Floats2],
    scatter: Written[Floats2],
) -> None:
    """A loop over few arrays is vectorised and one over many is not, so each row takes several."""
    levels, stop = x.shape[1], 0
    for stream in range(len(counts)):
        start, stop = stop, stop + counts[stream]
        last, older, mean_step = averages[stream, 0], averages[stream, 1], mean_steps[stream]
        last_fast, last_slow = averages[stream, 2], averages[stream, 3]
        for row in range(start, stop):
            for j in range(levels):
                now = last[j] if math.isnan(x[row, j]) else x[row, j]
                fast[row, j] = clipped(older[j], smaller(now, last[j]), larger(now, last[j]))  # the median
                older[j], last[j] = last[j], now
            for j in range(levels):
                step = smaller(abs(last[j] - older[j]), WILDEST_STEP)
                scatter[row, j] = mean_step[j] = ewma_step(mean_step[j], step, SCATTER)
            for j in range(levels):
                fast[row, j] = last_fast[j] = ewma_step(last_fast[j], fast[row, j], FAST)
                slow[row, j] = last_slow[j] = ewma_step(last_slow[j], last_fast[j], SLOW)


@compiled
def _large_changes(
    counts: Ints1,
    fast: Floats2,
    slow: Floats2,
    inverse_limits: Floats2,
    recents: Written[Floats2],
    any_large: Written[Bools1],
    ratio: Written[Floats2],
) -> None:
    """Each change as a ratio to its limit, or to the recent ones if they were larger.

    `ratio` is written only for the rows in which any is over 1.
    """
    levels, stop = fast.shape[1], 0
    size = np.empty(levels)
    for stream in range(len(counts)):
        start, stop = stop, stop + counts[stream]
        inverse_limit, recent = row_of(inverse_limits, stream), recents[stream]
        for row in range(start, stop):
            large = 0
            for j in range(levels):
                size[j] = abs(fast[row, j] - slow[row, j]) * inverse_limit[j]
                recent[j] = ewma_step(recent[j], smaller(size[j], 1.0), RECENT)
                large += size[j] > larger(NOISY * recent[j], 1.0)
            any_large[row] = large > 0
            for j in range(levels if large else 0):
                ratio[row, j] = size[j] / larger(NOISY * recent[j], 1.0)


@compiled
def _have_lasted(
    counts: Ints1, chosen: Bools1, flags: Bools2, runs: Written[Runs], lasted: Written[Bools2]
) -> None:
    """Which flags have stood for `LASTING` rows on end. Only the `chosen` rows have an entry in `flags`."""
    entry, stop = 0, 0
    for stream in range(len(counts)):
        start, stop = stop, stop + counts[stream]
        for row in range(start, stop):
            if chosen[row]:
                for j in range(flags.shape[1]):
                    runs[stream, j] = min(runs[stream, j] + 1, LASTING) if flags[entry, j] else 0
                    lasted[entry, j] = runs[stream, j] >= LASTING
                entry += 1
            elif row == start or chosen[row - 1]:
                for j in range(flags.shape[1]):
                    runs[stream, j] = 0


@dataclass(frozen=True, eq=False)
class MovementLimits(Stackable):
    """What training showed of each level, in its standard deviations."""

    per_model = ("change", "at_once", "level", "relation", "scatter")

    change: Annotated[FloatArray, Shape("levels", positive=True)]
    at_once: Annotated[FloatArray, Shape("levels", positive=True)]
    """A change beyond this need not last."""
    level: Annotated[FloatArray, Shape("levels", positive=True)]
    """The fast average is seldom further out than this; so too for the next two."""
    relation: Annotated[FloatArray, Shape("levels", positive=True)]
    scatter: Annotated[FloatArray, Shape("levels", positive=True)]

    @classmethod
    def fit(cls, seen: Movement, spread: FloatArray, resolution: FloatArray, levels: SensorLevels) -> Self:
        """`seen` has the glitch rows too, as does the standard deviation `spread`.

        A spike that comes every night is no news, but one upset proves nothing. So `at_once` goes by the
        second worst tenth of training.
        """

        def seldom(values: FloatArray) -> FloatArray:
            return np.array([np.quantile(np.abs(column), 0.999) for column in values.T])

        change = np.abs(seen.fast - seen.slow)
        tenths = np.sort([part.max(axis=0) for part in np.array_split(change, 10)], axis=0)
        usual = np.clip(ROOM * seldom(change), LEAST_CHANGE * spread, MOST_CHANGE * spread)
        return cls(
            change=np.maximum(usual, ROOM * resolution),
            at_once=np.maximum(ROOM * tenths[-2], LEAST_AT_ONCE),
            level=np.maximum(seldom(seen.fast), LEAST_LEVEL),
            relation=np.maximum(seldom(seen.fast @ levels.relations), LEAST_LEVEL),
            scatter=np.maximum(seldom(seen.scatter), LEAST_SCATTER),
        )

    def initial_state(self) -> State:
        """The mean size of recent changes, as a share of the limit; and the rows that a change has lasted.

        A new stream may start anywhere in the range of its training, so it starts as a restless one.
        """
        recent = np.minimum(ROOM * self.level / self.change, 1.0) / NOISY
        return {"recent_change": recent, "change_run": np.zeros(len(recent), np.uint8)}

    def sudden(
        self,
        seen: Movement,
        normal: "NormalRange",
        floor: FloatArray | None,
        segments: Segments,
        state: State,
    ) -> FloatArray | None:
        """(rows, levels): each sudden change as a signed ratio to its limit, and 0 elsewhere.

        None if there is none. A change must also pass `floor`. Updates `state`.
        """
        large, ratio = np.empty(len(seen.fast), bool), np.empty(seen.fast.shape)
        inverse_limits = np.atleast_2d(1 / rows_of(self.change, segments.models))
        _large_changes(
            segments.counts, seen.fast, seen.slow, inverse_limits, state["recent_change"], large, ratio
        )
        if not len(rows := np.flatnonzero(large)):
            state["change_run"][:] = 0
            return None

        own, ratio, fast = self.at(segments.row_models[rows]), ratio[rows], seen.fast[rows]
        change, least = fast - seen.slow[rows], np.maximum(own.change, np.minimum(own.level, MOST_CHANGE))
        found = (ratio > 1) & (normal.distance(fast, rows) * np.sign(change) > least)
        if floor is not None:
            found &= np.abs(change) > floor[rows]
        if seen.missing is not None:
            found &= ~seen.missing[rows]
        lasted = np.empty(found.shape, bool)
        _have_lasted(segments.counts, large, found, state["change_run"], lasted)
        found &= lasted | (np.abs(change) > own.at_once)
        if not found.any():
            return None
        sudden = np.zeros(seen.fast.shape)
        sudden[rows] = np.where(found, np.copysign(ratio, change), 0.0)
        return sudden


@dataclass(frozen=True, eq=False)
class NormalRange:
    """Where each sensor may stand without that being news."""

    followed: FloatArray
    """(rows, levels), or one row for all: where it has wandered to."""
    accepted: FloatArray
    """(normals, rows or 1, levels). With any, all between them and the training's mean is normal too."""

    def distance(self, fast: FloatArray, rows: IntArray) -> FloatArray:
        """The signed distance of some rows from the nearer of the two."""
        away: FloatArray = fast - self.followed.take(rows, axis=0, mode="clip")
        if not len(self.accepted):
            return away
        own = self.accepted.take(rows, axis=1, mode="clip")
        outside = fast - np.clip(fast, own.min(axis=0, initial=0), own.max(axis=0, initial=0))
        return nearer(outside, away)


def nearer(one: FloatArray, other: FloatArray) -> FloatArray:
    """Of two signed distances, the shorter."""
    return np.where(np.abs(one) < np.abs(other), one, other)
