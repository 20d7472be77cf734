"""Detrenders as the PCA chart uses them: tuned once, refitted for each fold."""

import numpy as np

from spcmon._arrays import FloatArray
from spcmon.estimators.detrenders import Detrender, fit_detrender
from spcmon.estimators.detrenders.linear import LinearDetrender

from ...core.errors import InputError

FEW_ROWS_PER_INPUT = 4
"""With fewer, a penalty tuned on all rows understates the held-out errors, so ridge is tuned in each fold."""
FEW_ROWS = 500
"""That understatement falls with the rows, and from so many on it is not worth the time."""


def regress(
    name: str, x: FloatArray, y: FloatArray, rng: np.random.Generator, like: Detrender | None
) -> tuple[Detrender, FloatArray]:
    """A detrender of y on x, and residuals of the size that it will leave on new rows."""
    if name == "ridge" and len(x) < min(FEW_ROWS_PER_INPUT * x.shape[1], FEW_ROWS):
        like = None
    try:
        fitted = fit_detrender(name, x, y, rng=rng, tuning=like.tuning if like else None)
    except ValueError as error:
        raise InputError(str(error)) from error
    if isinstance(fitted, LinearDetrender):
        return fitted, y - fitted.predict(x)
    # Neighbours and trees all but memorise their own rows, so each half is predicted from the other.
    halves = slice(0, len(x) // 2), slice(len(x) // 2, None)
    residuals = np.empty(y.shape)
    for rows, others in (halves, halves[::-1]):
        other = fit_detrender(name, x[others], y[others], rng=rng, tuning=fitted.tuning)
        residuals[rows] = y[rows] - other.predict(x[rows])
    return fitted, residuals
