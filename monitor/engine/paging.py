"""Putting a batch's statistics and changes to the alarm rule's state machine."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ..alarms import recovery, state_machine
from ..alarms.settings import AlarmSettings
from ..charts.base import Unscored
from ..charts.segments import Segments
from .results import ChartScores, Observations
from .state.stream_status import StreamStatus
from .state.streams import Stream

LOW_SIGNAL_RATIO = 2.0
"""What a value under its lower limit counts as, since its ratio to that limit says nothing."""
_WHILE_LEARNING = AlarmSettings.runs(1, 1)


@dataclass(eq=False, slots=True)
class Grounds:
    """What the state machine goes by, for each observation."""

    ratio: FloatArray
    """The highest of a statistic to its limit: over 1 for a signal, and NaN without a statistic."""
    news: FloatArray
    news_rows: IntArray
    stepped: BoolArray
    holds: BoolArray
    judged: BoolArray
    """Whether it has a statistic, or at least a sensor that is watched."""

    @classmethod
    def of(cls, observations: Observations, charts: list[ChartScores], status: StreamStatus) -> Self:
        """Updates the evidence of recovery in `status`."""
        judged = observations.unscored == Unscored.NO.value
        ratio = np.where(judged, _ratio(observations), np.nan)
        news, news_rows = np.zeros(len(ratio)), np.zeros(len(ratio), np.int64)
        stepped, holds = np.zeros((2, len(ratio)), bool)
        for chart in charts:
            for found in chart.changes:
                news[found.rows], holds[found.rows] = found.changes.size, found.changes.holds
                news_rows[found.rows], stepped[found.rows] = found.changes.news_rows, found.changes.stepped
                judged[found.rows] |= found.changes.judged
            if (scores := chart.scores.normal_scores) is not None:
                stream = observations.batch.stream[chart.rows]
                holds[chart.rows] = recovery.holds(scores, stream, status.recovery)
        return cls(ratio, news, news_rows, stepped, holds, judged)


def _ratio(observations: Observations) -> FloatArray:
    with np.errstate(all="ignore"):
        ratio = np.fmax.reduce(observations.values / observations.upper, axis=1)
    signal = observations.signal
    return np.where(signal == (ratio > 1), np.fmax(ratio, 0.0), signal * LOW_SIGNAL_RATIO)


def decide(
    streams: Sequence[Stream], segments: Segments, grounds: Grounds, off: BoolArray, status: StreamStatus
) -> state_machine.Decisions:
    """Updates the state machine's part of `status`."""
    settings = [stream.group.settings if stream.group else _WHILE_LEARNING for stream in streams]
    return state_machine.decide(
        settings,
        segments.counts,
        grounds.ratio,
        grounds.news_rows,
        grounds.stepped,
        grounds.holds,
        grounds.judged,
        off,
        status.rule,
    )
