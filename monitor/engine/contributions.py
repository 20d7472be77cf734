"""What lies behind a signal: the statistic that is furthest out, and the sensors that contribute most."""

from dataclasses import dataclass

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon.estimators.contributions import as_shares

from .events import Contributor
from .results import ChartScores, Observations

TOP_CONTRIBUTORS = 5


@dataclass(frozen=True)
class Signal:
    statistic: int
    """The index of the one that is furthest out for its limit."""
    contributors: tuple[Contributor, ...] = ()
    by_change: bool = False
    """Whether the event tells of a change, and not of the statistic."""


def signals_on(
    rows: IntArray, changed: BoolArray, observations: Observations, charts: list[ChartScores]
) -> dict[int, Signal]:
    """By row. Where a row is `changed`, the contributors are the sensors that changed."""
    if not len(rows):
        return {}
    values, lower, upper = observations.values[rows], observations.lower[rows], observations.upper[rows]
    with np.errstate(all="ignore"):
        excess = np.where(values < lower, (lower - values) / np.abs(lower), (values - upper) / np.abs(upper))
    signal = np.asarray(observations.outside[rows].any(axis=1))
    among = np.where(signal[:, None], observations.outside[rows], ~np.isnan(values))
    worst = np.where(among, np.nan_to_num(excess), -np.inf).argmax(axis=1)
    by_change = changed & (observations.escalated[rows] | ~signal)
    contributors: dict[int, tuple[Contributor, ...]] = {}
    for chart in charts:
        local, chosen = _among(rows, chart.rows, ~changed)
        if chart.scores.contributions and chosen.any():
            statistics = np.array([chart.places.index(statistic) for statistic in worst[chosen].tolist()])
            named = largest(chart.scores.contributions(local, statistics), chart.sensors)
            contributors.update(zip(rows[chosen].tolist(), named, strict=True))
        for found in chart.changes:
            local, chosen = _among(rows, found.rows, changed)
            named = largest(as_shares(found.changes.parts[local].astype(np.float64)), found.sensors)
            contributors.update(zip(rows[chosen].tolist(), named, strict=True))
    return {
        row: Signal(statistic, contributors.get(row, ()), told)
        for row, statistic, told in zip(rows.tolist(), worst.tolist(), by_change.tolist(), strict=True)
    }


def _among(rows: IntArray, others: IntArray, wanted: BoolArray) -> tuple[IntArray, BoolArray]:
    """The places among the rising `others` of the `wanted` rows that are there, and which rows those are."""
    places = np.minimum(np.searchsorted(others, rows), len(others) - 1)
    chosen = wanted & (others[places] == rows)
    return places[chosen], chosen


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
