"""The X-bar chart of subgroup means, with a chart of their ranges or standard deviations.

The textbook's limits are centre ± 3 sigma / √n, and (d2 ± 3 d3) sigma or (c4 ± 3 c5) sigma, with sigma from
within the subgroups. Means that vary more than that, or are autocorrelated, get the variance between
subgroups added. They, and values with a long tail, then get limits from the baseline's own statistics.
Source: Montgomery, Introduction to Statistical Quality Control, chapter 6.

>>> from spcmon import Batch, fit
>>> model, _ = fit("xbar", Batch.of([[9, 10, 10, 11]]), {"center": 10, "sigma": 2})
>>> model.chart.limits["mean"]
Limits(lower=7.0, center=10.0, upper=13.0)
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, NamedTuple, Self

import msgspec
import numpy as np
from pydantic import Field

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._stored import Positive
from spcmon.estimators.quality import assumptions
from spcmon.estimators.quality.sigma import by_size, c4, c5, d2, d3, range_exceeds
from spcmon.thresholds.predictive import predictive_sigmas, tail_sigmas

from ...core.batch import DEFAULT_SUBGROUP_SIZE, MAX_READING, Batch, ColumnType, Inputs
from ...core.errors import InputError
from ...core.gather import gather
from ...core.progress import Progress
from ...core.text import counted
from ..base import Limits
from ..findings import Answer, Doubt, Findings
from ..segments import Segments, State
from .capability import capability_findings
from .chart import PlottedPoints, ShewhartChart
from .options import ShewhartOptions, SpecificationOptions

REMEMBERED_SIGMAS = 30
"""A moving average takes in a mean only up to so far out, so that it soon forgets a wild one."""


class XbarOptions(SpecificationOptions, ShewhartOptions):
    """The options of `spcmon fit xbar`."""

    spread: Literal["range", "sd"] = Field(
        "range", description="The chart beside the means, and the source of sigma: R or S."
    )
    sigma: float | None = Field(None, gt=0, description="A known standard deviation of single values.")
    subgroup_size: int | None = Field(
        None,
        ge=2,
        le=1000,
        description=f"Values in a subgroup, where they come singly; {DEFAULT_SUBGROUP_SIZE} unless given.",
    )

    @property
    def inputs(self) -> Inputs:
        return Inputs({"value": ColumnType.MEASUREMENTS}, subgroup_size=self.subgroup_size)

    @property
    def statistics(self) -> tuple[str, ...]:
        return ("mean", self.spread, *self.rule_statistics)


class SubgroupSummary(NamedTuple):
    sizes: IntArray
    means: FloatArray
    spreads: FloatArray
    """Ranges or standard deviations; NaN for a single value."""

    @classmethod
    def of(cls, values: FloatArray, spread: str) -> Self:
        sizes = (~np.isnan(values)).sum(axis=1)
        with np.errstate(all="ignore"):
            values = np.clip(values, -MAX_READING, MAX_READING)
            # A sum from left to right is the same however far a batch pads its subgroups.
            means = np.nancumsum(values, axis=1)[:, -1] / sizes
            if spread == "range":
                spreads = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
            else:
                spreads = np.sqrt(np.nansum((values - means[:, None]) ** 2, axis=1) / (sizes - 1))
        return cls(sizes, means, np.where(sizes > 1, spreads, np.nan))


@dataclass(frozen=True, eq=False)
class XbarChart(ShewhartChart[XbarOptions]):
    kind, options_type, noun = "xbar", XbarOptions, "subgroup"

    center: float
    sigma: Positive
    usual_size: Annotated[int, msgspec.Meta(ge=1)]
    pooled: bool
    """Whether `sigma` is the pooled deviation of unequal subgroups, which the textbook divides by c4."""
    sigmas: tuple[float, float, float, float]
    """How far out the limits lie: below and above the mean's centre, and the same for the spread."""
    sigma_between: float = 0.0
    """The standard deviation of the subgroups' true means."""

    @classmethod
    def fit(cls, data: Batch, options: XbarOptions, progress: Progress) -> tuple[Self, Findings]:
        if data.single is not None:
            size = options.subgroup_size or DEFAULT_SUBGROUP_SIZE
            data, _ = gather(data, [[] for _ in data.keys], [size] * len(data.keys))
        data = data.take(np.flatnonzero(~np.isnan(data.values).all(axis=1))).by_stream()[0]
        if len(data) < (1 if options.center is not None and options.sigma else 2):
            raise InputError(f"too few subgroups to learn from: there {'is 1' if len(data) else 'are none'}")
        summary = SubgroupSummary.of(data.values, options.spread)
        values = np.clip(data.values[~np.isnan(data.values)], -MAX_READING, MAX_READING)
        pooled = bool(options.spread == "sd" and np.ptp(summary.sizes) and not options.sigma)
        sigma = options.sigma or _sigma_within(summary, options.spread, pooled)
        center = float(values.mean()) if options.center is None else options.center
        usual_size = options.subgroup_size or int(np.bincount(summary.sizes).argmax())
        chart = cls(options, center, sigma, max(usual_size, 2), pooled, (options.sigmas,) * 4)
        chart, findings, rate = chart._keeping_the_rate(summary, data.values)
        sizes = summary.sizes
        of_sizes = f"{sizes.min()} to {sizes.max()}" if np.ptp(sizes) else f"{sizes[0]}"
        notes = [
            f"Fitted to {counted(len(data), 'subgroup')} of {of_sizes}. Sigma within them is {sigma:.4g}."
        ]
        if np.ptp(sizes):
            notes.append(f"Each subgroup has limits for its size. Those shown are for {chart.usual_size}.")
        findings = Findings(notes, facts={"sigma": sigma}).joined(findings)
        capability = capability_findings(options.specification, values, sigma, options.seed)
        return chart, findings.joined(chart.baseline_findings(data, rate)).joined(capability)

    def _keeping_the_rate(self, summary: SubgroupSummary, values: FloatArray) -> tuple[Self, Findings, float]:
        """The chart with limits that the baseline bears out; the reason; and its false-signal rate."""
        scores, freedom = (summary.means - self.center) / self._mean_sd(summary.sizes), self._freedom(summary)
        too_wide = "the means vary more than the spread within subgroups explains"
        reasons = ["the means are autocorrelated"] * assumptions.is_autocorrelated(scores)
        reasons += [too_wide] * assumptions.is_overdispersed(scores, freedom)
        if means_differ := bool(reasons):
            values = (values - summary.means[:, None])[summary.sizes > 1]
        if skewed := assumptions.has_long_tail(values[np.abs(values) < MAX_READING]):
            reasons.append("the values are skewed or heavy-tailed")
        if reasons and not (self.options.classic or self.options.sigma):
            chart = self._by_the_baseline(summary, means_differ, skewed)
            note = f"The limits are wider than the textbook's, as {', and '.join(reasons)}."
            facts = {"limit_method": "baseline", "sigma_between": chart.sigma_between}
            return chart, Findings([note], facts=facts), 2 * self.options.alpha

        variance = 1.0
        if len(scores) > 2 and assumptions.dispersion_p_value(scores, freedom) < assumptions.TEST_LEVEL:
            variance, reasons = float(scores.var(ddof=1)), reasons or [too_wide]
        doubt = Doubt(
            Answer.WITH_CARE,
            f"The textbook's limits may signal too often, as {', and '.join(reasons)}.",
            "Look for special causes. If there are none, let a longer baseline choose the limits.",
        )
        facts, doubts = {"limit_method": "textbook"}, [doubt] * bool(reasons)
        findings = Findings(["The limits are the textbook's."], facts=facts, doubts=doubts)
        return self, findings, self._textbook_rate(summary, variance)

    def _by_the_baseline(self, summary: SubgroupSummary, means_differ: bool, skewed: bool) -> Self:
        """The chart with limits from the baseline's own statistics, none of them inside the textbook's."""
        (sizes, means, spreads), options = summary, self.options
        excess = np.mean((means - self.center) ** 2 - self._mean_sd(sizes) ** 2) if means_differ else 0.0
        chart = replace(self, sigma_between=float(np.sqrt(max(excess, 0.0))))
        points = chart._points(
            summary, Segments(np.zeros(len(sizes), np.int64)), {"average": np.zeros((1, 2))}
        )
        scores = options.sigmas * (points.values[:, 0] - self.center) / (points.upper[:, 0] - self.center)
        least = max(predictive_sigmas(scores, options.alpha) if means_differ else 0.0, options.sigmas)
        of_mean = tail_sigmas(scores, options.alpha, least) if skewed else (least, least)
        spread_center, spread_sd = self._spread(sizes)
        of_spread = tail_sigmas(
            ((spreads - spread_center) / spread_sd)[sizes > 1], options.alpha, options.sigmas
        )
        return replace(chart, sigmas=(*of_mean, *of_spread))

    def _freedom(self, summary: SubgroupSummary) -> float:
        """The degrees of freedom of a sample deviation that is as precise as sigma."""
        center, sd = self._spread(summary.sizes[summary.sizes > 1])
        return np.inf if self.options.sigma else float(np.sum((center / sd) ** 2) / 2)

    def _textbook_rate(self, summary: SubgroupSummary, variance: float) -> float:
        """The share of normal subgroups beyond the limits, on average over the errors of centre and sigma.

        `variance` is that of the means' standard scores.
        """
        from scipy.special import chdtrc, chdtri, ndtr

        options, size, freedom = self.options, self.usual_size, min(self._freedom(summary), 1e9)
        ratios = np.sqrt(chdtri(freedom, (np.arange(200) + 0.5) / 200) / freedom)  # of sigma to the true one
        center_variance = 0.0 if options.center is not None else 1 / len(summary.sizes)
        steady = options.smoothing / (2 - options.smoothing)
        of_mean = 2 * ndtr(-options.sigmas * ratios / np.sqrt(variance * (1 + center_variance / steady)))
        limits = self.usual_limits()[options.spread]
        ends = np.outer([limits.lower or 0.0, limits.upper or 0.0], ratios) / self._sigma(np.array([size]))
        above = (
            range_exceeds(ends, size) if options.spread == "range" else chdtrc(size - 1, (size - 1) * ends**2)
        )
        return float(np.mean(of_mean + 1 - above[0] + above[1]))

    def _sigma(self, sizes: IntArray) -> FloatArray:
        return self.sigma / (
            np.nan_to_num(by_size(c4, sizes), nan=1.0) if self.pooled else np.ones(len(sizes))
        )

    def _mean_sd(self, sizes: IntArray) -> FloatArray:
        return np.hypot(self._sigma(sizes) / np.sqrt(np.maximum(sizes, 1)), self.sigma_between)

    def _spread(self, sizes: IntArray) -> tuple[FloatArray, FloatArray]:
        """The mean and the standard deviation of each subgroup's range or deviation."""
        mean, sd = (d2, d3) if self.options.spread == "range" else (c4, c5)
        return self._sigma(sizes) * by_size(mean, sizes), self._sigma(sizes) * by_size(sd, sizes)

    def _limits(self, sizes: IntArray, mean_sd: FloatArray) -> tuple[FloatArray, FloatArray]:
        (spread, spread_sd), (below, above, less, more) = self._spread(sizes), self.sigmas
        lower = np.c_[self.center - below * mean_sd, np.maximum(spread - less * spread_sd, 0)]
        return lower, np.c_[self.center + above * mean_sd, spread + more * spread_sd]

    def _points(self, summary: SubgroupSummary, segments: Segments, state: State) -> PlottedPoints:
        sizes, means, spreads = summary
        mean_sd, weight = self._mean_sd(sizes), self.options.smoothing
        scores = (means - self.center) / mean_sd
        if weight < 1:
            # The EWMA z = λ x + (1 − λ) z has the variance v = λ² var(x) + (1 − λ)² v, itself an EWMA.
            kept = np.clip(scores, -REMEMBERED_SIGMAS, REMEMBERED_SIGMAS) * mean_sd
            shares = np.where(sizes > 0, mean_sd**2 * weight / (2 - weight), np.nan)
            average, last = segments.ewma(kept[:, None], weight, state["average"][:, :1])
            variance, last_variance = segments.ewma(
                shares[:, None], weight * (2 - weight), state["average"][:, 1:]
            )
            state["average"] = np.c_[last, last_variance]
            means, mean_sd = self.center + average[:, 0], np.sqrt(variance[:, 0])
        return PlottedPoints(np.c_[means, spreads], *self._limits(sizes, mean_sd), scores)

    def points(self, batch: Batch, state: State) -> PlottedPoints:
        return self._points(
            SubgroupSummary.of(batch.values, self.options.spread), Segments(batch.stream), state
        )

    def initial_state(self) -> State:
        return super().initial_state() | ({"average": np.zeros(2)} if self.options.smoothing < 1 else {})

    def simulated(self, shape: tuple[int, int], rng: np.random.Generator) -> tuple[FloatArray, BoolArray]:
        scores = rng.normal(size=shape)
        return scores, (scores < -self.sigmas[0]) | (scores > self.sigmas[1])

    def usual_limits(self) -> Mapping[str, Limits]:
        size, weight = np.array([self.usual_size]), self.options.smoothing
        (lower,), (upper,) = (
            side.tolist() for side in self._limits(size, self._mean_sd(size) * np.sqrt(weight / (2 - weight)))
        )
        return {
            "mean": Limits(lower[0], self.center, upper[0]),
            self.options.spread: Limits(lower[1], self._spread(size)[0].item(), upper[1]),
        }

    @property
    def inputs(self) -> Inputs:
        return replace(self.options.inputs, subgroup_size=self.usual_size)

    @property
    def parameters(self) -> Mapping[str, Any]:
        return {"center": self.center, "sigma": self.sigma, "subgroup_size": self.usual_size}


def _sigma_within(summary: SubgroupSummary, spread: str, pooled: bool) -> float:
    sizes, spreads = summary.sizes[summary.sizes > 1], summary.spreads[summary.sizes > 1]
    if not spreads.any():
        raise InputError(
            "no subgroup has two values that differ, so there is no spread to set limits by. For single "
            "values, use `spcmon fit individuals`; or give a known --sigma"
        )
    if pooled:
        return float(np.sqrt(np.average(spreads**2, weights=sizes - 1)))
    mean, sd = (by_size(constant, sizes) for constant in ((d2, d3) if spread == "range" else (c4, c5)))
    return float(np.average(spreads / mean, weights=(mean / sd) ** 2))
