"""What both readers of a layout do first: parse a message, and find its entries, stream and time."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache, partial
from math import nan
from typing import Any

import msgspec

from ....core.batch import DEFAULT_STREAM, Inputs
from ....core.names import Lookup, fold, names_timestamp
from ..cells import epoch_seconds
from ..decimals import with_decimals
from ..general import ACCEPT_COMMANDS, parse
from ..incoming import Messages, size_refusal
from ..reasons import Reason, Refusal, excerpt
from ..settings import MessageLimits
from .keys import key_name
from .layout import Layout
from .paths import Envelope, NamePattern, alternatives, as_name, getter
from .sparkplug import NAMESPACE, payload_of

_decode = msgspec.json.Decoder().decode
_COMMANDS = ("relearn", *ACCEPT_COMMANDS)
_NO_PARTS = None, None, None, None
FROM_CONNECT = ("connect", "debezium")
"""The presets whose messages Kafka Connect's JSON converter writes."""


class Opener:
    def __init__(self, layout: Layout, limits: MessageLimits, inputs: Inputs | None = None) -> None:
        self._layout, self._limits = layout, limits
        self._list, self._event = getter(layout.list), getter(layout.event)
        self._stream, self._split = getter(layout.stream), getter(layout.split)
        self._source, self._per_source = getter(layout.source), layout.per_source == "true"
        self._skipped, self._before = alternatives(layout.skip), getter(layout.before)
        self._has_events = bool(layout.skip or layout.death)
        self._inputs, self._from_connect = inputs, layout.preset in FROM_CONNECT
        self._times = [getter(path) for path in alternatives(layout.time)]
        self._parts = lru_cache(65_536)(NamePattern(layout.pattern).parts) if layout.pattern else None
        self._key = lru_cache(65_536)(key_name)
        self._wants_headers = "$headers" in repr(layout)
        self._last_time: tuple[object, float] = None, nan

    def open(self, messages: Messages, place: int) -> Envelope:
        """Raises `Refusal`, as all the methods do."""
        value, key = messages.values[place], messages.keys[place]
        if key and len(key) > 4 * self._limits.max_key_bytes + 1024:  # room for a schema around it
            raise Refusal(Reason.BAD_KEY, f"the key's {len(key):,} bytes are more than max_key_bytes")
        text = self._key(key) if key else None
        if value is None or len(value) > self._limits.max_message_bytes:
            raise size_refusal(value, self._limits.max_message_bytes)
        try:
            document = _decode(value)
        except (ValueError, RecursionError):
            document = self._parse_other(value, text)
        if self._from_connect and b'"scale"' in value and type(document) is dict:
            described = (
                {"fields": [{**schema, "field": "payload"}]} if (schema := _schema(document)) else None
            )
            document = with_decimals(document, described)
        header = partial(messages.header, place) if self._wants_headers and messages.header else None
        return Envelope(document, text, header)

    def _parse_other(self, value: bytes, key: str | None) -> Any:
        """What msgspec refused: Sparkplug's Protobuf, a bare NaN, or damage."""
        sparkplug = self._layout.preset == "sparkplug" or (key or "").startswith(NAMESPACE)
        if sparkplug and not value.lstrip().startswith((b"{", b"\xef\xbb\xbf")):
            return payload_of(value)
        return parse(value, self._limits.max_depth)

    def skips(self, message: Envelope, event: str | None) -> bool:
        """Whether it is known to hold no new reading."""
        if event in self._skipped:
            return True
        return self._layout.before is not None and self._changes_nothing(message)

    def _changes_nothing(self, message: Envelope) -> bool:
        """An update of a table's row that leaves its time and its readings as they were."""
        before, after = self._before(message.document, message), self.listed(message)
        if type(before) is not dict or type(after) is not dict or self._inputs is None:
            return False
        if any(get(before, message) != get(after, message) for get in self._times):
            return False
        changed = {name: cell for name, cell in after.items() if before.get(name) != cell}
        if self._inputs.discover or self._layout.tag:
            return not any(
                type(cell) in (int, float) and not names_timestamp(n) for n, cell in changed.items()
            )
        read = Lookup([*self._inputs.columns, self._inputs.mode or ""])
        return not any(name in read or self._inputs.in_subgroups for name in changed)

    def event(self, message: Envelope) -> str | None:
        if not self._has_events:
            return None
        named = self.parts(message.document, message)[2]
        return named or as_name(self._event(message.document, message))

    def listed(self, message: Envelope) -> Any:
        return self._list(message.document, message)

    def entries(self, message: Envelope) -> Sequence[Any]:
        found = self.listed(message)
        if type(found) is dict:
            return (found,)
        if type(found) is list:
            return found
        raise self.misfit(f"it has no {self._layout.list}", message.document)

    def parts(self, entry: Any, message: Envelope) -> tuple[str | None, ...]:
        """The stream, tag, event and source that the pattern finds."""
        if self._parts is None:
            return _NO_PARTS
        text = self._split(entry, message)
        return self._parts(text) if type(text) is str and len(text) <= 2000 else _NO_PARTS

    def stream(self, entry: Any, message: Envelope, default: str) -> str:
        stream = self.parts(entry, message)[0] or as_name(self._stream(entry, message)) or default
        return of_source(stream, self.source(entry, message)) if self._per_source else stream

    def source(self, entry: Any, message: Envelope) -> str | None:
        named = self.parts(entry, message)[3]
        return named or (as_name(self._source(entry, message)) if self._layout.source else None)

    def streams(self, key: bytes | None, value: bytes | None) -> list[str]:
        """Those that one message may belong to. There are none if it cannot be read."""
        found = []
        with suppress(Refusal):
            for message in unbatched(self.open(Messages([value], [key], [0]), 0)):
                for entry in self.entries(message):
                    stream = self.stream(entry, message, DEFAULT_STREAM)
                    found += [stream, of_source(stream, self.source(entry, message))]
        return found

    def check_stream(self, name: str) -> None:
        max_bytes = self._limits.max_key_bytes
        if len(name.encode(errors="replace")) > max_bytes or not _is_utf8(name):
            raise Refusal(
                Reason.BAD_KEY, f"the stream's name is not UTF-8 of up to max_key_bytes, {max_bytes:,}"
            )

    def time(self, entry: Any, message: Envelope, default: float) -> float:
        """Sources give a bad reading the time 0, or the year 1601. The next path is then tried."""
        refusal = None
        for get in self._times:
            if (cell := get(entry, message)) is None:
                continue
            if cell == self._last_time[0]:
                return self._last_time[1]
            try:
                seconds = epoch_seconds(float(cell) if type(cell) is int and abs(cell) < 1e30 else cell)
            except Refusal as error:
                refusal = refusal or error
                continue
            if seconds and seconds == seconds:
                self._last_time = cell, seconds
                return seconds
            if seconds == 0 and default != default:
                default = seconds
        if refusal:
            raise refusal
        return default

    def misfit(self, cause: str, found: Any) -> Refusal:
        has = f", but {excerpt(list(found))}" if isinstance(found, dict) else ""
        return Refusal(Reason.WRONG_SHAPE, f"{cause} as the layout says{has}")


def unbatched(message: Envelope) -> Sequence[Envelope]:
    """A JSON array is a batch of messages."""
    if type(message.document) is not list:
        return (message,)
    return [Envelope(document, message.key, message.header) for document in message.document]


def of_source(stream: str, source: str | None) -> str:
    """The name of the stream that has one source's readings alone.

    >>> of_source("line1", "raw"), of_source("7", "gateway/7"), of_source("default", "plc")
    ('line1/raw', '7/gateway', 'plc')
    """
    if source is None or source == stream:
        return stream
    return source if stream in ("", DEFAULT_STREAM) else f"{stream}/{source.removesuffix(f'/{stream}')}"


def _schema(document: dict[str, Any]) -> dict[str, Any] | None:
    return schema if type(schema := document.get("schema")) is dict else None


def _is_utf8(text: str) -> bool:
    return text.encode(errors="replace").decode() == text


def is_ordinary(document: Any) -> bool:
    """A command, or a row or subgroup as `spcmon send` writes it. A topic of any layout may have these."""
    if type(document) is not dict:
        return False
    values = document.get("values")
    if type(values) is dict:
        return not any(type(cell) is dict for cell in values.values())
    return (type(command := document.get("command")) is str and fold(command) in _COMMANDS) or (
        type(values) is list and dict not in map(type, values or [{}])
    )
