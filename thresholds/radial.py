"""Exact run lengths and false-signal rates of MEWMA and MCUSUM charts on independent normal rows.

Both add each whitened row to a sum, and then shorten that sum. In control no direction is special, so the
sum's length is a Markov chain by itself: from r, the next is noncentral chi with noncentrality r. Its
integral equations are solved on Gauss–Legendre nodes.

Source: Rigdon (1995), whose table has this limit for MEWMA with λ = 0.25, 4 sensors and a run length of 500:

>>> length = RadialChain(4, decay=0.75).limit_for_run_length(500)
>>> round(0.25 * (2 - 0.25) * length**2, 2)
16.38
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spcmon._arrays import FloatArray

MAX_LENGTH_RANGE = 500.0
"""The longest range of lengths that is solved for. Time grows with its cube."""
NEGLIGIBLE_PROBABILITY = 1e-13


@dataclass(frozen=True)
class RadialChain:
    """A sum of rows whose length c becomes max(decay·c − reference, 0) before the next row is added.

    MEWMA has decay 1 − λ and no reference; Crosier's MCUSUM has decay 1. A limit is one on the length c.
    """

    dimensions: int
    decay: float = 1.0
    reference: float = 0.0

    def rate(self, limit: float) -> float:
        """The long-run share of rows beyond the limit, where a signal resets nothing."""
        from scipy.special import chdtrc, chndtr

        if not self.reference:
            return float(chdtrc(self.dimensions, limit**2 * (1 - self.decay**2)))
        if self._settled is None:
            return float(chdtrc(2 * self.dimensions, 4 * self.reference * max(limit - self.reference / 2, 0)))
        carried, shares = self._settled
        return float(shares @ (1 - chndtr(limit**2, self.dimensions, carried**2)))

    def limit_for_rate(self, alpha: float) -> float:
        from scipy.optimize import brentq

        return float(brentq(lambda limit: self.rate(limit) - alpha, 0, self._range[1]))

    def run_length(self, limit: float) -> float:
        """The mean rows from an empty sum to the first signal. ValueError past `MAX_LENGTH_RANGE`."""
        if limit > MAX_LENGTH_RANGE:
            raise ValueError("run lengths cannot be computed for so many sensors with so long a memory")
        lengths, weights = _nodes(0.0, limit, self.reference)
        moves = self._density(np.append(self._carried(lengths), 0.0), lengths) * weights
        remaining = np.linalg.solve(np.eye(len(lengths)) - moves[:-1], np.ones(len(lengths)))
        return float(1 + moves[-1] @ remaining)

    def limit_for_run_length(self, rows: float) -> float:
        from scipy.optimize import brentq

        # A run lasts at least 1 / (2·rate) rows on average, and that bounds the search.
        highest = self.limit_for_rate(0.25 / rows)
        return float(brentq(lambda limit: np.log(self.run_length(limit) / rows), 1e-6, highest, rtol=1e-8))

    def _carried(self, lengths: FloatArray) -> FloatArray:
        return np.maximum(self.decay * lengths - self.reference, 0.0)

    def _density(self, carried: FloatArray, lengths: FloatArray) -> FloatArray:
        """(carried, lengths): that of the next length. One row moves it by a few units at most."""
        from scipy.stats import ncx2

        i, j = np.nonzero(np.abs(lengths - np.sqrt(carried**2 + self.dimensions)[:, None]) < 10)
        density = np.zeros((len(carried), len(lengths)))
        density[i, j] = 2 * lengths[j] * ncx2.pdf(lengths[j] ** 2, self.dimensions, carried[i] ** 2)
        return density

    @cached_property
    def _range(self) -> tuple[float, float]:
        """Where the length c stays in the long run. With a reference k, 4k·c is about χ²(2·dimensions)."""
        from scipy.special import chdtri

        if not self.reference:
            return 0.0, float(np.sqrt(chdtri(self.dimensions, NEGLIGIBLE_PROBABILITY) / (1 - self.decay**2)))
        low, high = chdtri(2 * self.dimensions, [1 - NEGLIGIBLE_PROBABILITY, NEGLIGIBLE_PROBABILITY]) / (
            4 * self.reference
        )
        return max(low - 10, 0.0), high + 10 + self.reference

    @cached_property
    def _settled(self) -> tuple[FloatArray, FloatArray] | None:
        """The carried lengths and their long-run shares. None where the chi-square is as good."""
        low, high = self._range
        if high - low > MAX_LENGTH_RANGE:
            return None
        lengths, weights = _nodes(low, high, self.reference)
        moves = self._density(self._carried(lengths), lengths) * weights
        balance = (moves / moves.sum(axis=1, keepdims=True)).T - np.eye(len(lengths))
        shares = np.linalg.solve(balance + 1, np.ones(len(lengths)))  # the ones make the shares sum to 1
        return self._carried(lengths), shares


def _nodes(low: float, high: float, kink: float) -> tuple[FloatArray, FloatArray]:
    """Eight nodes to every four units, with a panel's edge on the kink."""
    edges = np.linspace(low, high, int((high - low) / 4) + 3)
    edges = np.unique(np.append(edges, np.clip(kink, low, high)))
    points, weights = np.polynomial.legendre.leggauss(8)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (points + 1)).ravel(), (halves * weights).ravel()
