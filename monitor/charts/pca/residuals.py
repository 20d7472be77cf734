"""From a row with its lags and covariates, its window, to the vector that the PCA watches."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Annotated, Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon._stored import Shape, Sizes, Stored
from spcmon.estimators.covariance import (
    choose_shrinkage,
    from_triangle,
    inverse,
    shrink,
    shrunk_power,
    triangle,
)
from spcmon.estimators.detrenders import Detrender
from spcmon.estimators.detrenders.linear import LinearDetrender
from spcmon.estimators.detrenders.registry import AnyDetrender
from spcmon.estimators.significant import rounded_coefficients, rounded_covariance

from ..sensors import Sample
from ..sensors.stored import Covariance
from .regression import Residuals, regress

FOLD_SCALE = 0.25
"""In a fold, no column is taken to vary less than this share of what it does over all rows."""

_identity = lru_cache(maxsize=8)(np.eye)


@dataclass(frozen=True, eq=False)
class Detrending(Stored):
    """The sensors, less their prediction from the rest of the window."""

    detrender: AnyDetrender
    mean: Annotated[FloatArray, Shape("window")]
    """Of the whole window."""
    inputs: Annotated[FloatArray, Covariance("predictors", packed=True)]
    """The `triangle` of the shrunk covariance of the detrender's inputs."""
    shrinkage: float
    stand_in: Annotated[FloatArray, Shape("window", "sensors")] | None
    """For a detrender that is not linear: the `linear_map` of a ridge regression, stretched so that its
    residuals vary as the detrender's do. Incomplete rows need one."""

    @classmethod
    def fit(cls, name: str, sample: Sample, like: Self | None) -> tuple[Self, Residuals]:
        """Also returns the sample's residuals."""
        x = slice(sample.sensors, None)
        detrender, residuals = regress(name, sample, x, like.detrender if like else None)
        shrinkage = like.shrinkage if like else choose_shrinkage(sample.z[:, x])
        stand_in = None
        if not isinstance(detrender, LinearDetrender):
            ridge, rougher = regress("ridge", sample, x, None)
            stand_in = (
                _linear_map(ridge) @ shrunk_power(rougher.rows(), -0.5) @ shrunk_power(residuals.rows(), 0.5)
            )
        elif not like:  # a fold's model is never stored
            coefficients = rounded_coefficients(detrender.coefficients, residuals.moments.covariance)
            detrender = replace(detrender, coefficients=coefficients)
            residuals = Residuals.of(detrender, sample, x)
        covariance = shrink(sample.moments.columns(x).covariance, shrinkage, FOLD_SCALE)
        inputs = triangle(covariance if like else rounded_covariance(covariance))
        return cls(detrender, sample.moments.mean, inputs, shrinkage, stand_in), residuals

    def residuals(self, window: FloatArray, filled: IntArray, mean: FloatArray) -> FloatArray:
        """Those of the rows that were `filled` come from the `linear_map`, and get the residuals' `mean`."""
        sensors = len(mean)
        residuals = window[:, :sensors] - self.detrender.predict(window[:, sensors:])
        residuals[filled] = (window[filled] - self.mean) @ self.linear_map + mean
        return residuals

    @property
    def linear(self) -> LinearDetrender | None:
        """The detrender, if it is linear."""
        return self.detrender if isinstance(self.detrender, LinearDetrender) else None

    @property
    def linear_map(self) -> FloatArray:
        """(width, sensors): takes a centred window to its centred residuals."""
        return _linear_map(self.detrender) if self.stand_in is None else self.stand_in

    @cached_property
    def input_precision(self) -> FloatArray:
        """As a `triangle`."""
        return triangle(inverse(from_triangle(self.inputs)))

    def check(self, sizes: Sizes) -> None:
        if self.detrender.shape != (sizes["predictors"], sizes["sensors"]):
            raise ValueError("the detrender does not match the sensors, covariates and lags")
        if self.stand_in is None and not isinstance(self.detrender, LinearDetrender):
            raise ValueError("a detrender that is not linear needs a linear stand-in")


def window_precision(
    detrending: Detrending | None, residual_precision: FloatArray, places: IntArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """The inverse covariance of a window, and the `linear_map`; or only their rows at some rising places.

    The residuals are independent of the inputs, so the first is M·R·Mᵀ + Q, with M the `linear_map`, R the
    precision of the residuals and Q that of the inputs.
    """
    size = len(residual_precision)
    linear_map = detrending.linear_map if detrending else _identity(size)
    places = np.arange(len(linear_map)) if places is None else places
    to_residuals = linear_map[places]
    if not detrending:
        return residual_precision[places], to_residuals
    precision = to_residuals @ residual_precision @ linear_map.T
    first_input = places.searchsorted(size)
    precision[first_input:, size:] += from_triangle(detrending.input_precision, places[first_input:] - size)
    return precision, to_residuals


def _linear_map(detrender: Detrender) -> FloatArray:
    assert isinstance(detrender, LinearDetrender)
    return np.concatenate([_identity(detrender.shape[1]), -detrender.coefficients])
