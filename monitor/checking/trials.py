"""Steps put into the training data, to see whether the chart pages.

The history is scored once, up to a few evenly spaced onsets. Each trial then goes on from the state at its
onset, as a stream of its own, so that hundreds of trials are one batch.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ..charts.model import Model
from ..charts.segments import Segments
from ..core.batch import Batch
from ..engine import Engine

TRIAL_ROWS = 100
MIN_LEAD_ROWS, MAX_LEAD_ROWS = 50, 1000
"""The normal rows that are scored before an onset."""
BATCH_CELLS = 500_000


@dataclass(frozen=True, eq=False)
class StepTrials:
    model: Model
    data: Batch
    rows: IntArray
    """(onsets, rows of a trial): places in `data`."""
    states: list[dict[str, bytes]]
    """The checkpoint of the stream at each onset."""

    @classmethod
    def prepare(cls, model: Model, data: Batch, onsets: int) -> Self:
        """With up to so many onsets in grouped data: those at which the chart is quiet without a step."""
        segments = Segments(data.stream)
        length = min(TRIAL_ROWS, int(np.median(segments.counts[data.stream])) * 3 // 4) or 1
        places = _onsets(data, segments, length, onsets)
        rows = places[:, None] + np.arange(length)
        trials = cls(model, data, rows, list(_states_at(places, model, data, segments)))
        every = np.arange(len(places))
        quiet = every[~trials._run(every, np.zeros_like(every), np.zeros(len(every)))[1]]
        return replace(trials, rows=rows[quiet], states=[trials.states[onset] for onset in quiet])

    def readings(self) -> IntArray:
        """(onsets, columns): how many readings a step would move."""
        return np.asarray((~np.isnan(self.data.values[self.rows])).sum(axis=1))

    def pages(self, onset: IntArray, column: IntArray, step: FloatArray) -> BoolArray:
        """For each trial, whether the chart pages when that step is added to that column from that onset."""
        return self._run(onset, column, step)[0]

    def _run(self, onset: IntArray, column: IntArray, step: FloatArray) -> tuple[BoolArray, BoolArray]:
        """Whether each trial pages, and whether it is in alarm at any time."""
        paged, in_alarm = np.zeros((2, len(onset)), bool)
        length = self.rows.shape[1]
        at_once = max(1, BATCH_CELLS // (length * len(self.data.columns)))
        for first in range(0, len(onset), at_once):
            part = slice(first, first + at_once)
            engine, names = Engine("trials", self.model), list(map(str, range(len(onset))[part]))
            for name, place in zip(names, onset[part].tolist(), strict=True):
                engine.restore(name, self.states[place])
            batch = self.data.take(self.rows[onset[part]].ravel())
            trial = np.repeat(np.arange(len(names)), length)
            batch.values[np.arange(len(batch)), column[part][trial]] += step[part][trial]
            result = engine.process(replace(batch, keys=names, stream=trial))
            paged[[int(event.stream) for event in result.events if event.is_page]] = True
            in_alarm[part] = result.observations.alarm.reshape(-1, length).any(axis=1)
        return paged, in_alarm


def _onsets(data: Batch, segments: Segments, length: int, count: int) -> IntArray:
    rows_of_stream = segments.counts[data.stream]
    lead = np.minimum(MIN_LEAD_ROWS, np.maximum((rows_of_stream - length) // 2, 1))
    possible = np.flatnonzero((segments.depth >= lead) & (segments.depth + length <= rows_of_stream))
    if not len(possible):
        return possible
    return np.unique(possible[((np.arange(count) + 0.5) * len(possible) / count).astype(np.int64)])


def _states_at(onsets: IntArray, model: Model, data: Batch, segments: Segments) -> Iterator[dict[str, bytes]]:
    engine, scored_until = Engine("history", model), 0
    for onset in onsets.tolist():
        stream = data.stream[onset]
        first = max(scored_until, int(segments.first[stream]), onset - MAX_LEAD_ROWS)
        if first > scored_until:  # a skip would look like a sudden change
            engine.drop([data.keys[stream]])
        engine.process(data.take(slice(first, onset)))
        scored_until = onset
        yield engine.parts(data.keys[stream])
