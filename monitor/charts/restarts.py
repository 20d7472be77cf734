"""Scoring streams that start anew at some rows, as they do at a switch of mode."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spcmon._arrays import BoolArray

from ..core.batch import Batch
from .base import Chart, Scores
from .protocols import Restartable
from .segments import Segments, State


def score_with_restarts(chart: Chart, batch: Batch, state: State, restarts: BoolArray) -> Scores:
    """As `Chart.score`, but lags and smoothers start anew at the flagged rows."""
    if not np.count_nonzero(restarts):
        return chart.score(batch, state)
    if isinstance(chart, Restartable):
        return chart.score_with_restarts(batch, state, restarts)
    return score_stretches(chart.score, chart.initial_state(), batch, state, restarts)


def score_stretches(
    score: Callable[[Batch, State], Scores], initial: State, batch: Batch, state: State, restarts: BoolArray
) -> Scores:
    """Score each stretch between restarts as a separate stream, so that one call does for all of them.

    `initial` is the part of the state that `score` needs, as a new stream has it.
    """
    opens = restarts.copy()
    opens[Segments(batch.stream).first] = True
    owner, fresh = batch.stream[opens], restarts[opens]
    stretch_state = {}
    for name, array in initial.items():
        stretch_state[name] = state[name][owner]
        stretch_state[name][fresh] = array
    stretches = replace(batch, keys=[str(i) for i in range(len(owner))], stream=np.cumsum(opens) - 1)
    scores = score(stretches, stretch_state)
    last = np.r_[owner[1:] != owner[:-1], True]
    state.update({name: array[last] for name, array in stretch_state.items()})
    return scores
