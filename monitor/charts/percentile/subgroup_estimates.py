"""What becomes of each subgroup that arrives, the odd ones included."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon.estimators.lifetime import ESTIMATORS, Lifetimes

from ..base import Unscored
from .statistic import Statistic, all_found_failed

NARROW_INTERVAL_SD = 0.5
"""An interval of under so many standard deviations is as good as an exact failure."""


@dataclass(frozen=True, eq=False)
class Estimates:
    logs: FloatArray
    """−inf for a unit that was dead on arrival, inf for an unlikely survival, NaN for no estimate."""
    size: IntArray
    """Of the subgroups whose limits apply."""
    doubt: NDArray[np.uint8]
    """Why the subgroup is no evidence of control, from `Unscored`. It may still be evidence of a fault."""
    longest: FloatArray


def estimate_subgroups(statistic: Statistic, tests: Lifetimes, zero: float | None) -> Estimates:
    """`zero` stands in for a lifetime of 0, where those are known to come from rounding."""
    values, flags, last_ok, entry = tests
    doubt = np.zeros(len(values), dtype=np.uint8)
    dead = np.zeros(len(values), dtype=bool)
    if (values <= 0).any() or (last_ok < 0).any() or (entry > values).any():
        values = np.where(values == 0, np.where(flags, np.nan, zero or 0.0), values)
        negative = ((values < 0) | (last_ok < 0) | (entry > values)).any(axis=1)
        dead = (values == 0).any(axis=1) & ~negative
        doubt[negative | dead] = Unscored.INVALID_VALUES
        tests = Lifetimes.of(values, flags, last_ok, entry)
    tests = statistic.censoring.observed(tests)
    size, vague = tests.sizes, _vague(statistic, tests)
    if not ESTIMATORS[statistic.options.estimator].takes_censored:
        doubt[((tests.censored | tests.entered_late).any(axis=1) | vague) & (doubt == 0)] = (
            Unscored.UNSUPPORTED
        )
    if doubt.any():
        tests = Lifetimes.of(np.where(doubt[:, None], np.nan, tests.values), *tests[1:])

    logs, failed = statistic.estimate(tests)
    logs[dead] = -np.inf
    found_failed = all_found_failed(tests)
    if (unplanned := found_failed & vague).any():
        chance = np.nanprod(statistic.population.cdf(tests.values[unplanned]), axis=1)
        logs[unplanned] = np.where(chance < statistic.unlikely("lower"), logs[unplanned], np.nan)
    longest, running = np.fmax.reduce(tests.values, axis=1), tests.censored.sum(axis=1)
    all_equal = (
        (np.fmin.reduce(tests.values, axis=1) == longest) & (running == 0) & ~tests.in_interval.any(axis=1)
    )
    for reason, applies in (
        (Unscored.TOO_FEW_VALUES, (size < 2) | (running == size)),
        (Unscored.UNSUPPORTED, vague),
        (Unscored.TOO_FEW_VALUES, found_failed & (statistic.options.weight == 1)),
        (Unscored.INVALID_VALUES, all_equal),
        (Unscored.FIT_FAILED, failed | np.isnan(logs)),
    ):
        doubt[applies & (doubt == 0)] = reason
    if running.any() and statistic.censoring.withdrawals is None:
        # The limits did not allow for these units being censored, so they do not count towards the size.
        unplanned = statistic.censoring.unplanned(tests.values, tests.censored).sum(axis=1)
        size = np.maximum(size - unplanned, np.minimum(size, 2))
    return Estimates(logs, np.maximum(size, 1), doubt, longest)


def _vague(statistic: Statistic, tests: Lifetimes) -> BoolArray:
    """The subgroups with a wide interval that the limits did not allow for. It may hide a very short life."""
    if not tests.in_interval.any():
        return np.zeros(len(tests.values), bool)
    wide = tests.last_ok < tests.values * np.exp(-NARROW_INTERVAL_SD * statistic.in_control.spread)
    planned = statistic.censoring.inspections
    return np.asarray((wide & planned.misses(tests) if planned else wide).any(axis=1))
