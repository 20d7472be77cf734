"""Learning the rules for real plants from the training data."""

from typing import Any

import numpy as np

from spcmon._arrays import FloatArray, IntArray

from ...segments import Segments
from ..chunks import FIT_CELLS, chunk_rows, chunks, for_streams
from ..normals.levels import SensorLevels
from ..robust import RobustRules
from ..robust.movement import Movement, MovementLimits, initial_averages, track
from ..robust.rounding import Rounding, resolution
from ..robust.wander import Wander
from .columns import MAX_READING
from .training import Training

MAX_DEVIATION_SD = 6.0
"""Standard deviations up to which a reading counts towards the wander."""


def fit_rules(training: Training, wander_margin: float, seed: int) -> RobustRules:
    lagged, data = training.lagged, training.data
    readings = data.select(lagged.columns).values
    readings = np.where(np.abs(readings) > MAX_READING, np.nan, readings)
    levels = SensorLevels.fit(lagged, readings, training.sample(np.random.default_rng(seed))[1])
    x = levels.of(readings)
    steps = np.array([resolution(column) for column in readings.T[: lagged.sensors]])
    limits = MovementLimits.fit(
        _movement(x, data.stream, levels),
        np.maximum(np.nanstd(x, axis=0), 1.0),
        np.pad(steps, (0, len(levels) - lagged.sensors)) / levels.scale,
        levels,
    )
    unexplained = (levels.scale / np.sqrt(np.diag(levels.precision)))[: lagged.sensors]
    learnt = np.clip(x[training.rows], -MAX_DEVIATION_SD, MAX_DEVIATION_SD)
    learnt[:, lagged.sensors :] = 0.0  # an idle sensor's rare moves are no wander
    wander = Wander.fit(learnt, np.unique(data.stream[training.rows], return_inverse=True)[1], levels)
    margin = wander_margin if wander else 1.0
    return RobustRules(levels, limits, Rounding.fit(steps, unexplained, lagged), wander, margin)


def _movement(x: FloatArray, stream: IntArray, levels: SensorLevels) -> Movement:
    """In single precision, which halves the largest arrays of a fit."""
    state = for_streams(initial_averages(levels, np.zeros(len(levels))), len(Segments(stream).counts))
    arrays: Any = np.empty((3, len(levels), len(x)), np.float32)
    fast, slow, scatter = arrays.swapaxes(1, 2)
    for part, segments, chunk_state in chunks(stream, state, chunk_rows(len(levels), FIT_CELLS)):
        averages = track(x[part], levels, segments, chunk_state)
        fast[part], slow[part], scatter[part] = averages.fast, averages.slow, averages.scatter
    return Movement(fast, slow, scatter, None)
