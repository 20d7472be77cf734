"""Messages of single tags into readings."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import groupby
from math import isfinite, nan
from typing import Any

import numpy as np

from ....core.batch import Batch, mode_label
from ....core.names import BOOKKEEPING, Lookup, fold, tidy
from ...align import Aligner, Loss, Reading
from ...align.readings import ALIVE, COMMAND, DEATH, MAX_UNUSED_TAGS, MODE, WHOLE_ROWS, is_sensor
from ...quality import OPC_DA, is_good
from ..cells import MAX_NAME, fits_a_label
from ..decoder import Decoder
from ..incoming import Messages
from ..reasons import Reason, Refusal, Rejection
from ..settings import MessageLimits
from .layout import Layout
from .opening import Opener, is_ordinary
from .paths import Envelope, alternatives, as_name, getter, steps

MAX_ALIASES = 50_000
"""Of one stream."""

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
        self._opener, self._inputs = Opener(layout, limits), decoder.inputs
        self._wanted, self._ignored = Lookup(self._inputs.columns), Lookup(ignore)
        self._missing, self._good = frozenset(missing), layout.good or OPC_DA
        self._skipped, self._deaths = alternatives(layout.skip), alternatives(layout.death)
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

    def _note_streams(self, readings: list[Reading], place: int, result: TagReadings) -> None:
        streams = self._aligner.streams
        last = result.sources[-1][0] if result.sources and result.sources[-1][1] == place else None
        for stream, tag, _, _, _ in readings:
            if tag == DEATH:
                result.dead += [name for name in streams if name.startswith(f"{stream}/")]
            if stream != last:
                if stream not in streams:
                    if tag in (ALIVE, DEATH):
                        continue
                    self._start(stream)
                result.sources.append((last := stream, place))

    def _joins(self, document: dict[str, Any]) -> bool:
        """Whether the layout takes this whole row apart, to join its readings with others by time."""
        return "values" in alternatives(self._layout.fields) and type(document.get("values")) is dict

    def _start(self, stream: str) -> None:
        self._opener.check_stream(stream)
        if refusal := self._admit(stream):
            raise Refusal(*refusal)
        self._aligner.stream(stream)

    def _readings(
        self, message: Envelope, messages: Messages, place: int, result: TagReadings
    ) -> list[Reading]:
        opener, layout, origin = self._opener, self._layout, messages.rows[place]
        received = nan if messages.received is None else messages.received[place]
        event = opener.event(message) if self._skipped or self._deaths else None
        if event in self._skipped:
            return []
        entries = () if event in self._deaths else opener.entries(message)
        if not entries:
            stream = opener.stream(message.document, message, messages.default_stream)
            time = opener.time(message.document, message, nan)
            if event in self._deaths:
                return [(stream, DEATH, time, received, origin)]
            return [(stream, ALIVE, time, None, origin)] if time == time else []
        found: list[Reading] = []
        for entry in entries:
            stream = opener.stream(entry, message, messages.default_stream)
            time = opener.time(entry, message, received)
            tag = opener.parts(entry, message)[1] or as_name(self._tag(entry, message))
            quality = self._quality(entry, message)
            good = quality is None or quality is True or bool(is_good(quality, self._good))
            if layout.fields:
                self._from_fields(entry, message, (stream, tag or "value", time, good, origin), found)
                continue
            if layout.alias and (alias := as_name(self._alias(entry, message))):
                if tag is not None:
                    self._learn_alias(stream, alias, tag)
                    if result.sources[-1:] != [(stream, place)]:
                        result.sources.append((stream, place))
                elif (tag := self._by_alias(stream, alias, time)) is None:
                    continue
            if tag is None:
                raise opener.misfit(f"it names no tag in {layout.tag or layout.split}", entry)
            self._add(found, stream, tag, time, self._value(entry, message), good, origin)
        return found

    def _from_fields(self, entry: Any, message: Envelope, common: Reading, found: list[Reading]) -> None:
        """`common` has what the entry says of all its fields, with their quality in place of a value."""
        stream, named, time, good, origin = common
        fields = self._fields(entry, message)
        if type(fields) is not dict:
            raise self._opener.misfit(f"it has no object {self._layout.fields}", entry)
        sensors = 0
        for name, cell in fields.items():
            tag = named if name == "value" else name
            if self._column(tag) == "":
                continue
            sensors += 1
            if type(cell) is not dict:
                self._add(found, stream, tag, time, cell, good, origin)
                continue
            try:
                field_time = self._opener.time(cell, message, time)
            except Refusal:
                if time != time:
                    raise
                field_time = time
            field_good = good and bool(is_good(self._quality(cell, message), self._good))
            self._add(found, stream, tag, field_time, self._value(cell, message), field_good, origin)
        if not sensors and time == time:
            found.append((stream, ALIVE, time, None, origin))

    def _add(
        self, found: list[Reading], stream: str, tag: str, time: float, cell: Any, good: bool, origin: int
    ) -> None:
        counts = self._aligner.counts
        counts.readings += 1
        if not (column := self._column(tag)):
            counts.unused += 1
            if column is None and len(counts.unused_tags) < MAX_UNUSED_TAGS:
                counts.unused_tags[tag[:MAX_NAME]] = None
            return
        if time != time:
            raise Refusal(Reason.BAD_TIME, f"it has no time in {self._layout.time}")
        if not good:
            counts.lose(Loss.BAD_QUALITY, (stream, column, time, nan, origin))
        if column == MODE:
            label = mode_label(tidy(cell) if type(cell) is str else cell) if good else ""
            usable = fits_a_label(label) and not isinstance(cell, list | dict)
            found.append((stream, MODE, time, label if usable else "", origin))
            return
        try:
            value = float(cell) if good else nan
        except (TypeError, ValueError, OverflowError):
            value = nan
        found.append(
            (stream, column, time, value if isfinite(value) and value not in self._missing else nan, origin)
        )

    def _find_column(self, tag: str) -> str | None:
        """None for a tag that the chart does not read, and "" for one that is no sensor at all."""
        folded = fold(tag)
        if self._inputs.mode and folded == fold(self._inputs.mode):
            return MODE
        if tag in self._ignored:
            self._aligner.counts.ignored_tags.add(fold(tag))
            return None
        if (index := self._wanted.find(tag)) is not None:
            return self._inputs.columns[index]
        if any(folded.startswith(n[:-1]) if n.endswith("*") else folded == n for n in self._not_sensors):
            return ""
        return tidy(tag) if self._inputs.discover and is_sensor(folded) and fits_a_label(tag) else None

    def _learn_alias(self, stream: str, alias: str, tag: str) -> None:
        if stream not in self._aligner.streams:
            self._start(stream)
        aliases = self._aligner.streams[stream].aliases
        if (alias in aliases or len(aliases) < MAX_ALIASES) and fits_a_label(tag) and fits_a_label(alias):
            aliases[alias] = tag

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
