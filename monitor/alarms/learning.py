"""Learning a baseline from the training rows: what the channels usually do, and so what is news."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spcmon._arrays import FloatArray
from spcmon._jit import Floats1, Floats2, Written, compiled
from spcmon.estimators.recursions import ewma, ewma_step, larger

from .baseline import LEVEL, RELATION, SCALES, SPANS, Baseline
from .channels import Singles2, channel_values
from .moments import baseline_of_moments
from .settings import AlarmSettings

STRETCHES = 10
"""Training is cut into so many. The second worst shows what is usual, so that one upset does not count."""


class Habits(NamedTuple):
    """What the channels did in training. The last two axes of each array are (kinds, sensors)."""

    usual_peaks: FloatArray
    """By scale, of |faster − slower|."""
    mean_changes: FloatArray
    """By scale, of the same."""
    extremes: FloatArray
    """Of the average over 8 rows."""


def learn_baseline(
    readings: FloatArray,
    ratio: FloatArray | None,
    settings: AlarmSettings,
    covariates: Sequence[int] = (),
    ignored: Sequence[int] = (),
) -> Baseline:
    """From training rows of finite readings or NaN, in order.

    `ratio` is each row's highest of a statistic to its limit, under the chart that was fitted to them. It is
    None for a plant that wanders, whose training does not show how high that will be.
    """
    read = ~np.isnan(readings).all(axis=1)
    readings = readings if read.all() else readings[read]
    baseline, switch_steps = baseline_of_moments(readings, settings, covariates, ignored)
    return with_limits(baseline, switch_steps, habits_of(baseline, readings), ratio)


def habits_of(baseline: Baseline, readings: FloatArray) -> Habits:
    shape = baseline.usual_range.shape
    earlier, levels = np.zeros((1, 2, np.prod(shape)), np.float32), np.zeros((len(SPANS), np.prod(shape)))
    peaks, totals = np.zeros((2, STRETCHES, SCALES + 1, np.prod(shape)))
    reads = np.zeros(np.prod(shape))
    for stretch, rows in enumerate(np.array_split(readings, STRETCHES)):
        for part in np.array_split(rows, 1 + rows.size // 50_000):  # parts that fit the CPU's cache
            values = channel_values([baseline], np.array([len(part)]), part, earlier)
            _add_habits(values, 1 / SPANS, levels, peaks[stretch], totals[stretch], reads)
    peaks.sort(axis=0)
    return Habits(
        peaks[-2, :SCALES].reshape(SCALES, *shape),
        (totals.sum(axis=0)[:SCALES] / np.maximum(reads, 1)).reshape(SCALES, *shape),
        peaks[-1, SCALES].reshape(shape),
    )


@compiled
def _add_habits(
    values: Singles2,
    weights: Floats1,
    averages: Written[Floats2],
    peaks: Written[Floats2],
    totals: Written[Floats2],
    reads: Written[Floats1],
) -> None:
    """`peaks` and `totals` are of each scale's |faster − slower|, and last of the |average| over 8 rows."""
    zeros = np.zeros(len(reads))
    for row in range(len(values)):
        value = values[row]
        for span in range(len(weights)):
            average, weight = averages[span], weights[span]
            for j in range(len(value)):
                updated = ewma_step(average[j], value[j], weight)
                average[j] = average[j] if math.isnan(updated) else updated
        for scale in range(SCALES + 1):
            faster, slower = (
                (averages[scale], averages[scale + 2]) if scale < SCALES else (averages[1], zeros)
            )
            peak, total = peaks[scale], totals[scale]
            for j in range(len(value)):
                size = abs(faster[j] - slower[j]) * (not math.isnan(value[j]))
                peak[j] = larger(peak[j], size)
                total[j] += size
        for j in range(len(value)):
            reads[j] += not math.isnan(value[j])


def with_limits(
    baseline: Baseline, switch_steps: FloatArray, habits: Habits, ratio: FloatArray | None
) -> Baseline:
    """Move the limits that hold for any plant to what this one needs."""
    settings = baseline.settings
    least = baseline.usual_range / settings.range_factor
    caps = np.geomspace(settings.highest_floor, 1, SCALES)[:, None, None] * least
    floors = baseline.floors.copy()
    # A switch's averages tell how often it is on, which matters well within one step.
    as_switch = np.maximum(least[LEVEL], settings.range_factor * habits.extremes[LEVEL])
    floors[1:, LEVEL] = np.where(switch_steps > 0, as_switch, floors[1:, LEVEL])
    above_peaks = settings.peak_multiple * habits.usual_peaks
    if ratio is not None:  # a steady plant's training has shown how far the slower averages stray
        above_peaks[1:, RELATION] /= settings.range_factor
    else:  # wander swells a sensor's deviation, so a plain step in a quiet one is only a few of them
        is_quiet = habits.usual_peaks[1, LEVEL] < 1
        above_peaks[1, LEVEL, is_quiet] /= settings.range_factor
    floors = np.maximum(floors, np.minimum(above_peaks, caps))
    floors = np.maximum(floors, settings.noise_multiple * habits.mean_changes)
    usual_range = baseline.usual_range.copy()
    floors[1:, RELATION] = _if_quiet(floors[1:, RELATION], habits.usual_peaks[1:, RELATION], settings)
    usual_range[RELATION] = _if_quiet(usual_range[RELATION], habits.extremes[RELATION], settings)

    margin = (
        settings.wander_margin if ratio is None or settings.plain_runs else _steady_margin(ratio, settings)
    )
    bound = baseline.bound if ratio is None else np.maximum(baseline.usual_range, floors[-1])[LEVEL]
    return replace(
        baseline,
        settings=replace(settings, margin=margin),
        followed=baseline.followed * (ratio is None),
        floors=floors,
        usual_range=usual_range,
        bound=np.maximum(bound, settings.growth * habits.extremes[LEVEL]),
    )


def _if_quiet(limits: FloatArray, peaks: FloatArray, settings: AlarmSettings) -> FloatArray:
    """Lower the limits of the relations that stayed far under them in training.

    Where a load cycle swells the sensors' deviations, a relation's unit is set by the ridge and not by its
    noise. A plain fault is then only a few such units.
    """
    lowest = settings.quiet_share * settings.least_relation
    return np.asarray(np.minimum(limits, np.maximum(settings.noise_multiple * peaks, lowest)))


def _steady_margin(ratio: FloatArray, settings: AlarmSettings) -> float:
    """As far above the 95th percentile of the smoothed ratio as that is above the median, on a log scale.

    It is under 1 only for statistics without memory. Others have long excursions, of which training has few.
    """
    known = ratio[~np.isnan(ratio), None].clip(1e-3, settings.wander_margin)
    smoothed = ewma(np.array([len(known)]), known, 1 / SPANS[1], np.median(known, keepdims=True))
    median, high = np.quantile(smoothed, [0.5, 0.95])
    has_memory = len(known) < 100 or np.diff(known, axis=0).var() <= known.var()  # an autocorrelation over ½
    return float(np.clip(high**2 / median, 1.0 if has_memory else 0.0, settings.wander_margin))
