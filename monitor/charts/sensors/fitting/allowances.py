"""Learning from the training data how the sensors wander, and in what steps they read."""

import numpy as np

from ....core.batch import MAX_READING
from ..normals.allowances import Allowances
from ..normals.levels import SensorLevels
from ..normals.rounding import Rounding, resolution
from ..normals.wander import Wander
from .training import Training

MAX_DEVIATION_SD = 6.0
"""Standard deviations up to which a reading counts towards the wander."""


def fit_allowances(training: Training) -> Allowances:
    lagged, data = training.lagged, training.data
    readings = data.select(lagged.columns).values
    readings = np.where(np.abs(readings) > MAX_READING, np.nan, readings)
    levels = SensorLevels.fit(lagged, training.sample[1])
    steps = np.array([resolution(column) for column in readings.T[: lagged.sensors]])
    unexplained = levels.scale / np.sqrt(np.diag(levels.precision))
    learnt = np.clip(levels.of(readings)[training.rows], -MAX_DEVIATION_SD, MAX_DEVIATION_SD)
    wander = Wander.fit(learnt, np.unique(data.stream[training.rows], return_inverse=True)[1], levels)
    return Allowances(levels, Rounding.fit(steps, unexplained, lagged), wander)
