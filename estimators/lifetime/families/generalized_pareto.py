"""The generalized Pareto family.

    F(x) = 1 − (1 + rate·x)^(−shape)
    Q(p) = ((1 − p)^(−1/shape) − 1) / rate

Source: Burkhalter and Lio (2021).

>>> from spcmon.estimators.lifetime import Distribution
>>> median = Distribution.of("gpd", shape=2.5, rate=4).quantile(0.5)
>>> round(float(median), 5), round((0.5 ** (-1 / 2.5) - 1) / 4, 5)
(0.07988, 0.07988)
"""

import numpy as np

from spcmon._arrays import FloatArray

from .base import SHAPE_RATE, Family
from .parts.cdfs import Linked
from .parts.coordinates import Coordinates, Path
from .parts.links import Link, Term, log1mexp
from .parts.transforms import Curve


def _log_quantile(inverse_shape: FloatArray, hazard: FloatArray) -> FloatArray:
    power = hazard * inverse_shape  # (1 − p)^(−1/shape) is e^power
    return power + log1mexp(power)  # log(e^power − 1)


def _log1p(t: FloatArray) -> Curve:
    """T = log(1 + u)."""
    u = np.exp(t)
    value, bend = np.log1p(u), 1 / (1 + u)
    slope = u * bend
    return Curve(value, slope, t - value, bend, -slope * bend)


class _ParetoKernel(Linked):
    def log_density_sums(self, a: FloatArray, t: FloatArray, weight: Term) -> FloatArray:
        """Equal to the general sums in every bit. Without weights, three work arrays do for all the terms."""
        if isinstance(weight, np.ndarray):
            return super().log_density_sums(a, t, weight)
        count, shape, total = len(t), np.exp(a), np.add.reduce
        u = np.exp(t)
        value = np.log1p(u)
        work = shape * value
        z, log_slope = total(work), total(np.subtract(t, value, out=work))
        bend = np.reciprocal(np.add(1, u, out=value), out=value)
        slope = np.multiply(u, bend, out=u)
        z_b = total(np.multiply(shape, slope, out=work))
        bb = np.einsum("ij,ij->j", work, bend) + total(np.multiply(slope, bend, out=slope))
        return np.array([log_slope - z + count * a, count - z, total(bend) - z_b, -z, -z_b, -bb])


def _towards_exponential(form: FloatArray) -> Path:
    """form = −log(1 + 1/shape), location = −log(shape · rate). The exponential limit is at form 0."""
    inverse = np.expm1(-form)
    a, a1 = -np.log(inverse), 1 + 1 / inverse
    a2 = a1 / inverse
    return Path(a, a1, a2, -a, -a1, -a2)


GENERALIZED_PARETO = Family(
    "gpd",
    "generalized Pareto",
    _ParetoKernel(
        Link(cdf=lambda z: -np.expm1(-z), log_survival=np.negative, log_density=lambda z: (-z, -1.0, 0.0)),
        _log1p,
    ),
    Coordinates(_towards_exponential, lambda shape: -np.log1p(1 / shape), (1e-3, 1e7)),
    SHAPE_RATE,
    _log_quantile,
    start_shapes=(1e7, 0.15),
    usual_floor=2.0,
)
