"""The percentile chart.

Fit a family to Phase I, simulate subgroups from that fit, and estimate the percentile from each. The
alpha/2 and 1 − alpha/2 quantiles of those estimates are the limits for the estimate from a new subgroup.
By default an EWMA of the estimates is charted beside them, and the two share alpha.
Sources: Nichols and Padgett (2005), Burkhalter and Lio (2021), and Saha and others (2022).

>>> from spcmon import fit
>>> lives = 900 * np.random.default_rng(0).weibull(3, size=(40, 6))
>>> model, _ = fit("percentile", Batch.of(lives), {"family": "weibull", "resamples": 1000})
>>> limits = model.chart.limits["percentile"]
>>> limits.lower < 900 * 0.105 ** (1 / 3) < limits.upper  # the true tenth percentile
True
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from spcmon._arrays import BoolArray, FloatArray
from spcmon.estimators.lifetime import Lifetimes

from ...core.batch import Batch, Inputs
from ...core.progress import Progress
from ..base import Chart, Limits, Scores, Unscored
from ..findings import Findings
from ..protocols import Refittable
from ..segments import Segments, State
from . import limits as rules
from .control_limits import ControlLimits
from .options import SMOOTHED_STATISTIC, STATISTIC, PercentileOptions
from .subgroup_estimates import Estimates, estimate_subgroups


@dataclass(frozen=True, eq=False)
class PercentileChart(ControlLimits, Chart[PercentileOptions], Refittable):
    """Estimates a percentile from each subgroup, and compares it with limits for a subgroup of that size."""

    kind: ClassVar[str] = "percentile"
    options_type: ClassVar[type[PercentileOptions]] = PercentileOptions

    @classmethod
    def fit(cls, data: Batch, options: PercentileOptions, progress: Progress) -> tuple[Self, Findings]:
        # Imported here, as a daemon that only scores has no use for them.
        from .findings import describe
        from .fitting.fit import fit_limits

        limits, evidence = fit_limits(data, options, progress)
        chart = cls(**{field.name: getattr(limits, field.name) for field in fields(limits) if field.init})
        values, censored, last_ok, entry = evidence.training.tests
        training = Batch.of(values, censored=censored, last_ok=last_ok, entry=entry)
        scores = chart.score(training, {name: value[None] for name, value in chart.initial_state().items()})
        return chart, describe(chart, evidence, scores, chart.limits[STATISTIC].center)

    @property
    def inputs(self) -> Inputs:
        return Inputs.lifetimes(self.subgroup_size)

    @property
    def subgroup_size(self) -> int:
        return self.listed or self.size

    @property
    def parameters(self) -> Mapping[str, Any]:
        return {**self.fitted, **({"lot_sd": self.lot_sd} if self.lot_sd else {})}

    @cached_property
    def limits(self) -> Mapping[str, Limits]:
        usual = self.table[self.size]
        lower, upper = self.plotted_limits(self.size)
        median = float(rules.lifetime(usual.at(0.0)))
        center = self.shewhart.center if self.shewhart else rules.mean_of(usual)
        if self.options.only_smoothed or not lower <= center <= upper:  # a heavy tail can drag the mean out
            center = median
        found = {STATISTIC: _limits(lower, center, upper)}
        if self.options.combined:
            lower, upper = self.smoothed_limits
            found[SMOOTHED_STATISTIC] = _limits(lower, median, upper)
        return found

    def initial_state(self) -> State:
        return {"smoothed_score": np.zeros(1)} if self.smoothed_limit else {}

    def score(self, batch: Batch, state: State) -> Scores:
        found = estimate_subgroups(
            self.statistic, Lifetimes.of(batch.values, batch.censored, batch.last_ok, batch.entry), self.zero
        )
        sizes, which = np.unique(found.size, return_inverse=True)
        limits = np.array([self.plain_limits(size) for size in sizes.tolist()])[which]
        values = rules.lifetime(found.logs)
        if (survived := found.logs == np.inf).any():  # no estimate, so a finite value that is off the chart
            values[survived] = np.maximum(2 * limits[survived, 1], found.longest[survived])
        signals = (values < limits[:, 0]) | (values > limits[:, 1])
        unscored = np.where(signals, Unscored.NO, found.doubt).astype(np.uint8)
        values[unscored != Unscored.NO] = np.nan
        scores = self._normal_scores(found, unscored == Unscored.NO)
        values, limits = values[:, None], limits[:, None]
        if self.smoothed_limit:
            if self.options.combined:
                values = np.c_[values, np.full(len(values), np.nan)]
                limits = np.hstack([limits, np.broadcast_to(self.smoothed_limits, limits.shape)])
            sound = found.doubt == Unscored.NO
            values[sound, -1] = self._smooth(np.where(sound, scores, np.nan), batch, state)[sound]
            limits[sound, -1] = self.smoothed_limits
        limits[np.isinf(limits)] = np.nan
        given = scores if self.options.clear_on_evidence else None
        return Scores(values, limits[..., 0], limits[..., 1], unscored, normal_scores=given)

    def _normal_scores(self, found: Estimates, scored: BoolArray) -> FloatArray:
        """Of each estimate, among those of in-control subgroups of its size."""
        scores = np.full(len(scored), np.nan)
        for size in np.unique(found.size[scored]).tolist():
            rows = scored & (found.size == size)
            scores[rows] = self.table[size].score(found.logs[rows])
        return scores

    def _smooth(self, scores: FloatArray, batch: Batch, state: State) -> FloatArray:
        """The EWMA of the normal scores, shown as the estimate with that score at the usual size."""
        smoothed, state["smoothed_score"] = Segments(batch.stream).ewma(
            scores[:, None], self.options.weight, state["smoothed_score"]
        )
        return rules.lifetime(self.table[self.size].at(smoothed[:, 0]))

    def distance_from(self, baseline: Self) -> float:
        low, middle, high = baseline.table[baseline.size].at([-1.0, 0.0, 1.0])
        return float(abs(self.table[baseline.size].at(0.0) - middle) / ((high - low) / 2))


def _limits(lower: float, center: float, upper: float) -> Limits:
    low, high = (float(side) if np.isfinite(side) else None for side in (lower, upper))
    return Limits(low, center, high)
