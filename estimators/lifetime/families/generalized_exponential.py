"""The generalized exponential family.

    F(x) = (1 − e^(−rate·x))^shape
    Q(p) = −log(1 − p^(1/shape)) / rate

Source: Gupta and Kundu (1999).

>>> import math
>>> from spcmon.estimators.lifetime import Distribution
>>> median = Distribution.of("ge", shape=5.5, rate=0.05).quantile(0.5)
>>> round(float(median), 5), round(-math.log(1 - 0.5 ** (1 / 5.5)) / 0.05, 5)
(42.67225, 42.67225)
"""

import numpy as np

from spcmon._arrays import FloatArray

from .base import SHAPE_RATE, Family
from .parts.cdfs import Linked
from .parts.coordinates import Coordinates, Path
from .parts.links import Link, log1mexp
from .parts.transforms import Curve, log_unless_tiny


def _log_quantile(inverse_shape: FloatArray, hazard: FloatArray) -> FloatArray:
    log_root = log1mexp(hazard) * inverse_shape  # of p
    return log_unless_tiny(-log1mexp(-log_root), log_root)


def _log1mexp(t: FloatArray) -> Curve:
    """T = log(1 − e^(−u))."""
    u = np.exp(t)
    inverse = 1 / np.expm1(u)
    value, slope = -np.log1p(inverse), u * inverse
    bend = 1 - u - slope
    return Curve(value, slope, t - u - value, bend, -u - slope * bend)


def _towards_gumbel(form: FloatArray) -> Path:
    """form = log log(1 + shape), location = form − log rate. Close values need astronomical shapes."""
    w = np.exp(form)
    a1 = -w / np.expm1(-w)
    return Path(w + log1mexp(w), a1, a1 * (1 + w - a1), form, 1.0, 0.0)


GENERALIZED_EXPONENTIAL = Family(
    "ge",
    "generalized exponential",
    Linked(
        Link(cdf=np.exp, log_survival=lambda z: log1mexp(-z), log_density=lambda z: (z, 1.0, 0.0)), _log1mexp
    ),
    Coordinates(_towards_gumbel, lambda shape: np.log(np.log1p(shape)), (1e-4, 1e250)),
    SHAPE_RATE,
    _log_quantile,
)
