"""The mean, deviation, steps and relations of each training column, whatever kind of column it is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spcmon._arrays import BoolArray, FloatArray
from spcmon.estimators.long_tables import by_column, has_one_value, known, least_step

from .baseline import Baseline
from .settings import AlarmSettings

LEAST_UNEXPLAINED = 0.03
"""The share of its standard deviation that a sensor keeps, however well the covariates explain it."""
STEADY_SHARE = 0.98
"""A sensor with one value in this share of its readings is related to no other, and no model uses it."""


def baseline_of_moments(
    readings: FloatArray, settings: AlarmSettings, covariates: Sequence[int], ignored: Sequence[int]
) -> tuple[Baseline, FloatArray]:
    """A baseline with the limits that hold for any plant; and each switch's step in deviations, else 0."""
    read = np.flatnonzero(~np.isnan(readings).all(axis=0))
    columns = np.setdiff1d(read, [*covariates, *ignored]).astype(np.int64)
    values = by_column(readings, columns)
    period = np.array([_unwrap(column) for column in values.T])
    steps, largest, mean, spread = np.array([_summary(column) for column in values.T]).T
    rarely_moves = np.array([has_one_value(known(column), STEADY_SHARE) for column in values.T])
    # A step of over a tenth of the largest reading is a flag or a choice of setting, and no rounding.
    switches = steps > 0.1 * largest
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

    related = ~rarely_moves & (np.isnan(values).mean(axis=0) < 0.5)
    usual_jumps = [_usual_jump(column) for column in values.T]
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
    jumps = np.maximum(usual_jumps, np.maximum(steps, settings.least_jump))
    baseline = replace(baseline, period=period, usual_jump=jumps, followed=related.astype(np.int64))
    return baseline, steps * switches


def _unwrap(column: FloatArray) -> float:
    """If the readings are an angle that wraps, join them up in place and return the full turn. Else 0."""
    angles = known(column)
    low, width = angles.min(), np.ptp(angles)
    for period in (360.0, 2 * np.pi):
        in_turn = 0.95 * period < width < 1.001 * period and -0.501 * period < low < 0.05 * period
        if in_turn and len(np.unique(angles)) > 10:
            centre = np.angle(np.exp(2j * np.pi * angles / period).mean()) * period / (2 * np.pi)
            joined = column - period * np.rint((column - centre) / period)
            if np.nanstd(joined) < 0.75 * angles.std():
                column[:] = joined
                return period
    return 0.0


def _summary(column: FloatArray) -> tuple[float, ...]:
    """The least step between two readings, the largest in magnitude, their mean and their deviation."""
    readings = known(column)
    return least_step(readings), max(readings.max(), -readings.min()), readings.mean(), readings.std()


def _usual_jump(column: FloatArray) -> float:
    levels = known(column)
    if len(levels) < 3:
        return 1.0
    return float(np.minimum(np.abs(levels[2:] - levels[1:-1]), np.abs(levels[2:] - levels[:-2])).mean())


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
    """Of the `related` sensors; the rest count as independent. Gaps make a relation looser, never tighter.

    It overwrites the levels, which may be as large as the history.
    """
    complete, squares = np.ones(len(levels), bool), np.ones(len(related))
    for j in np.flatnonzero(related):
        column = levels[:, j]
        missing = np.isnan(column)
        column[missing] = 0.0
        squares[j] = column @ column / (len(column) - np.count_nonzero(missing))
        complete &= ~missing
    rows = complete if complete.mean() > 0.5 else np.ones_like(complete)
    levels[~rows], levels[:, ~related] = 0.0, 0.0
    products = levels.T @ levels / np.count_nonzero(rows)
    np.fill_diagonal(products, np.maximum(products.diagonal(), squares))
    return products
