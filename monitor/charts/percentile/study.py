"""Run lengths of a fitted chart, or of a design whose Phase I is drawn anew for each chart.

No run is simulated step by step. The statistic's true distribution is simulated, and a chart's run length
follows from it: geometric for a plain chart, by a Markov chain for a smoothed one.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon.estimators.lifetime import Distribution, Lifetimes
from spcmon.estimators.lifetime.lots import Population
from spcmon.thresholds.run_length import Response, run_lengths
from spcmon.thresholds.simulated import SamplingDistribution, Steering

from ...core.errors import InputError
from ...core.progress import Progress, silent
from .control_limits import ControlLimits
from .fitting.calibration import with_guarantee, with_limits
from .fitting.simulation import Simulation
from .fitting.uncertainty import plausible_charts
from .options import MIN_FAILURES, PercentileOptions
from .sizes import SizeTable
from .statistic import Statistic

# The truth is simulated this many times over. The spread between the batches gives the standard error.
BATCHES = 10
BATCH_UNITS = 100_000
DESIGN_UNITS = 12_000
"""Simulated for each chart of a design, unless `resamples` says otherwise."""
FLOOR_STEP = 0.8
CHARTS_PER_PART = 1000
"""A design's charts are made in parts of so many. Each has its own seed, so any process may make it."""


@dataclass(frozen=True)
class RunLength:
    """Subgroups up to and including the first signal, when the lifetimes follow `truth` from the start."""

    truth: Distribution
    arl: float
    sdrl: float
    standard_error: float
    """Of `arl`, from simulation."""
    by_chart: FloatArray
    """The average run length of each chart."""


@dataclass(frozen=True)
class Study:
    alpha: float
    limits: FloatArray
    """The mean lower and upper limit; infinite on a side without one."""
    run_lengths: list[RunLength]
    """In control, and then for each shift."""
    failed_charts: int = 0
    """Phase I samples that `fit` would have refused."""
    failed_fits: int = 0
    """Among the charts' resamples."""


@dataclass
class _Truth:
    """The statistic's distribution under one truth, for whatever floor a chart puts on the shape."""

    statistic: Statistic
    truth: Distribution
    size: int
    seed: Sequence[int]
    resamples: int | None = None
    _nodes: dict[int, list[SamplingDistribution]] = field(default_factory=dict)

    def of(self, min_shape: float, batch: int) -> SamplingDistribution:
        base = self.statistic.min_shape
        place = 0.0 if min_shape == base else round(float(np.log(min_shape / base) / np.log(FLOOR_STEP)), 9)
        node = int(np.floor(place))
        found = self._node(node)[batch]
        return found if place == node else found.towards(self._node(node + 1)[batch], place - node)

    def _node(self, node: int) -> list[SamplingDistribution]:
        if node not in self._nodes:
            floor = {"min_shape": self.statistic.min_shape * FLOOR_STEP**node}
            statistic = replace(self.statistic, options=self.statistic.options.model_copy(update=floor))
            simulation = Simulation(
                statistic,
                Population(self.truth, statistic.lot_sd),
                self.size,
                np.random.default_rng(self.seed),
            )
            each = (
                max(100, self.resamples // BATCHES) if self.resamples else simulation.affordable(BATCH_UNITS)
            )
            each = max(100, each // 4) if node else each  # few charts have another floor
            steering = simulation.steering(BATCHES * each)
            self._nodes[node] = [simulation.distribution(each, steering) for _ in range(BATCHES)]
        return self._nodes[node]


def study_chart(
    chart: ControlLimits,
    shifts: Sequence[Distribution] = (),
    *,
    size: int | None = None,
    resamples: int | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Study:
    """The run lengths of a fitted chart, taking its fitted distribution for the in-control truth."""
    size, statistic = size or chart.size, chart.statistic
    truths, found = [statistic.in_control, *shifts], []
    for index, truth in enumerate(truths):
        progress("run lengths", index, len(truths))
        true = _Truth(statistic, truth, size, [seed, 0, 3, index], resamples)
        moments = np.array([_moments(chart, size, true, batch) for batch in range(BATCHES)])
        found.append(_summary(truth, moments, np.arange(BATCHES)))
    return Study(chart.options.alpha, chart.plotted_limits(size), found)


def study_design(
    truth: Distribution,
    subgroups: int,
    options: PercentileOptions,
    shifts: Sequence[Distribution] = (),
    *,
    charts: int = 1000,
    alphas: Sequence[float] = (),
    progress: Progress = silent,
    executor: Executor | None = None,
) -> list[Study]:
    """Fit many charts, each to its own Phase I of `subgroups` subgroups of `options.subgroup_size`.

    Returns a study for each of `alphas`, which share the charts' resamples; by default, for `options.alpha`.
    An `executor` shares the work with the caller, and changes no result.
    """
    size = options.subgroup_size
    if size is None or charts < BATCHES:
        raise InputError(f"a design needs a subgroup size, and at least {BATCHES} charts")
    variants = [options.model_copy(update={"alpha": alpha}) for alpha in alphas or [options.alpha]]
    truths = [truth, *shifts]
    named = [(it.family.name, {name: float(p) for name, p in it.parameters.items()}) for it in truths]
    make = partial(_make_part, named, subgroups, size, options, variants)
    parts = _all_parts(make, charts, executor, progress)
    limits, moments = np.concatenate([p.limits for p in parts]), np.concatenate([p.moments for p in parts])
    made, batch = len(limits), np.concatenate([part.batch for part in parts])
    if made < BATCHES:
        raise InputError(
            f"only {made} of {charts} Phase I samples give a chart: the design has too few failures"
        )
    return [
        Study(
            variant.alpha,
            limits[:, place].mean(axis=0),
            [_summary(true, moments[:, place, index], batch) for index, true in enumerate(truths)],
            charts - made,
            sum(part.failed_fits for part in parts),
        )
        for place, variant in enumerate(variants)
    ]


@dataclass(frozen=True)
class _Part:
    limits: FloatArray
    """(charts, variants, 2)."""
    moments: FloatArray
    """(charts, variants, truths, 2)."""
    batch: IntArray
    """The batch of the truth that judged each chart."""
    failed_fits: int


def _all_parts(
    make: Callable[..., _Part], charts: int, executor: Executor | None, progress: Progress
) -> list[_Part]:
    """The caller works from the first part on and the executor from the last, until they meet."""
    counts = [min(CHARTS_PER_PART, charts - start) for start in range(0, charts, CHARTS_PER_PART)]
    jobs = {n: executor.submit(make, n, counts[n]) for n in range(len(counts) - 1, 0, -1)} if executor else {}
    parts: list[_Part] = []

    def advance(done: int) -> None:
        elsewhere = sum(counts[n] for n, job in jobs.items() if n > len(parts) and job.done())
        progress("fitting charts", CHARTS_PER_PART * len(parts) + done + elsewhere, charts)

    for number, count in enumerate(counts):
        mine = number not in jobs or jobs[number].cancel()
        parts.append(make(number, count, advance) if mine else jobs[number].result())
    return parts


def _make_part(
    named: list[tuple[str, dict[str, float]]],
    subgroups: int,
    size: int,
    options: PercentileOptions,
    variants: list[PercentileOptions],
    number: int,
    charts: int,
    advance: Callable[[int], None] | None = None,
) -> _Part:
    """The truths come `named`, as a family does not pickle. The first is in control."""
    distributions = [Distribution.of(family, **parameters) for family, parameters in named]
    statistic = Statistic(distributions[0], options.plan, options)
    truths = [_Truth(statistic, d, size, [options.seed, 0, 3, i]) for i, d in enumerate(distributions)]
    maker = _Maker(statistic, truths[0], subgroups, np.random.default_rng([options.seed, number, 4]))
    limits, moments = np.empty((charts, len(variants), 2)), np.empty((charts, len(variants), len(truths), 2))
    made = 0
    for done, phase_one in enumerate(maker.phase_ones(charts)):
        if advance:
            advance(done)
        if family_of_charts := maker.charts(*phase_one, variants):
            for place, chart in enumerate(family_of_charts):
                limits[made, place] = chart.plotted_limits(size)
                moments[made, place] = [_moments(chart, size, true, made % BATCHES) for true in truths]
            made += 1
    return _Part(limits[:made], moments[:made], np.arange(made) % BATCHES, maker.failed_fits)


@dataclass
class _Maker:
    """Makes the charts of a design as `fit` would, but for one subgroup size only."""

    statistic: Statistic
    in_control: _Truth
    subgroups: int
    rng: np.random.Generator
    failed_fits: int = 0
    _steering: Steering | None = None

    def phase_ones(self, count: int) -> Iterator[tuple[Distribution | None, Lifetimes]]:
        """Each one's fit, or None, with its (subgroups, units)."""
        truth, size = self.statistic.in_control, self.in_control.size
        block = max(1, 100_000 // (self.subgroups * size))
        for start in range(0, count, block):
            sizes, repeats = np.full(self.subgroups, size), min(block, count - start)
            tests = self.statistic.censoring.run_pooled(truth, sizes, repeats, self.rng)
            fit = self.statistic.fit(tests, truth.family)
            sound = fit.converged & (tests.failed.sum(axis=1) >= MIN_FAILURES)
            for i in range(repeats):
                phase_one = Lifetimes._make(part.reshape(-1, size) for part in tests.take(i))
                yield fit.distribution[i] if sound[i] else None, phase_one

    def charts(
        self,
        fitted: Distribution | None,
        tests: Lifetimes,
        variants: list[PercentileOptions],
    ) -> list[ControlLimits]:
        """One for each variant of the options, or none."""
        if fitted is None:
            return []
        statistic, size = replace(self.statistic, in_control=fitted), self.in_control.size
        table = SizeTable.of({size: self._assumed(statistic)}, statistic.target, discrete=statistic.discrete)
        parameters = {name: float(value) for name, value in fitted.parameters.items()}
        bare = [
            ControlLimits(v, fitted.family.name, parameters, statistic.censoring, size, table)
            for v in variants
        ]
        try:
            charts = [with_limits(chart, tests) for chart in bare]
        except InputError:
            return []
        if not statistic.options.guarantee:
            return charts
        plausible = plausible_charts(
            Simulation(statistic, statistic.population, size, self.rng), np.full(self.subgroups, size)
        ).charts
        return [with_guarantee(chart, plausible) for chart in charts]

    def _assumed(self, statistic: Statistic) -> SamplingDistribution:
        if statistic.options.limits == "shewhart":  # its limits need no table, so any scale of scores will do
            return self.in_control.of(statistic.min_shape, 0)
        size = self.in_control.size
        simulation = Simulation(statistic, statistic.population, size, self.rng)
        self._steering = self._steering or replace(simulation, truth=self.statistic.population).steering(
            20_000
        )
        resamples = statistic.options.resamples or simulation.affordable(DESIGN_UNITS)
        found = simulation.distribution(resamples, self._steering)
        self.failed_fits += simulation.failed
        return found


def _moments(chart: ControlLimits, size: int, true: _Truth, batch: int) -> tuple[float, float]:
    response = Response.of(chart.table[size], true.of(chart.statistic.min_shape, batch))
    mean, square = run_lengths(chart.rule(size), response)
    return float(mean[0]), float(square[0])


def _summary(truth: Distribution, moments: FloatArray, batch: IntArray) -> RunLength:
    """From each chart's mean and mean square, and the batch of the truth that judged it."""
    arl, square = moments.mean(axis=0)
    batches = [moments[batch == number, 0].mean() for number in np.unique(batch)]
    error = np.std(batches, ddof=1) / np.sqrt(len(batches))
    return RunLength(truth, float(arl), float(np.sqrt(max(square - arl**2, 0))), float(error), moments[:, 0])
