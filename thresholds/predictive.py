"""How many sigmas out the limits of standard scores must lie, where the textbook's 3 would not keep alpha."""

import numpy as np

from spcmon._arrays import FloatArray

from .auto import auto_limit
from .dependence import fit_dependence

FEWEST_DEGREES = 4
"""Counting fewer would put the limits so far out that the chart were blind."""


def predictive_sigmas(scores: FloatArray, alpha: float) -> float:
    """For a normal AR(1) series with an estimated mean and deviation: Student's t for a new value.

    Autocorrelation leaves n (1 − φ²) / (1 + φ²) degrees of freedom, and makes the deviation come out too low.

    >>> round(predictive_sigmas(np.random.default_rng(0).normal(size=20_000), 0.0027), 1)
    3.0
    """
    from scipy.special import stdtrit

    dependence = fit_dependence(scores)
    squared, independent = dependence.phi**2, max(dependence.n_eff, FEWEST_DEGREES)
    freedom = max(len(scores) * (1 - squared) / (1 + squared) - 1, FEWEST_DEGREES)
    spread = np.sqrt(np.mean(scores**2) * (independent + 1) / (independent - 1))
    return float(-stdtrit(freedom, alpha / 2) * spread)


def tail_sigmas(scores: FloatArray, alpha: float, least: float) -> tuple[float, float]:
    """Below and above: the `auto` threshold of each tail, or `least` if that is further out."""
    return max(auto_limit(-scores, alpha / 2), least), max(auto_limit(scores, alpha / 2), least)
