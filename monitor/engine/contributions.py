"""What lies behind a signal: the statistic that is furthest out, and the sensors that contribute most."""

from dataclasses import dataclass

import numpy as np

from spcmon._arrays import FloatArray, IntArray

from .events import Contributor
from .results import ChartScores, Observations

TOP_CONTRIBUTORS = 5


@dataclass(frozen=True)
class Signal:
    statistic: int
    """The index of the one that is furthest out for its limit."""
    contributors: tuple[Contributor, ...] = ()
    by_change: bool = False
    """Whether it is a change that stands out, and the contributors are those of the change."""


def signals_on(rows: IntArray, observations: Observations, charts: list[ChartScores]) -> dict[int, Signal]:
    """By row. Each of the `rows` must signal, or have a change."""
    if not len(rows):
        return {}
    values, lower, upper = observations.values[rows], observations.lower[rows], observations.upper[rows]
    with np.errstate(all="ignore"):
        excess = np.where(values < lower, (lower - values) / np.abs(lower), (values - upper) / np.abs(upper))
    signal = np.asarray(observations.outside[rows].any(axis=1))
    among = np.where(signal[:, None], observations.outside[rows], ~np.isnan(values))
    worst = np.where(among, np.nan_to_num(excess), -np.inf).argmax(axis=1)
    by_change = observations.escalated[rows] | ~signal
    contributors: dict[int, tuple[Contributor, ...]] = {}
    for chart in charts:
        local = np.minimum(np.searchsorted(chart.rows, rows), len(chart.rows) - 1)
        of_chart = chart.rows[local] == rows
        if chart.scores.contributions and (chosen := of_chart & ~by_change).any():
            statistics = np.array([chart.places.index(statistic) for statistic in worst[chosen].tolist()])
            found = largest(chart.scores.contributions(local[chosen], statistics), chart.sensors)
            contributors.update(zip(rows[chosen].tolist(), found, strict=True))
        if chart.scores.changes and (chosen := of_chart & by_change).any():
            found = largest(chart.scores.changes.contributions(local[chosen]), chart.sensors)
            contributors.update(zip(rows[chosen].tolist(), found, strict=True))
    return {
        row: Signal(statistic, contributors.get(row, ()), changed)
        for row, statistic, changed in zip(rows.tolist(), worst.tolist(), by_change.tolist(), strict=True)
    }


def largest(contributions: FloatArray, sensors: tuple[str, ...]) -> list[tuple[Contributor, ...]]:
    shares = np.round(np.nan_to_num(contributions), 4)
    top = np.argsort(-np.abs(shares), axis=1, kind="stable")[:, :TOP_CONTRIBUTORS]
    largest = np.take_along_axis(shares, top, axis=1)
    return [
        tuple(
            Contributor(sensors[column], abs(share), "high" if share > 0 else "low")
            for column, share in zip(columns, signed, strict=True)
            if share
        )
        for columns, signed in zip(top.tolist(), largest.tolist(), strict=True)
    ]
