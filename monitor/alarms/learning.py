"""Learning a baseline from the training rows: what the channels usually do, and so what is news."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon.estimators.recursions import ewma

from .baseline import LEVEL, SCALES, SCATTER, SPANS, Baseline
from .channels import channel_values
from .moments import baseline_of_moments
from .settings import AlarmSettings

STRETCHES = 10
"""Training is cut into so many. The second worst shows what is usual, so that one upset does not count."""
SHORTEST_STRETCH = 20
"""Rows. The means of shorter ones differ by chance, and cannot show that a plant wanders."""


class Habits(NamedTuple):
    """What the channels did in training. The last two axes of each array are (kinds, sensors)."""

    usual_peaks: FloatArray
    """By scale, of |faster − slower|."""
    mean_changes: FloatArray
    """By scale, of the same."""
    extremes: FloatArray
    """Of the average over 8 rows."""
    wander_shares: FloatArray
    """The variance between the stretches' means."""


def learn_baseline(
    readings: FloatArray,
    counts: IntArray,
    ratio: FloatArray,
    settings: AlarmSettings,
    covariates: Sequence[int] = (),
    ignored: Sequence[int] = (),
) -> Baseline:
    """From training rows of finite readings or NaN, `counts` of each stream.

    `ratio` is each row's highest of a statistic to its limit, under the chart that was fitted to them.
    """
    read = ~np.isnan(readings).all(axis=1)
    readings = readings if read.all() else readings[read]
    baseline, switch_steps = baseline_of_moments(readings, settings, covariates, ignored)
    return with_limits(baseline, switch_steps, habits_of(baseline, readings), ratio)


def habits_of(baseline: Baseline, readings: FloatArray) -> Habits:
    shape = baseline.usual_range.shape
    earlier, levels = np.zeros((1, 2, np.prod(shape)), np.float32), np.zeros((len(SPANS), 1, np.prod(shape)))
    peaks, totals = np.zeros((2, STRETCHES, SCALES + 1, np.prod(shape)))
    sums, reads = np.zeros((2, STRETCHES, np.prod(shape)))
    for stretch, rows in enumerate(np.array_split(readings, STRETCHES)):
        for part in np.array_split(rows, 1 + rows.size // 50_000):  # parts that fit the CPU's cache
            counts = np.array([len(part)])
            values = channel_values([baseline], counts, part, earlier).astype(np.float64)
            averages = [
                ewma(counts, values, 1 / span, level) for span, level in zip(SPANS, levels, strict=True)
            ]
            changes = [averages[k] - averages[k + 2] for k in range(SCALES)]
            sizes = np.fmax(np.abs([*changes, averages[1]]), 0.0)
            peaks[stretch] = np.maximum(peaks[stretch], sizes.max(axis=1, initial=0.0))
            totals[stretch] += sizes.sum(axis=1)
            sums[stretch] += np.nansum(values.clip(-6, 6), axis=0)
            reads[stretch] += (~np.isnan(values)).sum(axis=0)
    peaks.sort(axis=0)
    between = (sums / np.maximum(reads, 1)).var(axis=0, ddof=1) * (reads.mean(axis=0) >= SHORTEST_STRETCH)
    return Habits(
        peaks[-2, :SCALES].reshape(SCALES, *shape),
        (totals.sum(axis=0)[:SCALES] / np.maximum(reads.sum(axis=0), 1)).reshape(SCALES, *shape),
        peaks[-1, SCALES].reshape(shape),
        between.reshape(shape),
    )


def with_limits(baseline: Baseline, switch_steps: FloatArray, habits: Habits, ratio: FloatArray) -> Baseline:
    """Raise the limits that hold for any plant to what this one needs."""
    settings = baseline.settings
    least = baseline.usual_range / settings.range_factor
    caps = np.geomspace(settings.highest_floor, 1, SCALES)[:, None, None] * least
    floors = baseline.floors.copy()
    # A switch's averages tell how often it is on, which matters well within one step.
    as_switch = np.maximum(least[LEVEL], settings.range_factor * habits.extremes[LEVEL])
    floors[1:, LEVEL] = np.where(switch_steps > 0, as_switch, floors[1:, LEVEL])
    floors = np.maximum(floors, np.minimum(settings.peak_multiple * habits.usual_peaks, caps))
    floors = np.maximum(floors, settings.noise_multiple * habits.mean_changes)

    wanders = habits.wander_shares[:SCATTER, baseline.followed > 0].max(initial=0) > settings.wander_share
    margin = settings.wander_margin if wanders or settings.plain_runs else _steady_margin(ratio, settings)
    return replace(
        baseline,
        settings=replace(settings, margin=margin),
        followed=baseline.followed * wanders,
        floors=floors,
        bound=np.maximum(baseline.bound, settings.growth * habits.extremes[LEVEL]),
    )


def _steady_margin(ratio: FloatArray, settings: AlarmSettings) -> float:
    """As far above the 95th percentile of the smoothed ratio as that is above the median, on a log scale."""
    known = ratio[~np.isnan(ratio), None].clip(1e-3, settings.wander_margin)
    smoothed = ewma(np.array([len(known)]), known, 1 / SPANS[1], np.median(known, keepdims=True))
    median, high = np.quantile(smoothed, [0.5, 0.95])
    return float(min(high**2 / median, settings.wander_margin))
