"""Room for a drift that the window has only just begun to show.

When sensors that move together start to drift apart, a sensitive chart alarms while its window still
holds almost no drift. Rows in alarm are never learnt, so a plain refit would never catch up. The rows
before the alarm do show which way the process is moving, though. Spreading the window along that one
direction widens the chart there and nowhere else, until the next refit. A step leaves no such trail, and
a fast ramp gets no room, so both stay in alarm.
"""

from dataclasses import replace

import numpy as np

from spcmon._arrays import FloatArray

from ...core.batch import Batch

RECENT_SHARE = 1 / 6
"""The share of the window that shows where the process is now."""
EXTRAPOLATION_FACTOR = 4
"""A drift that began with the recent rows is four times as far out by the end of as many more."""
MAX_SLOW_SHIFT_SD = 0.35
"""A larger shift of the recent rows is taken for a fault. A drift of half a standard deviation per window
shifts them by 0.25, and their noise adds to that."""
MIN_RECENT_ROWS = 10


def with_drift_allowance(window: Batch) -> Batch:
    """The window of one stream, spread along its recent movement within each mode. The mean stays."""
    values = window.values.copy()
    modes = np.zeros(len(window)) if window.mode is None else window.mode
    for mode in dict.fromkeys(modes.tolist()):
        rows = np.flatnonzero(modes == mode)
        values[rows] += np.outer(
            np.linspace(-EXTRAPOLATION_FACTOR, EXTRAPOLATION_FACTOR, len(rows)), _slow_move(values[rows])
        )
    return replace(window, values=values)


def _slow_move(values: FloatArray) -> FloatArray:
    move = np.zeros(values.shape[1])
    cut = len(values) - int(RECENT_SHARE * len(values))
    for sensor, readings in enumerate(values.T):
        earlier, recent = (part[~np.isnan(part)] for part in (readings[:cut], readings[cut:]))
        # A sensor that mostly repeats its reading is a switch or a set point, and must stay one.
        if min(len(earlier), len(recent)) < MIN_RECENT_ROWS or np.mean(earlier[1:] == earlier[:-1]) > 0.5:
            continue
        low, high = np.quantile(earlier, [0.01, 0.99], method="nearest")
        if low < high:
            earlier, recent = np.clip(earlier, low, high), np.clip(recent, low, high)
            move[sensor] = recent.mean() - earlier.mean()
            if abs(move[sensor]) > MAX_SLOW_SHIFT_SD * earlier.std():
                return np.zeros_like(move)
    return move
