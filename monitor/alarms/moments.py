"""The mean, deviation, steps and relations of each training column, whatever kind of column it is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spcmon._arrays import BoolArray, FloatArray

from .baseline import Baseline
from .settings import AlarmSettings

LEAST_UNEXPLAINED = 0.03
"""The share of its standard deviation that a sensor keeps, however well the covariates explain it."""


def baseline_of_moments(
    readings: FloatArray, settings: AlarmSettings, covariates: Sequence[int], ignored: Sequence[int]
) -> tuple[Baseline, FloatArray]:
    """A baseline with the limits that hold for any plant; and each switch's step in deviations, else 0."""
    read = np.flatnonzero(~np.isnan(readings).all(axis=0))
    columns = np.setdiff1d(read, [*covariates, *ignored]).astype(np.int64)
    values = np.asfortranarray(readings[:, columns])
    period = np.array([_unwrap(column) for column in values.T])
    steps, rarely_moves = np.array([_resolution(column) for column in values.T]).T
    # A step of over a tenth of the largest reading is a flag or a choice of setting, and no rounding.
    switches = steps > 0.1 * np.nanmax(np.abs(values), axis=0)
    mean, spread = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    spread[spread <= 1e-13 * np.abs(mean)] = 0.0
    values -= mean
    values[:, spread == 0] *= 0

    explaining = readings[:, list(covariates)]
    covariate_mean = np.nanmean(explaining, axis=0)
    slopes = np.zeros((len(covariates), len(columns)))
    if len(covariates):
        slopes = _regression(explaining - covariate_mean, values)
        for column, slope in zip(values.T, slopes.T, strict=True):
            column -= (explaining - covariate_mean) @ slope if slope.any() else 0
        spread = np.maximum(np.sqrt(np.nanmean(values**2, axis=0)), LEAST_UNEXPLAINED * spread)
    values /= np.where(spread > 0, spread, 1.0)

    related = (rarely_moves == 0) & (np.isnan(values).mean(axis=0) < 0.5)
    baseline = Baseline.from_moments(
        mean,
        spread,
        _correlations(values, related),
        steps,
        settings,
        columns=columns,
        width=readings.shape[1],
        covariates=covariates,
        covariate_mean=covariate_mean,
        slopes=slopes,
    )
    steps = steps / baseline.scale
    jumps = np.maximum([_usual_jump(column) for column in values.T], np.maximum(steps, settings.least_jump))
    baseline = replace(baseline, period=period, usual_jump=jumps, followed=related.astype(np.int64))
    return baseline, steps * switches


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


def _resolution(column: FloatArray) -> tuple[float, bool]:
    """The least step between two readings, and whether 98% of them are the same."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    return float(np.diff(values).min()) if len(values) > 1 else 0.0, counts.max() >= 0.98 * counts.sum()


def _usual_jump(column: FloatArray) -> float:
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


def _correlations(levels: FloatArray, related: BoolArray) -> FloatArray:
    """Of the `related` sensors; the rest count as independent. Gaps make a relation looser, never tighter."""
    levels = levels[:, related]
    complete = ~np.isnan(levels).any(axis=1)
    sample = np.nan_to_num(levels[complete] if complete.mean() > 0.5 else levels)
    products = sample.T @ sample / len(sample)
    np.fill_diagonal(products, np.maximum(products.diagonal(), np.nanmean(levels**2, axis=0)))
    correlations = np.eye(len(related))
    correlations[np.ix_(related, related)] = products
    return correlations
