"""From in-control subgroups to a chart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spcmon._arrays import FloatArray
from spcmon.estimators.lifetime import Distribution, fit_pooled
from spcmon.thresholds.run_length import Response, run_lengths

from ....core.batch import Batch
from ....core.errors import InputError
from ....core.progress import Progress
from ..control_limits import ControlLimits
from ..options import PercentileOptions
from ..sizes import SizeTable
from ..statistic import Statistic, as_taken
from .calibration import with_guarantee, with_limits
from .choice import Candidate, choose, compare, rivals_of
from .phase_one import PhaseOne, phase_one
from .simulation import Mixture, Simulation
from .size_grid import simulate_sizes
from .uncertainty import Plausible, plausible_charts

# A size that this share of the Phase I subgroups have gets limits as precise as the usual size's.
COMMON_SIZE_SHARE = 0.2
RESERVED_RISK_SHARE = 0.35
"""Where the fit chooses the family, this share of a guarantee's risk is set aside for a wrong choice."""
LIKELY_FAMILY_WEIGHT = 0.15
"""A guarantee must hold under each family of at least this weight, and not only on average over all."""


@dataclass(frozen=True, eq=False)
class Evidence:
    training: PhaseOne
    ranking: Sequence[Candidate]
    chosen: Candidate
    run_lengths: FloatArray
    """In control, under each truth that the training data allow."""
    log_percentiles: FloatArray
    """Under each of those."""
    rivals: Sequence[tuple[Candidate, float]]
    """The other fits that may be the true one, each with the in-control run length if it were."""
    resamples: int
    failed_fits: int
    limit_error: float
    """The relative standard error that simulation leaves in a limit."""


def fit_limits(data: Batch, options: PercentileOptions, progress: Progress) -> tuple[ControlLimits, Evidence]:
    progress("checking the subgroups", 0, 1)
    training = phase_one(data, options)
    progress("comparing families", 0, 1)
    ranking = compare(training, options)
    chosen = choose(ranking, options)
    rivals = rivals_of(chosen, ranking, training, options)
    family, lot_sd, fitted = (
        chosen.family.name,
        chosen.population.lot_sd,
        _parameters(chosen, training, options),
    )
    statistic = Statistic(Distribution.of(family, **fitted), training.censoring, options, lot_sd)
    # No widening of one family's limits reaches as far as another's tail may, so a guarantee starts from all.
    mixture = [(weight, rival.population) for weight, rival in rivals if options.guarantee]
    table, effort = _simulate(statistic, training, mixture, progress)
    chart = ControlLimits(
        options,
        family,
        fitted,
        training.censoring,
        training.size,
        table,
        zero=training.zero,
        lot_sd=lot_sd,
        listed=training.listed,
    )
    chart = with_limits(chart, training.tests)

    weighted_choice = (
        1 - sum(weight for weight, _ in rivals),
        replace(chosen, population=statistic.population),
    )
    plausible = _plausible(chart, training, [weighted_choice, *rivals], progress)
    usual = table[chart.size]
    every = Response(np.vstack([it.charts.true_scores for it in plausible]), usual.blank, usual.beyond)
    likely = (
        it.charts
        for (weight, _), it in zip([weighted_choice, *rivals], plausible, strict=True)
        if LIKELY_FAMILY_WEIGHT <= weight < 1
    )
    promised = [every, *(replace(every, true_scores=charts.true_scores) for charts in likely)]
    margin = RESERVED_RISK_SHARE if len(options.candidates) > 1 else 0.0
    chart = max((with_guarantee(chart, charts, margin) for charts in promised), key=lambda it: it.widening)
    rule = chart.rule(chart.size)
    if_true = [
        (rival, float(run_lengths(rule, Response.of(usual, it.estimates))[0][0]))
        for (_, rival), it in zip(rivals, plausible[1:], strict=True)
    ]
    percentiles = np.concatenate([it.log_percentiles for it in plausible])
    return chart, Evidence(
        training, ranking, chosen, run_lengths(rule, every)[0], percentiles, if_true, *effort
    )


def _parameters(chosen: Candidate, training: PhaseOne, options: PercentileOptions) -> dict[str, float]:
    """By the chart's estimator, from all units together. Where lots vary, only ML tells the typical lot."""
    family, found, converged = chosen.family.name, chosen.population.typical, True
    if options.estimator != "mle" and not chosen.population.lot_sd:
        fit = fit_pooled(as_taken(training.tests, options).values, family, options.estimator)
        found, converged = fit.distribution, bool(fit.converged)
    fitted = {name: float(value) for name, value in found.parameters.items()}
    try:
        if converged and abs(Distribution.of(family, **fitted).log_quantile(options.percentile)) < 600:
            return fitted
    except ValueError:
        pass  # the parameters overflow
    raise InputError(
        f"{options.estimator} finds no {family} distribution for these lifetimes: look for wild values"
    )


def _simulate(
    statistic: Statistic, training: PhaseOne, others: Mixture, progress: Progress
) -> tuple[SizeTable, tuple[int, int, float]]:
    """The table, and for the usual size: the resamples, the failed fits among them, and the limits' error."""
    counts = np.bincount(training.tests.sizes)
    common = {
        size
        for size in np.flatnonzero(counts >= max(3, COMMON_SIZE_SHARE * counts.sum())).tolist()
        if size > 1
    }
    known = {}
    for size in [*sorted(common - {training.size}), training.size]:
        rng = np.random.default_rng([statistic.options.seed, size])
        simulation = Simulation(statistic, statistic.population, size, rng, others)
        share = 1.0 if size == training.size else 0.1
        found, error = simulation.precisely(share, progress)
        known[size] = found.distribution
    return simulate_sizes(statistic, known, others, progress), (len(found), simulation.failed, error)


def _plausible(
    chart: ControlLimits, training: PhaseOne, truths: Sequence[tuple[float, Candidate]], progress: Progress
) -> list[Plausible]:
    """For each family that may be the true one, on the scale of this chart's normal scores."""
    rng, found = np.random.default_rng([chart.options.seed, 0, 2]), []
    for done, (weight, truth) in enumerate(truths):
        progress("uncertainty of the run length", done, len(truths))
        simulation = Simulation(chart.statistic, truth.population, chart.size, rng)
        mixed = done or (len(truths) > 1 and chart.options.guarantee) or chart.statistic.discrete
        table = chart.table[chart.size] if mixed else None
        found.append(plausible_charts(simulation, training.tests.sizes, weight, truth.covariance, table))
    return found
