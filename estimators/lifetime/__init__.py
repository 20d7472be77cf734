"""Lifetime families and their fits, for many small samples at once.

>>> import numpy as np
>>> lives = Distribution.of("weibull", shape=2, scale=100).sample((1000, 25), np.random.default_rng(0))
>>> values, censored = Censoring(max_failures=15).apply(lives)
>>> fit = fit_lifetimes(values, "weibull", censored=censored)
>>> bool(fit.converged.all()), fit.distribution.quantile(0.1).shape
(True, (1000,))
"""

from .censoring import Censoring
from .distribution import Distribution
from .families import FAMILIES
from .families.base import Family
from .fit import Fit, fit_lifetimes
from .goodness import Goodness, rank_families
from .information import percentile_error
from .inspections import Inspections
from .lifetimes import Lifetimes
from .methods import ESTIMATORS
from .pooled import fit_pooled

__all__ = [
    "ESTIMATORS",
    "FAMILIES",
    "Censoring",
    "Distribution",
    "Family",
    "Fit",
    "Goodness",
    "Inspections",
    "Lifetimes",
    "fit_lifetimes",
    "fit_pooled",
    "percentile_error",
    "rank_families",
]
