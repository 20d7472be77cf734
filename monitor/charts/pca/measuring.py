"""The linear steps from complete windows to the PCA chart's measures, which one kernel takes together."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon.estimators.detrenders.linear import LinearDetrender
from spcmon.estimators.pca import Pca

from ...core import kernels
from .levels import Levels

LEAST_TILE = 32
"""Rows. A wide plant gets more, as its matrices do not stay in the cache from one tile to the next."""


class LinearSteps(NamedTuple):
    """One model's. A step that it lacks, or that is not linear, has empty arrays."""

    coefficients: FloatArray
    mean: FloatArray
    projection: FloatArray
    components: int
    unit: FloatArray
    level_mean: FloatArray
    given_the_others: FloatArray

    @classmethod
    def of(cls, detrender: LinearDetrender | None, pca: Pca, unit: FloatArray, levels: Levels | None) -> Self:
        """`unit` is what each residual is multiplied by for `noise`."""
        return cls(
            np.ascontiguousarray(detrender.coefficients) if detrender else np.empty((0, len(pca.mean))),
            pca.mean + detrender.intercept if detrender else pca.mean,
            np.ascontiguousarray(pca.projection),
            pca.components,
            unit,
            levels.mean if levels else np.empty(0),
            np.ascontiguousarray(levels.given_the_others) if levels else np.empty((0, 0)),
        )


def measure(
    steps: Sequence[LinearSteps], counts: IntArray, x: FloatArray, window: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """T² and SPE, the squared residuals, and `Levels.errors`, for streams of so many rows.

    `x` is the `window` itself, or else its residuals from a detrender that is not among the steps.
    """
    coefficients, mean, projection, components, unit, level_mean, given_the_others = zip(*steps, strict=True)
    statistics, noise, errors = kernels.call(
        "measure",
        counts=counts,
        x=x,
        coefficients=list(coefficients),
        mean=np.array(mean),
        projection=list(projection),
        components=np.array(components),
        unit=np.array(unit),
        window=window,
        level_mean=np.array(level_mean),
        given_the_others=list(given_the_others),
        terms=np.empty((max(LEAST_TILE, len(mean[0]) // 4), len(mean[0]))),
    )
    return statistics, noise, errors.reshape(len(x), -1)
