"""Tests of what the textbook's limits assume: independent, normal values that vary only within subgroups.

A baseline is taken to find special causes, and one or two of those must not pass for a trait of the process.
So the tests of shape and dispersion go without the most extreme values. A test that is one `among`
several shares its level with them.
"""

import numpy as np

from spcmon._arrays import FloatArray

TEST_LEVEL = 0.01
FEWEST_VALUES = 8
"""With fewer, nothing can be told."""
AUTOCORRELATION_LEVEL = 0.025
"""Higher than the others, as autocorrelation that goes unseen costs the most false signals."""


def is_autocorrelated(series: FloatArray, among: int = 1) -> bool:
    """Whether the lag-1 correlation r of the ranks is above 0. Independence gives r ~ N(−1/n, 1/n)."""
    from scipy.stats import norm, rankdata

    if (n := len(series)) < FEWEST_VALUES or not np.ptp(series):
        return False
    ranks = rankdata(series) - (n + 1) / 2
    correlation = ranks[1:] @ ranks[:-1] / (ranks @ ranks)
    return bool(norm.sf((correlation + 1 / n) * np.sqrt(n)) < AUTOCORRELATION_LEVEL / among)


def has_long_tail(values: FloatArray, among: int = 1) -> bool:
    """Whether the values are skewed, or heavier in the tails than normal ones, by D'Agostino's tests."""
    from scipy.stats import kurtosistest, skewtest

    usual, level = _without_extremes(values - np.median(values), 1), TEST_LEVEL / among
    if len(usual) < FEWEST_VALUES or not np.ptp(usual):
        return False
    heavy = len(usual) >= 20 and kurtosistest(usual, alternative="greater").pvalue < level
    return bool(heavy or skewtest(usual).pvalue < level)


def is_overdispersed(scores: FloatArray, sigma_freedom: float = np.inf) -> bool:
    """Whether standard scores have a variance above 1. `sigma_freedom` is that of the sigma behind them."""
    usual = _without_extremes(scores - np.median(scores), 2)
    return len(usual) >= FEWEST_VALUES and dispersion_p_value(usual, sigma_freedom) < TEST_LEVEL


def dispersion_p_value(scores: FloatArray, sigma_freedom: float = np.inf) -> float:
    """The chance of so large a variance of standard scores, by the F or the chi-square distribution."""
    from scipy.special import fdtrc

    return float(fdtrc(len(scores) - 1, min(sigma_freedom, 1e9), scores.var(ddof=1)))


def _without_extremes(deviations: FloatArray, count: int) -> FloatArray:
    return deviations[np.argsort(np.abs(deviations), kind="stable")[:-count]]
