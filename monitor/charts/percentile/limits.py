"""From the statistic's distribution to limits, in the unit of the lifetimes."""

from dataclasses import dataclass

import numpy as np

from spcmon._arrays import FloatArray
from spcmon.estimators.lifetime import Lifetimes, percentile_error
from spcmon.thresholds.run_length import SINGLE_SHARE, Rule, calibrated_rule, score_limits
from spcmon.thresholds.simulated import SCORES, SamplingDistribution

from .options import PercentileOptions
from .statistic import Statistic


@dataclass(frozen=True)
class Shewhart:
    """Limits at center ± z · error / √n."""

    center: float
    error: float

    @classmethod
    def fit(cls, statistic: Statistic, tests: Lifetimes) -> "Shewhart":
        """From the Phase I subgroups. The error is NaN where the Fisher information gives none."""
        estimates = np.exp(statistic.estimate(tests)[0])
        fitted, p = statistic.in_control, statistic.options.percentile
        error = (
            percentile_error(fitted, p, *tests.pooled) if statistic.censoring else percentile_error(fitted, p)
        )
        return cls(float(estimates[np.isfinite(estimates)].mean()), error)

    def limits(self, options: PercentileOptions, size: int) -> FloatArray:
        """Lower and upper; infinite on a side without one."""
        scores = np.array(score_limits(options.alpha, options.side))
        limits: FloatArray = self.center + scores * self.error / np.sqrt(size)
        return limits


def single_rule(options: PercentileOptions, assumed: SamplingDistribution) -> Rule:
    """The limits on one subgroup's normal score, before any guarantee."""
    alpha = options.alpha * (SINGLE_SHARE if options.combined else 1.0)
    return calibrated_rule(alpha, options.side, blank=assumed.blank, beyond=assumed.beyond)


def smoothed_rule(options: PercentileOptions, assumed: SamplingDistribution) -> Rule:
    """The same for the EWMA of the scores."""
    chances = {"blank": assumed.blank, "beyond": assumed.beyond}
    return calibrated_rule(options.alpha, options.side, options.weight, single=options.combined, **chances)


def limits_of(rule: Rule, assumed: SamplingDistribution) -> FloatArray:
    """A rule's lower and upper limit as lifetimes; infinite on a side without one."""
    scores = np.array([rule.lower, rule.upper])
    return np.where(np.isinf(scores), scores, lifetime(assumed.at(scores)))


def rule_of(limits: FloatArray, assumed: SamplingDistribution) -> Rule:
    """The plain rule with these limits. No lifetime lies below a limit that is not positive."""
    lower, upper = assumed.score(np.log(np.clip(limits, 1e-300, 1e300)))
    return Rule(lower if limits[0] > 0 else -np.inf, upper if limits[1] < np.inf else np.inf)


def mean_of(assumed: SamplingDistribution) -> float:
    """The mean estimate, as a lifetime."""
    return float(np.average(lifetime(assumed.quantiles), weights=np.exp(-0.5 * SCORES**2)))


def lifetime(logs: FloatArray) -> FloatArray:
    """Undo the log, without overflow."""
    return np.exp(np.minimum(logs, 700))
