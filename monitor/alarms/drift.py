"""Drift: a move that is too slow or too small to page for, and is worth a ticket."""

from collections.abc import Sequence

import numpy as np

from spcmon._arrays import BoolArray, FloatArray

from .baseline import HIGHEST_NORMAL, LOWEST_NORMAL, Baseline, stacked
from .settings import AlarmSettings
from .state_machine import State


def distances(baselines: Sequence[Baseline], state: State) -> FloatArray:
    """(streams, columns): how far each level's average over 128 rows lies beyond its normals, with its sign.

    `baselines` has one entry for all streams, or one for each.
    """
    sensors, limits = len(baselines[0].columns), stacked(baselines, "limit_table")
    level = state["change_memory"][:, 3, :sensors]
    nearest = level.clip(limits[:, LOWEST_NORMAL, :sensors], limits[:, HIGHEST_NORMAL, :sensors])
    return baselines[0].by_column(level - nearest)


def is_drifting(settings: Sequence[AlarmSettings], distances: FloatArray | None, state: State) -> BoolArray:
    """By stream: a level is far from normal, most recent rows signal, or a fault has outlasted a stop."""
    drifting = (state["signal_share"] > 0.5) | state["rested"]
    if distances is not None:
        drifting |= np.abs(distances).max(axis=1) > [each.drift_distance for each in settings]
    return np.asarray(drifting)
