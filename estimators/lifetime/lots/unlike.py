"""Finding the few lots that do not belong with the rest.

Each lot is either ordinary, or odd: of some other level, most likely a lower one, or of a wider scatter. The
set of odd lots is the one that makes all the data likeliest, less the log of the number of ways to
pick that many. The ordinary lots may vary among themselves, so the ends of a wide but even spread are not
odd. The search starts from the central lots, so that odd ones cannot hide each other.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, logsumexp

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ..families import FAMILIES, Family
from ..lifetimes import Lifetimes
from .variation import CRITICAL_DEVIANCE, LOG_LIKELIHOOD_FLOOR, LotFit, Lots, fit_lots, some_lots

CANDIDATE_FAMILIES = ("weibull", "lognormal", "loglogistic")
"""In logs these have one, no and two long tails. The best fit is used, lest a wrong family flag a lot."""
MIN_LOTS = 5
MAX_ODD_SHARE = 0.3
"""A larger share is a second population, and there is no telling which is the normal one."""
ODD_LOT_MIXTURE = np.array(
    [
        (0.0, -2.5, 1.5, 0.7),
        (0.0, 0.0, 10.0, 0.2),
        (-1.2, -1.0, 2.5, 0.08),
        (-3.0, 0.0, 30.0, 0.015),
        (-5.5, 0.0, 300.0, 0.005),
    ]
)
"""How odd lots may differ: a change of form, the mean and sd of their level in units' sds, and its share."""


@dataclass(frozen=True, eq=False)
class LotCheck:
    unlike: BoolArray
    levels: FloatArray
    """For each lot, the log of its lifetimes over those of the typical ordinary lot."""


@dataclass(frozen=True, eq=False)
class _Division:
    """One way to divide the lots."""

    odd: BoolArray
    score: float
    evidence: FloatArray
    """For each lot, the log of how much likelier it is as an odd one."""
    levels: FloatArray
    family: Family


def check_lots(tests: Lifetimes) -> LotCheck:
    """Judge (lots, units), each of which has a unit.

    >>> lives = np.random.default_rng(0).weibull(3, (25, 5))
    >>> lives[[4, 11, 12]] *= 0.3
    >>> np.flatnonzero(check_lots(Lifetimes.of(lives)).unlike).tolist()
    [4, 11, 12]
    """
    lots, count = Lots(tests), len(tests.values)
    none, families = np.zeros(count, bool), [FAMILIES[name] for name in CANDIDATE_FAMILIES]
    undivided = _divide(tests, lots, none, families)
    if undivided is None:
        return LotCheck(none, lots.level - np.median(lots.level))
    if count < MIN_LOTS:
        return LotCheck(none, undivided.levels)
    distance = np.abs(lots.level - np.median(lots.level)) * np.sqrt(lots.sizes)
    outer = distance > np.quantile(distance, 1 - MAX_ODD_SHARE, method="higher")
    best, division = undivided, _divide(tests, lots, outer, families) or undivided
    tried = {none.tobytes()}
    while (odd := _most_evident(division, tried)) is not None and len(tried) < 12:
        tried.add(odd.tobytes())
        if (found := _divide(tests, lots, odd, families if len(tried) == 2 else [division.family])) is None:
            break
        if found.score <= best.score and best is not undivided:
            break
        division = found
        best = found if found.score > best.score else best
    return LotCheck(best.odd, best.levels)


def _most_evident(division: _Division, tried: set[bytes]) -> BoolArray | None:
    """The next set of odd lots to try: the likeliest under this division, or else its set less one lot."""
    count = len(division.odd)
    order = np.argsort(-division.evidence)[: int(MAX_ODD_SHARE * count)]
    gains = np.cumsum([0.0, *np.minimum(division.evidence[order], 1e3)]) - _log_binomial(
        np.arange(len(order) + 1), count
    )
    odd = np.isin(np.arange(count), order[: int(np.argmax(gains))])
    if odd.tobytes() in tried and odd.any():
        odd = division.odd.copy()
        odd[np.argmin(np.where(odd, division.evidence, np.inf))] = False
    return None if odd.tobytes() in tried else odd


def _log_binomial(chosen: IntArray | int, count: int) -> FloatArray:
    ways: FloatArray = gammaln(count + 1) - gammaln(chosen + 1) - gammaln(count - chosen + 1)
    return ways


def _divide(tests: Lifetimes, lots: Lots, odd: BoolArray, families: list[Family]) -> _Division | None:
    """None where the other lots allow no fit."""
    rest = some_lots(tests.take(~odd))
    if len(np.unique(rest.middles[rest.failed])) < 3:
        return None
    fit = max(
        (fit_lots(rest, family, skip_if_alike=True) for family in families), key=_penalised_log_likelihood
    )
    if fit.log_likelihood <= LOG_LIKELIHOOD_FLOOR:
        return None
    typical = fit.population.typical
    varies = fit.gain > CRITICAL_DEVIANCE / 2
    if not varies and fit.gain:
        typical = fit_lots(rest, typical.family, alike=True).population.typical
    lot_sd = fit.population.lot_sd * varies
    unit = np.hypot(typical.spread, lot_sd)
    points = np.vstack([[0.0, 0.0, lot_sd], ODD_LOT_MIXTURE[:, :3] * [1, unit, unit]])
    points[:, :2] += typical.form, typical.location
    log_likelihoods, locations = lots.integrated(typical.family, points)
    as_odd = logsumexp(log_likelihoods[1:], axis=0, b=ODD_LOT_MIXTURE[:, 3:])
    score = (
        np.where(odd, as_odd, log_likelihoods[0]).sum()
        - _log_binomial(int(odd.sum()), len(odd))
        - varies * CRITICAL_DEVIANCE / 4
    )
    levels = locations[2] - typical.location
    return _Division(odd, float(score), as_odd - log_likelihoods[0], levels, typical.family)


def _penalised_log_likelihood(fit: LotFit) -> float:
    return fit.log_likelihood - min(fit.gain, CRITICAL_DEVIANCE / 2) / 2
