"""Taking a snapshot of an engine's streams."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from spcmon._arrays import BoolArray, IntArray

from ...alarms.drift import is_drifting
from ...charts.modes import InForce, in_force
from ...charts.protocols import HasBaseline, WatchesSensors
from .. import watching
from ..diagnosis.memory import LAST_READ, STATE_NAME
from ..diagnosis.naming import diagnose, largest, name_table
from ..events import Contributor, Diagnosis
from ..models import Models
from ..snapshot import Escalation, Snapshot
from .calls import calls
from .stream_status import StreamStatus
from .streams import KnownStreams, Stream, slots_of


def snapshot_of(chart: str, models: Models, known: KnownStreams) -> Snapshot:
    streams = list(known.by_name.values())
    status = known.read_status(slots_of(streams))
    learning = np.zeros(len(streams), bool)
    learnt, drift = np.ones(len(streams)), np.full(len(streams), np.nan)
    refits, failures = np.zeros((2, len(streams)), np.int64)
    for place, stream in enumerate(streams):
        if learner := stream.learner:
            learning[place], learnt[place] = learner.counters.learning, learner.share_learnt
            refits[place], failures[place] = learner.counters.refits, learner.counters.failures
            if stream.source.options.refit_every and not learner.counters.learning:
                drift[place] = learner.counters.drift
    alarm, drifting = status.alarm, np.zeros(len(streams), bool)
    diagnoses = {place: s.diagnosis for place, s in enumerate(streams) if s.diagnosis.contributors}
    drifted: dict[int, tuple[Contributor, ...]] = {}
    faults = {
        (place, sensor, "dead")
        for place, stream in enumerate(streams)
        if stream.learner and stream.group
        for sensor in stream.learner.lost_sensors
    }
    for call_places, part, columns_of in _charts_in_force(streams):
        places = call_places[part.streams]
        sensors = watching.standing(part) if len(places) else None
        if (in_alarm := alarm[places] & ~status.stopped[places]).any():
            diagnoses |= _standing(part, places, columns_of, in_alarm, sensors, diagnoses)
        if sensors:
            settings = [group.settings for place in places.tolist() if (group := streams[place].group)]
            rule = {name: array[places] for name, array in status.rule.items()}
            drift[call_places] = np.fmax(drift[call_places], 0.0)  # for the streams in an unknown mode
            unheld = np.abs(sensors.distances) * (sensors.holding == 0)  # a fault is no drift
            drift[places] = np.fmax(drift[places], unheld.max(axis=1))
            drifting[places] = flags = is_drifting(settings, sensors.distances, rule) & ~alarm[places]
            moved = sensors.distances[flags]
            moved = np.where(np.abs(moved) < np.abs(moved).max(axis=1, keepdims=True) / 3, 0.0, moved)
            names = name_table(list(compress(columns_of, flags)), moved.shape[1])
            drifted |= zip(places[flags].tolist(), largest(moved * np.abs(moved), names), strict=True)
        if isinstance(part.chart, WatchesSensors) and len(places):
            for condition, faulty in part.chart.sensor_faults(part.state).items():
                faults |= {(int(places[i]), columns_of[i][j], condition) for i, j in np.argwhere(faulty)}
    return Snapshot(
        chart=chart,
        kind=models.kind,
        of_sensors=models.inputs.of_sensors,
        statistics=known.statistics,
        streams=list(known.by_name),
        contributors={place: found.contributors for place, found in diagnoses.items()},
        explained_by={place: found.explained_by for place, found in diagnoses.items()},
        sensor_faults=sorted(fault for fault in faults if not status.stopped[fault[0]]),
        learning=learning,
        learnt=learnt,
        refits=refits,
        refit_failures=failures,
        drift=drift,
        values=status.values,
        lower=status.lower,
        upper=status.upper,
        signals=status.signals,
        observations=status.observations,
        unscored=status.unscored,
        unscored_run=status.unscored_run,
        late=status.late,
        repeated=status.repeated,
        alarm=alarm,
        off=status.off,
        off_since=status.off_since,
        alarms=status.alarms,
        last_alarm=status.last_alarm,
        last_observation=status.last_observation,
        last_alarm_seen=status.last_alarm_seen,
        last_seen=status.last_seen,
        escalations=status.escalations,
        alarm_escalations=status.alarm_escalations,
        recent_escalations={
            place: _escalations(streams[place], status, place)
            for place in np.flatnonzero(status.escalations).tolist()
        },
        last_escalation=status.last_escalation,
        last_escalation_seen=status.last_escalation_seen,
        drifting=drifting,
        drifted=drifted,
        acceptances=np.array([len(stream.accepted) for stream in streams], np.int64),
    )


def _standing(
    part: InForce,
    places: IntArray,
    columns_of: list[tuple[str, ...]],
    in_alarm: BoolArray,
    sensors: watching.SensorStanding | None,
    paged: dict[int, Diagnosis],
) -> dict[int, Diagnosis]:
    """By stream in alarm, the diagnosis of its latest row.

    The evidence is that of the sensors that hold the alarm, or else that of its latest page.
    """
    if not isinstance(part.chart, HasBaseline):
        return {}
    memory, baselines = part.state[STATE_NAME], part.chart.moments
    rows = np.flatnonzero(in_alarm & ~np.isnan(memory[:, LAST_READ]).all(axis=1))
    if not len(rows):
        return {}
    columns_of = [columns_of[row] for row in rows.tolist()]
    names = name_table(columns_of, len(columns_of[0]))
    signs, shares = {"high": 1, "low": -1}, np.zeros(names.shape)
    for i, (place, columns) in enumerate(zip(places[rows].tolist(), columns_of, strict=True)):
        for named in paged.get(place, Diagnosis()).contributors:
            if named.sensor in columns:
                shares[i, columns.index(named.sensor)] = named.share * signs[named.direction]
    holding = sensors.holding[rows] if sensors else shares
    evidence = np.where(holding.any(axis=1, keepdims=True), holding, shares)
    baselines = [baselines[row] for row in rows.tolist()] if len(baselines) > 1 else baselines
    found = diagnose(baselines, names, memory[rows], evidence, np.zeros(len(rows), bool), shares)
    return {
        place: each for place, each in zip(places[rows].tolist(), found, strict=True) if each.contributors
    }


def _escalations(stream: Stream, status: StreamStatus, place: int) -> tuple[Escalation, ...]:
    total = int(status.escalations[place])
    if not stream.escalated:
        sensors = stream.diagnosis.contributors if status.alarm_escalations[place] else ()
        times = float(status.last_escalation[place]), float(status.last_escalation_seen[place])
        return (Escalation(total, *times, sensors),)
    numbered = enumerate(stream.escalated, total - len(stream.escalated) + 1)
    return tuple(
        Escalation(number, event.time, scored_at, event.contributors)
        for number, (event, scored_at) in numbered
    )


def _charts_in_force(streams: list[Stream]) -> Iterator[tuple[IntArray, InForce, list[tuple[str, ...]]]]:
    """Each chart in force, after the places among `streams` that its `InForce.streams` index.

    Last come the names that each of those streams has for its columns.
    """
    for call in calls(streams):
        states, places = call.group.states, np.array(call.places)
        # A call that has every slot needs no copy of the state, unless that must be in a stack's order.
        if len(places) == states.slots and (not call.stacked or (np.diff(call.slots) > 0).all()):
            state, places = states.view(), places[np.argsort(call.slots)]
        else:
            state = states.read(call.slots)
        for part in in_force(call.chart, state, len(places)):
            yield (
                places,
                part,
                call.columns_of if call.stacked else [part.chart.inputs.columns] * len(part.streams),
            )
