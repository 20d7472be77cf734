"""Run lengths of a chart of normal scores, plain or smoothed, and the limits that give a stated one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from spcmon._arrays import FloatArray

from .simulated import SCORES, SamplingDistribution

Side = Literal["both", "lower", "upper"]

# The Markov chain's cells, in standard deviations of one step of the smoother.
CELL = 0.3
# On a side without a limit, the chain ends this many standard deviations of the smoother from 0.
OPEN_SIDE_SD = 4.5
LONGEST_RUN = 1e12
SINGLE_SHARE = 0.82
"""The share of alpha for single scores, where they are charted beside their EWMA."""
MOST_SIGNALS = 1.12
"""The share of such a chart's observations that signal, over alpha. It exceeds 1: an EWMA signals in runs."""


@dataclass(frozen=True)
class Rule:
    """Signal when the EWMA of the scores, which starts at 0, leaves the limits. No limit is infinite."""

    lower: float
    upper: float
    weight: float = 1.0
    single: tuple[float, float] = (-np.inf, np.inf)
    """Beside an EWMA, limits on each score by itself."""

    @property
    def spread(self) -> float:
        """The standard deviation that the EWMA settles at."""
        return float(np.sqrt(self.weight / (2 - self.weight)))

    def widened(self, by: float) -> "Rule":
        """With each limit moved out by this many standard deviations of what it limits."""
        reach, single = by * self.spread, (self.single[0] - by, self.single[1] + by)
        return Rule(self.lower - reach, self.upper + reach, self.weight, single)


@dataclass(frozen=True, eq=False)
class Response:
    """How the scores of one or more charts are really distributed."""

    true_scores: FloatArray
    """(charts, scores): a chart's score is below SCORES[j] with probability Φ(true_scores[j])."""
    blank: float = 0.0
    beyond: float = 0.0
    """As in `SamplingDistribution`. A blank observation leaves the EWMA as it was."""

    @classmethod
    def of(cls, assumed: SamplingDistribution, true: SamplingDistribution) -> "Response":
        return cls(true.score(assumed.at(SCORES))[None], true.blank, true.beyond)

    def at(self, scores: FloatArray) -> FloatArray:
        """(charts, *scores.shape). No score lies outside the table."""
        place = (np.clip(scores, SCORES[0], SCORES[-1]) - SCORES[0]) / (SCORES[1] - SCORES[0])
        left = np.minimum(place.astype(np.int64), len(SCORES) - 2)
        low, high = self.true_scores[:, left], self.true_scores[:, left + 1]
        return np.where(
            np.abs(scores) > SCORES[-1], np.copysign(np.inf, scores), low + (place - left) * (high - low)
        )


def score_limits(
    alpha: float, side: Side, blank: ArrayLike = 0.0, beyond: ArrayLike = 0.0
) -> tuple[FloatArray, FloatArray]:
    """The limits on a plain score with which a share alpha of all observations signal."""
    from scipy.special import ndtri

    valued = np.maximum(1 - np.asarray(blank, np.float64) - np.asarray(beyond, np.float64), 1e-12)
    most = 0.25 if side == "both" else 0.5
    lower = {"both": alpha / 2, "lower": alpha, "upper": 0.0}[side]
    upper = np.maximum(alpha - lower - np.asarray(beyond, np.float64), (alpha - lower) / 4)
    return ndtri(np.minimum(lower / valued, most)), -ndtri(np.minimum(upper / valued, most))


@lru_cache(maxsize=256)
def calibrated_rule(
    alpha: float,
    side: Side,
    weight: float = 1.0,
    *,
    blank: float = 0.0,
    beyond: float = 0.0,
    single: bool = False,
) -> Rule:
    """The rule with an in-control average run length of 1 / alpha.

    With `single`, one score can signal too, and the EWMA takes the false signals that this leaves.

    >>> rule = calibrated_rule(1 / 500, "both", 0.1)
    >>> round(rule.upper / rule.spread, 2)
    2.81
    """
    if weight == 1:
        lower, upper = map(float, score_limits(alpha, side, blank, beyond))
        return Rule(lower, upper)
    closed = Rule(-np.inf if side == "upper" else 0.0, np.inf if side == "lower" else 0.0, weight)
    in_control = Response(SCORES[None], blank, beyond)
    low, high = (
        map(float, score_limits(SINGLE_SHARE * alpha, side, blank, beyond)) if single else closed.single
    )

    def of_width(width: float) -> Rule:
        return replace(closed.widened(width), single=(low, high))

    width = _crossing(lambda by: np.log(alpha * run_lengths(of_width(by), in_control)[0][0]), 0.01, 7)
    if single:
        allowed = (MOST_SIGNALS * alpha - beyond) / max(1 - blank - beyond, 1e-12)
        width = _crossing(lambda by: allowed - _signal_share(of_width(by)), width, 7, first=width + 1)
    return of_width(width)


def _signal_share(rule: Rule) -> float:
    """Of standard normal scores in the long run: beyond the single limits, or else taking the EWMA out."""
    from scipy.special import ndtr

    edges = np.linspace(max(rule.single[0], -8), min(rule.single[1], 8), 401)
    step, carried = rule.weight * (edges[1:] + edges[:-1]) / 2, (1 - rule.weight) * rule.spread
    outside = ndtr((rule.lower - step) / carried) + ndtr((step - rule.upper) / carried)
    return float(ndtr(rule.single[0]) + ndtr(-rule.single[1]) + np.diff(ndtr(edges)) @ outside)


def guaranteed_widening(rule: Rule, plausible: Response, alpha: float, share: float) -> float:
    """How far to widen a rule so that this share of the charts have a run length of at least 1 / alpha.

    It is never negative, and it stops where a limit would leave the table of scores.
    """
    furthest = max(abs(limit) for limit in (rule.lower, rule.upper) if np.isfinite(limit))
    room = [(SCORES[-1] - 0.1 - furthest) / rule.spread]
    room += [SCORES[-1] - 0.1 - abs(limit) for limit in rule.single if np.isfinite(limit)]

    def surplus(by: float) -> float:
        return float(np.quantile(np.log(alpha * run_lengths(rule.widened(by), plausible)[0]), 1 - share))

    return _crossing(surplus, 0.0, max(0.0, min(room)), first=1.0)


def run_lengths(rule: Rule, response: Response) -> tuple[FloatArray, FloatArray]:
    """For each chart, the mean number of observations up to the first signal, and its mean square."""
    from scipy.special import ndtr

    valued = 1 - response.blank - response.beyond
    if rule.weight < 1:
        return _smoothed_run_lengths(rule, response, valued)
    low, high = response.at(np.array([rule.lower, rule.upper])).T
    chance = np.clip(response.beyond + valued * (ndtr(low) + ndtr(-high)), 1 / LONGEST_RUN, 1)
    return 1 / chance, (2 - chance) / chance**2


def _smoothed_run_lengths(rule: Rule, response: Response, valued: float) -> tuple[FloatArray, FloatArray]:
    """By a Markov chain on cells of the EWMA (Brook and Evans). The last state is the start, at exactly 0."""
    from scipy.special import ndtr

    edge = OPEN_SIDE_SD * rule.spread
    low = rule.lower if np.isfinite(rule.lower) else -edge
    high = rule.upper if np.isfinite(rule.upper) else edge
    cells = int(np.clip(np.ceil((high - low) / (CELL * rule.weight)), 25, 300))
    edges = np.linspace(low, high, cells + 1)
    levels = np.append((edges[1:] + edges[:-1]) / 2, 0.0)
    needed = (edges - (1 - rule.weight) * levels[:, None]) / rule.weight
    # Rounding to a cell adds variance. Sheppard's correction takes as much out of the scores.
    rounding = min(((1 - rule.weight) * (edges[1] - edges[0]) / rule.weight) ** 2 / 12, 0.5)
    needed[:-1] /= np.sqrt(1 - rounding)
    needed[:, [0, -1]] += np.where(np.isinf([rule.lower, rule.upper]), [-np.inf, np.inf], 0)
    needed = np.clip(needed, *rule.single)

    moments = []
    for part in np.array_split(response.true_scores, 1 + len(response.true_scores) * cells**2 // 500_000):
        system = np.zeros((len(part), cells + 1, cells + 1))
        system[:, :, :-1] = -valued * np.diff(ndtr(Response(part).at(needed)), axis=2)
        system += (1 - response.blank + 1 / LONGEST_RUN) * np.eye(cells + 1)
        mean = np.linalg.solve(system, np.ones((len(part), cells + 1, 1)))
        moments.append((mean[:, -1, 0], np.linalg.solve(system, 2 * mean - 1)[:, -1, 0]))
    means, squares = zip(*moments, strict=True)
    return np.concatenate(means), np.concatenate(squares)


def _crossing(rising: Callable[[float], float], low: float, high: float, first: float = 3.5) -> float:
    """Where a rising function crosses 0, or the nearer end. Wide rules are dear, so the bracket grows."""
    from scipy.optimize import brentq

    if rising(low) >= 0:
        return low
    top = min(first, high)
    while rising(top) < 0:
        if top >= high:
            return high
        low, top = top, min(2 * top, high)
    return float(brentq(rising, low, top, xtol=5e-4))
