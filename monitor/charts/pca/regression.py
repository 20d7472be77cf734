"""Detrenders as the PCA chart uses them: tuned once, refitted for each fold."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon.estimators.covariance import Moments
from spcmon.estimators.detrenders import Detrender, fit_detrender
from spcmon.estimators.detrenders.linear import LinearDetrender, Penalised

from ...core.errors import InputError
from ..sensors import Sample

FEW_ROWS_PER_INPUT = 4
"""With fewer, a penalty tuned on all rows understates the held-out errors, so ridge is tuned in each fold."""
FEW_ROWS = 500
"""That understatement falls with the rows, and from so many on it is not worth the time."""


@dataclass(frozen=True, eq=False)
class Residuals:
    """What a regression leaves of a sample. A fold needs only their moments, so the rows wait to be asked."""

    moments: Moments
    rows: Callable[[], FloatArray]

    @classmethod
    def undetrended(cls, sample: Sample, columns: slice = slice(None)) -> Self:
        return cls(sample.moments.columns(columns), lambda: sample.z[:, columns])

    @classmethod
    def of(cls, detrender: LinearDetrender, sample: Sample, inputs: slice | IntArray) -> Self:
        sensors = slice(sample.sensors)
        x, y = sample.moments.columns(inputs), sample.moments.columns(sensors)
        mean, root = y.mean - detrender.predict(x.mean[None])[0], y.root - x.root @ detrender.coefficients
        return cls(
            Moments(y.n, mean, root),
            cache(lambda: sample.z[:, sensors] - detrender.predict(sample.z[:, inputs])),
        )


def regress(
    name: str, sample: Sample, inputs: slice | IntArray, like: Detrender | None
) -> tuple[Detrender, Residuals]:
    """A detrender of the sensors on some columns, and residuals of the size that it leaves on new rows."""
    sensors, rng = slice(sample.sensors), sample.rng
    x, y = sample.z[:, inputs], sample.z[:, sensors]
    if name == "ridge" and len(x) < min(FEW_ROWS_PER_INPUT * x.shape[1], FEW_ROWS):
        like = None
    if isinstance(like, Penalised):
        refitted = like.fit_moments(
            sample.moments.columns(inputs), sample.moments.columns(sensors), like.settings
        )
        return refitted, Residuals.of(refitted, sample, inputs)
    try:
        fitted = fit_detrender(name, x, y, rng=rng, tuning=like.tuning if like else None)
    except ValueError as error:
        raise InputError(str(error)) from error
    if isinstance(fitted, LinearDetrender):
        return fitted, Residuals.of(fitted, sample, inputs)
    table = f"residuals on {inputs}"
    if sample.in_fold is None:
        residuals = sample.shared[table] = _cross_fitted(name, x, y, fitted, rng)
    else:
        residuals = sample.shared[table][sample.in_fold]
    return fitted, Residuals(Moments.of(residuals), lambda: residuals)


def _cross_fitted(
    name: str, x: FloatArray, y: FloatArray, like: Detrender, rng: np.random.Generator
) -> FloatArray:
    """Neighbours and trees all but memorise their own rows, so each half is predicted from the other."""
    halves = slice(0, len(x) // 2), slice(len(x) // 2, None)
    residuals = np.empty(y.shape)
    for rows, others in (halves, halves[::-1]):
        other = fit_detrender(name, x[others], y[others], rng=rng, tuning=like.tuning)
        residuals[rows] = y[rows] - other.predict(x[rows])
    return residuals
