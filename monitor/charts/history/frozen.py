"""Stretches in which a sensor, or the whole logger, kept repeating its last reading."""

import numpy as np

from spcmon._arrays import BoolArray, FloatArray
from spcmon.estimators.upsets import true_runs

from ...core.batch import Batch
from .periods import FROZEN, Span, covered, unbroken

MIN_ROWS, MIN_SHARE = 50, 0.01
"""A frozen stretch is so long, and such a share of its stream. A shorter one does a chart no harm."""
MAX_REPEATING_SHARE, MIN_TURNING_SHARE = 0.1, 0.3
"""The shares of a sensor's other readings that repeat the last, and that are a peak or a trough. Noise has
over half of those. A tag that is coarse, interpolated or logged on change lies flat when nothing is wrong."""
MAX_FROZEN_SHARE = 0.3
"""Of all rows. Beyond it, standing still is a habit of the plant."""


def find_frozen(data: Batch, open_rows: BoolArray) -> list[Span]:
    """Among the `open_rows`. A sensor that rests at 0, at an end of its range, or twice at one value is in a
    state of its own, as a closed valve is."""
    values = data.values
    comparable = open_rows[1:] & open_rows[:-1] & (np.diff(data.stream) == 0)
    repeats = (values[1:] == values[:-1]) & comparable[:, None]
    least = np.maximum(MIN_ROWS, MIN_SHARE * np.bincount(data.stream))
    found = []
    for column in np.flatnonzero(repeats.sum(axis=0) >= MIN_ROWS - 1).tolist():
        readings, runs = values[:, column], true_runs(repeats[:, column])
        starts, stops = runs[np.diff(runs)[:, 0] + 1 >= least[data.stream[runs[:, 0]]]].T
        if not (len(starts) and _is_noisy(np.diff(readings)[comparable], int((stops - starts).sum()))):
            continue
        held = readings[starts]
        running = readings[open_rows]
        stuck = (np.nanmin(running) < held) & (held < np.nanmax(running)) & (held != 0)
        stuck &= (held[:, None] == held).sum(axis=1) == 1
        found += [
            Span(start + 1, stop + 1, FROZEN, (data.columns[column],))
            for start, stop in zip(starts[stuck].tolist(), stops[stuck].tolist(), strict=True)
        ]
    if (frozen := covered(data, found)).sum() > MAX_FROZEN_SHARE * open_rows.sum():
        return []
    return [
        Span(
            start,
            stop,
            FROZEN,
            tuple(dict.fromkeys(it.sensors[0] for it in found if start <= it.start < stop)),
        )
        for start, stop in unbroken(data, np.flatnonzero(frozen))
    ]


def _is_noisy(steps: FloatArray, frozen_steps: int) -> bool:
    signs = np.sign(steps[~np.isnan(steps)])
    repeats, turns = (signs == 0).sum() - frozen_steps, (signs[1:] * signs[:-1] < 0).sum()
    others = len(signs) - frozen_steps
    return bool(repeats <= MAX_REPEATING_SHARE * others and turns >= MIN_TURNING_SHARE * others)
