"""What lies behind each page of a batch: the statistic that is furthest out, and the sensors."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ...charts.modes import state_prefix
from ..events import Diagnosis
from ..results import ChartScores, Observations
from .memory import STATE_NAME, follow
from .naming import diagnose, largest, name_table


@dataclass(frozen=True)
class Signal:
    statistic: int
    """The index of the one that is furthest out for its limit."""
    diagnosis: Diagnosis
    by_change: bool
    """Whether the event tells of a change, and not of the statistic."""


def signals_on(
    paged: BoolArray, changed: BoolArray, observations: Observations, charts: list[ChartScores]
) -> dict[int, Signal]:
    """By row that is `paged`. It also brings the streams' memories up to date, so every batch must pass.

    Where a row is `changed`, the evidence is that of the changes, and else that of the statistic.
    """
    rows = paged.nonzero()[0]
    worst = np.zeros(len(paged), np.int64)
    if len(rows):
        worst[rows] = _worst(rows, observations)
    diagnoses: dict[int, Diagnosis] = {}
    for chart in charts:
        diagnoses.update(_diagnoses(chart, paged, changed, worst, observations))
    if not len(rows):
        return {}
    by_change = changed[rows] & (observations.escalated[rows] | ~observations.outside[rows].any(axis=1))
    return {
        row: Signal(int(worst[row]), diagnoses.get(row, Diagnosis()), told)
        for row, told in zip(rows.tolist(), by_change.tolist(), strict=True)
    }


def _worst(rows: IntArray, observations: Observations) -> IntArray:
    values, lower, upper = observations.values[rows], observations.lower[rows], observations.upper[rows]
    with np.errstate(all="ignore"):
        excess = np.where(values < lower, (lower - values) / np.abs(lower), (values - upper) / np.abs(upper))
    signal = np.asarray(observations.outside[rows].any(axis=1))
    among = np.where(signal[:, None], observations.outside[rows], ~np.isnan(values))
    return np.asarray(np.where(among, np.nan_to_num(excess), -np.inf).argmax(axis=1))


def _diagnoses(
    chart: ChartScores, paged: BoolArray, changed: BoolArray, worst: IntArray, observations: Observations
) -> Iterator[tuple[int, Diagnosis]]:
    stream = chart.streams.searchsorted(observations.batch.stream[chart.rows])
    pages = chart.rows[paged[chart.rows]]
    evidence = _evidence(chart, pages, changed[pages], worst[pages])
    names = name_table([chart.columns_of[i] for i in stream[paged[chart.rows]].tolist()], evidence.shape[1])
    if not chart.scores.watched:
        yield from zip(pages.tolist(), map(Diagnosis, largest(evidence, names)), strict=True)
    for part in chart.scores.watched:
        rows, memories = chart.rows[part.rows], chart.states[state_prefix(part.mode) + STATE_NAME]
        wanted, streams = paged[rows], stream[part.rows]
        copies = follow(part, chart.slots[streams], observations.alarm[rows], wanted, memories)
        if len(rows := rows[wanted]):
            baselines = [part.moments[i] for i in streams[wanted]] if len(part.moments) > 1 else part.moments
            columns = [chart.columns_of[0].index(name) for name in part.columns]
            cells = np.ix_(np.searchsorted(pages, rows), np.array(columns))
            found = diagnose(baselines, names[cells], copies, evidence[cells], observations.escalated[rows])
            yield from zip(rows.tolist(), found, strict=True)


def _evidence(chart: ChartScores, pages: IntArray, changed: BoolArray, worst: IntArray) -> FloatArray:
    """(pages, the chart's columns): each sensor's part in the page, negative where it is low."""
    evidence = np.zeros((len(pages), len(chart.columns_of[0])))
    if not len(pages):
        return evidence
    if chart.scores.contributions and not changed.all():
        statistics = np.array([chart.places.index(statistic) for statistic in worst[~changed].tolist()])
        evidence[~changed] = chart.scores.contributions(
            np.searchsorted(chart.rows, pages[~changed]), statistics
        )
    for found in chart.changes if changed.any() else ():
        chosen = np.flatnonzero(changed & np.isin(pages, found.rows))
        columns = np.array([chart.columns_of[0].index(name) for name in found.sensors])
        evidence[np.ix_(chosen, columns)] = found.changes.parts[np.searchsorted(found.rows, pages[chosen])]
    return np.nan_to_num(evidence)
