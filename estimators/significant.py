"""Rounding a large fitted matrix to the digits that matter, so that it can be stored in a third of the room.

Each is rounded to a power of two, chosen so that a distance measured with it changes by under `TOLERANCE`.
Its sampling error is far larger. A matrix that is small, or singular, keeps every digit.
"""

import numpy as np

from spcmon._arrays import FloatArray

TOLERANCE = 1e-3
FEWEST_NUMBERS = 1000
LOADING_STEP = 2.0**-20
"""At most, so that loadings stay orthonormal to within 1e-5."""


def rounded_covariance(covariance: FloatArray) -> FloatArray:
    """Independent errors of a step change the eigenvalues by less than the step times √size."""
    if covariance.size < FEWEST_NUMBERS:
        return covariance
    units = _power_of_two(np.sqrt(covariance.diagonal()))
    products = np.outer(units, units)
    least = np.linalg.eigvalsh(covariance / products)[0]
    return _rounded(covariance, products * TOLERANCE * least / np.sqrt(len(covariance)))


def rounded_coefficients(coefficients: FloatArray, residual_covariance: FloatArray) -> FloatArray:
    """Of standardised inputs. Predictions move little even beside the residuals' narrowest direction."""
    if coefficients.size < FEWEST_NUMBERS:
        return coefficients
    least = np.linalg.eigvalsh(residual_covariance)[0]
    return _rounded(coefficients, TOLERANCE * np.sqrt(max(least, 0.0) / len(coefficients)))


def rounded_loadings(loadings: FloatArray, eigenvalues: FloatArray) -> FloatArray:
    """A score moves little beside its own standard deviation."""
    if loadings.size < FEWEST_NUMBERS:
        return loadings
    steps = TOLERANCE * np.sqrt(eigenvalues / len(eigenvalues))
    return _rounded(loadings, np.minimum(steps, LOADING_STEP))


def _rounded(values: FloatArray, steps: FloatArray | float) -> FloatArray:
    if not np.all(np.greater(steps, 1e-100)):
        return values
    steps = _power_of_two(steps)
    return np.asarray(np.rint(values / steps) * steps)


def _power_of_two(values: FloatArray | float) -> FloatArray:
    """The greatest that does not exceed each."""
    return np.asarray(np.ldexp(0.5, np.frexp(values)[1]))
