"""What is taken off a row and its lags before the detector sees them: an offset, and rounding errors.

The offset is the same for a row and its lags, so that its own changes are no step to the detector.

A reading that comes in steps of q says only where the truth lies to within q. With P the inverse covariance
of a row and its lags z, and S the places that are coarse, the likeliest rounding errors are

    (P_SS + diag(1 / q²))⁻¹ · (P·z)_S

They are taken out, up to q.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon.estimators.missing_values import fill_gaps

from ...segments import Segments
from ..detector import Detector
from ..lagged_rows import LaggedRows
from ..stacking import by_model, rows_of
from .levels import SensorLevels


@dataclass(eq=False, slots=True)
class Corrections:
    offsets: FloatArray | None = None
    """(rows, levels): from the training's normal to the one that the row is judged by."""
    steps: FloatArray | None = None
    """(rows, sensors): the step of each coarse reading, in its own units, and 0 for the rest."""

    def __bool__(self) -> bool:
        return self.offsets is not None or self.steps is not None

    @classmethod
    def joined(cls, parts: Sequence[tuple[slice, Self]]) -> Self:
        return cls(
            _joined([(rows, part.offsets) for rows, part in parts]),
            _joined([(rows, part.steps) for rows, part in parts]),
        )

    def of(self, rows: slice) -> Self:
        arrays = (None if array is None else array[rows] for array in (self.offsets, self.steps))
        return type(self)(*(array if array is not None and array.any() else None for array in arrays))

    def apply(
        self,
        window: FloatArray,
        lagged: LaggedRows,
        levels: SensorLevels,
        detectors: Iterable[tuple[Detector[Any], slice]],
    ) -> None:
        """Correct standardised windows in place. Each detector comes with the rows that it will measure."""
        if self.offsets is not None:
            width = int((levels.columns < lagged.width).sum())
            offsets = self.offsets[:, :width] * (levels.scale[..., :width] / lagged.scale[..., :width])
            for lag in range(lagged.lags + 1):
                window[:, lag * lagged.width :][:, :width] -= offsets
        if self.steps is not None:
            steps = self.steps / lagged.scale[..., : lagged.sensors]
            for detector, rows in detectors:
                if steps[rows].any():
                    _take_out_rounding(window[rows], steps[rows], detector.window_precision, lagged.lags)

    def unrounded(
        self, readings: FloatArray, usual_steps: FloatArray, levels: SensorLevels, segments: Segments
    ) -> FloatArray:
        """The readings less the likeliest errors of steps that are wider than training's `usual_steps`."""
        if self.steps is None or not (wider := self.steps > rows_of(usual_steps, segments.row_models)).any():
            return readings
        sensors, scale = self.steps.shape[1], rows_of(levels.scale, segments.row_models)
        rounded = levels.of(readings, segments)
        likeliest, steps = rounded.copy(), np.zeros_like(rounded)
        steps[:, :sensors] = wider * self.steps / scale[..., :sensors]
        for model, rows in by_model(segments.row_models) if levels.members else [(0, slice(None))]:
            _take_out_rounding(likeliest[rows], steps[rows], levels.precisions(np.array([model]))[0], lags=0)
        readings = readings.copy()
        readings[:, :sensors] += np.nan_to_num((likeliest - rounded) * scale)[:, :sensors]
        return readings


def _joined(parts: Sequence[tuple[slice, FloatArray | None]]) -> FloatArray | None:
    given = [(rows, array) for rows, array in parts if array is not None]
    if not given:
        return None
    whole = np.zeros((parts[-1][0].stop, given[0][1].shape[1]))
    for rows, array in given:
        whole[rows] = array
    return whole


def _take_out_rounding(
    window: FloatArray, steps: FloatArray, precision: FloatArray | None, lags: int
) -> None:
    precision = np.eye(window.shape[1]) if precision is None else precision
    width = window.shape[1] // (lags + 1)
    columns = np.flatnonzero(steps.any(axis=0))
    steps = steps[:, columns]
    starts = np.flatnonzero(np.r_[True, (steps[1:] != steps[:-1]).any(axis=1)])
    stretches: dict[bytes, list[IntArray]] = {}
    for start, stop in pairwise([*starts.tolist(), len(steps)]):
        stretches.setdefault(steps[start].tobytes(), []).append(np.arange(start, stop))
    for rows in map(np.concatenate, stretches.values()):
        if not (coarse := steps[rows[0]]).any():
            continue
        places = (columns[coarse > 0] + width * np.arange(lags + 1)[:, None]).ravel()
        step = np.tile(coarse[coarse > 0], lags + 1)
        weights = np.linalg.inv(precision[places[:, None], places] + np.diag(1 / step**2))
        to_errors = precision[:, places] @ weights
        z = window if len(rows) == len(window) else window[rows]
        errors = z @ to_errors
        if (incomplete := np.isnan(errors[:, 0])).any():
            gappy = z[incomplete]
            errors[incomplete] = fill_gaps(gappy, np.isnan(gappy), precision) @ to_errors
        z[:, places if len(places) < z.shape[1] else slice(None)] -= errors.clip(-step, step, out=errors)
        if z is not window:
            window[rows] = z
