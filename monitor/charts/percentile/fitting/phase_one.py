"""The training data, gathered into subgroups, with the way in which their tests were censored."""

from dataclasses import dataclass, replace

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon.estimators.lifetime import ESTIMATORS, Censoring, Inspections, Lifetimes
from spcmon.estimators.lifetime.inspections import coarse_step, inspections_of

from ....core.batch import DEFAULT_SUBGROUP_SIZE, Batch
from ....core.errors import InputError
from ....core.subgroups import as_subgroups
from ...segments import Segments
from ..options import MAX_SUBGROUP_SIZE, MIN_FAILURES, PercentileOptions
from .screening import Screening, Subgroups, excluded_from, screen

FEW_FAILURES = 30
# A zero passes for a rounded lifetime if the smallest positive one is at most this share of the median.
MAX_ROUNDED_SHARE_OF_MEDIAN = 0.25


@dataclass(frozen=True, eq=False)
class PhaseOne:
    every: Lifetimes
    """(subgroups, units), positive or NaN, censored by the plan. Those that are left out are here too."""
    subgroups: Subgroups
    screening: Screening
    censoring: Censoring
    size: int
    """The usual size of a subgroup."""
    listed: int | None
    zero: float | None
    """See `ControlLimits` for these two."""
    in_order: bool
    """False for a column that was sorted, so that its subgroups say nothing about control."""
    warnings: list[str]

    @property
    def tests(self) -> Lifetimes:
        """The subgroups that are learnt from."""
        return self.every.take(self.screening.kept)


def phase_one(data: Batch, options: PercentileOptions) -> PhaseOne:
    """`data` is grouped by stream. Raises InputError where it cannot give a chart."""
    warnings: list[str] = []
    values, zero = _positive(data, options, warnings)
    data = replace(data, values=values)
    kept = ~np.isnan(values).all(axis=1)
    if not kept.any():
        raise InputError("there are no lifetimes to learn from")
    single = np.zeros(len(data), bool) if data.single is None else kept & data.single
    size, listed = _sizes(data, single, kept & ~single, options, warnings)
    in_order = _in_order(data.take(single), listed or size, options, warnings)
    given, subgroups = _gathered(data, single, kept & ~single, listed or size)
    excluded = excluded_from(subgroups, options.exclude)
    if excluded.all():
        raise InputError("--exclude leaves no subgroup to learn from")
    _check_entry(given, subgroups, options)
    stopped = replace(options.plan, inspections=None).observed(given)
    _check_enough(stopped.take(~excluded))
    plan = _plan(stopped.take(~excluded), zero, options, warnings)
    every = plan.recorded(stopped)
    screening = screen(every, subgroups, excluded, options, in_order=in_order)
    found = PhaseOne(every, subgroups, screening, plan, size, listed, zero, in_order, warnings)
    if (failures := int(found.tests.failed.sum())) < FEW_FAILURES:
        warnings.append(f"there are only {failures} failures, so the limits are very uncertain")
    return found


def _sizes(
    data: Batch, single: BoolArray, whole: BoolArray, options: PercentileOptions, warnings: list[str]
) -> tuple[int, int | None]:
    """The usual size of a subgroup, and how many of its units are listed if that is fewer."""
    if not options.removals:
        return options.subgroup_size or _usual_size(
            data.values[whole], data.stream[single], options, warnings
        ), None
    failures, units = len(options.removals), len(options.removals) + sum(options.removals)
    flagged = data.censored is not None and data.censored.any()
    return units, failures if (options.subgroup_size or (units if flagged else failures)) < units else None


def _positive(
    data: Batch, options: PercentileOptions, warnings: list[str]
) -> tuple[FloatArray, float | None]:
    """The lifetimes with zeros dealt with, and what now stands for a zero."""
    values = (
        data.values
        if data.censored is None
        else np.where(data.censored & (data.values == 0), np.nan, data.values)
    )
    if len(rows := np.flatnonzero((values < 0).any(axis=1))):
        raise InputError(
            f"row {data.row[rows[0]]}: {np.nanmin(values[rows[0]]):g} is negative, so it is no lifetime"
        )
    if not len(rows := np.flatnonzero((values == 0).any(axis=1))):
        return values, None
    if step := options.resolution or options.inspect_every:
        return np.where(values == 0, step / 2, values), step / 2
    positive = values[values > 0]
    if not len(positive) or positive.min() > MAX_ROUNDED_SHARE_OF_MEDIAN * np.median(positive):
        raise InputError(
            f"row {data.row[rows[0]]}: a lifetime of 0, far below all others. No family describes units that "
            "are dead on arrival: take them out of the training data, or pass --missing 0"
        )
    zero = float(positive.min() / 2)
    warnings.append(
        f"lifetimes of 0 ({np.sum(values == 0):,}, the first in row {data.row[rows[0]]}) are taken as "
        f"rounded down from {zero:.4g}, half the smallest positive one, here and while monitoring"
    )
    return np.where(values == 0, zero, values), zero


def _usual_size(whole: FloatArray, streams: IntArray, options: PercentileOptions, warnings: list[str]) -> int:
    """The commonest size of whole subgroups, or else a default for single lifetimes from these streams."""
    counts = np.bincount(np.sum(~np.isnan(whole), axis=1), minlength=3)
    if counts[2:].any():
        return int(len(counts) - 1 - np.argmax(counts[:1:-1]))
    if not len(streams):
        raise InputError(
            "every subgroup has one value: give --subgroup-size, for the subgroups to be monitored"
        )
    if options.max_failures is None:
        size, reason = DEFAULT_SUBGROUP_SIZE, "the default"
    elif (size := int(np.bincount(streams).max())) <= MAX_SUBGROUP_SIZE:
        reason = "the whole column, as --max-failures describes one test"
    else:
        raise InputError("--max-failures needs --subgroup-size: how many units does each test have?")
    warnings.append(
        f"single lifetimes are gathered into subgroups of {size}, {reason}. Set it with --subgroup-size"
    )
    return max(size, 2)


def _in_order(singles: Batch, size: int, options: PercentileOptions, warnings: list[str]) -> bool:
    """Whether single lifetimes are in the order of their tests, and neither sorted nor tallied."""
    column = singles.values[:, 0]
    steps = np.diff(column)
    ranked = len(column) >= 10 and bool((steps >= 0).all() or (steps <= 0).all())
    # In a tally, runs of one value reach across the subgroups' ends far more often than chance would have it.
    across = steps[size - 1 :: size] == 0
    chance = np.square(np.unique(column, return_counts=True)[1] / max(len(column), 1)).sum()
    tallied = len(across) >= 5 and across.mean() > chance + 0.3
    if (ranked or tallied) and len(column) > size:
        effect = (
            "With --max-failures, which units share a test changes the fit too: restore their order"
            if options.max_failures or options.removals
            else "The pooled fit does not mind, but the subgroups cannot be checked against each other"
        )
        warnings.append(
            f"the values are {'sorted' if ranked else 'tallied'}, not in the order of their tests, so "
            f"subgroups cut from this file are not fair samples. {effect}"
        )
    return not (ranked or tallied)


def _gathered(data: Batch, single: BoolArray, whole: BoolArray, size: int) -> tuple[Lifetimes, Subgroups]:
    """The whole subgroups, then each stream's single lifetimes in runs, of which the last may be short."""
    opens = Segments(np.unique(data.stream[single], return_inverse=True)[1]).depth % size == 0
    singles = data.take(single)
    cut = as_subgroups(singles, np.flatnonzero(opens))
    every = Batch.concat([part for part in (data.take(whole), cut) if len(part)])
    of_row = np.full(len(data), -1)
    of_row[whole], of_row[single] = np.arange(whole.sum()), whole.sum() + np.cumsum(opens) - 1
    names = [""] * len(every) if every.subgroup is None else every.subgroup.tolist()
    subgroups = Subgroups(names, every.row, every.stream, list(every.keys), data.row, of_row)
    return Lifetimes.of(every.values, every.censored, every.last_ok, every.entry), subgroups


def _plan(tests: Lifetimes, zero: float | None, options: PercentileOptions, warnings: list[str]) -> Censoring:
    """The options' plan, with what the data show beyond it."""
    incomplete = int((tests.censored | tests.in_interval).sum())
    if incomplete and not ESTIMATORS[options.estimator].takes_censored:
        raise InputError(
            f"the estimator {options.estimator} cannot take censored lifetimes, and {incomplete:,} of these "
            "are: use --estimator mle"
        )
    plan = options.plan.explaining(tests)
    inspections = plan.inspections or inspections_of(tests)
    failures = tests.values[tests.failed & (tests.values != zero)]
    if inspections is None and options.resolution is None and (step := coarse_step(failures)):
        # A gauge is seldom so coarse as to read one step often, and would then read 0 too.
        inspections = Inspections(
            step, rounded=zero is not None or bool(np.mean(failures < 1.5 * step) < 0.05)
        )
        if not inspections.rounded:
            warnings.append(
                f"every value is a multiple of {step:g}, from {step:g} up, so each is taken as the "
                f"inspection that found the unit failed. Give --inspect-every {step:g} if so, --resolution "
                f"{step:g} if they are rounded to the nearest, or --resolution 0 if they are exact"
            )
    return replace(plan, inspections=inspections)


def _check_entry(tests: Lifetimes, subgroups: Subgroups, options: PercentileOptions) -> None:
    if not tests.entered_late.any():
        return
    if len(places := np.flatnonzero((tests.entry > tests.values).any(axis=1))):
        raise InputError(f"{subgroups.spelt(places[0])}: a unit's age at entry is above its lifetime")
    if options.max_failures or options.removals or not ESTIMATORS[options.estimator].takes_censored:
        raise InputError(
            "late entry needs --estimator mle, and goes with neither --max-failures nor --removals"
        )


def _check_enough(tests: Lifetimes) -> None:
    if (largest := tests.sizes.max()) > MAX_SUBGROUP_SIZE:
        raise InputError(
            f"a subgroup has {largest:,} units, and at most {MAX_SUBGROUP_SIZE:,} are allowed. "
            "Where a column of lots made it, --subgroup-size gathers by count instead"
        )
    failures = tests.middles[tests.failed]
    if len(failures) < MIN_FAILURES:
        raise InputError(f"a fit needs at least {MIN_FAILURES} failures, and there are {len(failures)}")
    if len(np.unique(failures)) + bool(tests.in_interval.any() and tests.censored.any()) < 3:
        raise InputError("the failures have fewer than 3 different lifetimes, so they show no distribution")
