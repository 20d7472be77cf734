"""Maximum product of spacings: maximise Σ log(F(x_i) − F(x_(i−1))) over the sorted sample, from 0 to 1.

Source: Cheng and Amin (1983).

>>> from spcmon.estimators.lifetime import fit_lifetimes
>>> fit_lifetimes([1.2, 3.1, 0.7, 2.2, 1.9], "weibull", "mps").distribution.shape.round(3).item()
1.579
"""

from functools import partial

import numpy as np

from spcmon._arrays import FloatArray

from .. import starts
from ..families import Family
from ..families.parts.derivatives import chain, total
from ..families.parts.links import log1mexp
from ..samples import Samples
from .base import Estimator, best_of_starts

# A gap below this share of the sample's range is a tie: its spacing would be mostly rounding error.
TIE_TOLERANCE = 1e-7


def log_spacings(family: Family, samples: Samples, a: FloatArray, b: FloatArray) -> FloatArray:
    """The logs of the n + 1 spacings of the CDF, summed. A tie has the density in place of its spacing."""
    logs = samples.failures
    at = family.standard_cdf.standardised(a, logs + b)
    tied = np.zeros(logs.shape, dtype=bool)
    tied[1:] = logs[1:] - logs[:-1] <= -TIE_TOLERANCE * logs[0]

    log_survival = family.standard_cdf.link.log_survival(at.z)
    spacings = np.concatenate([np.zeros((1, len(samples))), log_survival])
    spacings[:-1] += log1mexp(spacings[:-1] - log_survival)
    value = np.where(tied, 0.0, spacings[:-1]).sum(axis=0) + spacings[-1]
    spacings[:-1][tied] = np.inf

    # Moving a point widens the spacing below it, and narrows the one above.
    log_density, slope, _ = family.standard_cdf.link.log_density(at.z)
    below, above = np.exp(log_density - spacings[:-1]), np.exp(log_density - spacings[1:])
    result = chain(at, value, below - above, (below - above) * slope)
    by_a, by_b = _by_spacing(below * at.z_a, above * at.z_a), _by_spacing(below * at.z_b, above * at.z_b)
    result[3:] -= np.array([total(at, by_a, by_a), total(at, by_a, by_b), total(at, by_b, by_b)])
    if tied.any():
        result += family.standard_cdf.log_density_sums(
            a, logs + b, (tied * samples.weight).astype(np.float64)
        )
    return result


def _by_spacing(below: FloatArray, above: FloatArray) -> FloatArray:
    return np.concatenate([below[:1], below[1:] - above[:-1], -above[-1:]])


PRODUCT_OF_SPACINGS = Estimator(
    "mps", "maximum product of spacings", partial(best_of_starts, log_spacings, starts.spanning)
)
