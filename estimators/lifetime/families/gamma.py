"""The gamma family. It is fitted by its shape and its mean, whose estimates are uncorrelated.

    F(x) = P(shape, rate · x), the regularised incomplete gamma function
    Q(p) = P⁻¹(shape, p) / rate

Source: compared with the generalized exponential by Gupta and Kundu (2001).

>>> from spcmon.estimators.lifetime import Distribution
>>> round(float(Distribution.of("gamma", shape=2, rate=0.5).quantile(0.95)), 3)  # chi-square with 4 degrees
9.488
"""

import numpy as np
from scipy import special

from spcmon._arrays import FloatArray

from .base import Family, Naming
from .parts.cdfs import Direct, log_hazard_from
from .parts.coordinates import LOG_SHAPE, Coordinates

UNDERFLOW_LIMIT = 1e-250
STIRLING_SHIFT = 8
"""Stirling's series is summed at the shape plus this, where it has twelve digits."""


def _log_quantile(inverse_shape: FloatArray, hazard: FloatArray) -> FloatArray:
    shape, hazard = np.broadcast_arrays(1 / inverse_shape, hazard)
    share, upper = -np.expm1(-hazard), hazard > 7
    x = np.asarray(special.gammaincinv(shape, share))
    x[upper] = special.gammainccinv(shape[upper], np.exp(-hazard[upper]))
    tiny = (np.log(share) + special.gammaln(shape + 1)) / shape
    return np.asarray(np.where(x < UNDERFLOW_LIMIT, tiny, np.log(x)) - np.log(shape))


def _constant(k: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """k log k − k − log Γ(k) and two derivatives, in a form that does not cancel for a large k."""
    r, ratio = 1 / (k + STIRLING_SHIFT), np.log1p(STIRLING_SHIFT / k)
    s, product, first, second = r * r, np.ones_like(r), np.zeros_like(r), np.zeros_like(r)
    for step in range(STIRLING_SHIFT):
        inverse = 1 / (k + step)
        product, first, second = product * (k + step) * r, first + inverse, second + inverse * inverse
    series = r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188))))
    value = STIRLING_SHIFT - k * ratio + np.log(product / np.sqrt(2 * np.pi * r)) - series
    slope = first - ratio + r / 2 + s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    curvature = (
        STIRLING_SHIFT * r / k - second - s / 2 - r * s * (1 / 6 - s * (1 / 30 - s * (1 / 42 - s / 30)))
    )
    return value, slope, curvature


def _density(a: FloatArray, t: FloatArray) -> tuple[FloatArray, ...]:
    k = np.exp(a)
    value, slope, curvature = _constant(k)
    by_t = -k * np.expm1(t)
    exponent = k * t + by_t
    by_a = exponent + k * slope
    return value + exponent, by_a, by_t, by_a + k * k * curvature, by_t, by_t - k


def _log_hazard(a: FloatArray, t: FloatArray) -> FloatArray:
    a, t = np.broadcast_arrays(a, t)
    k, x = np.exp(a), np.exp(a + t)
    tail = np.asarray(special.gammainc(k, x))
    upper = tail > 0.9
    tail[upper] = special.gammaincc(k[upper], x[upper])
    logs = np.asarray(np.log(tail))
    if (
        far := (tail < UNDERFLOW_LIMIT) | (x < UNDERFLOW_LIMIT)
    ).any():  # the first term of each tail's expansion
        k, x = k[far], x[far]
        logs[far] = _density(a[far], t[far])[0] - np.log(np.where(x > k, x - k + 1, k - k * x / (k + 1)))
        upper = upper & ~(far & (t < 0))
    return log_hazard_from(logs, upper)


GAMMA = Family(
    "gamma",
    "gamma",
    Direct(_density, _log_hazard),
    Coordinates(LOG_SHAPE.path, np.log, (1e-2, 1e6)),
    Naming(
        ("shape", "rate"),
        lambda a, b: (np.exp(a), np.exp(a + b)),
        lambda shape, rate: (np.log(shape), np.log(rate) - np.log(shape)),
    ),
    _log_quantile,
    cost=4,
    slow_quantile=True,
)
