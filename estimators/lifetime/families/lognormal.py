"""The lognormal family.

    F(x) = Φ((log x − mu) / sigma)
    Q(p) = exp(mu + sigma · Φ⁻¹(p))

Source: charted by Padgett and Spurrier (1990).

>>> import math
>>> from spcmon.estimators.lifetime import Distribution
>>> median = Distribution.of("lognormal", mu=3, sigma=0.5).quantile(0.5)
>>> round(float(median), 5), round(math.exp(3), 5)
(20.08554, 20.08554)
"""

from scipy import special

from spcmon._arrays import FloatArray

from .base import MU_SIGMA, Family
from .parts import links
from .parts.cdfs import Linked
from .parts.coordinates import LOG_SHAPE
from .parts.transforms import logarithm


def _log_quantile(inverse_shape: FloatArray, hazard: FloatArray) -> FloatArray:
    log_quantile: FloatArray = -special.ndtri_exp(-hazard) * inverse_shape
    return log_quantile


LOGNORMAL = Family(
    "lognormal", "lognormal", Linked(links.NORMAL, logarithm), LOG_SHAPE, MU_SIGMA, _log_quantile
)
