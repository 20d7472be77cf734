"""Scoring a window that has gaps: missing sensors, or lags that a new stream does not have yet.

Each gap is filled with what the rest of the window implies. A filled window varies less than a whole one, so
T², SPE and each sensor's error come out too small, by an amount that the pattern of the gaps fixes. They are
mapped back onto the distribution of a whole row, which keeps the false-signal rate and lets one limit serve.

T² and SPE are sums of squared terms. In a whole row the terms' covariance C is diagonal, and filling takes
the `LostVariance` from it. A sum of squared terms has the mean tr C and the variance 2·tr C².
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._jit import Bools1, Bools2, Floats1, Floats2, Ints1, Written, compiled
from spcmon.estimators.missing_values import LostVariance, fill_gaps_with_loss
from spcmon.estimators.pca import Pca
from spcmon.estimators.recursions import clipped, larger

from ..segments import Segments
from .residuals import Detrending, window_precision

MOST_WILD_LAGS = 6
"""With more untrusted lags than this a row is scored without any, so that such rows share one pattern of
gaps. In a plant-wide upset each would have its own, and that is a hundred times slower."""
SLIGHT_SHRINKAGE = 0.01
"""Less than this only serves to make the covariance invertible, and does not count as variance."""
LEAST_SHARE = 0.01
"""What keeps less of its variance than this is not magnified any further."""


class Gaps(NamedTuple):
    """The places of one stream's windows that are missing or not trusted."""

    missing: BoolArray
    """In the shape of the windows."""
    rows: IntArray
    """Those that have a gap."""


def find_gaps(window: FloatArray, segments: Segments, trusted: FloatArray, lags: int) -> dict[int, Gaps]:
    """For each stream that has any. `trusted` has each stream's `trusted_magnitudes`."""
    missing, gappy = np.zeros(window.shape, bool), np.zeros(len(window), bool)
    _mark_gaps(window, segments.stream, trusted, window.shape[1] // (lags + 1), missing, gappy)
    found = {}
    for stream in np.flatnonzero(segments.total(gappy)).tolist():
        rows = slice(segments.first[stream], segments.last[stream] + 1)
        found[stream] = Gaps(missing[rows], gappy[rows].nonzero()[0])
    return found


@compiled
def _mark_gaps(
    window: Floats2,
    stream: Ints1,
    trusted: Floats2,
    first_lag: int,
    missing: Written[Bools2],
    gappy: Written[Bools1],
) -> None:
    for row in range(len(window)):
        values, bounds, gaps, trusted_count = window[row], trusted[stream[row]], missing[row], 0
        for j in range(len(values)):
            trusted_count += abs(values[j]) <= bounds[j]
        if trusted_count == len(values):
            continue
        gappy[row], wild_count = True, 0
        for j in range(len(values)):
            gaps[j] = not abs(values[j]) <= bounds[j]
            wild_count += abs(values[j]) > bounds[j]
        if wild_count > MOST_WILD_LAGS:
            for j in range(first_lag, len(values)):
                gaps[j] = True


@dataclass(frozen=True, eq=False)
class GapModel:
    """A window as normal data: what fills its gaps, and what its measures lose by that."""

    detrending: Detrending | None
    pca: Pca
    mean: FloatArray
    """Of a window."""
    residual_precision: FloatArray
    term_variances: FloatArray
    """The diagonal of C."""
    term_scales: FloatArray
    """The standard deviation of each term, as a share of what the shrunk covariance says."""
    usual_noise: FloatArray
    """The mean of each squared error."""
    edges: IntArray
    """Where the terms of T² and of SPE begin and end."""

    @classmethod
    def of(cls, detrending: Detrending | None, pca: Pca, noise_unit: FloatArray) -> Self:
        variances = pca.eigenvalues if pca.shrinkage < SLIGHT_SHRINKAGE else pca.variances
        return cls(
            detrending,
            pca,
            mean=(detrending or pca).mean,
            residual_precision=pca.covariance_power(-1),
            term_variances=variances * pca.weights,
            term_scales=np.sqrt(variances / pca.variances),
            usual_noise=np.square(pca.scale * noise_unit),
            edges=np.array([0, pca.components, len(pca.mean)]),
        )

    def fill(self, window: FloatArray, gaps: Gaps) -> LostVariance:
        """Fill the windows in place. Returns what their terms lose, and after those their errors.

        Only the rows of the matrices at the missing places are computed. Every stream begins with gaps, and
        whole matrices for each model would double the memory of a fleet.
        """
        rows, width, size = gaps.rows, len(self.mean), len(self.term_variances)
        missing = gaps.missing[rows]
        places = np.flatnonzero(missing.any(axis=0))
        precision, weights = np.empty((width, width)), np.empty((width, 2 * size))
        precision[places], to_residuals = window_precision(self.detrending, self.residual_precision, places)
        weights[places, :size] = to_residuals @ self.pca.projection * self.term_scales
        weights[places, size:] = to_residuals / self.pca.scale

        given = window[rows]
        filled, lost = fill_gaps_with_loss(given - self.mean, missing, precision, weights, self.edges)
        window[rows] = np.add(filled, self.mean, out=given, where=missing)
        return lost

    def restore(self, statistics: FloatArray, noise: FloatArray, gaps: Gaps, lost: LostVariance) -> None:
        """Bring T², SPE and the squared errors of filled rows to the size of whole rows', in place."""
        _restore_statistics(statistics, gaps.rows, *lost, self.term_variances, self.edges)
        _restore_noise(noise, gaps.missing, gaps.rows, lost.diagonal, self.usual_noise)


@compiled
def _restore_statistics(
    statistics: Written[Floats2],
    rows: Ints1,
    lost: Floats2,
    lost_squares: Floats2,
    term_variances: Floats1,
    edges: Ints1,
) -> None:
    """Carry each statistic to the same quantile of a whole row's, both taken as scaled chi-squares.

    By Wilson and Hilferty, the cube root of a chi-square over its ν degrees of freedom is nearly normal, with
    the variance 2 / 9ν and a mean of 1 less that.
    """
    for part in range(2):
        start, end = edges[part], edges[part + 1]
        whole_mean = whole_variance = 0.0
        for j in range(start, end):
            whole_mean += term_variances[j]
            whole_variance += 2 * term_variances[j] * term_variances[j]
        if whole_mean <= 1e-6:  # SPE, where the components explain everything
            continue
        whole_spread = whole_variance / (9 * whole_mean * whole_mean)
        for i in range(len(rows)):
            mean, variance = whole_mean, whole_variance + 2 * lost_squares[i, part]
            for j in range(start, end):
                mean -= lost[i, j]
                variance -= 4 * lost[i, j] * term_variances[j]
            mean = larger(mean, LEAST_SHARE * LEAST_SHARE * whole_mean)
            spread = clipped(variance / (9 * mean * mean), 1e-6, 2 / 9)
            score = ((statistics[rows[i], part] / mean) ** (1 / 3) - 1 + spread) / math.sqrt(spread)
            root = larger(1 - whole_spread + score * math.sqrt(whole_spread), 0.0)
            statistics[rows[i], part] = whole_mean * root * root * root


@compiled
def _restore_noise(
    noise: Written[Floats2], missing: Bools2, rows: Ints1, lost: Floats2, usual: Floats1
) -> None:
    """Divide each squared error by the share of its variance that is left. A missing one gets its mean."""
    for i in range(len(rows)):
        row, lost_share = rows[i], lost[i, len(usual) :]
        for j in range(len(usual)):
            restored = noise[row, j] / larger(1 - lost_share[j], LEAST_SHARE)
            noise[row, j] = usual[j] if missing[row, j] else restored
