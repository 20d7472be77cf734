"""A process's short-term standard deviation, from ranges, moving ranges or subgroup deviations.

Source: Montgomery, Introduction to Statistical Quality Control, chapter 6.

>>> d2(5), round(d3(5), 4), round(c4(5), 4)
(2.326, 0.8641, 0.94)
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from spcmon._arrays import FloatArray, IntArray

GRID_STEP, WIDEST_RANGE = 0.1, 14.0
"""In standard deviations, for the integrals over the range's distribution."""


def range_exceeds(width: FloatArray, size: int) -> FloatArray:
    """P(R > w) for the range R of `size` standard normal values: 1 − n ∫ φ(x) (Φ(x + w) − Φ(x))ⁿ⁻¹ dx."""
    from scipy.special import ndtr

    x = np.arange(-9, 9, GRID_STEP)
    density = np.exp(-x * x / 2) / math.sqrt(2 * math.pi)
    within = (ndtr(x + width[..., None]) - ndtr(x)) ** (size - 1)
    return np.asarray(np.maximum(1 - size * GRID_STEP * (within @ density), 0.0))


@lru_cache(maxsize=1024)
def _range_moments(size: int) -> tuple[float, float]:
    """The range's mean ∫ P(R > w) dw, and its deviation from the mean square 2 ∫ w P(R > w) dw."""
    nodes, weights = np.polynomial.legendre.leggauss(96)
    width = (nodes + 1) * WIDEST_RANGE / 2
    tail = range_exceeds(width, size) * weights * WIDEST_RANGE / 2
    mean, square = tail.sum(), 2 * width @ tail
    return float(mean), math.sqrt(square - mean**2)


def d2(size: int) -> float:
    """The mean range of so many standard normal values, to the three decimals of the published tables."""
    return round(_range_moments(size)[0], 3)


def d3(size: int) -> float:
    """The standard deviation of that range."""
    return _range_moments(size)[1]


def c4(size: int) -> float:
    """The mean standard deviation of so many standard normal values."""
    return math.sqrt(2 / (size - 1)) * math.exp(math.lgamma(size / 2) - math.lgamma((size - 1) / 2))


def c5(size: int) -> float:
    """The standard deviation of that standard deviation."""
    return math.sqrt(1 - c4(size) ** 2)


def by_size(constant: Callable[[int], float], sizes: IntArray) -> FloatArray:
    """One of these constants for each subgroup. It is NaN for fewer than two values."""
    distinct, places = np.unique(sizes, return_inverse=True)
    return np.array([constant(size) if size > 1 else np.nan for size in distinct.tolist()])[places]


def moving_range_sigma(series: FloatArray) -> float:
    """The mean distance between neighbours, over d2.

    >>> round(moving_range_sigma(np.array([0, 1.128, 0])), 6)
    1.0
    """
    return float(np.abs(np.diff(series)).mean() / d2(2))
