"""The series of each stream, from the engines' snapshots."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby, islice
from operator import itemgetter
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from prometheus_client import Metric

from ...charts.base import Unscored
from ...engine import Escalation, Snapshot
from .family import MetricFamily

# An alarm that has cleared keeps its sensors this long, so that an alert which comes after it can name them.
LAST_ALARM_SECONDS = 3600.0
# When a gateway fails, every sensor of every stream is dead at once. A stream names this many.
MAX_FAULTS_NAMED = 10
SENSOR_DIGITS = 5

Samples = Iterator[tuple[int, tuple[str, ...], float]]
"""Each is a stream's index, the values of further labels, and the value."""
Sampler = Callable[[Snapshot, float], Samples]
"""Gives a metric's samples from a snapshot and the time."""
Field = Callable[[Snapshot], NDArray[Any]]
_SAMPLERS: dict[MetricFamily, Sampler] = {}


def _define(name: str, kind: Literal["gauge", "counter"], text: str, sampler: Sampler, *labels: str) -> None:
    _SAMPLERS[MetricFamily(f"spcmon_{name}", kind, ("chart", "stream", *labels), text)] = sampler


def _column(values: NDArray[Any], *labels: str, where: NDArray[Any] | bool = True) -> Samples:
    """A sample for each stream that has a value, and at which `where` is not zero."""
    streams = np.flatnonzero(np.logical_and(where, ~np.isnan(values)))
    return ((i, labels, value) for i, value in zip(streams.tolist(), values[streams].tolist(), strict=True))


def _each(field: Field, where: Field | None = None) -> Sampler:
    return lambda s, _: _column(field(s), where=where(s) if where else True)


def _nonzero(field: Field) -> Sampler:
    """For what is rare: zeros for all the other streams would be most of a scrape."""
    return _each(field, where=field)


def _by_statistic(field: Field, *labels: str) -> Sampler:
    def sampler(s: Snapshot, _: float) -> Samples:
        for statistic, values in zip(s.statistics, field(s).T, strict=True):
            yield from _column(values, statistic, *labels)

    return sampler


def _limits(s: Snapshot, now: float) -> Samples:
    yield from _by_statistic(lambda s: s.lower, "lower")(s, now)
    yield from _by_statistic(lambda s: s.upper, "upper")(s, now)


def _unscored(s: Snapshot, _: float) -> Samples:
    for reason in list(Unscored)[1:]:
        counts = s.unscored[:, reason]
        yield from _column(counts, reason.name.lower(), where=counts)


def _contributions(s: Snapshot, _: float) -> Samples:
    return ((i, (c.sensor,), c.share) for i, sensors in s.contributors.items() if s.alarm[i] for c in sensors)


def _sensor_values(place: int) -> Sampler:
    """Of the named sensors' readings (0) or expected values (1), rounded so that an alert can print them."""

    def sampler(s: Snapshot, _: float) -> Samples:
        for i, sensors in s.contributors.items():
            for c in sensors if s.alarm[i] else ():
                if (value := c.rounded(SENSOR_DIGITS)[place]) is not None:
                    yield i, (c.sensor,), value

    return sampler


def _explaining_sensors(s: Snapshot, _: float) -> Samples:
    return ((i, (), len(sensors)) for i, sensors in s.explained_by.items() if s.alarm[i])


def _last_contributions(s: Snapshot, now: float) -> Samples:
    for i, sensors in s.contributors.items():
        if s.alarm[i] or now - s.last_alarm_seen[i] < LAST_ALARM_SECONDS:
            yield from ((i, (c.sensor, c.direction), c.share) for c in sensors)


def _escalations(s: Snapshot, now: float) -> Iterator[tuple[int, Escalation]]:
    """Those of the last hour, and the latest of a standing alarm however old."""
    for i, recent in s.recent_escalations.items():
        standing = recent[-1] if s.alarm[i] and s.alarm_escalations[i] else None
        yield from ((i, e) for e in recent if e is standing or now - e.seen < LAST_ALARM_SECONDS)


def _escalation_times(field: Callable[[Escalation], float]) -> Sampler:
    def sampler(s: Snapshot, now: float) -> Samples:
        return ((i, (str(e.number),), field(e)) for i, e in _escalations(s, now) if not math.isnan(field(e)))

    return sampler


def _escalation_contributions(s: Snapshot, now: float) -> Samples:
    for i, escalation in _escalations(s, now):
        for c in escalation.contributors:
            yield i, (str(escalation.number), c.sensor, c.direction), c.share


def _drift_contributions(s: Snapshot, _: float) -> Samples:
    return ((i, (c.sensor, c.direction), c.share) for i, sensors in s.drifted.items() for c in sensors)


def _sensor_faults(s: Snapshot, _: float) -> Samples:
    for i, faults in groupby(s.sensor_faults, key=itemgetter(0)):
        yield from ((i, fault[1:], 1) for fault in islice(faults, MAX_FAULTS_NAMED))


def _faulty_sensors(s: Snapshot, _: float) -> Samples:
    counts = Counter(map(itemgetter(0, 2), s.sensor_faults))
    return ((i, (condition,), count) for (i, condition), count in counts.items())


def _refitting(s: Snapshot) -> NDArray[np.bool_]:
    return s.learning | ~np.isnan(s.drift) | (s.refits + s.refit_failures > 0)


# fmt: off
_define("statistic", "gauge", "Value at the last scored observation.",
        _by_statistic(lambda s: s.values), "statistic")
_define("limit", "gauge", "Control limit at the last scored observation.", _limits, "statistic", "side")
_define("alarm_active", "gauge", "1 while the stream is in alarm, else 0.", _each(lambda s: s.alarm))
_define("alarms_total", "counter", "Alarms raised.", _each(lambda s: s.alarms))
_define("escalations_total", "counter", "Times that something new happened in a stream that was in alarm.",
        _each(lambda s: s.escalations))
_define("alarm_escalations", "gauge", "Escalations of the standing alarm; 0 without one.",
        _each(lambda s: np.where(s.alarm, s.alarm_escalations, 0), lambda s: s.escalations))
_define("escalation_timestamp_seconds", "gauge", "Event time of each recent escalation.",
        _escalation_times(lambda e: e.time), "escalation")
_define("escalation_seen_timestamp_seconds", "gauge", "When, by the daemon's clock, it was scored.",
        _escalation_times(lambda e: e.seen), "escalation")
_define("escalation_contribution_ratio", "gauge", "Share and direction of each of its leading sensors.",
        _escalation_contributions, "escalation", "sensor", "direction")
_define("acceptances", "gauge", "Accepted normals that are in force.", _nonzero(lambda s: s.acceptances))
_define("observations_total", "counter", "Sensor rows or subgroups, scored or not.",
        _each(lambda s: s.observations))
_define("signals_total", "counter", "Observations outside a limit.",
        _by_statistic(lambda s: s.signals), "statistic")
_define("last_alarm_timestamp_seconds", "gauge",
        "Event time of the observation that raised the last alarm.", _each(lambda s: s.last_alarm))
_define("last_observation_timestamp_seconds", "gauge",
        "Event time of the last observation.", _each(lambda s: s.last_observation))
_define("last_alarm_seen_timestamp_seconds", "gauge",
        "When, by the daemon's clock, the stream was last scored as in alarm.",
        _each(lambda s: s.last_alarm_seen))
_define("last_seen_timestamp_seconds", "gauge",
        "When, by the daemon's clock, the stream's last message was read.", _each(lambda s: s.last_seen))
_define("contribution_ratio", "gauge",
        "Share of each sensor that holds the alarm, during an alarm only.",
        _contributions, "sensor")
_define("sensor_reading", "gauge", "Latest reading of each sensor that a standing alarm names.",
        _sensor_values(0), "sensor")
_define("sensor_expected", "gauge", "What the healthy sensors imply for it.", _sensor_values(1), "sensor")
_define("explaining_sensors", "gauge",
        "The fewest sensors whose correction explains the alarm; 0 if no few do.", _explaining_sensors)
_define("last_alarm_contribution_ratio", "gauge",
        "Share and direction of each leading sensor, during an alarm and for an hour after it.",
        _last_contributions, "sensor", "direction")
_define("sensor_fault", "gauge",
        "1 for a sensor that is dead, frozen or moved; ten at most.", _sensor_faults, "sensor", "condition")
_define("faulty_sensors", "gauge", "How many sensors are in that condition.", _faulty_sensors, "condition")
_define("unscored_total", "counter", "Observations that got no statistic.", _unscored, "reason")
_define("unscored_streak", "gauge",
        "Observations since the last scored one, apart from off, learning and settling.",
        _each(lambda s: s.unscored_run))
_define("late_observations_total", "counter",
        "Observations whose event time was earlier than the previous one's.",
        _nonzero(lambda s: s.late))
_define("repeated_observations_total", "counter",
        "Observations whose event time was the same as the previous one's.",
        _nonzero(lambda s: s.repeated))
_define("off", "gauge", "1 while the machine is off, else 0.",
        _each(lambda s: s.off, lambda s: s.unscored[:, Unscored.OFF]))
_define("off_since_timestamp_seconds", "gauge", "Event time at which the machine went off, while it is off.",
        _each(lambda s: s.off_since))
_define("learning", "gauge", "1 while the stream learns and cannot alarm, else 0.",
        _each(lambda s: s.learning))
_define("learning_progress_ratio", "gauge",
        "Share of its learning period that the stream has seen.",
        _each(lambda s: s.learnt, lambda s: s.learning))
_define("refits_total", "counter", "Refits that took effect.", _each(lambda s: s.refits, _refitting))
_define("refit_failures_total", "counter",
        "Fits that failed, which left the stream as it was.", _each(lambda s: s.refit_failures, _refitting))
_define("baseline_drift", "gauge",
        "How far the stream has moved slowly from its baseline, in standard deviations.",
        _each(lambda s: s.drift))
_define("drifting", "gauge",
        "1 while the stream has left its training slowly, or by too little for an alarm.",
        _nonzero(lambda s: s.drifting))
_define("drift_contribution_ratio", "gauge", "Share and direction of each sensor that has drifted furthest.",
        _drift_contributions, "sensor", "direction")
# fmt: on

FAMILIES = tuple(_SAMPLERS)


def collect(snapshots: Sequence[Snapshot], now: float) -> Iterator[Metric]:
    """The snapshots are of different charts."""
    for family, sampler in _SAMPLERS.items():
        yield family.metric(
            ((s.chart, s.streams[i], *labels), value)
            for s in snapshots
            for i, labels, value in sampler(s, now)
        )
