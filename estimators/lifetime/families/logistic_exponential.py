"""The logistic-exponential family.

    F(x) = w / (1 + w), with w = (e^(rate·x) − 1)^shape
    Q(p) = log(1 + (p / (1 − p))^(1/shape)) / rate

Source: Lan and Leemis (2008), charted by Saha and others (2022).

>>> import math
>>> from spcmon.estimators.lifetime import Distribution
>>> median = Distribution.of("le", shape=3, rate=0.4).quantile(0.5)
>>> round(float(median), 5), round(math.log(2) / 0.4, 5)
(1.73287, 1.73287)
"""

import numpy as np

from spcmon._arrays import FloatArray

from .base import SHAPE_RATE, Family
from .parts import links
from .parts.cdfs import Linked
from .parts.coordinates import LOG_SHAPE
from .parts.links import log1mexp
from .parts.transforms import Curve, log_unless_tiny


def _log_quantile(inverse_shape: FloatArray, hazard: FloatArray) -> FloatArray:
    log_root = (hazard + log1mexp(hazard)) * inverse_shape  # of the odds p / (1 − p)
    return log_unless_tiny(np.logaddexp(0, log_root), log_root)


def _log_expm1(t: FloatArray) -> Curve:
    """T = log(e^u − 1)."""
    u = np.exp(t)
    inverse = 1 / np.expm1(u)
    excess, ratio = np.log1p(inverse), u * inverse
    slope = u + ratio
    return Curve(u - excess, slope, t + excess, 1 - ratio, ratio * (slope - 1))


LOGISTIC_EXPONENTIAL = Family(
    "le", "logistic-exponential", Linked(links.LOGISTIC, _log_expm1), LOG_SHAPE, SHAPE_RATE, _log_quantile
)
