"""Simulating the statistic's distribution, and how much effort to spend on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spcmon._arrays import BoolArray, FloatArray
from spcmon.estimators.lifetime import Lifetimes
from spcmon.estimators.lifetime.lots import Population
from spcmon.thresholds.run_length import score_limits
from spcmon.thresholds.simulated import Resamples, SamplingDistribution, Steering, resample_until

from ....core.errors import InputError
from ....core.progress import Progress
from ..statistic import Statistic

# The standard error sought for the log of a limit. Two seeds then differ by 2% once in some 2,000 times.
PRECISION = 0.004
# Budgets, in simulated units at the cost of maximum likelihood; a million take about half a second.
FIRST_BUDGET = 200_000
MAX_BUDGET = 16_000_000

Mixture = Sequence[tuple[float, Population]]


@dataclass
class Simulation:
    """Subgroups of one size from a true distribution, put through a chart's statistic."""

    statistic: Statistic
    truth: Population
    size: int
    rng: np.random.Generator
    others: Mixture = ()
    """Subgroups come from these instead, each with its share."""
    failed: int = 0
    """Fits that did not converge. They stay in the distribution, at the best point that they reached."""

    def __call__(self, normals: FloatArray) -> FloatArray:
        # A test that stops early draws few normals, but all of its units take memory.
        parts = []
        for part in np.array_split(normals, 1 + len(normals) * self.size // 1_000_000):
            estimates, failed = self._estimate(self._tests(part))
            self.failed += int(failed.sum())
            parts.append(estimates)
        return np.concatenate(parts)

    @property
    def _lots_vary(self) -> bool:
        """The first normal then sets the lot's level."""
        return any(it.lot_sd for it in (self.truth, *(other for _, other in self.others)))

    def _tests(self, normals: FloatArray) -> Lifetimes:
        if not self.others:
            return self._run(self.truth, normals)
        shares, sources = zip(*self.others, strict=True)
        source = np.searchsorted(np.cumsum(shares), self.rng.random(len(normals)))
        parts = [self._run(it, normals[source == place]) for place, it in enumerate((*sources, self.truth))]
        return Lifetimes.stacked(parts).take(np.argsort(np.argsort(source, kind="stable")))

    def _run(self, truth: Population, normals: FloatArray) -> Lifetimes:
        plan, lots = self.statistic.censoring, truth.typical
        if self._lots_vary:
            lots, normals = lots.scaled(truth.lot_sd * normals[:, :1]), normals[:, 1:]
        return plan.simulate(lots, self.size, normals, self.rng)

    def _estimate(self, tests: Lifetimes) -> tuple[FloatArray, BoolArray]:
        if not self.statistic.discrete:
            return self.statistic.estimate(tests)
        # Most records come many times, so each is fitted once. A weighted sum tells them apart.
        weights = np.random.default_rng(0).random(self.size)
        sums = (np.log(tests.values) + 1000 * tests.censored) @ weights
        _, first, same = np.unique(sums, return_index=True, return_inverse=True)
        estimates, failed = self.statistic.estimate(tests.take(first))
        return estimates[same], failed[same]

    def affordable(self, units: int, least: int = 400) -> int:
        """The resamples that a budget buys."""
        return max(least, units // (self.size * self.statistic.cost))

    def steering(self, resamples: int) -> Steering:
        """From a pilot in proportion to the resamples to come."""
        depth = max(3.0, *np.abs(self._limits))
        pilot = int(np.clip(resamples // 10, 120, 4000))
        return Steering.find(
            self,
            self.statistic.censoring.draws(self.size) + self._lots_vary,
            depth=depth,
            pilot=pilot,
            rng=self.rng,
        )

    def distribution(self, resamples: int, steering: Steering | None = None) -> SamplingDistribution:
        """Where no subgroup has a value, it is a point at the true percentile."""
        found = (steering or self.steering(resamples)).resample(self, resamples, self.rng)
        return found.distribution_or(
            float(self.truth.typical.log_quantile(self.statistic.options.percentile))
        )

    def precisely(self, share: float, progress: Progress) -> tuple[Resamples, float]:
        """The resamples that were asked for, or enough for steady limits on this share of the budget.

        Also returns the standard error of the log of the less certain limit.
        """
        asked = self.statistic.options.resamples
        least = asked or self.affordable(FIRST_BUDGET, 2000)
        most = asked or max(least, self.affordable(int(share * MAX_BUDGET * self.statistic.cost**0.7)))
        steering, done = self.steering(least), 0

        def draw(count: int) -> Resamples:
            total = done + count if asked or done else most

            def advance(added: int) -> None:
                nonlocal done
                done += added
                progress(f"limits for subgroups of {self.size}", min(done, total), total)

            return steering.resample(self, count, self.rng, advance)

        try:
            found = resample_until(draw, self._limits, error=PRECISION, least=least, most=most)
            return found, max(found.standard_error(score) for score in self._limits)
        except ValueError as error:
            raise InputError(
                f"hardly any subgroup of {self.size} would have a failure: test more units, or for longer"
            ) from error

    @property
    def _limits(self) -> list[float]:
        options = self.statistic.options
        return [float(score) for score in score_limits(options.alpha, options.side) if np.isfinite(score)]
