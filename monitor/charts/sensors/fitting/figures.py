"""The figures of a calibrated statistic, for the fit report."""

from collections.abc import Mapping

import numpy as np

from ....core.text import title
from ...findings import Figure, Series, log_axis
from .calibration import Calibrated
from .training import Training


def autocorrelation_figure(statistics: Mapping[str, Calibrated]) -> Figure:
    series = []
    for name, statistic in statistics.items():
        z = statistic.series - statistic.series.mean()
        lags = np.arange(min(60, len(z) // 4) + 1)
        if (total := z @ z) > 0:
            sample = np.array([z[lag:] @ z[: len(z) - lag] for lag in lags]) / total
            fitted = statistic.dependence.autocorrelation(lags)
            series.append(Series(name, lags.astype(float), sample, "points"))
            series.append(
                Series(f"{name}, {statistic.dependence.model}", lags.astype(float), fitted, "dashed")
            )
    note = "Where the points fall more slowly than the fitted line, n_eff is too high: try --dependence auto."
    return Figure("Autocorrelation of the statistics", "lag", "autocorrelation", series, note=note)


def distribution_figure(name: str, statistic: Calibrated) -> Figure:
    """The share of rows above each value, on a log scale, which shows the tail where the limits lie."""
    ranked = np.sort(statistic.series)[::-1]
    ranks = np.unique(np.geomspace(1, len(ranked), 300).round().astype(int))
    series = [Series("training rows", ranked[ranks - 1], ranks / len(ranked), "points")]
    height = np.array([0.5 / len(ranked), 1.0])
    for method, limit in statistic.thresholds.items():
        in_use = limit == statistic.limits.upper
        series.append(Series(method, np.full(2, limit), height, "line" if in_use else "dashed"))
    heading = f"Distribution of {name}, with each threshold"
    return Figure(
        heading, name, "share of rows at or above", series, log_y=True, note="The solid line is in use."
    )


def series_figure(name: str, statistic: Calibrated, training: Training, calibration: str) -> Figure:
    """The highest value of any stream at each place."""
    label, places = log_axis(training.data)
    order = np.argsort(x := places[training.rows], kind="stable")
    starts = np.flatnonzero(np.diff(x[order], prepend=-np.inf) > 0)
    series = [
        Series(name, x[order][starts], np.maximum.reduceat(statistic.series[order], starts)),
        Series("limit", x[order[[0, -1]]], np.array([statistic.limits.upper] * 2), "dashed"),
    ]
    note = "A stretch that stands above the rest widens the limit. Was the plant running normally there?"
    heading = f"{title(name)} over the training data, {calibration}"
    return Figure(heading, label, name, series, note=note, over_log=True)
