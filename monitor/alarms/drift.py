"""Drift: a move that is too slow or too small to page for, and is worth a ticket."""

from collections.abc import Sequence

import numpy as np

from spcmon._arrays import BoolArray, FloatArray

from .baseline import Baseline
from .change import HIGHEST_NORMAL, LOWEST_NORMAL
from .settings import AlarmSettings
from .state_machine import State

AVERAGE = 3
"""The moving average over 128 rows."""


def distances(baseline: Baseline, state: State) -> FloatArray:
    """(streams, columns): how far each level lies beyond its normals, in signed standard deviations."""
    sensors = len(baseline.columns)
    level = state["change_memory"][:, AVERAGE, :sensors].astype(np.float64)
    lowest, highest = baseline.limit_table[[LOWEST_NORMAL, HIGHEST_NORMAL], :sensors]
    return baseline.by_column(level - level.clip(lowest, highest))


def is_drifting(
    settings: AlarmSettings | Sequence[AlarmSettings], distances: FloatArray | None, state: State
) -> BoolArray:
    """By stream: a level is far from normal, most recent rows signal, or a fault has outlasted a stop."""
    drifting = (state["signal_share"] > 0.5) | state["rested"]
    if distances is not None:
        each = [settings] if isinstance(settings, AlarmSettings) else settings
        drifting |= np.abs(distances).max(axis=1) > [one.drift_distance for one in each]
    return np.asarray(drifting)
