"""A change within a reading's resolution is no fault.

This finds the steps in which readings come; `corrections` takes their errors out. The steps are those of
training, or wider ones where the readings now arrive with fewer decimals.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from spcmon._arrays import FloatArray, read_array, to_plain

from ....core import kernels
from ...base import State
from ...segments import Segments
from ..lagged_rows import LaggedRows
from ..stacking import Stackable, rows_of

STATE_LIKE = 0.1
"""A step of over this share of the largest reading is a switch or a choice of setting, and no rounding."""
NEGLIGIBLE, WIDEST, THREE_DIGITS = 0.1, 10.0, 0.01
"""Fewer decimals are looked for in steps from a tenth of a standard deviation to one. Up to ten will do if
three digits are left: beyond that, a round reading is likelier a stuck sensor."""
IN_A_ROW = 4
"""So many round readings in a row are not chance."""


def resolution(readings: FloatArray) -> float:
    """The step in which a sensor reads; 0 if its readings are states."""
    values = np.unique(readings[~np.isnan(readings)])
    step = float(np.diff(values).min()) if len(values) > 1 else 0.0
    return step if step <= STATE_LIKE * np.abs(values).max(initial=0) else 0.0


@dataclass(frozen=True, eq=False)
class Rounding(Stackable):
    """Each array has an entry for every sensor, in the units of its readings."""

    per_model = ("step", "grid", "widest")

    step: FloatArray
    """Its resolution in training, where that is coarse enough to matter; else 0."""
    grid: FloatArray
    """The finest power of ten to which it might be rounded later; 0 for none."""
    widest: FloatArray

    @classmethod
    def fit(cls, steps: FloatArray, unexplained: FloatArray, frame: LaggedRows) -> Self:
        """`unexplained` is each sensor's standard deviation, given the others."""
        mean, scale = frame.mean[: frame.sensors], frame.scale[: frame.sensors]
        widest = np.clip(THREE_DIGITS * np.abs(mean), scale, WIDEST * scale)
        grid = 10 ** np.ceil(np.log10(np.maximum(NEGLIGIBLE * scale, 2 * steps)))
        return cls(np.where(steps >= unexplained, steps, 0.0), np.where(grid <= widest, grid, 0.0), widest)

    def initial_state(self) -> State:
        """How round each of the last readings was. A new stream's are round until one is not."""
        return {"round": np.full((IN_A_ROW - 1, len(self.step)), 2, np.int8)}

    def steps(self, readings: FloatArray, segments: Segments, state: State) -> FloatArray | None:
        """(rows, sensors): the step of each coarse reading, and 0 for the rest. None if none is coarse."""
        grid = rows_of(self.grid, segments.models)
        (least,) = kernels.call(
            "roundness",
            counts=segments.counts,
            readings=readings[:, : self.step.shape[-1]],
            per_grid=1 / np.where(grid > 0, grid, np.nan),
            before=state["round"],
        )
        if not (least.any() or self.step.any()):
            return None
        own = self.at(segments.row_models)
        if not least.any():
            return np.broadcast_to(own.step, least.shape)
        wider = np.where(10 * own.grid <= own.widest, 10 * own.grid, own.grid)
        return np.where(least == 0, own.step, np.where(least == 1, own.grid, wider))

    def to_dict(self) -> dict[str, Any]:
        return to_plain(self)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], sensors: int) -> Self:
        return cls(*(read_array(stored[name], sensors, name=name) for name in ("step", "grid", "widest")))
