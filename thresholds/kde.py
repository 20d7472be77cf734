"""Limits from a Gaussian kernel density estimate.

The limit q solves mean(Φ((z − q) / h)) = alpha, with the bandwidth h = c · n^(−1/5) · min(sd, IQR / 1.34).
Silverman's c is 0.9, and Scott's 1.06. The adjusted thresholds put n_eff for n.
Source: Grimm, Newhart and Hering (2023).

>>> round(kde_limit(np.zeros(5), 0.025, h=1.0), 2)  # one normal kernel
1.96
"""

import numpy as np

from spcmon._arrays import FloatArray

SILVERMAN = 0.9
SCOTT = 1.06

# A kernel this many bandwidths away holds under 1e-32 of its mass on the far side.
REACH_BANDWIDTHS = 12


def bandwidth(z: FloatArray, factor: float, n: float) -> float:
    """factor · n^(−1/5) · min(sd, IQR / 1.34). An IQR of 0 falls back to sd."""
    low, high = np.quantile(z, [0.25, 0.75])
    sd = z.std(ddof=1)
    return float(factor * n**-0.2 * (min(sd, (high - low) / 1.34) if high > low else sd))


def kde_limit(z: FloatArray, alpha: float, h: float) -> float:
    """The q with mean(Φ((z − q) / h)) = alpha: the exact CDF, with any mass below zero included."""
    from scipy.optimize import brentq
    from scipy.special import ndtri

    ordered, n = np.sort(z), len(z)
    # Over 2·alpha of the values lie at or above `inner`, and under alpha / 2 above `outer`.
    inner, outer = ordered[max(n - 2 - int(2 * alpha * n), 0)], ordered[n - 1 - int(alpha * n / 2)]
    h = max(h, 8 * np.spacing(max(abs(inner), abs(outer))), 1e-100)  # narrower cannot be told from a step
    low, high = inner - h * (1 + max(ndtri(alpha), 0)), outer + h * (1 - ndtri(alpha / 2))
    near = ordered[np.searchsorted(ordered, low - REACH_BANDWIDTHS * h) :]
    return float(brentq(_excess, low, high, args=(near, h, alpha * n), xtol=1e-10 * h, maxiter=1000))


def _excess(q: float, ordered: FloatArray, h: float, wanted: float) -> float:
    """A number with the sign of Σ Φ((z − q) / h) − wanted.

    Between two far-apart values that sum is a whole number to every digit, and where `wanted` is the same
    number any q would pass for the root. So weigh the kernels' small tails against each other, in logs.
    """
    from scipy.special import log_ndtr

    split = int(np.searchsorted(ordered, q))
    surplus = len(ordered) - split - wanted
    tails = log_ndtr(-np.abs(ordered - q) / h)
    gained, lost = np.logaddexp.reduce(tails[:split]), np.logaddexp.reduce(tails[split:])
    if abs(surplus) < 1e-9 * wanted:
        return float(np.tanh(gained - lost))
    return float(surplus + np.exp(gained) - np.exp(lost))
