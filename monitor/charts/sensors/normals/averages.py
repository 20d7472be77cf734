"""A fast and a slow moving average of each level, which a wandering sensor is followed by.

With m the median of a level's last three values, so that one wild reading moves neither:

    fast = EWMA(m, 0.3)      slow = EWMA(fast, 0.02)
"""

import math
from dataclasses import dataclass

import numpy as np

from spcmon._arrays import BoolArray, FloatArray
from spcmon._jit import Floats2, Floats3, Ints1, Written, compiled
from spcmon.estimators.recursions import clipped, ewma_step, larger, smaller

from ...segments import Segments, State
from ..lagged_rows import count_missing
from .levels import SensorLevels

FAST_WEIGHT, SLOW_WEIGHT = 0.3, 0.02


@dataclass(frozen=True, eq=False)
class Averages:
    """Each array is (rows, levels)."""

    fast: FloatArray
    slow: FloatArray
    missing: BoolArray | None


def initial_averages(levels: SensorLevels, start: FloatArray) -> State:
    """The last two levels, then the fast and the slow average."""
    return {"averages": np.tile(levels.to_state(start), (4, 1))}


def moving_averages(x: FloatArray, levels: SensorLevels, segments: Segments, state: State) -> Averages:
    """Of (rows, levels) values, in which a missing one counts as the one before. Updates `state`."""
    levels = levels.at(segments.models)
    carried = np.ascontiguousarray(levels.from_state(state["averages"].swapaxes(0, 1)).swapaxes(0, 1))
    fast, slow = np.empty(x.shape), np.empty(x.shape)
    _average(segments.counts, x, carried, fast, slow)
    state["averages"] = levels.to_state(carried.swapaxes(0, 1)).swapaxes(0, 1)
    return Averages(fast, slow, np.isnan(x) if count_missing(x, len(levels)).any() else None)


@compiled
def _average(
    counts: Ints1, x: Floats2, carried: Written[Floats3], fast: Written[Floats2], slow: Written[Floats2]
) -> None:
    """A loop over few arrays is vectorised and one over many is not, so each row takes two."""
    levels, stop = x.shape[1], 0
    for stream in range(len(counts)):
        start, stop = stop, stop + counts[stream]
        last, older = carried[stream, 0], carried[stream, 1]
        last_fast, last_slow = carried[stream, 2], carried[stream, 3]
        for row in range(start, stop):
            for j in range(levels):
                now = last[j] if math.isnan(x[row, j]) else x[row, j]
                fast[row, j] = clipped(older[j], smaller(now, last[j]), larger(now, last[j]))  # the median
                older[j], last[j] = last[j], now
            for j in range(levels):
                fast[row, j] = last_fast[j] = ewma_step(last_fast[j], fast[row, j], FAST_WEIGHT)
                slow[row, j] = last_slow[j] = ewma_step(last_slow[j], last_fast[j], SLOW_WEIGHT)
