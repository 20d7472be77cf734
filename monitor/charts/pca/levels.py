"""The model behind `shift`: each sensor's level, judged without its past.

A regression on the last rows adapts to a lasting step, so its residuals soon return to normal. This model has
no lags of the sensors. It gives two errors for each: from its mean, and from what the other sensors imply.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._stored import Integers, Shape, Sizes, Stored
from spcmon.estimators.contributions import conditional_errors
from spcmon.estimators.covariance import choose_shrinkage, inverse, scales, shrink
from spcmon.estimators.detrenders.linear import LinearDetrender
from spcmon.estimators.detrenders.registry import AnyDetrender
from spcmon.estimators.missing_values import fill_gaps
from spcmon.estimators.significant import rounded_covariance

from ..sensors import Sample
from ..sensors.stored import Covariance
from .options import PcaOptions
from .regression import Residuals, regress
from .residuals import FOLD_SCALE, Detrending

LEAST_SHRINKAGE = 1e-3
"""Slow relations between sensors wander more than a training period shows."""


@dataclass(frozen=True, eq=False)
class Levels(Stored):
    detrender: AnyDetrender | None
    """Of the sensors on the covariates and their lags alone."""
    covariates: Annotated[IntArray, Integers(None)]
    """Their places in a window."""
    mean: Annotated[FloatArray, Shape("sensors")]
    covariance: Annotated[FloatArray, Covariance("sensors")]
    shrinkage: float

    @classmethod
    def fit(
        cls,
        sample: Sample,
        options: PcaOptions,
        like: Self | None,
        detrending: Detrending | None,
        residuals: Residuals,
    ) -> Self:
        """Without lags, the chart's `detrending` and its `residuals` serve for the levels too."""
        covariates = _covariate_places(sample.sensors, options)
        detrender, levels = None, Residuals.undetrended(sample, slice(sample.sensors))
        if detrending and not options.lags:
            detrender, levels = detrending.detrender, residuals
        elif options.covariates:
            detrender, levels = regress(options.detrend, sample, covariates, like.detrender if like else None)
        mean, covariance = levels.moments.mean, levels.moments.covariance
        if like:
            shrinkage, least = like.shrinkage, FOLD_SCALE * scales(like.covariance)
        else:
            shrinkage, least = max(choose_shrinkage(levels.rows()), LEAST_SHRINKAGE), scales(covariance)
        covariance = shrink(covariance, shrinkage, least)
        return cls(
            detrender, covariates, mean, covariance if like else rounded_covariance(covariance), shrinkage
        )

    @cached_property
    def given_the_others(self) -> FloatArray:
        units = scales(self.covariance) if self.detrender else 1.0  # the window is standardised already
        return conditional_errors(inverse(self.covariance / np.outer(units, units)))

    def of(self, window: FloatArray, missing: BoolArray | None) -> FloatArray:
        """Rows that begin with the levels: the readings, less what the covariates explain of them.

        The `missing` places of the window have been filled with the help of its lags. That would break the
        relations between levels, so those are filled anew.
        """
        sensors = len(self.mean)
        if missing is not None and not missing[:, :sensors].any():
            missing = None
        if not self.detrender and missing is None:
            return window
        centred = window[:, :sensors] - self.mean
        if self.detrender:
            centred -= self.detrender.predict(window[:, self.covariates])
            centred /= scales(self.covariance)
        if missing is not None:
            precision = self.given_the_others * self.given_the_others.diagonal()  # not kept, to save memory
            centred = fill_gaps(centred, missing[:, :sensors], precision)
        return centred + self.mean

    def clear_unknown(self, errors: FloatArray, missing: BoolArray) -> None:
        """Set the errors of missing sensors to 0, in place."""
        sensors = len(self.mean)
        np.copyto(errors[:, :sensors], 0.0, where=missing[:, :sensors])
        if self.detrender and not isinstance(self.detrender, LinearDetrender):  # the filling is linear
            errors[missing[:, self.covariates].any(axis=1)] = 0.0

    def check(self, sizes: Sizes) -> None:
        inputs, outputs = self.detrender.shape if self.detrender else (0, sizes["sensors"])
        in_window = all(0 <= place < sizes["window"] for place in self.covariates.tolist())
        if (inputs, outputs) != (len(self.covariates), sizes["sensors"]) or not in_window:
            raise ValueError("the detrender does not match the sensors and covariates")


def _covariate_places(sensors: int, options: PcaOptions) -> IntArray:
    places = np.arange((options.lags + 1) * (sensors + len(options.covariates)))
    return places.reshape(options.lags + 1, -1)[:, sensors:].ravel()
