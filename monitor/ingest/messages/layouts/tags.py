"""Messages of single tags into readings."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import groupby
from math import isfinite, nan
from typing import Any

import msgspec
import numpy as np

from ....core.batch import Batch, mode_label
from ....core.names import BOOKKEEPING, Lookup, fold, tidy
from ...align import Aligner, Loss, Reading
from ...align.readings import ALIVE, COMMAND, DEATH, MAX_UNUSED_TAGS, MODE, WHOLE_ROWS, is_sensor
from ...align.state import StreamRows
from ...quality import OPC_DA, is_good
from ..cells import MAX_NAME, fits_a_label, within_floats
from ..decoder import Decoder
from ..incoming import Messages
from ..reasons import Reason, Refusal, Rejection
from ..settings import MessageLimits
from .layout import Layout
from .opening import Opener, is_ordinary, of_source, unbatched
from .paths import Envelope, alternatives, as_name, getter, steps

MAX_ALIASES = 50_000
"""Of one stream. The same holds for the tags whose source is remembered."""

Admit = Callable[[str], tuple[Reason, str] | None]
"""Why a new stream is refused, if it is."""


@dataclass(eq=False)
class TagReadings:
    readings: list[Reading] = field(default_factory=list)
    rejected: list[Rejection] = field(default_factory=list)
    sources: list[tuple[str, int]] = field(default_factory=list)
    """Each stream that a message bears on, with that message's place."""
    dead: list[str] = field(default_factory=list)
    """The streams of the devices whose node has died."""
    ordinary: list[int] = field(default_factory=list)
    """The places of the commands and whole rows."""


class Gathered(msgspec.Struct, gc=False):
    """What one message has given so far."""

    origin: int
    received: float
    stream: str
    """That of an entry that names none."""
    readings: list[Reading] = []
    announced: dict[str, None] = {}
    """The streams of which it told something to remember."""
    understood: bool = False
    """It has a reading, if only a bad one or one of another chart, or is a known control message."""
    unknown_alias: bool = False


class EntryHeader(msgspec.Struct, gc=False):
    """What an entry says of all its readings."""

    stream: str
    source: str | None
    time: float
    good: bool


class TagReader:
    """`ignore` names tags to leave out, and `missing` the numbers that stand for no value."""

    def __init__(
        self,
        decoder: Decoder,
        layout: Layout,
        limits: MessageLimits,
        aligner: Aligner,
        *,
        ignore: Sequence[str],
        missing: Collection[float],
        admit: Admit,
    ) -> None:
        self._decoder, self._layout, self._aligner, self._admit = decoder, layout, aligner, admit
        self._opener, self._inputs = Opener(layout, limits, decoder.inputs), decoder.inputs
        self._wanted, self._ignored = Lookup(self._inputs.columns), Lookup(ignore)
        self._missing, self._good = frozenset(missing), layout.good or OPC_DA
        self._deaths = alternatives(layout.death)
        has_sources = layout.source or "{source}" in (layout.pattern or "")
        self._watches_sources = has_sources and layout.per_source is None
        self._fields, self._tag, self._alias = getter(layout.fields), getter(layout.tag), getter(layout.alias)
        self._value, self._quality = getter(layout.value), getter(layout.quality)
        # Among the fields, those that have another role are no sensors.
        roles = (layout.time, layout.quality, layout.stream, layout.event) if layout.fields else ()
        self._not_sensors = [
            *(fold(steps(path)[-1]) for role in roles for path in alternatives(role) if steps(path)),
            *map(fold, alternatives(layout.ignore)),
            *(BOOKKEEPING if "." in alternatives(layout.fields) else ()),
        ]
        self._column = lru_cache(100_000)(self._find_column)

    def read(self, messages: Messages) -> TagReadings:
        """Never raises, whatever the bytes. A refused message gives no reading."""
        result = TagReadings()
        ordinary: list[int] = []
        for place in range(len(messages.values)):
            if self._is_control(messages, place):
                continue
            try:
                message = self._opener.open(messages, place)
                if is_ordinary(message.document) and not self._joins(message.document):
                    ordinary.append(place)
                    continue
                if ordinary:
                    self._decode_ordinary(messages, ordinary, result)
                readings = self._readings(message, messages, place, result)
                self._note_streams(readings, place, result)
            except Refusal as refusal:
                result.rejected.append(refusal.of(place))
            else:
                result.readings += readings
        if ordinary:
            self._decode_ordinary(messages, ordinary, result)
        result.rejected.sort()
        return result

    def _is_control(self, messages: Messages, place: int) -> bool:
        """Whether a message holds no reading and need not be parsed, as a deletion's tombstone."""
        return messages.values[place] is None and self._layout.before is not None

    def _note_streams(self, readings: list[Reading], place: int, result: TagReadings) -> None:
        streams = self._aligner.streams
        last = result.sources[-1][0] if result.sources and result.sources[-1][1] == place else None
        for stream, tag, _, _, _ in readings:
            if tag == DEATH:
                result.dead += streams.devices(stream)
            if stream != last:
                if stream not in streams:
                    if tag in (ALIVE, DEATH):
                        continue
                    self._start(stream)
                result.sources.append((last := stream, place))

    def _joins(self, document: dict[str, Any]) -> bool:
        """Whether the layout takes this whole row apart, to join its readings with others by time."""
        return "values" in alternatives(self._layout.fields) and type(document.get("values")) is dict

    def _start(self, stream: str, despite: Reason | None = None) -> None:
        self._opener.check_stream(stream)
        if (refusal := self._admit(stream)) and refusal[0] is not despite:
            raise Refusal(*refusal)
        self._aligner.stream(stream)

    def _state(self, stream: str, gathered: Gathered, despite: Reason | None = None) -> StreamRows:
        """A stream's state, to be changed."""
        if stream not in self._aligner.streams:
            self._start(stream, despite)
        gathered.announced[stream] = None
        return self._aligner.streams[stream]

    def _readings(
        self, message: Envelope, messages: Messages, place: int, result: TagReadings
    ) -> list[Reading]:
        received = nan if messages.received is None else messages.received[place]
        gathered = Gathered(messages.rows[place], received, messages.default_stream)
        try:
            for part in unbatched(message):
                self._read_message(part, self._opener.event(part), gathered)
        finally:
            for stream in gathered.announced:
                result.sources.append((stream, place))
        if gathered.understood:
            return gathered.readings
        if gathered.unknown_alias:
            raise Refusal(Reason.NO_KNOWN_SENSOR, "its tags are aliases that no birth message has named")
        raise self._opener.misfit(f"it has no reading in {self._layout.value}", message.document)

    def _read_message(self, message: Envelope, event: str | None, gathered: Gathered) -> None:
        opener, document = self._opener, message.document
        if opener.skips(message, event):
            gathered.understood = True
            return
        died = event in self._deaths
        entries = () if died else opener.entries(message)
        for entry in entries:
            self._read_entry(entry, message, gathered)
        if not entries:
            stream, time = (
                opener.stream(document, message, gathered.stream),
                opener.time(document, message, nan),
            )
            if died:
                gathered.readings.append((stream, DEATH, time, gathered.received, gathered.origin))
            elif time == time:
                gathered.readings.append((stream, ALIVE, time, None, gathered.origin))
            gathered.understood |= died or time == time

    def _read_entry(self, entry: Any, message: Envelope, gathered: Gathered) -> None:
        opener, layout = self._opener, self._layout
        header = EntryHeader(
            opener.stream(entry, message, gathered.stream),
            opener.source(entry, message) if self._watches_sources else None,
            opener.time(entry, message, gathered.received),
            self._is_good(entry, message),
        )
        if layout.fields:
            self._read_fields(entry, message, header, gathered)
            return
        tag = self._named(entry, message)
        if layout.alias and (alias := as_name(self._alias(entry, message))):
            if tag is not None:
                _remember(self._state(header.stream, gathered).aliases, alias, tag)
            elif (tag := self._by_alias(header.stream, alias, header.time)) is None:
                gathered.unknown_alias = True
                return
        if tag is None:
            raise opener.misfit(f"it names no tag in {layout.tag or layout.split}", entry)
        self._read_tag(entry, message, tag, header, gathered)

    def _named(self, entry: Any, message: Envelope) -> str | None:
        return self._opener.parts(entry, message)[1] or as_name(self._tag(entry, message))

    def _is_good(self, entry: Any, message: Envelope) -> bool:
        quality = self._quality(entry, message)
        return quality is None or quality is True or bool(is_good(quality, self._good))

    def _read_tag(
        self, entry: Any, message: Envelope, tag: str, header: EntryHeader, gathered: Gathered
    ) -> None:
        value = self._value(entry, message)
        if not gathered.understood:
            is_null = value is None and type(entry) is dict and None in entry.values()
            gathered.understood = _is_scalar(value) or is_null or not header.good or self._column(tag) == ""
        self._add(gathered, header, tag, header.time, value, header.good)

    def _read_fields(self, entry: Any, message: Envelope, header: EntryHeader, gathered: Gathered) -> None:
        fields, named = self._fields(entry, message), self._named(entry, message)
        if type(fields) is not dict:
            raise self._opener.misfit(f"it has no object {self._layout.fields}", entry)
        sensors = 0
        for name, cell in fields.items():
            tag = named if named and name in ("value", "Value") else name
            if (column := self._column(tag)) == "":
                continue
            sensors += 1
            value, time, good = cell, header.time, header.good
            if type(cell) is dict:
                value, good = self._field_value(cell, message), self._field_is_good(cell, message, header)
                time = self._field_time(cell, message, time)
            if not gathered.understood:
                # Among a message's own fields, a text is more likely its header than another chart's tag.
                is_header = fields is entry and type(cell) is str and not column
                is_null = value is None and (not cell or self._field_time(cell, message, 0.0) != 0.0)
                gathered.understood = (_is_scalar(value) and not is_header) or is_null or not good
            self._add(gathered, header, tag, time, value, good)
        if not sensors and header.time == header.time:
            gathered.readings.append((header.stream, ALIVE, header.time, None, gathered.origin))
            gathered.understood |= self._opener.time(entry, message, 0.0) != 0.0

    def _field_value(self, cell: dict[str, Any], message: Envelope) -> Any:
        return self._value(cell, message)

    def _field_is_good(self, cell: dict[str, Any], message: Envelope, header: EntryHeader) -> bool:
        return header.good and self._is_good(cell, message)

    def _field_time(self, cell: dict[str, Any], message: Envelope, default: float) -> float:
        try:
            return self._opener.time(cell, message, default)
        except Refusal:
            if default != default:
                raise
            return default

    def _count(self, tag: str) -> str | None:
        """Count a reading, and give its column if the chart reads it."""
        counts = self._aligner.counts
        counts.readings += 1
        if not (column := self._column(tag)):
            counts.unused += 1
            if column is None and len(counts.unused_tags) < MAX_UNUSED_TAGS:
                counts.unused_tags[tag[:MAX_NAME]] = None
        return column

    def _add(
        self, gathered: Gathered, header: EntryHeader, tag: str, time: float, cell: Any, good: bool
    ) -> None:
        if not (column := self._count(tag)):
            return
        if time != time:
            raise Refusal(Reason.BAD_TIME, f"it has no time in {self._layout.time}")
        stream = self._stream_of(column, header, gathered) if header.source else header.stream
        if not good:
            self._aligner.counts.lose(Loss.BAD_QUALITY, (stream, column, time, nan, gathered.origin))
        if column == MODE:
            label = mode_label(tidy(cell) if type(cell) is str else cell) if good else ""
            usable = fits_a_label(label) and not isinstance(cell, list | dict)
            gathered.readings.append((stream, MODE, time, label if usable else "", gathered.origin))
            return
        try:
            value = float(cell) if good else nan
        except (TypeError, ValueError, OverflowError):
            value = nan
        value = nan if value in self._missing else value if isfinite(value) else within_floats(value)
        gathered.readings.append((stream, column, time, value, gathered.origin))

    def _stream_of(self, column: str, header: EntryHeader, gathered: Gathered) -> str:
        """A sensor has one source, the first that sent it. Any other has a stream of its own."""
        known = self._aligner.streams.get(header.stream)
        first = known.sources.get(column) if known else None
        if first is None:
            _remember(self._state(header.stream, gathered).sources, column, header.source or "")
        return header.stream if first in (None, header.source) else of_source(header.stream, header.source)

    def _find_column(self, tag: str) -> str | None:
        """None for a tag that the chart does not read, and "" for one that is no sensor at all."""
        folded = fold(tag)
        if self._inputs.mode and folded == fold(self._inputs.mode):
            return MODE
        if tag in self._ignored:
            self._aligner.counts.ignored_tags.add(fold(tag))
            return None
        tag = self._inputs.column_for(tag)
        if (index := self._wanted.find(tag)) is not None:
            return self._inputs.columns[index]
        if any(folded.startswith(n[:-1]) if n.endswith("*") else folded == n for n in self._not_sensors):
            return ""
        return tidy(tag) if self._inputs.discover and is_sensor(folded) and fits_a_label(tag) else None

    def _by_alias(self, stream: str, alias: str, time: float) -> str | None:
        known = self._aligner.streams.get(stream)
        if known and alias in known.aliases:
            return known.aliases[alias]
        self._aligner.counts.readings += 1
        self._aligner.counts.lose(Loss.UNKNOWN_ALIAS, (stream, alias[:20], time, nan, 0))
        return None

    def _decode_ordinary(self, messages: Messages, ordinary: list[int], into: TagReadings) -> None:
        """Commands and whole rows take their turn among the readings. Empties `ordinary`."""
        decoded = self._decoder.decode(messages.take(ordinary))
        into.rejected.extend((ordinary[i], reason, detail) for i, reason, detail in decoded.rejected)
        places = iter(np.array(ordinary)[decoded.accepted].tolist())
        for batch in decoded.batches:
            rows = []
            for row, (index, place) in enumerate(zip(batch.stream.tolist(), places, strict=False)):
                try:
                    if batch.keys[index] not in self._aligner.streams:
                        self._start(batch.keys[index])
                    rows.append((row, place))
                except Refusal as refusal:
                    into.rejected.append(refusal.of(place))
            _as_readings(batch, rows, into)
        ordinary.clear()


def _is_scalar(cell: object) -> bool:
    return type(cell) in (float, int, bool, str)


def _remember(names: dict[str, str], name: str, meaning: str) -> None:
    if (name in names or len(names) < MAX_ALIASES) and fits_a_label(name) and fits_a_label(meaning):
        names[name] = meaning


def _as_readings(batch: Batch, rows: list[tuple[int, int]], into: TagReadings) -> None:
    """A run of data rows goes on as one batch, with the last of them."""
    commands = batch.is_command
    for is_command, group in groupby(rows, lambda pair: bool(commands[pair[0]])):
        run = list(group)
        for row, place in run:
            stream = batch.keys[batch.stream[row]]
            if is_command:
                alone = replace(batch.take(slice(row, row + 1)), keys=[stream], stream=np.zeros(1, np.int64))
                into.readings.append((stream, COMMAND, nan, alone, 0))
            elif row == run[-1][0]:
                into.readings.append((stream, WHOLE_ROWS, nan, batch.take(np.array([r for r, _ in run])), 0))
            into.sources.append((stream, place))
            into.ordinary.append(place)
