"""The two ways to define a family's CDF, as a function of a = log shape and t = log(rate · x)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spcmon._arrays import BoolArray, FloatArray

from .derivatives import Standardised, chain, total, weighted
from .links import SMALLEST_EXTREME_VALUE, Link, Term
from .transforms import Curve, Transform

SHAPE_STEP = 2e-4
"""The step of the finite differences that approximate derivatives by the shape."""


class Cdf(ABC):
    """The CDF is `link.cdf(z(a, t))`."""

    link: Link

    @abstractmethod
    def z(self, a: FloatArray, t: FloatArray) -> FloatArray: ...

    @abstractmethod
    def standardised(self, a: FloatArray, t: FloatArray) -> Standardised:
        """z with its derivatives."""

    @abstractmethod
    def log_density(self, a: FloatArray, t: FloatArray) -> FloatArray:
        """The log density of t, and not of x."""

    @abstractmethod
    def log_density_sums(self, a: FloatArray, t: FloatArray, weight: Term) -> FloatArray:
        """The weighted sums down (rows, samples), as `derivatives` lays them out."""


@dataclass(frozen=True)
class Linked(Cdf):
    """G(shape · T(rate · x)), for a link G and a transform T. All derivatives are exact."""

    link: Link
    transform: Transform

    def z(self, a: FloatArray, t: FloatArray) -> FloatArray:
        return np.exp(a) * self.transform(t).value

    def standardised(self, a: FloatArray, t: FloatArray) -> Standardised:
        return _scaled(self.transform(t), np.exp(a))

    def log_density(self, a: FloatArray, t: FloatArray) -> FloatArray:
        curve = self.transform(t)
        return self.link.log_density(np.exp(a) * curve.value)[0] + a + curve.log_slope

    def log_density_sums(self, a: FloatArray, t: FloatArray, weight: Term) -> FloatArray:
        curve = self.transform(t)
        at = _scaled(curve, np.exp(a))
        log_density, slope, curvature = self.link.log_density(at.z)
        count = total(at, weight, 1.0)
        value = total(at, weight, log_density) + total(at, weight, curve.log_slope) + count * a
        result = chain(at, value, weighted(slope, weight), weighted(curvature, weight))
        result[1] += count
        result[2] += total(at, weight, curve.bend)
        result[5] += total(at, weight, curve.bend_slope)
        return result


def _scaled(curve: Curve, shape: FloatArray) -> Standardised:
    z, z_b = shape * curve.value, shape * curve.slope
    return Standardised(z, z, z_b, z, z_b, curve.bend)


@dataclass(frozen=True)
class Direct(Cdf):
    """Any other family, from its density and its cumulative hazard H. Here z = log H."""

    density: Callable[[FloatArray, FloatArray], tuple[FloatArray, ...]]
    """The log-density of t, then its derivatives by a, t, aa, at and tt."""
    log_hazard: Callable[[FloatArray, FloatArray], FloatArray]
    link: Link = SMALLEST_EXTREME_VALUE

    def z(self, a: FloatArray, t: FloatArray) -> FloatArray:
        return self.log_hazard(a, t)

    def standardised(self, a: FloatArray, t: FloatArray) -> Standardised:
        below, z, above = (self.log_hazard(a + step, t) for step in (-SHAPE_STEP, 0.0, SHAPE_STEP))
        z_a, z_aa = (above - below) / (2 * SHAPE_STEP), (above - 2 * z + below) / SHAPE_STEP**2
        log_density, by_a, by_t, *_ = self.density(a, t)
        hazard = np.exp(z)
        z_b = np.exp(log_density + hazard - z)
        return Standardised(z, z_a, z_b, z_aa, z_b * (by_a + (hazard - 1) * z_a), by_t + (hazard - 1) * z_b)

    def log_density(self, a: FloatArray, t: FloatArray) -> FloatArray:
        return self.density(a, t)[0]

    def log_density_sums(self, a: FloatArray, t: FloatArray, weight: Term) -> FloatArray:
        return np.array([np.add.reduce(weighted(term, weight)) for term in self.density(a, t)])


def log_hazard_from(log_tail: FloatArray, upper: BoolArray) -> FloatArray:
    """log H, from the log of the CDF, or where `upper` is true, of the survival."""
    lower = np.where(log_tail < -30, log_tail, np.log(-np.log1p(-np.exp(log_tail))))
    return np.where(upper, np.log(-log_tail), lower)
