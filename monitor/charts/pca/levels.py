"""Where each sensor stands, without a look at its past.

A model that predicts from the last rows follows a lasting step, and soon finds nothing odd in it. This one
cannot. It gives two errors for each sensor: from its own mean, and from what the other sensors imply.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon._stored import Integers, Shape, Sizes, Stored
from spcmon.estimators.contributions import conditional_errors
from spcmon.estimators.covariance import choose_shrinkage, inverse, moments, scales, shrink
from spcmon.estimators.detrenders.linear import LinearDetrender
from spcmon.estimators.detrenders.registry import AnyDetrender
from spcmon.estimators.missing_values import fill_gaps
from spcmon.estimators.stacks import by_row, multiply

from ..sensors import Sample
from ..sensors.stored import Covariance
from .gaps import Gaps
from .options import PcaOptions
from .regression import regress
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
    def precision(self) -> FloatArray:
        """Worked back, as each matrix that a model keeps counts in a large fleet."""
        return self.given_the_others * self.given_the_others.diagonal()

    def check(self, sizes: Sizes) -> None:
        inputs, outputs = self.detrender.shape if self.detrender else (0, sizes["sensors"])
        in_window = all(0 <= place < sizes["window"] for place in self.covariates.tolist())
        if (inputs, outputs) != (len(self.covariates), sizes["sensors"]) or not in_window:
            raise ValueError("the detrender does not match the sensors and covariates")


def level_errors(
    models: Sequence[Levels], window: FloatArray, counts: IntArray, gaps: Gaps | None = None
) -> FloatArray:
    """(rows, 2 × sensors), in standard deviations: each sensor alone, then each given the others.

    The models are of one shape, and have so many rows each. The `gaps` of the window must have been filled.
    The errors of a missing sensor are 0.
    """
    first, sensors = models[0], len(models[0].mean)
    errors = np.empty((len(window), 2 * sensors))
    alone = errors[:, :sensors]
    np.subtract(window[:, :sensors], by_row([levels.mean for levels in models], counts), out=alone)
    if first.detrender:
        for levels, end, count in zip(models, counts.cumsum(), counts, strict=True):
            assert levels.detrender is not None
            part = slice(end - count, end)
            alone[part] -= levels.detrender.predict(window[part, levels.covariates])
            alone[part] /= scales(levels.covariance)
    if gaps:  # filled anew: a value that was implied by the lags would break the relations between levels
        for model, rows in gaps.rows_by_stream.items():
            if (missing := gaps.missing[rows, :sensors]).any():
                alone[rows] = fill_gaps(alone[rows], missing, models[model].precision)
    multiply(alone, [levels.given_the_others for levels in models], counts, errors[:, sensors:])
    if gaps:
        np.copyto(alone, 0.0, where=gaps.missing[:, :sensors])
        if first.detrender and not isinstance(first.detrender, LinearDetrender):  # the filling is linear
            errors[gaps.missing[:, first.covariates].any(axis=1)] = 0.0
    return errors


def _covariate_places(sensors: int, options: PcaOptions) -> IntArray:
    places = np.arange((options.lags + 1) * (sensors + len(options.covariates)))
    return places.reshape(options.lags + 1, -1)[:, sensors:].ravel()
