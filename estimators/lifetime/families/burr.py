"""The Burr XII family. A tail of 1 is the log-logistic, and a large one nearly the Weibull.

    F(x) = 1 − (1 + (x / scale)^shape)^(−tail)
    Q(p) = scale · ((1 − p)^(−1/tail) − 1)^(1/shape)

The published charts leave out the scale, so that their results depend on the unit of time. Here `fit_pooled`
fits all three parameters, and `fit_lifetimes` holds the tail: at 2, or at that of the `Family` it is given.
Source: charted by Rezac and others (2015).

>>> from spcmon.estimators.lifetime import Distribution
>>> median = Distribution.of("burr12", shape=3, scale=40, tail=2).quantile(0.5)
>>> round(float(median), 4), round(40 * (0.5 ** (-1 / 2) - 1) ** (1 / 3), 4)
(29.8173, 29.8173)
"""

from functools import lru_cache

import numpy as np

from spcmon._arrays import FloatArray

from .base import SHAPE_SCALE, Family, ThirdParameter
from .parts.cdfs import Linked
from .parts.coordinates import LOG_SHAPE
from .parts.links import Link, Term, log1mexp
from .parts.transforms import logarithm


def _log1p_exp(z: FloatArray) -> FloatArray:
    return np.maximum(z, 0) + np.log1p(np.exp(-np.abs(z)))


@lru_cache(maxsize=256)
def _with_tail(tail: float) -> Family:
    def log_quantile(inverse_shape: FloatArray, hazard: FloatArray) -> FloatArray:
        return (hazard / tail + log1mexp(hazard / tail)) * inverse_shape

    def log_density(z: FloatArray) -> tuple[FloatArray, Term, Term]:
        log_sum = _log1p_exp(z)
        share = np.exp(z - log_sum)
        pull = (tail + 1) * share
        return np.log(tail) + z - (tail + 1) * log_sum, 1 - pull, pull * (share - 1)

    link = Link(lambda z: -np.expm1(-tail * _log1p_exp(z)), lambda z: -tail * _log1p_exp(z), log_density)
    third = ThirdParameter("tail", tail, (0.2, 100.0), _with_tail)
    return Family(
        "burr12", "Burr XII", Linked(link, logarithm), LOG_SHAPE, SHAPE_SCALE, log_quantile, third=third
    )


BURR = _with_tail(2.0)
