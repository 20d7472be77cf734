"""How the individuals chart gets its limits from a baseline that is too short to show its own tails."""

from typing import NamedTuple

import numpy as np

from spcmon._arrays import FloatArray
from spcmon.estimators.quality import assumptions
from spcmon.thresholds.predictive import predictive_sigmas, tail_sigmas

from ...core.batch import MAX_READING, Batch
from ...core.text import listing
from .options import IndividualsOptions

SHORT_ROWS = 740
"""With fewer, not even two rows are expected beyond a limit of 3 sigma."""
FEWEST_FOR_TAILS = 100
"""With fewer, a held-out block says so little that limits from it would leave the chart blind."""
MOVING_RANGE_FREEDOM = 0.62
"""The degrees of freedom of a moving-range sigma, for each row."""
BY_FORMULA = {"threshold": "parametric", "calibration": "in-sample"}


class LimitMethod(NamedTuple):
    options: IndividualsOptions
    """With the choices filled in."""
    notes: tuple[str, ...] = ()
    rate: float | None = None
    """Of false signals, where alpha does not give it."""


def normal_limit(alpha: float, sensors: int) -> float:
    """Šidák's limit in sigmas, for independent normal sensors."""
    from scipy.special import ndtri

    return float(-ndtri(-np.expm1(np.log1p(-alpha) / sensors) / 2))


def normal_rate(limit: float, sensors: int, freedom: float = np.inf) -> float:
    """The share of rows beyond that limit, where each sigma has so many degrees of freedom."""
    from scipy.special import stdtr

    return float(-np.expm1(sensors * np.log1p(-2 * stdtr(freedom, -limit))))


def choose_method(data: Batch, options: IndividualsOptions) -> LimitMethod:
    """What the user has chosen stands. Otherwise a short baseline gets limits by a formula."""
    if options.known_sigma:
        return LimitMethod(options.model_copy(update=BY_FORMULA), ("The limits go by the known sigma.",))
    chosen = options.threshold != "auto" and not options.limit
    chosen |= options.calibration != "held-out" or options.smoothing < 1 or bool(options.false_alarms)
    if chosen or options.sigma == "sd" or len(data) >= SHORT_ROWS or len(data.keys) > 1:
        return LimitMethod(options)
    readings = (column[np.abs(column) < MAX_READING] for column in data.values.T)
    series = {name: x for name, x in zip(data.columns, readings, strict=True) if len(x) > 2 and np.ptp(x)}
    if not (sensors := len(series)):
        return LimitMethod(options)

    slow = [name for name, x in series.items() if assumptions.is_autocorrelated(x, sensors)]
    skewed = [name for name, x in series.items() if assumptions.has_long_tail(x, sensors)]
    rows = min(map(len, series.values()))
    if not (slow or skewed):
        limit = (options.limit or normal_limit(options.alpha, sensors)) / np.sqrt(1 + 1 / rows)
        return LimitMethod(
            options.model_copy(update=BY_FORMULA | {"sigma": "moving-range"}),
            ("The readings look independent and normal, so the limits are the textbook's.",),
            normal_rate(limit, sensors, MOVING_RANGE_FREEDOM * (rows - 1)),
        )
    reasons = [f"autocorrelated ({listing(slow)})"] * bool(slow)
    reasons += [f"skewed or heavy-tailed ({listing(skewed)})"] * bool(skewed)
    note = f"The textbook's limits would signal too often, as the readings are {' and '.join(reasons)}."
    if options.limit or options.sigma != "tails" or rows >= FEWEST_FOR_TAILS:
        return LimitMethod(options, (note,))
    limit = max(_widened(x, options.alpha / sensors, name in skewed) for name, x in series.items())
    update = BY_FORMULA | {"sigma": "sd", "alpha": max(normal_rate(limit, sensors), 1e-30)}
    return LimitMethod(options.model_copy(update=update), (note,), options.alpha)


def _widened(readings: FloatArray, alpha: float, skewed: bool) -> float:
    scores = (readings - readings.mean()) / readings.std(ddof=1)
    limit = predictive_sigmas(scores, alpha)
    return max(tail_sigmas(scores, alpha, limit)) if skewed else limit
