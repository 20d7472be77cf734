"""The figures of a percentile chart's fit report."""

from typing import Literal

import numpy as np
from scipy.special import ndtr

from spcmon._arrays import FloatArray, IntArray
from spcmon.estimators.lifetime import Lifetimes
from spcmon.estimators.lifetime.censoring import kaplan_meier

from ...base import Scores
from ...findings import Figure, Series
from ..control_limits import ControlLimits
from ..fitting.phase_one import PhaseOne
from ..limits import lifetime

MAX_POINTS = 2000


def figures(chart: ControlLimits, training: PhaseOne, scores: Scores, centre: float) -> list[Figure]:
    return [
        _subgroups(chart, training, scores, centre),
        _probability_plot(chart, training),
        _fitted_distribution(chart, training),
        _bootstrap_distribution(chart),
    ]


def _spread(count: int) -> IntArray:
    return np.unique(np.linspace(0, count - 1, min(count, MAX_POINTS)).astype(np.int64))


def _failures(tests: Lifetimes) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Some failures in order, with the Kaplan–Meier share failed: midway up each step, and after it.

    Intervals that share their ends stand as one point at the end, where the share is known.
    """
    units = tests.pooled
    shared = (
        units.in_interval.any()
        and len(np.unique(units.values[units.in_interval])) < units.in_interval.sum() / 2
    )
    times, failed, after = kaplan_meier(units.values if shared else units.middles, units.failed, units.entry)
    times, after = times[failed], after[failed]
    midway = (after + np.append(0, after[:-1])) / 2
    shown = np.flatnonzero(np.diff(times, append=np.inf) > 0) if shared else np.arange(len(times))
    shown = shown[_spread(len(shown))]
    return times[shown], (after if shared else midway)[shown], after[shown]


def _probability_plot(chart: ControlLimits, training: PhaseOne) -> Figure:
    def hazards(
        name: str, x: FloatArray, shares: FloatArray, style: Literal["line", "points", "marks"]
    ) -> Series:
        inside = (shares > 1e-9) & (shares < 1 - 1e-9)
        return Series(name, x[inside], -np.log1p(-shares[inside]), style)

    times, shares, _ = _failures(training.tests)
    grid, fitted = np.geomspace(times[0], times[-1], 200), chart.statistic.population
    series = [
        hazards("data", times, shares, "points"),
        hazards(fitted.typical.family.title, grid, fitted.cdf(grid), "line"),
    ]
    if (left_out := training.every.take(~training.screening.kept)).failed.any():
        series.append(hazards("subgroups left out", *_failures(left_out)[:2], "marks"))
    note = "On this Weibull paper, the points should follow the line. Look hardest at the lower left."
    return Figure(
        "Probability plot", "value", "−log(1 − share failed)", series, log_x=True, log_y=True, note=note
    )


def _fitted_distribution(chart: ControlLimits, training: PhaseOne) -> Figure:
    times, _, shares = _failures(training.tests)
    grid, fitted, p = (
        np.geomspace(times[0], times[-1], 200),
        chart.statistic.population,
        chart.options.percentile,
    )
    series = [
        Series("data (Kaplan–Meier)", times, shares, "step"),
        Series(fitted.typical.family.title, grid, fitted.cdf(grid)),
        Series("the percentile watched", np.exp([fitted.log_quantile(p)]), np.array([p]), "points"),
    ]
    return Figure("The fitted distribution against the data", "value", "share failed", series, log_x=True)


def _bootstrap_distribution(chart: ControlLimits) -> Figure:
    usual, limits = chart.table[chart.size], chart.plain_limits(chart.size)
    low, high = usual.at([-3.8, 3.8])
    edges = np.linspace(low, high, 81)
    shares = np.diff(ndtr(usual.score(edges)))
    series = [Series("in-control subgroups", lifetime((edges[1:] + edges[:-1]) / 2), shares)]
    for name, limit in zip(("lower limit", "upper limit"), limits, strict=True):
        if 0 < limit < np.inf:
            series.append(Series(name, np.full(2, limit), np.array([0, shares.max()]), "dashed"))
    note = "The limits are those for one subgroup by itself." if chart.smoothed_limit else ""
    title = f"Bootstrap distribution of the estimate from {chart.size} units"
    return Figure(title, "estimated percentile", "share of subgroups", series, log_x=True, note=note)


def _subgroups(chart: ControlLimits, training: PhaseOne, scores: Scores, centre: float) -> Figure:
    kept, left_out = np.flatnonzero(training.screening.kept), np.flatnonzero(~training.screening.kept)

    def points(name: str, places: IntArray, values: FloatArray, style: Literal["points", "marks"]) -> Series:
        labels = [training.subgroups.spelt(place) for place in places[:MAX_POINTS].tolist()]
        return Series(name, places[:MAX_POINTS].astype(np.float64), values[:MAX_POINTS], style, labels)

    values, shown = scores.values[:, 0], _spread(len(kept))
    across = kept[shown].astype(np.float64)
    series = [points("estimate", kept[shown], values[shown], "points")]
    series.append(Series("centre", np.array([0.0, len(training.screening.kept) - 1]), np.full(2, centre)))
    for name, limit in (("limit, lower", scores.lower), ("limit, upper", scores.upper)):
        if not np.isnan(limit).all():
            series.append(Series(name, across, limit[shown, 0], "dashed"))
    if chart.options.combined:
        series.append(Series("EWMA", across, scores.values[shown, 1]))
    outside = ((scores.values < scores.lower) | (scores.values > scores.upper)).any(axis=1)
    if (odd := outside | training.screening.unlike[kept]).any():
        series.append(points("odd, but learnt from", kept[odd], values[odd], "marks"))
    if len(left_out):
        estimates = lifetime(chart.statistic.estimate(training.every.take(left_out))[0])
        series.append(points("left out", left_out, np.where(estimates < 1e300, estimates, np.nan), "marks"))
    return Figure(
        "The training subgroups", "subgroup", "percentile", series, log_y=not (scores.lower <= 0).any()
    )
