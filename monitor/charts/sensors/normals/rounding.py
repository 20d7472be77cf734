"""A change within a reading's resolution is no fault.

This finds the steps in which readings come; `corrections` takes their errors out. The steps are those of
training, or wider ones where the readings now arrive with fewer decimals.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import FloatArray
from spcmon._jit import Floats2, Ints1, Written, compiled, inlined
from spcmon._stored import Shape
from spcmon.estimators.long_tables import least_step

from ...segments import Segments, State
from ..lagged_rows import LaggedRows
from ..stacking import Stackable, row_of, rows_of

MAX_STEP_SHARE = 0.1
"""A step of over this share of the largest reading is a switch or a choice of setting, and no rounding."""
MIN_GRID_SD, MAX_GRID_SD, THREE_DIGITS_SHARE = 0.1, 10.0, 0.01
"""Fewer decimals are looked for in steps from a tenth of a standard deviation to one. Up to ten will do if
three digits are left: beyond that, a round reading is likelier a stuck sensor."""
ROUND_READINGS = 4
"""So many round readings in a row are not chance."""


def resolution(readings: FloatArray) -> float:
    """The step in which a sensor reads; 0 if its readings are states."""
    step = least_step(readings)
    return step if step <= MAX_STEP_SHARE * np.fmax.reduce(np.abs(readings), initial=0) else 0.0


@dataclass(frozen=True, eq=False)
class Rounding(Stackable):
    """Each array has an entry for every sensor, in the units of its readings."""

    per_model = ("step", "grid", "widest")

    step: Annotated[FloatArray, Shape("sensors", signed=False)]
    """Its resolution in training, where that is coarse enough to matter; else 0."""
    grid: Annotated[FloatArray, Shape("sensors", signed=False)]
    """The finest power of ten to which it might be rounded later; 0 for none."""
    widest: Annotated[FloatArray, Shape("sensors", signed=False)]

    @classmethod
    def fit(cls, steps: FloatArray, unexplained: FloatArray, lagged: LaggedRows) -> Self:
        """`unexplained` is each sensor's standard deviation, given the others."""
        mean, scale = lagged.mean[: lagged.sensors], lagged.scale[: lagged.sensors]
        widest = np.clip(THREE_DIGITS_SHARE * np.abs(mean), scale, MAX_GRID_SD * scale)
        grid = 10 ** np.ceil(np.log10(np.maximum(MIN_GRID_SD * scale, 2 * steps)))
        return cls(np.where(steps >= unexplained, steps, 0.0), np.where(grid <= widest, grid, 0.0), widest)

    def initial_state(self) -> State:
        """How round each of the last readings was. A new stream's are round until one is not."""
        return {"round": np.full((ROUND_READINGS - 1, len(self.step)), 2, np.int8)}

    @cached_property
    def _inverse_grid(self) -> FloatArray:
        return 1 / np.where(self.grid > 0, self.grid, np.nan)

    def steps(self, readings: FloatArray, segments: Segments, state: State) -> FloatArray | None:
        """(rows, sensors): the step of each coarse reading, and 0 for the rest. None if none is coarse."""
        inverse_grids = np.atleast_2d(rows_of(self._inverse_grid, segments.models))
        least = np.zeros((len(readings), self.step.shape[-1]), np.int8)
        _least_roundness(segments.counts, readings, inverse_grids, state["round"], least)
        if not (np.count_nonzero(least) or np.count_nonzero(self.step)):
            return None
        by_row = self.at(segments.row_models)
        if not least.any():
            return np.broadcast_to(by_row.step, least.shape)
        wider = np.where(10 * by_row.grid <= by_row.widest, 10 * by_row.grid, by_row.grid)
        return np.where(least == 0, by_row.step, np.where(least == 1, by_row.grid, wider))


@compiled
def _least_roundness(
    counts: Ints1,
    readings: Floats2,
    inverse_grids: Floats2,
    earlier: Written[Annotated[NDArray[np.int8], np.int8, 3]],
    least: Written[Annotated[NDArray[np.int8], np.int8, 2]],
) -> None:
    """A reading's roundness is 1 on its grid, 2 on ten times that, and else 0.

    `least` comes as zeros, and gets the least of each reading's and of the `earlier` ones, the newest first.
    """
    kept, sensors, stop = earlier.shape[1], least.shape[1], 0
    for stream in range(len(counts)):
        start, stop = stop, stop + counts[stream]
        inverse_grid, plain_rows = row_of(inverse_grids, stream), 0
        for row in range(start, stop):
            on_grid = 0
            for j in range(sensors):
                on_grid += _is_whole(readings[row, j] * inverse_grid[j])
            plain_rows = 0 if on_grid else plain_rows + 1
            if plain_rows > kept:  # nothing is round, in this row or the earlier ones
                continue
            for j in range(sensors):
                steps = readings[row, j] * inverse_grid[j]
                lowest = newer = 1 + _is_whole(steps / 10) if _is_whole(steps) else 0
                for age in range(ROUND_READINGS - 1):
                    older = earlier[stream, age, j]
                    earlier[stream, age, j] = newer
                    lowest, newer = min(lowest, older), older
                least[row, j] = lowest


@inlined
def _is_whole(number: float) -> bool:
    """Within what single precision leaves of a decimal number."""
    whole: bool = abs(np.rint(number) - number) < 1e-4
    return whole
