"""Limits for counts: the textbook's where they keep their rate, and else those of the exact distribution.

>>> lower, upper = CountModel(np.array([20.0, 0.02])).limits(sigmas=3, alpha=0.0027)
>>> upper.round(1).tolist()  # the textbook's 0.44 would make a signal of every defect
[33.4, 1.5]
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spcmon._arrays import FloatArray

TOLERATED_RATE = 2.0
"""The textbook's limits stand while their false-signal rate is at most so many times alpha."""


@dataclass(frozen=True, eq=False)
class CountModel:
    """Poisson counts, or binomial ones out of `trials`.

    With a `dispersion` above 1 their variance is so many times as large. They are then negative binomial, or
    else a beta variable times `trials`, rounded.
    """

    mean: FloatArray
    trials: FloatArray | None = None
    dispersion: FloatArray | float = 1.0

    @property
    def plain_sd(self) -> FloatArray:
        """The standard deviation without overdispersion."""
        return np.sqrt(self.mean if self.trials is None else self.mean * (1 - self.mean / self.trials))

    def textbook_limits(self, sigmas: float) -> tuple[FloatArray, FloatArray]:
        """mean ± sigmas × `plain_sd`, within what a count can be."""
        margin, most = sigmas * self.plain_sd, np.inf if self.trials is None else self.trials
        return np.maximum(self.mean - margin, 0.0), np.minimum(self.mean + margin, most)

    def exact_limits(self, alpha: float) -> tuple[FloatArray, FloatArray]:
        """Halfway between two counts, with at most alpha / 2 beyond each. Where no count is so low that it
        could signal, the upper side takes all of alpha, and the other way round."""
        distribution, half = self._distribution()
        most = np.inf if self.trials is None else self.trials
        has_lower = distribution.cdf(half) <= alpha / 2
        has_upper = distribution.sf(most - 1 + half) <= alpha / 2
        least_normal = np.ceil(distribution.ppf(alpha / (1 + has_upper)) - half)
        most_normal = np.ceil(distribution.isf(alpha / (1 + has_lower)) - half)
        return np.maximum(least_normal - 0.5, 0.0), np.minimum(most_normal + 0.5, most)

    def limits(self, sigmas: float, alpha: float) -> tuple[FloatArray, FloatArray]:
        textbook = self.textbook_limits(sigmas)
        if (sound := self.share_outside(*textbook) <= TOLERATED_RATE * alpha).all():
            return textbook
        lower, upper = np.where(sound, textbook, self.exact_limits(alpha))
        return lower, upper

    def share_outside(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        distribution, half = self._distribution()
        return np.asarray(
            distribution.cdf(np.ceil(lower) - 1 + half) + distribution.sf(np.floor(upper) + half)
        )

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> FloatArray:
        return np.asarray(np.round(self._distribution()[0].rvs(shape, random_state=rng)), np.float64)

    def _distribution(self) -> tuple[Any, float]:
        """SciPy's, and how far above a count its values that round to that count end."""
        from scipy import stats

        plain = np.all(np.equal(self.dispersion, 1))
        if self.trials is None:
            if plain:
                return stats.poisson(self.mean), 0.0
            return stats.nbinom(self.mean / (self.dispersion - 1), 1 / self.dispersion), 0.0
        share = self.mean / self.trials
        if plain:
            return stats.binom(self.trials, share), 0.0
        weight = np.maximum(self.trials / self.dispersion - 1, 0.1)
        return stats.beta(weight * share, weight * (1 - share), scale=self.trials), 0.5
