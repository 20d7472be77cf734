"""Maximum likelihood: maximise the sum, over the units, of

    log f(x)                     for a failure at x
    log(1 − F(x))                for a unit that was still running at x
    log(F(x) − F(last_ok))       for a failure between last_ok and x; left censoring has a last_ok of 0
    − log(1 − F(entry))          in addition, for a unit that was watched only from that age: left truncation

Source: as in Saha and others (2022), but by Newton steps on exact derivatives.

>>> from spcmon.estimators.lifetime import fit_lifetimes
>>> fit_lifetimes([1.2, 3.1, 0.7, 2.2, 1.9], "weibull", "mle").distribution.shape.round(3).item()
2.39
"""

from functools import partial

import numpy as np

from spcmon._arrays import FloatArray

from .. import starts
from ..families import Family
from ..families.parts.derivatives import chain, total
from ..families.parts.links import log1mexp
from ..samples import Intervals, Samples
from .base import Estimator, best_of_starts


def log_likelihood(family: Family, samples: Samples, a: FloatArray, b: FloatArray) -> FloatArray:
    """That of the log lifetimes, which differs from that of the lifetimes by a constant."""
    if (intervals := samples.intervals) is None:
        result = family.standard_cdf.log_density_sums(a, samples.failures + b, samples.weight)
    else:
        result = _log_chances(family, intervals, a, b)
        if len(intervals.exact):
            result += family.standard_cdf.log_density_sums(a, intervals.exact + b, intervals.exact_weight)
    if len(samples.survivors):
        at, weight = family.standard_cdf.standardised(a, samples.survivors + b), samples.survivor_weight
        log_survival = family.standard_cdf.link.log_survival(at.z)
        log_density, slope, _ = family.standard_cdf.link.log_density(at.z)
        falling = -weight * np.exp(log_density - log_survival)
        curvature = falling * (slope + np.exp(log_density - log_survival))
        result += chain(at, total(at, weight, log_survival), falling, curvature)
    return result


def _log_chances(family: Family, intervals: Intervals, a: FloatArray, b: FloatArray) -> FloatArray:
    """The sum of log(F(high) − F(low)), by way of the survival, which keeps its digits in both tails."""
    link, weight = family.standard_cdf.link, intervals.weight
    low, high = (family.standard_cdf.standardised(a, end + b) for end in (intervals.low, intervals.high))
    reached = np.where(intervals.left, 0.0, link.log_survival(low.z))
    log_chance = reached + log1mexp(reached - link.log_survival(high.z))
    result = np.zeros((6, len(a)))
    result[0] = total(low, weight, log_chance)
    by_a, by_b = np.zeros((2, *weight.shape))
    for at, sign in ((high, 1.0), (low, intervals.left - 1.0)):
        log_density, slope, _ = link.log_density(np.minimum(at.z, 700))
        pull = sign * np.exp(np.minimum(log_density - log_chance, 700))
        result += chain(at, 0.0, weight * pull, weight * pull * slope)
        by_a += pull * at.z_a
        by_b += pull * at.z_b
    result[3:] -= np.array([total(low, weight * x, y) for x, y in ((by_a, by_a), (by_a, by_b), (by_b, by_b))])
    return result


MAXIMUM_LIKELIHOOD = Estimator(
    "mle", "maximum likelihood", partial(best_of_starts, log_likelihood, starts.spanning), takes_censored=True
)
