"""The one way from messages to rows, for the daemon and for files alike.

Messages → schemas → layout ┬ whole rows  → decoder ┬→ batches
                            └ single tags → aligner ┘
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spcmon._arrays import IntArray

from ...core.batch import Batch, Inputs, index_of
from ..align import Aligner, Alignment, Loss
from ..align.checkpoint import AlignerStore
from ..align.readings import ReadingCounts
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
    """Pairs of a message and a stream that it bears on. Without aligning, there is one pair for each row."""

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
    """The places of the messages that were a command or held whole rows."""


class MessageReader:
    """Reads one chart's messages. The rows do not depend on where the messages are cut into calls.

    With `alignment`, single tags are gathered into rows. `ignore` names tags to leave out, `missing` has the
    numbers that stand for no value, and `admit` may refuse a new stream. To go on where another reader
    stopped, give the same `open_rows` and `counts`. Not thread-safe.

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
    ) -> None:
        self._limits = limits = limits or MessageLimits()
        self._schemas, self._open_rows = schemas, open_rows or AlignerStore()
        self._aligner = Aligner(
            inputs, alignment or Alignment(), limits.max_sensors, self._open_rows.streams, counts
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
        return MessageRows(
            batches=[batch for batch in decoded.batches if len(batch)],
            rejected=_with_unreadable(decoded.rejected, messages),
            sources=Sources(decoded.accepted, decoded.batches[0].keys, stream),
            whole=decoded.accepted.tolist(),
        )

    def _aligned(self, tags: TagReader, messages: Messages) -> MessageRows:
        read = tags.read(messages)
        keys, stream = index_of([name for name, _ in read.sources])
        self._open_rows.touch([*keys, *read.dead])
        return MessageRows(
            batches=filter(len, self._aligner.feed(read.readings)),
            rejected=_with_unreadable(read.rejected, messages),
            sources=Sources(np.array([place for _, place in read.sources], np.int64), keys, stream),
            whole=read.ordinary,
        )


def _with_unreadable(rejected: list[Rejection], messages: Messages) -> list[Rejection]:
    """A message that was lost on the way is refused for that, and not for its lack of a value."""
    return sorted({rejection[0]: rejection for rejection in (*rejected, *messages.unreadable)}.values())
