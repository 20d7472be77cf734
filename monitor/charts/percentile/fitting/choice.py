"""Comparing the families, with variation between lots where each finds any, and choosing one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spcmon._arrays import FloatArray
from spcmon.estimators.lifetime import FAMILIES, Lifetimes, fit_pooled
from spcmon.estimators.lifetime.families import Family
from spcmon.estimators.lifetime.lots import (
    CRITICAL_DEVIANCE,
    LotFit,
    Population,
    fit_lots,
    lots_log_likelihood,
    some_lots,
)
from spcmon.estimators.lifetime.pooled import total_log_likelihood

from ....core.errors import InputError
from ..options import PercentileOptions
from .phase_one import PhaseOne

FEWEST_LOTS = 4
PARETO_AIC_MARGIN = 2.5
"""By default a heavy-tailed gpd is chosen unless another family's AIC is lower by more than this."""
WEIGHT_TEMPERATURE = 1.5
"""Akaike's weights are raised to 1 / this. By themselves they are too sure of a narrow winner."""
LEAST_WEIGHT = 0.03
SHARES = np.array([0.001, 0.01, 0.1, 0.5, 0.9, 0.999])
SAME_FIT_SD = 0.2
"""Fits whose quantiles at `SHARES` are within so many standard deviations count as one."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A family's fit by maximum likelihood."""

    population: Population
    log_likelihood: float
    lot_gain: float | None = None
    """Twice what variation between lots adds to the log-likelihood, if that was tested."""
    covariance: FloatArray | None = None
    """As in `LotFit`."""

    @property
    def family(self) -> Family:
        return self.population.typical.family

    @property
    def parameter_count(self) -> int:
        return len(self.family.parameter_names) + bool(self.population.lot_sd)

    @property
    def aic(self) -> float:
        return 2 * self.parameter_count - 2 * self.log_likelihood


def compare(training: PhaseOne, options: PercentileOptions) -> list[Candidate]:
    """Every family whose fit converges, best first."""
    tests = training.tests
    testable = training.in_order and (tests.sizes > 1).sum() >= FEWEST_LOTS
    ranking = _ranked(filter(None, (_pooled(tests, family) for family in FAMILIES.values())))
    if not testable or options.lot_variation == "off":
        return ranking
    # If neither the best families nor the one with the shortest upper tail find variation, none is asked.
    allowed = [it for it in ranking if it.family.name in options.candidates]
    first = {*ranking[:1], *allowed[:1], *(it for it in ranking if it.family.name == "weibull")}
    forced = options.lot_variation == "on"
    tested = {it: _with_lots(it, tests, forced=forced) for it in first}
    if forced or any(it.population.lot_sd for it in tested.values()):
        tested |= {it: _with_lots(it, tests, forced=forced) for it in ranking if it not in first}
    return _ranked(tested.get(it, it) for it in ranking)


def _ranked(candidates: Iterable[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda candidate: candidate.aic)


def _pooled(tests: Lifetimes, family: Family) -> Candidate | None:
    fit = fit_pooled(tests.values, family, censored=tests.censored, last_ok=tests.last_ok, entry=tests.entry)
    height = total_log_likelihood(fit.distribution, tests.pooled)
    return Candidate(Population(fit.distribution), height) if fit.converged and np.isfinite(height) else None


def _with_lots(alike: Candidate, tests: Lifetimes, *, forced: bool) -> Candidate:
    some = some_lots(tests)
    members = [alike.family, *_other_members(alike.family)[-1:]]
    fits = [fit_lots(some, member, skip_if_alike=not forced, errors=True) for member in members]
    best = max(fits, key=lambda it: it.log_likelihood)
    gain = fits[0].gain + 2 * (best.log_likelihood - fits[0].log_likelihood)
    if len(some.values) < len(tests.values) and (
        forced or gain > CRITICAL_DEVIANCE
    ):  # the rest must bear it out
        gain = 2 * (lots_log_likelihood(tests, best.population) - alike.log_likelihood)
    if best.covariance is None or not (forced or gain > CRITICAL_DEVIANCE):
        return replace(alike, lot_gain=gain)
    return Candidate(_unbiased(best), alike.log_likelihood + gain / 2, gain, best.covariance)


def _unbiased(fit: LotFit) -> Population:
    """ML measures the lots from their own mean, and so misses the variance of that mean."""
    assert fit.covariance is not None
    return replace(fit.population, lot_sd=float(np.sqrt(fit.population.lot_sd**2 + fit.covariance[1, 1])))


def _other_members(family: Family) -> list[Family]:
    """The family across the range of its third parameter, if it has one."""
    return (
        [family.third.family_at(float(at)) for at in np.geomspace(*family.third.bounds, 5)]
        if family.third
        else []
    )


def choose(ranking: Sequence[Candidate], options: PercentileOptions) -> Candidate:
    """The lowest AIC. By default, a near tie with a heavy-tailed gpd goes to that.

    Its lower limit is the lower, and a limit that is too high costs far more than one that is too low.
    """
    allowed = [candidate for candidate in ranking if candidate.family.name in options.candidates]
    if not allowed:
        raise InputError(f"no fit converges for {', '.join(options.candidates)}: look for wild values")
    for pareto in (c for c in allowed if c.family.name == "gpd" and options.family is None):
        heavy_tailed = pareto.population.typical.shape < 20
        if heavy_tailed and pareto.aic <= allowed[0].aic + PARETO_AIC_MARGIN:
            return pareto
    return allowed[0]


def rivals_of(
    chosen: Candidate, ranking: Sequence[Candidate], training: PhaseOne, options: PercentileOptions
) -> list[tuple[float, Candidate]]:
    """The other fits that may be the true one, each with its weight. The chosen has the rest."""
    others = [c for c in ranking if c is not chosen and c.family.name in options.candidates]
    if len(options.candidates) == 1 and not chosen.population.lot_sd:
        members = (
            _pooled(training.tests, replace(member, third=None)) for member in _other_members(chosen.family)
        )
        others = [replace(it, log_likelihood=it.log_likelihood - 1) for it in members if it]
    distinct = [chosen]
    for other in _ranked(others):
        if not any(_alike(other.population, known.population) for known in distinct):
            distinct.append(other)
    aic = np.array([candidate.aic for candidate in distinct])
    weights = np.exp((aic.min() - aic) / (2 * WEIGHT_TEMPERATURE))
    weights[1:] *= weights[1:] >= LEAST_WEIGHT * weights.sum()
    return [(float(w), it) for w, it in zip(weights[1:] / weights.sum(), distinct[1:], strict=True) if w]


def _alike(one: Population, other: Population) -> bool:
    apart = np.abs(one.typical.log_quantile(SHARES) - other.typical.log_quantile(SHARES)).max()
    return bool(apart + 3 * abs(one.lot_sd - other.lot_sd) < SAME_FIT_SD * one.typical.spread)
