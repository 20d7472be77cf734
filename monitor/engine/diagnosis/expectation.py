"""The expected value and band of some sensors, row by row, to plot beside their readings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spcmon._arrays import BoolArray, FloatArray

from ...charts.model import Model
from ...charts.sensors.chunks import for_streams
from ...core.batch import Batch
from .memory import EXPLAINED, READING, RECENT, RECENT_ROWS, SLOW, follow, initial_memory
from .naming import Remembered

BAND_SD = 3.0


class Expectations(NamedTuple):
    """Each is (rows, sensors), in the sensors' own units, and NaN where nothing can be expected."""

    expected: FloatArray
    margin: FloatArray
    """A healthy reading lies within this of the expected value."""


def expectations(model: Model, rows: Batch, sensors: Sequence[str], alarm: BoolArray) -> Expectations:
    """What the other sensors imply for these, on one stream's rows in order. `alarm` flags those in alarm."""
    found = Expectations(*np.full((2, len(rows), len(sensors)), np.nan))
    if not (len(rows) and model.inputs.of_sensors):
        return found
    rows = model.inputs.conform(rows.by_stream()[0])
    for part in model.chart.score(rows, for_streams(model.chart.initial_state(), 1)).watched:
        baseline, count = part.moments[0], len(part.rows)
        names = [part.columns[column] for column in baseline.columns]
        memory = initial_memory(baseline)[None]
        arguments = part, np.zeros(count, np.int64), alarm[part.rows], np.ones(count, bool)

        # The stream's memory of earlier rows is gone, so the averages start where its first rows lie.
        first = follow(*arguments, memory.copy())[:RECENT_ROWS][~alarm[part.rows][:RECENT_ROWS]]
        known = np.ma.masked_invalid(first[:, READING] - first[:, EXPLAINED])
        levels = np.ma.median(known, axis=0)  # type: ignore[no-untyped-call]
        if len(first):
            memory[0, [RECENT, SLOW]] = np.where(np.ma.getmaskarray(levels), memory[0, RECENT], levels)

        remembered = Remembered(part.moments, follow(*arguments, memory))
        implied = remembered.implied(np.tile(np.isin(names, sensors), (count, 1)), remembered.references[0])
        for place, sensor in enumerate(sensors):
            if sensor in names:
                found.expected[part.rows, place] = implied.expected[:, names.index(sensor)]
                found.margin[part.rows, place] = BAND_SD * implied.deviation[:, names.index(sensor)]
    return found
