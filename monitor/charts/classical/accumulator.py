"""The sum of whitened rows that MEWMA and MCUSUM keep, and the chart around it."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon._stored import Positive
from spcmon.estimators.recursions import vector_sums
from spcmon.thresholds.radial import MAX_LENGTH_RANGE, RadialChain
from spcmon.thresholds.resampling import ROWS_AT_ONCE, block_length, mean_errors, resampled_streams

from ...core.errors import InputError
from ..findings import Findings
from ..segments import Segments
from ..sensors import CalibratedOptions
from ..sensors.smoothers import Smoothed, Smoother
from .chart import ClassicalChart
from .options import SumOptions

UNBOUNDED = 1e18
CEILING_MARGIN = 4.0
"""How far past the limit a sum is remembered, in standard deviations of one row. With less, a small fault
would flicker; with more, an alarm would linger after the fault."""
RESAMPLED_STREAMS, THINNING = 200, 5
LEAST_RESAMPLED_ALPHA = 1e-4
"""Resampling does not reach a smaller alpha, so there the textbook limit is a floor."""


@dataclass(frozen=True, eq=False)
class Accumulator(Smoother):
    """Add the row to the sum, read the statistic off its length, and shorten it as `chain` says."""

    sensors: Positive
    dimensions: Positive
    """Fewer than the sensors where some are collinear."""
    longest_step: Positive
    """A row counts in full in its own statistic, but joins the sum at this length at most."""
    ceiling: Positive
    """The longest sum that is carried on."""

    @property
    @abstractmethod
    def chain(self) -> RadialChain: ...

    @property
    @abstractmethod
    def memory(self) -> float:
        """About the rows that an empty sum takes to reach its usual length."""

    @abstractmethod
    def statistic(self, length: Any) -> Any:
        """Of a sum of this length."""

    @abstractmethod
    def length(self, statistic: float) -> float:
        """The inverse of `statistic`."""

    @classmethod
    def fit(cls, values: FloatArray, stream: IntArray, options: CalibratedOptions) -> Self:
        from scipy.special import chdtri

        spread = np.linalg.eigvalsh((values.T @ values).astype(np.float64) / len(values))
        dimensions, longest = max(int((spread > 0.01).sum()), 1), UNBOUNDED
        if options.screen:
            longest = max(float(np.quantile(_lengths(values), 0.99)), math.sqrt(chdtri(dimensions, 0.001)))
        return cls(options.smoothing, float(len(spread)), float(dimensions), longest, UNBOUNDED)

    def start(self) -> FloatArray:
        return np.zeros(int(self.sensors))

    def run(self, values: FloatArray, segments: Segments, level: FloatArray) -> Smoothed:
        steps, chain, level = self._steps(values), self.chain, np.array(level, np.float64, order="C")
        sums = vector_sums(segments.counts, steps, chain.decay, chain.reference, self.ceiling, level)
        sums += values - steps
        return Smoothed(self.statistic(_lengths(sums)), level, sums)

    def _steps(self, values: FloatArray) -> FloatArray:
        return values * (self.longest_step / np.maximum(_lengths(values), self.longest_step))[:, None]

    def limit_series(
        self, values: FloatArray, stream: IntArray, options: CalibratedOptions
    ) -> FloatArray | None:
        if options.calibration == "in-sample":
            return None
        rng, steps = np.random.default_rng(options.seed), self._steps(values)
        drawn = resampled_streams(values, mean_errors(steps), block_length(steps), RESAMPLED_STREAMS, rng)
        settling = math.ceil(min(self.memory, 2500) / ROWS_AT_ONCE)
        kept = int(np.clip(1.5 / options.alpha, 500, 5000)) // ROWS_AT_ONCE
        segments = Segments(np.repeat(np.arange(RESAMPLED_STREAMS), ROWS_AT_ONCE))
        level, parts = np.tile(self.start(), (RESAMPLED_STREAMS, 1)), []
        for rows in islice(drawn, settling + kept):
            smoothed = self.run(rows.reshape(-1, values.shape[1]), segments, level)
            level = smoothed.level
            parts.append(smoothed.statistic.reshape(RESAMPLED_STREAMS, -1)[:, ::THINNING])
        return np.hstack(parts[settling:]).ravel()

    def textbook_limit(self, alpha: float) -> float | None:
        return float(self.statistic(self.chain.limit_for_rate(alpha)))

    def least_limit(self, alpha: float) -> float:
        return (self.textbook_limit(alpha) or 0.0) if alpha < LEAST_RESAMPLED_ALPHA else 0.0


def _lengths(rows: FloatArray) -> FloatArray:
    lengths: FloatArray = np.sqrt(np.einsum("ij,ij->i", rows, rows, dtype=np.float64))
    return lengths


class SumChart(ClassicalChart[SumOptions]):
    """A chart whose smoother is an `Accumulator`."""

    @property
    def accumulator(self) -> Accumulator:
        smoother = self.smoothers[self.kind]
        assert isinstance(smoother, Accumulator)
        return smoother

    def _fixed_limit(self, options: SumOptions) -> float:
        if options.run_length is None:
            return super()._fixed_limit(options)
        try:
            return float(
                self.accumulator.statistic(self.accumulator.chain.limit_for_run_length(options.run_length))
            )
        except ValueError as error:
            raise InputError(f"--run-length: {error}. Give --alpha or --limit instead") from error

    def _textbook_rate(self, limit: float) -> float:
        return self.accumulator.chain.rate(self.accumulator.length(limit))

    def _finish(self, findings: Findings, options: SumOptions) -> tuple[Self, Findings]:
        accumulator, chain = self.accumulator, self.accumulator.chain
        length, parametric = accumulator.length(self.upper), options.threshold == "parametric"
        if parametric and accumulator.textbook_limit(options.alpha) and length <= MAX_LENGTH_RANGE:
            rows = chain.run_length(length)
            note = f"Independent normal rows would give a first false signal after {rows:,.0f} on average."
            findings = replace(
                findings, notes=[*findings.notes, note], facts={**findings.facts, "run_length": rows}
            )
        if options.screen:
            ceiling = chain.decay * length - chain.reference + CEILING_MARGIN
            accumulator = replace(accumulator, ceiling=ceiling)
        return replace(self, smoothers={self.kind: accumulator}), findings
