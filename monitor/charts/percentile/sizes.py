"""The statistic's distribution for every subgroup size, from a grid of sizes that is simulated at the fit.

Monitoring therefore never simulates, whatever sizes a producer sends.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon._stored import Integers, Shape, Sizes, Stored
from spcmon.thresholds.simulated import SCORES, SamplingDistribution

TIE_BREAKING_SLOPE = 1e-4
"""Added to tied quantiles, per unit of normal score. It exceeds the rounding of the table and of a fit."""


@dataclass(frozen=True, eq=False)
class SizeTable(Stored):
    """Between the sizes, and on to the true percentile at an infinite one, quantiles are linear in 1/√n."""

    sizes: Annotated[IntArray, Integers("sizes", positive=True)]
    quantiles: Annotated[FloatArray, Shape("sizes", len(SCORES))]
    blank: Annotated[FloatArray, Shape("sizes")]
    beyond: Annotated[FloatArray, Shape("sizes")]
    target: float

    @classmethod
    def of(cls, found: Mapping[int, SamplingDistribution], target: float, *, discrete: bool = False) -> Self:
        """With `discrete`, an estimate that many subgroups share falls inside a limit that meets it."""
        rows = [found[size] for size in sorted(found)]
        slope = TIE_BREAKING_SLOPE * SCORES if discrete else 0.0
        return cls(
            np.array(sorted(found)),
            np.array([_shortened(row.quantiles + slope - target) for row in rows]),
            np.array([row.blank for row in rows]),
            np.array([row.beyond for row in rows]),
            target,
        )

    def __getitem__(self, size: int) -> SamplingDistribution:
        above = int(np.searchsorted(self.sizes, size))
        if above == len(self.sizes):
            last = self._row(-1)
            limit = SamplingDistribution(np.full(len(SCORES), self.target), last.blank, last.beyond)
            return limit.towards(last, float(np.sqrt(self.sizes[-1] / size)))
        if above == 0 or self.sizes[above] == size:
            return self._row(above)
        low, wanted, high = 1 / np.sqrt([self.sizes[above - 1], size, self.sizes[above]])
        return self._row(above - 1).towards(self._row(above), (wanted - low) / (high - low))

    def _row(self, index: int) -> SamplingDistribution:
        quantiles = self.target + self.quantiles[index]
        return SamplingDistribution(quantiles, float(self.blank[index]), float(self.beyond[index]))

    def check(self, sizes: Sizes) -> None:
        ordered = (np.diff(self.sizes) > 0).all() and (np.diff(self.quantiles) >= 0).all()
        shares = (self.blank >= 0) & (self.beyond >= 0) & (self.blank + self.beyond < 1 + 1e-9)
        if not (ordered and shares.all()):
            raise ValueError("the table of quantiles by subgroup size is not a set of distributions")


def _shortened(quantiles: FloatArray) -> FloatArray:
    """Rounded to a hundred-thousandth of their spread, which halves the model file."""
    spread = np.ptp(quantiles[np.abs(SCORES) <= 1])
    return quantiles.round(5 - int(np.floor(np.log10(np.clip(spread, 1e-10, 1)))))
