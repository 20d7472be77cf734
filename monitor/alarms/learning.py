"""Learning a baseline from the training rows."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon.estimators import recursions

from .baseline import KINDS, LEVEL, RELATION, SCALES, SCATTER, Baseline
from .channels import channel_values
from .settings import AlarmSettings

LARGEST_READING = 1e100
"""One beyond this is a marker for no value. Its square would overflow."""
STRETCHES = 10
"""Training is cut into so many. The second worst shows what is usual, so one upset does not count."""


def learn_baseline(
    readings: FloatArray,
    counts: IntArray,
    ratio: FloatArray,
    settings: AlarmSettings,
    covariates: Sequence[int] = (),
    ignored: Sequence[int] = (),
) -> Baseline:
    """From training rows, `counts` of each stream. A row that is not to be learnt is all NaN."""
    readings = np.where(np.abs(readings) < LARGEST_READING, readings, np.nan)
    read = ~np.isnan(readings).all(axis=1)
    readings, ratio = readings[read], ratio[read]
    baseline, steps = _moments(readings, settings, covariates, ignored)
    return _with_limits(baseline, steps, *_peaks(baseline, readings))


def _moments(
    readings: FloatArray, settings: AlarmSettings, covariates: Sequence[int], ignored: Sequence[int]
) -> tuple[Baseline, FloatArray]:
    """A baseline with the limits that hold without training, and the sensors' rounding steps."""
    coverage = (~np.isnan(readings)).mean(axis=0)
    columns = np.setdiff1d(np.flatnonzero(coverage), [*covariates, *ignored]).astype(np.int64)
    values = np.asfortranarray(readings[:, columns])
    period = np.array([_unwrap(column) for column in values.T])
    steps = np.array([_resolution(column) for column in values.T])
    mean, spread = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    spread[spread <= 1e-13 * np.abs(mean)] = 0.0
    values -= mean
    values[:, spread == 0] *= 0

    explaining = readings[:, list(covariates)]
    covariate_mean = np.nanmean(explaining, axis=0)
    slopes = np.zeros((len(covariates), len(columns)))
    if len(covariates):
        slopes = _regression(explaining - covariate_mean, values)
        values -= (explaining - covariate_mean) @ slopes
        spread = np.maximum(np.sqrt(np.nanmean(values**2, axis=0)), 0.03 * spread)
    values /= np.where(spread > 0, spread, 1.0)
    jumps = np.array([_usual_step(column) for column in values.T])
    baseline = Baseline.from_moments(
        mean,
        spread,
        _correlations(values),
        steps,
        settings,
        wanders=_wanders(values),
        columns=columns,
        width=readings.shape[1],
        covariates=covariates,
        covariate_mean=covariate_mean,
        slopes=slopes,
    )
    steps = steps / baseline.scale
    return replace(baseline, period=period, usual_step=np.maximum(jumps, np.maximum(steps, 0.05))), steps


def _unwrap(column: FloatArray) -> float:
    """If the readings are an angle that wraps, join them up in place and return the full turn. Else 0."""
    known = column[~np.isnan(column)]
    for period in (360.0, 2 * np.pi):
        in_turn = (
            0.95 * period < np.ptp(known) < 1.001 * period and -0.501 * period < known.min() < 0.05 * period
        )
        if in_turn and len(np.unique(known)) > 10:
            centre = np.angle(np.exp(2j * np.pi * known / period).mean()) * period / (2 * np.pi)
            joined = column - period * np.rint((column - centre) / period)
            if np.nanstd(joined) < 0.75 * known.std():
                column[:] = joined
                return period
    return 0.0


def _resolution(column: FloatArray) -> float:
    values = np.unique(column[~np.isnan(column)])
    return float(np.diff(values).min()) if len(values) > 1 else 0.0


def _usual_step(column: FloatArray) -> float:
    known = column[~np.isnan(column)]
    if len(known) < 3:
        return 1.0
    return float(np.minimum(np.abs(known[2:] - known[1:-1]), np.abs(known[2:] - known[:-2])).mean())


def _regression(covariates: FloatArray, values: FloatArray) -> FloatArray:
    """(covariates, sensors): each sensor's slopes, from the rows that have it and all the covariates."""
    scale = np.nanstd(covariates, axis=0)
    scaled, slopes = covariates / scale, np.zeros((covariates.shape[1], values.shape[1]))
    complete = ~np.isnan(scaled).any(axis=1)
    for j, column in enumerate(values.T):
        if (rows := complete & ~np.isnan(column)).sum() > 3 * len(scale):
            slopes[:, j] = np.linalg.lstsq(scaled[rows], column[rows], rcond=1e-4)[0] / scale
    return slopes


def _correlations(levels: FloatArray) -> FloatArray:
    """A sensor that is constant, or missing from most rows, counts as independent of the others."""
    missing = np.isnan(levels)
    related = np.flatnonzero((missing.mean(axis=0) < 0.5) & (np.nan_to_num(levels) != 0).any(axis=0))
    complete = ~missing[:, related].any(axis=1)
    sample = np.nan_to_num(levels[:, related][complete if complete.mean() > 0.5 else slice(None)])
    products = sample.T @ sample / len(sample)
    np.fill_diagonal(products, np.maximum(products.diagonal(), np.nanmean(levels[:, related] ** 2, axis=0)))
    correlations = np.eye(levels.shape[1])
    correlations[np.ix_(related, related)] = products
    return correlations


def _wanders(levels: FloatArray) -> bool:
    means = np.array([np.nan_to_num(part).mean(axis=0) for part in np.array_split(levels, 8)])
    return bool(means.var(axis=0, ddof=1).max() > 0.3)


def _peaks(baseline: Baseline, readings: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The usual peak of each channel's |faster − slower| at each scale, and of its average over 8 rows."""
    channels = baseline.usual_range.size
    earlier, averages = (
        np.zeros((1, 2, channels // KINDS * 2), np.float32),
        np.zeros((SCALES + 2, 1, channels)),
    )
    peaks = np.zeros((STRETCHES, SCALES + 1, channels))
    edges = np.linspace(0, len(readings), STRETCHES + 1).astype(int)
    for stretch, (start, stop) in enumerate(pairwise(edges)):
        counts = np.array([stop - start])
        values = channel_values(
            [baseline], counts, readings[start:stop], np.zeros(stop - start, bool), earlier
        )
        smoothed = [recursions.ewma(counts, values, 0.5 / 4**k, level) for k, level in enumerate(averages)]
        for scale, change in enumerate(
            [*(smoothed[k] - smoothed[k + 2] for k in range(SCALES)), smoothed[1]]
        ):
            peaks[stretch, scale] = np.fmax.reduce(np.abs(change), axis=0, initial=0.0)
    usual = np.sort(peaks, axis=0)[-2].reshape(SCALES + 1, KINDS, -1)
    return usual[:SCALES], usual[SCALES]


def _with_limits(baseline: Baseline, steps: FloatArray, changes: FloatArray, extent: FloatArray) -> Baseline:
    settings = baseline.settings
    least = np.array([settings.least_level, settings.least_relation, settings.least_scatter])[:, None]
    lowest = least * np.array([1, 0.7, 0.7, 0.7])[:, None, None]
    highest = least * np.array([3, 1.5, 1, 1])[:, None, None]
    floors = np.clip(settings.peak_multiple * changes, lowest, highest)
    floors[:, LEVEL] = np.maximum(floors[:, LEVEL], 1.5 * steps)
    floors[:, RELATION] = np.maximum(
        floors[:, RELATION], 1.5 * steps * baseline.relation_weight * baseline.precision.diagonal()
    )
    floors[0, SCATTER] = 1e6
    return replace(
        baseline, floors=floors * settings.strictness, usual_range=np.clip(extent, 0.75 * least, least)
    )
