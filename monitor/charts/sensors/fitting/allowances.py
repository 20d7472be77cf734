"""Learning from the training data how the sensors wander, and in what steps they read."""

import numpy as np

from spcmon._arrays import FloatArray, IntArray

from ..normals.allowances import Allowances
from ..normals.levels import SensorLevels
from ..normals.rounding import Rounding
from ..normals.wander import Wander
from .training import Training

MAX_DEVIATION_SD = 6.0
"""Standard deviations up to which a reading counts towards the wander."""


def fit_allowances(training: Training) -> Allowances:
    lagged, data = training.lagged, training.data
    levels = SensorLevels.fit(lagged, training.sample[1])
    unexplained = levels.scale / np.sqrt(np.diag(levels.precision))

    def learnt(places: IntArray) -> FloatArray:
        readings = training.readings.take(training.rows[places], axis=0).take(training.places, axis=1)
        return np.clip(levels.of(readings), -MAX_DEVIATION_SD, MAX_DEVIATION_SD)

    wander = Wander.fit(learnt, np.unique(data.stream[training.rows], return_inverse=True)[1], levels)
    return Allowances(levels, Rounding.fit(training.steps, unexplained, lagged), wander)
