"""The plotted statistic. Monitoring and simulation share this one definition."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spcmon._arrays import BoolArray, FloatArray
from spcmon.estimators.lifetime import ESTIMATORS, Censoring, Distribution, Fit, Lifetimes
from spcmon.estimators.lifetime.families import Family
from spcmon.estimators.lifetime.fit import fit_tests
from spcmon.estimators.lifetime.lots import Population

from .options import PercentileOptions

LOG_SHARE_IF_ALL_FAILED = np.log(1e-3)
"""Where no unit was ever seen running, ML gives 0. This share of the first inspection stands for it."""


@dataclass(frozen=True, eq=False)
class Statistic:
    """The log of a percentile, estimated from one subgroup."""

    in_control: Distribution
    """Within the typical lot."""
    censoring: Censoring
    options: PercentileOptions
    lot_sd: float = 0.0

    @property
    def population(self) -> Population:
        return Population(self.in_control, self.lot_sd)

    @property
    def min_shape(self) -> float:
        family = self.in_control.family
        if self.options.min_shape is not None:
            return self.options.min_shape if "shape" in family.naming.names else 0.0
        return min(family.usual_floor or 0.0, float(self.in_control.shape))

    @cached_property
    def max_shape(self) -> float:
        """For a subgroup of intervals, which cannot show a scatter narrower than they are.

        Without it, units in two neighbouring intervals would all be put at the time between those.
        """
        usual, inspections = self.in_control, self.censoring.inspections
        middle = inspections and inspections.recorded(
            Lifetimes.of(np.full(25, usual.quantile(0.5))), np.random.default_rng(0)
        )
        if not middle or not (middle.last_ok > 0).any():
            return float(usual.shape)
        width = np.median(np.log(middle.values / middle.last_ok)[middle.last_ok > 0])
        forms = np.linspace(float(usual.form), min(float(usual.form) + 12, usual.family.bounds()[1]), 97)
        narrower = Distribution(usual.family, forms, np.zeros(len(forms)))
        return float(np.interp(-width, -narrower.spread, narrower.shape))

    @property
    def cost(self) -> int:
        intervals = 1 if self.censoring.inspections is None else 2
        return ESTIMATORS[self.options.estimator].cost * self.in_control.family.cost * intervals

    @property
    def discrete(self) -> bool:
        """Whether different subgroups often have the very same estimate."""
        plan = self.censoring
        return plan.inspections is not None and plan.inspections.discrete and not plan.entries

    @property
    def target(self) -> float:
        """What it estimates, in control."""
        return float(self.in_control.log_quantile(self.options.percentile))

    def fit(self, tests: Lifetimes, family: Family, min_shape: float = 0.0, max_shape: float = np.inf) -> Fit:
        """By the chart's estimator."""
        return fit_tests(as_taken(tests, self.options), family, self.options.estimator, min_shape, max_shape)

    def estimate(self, tests: Lifetimes) -> tuple[FloatArray, BoolArray]:
        """From (subgroups, units) of positive lifetimes, censored by the plan. Also says which fits failed.

        One value cannot tell a shape, so it keeps that of Phase I. A subgroup without a failure has no
        estimate: NaN, or infinity where so long a survival is itself a signal.
        """
        estimates, converged = self._fitted(tests)
        if tests.values.shape[1] > 1 and tests.failed.all() and not tests.in_interval.any():
            return estimates, ~converged  # every failure was seen, so none of the cases below arises
        units, failures = tests.sizes, tests.failed.sum(axis=1)
        if (single := (units == 1) & (failures == 1) & ~tests.entered_late.any(axis=1)).any():
            relative = np.log(np.nanmax(tests.take(single).middles, axis=1)) - self.in_control.log_quantile(
                0.5
            )
            estimates[single] = self.target + relative
        if (survived := (failures == 0) & (units > 0)).any():
            chance = self.population.chance_of_surviving(tests.values[survived], tests.entry[survived])
            estimates[survived] = np.where(chance < self.unlikely("upper"), np.inf, np.nan)
        if (dead := all_found_failed(tests)).any():
            estimates[dead] = np.log(np.nanmin(tests.values[dead], axis=1)) + LOG_SHARE_IF_ALL_FAILED
        return estimates, ~converged & (failures > 0) & ~single & ~dead

    def _fitted(self, tests: Lifetimes) -> tuple[FloatArray, BoolArray]:
        family, p, usual = self.in_control.family, self.options.percentile, float(self.in_control.shape)
        # A few units that were not watched while young say next to nothing of the shape.
        late = tests.entered_late.any(axis=1) | bool(self.censoring.entries)
        if not ((unseen := tests.in_interval).any() or late.any()):
            fit = self.fit(tests, family, self.min_shape)
            return fit.distribution.log_quantile(p), fit.converged
        coarse = unseen.any(axis=1) & ((tests.failed & ~unseen).sum(axis=1) < 2)
        shapeless = coarse & ~(tests.failed & (tests.last_ok != 0)).any(axis=1)  # just a count of failures
        coarse, shapeless = coarse | late, shapeless | late
        estimates, converged = np.empty(len(coarse)), np.empty(len(coarse), bool)
        for rows, *shapes in (
            (~coarse, self.min_shape, np.inf),
            (coarse & ~shapeless, self.min_shape, self.max_shape),
            (shapeless, usual, usual),
        ):
            if rows.any():
                fit = self.fit(tests.take(rows), family, *shapes)
                estimates[rows], converged[rows] = fit.distribution.log_quantile(p), fit.converged
        return estimates, converged

    def unlikely(self, side: str) -> float:
        """Half of a side's false signals may come from subgroups that allow no estimate."""
        return self.options.alpha * {"both": 0.25, side: 0.5}.get(self.options.side, 0.0)


def as_taken(tests: Lifetimes, options: PercentileOptions) -> Lifetimes:
    """An estimator other than ML takes each interval as a failure in its middle."""
    return (
        tests if ESTIMATORS[options.estimator].takes_censored else Lifetimes.of(tests.middles, tests.censored)
    )


def all_found_failed(tests: Lifetimes) -> BoolArray:
    """The subgroups of which no unit was ever seen running."""
    never = (tests.last_ok == 0).sum(axis=1)
    return np.asarray((never > 0) & (never == tests.sizes))
