"""Scoring a window that has gaps: missing sensors, or lags that a new stream does not have yet.

Each gap is filled with what the rest of the window implies. That leaves less to be surprised by, so T², SPE
and each sensor's error come out too small, by an amount that the pattern of the gaps fixes. They are mapped
back onto the distribution of a whole row, which keeps the false-signal rate and lets one limit serve.

With M the map from a centred window to its residuals, R their precision, and Q that of the inputs, a window
has the precision P = M·R·Mᵀ + Q. The gaps m have the covariance P_mm⁻¹. With W their weights on the terms of
T² and SPE, the terms' covariance C is that of a whole row, a diagonal, less Wᵀ·P_mm⁻¹·W. And a sum of squared
terms has the mean tr C and the variance 2·tr C². Only the rows of P that are missing are worked out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon.estimators.pca import Pca

from ...core import kernels
from ..segments import Segments
from .residuals import Detrending

MOST_WILD = 6
"""With more untrusted lags than this a row is scored without any, so that such rows share one pattern of
gaps. In a plant-wide upset each would have its own, and that is a hundred times slower."""
SLIGHT_SHRINKAGE = 0.01
LEAST_SHARE = 0.01
"""What keeps less of its variance than this is not magnified any further."""

_identity = lru_cache(maxsize=8)(np.eye)


class GapModel(NamedTuple):
    centre: FloatArray
    on_sensors: FloatArray
    """The first rows of M. The others are the negative `coefficients`."""
    coefficients: FloatArray
    projection: FloatArray
    input_precision: FloatArray
    """The `triangle` of Q."""
    factors: FloatArray
    """In the order of gaps.c."""
    components: int
    whole: FloatArray
    """(2, 2): the means of T² and SPE in a window without gaps, then their variances."""

    @classmethod
    def of(cls, detrending: Detrending | None, pca: Pca) -> Self:
        size = len(pca.mean)
        on_sensors, coefficients = _identity(size), np.empty((0, size))
        if detrending and detrending.linear:
            coefficients = detrending.linear.coefficients
        elif detrending:
            on_sensors, coefficients = detrending.linear_map[:size], -detrending.linear_map[size:]
        # An exact relation, such as a duplicate, has variance in the model only so that it can be inverted.
        variances = pca.eigenvalues if pca.shrinkage < SLIGHT_SHRINKAGE else pca.variances
        terms = variances * pca.weights
        parts = terms[: pca.components], terms[pca.components :]
        factors = 1 / (pca.weights * pca.variances), np.sqrt(variances / pca.variances), terms, 1 / pca.scale
        return cls(
            detrending.mean if detrending else pca.mean,
            on_sensors,
            coefficients,
            pca.projection,
            detrending.input_precision if detrending else np.empty(0),
            np.array(factors),
            pca.components,
            np.array([[part.sum() for part in parts], [2 * part @ part for part in parts]]),
        )


@dataclass(frozen=True, eq=False)
class Gaps:
    """The places of some windows that are missing or not trusted."""

    rows: IntArray
    """By stream, and then by pattern. The arrays below have an entry for each of these."""
    missing: BoolArray
    segments: Segments
    """Its `models` are the streams that have a gap."""

    @classmethod
    def find(cls, window: FloatArray, segments: Segments, trusted: FloatArray, lags: int) -> Self | None:
        """`trusted` has each stream's `trusted_magnitudes`."""
        pattern, missing = kernels.call(
            "find_gaps",
            counts=segments.counts,
            window=window,
            bound=trusted,
            most_wild=MOST_WILD,
            first_lag=window.shape[1] // (lags + 1),
        )
        if not len(rows := np.flatnonzero(pattern)):
            return None
        rows = rows[np.lexsort((pattern[rows], segments.stream[rows]))]
        streams, numbers = np.unique(segments.stream[rows], return_inverse=True)
        return cls(rows, missing[rows], Segments(numbers, streams))

    def fill(self, window: FloatArray, models: Sequence[GapModel]) -> "Remaining":
        """In place. There is a model for each stream that has a gap."""
        each = dict(zip(GapModel._fields, map(list, zip(*models, strict=True)), strict=True))
        centre, components, whole = (np.array(each.pop(name)) for name in ("centre", "components", "whole"))
        moments, share, *_ = kernels.call(
            "fill_windows",
            counts=self.segments.counts,
            chosen=self.rows,
            missing=self.missing,
            centre=centre,
            components=components,
            window=window,
            **each,
        )
        whole = whole[self.segments.stream]
        left = whole - moments
        return Remaining(left[:, 0], left[:, 1], np.maximum(1 - share, LEAST_SHARE), whole[:, 0], whole[:, 1])


@dataclass(frozen=True, eq=False)
class Remaining:
    """What remains, in each filled window, of the variation of a whole one."""

    mean: FloatArray
    """(rows, 2): of T² and SPE, as is `variance`."""
    variance: FloatArray
    error_share: FloatArray
    """(rows, errors): the share of each error's variance."""
    whole_mean: FloatArray
    """Of T² and SPE in a window without gaps, as is `whole_variance`."""
    whole_variance: FloatArray

    def restore(self, statistics: FloatArray) -> FloatArray:
        """Carry (rows, 2) statistics to the same quantile of a whole row's, as scaled chi-squares: by Wilson
        and Hilferty, their cube roots are nearly normal."""
        whole = np.maximum(self.whole_mean, 1e-100)
        mean = np.maximum(self.mean, LEAST_SHARE**2 * whole)
        skew = np.clip(self.variance / (9 * mean**2), 1e-6, 2 / 9)  # 2 / 9ν, for ν degrees of freedom
        whole_skew = self.whole_variance / (9 * whole**2)
        score = (np.cbrt(statistics / mean) - 1 + skew) / np.sqrt(skew)
        restored = whole * np.maximum(1 - whole_skew + score * np.sqrt(whole_skew), 0) ** 3
        alive = self.whole_mean > 1e-6  # SPE is not, if the components explain everything
        return np.where(alive, restored, statistics)
