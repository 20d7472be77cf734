"""What a lifetime family is: a CDF, its quantile, coordinates to fit in, and names for its parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from spcmon._arrays import FloatArray

from .parts.cdfs import Cdf
from .parts.coordinates import Coordinates


@dataclass(frozen=True)
class Naming:
    """A family's customary parameters, from and to (log shape, log rate)."""

    names: tuple[str, str]
    from_logs: Callable[[Any, Any], tuple[Any, Any]]
    to_logs: Callable[[float, float], tuple[float, float]]


SHAPE_RATE = Naming(
    ("shape", "rate"),
    lambda a, b: (np.exp(a), np.exp(b)),
    lambda shape, rate: (np.log(shape), np.log(rate)),
)
SHAPE_SCALE = Naming(
    ("shape", "scale"),
    lambda a, b: (np.exp(a), np.exp(-b)),
    lambda shape, scale: (np.log(shape), -np.log(scale)),
)
MU_SIGMA = Naming(("mu", "sigma"), lambda a, b: (-b, np.exp(-a)), lambda mu, sigma: (-np.log(sigma), -mu))


@dataclass(frozen=True)
class ThirdParameter:
    """A small sample cannot estimate it, so it is fixed at `value` in all but a pooled fit."""

    name: str
    value: float
    bounds: tuple[float, float]
    family_at: Callable[[float], "Family"]


@dataclass(frozen=True, eq=False)
class Family:
    """A two-parameter family of lifetimes. Every estimator, and all sampling, follows from these parts."""

    name: str
    title: str
    standard_cdf: Cdf
    coordinates: Coordinates
    naming: Naming
    unit_log_quantile: Callable[[FloatArray, FloatArray], FloatArray]
    """The log of the quantile at rate 1, from 1 / shape and the cumulative hazard −log(1 − p).

    The hazard stands in for p, as it keeps its digits in both tails.
    """
    start_shapes: tuple[float, ...] = ()
    """Shapes to start from, where the likelihood of a small sample can have a maximum near each."""
    usual_floor: float | None = None
    """The floor that the shape of a small sample needs, if its low percentiles are to be of any use."""

    third: ThirdParameter | None = None
    cost: int = 1
    """Roughly how many times as long as a Weibull fit one takes."""
    slow_quantile: bool = False
    """It has no closed form, so large samples are drawn through a table of it."""

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return (*self.naming.names, self.third.name) if self.third else self.naming.names

    def bounds(self, min_shape: float = 0.0, max_shape: float = np.inf) -> tuple[float, float]:
        """The lowest and highest form that a fit may reach."""
        low, high = self.coordinates.shapes
        high = min(high, max(max_shape, min_shape, low))
        form_of = self.coordinates.form_of
        return float(form_of(min(max(low, min_shape), high))), float(form_of(high))

    def log_quantile(self, hazard: FloatArray, form: FloatArray) -> FloatArray:
        """The log of the lifetime with this cumulative hazard, at location 0."""
        path = self.coordinates.path(form)
        return self.unit_log_quantile(np.exp(-path.a), hazard) - path.c
