"""Lifetimes whose lots differ: each lot's are multiplied by e^(lot_sd · Z), for a standard normal Z."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from spcmon._arrays import FloatArray

from ..distribution import Distribution

_LEVELS = np.linspace(-4.5, 4.5, 91)
_WEIGHTS = np.exp(-(_LEVELS**2) / 2) / np.exp(-(_LEVELS**2) / 2).sum()


@dataclass(frozen=True, eq=False)
class Population:
    """
    >>> lots = Population(Distribution.of("lognormal", mu=0, sigma=0.3), lot_sd=0.4)
    >>> round(lots.log_quantile(ndtr(1)), 3)  # √(0.3² + 0.4²)
    0.5
    """

    typical: Distribution
    """Within the median lot."""
    lot_sd: float = 0.0

    def cdf(self, x: ArrayLike) -> FloatArray:
        """Over the units of all lots."""
        if not self.lot_sd:
            return self.typical.cdf(x)
        return self._cdf_of_logs(np.log(np.asarray(x, np.float64)))

    def _cdf_of_logs(self, logs: ArrayLike) -> FloatArray:
        at, typical = np.asarray(logs, np.float64)[..., None], self.typical
        if self.lot_sd < 4 * typical.spread:  # sum over whichever of the two is the narrower
            return np.asarray(typical.scaled(self.lot_sd * _LEVELS - at).cdf(1.0) @ _WEIGHTS)
        return np.asarray(ndtr((at - typical.log_quantile(ndtr(_LEVELS))) / self.lot_sd) @ _WEIGHTS)

    def log_quantile(self, p: float) -> float:
        from scipy.optimize import brentq

        within = float(self.typical.log_quantile(p))
        if not self.lot_sd:
            return within
        reach = self.lot_sd * (abs(ndtri(p)) + 5)
        try:
            return float(
                brentq(lambda at: self._cdf_of_logs(at) - p, within - reach, within + reach, xtol=1e-9)
            )
        except ValueError:  # the lots hardly differ, or p is so far out that the sums are rounding error
            return within

    def chance_of_surviving(self, times: FloatArray, entry: ArrayLike = np.nan) -> FloatArray:
        """That each unit of a lot lasts from any `entry` to its time, for (lots, units) padded with NaN."""
        levels, weights = (_LEVELS[::3], 3 * _WEIGHTS[::3]) if self.lot_sd else (np.zeros(1), np.ones(1))
        lots = (self.typical.scaled(self.lot_sd * z) for z in levels)
        logs = [np.nansum(lot.log_survival_since(entry, times), axis=1) for lot in lots]
        chance: FloatArray = weights @ np.exp(logs)
        return chance

    def scaled(self, log_factor: float) -> "Population":
        return Population(self.typical.scaled(log_factor), self.lot_sd)
