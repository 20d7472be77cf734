"""The linear steps from complete windows to the PCA chart's measures.

One loop takes a few rows through all the steps while they are in the CPU's cache. Taking a whole batch
through each step in turn costs two thirds more.
"""

from typing import NamedTuple, Self

import numpy as np

from spcmon._arrays import FloatArray
from spcmon._jit import Floats1, Floats2, Written, compiled, inlined
from spcmon.estimators.detrenders.linear import LinearDetrender
from spcmon.estimators.pca import Pca, write_t2_and_spe

from .levels import Levels

LEAST_TILE_ROWS = 64
"""A wide plant gets more, as its matrices do not stay in the cache from one tile to the next."""


class Measured(NamedTuple):
    """The arrays that `measure_rows` fills."""

    statistics: FloatArray
    """(rows, 2): T² and SPE."""
    noise: FloatArray
    """The square of each residual, in its unit."""
    level_errors: FloatArray
    """(rows, 2 × sensors): each level alone, then each given the others. No columns without `Levels`."""


class LinearSteps(NamedTuple):
    """One model's arguments of `measure_rows`. A step that it lacks, or that is not linear, is empty."""

    coefficients: FloatArray
    offset: FloatArray
    """The mean of the residuals, plus the regression's intercept."""
    projection: FloatArray
    components: int
    noise_unit: FloatArray
    level_mean: FloatArray
    given_the_others: FloatArray

    @classmethod
    def of(
        cls, detrender: LinearDetrender | None, pca: Pca, noise_unit: FloatArray, levels: Levels | None
    ) -> Self:
        return cls(
            detrender.coefficients if detrender else np.empty((0, len(pca.mean))),
            pca.mean + detrender.intercept if detrender else pca.mean,
            pca.projection,
            pca.components,
            noise_unit,
            levels.mean if levels else np.empty(0),
            levels.given_the_others if levels else np.empty((0, 0)),
        )

    def allocate(self, rows: int) -> Measured:
        widths = 2, len(self.offset), 2 * len(self.level_mean)
        return Measured(*(np.empty((rows, width)) for width in widths))


@compiled
def measure_rows(
    watched: Floats2,
    levels: Floats2,
    coefficients: Floats2,
    offset: Floats1,
    projection: Floats2,
    components: int,
    noise_unit: Floats1,
    level_mean: Floats1,
    given_the_others: Floats2,
    statistics: Written[Floats2],
    noise: Written[Floats2],
    level_errors: Written[Floats2],
) -> None:
    """A `watched` row has the PCA's values, then any that predict them. One of `levels` may have more too."""
    size, sensors = len(offset), len(level_mean)
    tile = min(max(LEAST_TILE_ROWS, size), len(watched))
    inputs = np.empty((tile, len(coefficients)))
    predicted, residuals, terms = np.empty((tile, size)), np.empty((tile, size)), np.empty((tile, size))
    alone, related = np.empty((tile, sensors)), np.empty((tile, sensors))
    for start in range(0, len(watched), tile):
        count = min(tile, len(watched) - start)
        for i in range(count):
            _copy(watched[start + i, size:], inputs[i])
            values, centred = levels[start + i], alone[i]
            for j in range(sensors):
                centred[j] = values[j] - level_mean[j]
        np.dot(inputs[:count], coefficients, predicted[:count])
        np.dot(alone[:count], given_the_others, related[:count])

        for i in range(count):
            values, prediction, residual = watched[start + i], predicted[i], residuals[i]
            for j in range(size):
                residual[j] = values[j] - (prediction[j] + offset[j])
        np.dot(residuals[:count], projection, terms[:count])

        for i in range(count):
            write_t2_and_spe(terms[i], components, statistics[start + i])
            residual, squares = residuals[i], noise[start + i]
            for j in range(size):
                error = residual[j] * noise_unit[j]
                squares[j] = error * error
            _copy(alone[i], level_errors[start + i])
            _copy(related[i], level_errors[start + i, sensors:])


@inlined
def _copy(source: FloatArray, target: FloatArray) -> None:
    """Into the start of the target. An assignment to a slice takes much longer to compile."""
    for j in range(len(source)):
        target[j] = source[j]
