"""Statistics that follow each sensor by itself and report the worst.

In a sum over many sensors, a fault in one drowns in the noise of the rest. In a maximum it does not.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar, Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon._jit import Floats1, Floats2, Ints1, Written, compiled, inlined
from spcmon._stored import Positive, Shape
from spcmon.estimators.covariance import LEAST_SCALE
from spcmon.estimators.ewma import variance_freedom
from spcmon.estimators.recursions import ewma_step, larger

from ..segments import Segments
from .options import CalibratedOptions
from .smoothers import Smoothed, Smoother
from .stacking import row_of

LEAST_SPREAD = 0.75
"""A floor on a standard deviation, as a share of the expected one. A duplicated sensor's error has none."""


@dataclass(frozen=True, eq=False)
class LargestAverage(Smoother):
    """The largest |CENTRE + (EWMA(value / usual) − CENTRE) / spread| of (rows, k) values.

    A row that passes `CAP` is scaled down whole, which keeps the order of its sensors. The logarithm of
    the excess is added to that row's statistic alone.
    """

    per_model = ("usual", "spread")
    CENTRE: ClassVar[float]
    CAP: ClassVar[float]

    usual: Annotated[FloatArray, Shape("averages", positive=True)]
    spread: Annotated[FloatArray, Shape("averages", positive=True)]

    def start(self) -> FloatArray:
        return np.full(len(self.usual), self.CENTRE)

    def of_streams(self, segments: Segments) -> Self:
        return self.at(segments.models)

    @cached_property
    def _inverses(self) -> tuple[FloatArray, FloatArray]:
        return np.atleast_2d(1 / self.usual), np.atleast_2d(1 / self.spread)

    def run(self, values: FloatArray, segments: Segments, level: FloatArray) -> Smoothed:
        if values.shape[1] != self.usual.shape[-1]:  # the compiled loop does not check its bounds
            raise ValueError("a smoother does not match the measures of its detector")
        level = np.array(level, np.float64, order="C")
        inverse_usual, inverse_spread = self._inverses
        detail, statistic = np.empty(values.shape), np.empty(len(values))
        _capped_averages(
            segments.counts,
            values,
            inverse_usual,
            inverse_spread,
            self.CENTRE,
            self.weight,
            self.CAP,
            level,
            detail,
            statistic,
        )
        return Smoothed(statistic, level, detail)


@compiled
def _capped_averages(
    counts: Ints1,
    values: Floats2,
    inverse_usuals: Floats2,
    inverse_spreads: Floats2,
    centre: float,
    weight: float,
    cap: float,
    levels: Written[Floats2],
    details: Written[Floats2],
    statistic: Written[Floats1],
) -> None:
    """The formula of `LargestAverage`. `details` gets each sensor's term of the maximum."""
    sensors, stop = values.shape[1], 0
    for stream in range(len(counts)):
        start, stop = stop, stop + counts[stream]
        inverse_usual, inverse_spread = row_of(inverse_usuals, stream), row_of(inverse_spreads, stream)
        level = levels[stream]
        for row in range(start, stop):
            value, detail = values[row], details[row]
            for j in range(sensors):
                detail[j] = value[j] * inverse_usual[j]
            excess = larger(1.0, _largest_magnitude(detail) / cap)
            kept_share = 1 / excess
            for j in range(sensors):
                level[j] = ewma_step(level[j], detail[j] * kept_share, weight)
                detail[j] = centre + (level[j] - centre) * inverse_spread[j]
            statistic[row] = _largest_magnitude(detail)
            if excess > 1:
                statistic[row] += weight * cap * math.log(excess)


@inlined
def _largest_magnitude(values: FloatArray) -> float:
    """max |value|. Magnitudes are ordered as their bits are, and only a maximum of integers is vectorised."""
    largest = np.int64(0)
    for j in range(len(values)):
        bits = np.float64(abs(values[j])).view(np.int64)
        largest = bits if bits > largest else largest
    return np.int64(largest).view(np.float64)


@dataclass(frozen=True, eq=False)
class LargestVariance(LargestAverage):
    """The largest moving average of (rows, k) squared errors, each as a ratio to its usual size."""

    spread: Annotated[FloatArray, Shape("averages", positive=True)]
    """How many times further each ratio strays from 1 than that of independent normal errors would."""
    rows: Positive
    """How many the above were learnt from."""

    CENTRE = 1.0
    CAP = 16.0
    """Four standard deviations."""

    @classmethod
    def fit(cls, values: FloatArray, stream: IntArray, options: CalibratedOptions) -> Self:
        weight, ones = options.smoothing, np.ones(values.shape[1])
        usual = np.maximum(values.mean(axis=0, dtype=np.float64), LEAST_SCALE**2)
        spread = _spread(cls(weight, usual, ones, len(values)), values, stream, options.alpha)
        spread = np.maximum(spread / np.sqrt(2 * weight / (2 - weight)), 1.0)
        return cls(weight, usual, spread, float(len(values)))

    def least_limit(self, alpha: float) -> float:
        """For normal errors each ratio is about F-distributed, with a somewhat longer tail.

        Held-out errors of neighbouring rows share a model, so they count as half as many.
        """
        from scipy.special import fdtri

        tail = -np.expm1(np.log1p(-alpha) / len(self.usual))
        ratio = 1 / fdtri(self.rows / 2, (2 - self.weight) / self.weight, tail)
        return float(1 + (ratio - 1) / np.quantile(self.spread, 0.25))


@dataclass(frozen=True, eq=False)
class LargestMean(LargestAverage):
    """The largest moving average of (rows, k) errors of about unit size, in its own standard deviations."""

    usual: Annotated[FloatArray, Shape("averages", positive=True)]
    """The standard deviation of each error."""
    spread: Annotated[FloatArray, Shape("averages", positive=True)]
    """That of its moving average, in units of `usual`."""

    CENTRE = 0.0
    CAP = 8.0

    @classmethod
    def fit(cls, values: FloatArray, stream: IntArray, options: CalibratedOptions) -> Self:
        weight, ones = options.smoothing, np.ones(values.shape[1])
        squares = np.einsum("ij,ij->j", values, values, dtype=np.float64)
        usual = np.maximum(np.sqrt(squares / len(values)), LEAST_SPREAD)
        return cls(weight, usual, _spread(cls(weight, usual, ones), values, stream, options.alpha))

    def least_limit(self, alpha: float) -> float:
        """That of independent normal averages: two thirds as many, as in fact they are correlated."""
        from scipy.special import ndtri

        return float(-ndtri(-np.expm1(np.log1p(-alpha) / max(len(self.usual) * 2 / 3, 1)) / 2))


def _spread(smoother: LargestAverage, values: FloatArray, stream: IntArray, alpha: float) -> FloatArray:
    """The standard deviation of each moving average, widened for the error of its estimate.

    The factor is Student's quantile over the normal one, at the tail where the limit will lie.
    """
    from scipy.special import ndtri, stdtrit

    n, k = values.shape
    squares, steps = np.zeros(k), np.zeros(k)
    for smoothed in smoother.through(values, stream):
        squares += np.square(smoothed.detail - smoother.CENTRE).sum(axis=0)
        # The step from one chunk to the next is left out, so `FIT_CELLS` affects a limit's fifth digit.
        steps += np.square(np.diff(smoothed.detail, axis=0)).sum(axis=0)
    variance = np.maximum(squares / n, LEAST_SPREAD**2 * smoother.weight / (2 - smoother.weight))
    freedom = variance_freedom(n, 1 - steps / (2 * n * variance), smoother.weight)
    tail = min(alpha, 0.01) / (2 * k)
    return np.asarray(np.sqrt(variance) * stdtrit(freedom, tail) / ndtri(tail))
