"""The alarm's life cycle: raised, escalated while it stands, and cleared."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ..charts.base import Unscored
from ..charts.segments import Segments
from .results import ChartScores, Observations
from .state.stream_status import StreamStatus

SAME_PAGE = 32
"""What shows within so many observations of an alarm's raising is part of it, and no escalation."""


@dataclass(frozen=True, eq=False)
class AlarmInputs:
    """What the charts say of each observation, beyond its statistics. `Scores` describes the fields."""

    hold: BoolArray
    decided: BoolArray
    """Whether its chart gave `alarming`."""
    alarming: BoolArray
    new: BoolArray
    change: FloatArray

    @classmethod
    def of(cls, charts: list[ChartScores], rows: int) -> Self:
        hold, decided, alarming, new = np.zeros((4, rows), bool)
        change = np.zeros(rows)
        for chart in charts:
            if chart.scores.hold is not None:
                hold[chart.rows] = chart.scores.hold
            if chart.scores.alarming is not None:
                decided[chart.rows], alarming[chart.rows] = True, chart.scores.alarming
            if changes := chart.scores.changes:
                new[chart.rows], change[chart.rows] = changes.new, changes.size
        return cls(hold, decided, alarming, new, change)


@dataclass(frozen=True, eq=False)
class AlarmFlags:
    """Per observation."""

    active: BoolArray
    raised: BoolArray
    cleared: BoolArray
    escalated: BoolArray


def apply_rule(
    segments: Segments, observations: Observations, inputs: AlarmInputs, rule: IntArray, status: StreamStatus
) -> AlarmFlags:
    """Run the rule through a batch, and update the alarm and its counts of observations in `status`.

    `rule` holds each stream's raise_after and clear_after. An observation that was not scored is no
    evidence either way: it neither extends a run nor ends one. A machine that goes off clears its alarm.
    """
    signal, scored = observations.signal, observations.unscored == Unscored.NO
    off = observations.unscored == Unscored.OFF
    calm = scored & ~signal & ~inputs.hold
    signal_run = segments.count_since(signal, (scored & ~signal) | off, status.signal_run)
    calm_run = segments.count_since(calm, scored & ~calm, status.calm_run)
    long_run = signal & (signal_run >= rule[segments.stream, 0])
    raises = scored & np.where(inputs.decided, inputs.alarming, long_run)
    clears = off | (calm & (calm_run >= rule[segments.stream, 1]))
    decided = segments.latest(raises | clears)
    active = np.where(decided >= 0, raises[decided], status.alarm[segments.stream])
    before = segments.previous(active, status.alarm)
    raised = active & ~before
    age = segments.count_since(scored, raised, status.alarm_age)
    status.alarm, status.alarm_age = active[segments.last], age[segments.last]
    status.signal_run, status.calm_run = signal_run[segments.last], calm_run[segments.last]
    return AlarmFlags(active, raised, before & ~active, active & scored & inputs.new & (age > SAME_PAGE))
