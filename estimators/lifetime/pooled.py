"""One fit to all the lifetimes together, of every parameter that a family has."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .distribution import Distribution
from .families import Family, family_named
from .families.parts.links import log1mexp
from .fit import Fit, fit_tests
from .lifetimes import Lifetimes


def fit_pooled(
    values: ArrayLike,
    family: str | Family,
    estimator: str = "mle",
    *,
    censored: ArrayLike | None = None,
    last_ok: ArrayLike | None = None,
    entry: ArrayLike | None = None,
) -> Fit:
    """As `fit_lifetimes`, with all the values as one sample. A third parameter is fitted too, by ML."""
    units = Lifetimes.of(values, censored, last_ok, entry).pooled
    chosen = family_named(family)
    if chosen.third:
        chosen = with_best_third(
            chosen, lambda member: total_log_likelihood(fit_tests(units, member).distribution, units)
        )
    return fit_tests(units, chosen, estimator)


def with_best_third(
    family: Family, log_likelihood: Callable[[Family], float], tolerance: float = 1e-5
) -> Family:
    """The family at the value of its third parameter that maximises the log-likelihood."""
    from scipy.optimize import minimize_scalar

    assert family.third is not None
    at, (low, high) = family.third.family_at, family.third.bounds
    found = minimize_scalar(  # over its inverse, in which an infinite value is a finite bound
        lambda inverse: -np.nan_to_num(log_likelihood(at(1 / float(inverse))), nan=-1e300),
        bounds=(1 / high, 1 / low),
        options={"xatol": tolerance},
    )
    return at(1 / float(found.x))


@np.errstate(all="ignore")
def total_log_likelihood(distribution: Distribution, units: Lifetimes) -> float:
    """The log-likelihood of one sample without padding."""
    low, high = units.last_ok[units.in_interval], units.values[units.in_interval]
    reached = np.where(low > 0, distribution.log_survival(np.where(low > 0, low, high)), 0.0)
    return float(
        distribution.log_density(units.values[units.failed & ~units.in_interval]).sum()
        + distribution.log_survival(units.values[units.censored]).sum()
        - distribution.log_survival(units.entry[units.entered_late]).sum()
        + np.sum(reached + log1mexp(reached - distribution.log_survival(high)))
    )
