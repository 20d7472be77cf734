"""The training log, for the fit report: each sensor against time, and what the fit left out."""

from dataclasses import replace

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ..charts.findings import Figure, Findings, Series, log_axis
from ..core.batch import Batch
from ..core.text import counted

MAX_SENSORS, MAX_STREAMS, MAX_SPANS = 24, 5, 2000


class TrainingLog:
    """A log of sensor rows, beside the findings of a fit to it."""

    def __init__(self, data: Batch, findings: Findings) -> None:
        self._data, self._findings = data.take(~data.is_command).by_stream()[0], findings
        self.axis, self._places = log_axis(self._data)
        self._learnt = _learnt_readings(self._data, findings.learnt_from or self._data)

    def spans_left_out(self) -> FloatArray:
        """(spans, 2): the first and last place of each run of rows of which nothing was learnt."""
        left_out = np.asarray(~self._learnt.any(axis=1) & ~np.isnan(self._data.values).all(axis=1))
        same_stream = np.diff(self._data.stream) == 0
        continues = np.r_[False, left_out[1:] & left_out[:-1] & same_stream]
        first, last = (
            np.flatnonzero(left_out & ~continues),
            np.flatnonzero(left_out & ~np.roll(continues, -1)),
        )
        longest = np.sort(np.argsort(first - last, kind="stable")[:MAX_SPANS])
        return self._places[np.column_stack([first, last])[longest]]

    def figures(self) -> list[Figure]:
        streams = self._streams()
        return [self._figure(column, streams) for column in self._columns()]

    def note(self) -> str:
        """Says so if not all is drawn."""
        counts = (
            (MAX_SENSORS, len(self._data.columns), "sensor"),
            (MAX_STREAMS, len(self._data.keys), "stream"),
        )
        parts = [f"{most} of {counted(count, noun)}" for most, count, noun in counts if count > most]
        return f"Drawn are {' and '.join(parts)}, with those that the fit remarks on first." if parts else ""

    def _columns(self) -> list[int]:
        """Of a wide log, those behind the periods that were found, and then those that are watched worst."""
        names, facts = self._data.columns, self._findings.facts
        if len(names) <= MAX_SENSORS:
            return list(range(len(names)))
        periods = [
            period for key in ("periods", "doubtful") for period in facts.get("left_out", {}).get(key, ())
        ]
        remarked = [name for period in periods for name in period["sensors"][:3]]
        ranked = dict.fromkeys([*remarked, *facts.get("poorly_watched", ()), *names])
        return [names.index(name) for name in ranked if name in names][:MAX_SENSORS]

    def _streams(self) -> IntArray:
        """Those that are unlike their peers, and then those with the most rows left out."""
        unlike = [found["stream"] for found in self._findings.facts.get("unlike_streams", ())]
        left_out = np.bincount(self._data.stream, ~self._learnt.any(axis=1))
        return np.sort(np.lexsort([-left_out, ~np.isin(self._data.keys, unlike)])[:MAX_STREAMS])

    def _figure(self, column: int, streams: IntArray) -> Figure:
        data, learnt = self._data, self._learnt[:, column]
        readings, series = data.values[:, column], []
        for stream in streams.tolist():
            rows = data.stream == stream
            name = data.keys[stream] if len(data.keys) > 1 else "learnt"
            series.append(Series(name, self._places[rows], np.where(learnt, readings, np.nan)[rows]))
        if (rows := np.isin(data.stream, streams) & ~learnt & ~np.isnan(readings)).any():
            series.append(Series("left out", self._places[rows], readings[rows], "faint"))
        return Figure(data.columns[column], self.axis, "", series, over_log=True)


def _learnt_readings(data: Batch, learnt_from: Batch) -> BoolArray:
    """Shaped as the values of `data`. Rows are matched by their stream and number."""
    streams = {key: place for place, key in enumerate(data.keys)}
    learnt_from = replace(learnt_from, held=None).select(data.columns)
    stream = np.array([streams[key] for key in learnt_from.keys])[learnt_from.stream]
    ids, learnt_ids = data.row * len(streams) + data.stream, learnt_from.row * len(streams) + stream
    order = np.argsort(ids, kind="stable")
    learnt = np.zeros(data.values.shape, bool)
    learnt[order[np.searchsorted(ids[order], learnt_ids)]] = ~np.isnan(learnt_from.values)
    return learnt
