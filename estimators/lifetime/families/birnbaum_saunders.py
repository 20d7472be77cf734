"""The Birnbaum–Saunders family, of fatigue lives.

    F(x) = Φ((√(x / beta) − √(beta / x)) / alpha)
    Q(p) = beta · exp(2 · asinh(alpha · Φ⁻¹(p) / 2))

Source: charted by Lio and Park (2008).

>>> from spcmon.estimators.lifetime import Distribution
>>> round(float(Distribution.of("birnbaum-saunders", alpha=0.5, beta=40).quantile(0.5)), 5)
40.0
"""

import numpy as np
from scipy import special

from spcmon._arrays import FloatArray

from .base import Family, Naming
from .parts import links
from .parts.cdfs import Linked
from .parts.coordinates import LOG_SHAPE
from .parts.transforms import Curve


def _log_quantile(alpha: FloatArray, hazard: FloatArray) -> FloatArray:
    log_quantile: FloatArray = 2 * np.arcsinh(-0.5 * alpha * special.ndtri_exp(-hazard))
    return log_quantile


def _root_less_inverse(t: FloatArray) -> Curve:
    """T = √u − 1/√u."""
    half = np.sinh(0.5 * t)
    squared = 1 + half * half
    slope = np.sqrt(squared)
    return Curve(2 * half, slope, 0.5 * np.log(squared), 0.5 * half / slope, 0.25 / squared)


BIRNBAUM_SAUNDERS = Family(
    "birnbaum-saunders",
    "Birnbaum–Saunders",
    Linked(links.NORMAL, _root_less_inverse),
    LOG_SHAPE,
    Naming(
        ("alpha", "beta"),
        lambda a, b: (np.exp(-a), np.exp(-b)),
        lambda alpha, beta: (-np.log(alpha), -np.log(beta)),
    ),
    _log_quantile,
)
