"""A stream's state as bytes.

A stream is a few named blobs, each cut into parts that fit a Kafka message (`name`, `name#1`, …):

- `state`: MessagePack of `_State`, rewritten whenever the stream has had a row.
- `baseline`, `learnt`: model files, compressed with zlib.
- `window/N`, `held/N`, `alarm/N`: packed batches, written once each, but for the chunk being filled.
"""

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count, takewhile
from typing import Any

import msgspec
import numpy as np

from ...alarms.acceptance import AcceptedNormal
from ...charts.migrations import CHECKPOINT_FORMAT, migrate_alarm_state, migrate_checkpoint
from ...charts.model import Model
from ...core.batch import Batch
from ...core.errors import InputError
from ...core.gather import Units
from ...core.packing import pack_batch, unpack_batch
from ..events import Contributor, Diagnosis
from ..learning.learner import Learner, LearnerCounters
from ..learning.origin import StreamOrigin
from ..learning.training_window import TrainingWindow
from ..models import ModelSource
from .arrays import Schema, StateArrays, unpack
from .streams import ALARM_ROWS, KnownStreams, SavedStream, Stream, slots_of

__all__ = ["learnt_model"]

PART_BYTES = 500_000  # half of Kafka's default limit on a message
PACKED_STREAMS = 128

Change = tuple[str, str, bytes | None]


class _Version(msgspec.Struct):
    format: int


class _StoredLearner(msgspec.Struct):
    counters: LearnerCounters
    window_size: int
    window_added: int
    blobs: list[str]


class _State(msgspec.Struct, omit_defaults=True):
    format: int
    statistics: tuple[str, ...]
    status_schema: msgspec.Raw
    status: bytes
    basis: str
    chart_schema: msgspec.Raw
    chart: bytes
    gathered: Units = []
    contributors: tuple[Contributor, ...] = ()
    explained_by: tuple[str, ...] = ()
    learner: _StoredLearner | None = None
    accepted: tuple[AcceptedNormal, ...] = ()
    origin: StreamOrigin | None = None
    alarm_rows: int = 0
    """How many rows were ever added to its window of rows in alarm."""
    alarm_chunks: list[int] = []


def _encode(value: object) -> bytes:
    """MessagePack, copied because msgspec allocates up to half as much again, which adds up over a fleet."""
    return bytes(memoryview(msgspec.msgpack.encode(value)))


class CheckpointWriter:
    """Tells what changed since the last checkpoint, by remembering which parts are stored."""

    def __init__(self) -> None:
        self._stored: dict[str, dict[str, tuple[object, int]]] = {}
        """By stream and blob: the immutable object that was written, and its number of parts."""

    def changes(self, known: KnownStreams, streams: Sequence[Stream]) -> Iterator[Change]:
        for stream, state in _states(known, streams):
            yield from self._write(stream.name, {**_all_blobs(stream), "state": state})

    def deletions(self, stream: str) -> list[Change]:
        changes = list(self._write(stream, {}))
        self.forget(stream)
        return changes

    def _write(self, stream: str, blobs: Mapping[str, Any]) -> Iterator[Change]:
        before, after = self._stored.get(stream, {}), {}
        for name, blob in blobs.items():
            if name in before and before[name][0] is blob:
                after[name] = before[name]
                continue
            data = _dump(blob)
            starts = range(0, len(data), PART_BYTES)
            after[name] = None if name == "state" else blob, len(starts)
            for index, start in enumerate(starts):
                yield stream, _part(name, index), data[start : start + PART_BYTES]
        for name, (_, parts) in before.items():
            for index in range(after[name][1] if name in after else 0, parts):
                yield stream, _part(name, index), None
        self._stored[stream] = after

    def restored(self, stream: str, parts: Iterable[str], saved: SavedStream) -> None:
        """Note which parts a stream already has in store."""
        blobs = _all_blobs(saved)
        stored = self._stored[stream] = {}
        for part in parts:
            name, _, index = part.partition("#")
            number = int(index) + 1 if index.isdecimal() else 1
            stored[name] = blobs.get(name), max(number, stored.get(name, (None, 0))[1])

    def forget(self, stream: str) -> None:
        self._stored.pop(stream, None)


def _part(name: str, index: int) -> str:
    return f"{name}#{index}" if index else name


def _packed_together(streams: Sequence[Stream]) -> Iterator[list[Stream]]:
    """Streams whose state is in the same arrays, a few at a time, as packing copies it three times."""
    by_states: dict[StateArrays | None, list[Stream]] = {}
    for stream in streams:
        by_states.setdefault(stream.group.states if stream.group else None, []).append(stream)
    for members in by_states.values():
        for start in range(0, len(members), PACKED_STREAMS):
            yield members[start : start + PACKED_STREAMS]


def _states(known: KnownStreams, streams: Sequence[Stream]) -> Iterator[tuple[Stream, bytes]]:
    status_schema = msgspec.Raw(_encode(known.status_arrays.schema))
    for members in _packed_together(streams):
        group = members[0].group  # the others have the same basis
        statuses = known.status_arrays.pack(slots_of(members))
        charts = (
            group.states.pack(np.array([s.group_slot for s in members])) if group else [b""] * len(members)
        )
        chart_schema = msgspec.Raw(_encode(group.states.schema if group else []))
        for stream, status, chart in zip(members, statuses, charts, strict=True):
            state = _State(
                format=CHECKPOINT_FORMAT,
                statistics=known.statistics,
                status_schema=status_schema,
                status=status,
                basis=group.basis if group else "",
                chart_schema=chart_schema,
                chart=chart,
                gathered=stream.gathered,
                contributors=stream.diagnosis.contributors,
                explained_by=stream.diagnosis.explained_by,
                accepted=stream.accepted,
                origin=stream.origin,
            )
            if rows := stream.alarm_rows:
                state.alarm_rows, state.alarm_chunks = rows.added, list(rows.chunks)
            if learner := stream.learner:
                window = learner.window
                state.learner = _StoredLearner(
                    learner.counters, window.size, window.added, list(_blobs(learner))
                )
            yield stream, _encode(state)


def _all_blobs(stream: Stream | SavedStream) -> dict[str, Model | Batch]:
    blobs = _blobs(stream.learner) if stream.learner else {}
    if stream.alarm_rows:
        blobs |= {f"alarm/{index}": chunk for index, chunk in stream.alarm_rows.chunks.items()}
    return blobs


def _blobs(learner: Learner) -> dict[str, Model | Batch]:
    models = {"baseline": learner.baseline, "learnt": learner.learnt}
    return {
        **{name: model for name, model in models.items() if model},
        **{f"window/{index}": chunk for index, chunk in learner.window.chunks.items()},
        **{f"held/{index}": rows for index, rows in enumerate(learner.held)},
    }


def _dump(blob: bytes | Model | Batch) -> bytes:
    if isinstance(blob, bytes):
        return blob
    if isinstance(blob, Model):
        return zlib.compress(blob.to_json(), 1)
    return pack_batch(blob, streams=False)


def read(stream: str, parts: Mapping[str, bytes], source: ModelSource | None = None) -> SavedStream:
    """One stream from its stored parts. Raises `InputError` if it is damaged, or of a later format."""
    try:
        data = _joined(parts, "state")
        version = msgspec.msgpack.decode(data, type=_Version).format
        if 1 <= version < CHECKPOINT_FORMAT:
            state = msgspec.msgpack.decode(data)
            migrate_checkpoint(state, msgspec.to_builtins(StreamOrigin.of(source)) if source else None)
            data = msgspec.msgpack.encode(state)
        if 1 <= version <= CHECKPOINT_FORMAT:
            saved = _saved(stream, msgspec.msgpack.decode(data, type=_State), parts)
            if version < CHECKPOINT_FORMAT:
                migrate_alarm_state(saved.status, saved.chart_state, source.options if source else None)
            return saved
    except (AttributeError, KeyError, TypeError, ValueError, msgspec.MsgspecError, zlib.error) as error:
        raise InputError(f"the checkpoint of stream {stream!r} is damaged: {error}") from error
    raise InputError(
        f"the checkpoint of stream {stream!r} has format {version}, "
        f"and this spcmon reads formats up to {CHECKPOINT_FORMAT}"
    )


def learnt_model(parts: Mapping[str, bytes]) -> Model | None:
    """The model that a checkpointed stream has learnt; None while it has learnt none."""
    saved = read("", parts)
    model = saved.learner.exported() if saved.learner else None
    return model and model.with_accepted(saved.accepted)


def _joined(parts: Mapping[str, bytes], name: str) -> bytes:
    if name not in parts:
        raise ValueError(f"its part {name!r} is missing")
    return b"".join(parts[part] for part in takewhile(parts.__contains__, (_part(name, i) for i in count())))


def _saved(stream: str, state: _State, parts: Mapping[str, bytes]) -> SavedStream:
    return SavedStream(
        statistics=state.statistics,
        status=unpack(msgspec.msgpack.decode(state.status_schema, type=Schema), state.status),
        basis=state.basis,
        chart_state=unpack(msgspec.msgpack.decode(state.chart_schema, type=Schema), state.chart),
        gathered=state.gathered,
        diagnosis=Diagnosis(state.contributors, state.explained_by),
        learner=_learner(stream, state.learner, parts) if state.learner else None,
        accepted=state.accepted,
        origin=state.origin,
        alarm_rows=_alarm_rows(stream, state, parts) if state.alarm_rows else None,
    )


def _alarm_rows(stream: str, state: _State, parts: Mapping[str, bytes]) -> TrainingWindow:
    window = TrainingWindow(ALARM_ROWS)
    window.added = state.alarm_rows
    window.chunks = {i: unpack_batch(_joined(parts, f"alarm/{i}"), stream) for i in state.alarm_chunks}
    window.check()
    return window


def _learner(stream: str, stored: _StoredLearner, parts: Mapping[str, bytes]) -> Learner:
    learner = Learner(stored.counters, TrainingWindow(stored.window_size))
    learner.window.added = stored.window_added
    for name in stored.blobs:
        data = _joined(parts, name)
        kind, _, index = name.partition("/")
        if kind == "window":
            learner.window.chunks[int(index)] = unpack_batch(data, stream)
        elif kind == "held":
            learner.held.append(unpack_batch(data, stream))
        elif kind == "baseline":
            learner.baseline = Model.from_json(zlib.decompress(data), name)
        else:
            learner.learnt = Model.from_json(zlib.decompress(data), name)
    learner.window.check()
    return learner
