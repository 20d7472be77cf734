"""Two estimators that minimise Σ (F(x_i) − aim_i)² over the sorted sample.

    least squares:      aim_i = i / (n + 1)         Swain, Venkatraman and Wilson (1988)
    Cramér–von Mises:   aim_i = (2i − 1) / 2n       as in Saha and others (2022)

>>> from spcmon.estimators.lifetime import fit_lifetimes
>>> fit_lifetimes([1.2, 3.1, 0.7, 2.2, 1.9], "weibull", "lse").distribution.shape.round(3).item()
1.573
>>> fit_lifetimes([1.2, 3.1, 0.7, 2.2, 1.9], "weibull", "cvm").distribution.shape.round(3).item()
2.044
"""

from functools import partial

import numpy as np

from spcmon._arrays import FloatArray

from .. import starts
from ..families import Family
from ..families.parts.derivatives import chain, total, weighted
from ..samples import Samples
from .base import Estimator, best_of_starts


def least_squares(family: Family, samples: Samples, a: FloatArray, b: FloatArray) -> FloatArray:
    """Minus half the squared distance of the CDF from i / (n + 1)."""
    return _squares(family, samples, a, b, samples.ranks / (samples.count + 1))


def cramer_von_mises(family: Family, samples: Samples, a: FloatArray, b: FloatArray) -> FloatArray:
    """Minus half the squared distance of the CDF from (2i − 1) / 2n."""
    return _squares(family, samples, a, b, (samples.ranks - 0.5) / samples.count)


def _squares(family: Family, samples: Samples, a: FloatArray, b: FloatArray, aim: FloatArray) -> FloatArray:
    at = family.standard_cdf.standardised(a, samples.failures + b)
    log_density, slope, _ = family.standard_cdf.link.log_density(np.minimum(at.z, 700))
    density, miss = np.exp(log_density), aim - family.standard_cdf.link.cdf(at.z)
    pull = weighted(density, samples.weight)
    value = -0.5 * total(at, weighted(miss, samples.weight), miss)
    return chain(at, value, miss * pull, (miss * slope - density) * pull)


LEAST_SQUARES = Estimator(
    "lse",
    "least squares",
    partial(best_of_starts, least_squares, partial(starts.through_runs, offset=0.0)),
    cost=8,
)
CRAMER_VON_MISES = Estimator(
    "cvm",
    "Cramér–von Mises distance",
    partial(best_of_starts, cramer_von_mises, partial(starts.through_runs, offset=0.5)),
    cost=8,
)
