"""The Weibull family.

    F(x) = 1 − exp(−(x / scale)^shape)
    Q(p) = scale · (−log(1 − p))^(1/shape)

Source: charted by Nichols and Padgett (2005).

>>> import math
>>> from spcmon.estimators.lifetime import Distribution
>>> median = Distribution.of("weibull", shape=2, scale=100).quantile(0.5)
>>> round(float(median), 5), round(100 * math.log(2) ** 0.5, 5)
(83.25546, 83.25546)
"""

import numpy as np

from spcmon._arrays import FloatArray

from .base import SHAPE_SCALE, Family
from .parts import links
from .parts.cdfs import Linked
from .parts.coordinates import LOG_SHAPE
from .parts.transforms import logarithm


def _log_quantile(inverse_shape: FloatArray, hazard: FloatArray) -> FloatArray:
    log_quantile: FloatArray = np.log(hazard) * inverse_shape
    return log_quantile


WEIBULL = Family(
    "weibull",
    "Weibull",
    Linked(links.SMALLEST_EXTREME_VALUE, logarithm),
    LOG_SHAPE,
    SHAPE_SCALE,
    _log_quantile,
)
