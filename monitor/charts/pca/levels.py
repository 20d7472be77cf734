"""Where each sensor stands, without a look at its past.

A model that predicts from the last rows follows a lasting step, and soon finds nothing odd in it. This one
cannot. It gives two errors for each sensor: from its own mean, and from what the other sensors imply.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon.estimators.contributions import conditional_errors
from spcmon.estimators.covariance import choose_shrinkage, inverse, moments, scales, shrink
from spcmon.estimators.detrenders import Detrender, detrender_from_dict
from spcmon.estimators.detrenders.linear import LinearDetrender
from spcmon.estimators.missing_values import fill_gaps

from ..sensors import Sample, read_array, read_covariance, write_covariance
from .options import PcaOptions
from .regression import regress
from .residuals import FOLD_SCALE, Detrending

LEAST_SHRINKAGE = 1e-3
"""Slow relations between sensors wander more than a training period shows."""


@dataclass(frozen=True, eq=False)
class Levels:
    detrender: Detrender | None
    """Of the sensors on the covariates and their lags alone."""
    covariates: IntArray
    """Their places in a window."""
    mean: FloatArray
    covariance: FloatArray
    shrinkage: float

    @classmethod
    def fit(
        cls,
        sample: Sample,
        options: PcaOptions,
        like: Self | None,
        made: tuple[Detrending, FloatArray] | None,
    ) -> Self:
        """`made` is the chart's detrending with its residuals, which serves here too if it has no lags."""
        covariates = _covariate_places(sample.sensors, options)
        detrender, levels = None, sample.z[:, : sample.sensors]
        if made and not options.lags:
            detrender, levels = made[0].detrender, made[1]
        elif options.covariates:
            x = sample.z[:, covariates]
            detrender, levels = regress(
                options.detrend, x, levels, sample.rng, like.detrender if like else None
            )
        mean, covariance = moments(levels)
        if like:
            shrinkage, least = like.shrinkage, FOLD_SCALE * scales(like.covariance)
        else:
            shrinkage, least = max(choose_shrinkage(levels), LEAST_SHRINKAGE), scales(covariance)
        return cls(detrender, covariates, mean, shrink(covariance, shrinkage, least), shrinkage)

    @cached_property
    def given_the_others(self) -> FloatArray:
        units = scales(self.covariance) if self.detrender else 1.0  # the window is standardised already
        return conditional_errors(inverse(self.covariance / np.outer(units, units)))

    @property
    def _precision(self) -> FloatArray:
        """Worked back, as each matrix that a model keeps counts in a large fleet."""
        return self.given_the_others * np.diag(self.given_the_others)

    def errors(self, window: FloatArray, missing: BoolArray | None = None) -> FloatArray:
        """(rows, 2 × sensors): in standard deviations: each sensor alone, then each given the others.

        The window's missing values are filled. The errors of a sensor that was `missing` are 0.
        """
        sensors = len(self.mean)
        centred = window[:, :sensors] - self.mean
        if self.detrender:
            centred -= self.detrender.predict(window[:, self.covariates])
            centred /= scales(self.covariance)
        if missing is not None and len(rows := np.flatnonzero(missing[:, :sensors].any(axis=1))):
            # Filled anew, to agree with this model's own relations.
            centred[rows] = fill_gaps(centred[rows], missing[rows, :sensors], self._precision)[0]
        errors = np.hstack([centred, centred @ self.given_the_others])
        if missing is not None:
            errors[:, :sensors][missing[:, :sensors]] = 0.0
            if self.detrender and not isinstance(self.detrender, LinearDetrender):  # the filling is linear
                errors[missing[:, self.covariates].any(axis=1)] = 0.0
        return errors

    def to_dict(self) -> dict[str, Any]:
        return {
            "detrender": self.detrender.to_dict() if self.detrender else None,
            "mean": self.mean.tolist(),
            "covariance": write_covariance(self.covariance),
            "shrinkage": self.shrinkage,
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], options: PcaOptions, sensors: int) -> Self:
        return cls(
            detrender_from_dict(stored["detrender"]) if options.covariates else None,
            _covariate_places(sensors, options),
            read_array(stored["mean"], sensors),
            read_covariance(stored["covariance"], sensors),
            float(stored["shrinkage"]),
        )


def _covariate_places(sensors: int, options: PcaOptions) -> IntArray:
    places = np.arange((options.lags + 1) * (sensors + len(options.covariates)))
    return places.reshape(options.lags + 1, -1)[:, sensors:].ravel()
