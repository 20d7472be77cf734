"""What an operator can tell a stream: to learn anew, to accept what it does now, or to undo that.

Each returns the type of its event and a notice.
"""

import msgspec
import numpy as np

from ..alarms import drift, state_machine
from ..alarms.acceptance import AcceptedNormal
from ..charts.modes import by_mode, in_force, prefixed
from ..charts.protocols import MovingNormal
from ..core.batch import Batch, CommandNote
from ..core.text import counted
from . import watching
from .events import Event, EventType, event_id
from .state.streams import KnownStreams, Stream

MOST_ACCEPTED = 20
"""Each costs time on every row. A plant with more normals than this needs modes, or a new fit."""

Answer = tuple[EventType, str]


def obey(chart: str, known: KnownStreams, stream: Stream, command: Batch) -> tuple[Event | None, str]:
    """`command` is a batch of that one row. The notice is empty if it is meant for another chart."""
    note = CommandNote.from_text("" if command.note is None else command.note[0])
    if note.chart not in ("", chart):
        return None, ""
    accept = 0 if command.accept is None else command.accept[0]
    kind, notice = (_accept if accept > 0 else _undo if accept < 0 else _relearn)(known, stream)
    if kind in ("undone", "ignored") and not note.command_id:
        return None, notice
    status, slot = known.status, stream.slot
    event = Event(
        id=event_id(
            chart, stream.name, kind, int(status.observations[slot]), command.time[0], note.command_id or None
        ),
        type=kind,
        chart=chart,
        stream=stream.name,
        time=float(command.when[0]),
        statistic=known.statistics[int(status.cause[slot])],
        value=None,
        limit=None,
        contributors=(),
        row=int(command.row[0]),
        by=note.by,
        reason=note.reason,
        command_id=note.command_id,
        outcome=notice if accept else "",
    )
    return event, notice


def _relearn(known: KnownStreams, stream: Stream) -> Answer:
    if stream.learner is None or not stream.learner.adaptive:
        return "ignored", (
            "relearn was ignored, as its model is fixed. To accept a new normal, use `spcmon accept`, or fit "
            "again and replace the model file"
        )
    cleared = _clear(known, stream)
    stream.accepted = ()
    stream.learner.restart()
    known.follow_model(stream)
    return (
        "cleared" if cleared else "undone",
        f"told to relearn; it is not scored for the next {stream.learner.counters.until_fit:,} observations",
    )


def _accept(known: KnownStreams, stream: Stream) -> Answer:
    if (group := stream.group) is None:
        return "ignored", "accept was ignored, as it is still learning"
    if not group.inputs.of_sensors:
        return (
            "ignored",
            "accept was ignored, as only a chart of sensor rows takes it. Use `spcmon relearn`, or fit again",
        )
    if len(stream.accepted) >= MOST_ACCEPTED:
        return (
            "ignored",
            f"accept was ignored, as it has {MOST_ACCEPTED} accepted normals. Undo some, or fit again",
        )
    state = group.states.read(np.array([stream.group_slot]))
    part = next((part for part in in_force(group.model.chart, state, 1) if len(part.streams)), None)
    status = known.read_status(np.array([stream.slot]))
    sensors = watching.standing(part) if part else None
    if not (
        status.alarm[0]
        or (sensors and drift.is_drifting([group.settings], sensors.distances, status.rule)[0])
    ):
        return "ignored", "accept was ignored, as it is neither in alarm nor drifting"
    normal = None
    if part and isinstance(part.chart, MovingNormal):
        rows = stream.alarm_rows.rows() if stream.alarm_rows else None
        if part.mode and rows is not None and rows.mode is not None:
            rows = rows.take(rows.mode == part.mode) or None
        of_stream = {name: array[0, ...] for name, array in part.state.items()}
        normal = part.chart.accept(rows, watching.present_readings(part), of_stream)
    if part is None or normal is None:
        return (
            "ignored",
            "accept was ignored, as it has no scored rows to go by. Send it again after a few more",
        )
    observation = int(known.status.observations[stream.slot])
    normal = msgspec.structs.replace(normal, mode=part.mode, observation=observation)
    stream.accepted = (*stream.accepted, normal)
    _change_normals(known, stream, normal, undone=False)
    widened = "".join(
        f"; the limit of {name} is {factor:g} times as wide" for name, factor in normal.widening.items()
    )
    kind: EventType = "cleared" if _clear(known, stream) else "accepted"
    return kind, f"what it does now is accepted as normal too{widened}"


def _undo(known: KnownStreams, stream: Stream) -> Answer:
    if not stream.accepted:
        return "ignored", "there is no accepted normal to undo"
    *kept, last = stream.accepted
    stream.accepted = tuple(kept)
    _change_normals(known, stream, last, undone=True)
    return "undone", f"its latest acceptance is undone, which leaves {counted(len(kept), 'accepted normal')}"


def _change_normals(known: KnownStreams, stream: Stream, changed: AcceptedNormal, undone: bool) -> None:
    """Go on under the stream's normals, of which one has come or gone. That concerns only its own mode."""
    known.follow_model(stream)
    if group := stream.group:
        if isinstance(chart := by_mode(group.model.chart).get(changed.mode), MovingNormal):
            group.update(stream, prefixed(changed.mode, chart.state_after(changed, undone)))
        state = group.states.row(stream.group_slot)
        group.update(stream, watching.after_command(group.model.chart, state, changed.mode, undone))


def _clear(known: KnownStreams, stream: Stream) -> bool:
    """Returns whether it was in alarm."""
    status, slot = known.status, stream.slot
    was_in_alarm = status.alarm[slot]
    for name, initial in state_machine.initial_state().items():
        status.rule[name][slot] = initial
    stream.alarm_rows = None
    return bool(was_in_alarm)
