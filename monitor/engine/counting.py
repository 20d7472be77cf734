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
    scored = observations.unscored == Unscored.NO.value
    blind = _BLIND[observations.unscored]
    when = observations.batch.when
    status.observations += segments.counts
    status.signals += segments.total(observations.outside)
    status.unscored += np.bincount(
        segments.stream * len(Unscored) + observations.unscored, minlength=status.unscored.size
    ).reshape(-1, len(Unscored))
    status.unscored_run = segments.count_since(blind, ~blind, status.unscored_run)[segments.last]
    _keep_latest(
        segments,
        scored,
        (status.values, observations.values),
        (status.lower, observations.lower),
        (status.upper, observations.upper),
    )
    if np.count_nonzero(alarms.active):
        _count_pages(status, segments, alarms, when, now)
        status.last_alarm_seen[segments.total(alarms.active & judged) > 0] = now
    _keep_latest(segments, ~np.isnan(when), (status.last_observation, when))
    _time_stops(status, segments, observations.unscored == Unscored.OFF.value, when)
    _count_disorder(status, segments, observations.batch.time)


def _count_pages(
    status: StreamStatus, segments: Segments, alarms: Decisions, when: FloatArray, now: float
) -> None:
    status.alarms += segments.total(alarms.raised)
    status.escalations += segments.total(alarms.escalated)
    since_raised = segments.count_since(alarms.escalated, alarms.raised, status.alarm_escalations)
    status.alarm_escalations = since_raised[segments.last]
    status.last_escalation_seen[segments.total(alarms.escalated) > 0] = now
    _keep_latest(segments, alarms.raised, (status.last_alarm, when))
    _keep_latest(segments, alarms.escalated, (status.last_escalation, when))


def _keep_latest(segments: Segments, chosen: BoolArray, *pairs: tuple[FloatArray, FloatArray]) -> None:
    """Copy each stream's last chosen row, if it has one. A pair is an array by stream and one by row."""
    streams: slice | BoolArray = slice(None)
    rows = segments.last
    if np.count_nonzero(chosen) < len(chosen):
        rows = segments.last_flagged(chosen)
        streams = rows >= 0
    for by_stream, by_row in pairs:
        by_stream[streams] = by_row[rows[streams]]


def _time_stops(status: StreamStatus, segments: Segments, off: BoolArray, when: FloatArray) -> None:
    if np.count_nonzero(off):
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
