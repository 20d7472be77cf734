"""The one way from messages to rows, for the daemon and for files alike.

Messages → schemas → layout ┬ whole rows  → decoder ┬→ batches
                            └ single tags → aligner ┘
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import nan

import numpy as np

from spcmon._arrays import IntArray

from ...core.batch import Batch, Inputs, index_of
from ..align import Aligner, Alignment, Loss, Reading, whole_rows
from ..align.checkpoint import AlignerStore
from ..align.readings import SILENCE, ReadingCounts
from ..align.state import StreamRows
from .decoder import Decoder
from .incoming import Messages
from .layouts import Layout
from .layouts.opcua_tags import OpcUaReader
from .layouts.sparkplug_tags import SparkplugReader
from .layouts.tags import Admit, TagReader, TagReadings
from .layouts.whole_rows import RowReader
from .reasons import Rejection
from .schemas import Schemas
from .settings import Fields, MessageLimits

_TAG_READERS: dict[str | None, type[TagReader]] = {"opcua": OpcUaReader, "sparkplug": SparkplugReader}
"""By preset, where a protocol means more than paths can say."""


@dataclass(frozen=True, eq=False)
class Sources:
    """Pairs of a message and a stream that it bears on. One that gave no row has its pairs too."""

    places: IntArray
    keys: Sequence[str]
    stream: IntArray
    """Each pair's index into `keys`."""


@dataclass(frozen=True, eq=False)
class MessageRows:
    batches: Iterable[Batch]
    """The rows, in order; no batch is empty. Go through them once, to the end, before the next `read`."""
    rejected: list[Rejection]
    """One for each refused message, in order."""
    sources: Sources
    whole: list[int]
    """The places of the messages that were a command or held whole rows, and gave them at once."""
    row_places: IntArray | None = None
    """Without aligning, the place of each row's message, or of the one for which it waited."""


@dataclass(frozen=True)
class MessageForm:
    """Those arguments of a `MessageReader` that depend on who wrote the messages."""

    layout: Layout | None = None
    fields: Fields | None = None
    good: str | None = None
    ignore: tuple[str, ...] = ()
    in_any_order: bool = False


class MessageReader:
    """Reads one chart's messages. The rows do not depend on where the messages are cut into calls.

    With `alignment`, single tags are gathered into rows. `ignore` names tags to leave out, `missing` has the
    numbers that stand for no value, and `admit` may refuse a new stream. To go on where another reader
    stopped, give the same `open_rows` and `counts`. Whole rows that are resent or backfilled are left out,
    unless they may come `in_any_order`. Not thread-safe.

    >>> reader = MessageReader(Inputs.sensors(("flow", "ph")))
    >>> read = reader.read(Messages([b'{"ph": 7.1, "flow": 3}', b"[]"], keys=[b"a", b"a"], rows=[0, 1]))
    >>> [batch.values.tolist() for batch in read.batches], [place for place, _, _ in read.rejected]
    ([[[3.0, 7.1]]], [1])
    """

    def __init__(
        self,
        inputs: Inputs,
        layout: Layout | None = None,
        *,
        fields: Fields | None = None,
        limits: MessageLimits | None = None,
        good: str | None = None,
        schemas: Schemas | None = None,
        alignment: Alignment | None = None,
        ignore: Sequence[str] = (),
        missing: Collection[float] = (),
        admit: Admit = lambda _: None,
        open_rows: AlignerStore | None = None,
        counts: ReadingCounts | None = None,
        in_any_order: bool = False,
        several_models: bool = False,
    ) -> None:
        self._limits = limits = limits or MessageLimits()
        self._schemas, self._open_rows = schemas, open_rows or AlignerStore()
        self.alignment, self._admit = alignment or Alignment(), admit
        self._in_time = inputs.of_sensors and not in_any_order
        streams = self._open_rows.streams
        self._aligner = Aligner(
            inputs, self.alignment, limits.max_sensors, streams, counts, several_models=several_models
        )
        self._decoder = Decoder(inputs, fields, limits, good=good or (layout.good if layout else None))
        self._rows: RowReader | None = None
        self._tags: TagReader | None = None
        if layout and layout.whole_rows:
            self._rows = RowReader(self._decoder, layout, limits)
        elif layout:
            self._tags = _TAG_READERS.get(layout.preset, TagReader)(
                self._decoder, layout, limits, self._aligner, ignore=ignore, missing=missing, admit=admit
            )

    @property
    def aligns(self) -> bool:
        """Whether rows are gathered from single tags, so that a row has no one message."""
        return self._tags is not None

    def read(self, messages: Messages) -> MessageRows:
        """Never raises, whatever the bytes. The messages' schemas must have been fetched."""
        messages = self._in_json(messages)
        return self._aligned(self._tags, messages) if self._tags else self._whole(messages)

    def readings(self, messages: Messages) -> TagReadings:
        """The single readings themselves, which then go into no row. Only for a reader that `aligns`."""
        assert self._tags
        return self._tags.read(self._in_json(messages))

    def close(self, streams: Sequence[str]) -> Iterator[Batch]:
        """The open rows of streams that have gone silent, which their next messages would close."""
        self._open_rows.touch(streams, active=False)
        return filter(len, self._aligner.feed((name, SILENCE, nan, None, 0) for name in streams))

    def finish(self) -> Iterator[Batch]:
        """The rows that are still open, once no more messages will come."""
        return self._aligner.finish()

    def take_counts(self) -> ReadingCounts:
        """What became of the readings since the last call."""
        counts, self._aligner.counts = self._aligner.counts, ReadingCounts()
        counts.unused_tags |= self._decoder.unknown_tags
        return counts

    def _in_json(self, messages: Messages) -> Messages:
        return self._schemas.in_json(messages, self._limits.max_message_bytes) if self._schemas else messages

    def _whole(self, messages: Messages) -> MessageRows:
        decoded = self._rows.read(messages) if self._rows else self._decoder.decode(messages)
        if decoded.bad_readings:
            self._aligner.counts.lost[Loss.BAD_QUALITY] += decoded.bad_readings
        stream = np.concatenate([batch.stream for batch in decoded.batches])
        batches, places, first_row = [], [], 0
        for batch in decoded.batches:
            kept, rows = batch, np.arange(len(batch))
            if self._in_time:
                kept, rows = whole_rows.in_time(batch, self._stream_of_rows, self._aligner.counts)
            batches.append(kept)
            places.append(decoded.accepted[first_row + rows])
            first_row += len(batch)
        row_places = np.concatenate(places)
        return MessageRows(
            batches=[batch for batch in batches if len(batch)],
            rejected=_with_unreadable(decoded.rejected, messages),
            sources=Sources(decoded.accepted, decoded.batches[0].keys, stream),
            whole=row_places.tolist(),
            row_places=row_places,
        )

    def _stream_of_rows(self, name: str) -> StreamRows | None:
        """None for a stream that the engine will refuse."""
        streams = self._aligner.streams
        if name not in streams and self._admit(name):
            return None
        if name in streams and streams[name].tags:  # it had single tags, under other settings
            del streams[name]
        stream = self._aligner.stream(name)
        self._open_rows.touch([name])
        return stream

    def _aligned(self, tags: TagReader, messages: Messages) -> MessageRows:
        read = tags.read(messages)
        keys, stream = index_of([name for name, _ in read.sources])
        self._open_rows.touch([*keys, *read.dead])
        return MessageRows(
            batches=filter(len, self._aligner.feed(self._with_silences(read, messages))),
            rejected=_with_unreadable(read.rejected, messages),
            sources=Sources(np.array([place for _, place in read.sources], np.int64), keys, stream),
            whole=read.ordinary,
        )

    def _with_silences(self, read: TagReadings, messages: Messages) -> list[Reading]:
        """A silence goes before each message whose record is that much later than its stream's last."""
        if messages.received is None:
            return read.readings
        streams, silence, after_silence = self._aligner.streams, self.alignment.silence, set()
        for name, place in read.sources:
            if stream := streams.get(name):
                received = messages.received[place]
                if stream.received is not None and received - stream.received > silence:
                    after_silence.add((name, messages.rows[place]))
                stream.received = received
        if not after_silence:
            return read.readings
        readings: list[Reading] = []
        for reading in read.readings:
            if (source := (reading[0], reading[4])) in after_silence:
                after_silence.remove(source)
                readings.append((reading[0], SILENCE, nan, None, reading[4]))
            readings.append(reading)
        return readings


def _with_unreadable(rejected: list[Rejection], messages: Messages) -> list[Rejection]:
    """A message that was lost on the way is refused for that, and not for its lack of a value."""
    return sorted({rejection[0]: rejection for rejection in (*rejected, *messages.unreadable)}.values())
