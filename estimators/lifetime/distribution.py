"""A member of a family, or an array of members."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from spcmon._arrays import FloatArray, IntArray

from .families import Family, family_named

LOG_HAZARDS = 5 - np.linspace(7.5, 0, 1024) ** 2
"""Where a slow quantile is tabulated: closely enough for an error of 1e-4 standard deviations."""


@dataclass(frozen=True, eq=False)
class Distribution:
    """Make one with `Distribution.of`, or by a fit. Its methods broadcast over an array of members.

    >>> round(float(Distribution.of("gpd", shape=2.5, rate=1).quantile(0.1)), 5)
    0.04304
    """

    family: Family
    form: FloatArray
    """A coordinate that rises with the shape."""
    location: FloatArray
    """A coordinate that rises by log c when every lifetime is multiplied by c."""

    @classmethod
    def of(cls, family: str, /, **parameters: float) -> Self:
        """The member with these customary parameters. Raises ValueError if there is none."""
        found = family_named(family)
        names = found.parameter_names
        if set(parameters) != set(names):
            given = ", ".join(parameters) or "none"
            raise ValueError(f"the parameters of {family} are {' and '.join(names)}, but got {given}")
        with np.errstate(all="ignore"):
            log_shape, log_rate = found.naming.to_logs(*(float(parameters[name]) for name in names[:2]))
        low, high = np.log(found.coordinates.shapes)
        third = float(parameters[names[2]]) if found.third else 1.0
        if not (low - 1e-6 <= log_shape <= high + 1e-6 and abs(log_rate) < 700 and 0 < third < np.inf):
            given = ", ".join(f"{name}={parameters[name]:g}" for name in names)
            raise ValueError(f"{given} is outside the range of {family}")
        found = found.third.family_at(third) if found.third else found
        form = np.asarray(found.coordinates.form_of(np.exp(log_shape)))
        return cls(found, form, np.asarray(found.coordinates.path(form).c - log_rate))

    def __getitem__(self, index: Any) -> "Distribution":
        return Distribution(self.family, np.asarray(self.form[index]), np.asarray(self.location[index]))

    @property
    @np.errstate(all="ignore")
    def parameters(self) -> dict[str, FloatArray]:
        """The customary parameters by name."""
        path, naming = self.family.coordinates.path(self.form), self.family.naming
        named = dict(zip(naming.names, naming.from_logs(path.a, path.c - self.location), strict=True))
        if third := self.family.third:
            named[third.name] = np.full(np.shape(self.form), third.value)
        return named

    @property
    def shape(self) -> FloatArray:
        """The shape; 1 / sigma for the lognormal."""
        return np.exp(self.family.coordinates.path(self.form).a)

    @property
    def spread(self) -> FloatArray:
        """About the standard deviation of the log lifetimes: half the distance from 16% to 84%."""
        return (self.log_quantile(0.84) - self.log_quantile(0.16)) / 2

    def scaled(self, log_factor: ArrayLike) -> "Distribution":
        """With every lifetime multiplied by a factor."""
        return Distribution(self.family, self.form, self.location + np.asarray(log_factor, np.float64))

    @np.errstate(all="ignore")
    def log_quantile(self, p: ArrayLike) -> FloatArray:
        return self.location + self.family.log_quantile(-np.log1p(-np.asarray(p, np.float64)), self.form)

    @np.errstate(over="ignore")
    def quantile(self, p: ArrayLike) -> FloatArray:
        return np.exp(self.log_quantile(p))

    @np.errstate(all="ignore")
    def cdf(self, x: ArrayLike) -> FloatArray:
        return self.family.standard_cdf.link.cdf(self.family.standard_cdf.z(*self._arguments(x)))

    @np.errstate(all="ignore")
    def log_survival(self, x: ArrayLike) -> FloatArray:
        return self.family.standard_cdf.link.log_survival(self.family.standard_cdf.z(*self._arguments(x)))

    def log_survival_since(self, entry: ArrayLike, x: ArrayLike) -> FloatArray:
        """For a unit that was running at the age of `entry`, which is NaN for a new one."""
        late = np.asarray(entry) > 0
        return self.log_survival(x) - np.where(late, self.log_survival(np.where(late, entry, 1.0)), 0.0)

    @np.errstate(all="ignore")
    def log_density(self, x: ArrayLike) -> FloatArray:
        return self.family.standard_cdf.log_density(*self._arguments(x)) - np.log(np.asarray(x, np.float64))

    def sample(self, size: int | tuple[int, ...], rng: np.random.Generator) -> FloatArray:
        """Independent lifetimes."""
        return self._at_hazard(rng.standard_exponential(size))

    def first_failures(self, normals: FloatArray, units: int) -> FloatArray:
        """Turn (samples, r) standard normals into the r shortest of `units` lifetimes, in order.

        Normal j sets the wait for failure j (Rényi's representation), so no sort is needed, and a test
        that stops early costs only its failures.
        """
        return self.failures_among(normals, units - np.arange(normals.shape[-1]))

    def failures_among(self, normals: FloatArray, at_risk: IntArray) -> FloatArray:
        """As `first_failures`, with so many units still on test before each failure."""
        waits = np.maximum(-np.log(ndtr(-normals)), 1e-18) / at_risk
        return self._at_hazard(np.cumsum(waits, axis=-1))

    def failures_after(self, normals: FloatArray, entry: FloatArray) -> FloatArray:
        """A lifetime for each standard normal, given that its unit was running at the age of `entry`."""
        reached = np.where(entry > 0, -self.log_survival(np.where(entry > 0, entry, 1.0)), 0.0)
        lives = self._at_hazard(np.minimum(reached, 1e6) + np.maximum(-np.log(ndtr(-normals)), 1e-18))
        return np.maximum(lives, entry * (1 + 1e-9))

    @np.errstate(all="ignore")
    def _at_hazard(self, hazard: FloatArray) -> FloatArray:
        if self.family.slow_quantile and not np.ndim(self.form) and hazard.size > len(LOG_HAZARDS) / 4:
            logs = np.interp(np.log(hazard), LOG_HAZARDS, _quantile_table(self.family, float(self.form)))
        else:
            logs = self.family.log_quantile(hazard, self.form)
        return np.exp(np.clip(self.location + logs, -700, 700))

    def _arguments(self, x: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """Those of the family's CDF: log shape, and log(rate · x)."""
        path = self.family.coordinates.path(self.form)
        return path.a, np.log(np.asarray(x, np.float64)) + path.c - self.location


@lru_cache(maxsize=64)
def _quantile_table(family: Family, form: float) -> FloatArray:
    return family.log_quantile(np.exp(LOG_HAZARDS), np.asarray(form))
