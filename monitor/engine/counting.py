"""Bringing each stream's counts and latest values up to date."""

import numpy as np

from spcmon._arrays import BoolArray, FloatArray

from ..alarms.state_machine import Decisions
from ..charts.base import BY_DESIGN, Unscored
from ..charts.segments import Segments
from .results import Observations
from .state.stream_status import StreamStatus

_BLIND = ~np.isin(np.arange(len(Unscored)), [Unscored.NO, *BY_DESIGN])
"""By reason to be unscored."""


def count(
    status: StreamStatus,
    segments: Segments,
    observations: Observations,
    alarms: Decisions,
    judged: BoolArray,
    now: float,
) -> None:
    """Count a batch of observations, grouped by stream, into the status of its streams."""
    scored = observations.unscored == Unscored.NO
    blind = _BLIND[observations.unscored]
    when = observations.batch.when
    status.observations += segments.counts
    status.signals += segments.total(observations.outside)
    status.alarms += segments.total(alarms.raised)
    status.escalations += segments.total(alarms.escalated)
    status.last_escalation_seen[segments.total(alarms.escalated) > 0] = now
    status.unscored += np.bincount(
        segments.stream * len(Unscored) + observations.unscored, minlength=status.unscored.size
    ).reshape(-1, len(Unscored))
    status.unscored_run = segments.count_since(blind, ~blind, status.unscored_run)[segments.last]
    status.last_alarm_seen[segments.total(alarms.active & judged) > 0] = now
    _keep_latest(
        segments,
        scored,
        (status.values, observations.values),
        (status.lower, observations.lower),
        (status.upper, observations.upper),
    )
    _keep_latest(segments, alarms.raised, (status.last_alarm, when))
    _keep_latest(segments, alarms.escalated, (status.last_escalation, when))
    _keep_latest(segments, ~np.isnan(when), (status.last_observation, when))
    _time_stops(status, segments, observations.unscored == Unscored.OFF, when)
    _count_disorder(status, segments, observations.batch.time)


def _keep_latest(segments: Segments, chosen: BoolArray, *pairs: tuple[FloatArray, FloatArray]) -> None:
    """Copy each stream's last chosen row, if it has one. A pair is an array by stream and one by row."""
    rows = segments.latest(chosen)[segments.last]
    for by_stream, by_row in pairs:
        by_stream[rows >= 0] = by_row[rows[rows >= 0]]


def _time_stops(status: StreamStatus, segments: Segments, off: BoolArray, when: FloatArray) -> None:
    if off.any():
        went_off = off & ~segments.previous(off, ~np.isnan(status.off_since))
        _keep_latest(segments, went_off, (status.off_since, when))
    status.off_since[~off[segments.last]] = np.nan


def _count_disorder(status: StreamStatus, segments: Segments, time: FloatArray) -> None:
    timed = segments.latest(~np.isnan(time))
    known = np.where(timed >= 0, time[timed], status.last_own_time[segments.stream])
    before = segments.previous(known, status.last_own_time)
    status.late += segments.total(time < before)
    status.repeated += segments.total(time == before)
    status.last_own_time = known[segments.last]
