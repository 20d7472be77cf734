"""The rows that a model of several streams refits on, which are without their stream's offset.

A refit then keeps the levels of the chart that it replaces, and its window can mix one stream's rows with
the training rows of any other.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spcmon._arrays import IntArray

from ...core.batch import Batch
from ..base import Chart
from ..modes import by_mode, mode_state
from ..segments import State
from .levels import StreamLevels

Offsets = dict[str, dict[str, float]]
"""One stream's, by mode and sensor."""


def offsets_of(chart: Chart, state: State) -> Offsets:
    """From the state of one stream."""
    return {
        mode: dict(zip(levels.sensors, mode_state(mode, state)["stream_offset"].tolist(), strict=True))
        for mode, levels in _levels(chart)
    }


def less_offsets(rows: Batch, offsets: Offsets, first: int) -> Batch:
    """With one stream's offsets taken off the rows from `first` on."""
    values = rows.values.copy()
    for mode, by_sensor in offsets.items():
        places = _in_mode(rows, mode)
        values[places[places >= first]] -= [by_sensor.get(name, 0.0) for name in rows.columns]
    return replace(rows, values=values)


def less_training_offsets(data: Batch, chart: Chart) -> Batch:
    """The grouped data that a chart learnt from, without the offsets of its streams."""
    for mode, levels in _levels(chart):
        places, values = _in_mode(data, mode), data.values.copy()
        values[places] = levels.among(data.columns).aligned_anew(data.take(places).by_stream()[0]).values
        data = replace(data, values=values)
    return data


def _levels(chart: Chart) -> Iterator[tuple[str, StreamLevels]]:
    for mode, of_mode in by_mode(chart).items():
        if levels := getattr(of_mode, "stream_levels", None):
            yield mode, levels


def _in_mode(rows: Batch, mode: str) -> IntArray:
    return np.flatnonzero(rows.mode == mode) if mode else np.arange(len(rows))
