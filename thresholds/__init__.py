"""Statistics in, limits out: plain functions on any series.

>>> import numpy as np
>>> z = np.random.default_rng(0).chisquare(5, size=20_000)  # its 99% point is 15.09
>>> round(upper_limit(z, 0.01, "silverman"))
15
"""

from .dependence import Dependence, fit_dependence
from .parametric import hotelling_limit
from .registry import THRESHOLDS, upper_limit

__all__ = ["THRESHOLDS", "Dependence", "fit_dependence", "hotelling_limit", "upper_limit"]
