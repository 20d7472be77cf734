"""The streams that an engine knows, and where the state of each is kept."""

import hashlib
import json
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

import numpy as np

from spcmon._arrays import IntArray

from ...alarms.acceptance import AcceptedNormal
from ...charts.model import Model
from ...charts.modes import by_mode, prefixed
from ...charts.protocols import MovingNormal, ScoresInStacks
from ...charts.segments import State
from ...core.gather import Units
from .. import watching
from ..events import Diagnosis, Event
from ..fault_spells import SpellTracker
from ..learning.learner import Learner
from ..learning.origin import StreamOrigin
from ..learning.training_window import TrainingWindow
from ..models import ModelSource
from .arrays import StateArrays
from .history import History
from .stream_status import StreamStatus, initial_status, translate

ALARM_ROWS = 100

StatesByShape = WeakValueDictionary[Hashable, StateArrays]


class ModelGroup:
    """The streams that share one model, which are scored in one call."""

    def __init__(self, model: Model, statistics: tuple[str, ...], by_shape: StatesByShape) -> None:
        self.model = model
        self.initial = {name: np.asarray(value) for name, value in model.chart.initial_state().items()}
        self.initial |= watching.initial_state(model.chart, self.initial)
        self.settings = watching.settings_of(model)
        self.states = StateArrays(self.initial)
        """Shared by the groups whose charts have the same shape."""
        if isinstance(model.chart, ScoresInStacks) and (shape := model.chart.shape) is not None:
            self.states = by_shape.setdefault(shape, self.states)
        self.members: dict[int, Stream] = {}
        self.inputs = model.chart.inputs
        self.columns = self.inputs.columns
        self.places = [statistics.index(name) for name in model.chart.limits]
        """Where each of the chart's statistics stands among the engine's."""
        self.basis = hashlib.sha256(json.dumps([model.kind, self.columns]).encode()).hexdigest()[:12]
        """State carries over between models only on the same basis: the same kind and sensors."""

    def update(self, stream: "Stream", arrays: State) -> None:
        """Replace part of a member's state."""
        for name, array in arrays.items():
            self.states[name][stream.group_slot] = array


@dataclass(eq=False, slots=True)
class Stream:
    name: str
    source: ModelSource
    origin: StreamOrigin
    slot: int
    """Its place in the status arrays and in the history."""
    group: ModelGroup | None = None
    """None while it learns."""
    group_slot: int = -1
    learner: Learner | None = None
    """None under a fixed model."""
    gathered: Units = field(default_factory=list)
    diagnosis: Diagnosis = field(default_factory=Diagnosis)
    """That of its latest page."""
    spells: SpellTracker | None = None
    escalated: tuple[tuple[Event, float], ...] = ()
    """Its latest escalations, each with when it was scored. They are not checkpointed."""
    accepted: tuple[AcceptedNormal, ...] = ()
    """With any, it has a model, and so a group, that no other stream shares."""
    alarm_rows: TrainingWindow | None = None
    """While it is in alarm, its latest `ALARM_ROWS` since the last page."""


@dataclass(frozen=True)
class SavedStream:
    """A stream's state apart from the arrays: as it is read from a checkpoint, or moved on a reload."""

    statistics: tuple[str, ...]
    status: State
    basis: str
    chart_state: State
    gathered: Units
    diagnosis: Diagnosis
    learner: Learner | None
    accepted: tuple[AcceptedNormal, ...]
    origin: StreamOrigin | None
    """That of the source that it had then, if known."""
    alarm_rows: TrainingWindow | None


class KnownStreams:
    """Streams by name, over the arrays that hold their state."""

    def __init__(self, statistics: tuple[str, ...], history: int) -> None:
        self.statistics = statistics
        self.by_name: dict[str, Stream] = {}
        self.groups: dict[Model, ModelGroup] = {}
        self._states: StatesByShape = WeakValueDictionary()
        self.status_arrays = StateArrays(initial_status(len(statistics)))
        self.history = History(history, statistics)

    @property
    def status(self) -> StreamStatus:
        """Of all streams, by slot. Its arrays may be changed in place, until the next stream is added."""
        return StreamStatus.of(self.status_arrays.arrays)

    def read_status(self, slots: IntArray) -> StreamStatus:
        """A copy of some streams' status, which `write_status` puts back."""
        return StreamStatus.of(self.status_arrays.read(slots))

    def write_status(self, slots: IntArray, status: StreamStatus) -> None:
        self.status_arrays.write(slots, status.stored())

    def add(self, name: str, source: ModelSource, saved: SavedStream | None = None) -> Stream:
        status = translate(saved.status, saved.statistics, self.statistics) if saved else None
        stream = self.by_name[name] = Stream(
            name, source, StreamOrigin.of(source), self.status_arrays.add(status)
        )
        self.history.add()  # added and freed in step with the status, so the slot is the same
        stream.learner = Learner.under(source, saved.learner if saved else None)
        if saved is None:
            self._join(stream, "", {})
            return stream
        stream.gathered, stream.diagnosis = saved.gathered, saved.diagnosis
        stream.alarm_rows = saved.alarm_rows
        same_source = saved.origin is None or saved.origin.matches(source)
        stream.accepted = saved.accepted if same_source else ()
        self._join(stream, saved.basis, saved.chart_state)
        if group := stream.group:
            watched = saved.basis == group.basis and group.initial.keys() <= saved.chart_state.keys()
            if not same_source:
                self._start_from_new_normal(stream, group)
            if not (same_source and watched):
                self._watch_anew(stream, group)
        return stream

    def _start_from_new_normal(self, stream: Stream, group: ModelGroup) -> None:
        """Where another model followed the sensors to is no normal of this one, nor any drift."""
        self.status.rule["signal_share"][stream.slot] = 0.0
        for mode, chart in by_mode(group.model.chart).items():
            if isinstance(chart, MovingNormal):
                group.update(stream, prefixed(mode, chart.state_after()))

    def _watch_anew(self, stream: Stream, group: ModelGroup) -> None:
        """What the new watch finds in a standing alarm's rows, and in the next few, is part of its page."""
        chart, rule, slot = group.model.chart, self.status.rule, stream.slot
        group.update(stream, watching.initial_state(chart, group.states.row(stream.group_slot)))
        if stream.alarm_rows and (rows := stream.alarm_rows.rows()):
            state = group.states.row(stream.group_slot)
            group.update(stream, watching.caught_up(chart, state, rows, int(rule["alarm_age"][slot])))
        # The statistics may hold it too, as the new chart may watch no single sensor.
        rule["alarm_age"][slot], rule["by_evidence"][slot] = 0, rule["alarm"][slot] > 0

    def remove(self, stream: Stream) -> None:
        self._leave(stream)
        self.status_arrays.free(stream.slot)
        self.history.free(stream.slot)
        del self.by_name[stream.name]

    def save(self, stream: Stream) -> SavedStream:
        status = self.status_arrays.row(stream.slot)
        basis, chart_state = _chart_state(stream)
        return SavedStream(
            self.statistics,
            status,
            basis,
            chart_state,
            stream.gathered,
            stream.diagnosis,
            stream.learner,
            stream.accepted,
            stream.origin,
            stream.alarm_rows,
        )

    def follow_model(self, stream: Stream, refitted: bool = False) -> None:
        """Move a stream to the group of the model that it has now."""
        previous, (basis, chart_state) = stream.group, _chart_state(stream)
        self._leave(stream)
        self._join(stream, basis, chart_state)
        if refitted and previous and (group := stream.group):
            group.update(stream, watching.after_refit(group.model.chart, previous.model.chart, chart_state))

    def _join(self, stream: Stream, basis: str, chart_state: State) -> None:
        model = stream.learner.model if stream.learner else stream.source.fitted
        if model is None:
            return
        model = model.with_accepted(stream.accepted)
        if model not in self.groups:
            self.groups[model] = ModelGroup(model, self.statistics, self._states)
        group = stream.group = self.groups[model]
        stream.group_slot = group.states.add(chart_state if basis == group.basis else None, group.initial)
        group.members[stream.group_slot] = stream

    def _leave(self, stream: Stream) -> None:
        group, stream.group = stream.group, None
        if group is not None:
            group.states.free(stream.group_slot)
            del group.members[stream.group_slot]
            if not group.members:
                del self.groups[group.model]


def _chart_state(stream: Stream) -> tuple[str, State]:
    return (stream.group.basis, stream.group.states.row(stream.group_slot)) if stream.group else ("", {})


def slots_of(streams: Iterable[Stream]) -> IntArray:
    return np.array([stream.slot for stream in streams], dtype=np.int64)


def by_group(streams: Iterable[Stream]) -> dict[ModelGroup | None, list[int]]:
    """The places of the streams of each group."""
    found: dict[ModelGroup | None, list[int]] = {}
    for place, stream in enumerate(streams):
        found.setdefault(stream.group, []).append(place)
    return found
