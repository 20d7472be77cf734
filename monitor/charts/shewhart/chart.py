"""What the charts of samples share: run rules, and the baseline's own chart."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from spcmon._arrays import BoolArray, FloatArray

from ...core.batch import Batch
from ...core.text import counted, listing, rounded, title
from ..base import Chart, Limits, Scores
from ..findings import Answer, Doubt, Figure, Findings, Series
from ..protocols import Refittable
from ..segments import Segments, State
from ..sensors.chunks import for_streams
from . import run_rules
from .options import ShewhartOptions

Options = TypeVar("Options", bound=ShewhartOptions)

ADVISED_BASELINE = 20
CHANCE_LEVEL = 0.1
"""A baseline's signals are taken for special causes if chance gives so many less often than this."""
MOST_DRAWN = 2000
FARTHEST_SCORE = 6.0


class PlottedPoints(NamedTuple):
    """A chart's own statistics and their limits, as (observations, statistics)."""

    values: FloatArray
    lower: FloatArray
    upper: FloatArray
    scores: FloatArray
    """Each observation's distance from the centre, in sigmas. The run rules go by it."""

    @property
    def outside(self) -> BoolArray:
        return (self.values < self.lower) | (self.values > self.upper)


@dataclass(frozen=True, eq=False)
class ShewhartChart(Chart[Options], Refittable):
    noun: ClassVar[str]
    """What an observation is called."""

    options: Options

    @abstractmethod
    def points(self, batch: Batch, state: State) -> PlottedPoints: ...

    @abstractmethod
    def usual_limits(self) -> Mapping[str, Limits]:
        """Those of its own statistics, at the baseline's usual size."""

    @abstractmethod
    def simulated(self, shape: tuple[int, int], rng: np.random.Generator) -> tuple[FloatArray, BoolArray]:
        """Standard scores of a process in control, and which of them lie beyond the limits."""

    @property
    def limits(self) -> Mapping[str, Limits]:
        return {**self.usual_limits(), **run_rules.rule_limits(self.options)}

    def initial_state(self) -> State:
        return run_rules.initial_state(self.options, 1)

    def score(self, batch: Batch, state: State) -> Scores:
        values, lower, upper, scores = self.points(batch, state)
        counts = run_rules.rule_counts(self.options, scores[:, None], Segments(batch.stream), state)[:, 0]
        longest = np.ones_like(counts) * [
            limits.upper for limits in run_rules.rule_limits(self.options).values()
        ]
        limits = np.c_[lower, longest * np.nan], np.c_[upper, longest]
        # After a moderate shift most points are still within the limits, and each signal would page again.
        recovery = (
            np.clip(scores, -FARTHEST_SCORE, FARTHEST_SCORE) if self.options.clears_on_evidence else None
        )
        return Scores(np.c_[values, counts], *limits, normal_scores=recovery)

    def distance_from(self, baseline: Self) -> float:
        (now, *_), (before, *_) = self.usual_limits().values(), baseline.usual_limits().values()
        assert before.upper is not None and before.lower is not None
        reach = max(before.upper - before.center, before.center - before.lower)
        return abs(now.center - before.center) * baseline.options.sigmas / reach

    def baseline_findings(self, data: Batch, rate: float) -> Findings:
        """The baseline on its own chart. `rate` is the share of false signals that is to be expected."""
        from scipy.special import bdtrc

        points = self.points(data, for_streams(self.initial_state(), len(data.keys)))
        numbers = np.arange(1.0, len(data) + 1)
        names = [f"{number:.0f}" for number in numbers]
        if data.subgroup is not None:
            names = [name or number for name, number in zip(data.subgroup, names, strict=True)]
        signals = [names[place] for place in np.flatnonzero(points.outside.any(axis=1))]
        notes, doubts = [], []
        if signals:
            beyond = (
                f"{len(signals):,} of the baseline's {counted(len(data), self.noun)} "
                f"{'lie' if len(signals) > 1 else 'lies'} beyond the limits: {listing(signals)}."
            )
            if bdtrc(len(signals) - 1, len(data), rate) < CHANCE_LEVEL:
                step = "Look for their causes. Leave those that have one out with `--labels`, and fit again."
                doubts.append(Doubt(Answer.WITH_CARE, beyond, step))
            else:
                notes.append(f"{beyond} Chance gives about as many.")
        if len(data) < ADVISED_BASELINE and self.options.center is None:
            reason = f"The limits rest on only {counted(len(data), self.noun)}."
            doubts.append(
                Doubt(Answer.WITH_CARE, reason, f"Fit again when you have {ADVISED_BASELINE} or more.")
            )
        expected = (
            f"about one {self.noun} in {rounded(1 / rate)}" if rate > 1e-9 else f"hardly any {self.noun}"
        )
        findings = Findings(
            notes,
            figures=[
                self._figure(name, limits.center, points, place, names)
                for place, (name, limits) in enumerate(self.usual_limits().items())
            ],
            facts={"false_signal_rate": rate, "baseline_signals": signals},
            evidence=[
                f"In control, {expected} will lie beyond the limits, allowing for the baseline's length."
            ],
            doubts=doubts,
        )
        if not self.options.rules:
            return findings
        scores, outside = self.simulated(run_rules.SIMULATED, np.random.default_rng(self.options.seed))
        return findings.joined(run_rules.rule_findings(self.options, scores, outside, f"{self.noun}s"))

    def _figure(
        self, statistic: str, center: float, points: PlottedPoints, place: int, names: list[str]
    ) -> Figure:
        drawn = np.flatnonzero(~np.isnan(points.values[:, place]))[-MOST_DRAWN:]
        out = drawn[points.outside[drawn, place]]
        numbers = drawn.astype(np.float64) + 1
        series = [
            Series(title(statistic), numbers, points.values[drawn, place]),
            Series("upper limit", numbers, points.upper[drawn, place], "dashed"),
            Series("centre", numbers, np.full(len(drawn), center), "dashed"),
            Series("lower limit", numbers, points.lower[drawn, place], "dashed"),
            Series(
                "signals",
                out.astype(np.float64) + 1,
                points.values[out, place],
                "marks",
                [names[row] for row in out],
            ),
        ]
        return Figure(f"{title(statistic)} over the baseline", self.noun, statistic, series)
