"""The inverse Gaussian family, of the time that steady, noisy wear takes to reach a limit.

    F(x) = Φ(r · (x / mean − 1)) + exp(2 · lambda / mean) · Φ(−r · (x / mean + 1)), with r = √(lambda / x)

The quantile is found by Newton's method. The shape that is fitted is lambda / mean, which has no unit.
Source: charted by Lio and Park (2010).

>>> from spcmon.estimators.lifetime import Distribution
>>> round(float(Distribution.of("inverse-gaussian", **{"mean": 1, "lambda": 1}).quantile(0.5)), 4)
0.6758
"""

import numpy as np
from scipy import special

from spcmon._arrays import FloatArray

from .base import Family, Naming
from .parts.cdfs import Direct, log_hazard_from
from .parts.coordinates import LOG_SHAPE, Coordinates


def _density(a: FloatArray, t: FloatArray) -> tuple[FloatArray, ...]:
    shape, grown = np.exp(a), np.expm1(t)
    ratio = -0.5 * shape * grown * np.exp(-t)
    exponent, slope = ratio * grown, ratio * (grown + 2)  # −shape · (cosh t − 1), and −shape · sinh t
    value = exponent + 0.5 * (a - np.log(2 * np.pi) - t)
    return value, exponent + 0.5, slope - 0.5, exponent, slope, exponent - shape


def _log_hazard(a: FloatArray, t: FloatArray) -> FloatArray:
    root = np.sqrt(2 * np.exp(a))
    w, v = root * np.sinh(0.5 * t), root * np.cosh(0.5 * t)
    upper = t > 0
    both = special.erfcx(np.abs(w)) + np.where(upper, -1, 1) * special.erfcx(v)
    return log_hazard_from(np.log(0.5 * both) - w * w, upper)


def _log_quantile(inverse_shape: FloatArray, hazard: FloatArray) -> FloatArray:
    a, wanted = (np.ravel(part) for part in np.broadcast_arrays(-np.log(inverse_shape), np.log(hazard)))
    # The CDF lies between its first term and twice that. Where the tail is heavy, it is near the latter.
    share = -np.expm1(-np.exp(wanted)) / (1 + 1 / (1 + 2 * np.exp(a / 2)))
    t = 2 * np.arcsinh(0.5 * np.exp(-a / 2) * special.ndtri(share))
    going = np.arange(len(t))
    for _ in range(60):
        z = _log_hazard(a[going], t[going])
        step = (wanted[going] - z) * np.exp(z - np.exp(z) - _density(a[going], t[going])[0])
        t[going] += np.clip(step, -1, 1)
        if not len(going := going[np.abs(step) > 1e-7 * np.minimum(1, np.exp(-a[going] / 2))]):
            break
    log_quantile: FloatArray = t.reshape(np.broadcast_shapes(np.shape(inverse_shape), np.shape(hazard)))
    return log_quantile


INVERSE_GAUSSIAN = Family(
    "inverse-gaussian",
    "inverse Gaussian",
    Direct(_density, _log_hazard),
    Coordinates(LOG_SHAPE.path, np.log, (1e-4, 1e8)),
    Naming(
        ("mean", "lambda"),
        lambda a, b: (np.exp(-b), np.exp(a - b)),
        lambda mean, spread: (np.log(spread) - np.log(mean), -np.log(mean)),
    ),
    _log_quantile,
    cost=4,
    slow_quantile=True,
)
