"""What other Phase I samples would have made of the chart (the bootstrap of Gandy and Kvaløy).

The fitted distribution stands for the truth. Each simulated Phase I gives a chart, whose real run length
follows from that truth. Simulating limits for each chart would be slow, so they are simulated for a few
shapes, and interpolated.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from spcmon._arrays import FloatArray, IntArray
from spcmon.estimators.lifetime import Distribution
from spcmon.estimators.lifetime.goodness import thinned
from spcmon.estimators.lifetime.lots import Population
from spcmon.thresholds.run_length import Response
from spcmon.thresholds.simulated import SCORES, SamplingDistribution

from ..options import MIN_FAILURES
from ..sizes import TIE_BREAKING_SLOPE
from ..statistic import Statistic
from .simulation import Simulation

# Past about this many failures in Phase I, the errors of its fit simply shrink as 1/√n.
MAX_FAILURES = 250
NODES = (0.01, 0.15, 0.85, 0.99)
"""Quantiles of the refitted forms at which limits are simulated, besides the fitted form."""
PROBE_STANDARD_ERRORS = 1.5
"""How far from the fit, along each axis of its parameters, a measure is simulated."""


@dataclass(frozen=True, eq=False)
class Plausible:
    """What follows if one family is the true one."""

    charts: Response
    log_percentiles: FloatArray
    """As many values that the true percentile may have."""
    estimates: SamplingDistribution
    """Of the statistic, if the fit were exact."""


def plausible_charts(
    simulation: Simulation,
    sizes: IntArray,
    share: float = 1.0,
    covariance: FloatArray | None = None,
    table: SamplingDistribution | None = None,
) -> Plausible:
    """How charts from other Phase I samples, with subgroups of `sizes`, would score those of the simulation.

    `share` is that of the effort. Where lots vary, the fits are drawn from their `covariance`, not simulated.
    `table` is where the chart's limits lie, if that is not by the simulation's own distribution.
    """
    charts, resamples = _effort(simulation)
    charts, p = max(round(share * charts), 5), simulation.statistic.options.percentile
    surface, truth = _Surface(simulation, max(round(np.sqrt(share) * resamples), 100)), simulation.truth
    if covariance is None:
        refits = _refits(simulation, sizes, charts)
        errors = (refits.log_quantile(p) - truth.log_quantile(p)) * truth.typical.spread / refits.spread
    else:
        normals = simulation.rng.standard_normal((charts, 3))
        errors = surface.around(lambda it: np.array([it.log_quantile(p)]), covariance, normals)[:, 0]
        errors -= truth.log_quantile(p)
    fitted = surface.fitted
    if simulation.statistic.discrete:
        # Such limits cannot move a little. So they stay, and it is the truth that varies.
        limits = table.at(SCORES) if table else fitted.quantiles + TIE_BREAKING_SLOPE * SCORES
        if covariance is None:
            covariance = np.cov([refits.form, refits.location]) + 1e-12 * np.eye(2)
            normals = simulation.rng.standard_normal((charts, 2))
        scores = surface.around(lambda it: surface.under(it).score(limits), covariance, normals)
        true_scores, table = np.sort(scores, axis=1), None
    elif covariance is None:
        nodes = list(surface.nodes(refits))
        quantiles = sum(weight * at_node for weight, at_node, _ in nodes)
        true_scores = np.asarray(sum(weight * true.score(quantiles) for weight, _, true in nodes))
    else:
        true_scores = fitted.score(
            surface.around(lambda it: surface.under(it).quantiles, covariance, normals)
        )
    true_scores = np.maximum.accumulate(true_scores, axis=1)
    if table:
        true_scores = Response(true_scores).at(fitted.score(table.at(SCORES)))
    return Plausible(
        Response(true_scores, fitted.blank, fitted.beyond), truth.log_quantile(p) - errors, fitted
    )


def _effort(simulation: Simulation) -> tuple[int, int]:
    """Phase I samples, and resamples at each node. A guarantee moves the limits, so it gets more."""
    options = simulation.statistic.options
    if options.guarantee:
        resamples = options.resamples or simulation.affordable(200_000, 2000)
        return min(max(400, resamples // 4), 8000 if options.weight == 1 else 1000), min(resamples, 100_000)
    resamples = min(simulation.affordable(20_000, 1000), max(400, (options.resamples or 10**9) // 4))
    return min(max(200, resamples // 4), 400), resamples


class _Surface:
    """The statistic's distribution around the fitted parameters."""

    def __init__(self, simulation: Simulation, resamples: int) -> None:
        self.statistic, self.size, self.resamples = simulation.statistic, simulation.size, resamples
        self.steering, self.seed = simulation.steering(resamples), simulation.rng.integers(2**62)
        self.truth = simulation.truth
        self.fitted = self._simulate(self.truth.typical, self.truth)

    def nodes(self, refits: Distribution) -> Iterator[tuple[FloatArray, FloatArray, SamplingDistribution]]:
        """For each node: its weight in each refit, the quantiles it gives each, and the true distribution.

        Even the last depends on the node, as the floor on the shape follows the Phase I fit. The nodes lie
        along the line of location on form, and a refit's offset from that line moves every quantile.
        """
        truth = self.truth.typical
        forms = np.unique(np.append(np.quantile(refits.form, NODES), truth.form).round(9))
        slope = np.polyfit(refits.form, refits.location, 1)[0] if np.ptp(refits.form) > 1e-6 else 0.0
        offsets = refits.location - truth.location - slope * (refits.form - truth.form)
        step = max(float(offsets.std()), 1e-9)
        for form, hat in zip(forms, np.eye(len(forms)), strict=True):
            node = Distribution(truth.family, np.asarray(form), truth.location + slope * (form - truth.form))
            at_node = self.fitted if abs(form - truth.form) < 1e-8 else self._simulate(node, Population(node))
            gain: FloatArray | float = 1.0
            if not self.statistic.censoring.scale_free:
                moved = replace(node, location=node.location - step)
                gain = (at_node.quantiles - self._simulate(moved, Population(moved)).quantiles) / step
                # Quantiles of a discrete tail move in jumps. A running median keeps those out of the slope.
                gain = np.clip(median_filter(gain, 17, mode="nearest"), 0, 3)
            floor = self._believing(node).min_shape
            true = (
                self.fitted
                if abs(floor - self.statistic.min_shape) < 1e-6
                else self._simulate(node, self.truth)
            )
            yield (
                np.interp(refits.form, forms, hat)[:, None],
                at_node.quantiles + offsets[:, None] * gain,
                true,
            )

    def around(
        self, measure: Callable[[Population], FloatArray], covariance: FloatArray, normals: FloatArray
    ) -> FloatArray:
        """A measure of the fits that rows of normals stand for: of their form, location and maybe lot_sd.

        It is taken on both sides along each axis of the covariance, and is linear in between.
        """
        typical, fitted = self.truth.typical, measure(self.truth)
        centre = np.array([typical.form, typical.location, self.truth.lot_sd])
        found = np.tile(fitted, (len(normals), 1))
        for axis, drawn in zip(np.linalg.cholesky(covariance).T, normals.T, strict=True):
            for side in (-PROBE_STANDARD_ERRORS, PROBE_STANDARD_ERRORS):
                form, location, lot_sd = centre + side * np.append(axis, 0.0)[:3]
                moved = Distribution(typical.family, np.clip(form, *typical.family.bounds()), location)
                lots = Population(moved, self.truth.lot_sd and max(float(lot_sd), 1e-9))
                found += np.maximum(drawn / side, 0)[:, None] * (measure(lots) - fitted)
        return found

    def under(self, truth: Population) -> SamplingDistribution:
        """The distribution of the chart's own statistic."""
        return self.fitted if truth is self.truth else self._simulate(self.truth.typical, truth)

    def _believing(self, fitted: Distribution) -> Statistic:
        """The statistic of a chart with this fit. That of another family, or with a held shape, stays."""
        plan = self.statistic.censoring
        comparable = fitted.family is self.statistic.in_control.family and not (
            plan.inspections or plan.entries
        )
        return replace(self.statistic, in_control=fitted) if comparable else self.statistic

    def _simulate(self, believed: Distribution, true: Population) -> SamplingDistribution:
        same_draws = np.random.default_rng(self.seed)  # so that the differences between nodes are not noise
        simulation = Simulation(self._believing(believed), true, self.size, same_draws)
        return simulation.distribution(self.resamples, self.steering)


def _refits(simulation: Simulation, sizes: IntArray, count: int) -> Distribution:
    truth, plan, rng = simulation.truth.typical, simulation.statistic.censoring, simulation.rng
    failing = 1 - plan.run_pooled(truth, thinned(sizes, 1000), 5, rng).censored.mean()
    fewer = thinned(sizes, int(MAX_FAILURES / max(failing, 0.02)))
    fits = []
    for repeats in np.diff(np.linspace(0, count, 2 + count * fewer.sum() // 500_000).astype(int)):
        tests = plan.run_pooled(truth, fewer, int(repeats), rng)
        fit = simulation.statistic.fit(tests, truth.family)
        # A Phase I with too few failures gives no chart.
        sound = fit.converged & (tests.failed.sum(axis=1) >= MIN_FAILURES)
        fits.append([fit.distribution.form[sound], fit.distribution.location[sound]])
    center = np.array([[truth.form], [truth.location]])
    found = np.hstack([center, *fits])
    return Distribution(truth.family, *(center + np.sqrt(fewer.sum() / sizes.sum()) * (found - center)))
