"""From a row with its lags and covariates, its window, to the vector that the PCA watches."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon.estimators.covariance import (
    choose_shrinkage,
    from_triangle,
    inverse,
    moments,
    shrink,
    shrunk_power,
    triangle,
)
from spcmon.estimators.detrenders import Detrender, detrender_from_dict
from spcmon.estimators.detrenders.linear import LinearDetrender

from ..sensors import Sample, read_array, read_covariance
from .regression import regress

FOLD_SCALE = 0.25
"""In a fold, no column is taken to vary less than this share of what it does over all rows."""

_identity = lru_cache(maxsize=8)(np.eye)


@dataclass(frozen=True, eq=False)
class Detrending:
    """The sensors, less their prediction from the rest of the window."""

    detrender: Detrender
    mean: FloatArray
    """Of the whole window."""
    inputs: FloatArray
    """The `triangle` of the shrunk covariance of the detrender's inputs."""
    shrinkage: float
    stand_in: FloatArray | None
    """For a detrender that is not linear: the `linear_map` of a ridge regression, stretched so that its
    residuals vary as the detrender's do. Incomplete rows need one."""

    @classmethod
    def fit(cls, name: str, sample: Sample, like: Self | None) -> tuple[Self, FloatArray]:
        """Also returns the sample's residuals."""
        y, x = sample.z[:, : sample.sensors], sample.z[:, sample.sensors :]
        detrender, residuals = regress(name, x, y, sample.rng, like.detrender if like else None)
        shrinkage = like.shrinkage if like else choose_shrinkage(x)
        stand_in = None
        if not isinstance(detrender, LinearDetrender):
            ridge, rougher = regress("ridge", x, y, sample.rng, None)
            stand_in = _linear_map(ridge) @ shrunk_power(rougher, -0.5) @ shrunk_power(residuals, 0.5)
        inputs = triangle(shrink(moments(x)[1], shrinkage, FOLD_SCALE))
        return cls(detrender, sample.z.mean(axis=0), inputs, shrinkage, stand_in), residuals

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
        precision = inverse(from_triangle(self.inputs))
        return triangle(precision + precision.T) / 2

    def to_dict(self) -> dict[str, Any]:
        return {
            "detrender": self.detrender.to_dict(),
            "mean": self.mean.tolist(),
            "inputs": self.inputs.tolist(),
            "shrinkage": self.shrinkage,
            "stand_in": None if self.stand_in is None else self.stand_in.tolist(),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], sensors: int, width: int) -> Self:
        detrender = detrender_from_dict(stored["detrender"])
        if detrender.shape != (width - sensors, sensors):
            raise ValueError("the detrender does not match the sensors, covariates and lags")
        return cls(
            detrender,
            read_array(stored["mean"], width),
            triangle(read_covariance(stored["inputs"], width - sensors)),
            float(stored["shrinkage"]),
            None
            if isinstance(detrender, LinearDetrender)
            else read_array(stored["stand_in"], width, sensors),
        )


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
