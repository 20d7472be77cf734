"""The log-logistic family.

    F(x) = w / (1 + w), with w = (x / scale)^shape
    Q(p) = scale · (p / (1 − p))^(1/shape)

Source: charted by Ma, Park and Wang (2022).

>>> from spcmon.estimators.lifetime import Distribution
>>> median = Distribution.of("loglogistic", shape=3, scale=40).quantile(0.5)
>>> round(float(median), 5), round(40 * (0.5 / 0.5) ** (1 / 3), 5)
(40.0, 40.0)
"""

from spcmon._arrays import FloatArray

from .base import SHAPE_SCALE, Family
from .parts import links
from .parts.cdfs import Linked
from .parts.coordinates import LOG_SHAPE
from .parts.links import log1mexp
from .parts.transforms import logarithm


def _log_quantile(inverse_shape: FloatArray, hazard: FloatArray) -> FloatArray:
    log_quantile: FloatArray = (hazard + log1mexp(hazard)) * inverse_shape
    return log_quantile


LOGLOGISTIC = Family(
    "loglogistic", "log-logistic", Linked(links.LOGISTIC, logarithm), LOG_SHAPE, SHAPE_SCALE, _log_quantile
)
