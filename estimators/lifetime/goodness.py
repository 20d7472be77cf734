"""How well each family describes pooled life tests."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from spcmon._arrays import FloatArray, IntArray

from .censoring import Censoring, kaplan_meier
from .distribution import Distribution
from .families import FAMILIES
from .fit import fit_tests
from .inspections import inspections_of
from .lifetimes import Lifetimes
from .pooled import fit_pooled, total_log_likelihood

# Past this many units, √n times the distance has all but reached its limiting distribution.
MAX_SIMULATED_UNITS = 300


@dataclass(frozen=True)
class Goodness:
    distribution: Distribution
    """The maximum-likelihood fit."""
    log_likelihood: float
    aic: float
    bic: float
    distance: float
    """Kolmogorov–Smirnov: the largest gap between the fitted CDF and the Kaplan–Meier estimate."""
    p_value: float
    """The share of simulated data sets, each censored alike and fitted anew, with a gap as large."""


def rank_families(
    values: ArrayLike,
    *,
    censored: ArrayLike | None = None,
    last_ok: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    censoring: Censoring | None = None,
    families: Iterable[str] = FAMILIES,
    resamples: int = 499,
    rng: np.random.Generator | int | None = 0,
) -> list[Goodness]:
    """Fit each family to all the lifetimes together, and list them by AIC, best first.

    `values` is one test, or (tests, units) padded with NaN. `censoring` is the plan of each test; flags that
    it does not explain get a model of their own. A family whose fit fails is left out.
    """
    plan, rng = censoring or Censoring(), np.random.default_rng(rng)
    tests = plan.observed(Lifetimes._make(map(np.atleast_2d, Lifetimes.of(values, censored, last_ok, entry))))
    plan = plan.explaining(tests)
    plan = replace(plan, inspections=plan.inspections or inspections_of(tests))
    units, ranking = tests.pooled, []
    for family in families:
        fit = fit_pooled(
            units.values, family, censored=units.censored, last_ok=units.last_ok, entry=units.entry
        )
        if fit.converged:
            found, count = fit.distribution, len(fit.distribution.family.parameter_names)
            height = total_log_likelihood(found, units)
            aic, bic = 2 * count - 2 * height, count * float(np.log(len(units.values))) - 2 * height
            ranking.append(Goodness(found, height, aic, bic, *fit_test(found, tests, plan, resamples, rng)))
    return sorted(ranking, key=lambda goodness: goodness.aic)


def fit_test(
    fitted: Distribution,
    tests: Lifetimes,
    plan: Censoring,
    resamples: int,
    rng: np.random.Generator,
    lot_sd: float = 0.0,
) -> tuple[float, float]:
    """The distance of (tests, units) from their pooled fit, and its p-value.

    With a `lot_sd`, `fitted` is the distribution within a lot, and each simulated test is a lot of its own.
    """
    units, sizes = tests.pooled, thinned(tests.sizes, MAX_SIMULATED_UNITS)
    if not (plan.max_failures or plan.removals or lot_sd):  # then one long test can be cut short too
        sizes = np.minimum(sizes, MAX_SIMULATED_UNITS)
    again = plan.run_pooled(fitted, sizes, resamples, rng, lot_sd)
    measure = _interval_distance if units.in_interval.any() else _distance
    distance, chance = (
        measure(fit_tests(it, fitted.family).distribution[..., None], it) for it in (units, again)
    )
    as_large = np.sum(chance * np.sqrt(sizes.sum() / len(units.values)) >= distance)
    return float(distance), float(as_large + 1) / (resamples + 1)


def thinned(sizes: IntArray, units: int) -> IntArray:
    """An even selection of test sizes that adds up to about `units`, or all if they are fewer."""
    sizes = sizes[sizes > 0]
    kept = int(np.clip(len(sizes) * units // sizes.sum(), 1, len(sizes)))
    return np.sort(sizes)[((np.arange(kept) + 0.5) * len(sizes) / kept).astype(np.int64)]


def _share_failed(fitted: Distribution, units: Lifetimes, times: FloatArray) -> FloatArray:
    """The CDF, among the units that reached each one's age at entry. For a right fit it is uniform."""
    if not units.entered_late.any():
        return fitted.cdf(times)
    return -np.expm1(fitted.log_survival_since(units.entry, times))


def _distance(fitted: Distribution, units: Lifetimes) -> FloatArray:
    cdf, _, after = kaplan_meier(_share_failed(fitted, units, units.values), ~units.censored)
    before = np.concatenate([np.zeros((*after.shape[:-1], 1)), after[..., :-1]], axis=-1)
    # Between failures the gap only grows or shrinks, and the end of the test closes the last stretch.
    gaps: FloatArray = np.maximum(after - cdf, cdf - before).max(axis=-1)
    return gaps


def _interval_distance(fitted: Distribution, units: Lifetimes) -> FloatArray:
    """The same for intervals, with each unit spread over its interval as the fit would spread it."""
    top, known = _share_failed(fitted, units, units.values), units.last_ok > 0
    low = np.where(
        known,
        _share_failed(fitted, units, np.where(known, units.last_ok, 1.0)),
        np.where(units.in_interval, 0.0, top),
    )
    slope = 1 / np.maximum(np.where(units.censored, 1.0, top) - low, 1e-12)
    gaps = [
        np.clip((share - low) * slope, 0, 1).mean(axis=-1) - share for share in np.linspace(0.025, 0.975, 39)
    ]
    largest: FloatArray = np.abs(gaps).max(axis=0)
    return largest
