"""Steps put into the history, to see whether a chart pages.

The history is scored once, up to a few evenly spaced onsets. Each trial then goes on from the state at its
onset, as a stream of its own, so that hundreds of trials are one batch.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ..charts.model import Model
from ..charts.segments import Segments
from ..core.batch import Batch
from ..engine import Engine

TRIAL_ROWS = 100
MIN_LEAD_ROWS, MAX_LEAD_ROWS = 50, 500
"""The normal rows that are scored before an onset."""
BATCH_CELLS = 500_000


@dataclass(frozen=True, eq=False)
class Onset:
    model: Model
    state: dict[str, bytes]
    """The checkpoint of the stream just before it."""
    rows: Batch
    """Those of a trial."""

    @property
    def has_readings(self) -> BoolArray:
        """By column, whether a step would move any reading."""
        return np.asarray(~np.isnan(self.rows.values).all(axis=0))


def trial_rows(data: Batch) -> int:
    """Fewer than usual where the streams of grouped data are short."""
    return min(TRIAL_ROWS, int(np.median(np.bincount(data.stream)[data.stream])) * 3 // 4) or 1


def quiet_onsets(model: Model, data: Batch, count: int, length: int) -> list[Onset]:
    """Of so many evenly spaced onsets in grouped data, those at which the chart is quiet without a step."""
    segments = Segments(data.stream)
    places = _places(data, segments, length, count)
    states = _states_at(places, model, data, segments)
    onsets = [
        Onset(model, state, data.take(slice(place, place + length)))
        for place, state in zip(places.tolist(), states, strict=True)
    ]
    in_alarm = _run(onsets, np.zeros(len(onsets), np.int64), np.zeros(len(onsets)))[1]
    return list(compress(onsets, ~in_alarm))


def pages(onsets: Sequence[Onset], column: IntArray, step: FloatArray) -> BoolArray:
    """For each trial, whether the chart pages when that step is added to that column from that onset."""
    return _run(onsets, column, step)[0]


def _run(onsets: Sequence[Onset], column: IntArray, step: FloatArray) -> tuple[BoolArray, BoolArray]:
    """Whether each trial pages, and whether it is in alarm at any time."""
    paged, in_alarm = np.zeros((2, len(onsets)), bool)
    for model in dict.fromkeys(onset.model for onset in onsets):
        trials = [trial for trial, onset in enumerate(onsets) if onset.model is model]
        length, width = onsets[trials[0]].rows.values.shape
        at_once = max(1, BATCH_CELLS // (length * width))
        for first in range(0, len(trials), at_once):
            part, engine = trials[first : first + at_once], Engine("trials", model)
            for trial in part:
                engine.restore(str(trial), onsets[trial].state)
            batch = Batch.concat([onsets[trial].rows for trial in part])
            stream = np.repeat(np.arange(len(part)), length)
            values = batch.values.copy()
            values[np.arange(len(batch)), column[part][stream]] += step[part][stream]
            result = engine.process(replace(batch, values=values, keys=list(map(str, part)), stream=stream))
            paged[[int(event.stream) for event in result.events if event.is_page]] = True
            in_alarm[part] = result.observations.alarm.reshape(-1, length).any(axis=1)
    return paged, in_alarm


def _places(data: Batch, segments: Segments, length: int, count: int) -> IntArray:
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
