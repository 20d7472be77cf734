"""The modified moment estimator of the generalized Pareto family.

With y = log(1 + rate·x) and T_i = y_1 + … + y_i + (n − i)·y_i, the rate solves
Σ_{i<n} log(T_n / T_i) = n − 2, and shape = (n − 1) / T_n.

Source: Burkhalter and Lio (2021).

>>> from spcmon.estimators.lifetime import fit_lifetimes
>>> fit_lifetimes([0.1, 0.4, 0.7, 2.2, 30], "gpd", "mmm").distribution.shape.round(3).item()
0.348
"""

from collections.abc import Callable

import numpy as np

from spcmon._arrays import BoolArray, FloatArray

from ..families import Family
from ..newton import Solution
from ..samples import Samples
from .base import Estimator

Equation = Callable[[Samples, FloatArray], tuple[FloatArray, FloatArray]]
"""Of the log rate: a falling function, and its derivative."""


def modified_moments(family: Family, samples: Samples, bounds: tuple[float, float]) -> Solution:
    """Where the root lies beyond a bound on the shape, or there is none, the shape is that bound."""
    lowest, highest = np.exp(family.coordinates.path(np.array(bounds)).a)
    freedom = np.maximum(samples.count - 1, 1)
    # T_n is at most n·rate and at least log(rate), as the longest lifetime is 1.
    left, right = np.log(freedom / (highest * samples.count)), np.minimum(freedom / lowest + 1, 700)
    log_rate, converged = _root(_pivot, samples, left, right)
    total = _times_on_test(samples, log_rate)[0][-1]
    shape = np.clip(freedom / total, lowest, highest)
    shape[log_rate <= left] = highest
    if len(at_bound := np.flatnonzero((shape == lowest) | (shape == highest))):
        for bound in {lowest, highest}:
            if len(part := at_bound[shape[at_bound] == bound]):
                log_rate[part], converged[part] = _root(
                    _shape_is(bound), samples.take(part), left[part], right[part]
                )
    form = -np.log1p(1 / shape)
    return Solution(form, -np.log(shape) - log_rate, np.zeros(len(samples)), converged)


def _times_on_test(samples: Samples, log_rate: FloatArray) -> tuple[FloatArray, FloatArray]:
    """T_i, and its derivative by the log rate. Rows past a sample's end repeat T_n."""
    u = np.exp(samples.failures + log_rate)
    remaining = np.maximum(samples.count - samples.ranks, 0)
    times, slopes = (
        np.cumsum(y * samples.weight, axis=0) + remaining * y for y in (np.log1p(u), u / (1 + u))
    )
    return times, slopes


def _pivot(samples: Samples, log_rate: FloatArray) -> tuple[FloatArray, FloatArray]:
    times, slopes = _times_on_test(samples, log_rate)
    relative = slopes / times
    return np.log(times[-1] / times).sum(axis=0) - (samples.count - 2), (relative[-1] - relative).sum(axis=0)


def _shape_is(shape: float) -> Equation:
    def equation(samples: Samples, log_rate: FloatArray) -> tuple[FloatArray, FloatArray]:
        times, slopes = _times_on_test(samples, log_rate)
        return np.log(np.maximum(samples.count - 1, 1) / (shape * times[-1])), -slopes[-1] / times[-1]

    return equation


def _root(
    equation: Equation, samples: Samples, left: FloatArray, right: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """Newton steps, or bisection where one leaves the bracket. Without a root: the nearer end."""
    at_left, at_right = equation(samples, left)[0], equation(samples, right)[0]
    root = np.where(at_left > 0, right, left)
    converged = np.isfinite(at_left) & np.isfinite(at_right)
    active = np.flatnonzero((at_left > 0) & (at_right < 0))
    samples, left, right = samples.take(active), left[active], right[active]
    point = np.clip(0.0, left, right)
    for _ in range(100):
        if not len(active):
            break
        value, slope = equation(samples, point)
        left, right = np.where(value > 0, point, left), np.where(value > 0, right, point)
        newton = point - value / slope
        root[active] = following = np.where((newton >= left) & (newton <= right), newton, (left + right) / 2)
        going = np.flatnonzero((np.abs(following - point) > 1e-8) & (np.abs(value) > 1e-13))
        active, samples = active[going], samples.take(going)
        point, left, right = following[going], left[going], right[going]
    converged[active] = False
    return root, converged


MODIFIED_MOMENTS = Estimator("mmm", "modified moments", modified_moments, only_for="gpd")
