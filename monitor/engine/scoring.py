"""One step of the engine: score a batch with each stream's chart, apply the alarm rule, make the events."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from spcmon._arrays import BoolArray, FloatArray

from ..alarms.state_machine import Decisions
from ..charts.base import SuspectRun, Unscored
from ..charts.off.rule import OffFlags
from ..charts.restarts import score_with_restarts
from ..charts.segments import Segments, streams_of
from ..core.batch import Batch
from .counting import count
from .diagnosis.signals import Signal, signals_on
from .events import CHANGE, Event, EventType, event_id, reported
from .fault_spells import FaultSpell, SpellTracker
from .learning.training_window import TrainingWindow
from .paging import Grounds, decide
from .results import ChartScores, Observations
from .state.calls import calls
from .state.off_periods import follow_off
from .state.stream_status import StreamStatus
from .state.streams import ALARM_ROWS, KnownStreams, Stream, slots_of
from .watching import watch

MOST_STACKED_ROWS = 500
"""A stream with more rows in a batch is scored faster by itself than in a stack."""


def step(
    chart: str, known: KnownStreams, streams: Sequence[Stream], batch: Batch, now: float
) -> tuple[Observations, dict[int, Event], list[ChartScores]]:
    """Score a batch that is grouped by stream; `streams` goes by its keys. Events are by row."""
    segments = Segments.of(batch.stream)
    slots = slots_of(streams)
    off = follow_off(known, streams, batch)
    observations, charts = _score(known.statistics, streams, batch, segments, off)
    status = known.read_status(slots)
    grounds = Grounds.of(observations, charts, status)
    alarms = decide(streams, segments, grounds, observations.unscored == Unscored.OFF.value, status)
    observations = replace(observations, alarm=alarms.active, escalated=alarms.escalated)

    paged = alarms.raised | alarms.escalated
    signals = signals_on(paged, alarms.by_change, observations, charts)
    for row, signal in signals.items():
        streams[batch.stream[row]].diagnosis = signal.diagnosis
    events = _events(chart, observations, segments, alarms, signals, grounds.news, status)
    _keep_alarm_rows(streams, batch, grounds.judged, segments, alarms)

    count(status, segments, observations, alarms, grounds.judged, now)
    known.write_status(slots, status)
    groups = (stream.group for stream in streams)
    sensors_of = [group.columns if group and group.inputs.of_sensors else () for group in groups]
    known.history.record(sensors_of, slots, segments, observations, events)
    return observations, events, charts


def fault_spells(streams: Sequence[Stream], batch: Batch, charts: list[ChartScores]) -> Iterator[FaultSpell]:
    """Those that a step's rows began or made longer. Each sensor's come in order."""
    found: list[list[tuple[str, SuspectRun]]] = [[] for _ in streams]
    for chart in charts:
        for run in sorted(chart.scores.suspect_runs()):
            row = int(chart.rows[run.first])
            columns = chart.columns_of[chart.streams.searchsorted(batch.stream[row])]
            found[batch.stream[row]].append((columns[run.column], run._replace(first=row)))
    segments = Segments(batch.stream)
    for stream, rows, suspect in zip(
        streams, map(range, segments.first, segments.last + 1), found, strict=True
    ):
        for sensor in sorted(stream.learner.lost_sensors) if stream.learner else ():
            suspect.append(
                (sensor, SuspectRun(rows.start, -1, "dead", len(rows), continued=True, faulty=True))
            )
        stream.spells = stream.spells or SpellTracker()
        yield from stream.spells.follow(batch, rows, suspect)


def _score(
    statistics: tuple[str, ...], streams: Sequence[Stream], batch: Batch, segments: Segments, off: OffFlags
) -> tuple[Observations, list[ChartScores]]:
    # Column by column in memory, where reducing over the statistics is many times quicker.
    values, lower, upper = np.full((3, len(statistics), len(batch)), np.nan).swapaxes(1, 2)
    unscored = np.full(len(batch), Unscored.LEARNING.value, np.uint8)
    alone = segments.counts > MOST_STACKED_ROWS
    if any_stop := np.count_nonzero(off.stopped | off.restarts):
        unscored[off.stopped] = np.where(off.off[off.stopped], Unscored.OFF, Unscored.SETTLING)
        alone |= segments.total(off.stopped | off.restarts) > 0
    charts = []
    for call in calls(streams, alone):
        chart, group, places, slots = call.chart, call.group, call.places, call.slots
        rows, part = np.arange(len(batch)), batch
        if len(places) < len(streams):
            rows, part = streams_of(batch, segments, places)
        if any_stop and not (running := ~off.stopped[rows]).all():
            if not running.any():
                continue
            rows, part = rows[running], part.take(running).by_stream()[0]
            places = np.unique(batch.stream[rows]).tolist()
            slots = np.array([streams[place].group_slot for place in places])
        state, restarts = group.states.read(slots), off.restarts[rows]
        inputs = part.select_each(call.columns_of) if call.stacked else group.inputs.conform(part)
        scores = score_with_restarts(chart, inputs, state, restarts)
        changes = list(watch(scores, part.stream, rows, state))
        group.states.write(slots, state)
        cells = (slice(None) if part is batch else rows[:, None], np.array(group.places))
        values[cells], lower[cells], upper[cells] = scores.values, scores.lower, scores.upper
        unscored[rows] = scores.unscored
        charts.append(
            ChartScores(
                rows,
                group.places,
                call.columns_of,
                scores,
                changes,
                np.array(places),
                slots,
                group.states.arrays,
            )
        )

    # NaN compares as in control. A row with nothing to compare must show as unscored instead.
    comparable = (~np.isnan(values) & ~(np.isnan(lower) & np.isnan(upper))).any(axis=1)
    unscored[~comparable & (unscored == Unscored.NO.value)] = Unscored.INVALID_VALUES.value
    values[unscored != Unscored.NO.value] = np.nan
    outside = (values < lower) | (values > upper)
    no_alarm = np.zeros(len(batch), bool)
    return Observations(
        batch, statistics, values, lower, upper, outside, no_alarm, unscored, no_alarm
    ), charts


def _keep_alarm_rows(
    streams: Sequence[Stream], batch: Batch, judged: BoolArray, segments: Segments, alarms: Decisions
) -> None:
    """Keep the latest rows since each stream's page, as those are what an operator would accept."""
    if not np.count_nonzero(alarms.active | alarms.cleared):
        return
    paged = segments.last_flagged(alarms.raised | alarms.escalated)
    scored = np.flatnonzero(judged)
    stops = np.searchsorted(scored, segments.last + 1)
    starts = np.maximum(np.searchsorted(scored, np.maximum(segments.first, paged)), stops - ALARM_ROWS)
    for place in np.flatnonzero(segments.total(alarms.active | alarms.cleared)).tolist():
        stream = streams[place]
        if not alarms.active[segments.last[place]] or not (stream.group and stream.group.inputs.of_sensors):
            stream.alarm_rows = None
            continue
        if paged[place] >= 0 or stream.alarm_rows is None:
            stream.alarm_rows = TrainingWindow(ALARM_ROWS)
        rows = batch.of_one_stream(scored[starts[place] : stops[place]])
        stream.alarm_rows.append(rows.select(stream.group.columns))


def _events(
    chart: str,
    observations: Observations,
    segments: Segments,
    alarms: Decisions,
    signals: dict[int, Signal],
    change: FloatArray,
    status: StreamStatus,
) -> dict[int, Event]:
    """Make the events, and note in `status` what raised each alarm. The batch is not counted in it yet."""
    events = {}
    batch, when = observations.batch, observations.batch.when
    for row in (alarms.raised | alarms.escalated | alarms.cleared).nonzero()[0].tolist():
        place, signal = batch.stream[row], signals.get(row)
        kind: EventType = "cleared" if signal is None else "raised" if alarms.raised[row] else "escalated"
        if signal and kind == "raised":
            status.cause[place] = cause = signal.statistic
            status.cause_below[place] = observations.values[row, cause] < observations.lower[row, cause]
        cause = status.cause[place]
        statistic, value = observations.statistics[cause], reported(observations.values[row, cause])
        limit = reported(
            (observations.lower if status.cause_below[place] else observations.upper)[row, cause]
        )
        if signal and signal.by_change:
            statistic, value, limit = CHANGE, reported(float(f"{change[row]:.4g}")), 1.0
        number = int(status.observations[place] + row - segments.first[place])
        events[row] = Event(
            id=event_id(chart, batch.keys[place], kind, number, batch.time[row], value),
            type=kind,
            chart=chart,
            stream=batch.keys[place],
            time=float(when[row]),
            statistic=statistic,
            value=value,
            limit=limit,
            contributors=signal.diagnosis.contributors if signal else (),
            explained_by=signal.diagnosis.explained_by if signal else (),
            row=int(batch.row[row]),
            subgroup="" if batch.subgroup is None else batch.subgroup[row],
        )
    return events
