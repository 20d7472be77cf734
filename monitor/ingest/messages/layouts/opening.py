"""What both readers of a layout do first: parse a message, and find its entries, stream and time."""

from collections.abc import Sequence
from functools import lru_cache, partial
from math import nan
from typing import Any

import msgspec

from ....core.batch import DEFAULT_STREAM
from ....core.names import fold
from ..cells import epoch_seconds
from ..general import ACCEPT_COMMANDS, parse
from ..incoming import Messages, size_refusal
from ..reasons import Reason, Refusal, excerpt
from ..settings import MessageLimits
from .layout import Layout
from .paths import Envelope, NamePattern, alternatives, as_name, getter

_decode = msgspec.json.Decoder().decode
_COMMANDS = ("relearn", *ACCEPT_COMMANDS)
_NO_PARTS = None, None, None


class Opener:
    def __init__(self, layout: Layout, limits: MessageLimits) -> None:
        self._layout, self._limits = layout, limits
        self._list, self._event = getter(layout.list), getter(layout.event)
        self._stream, self._split = getter(layout.stream), getter(layout.split)
        self._times = [getter(path) for path in alternatives(layout.time)]
        self._parts = lru_cache(65_536)(NamePattern(layout.pattern).parts) if layout.pattern else None
        self._key = lru_cache(65_536)(self._key_text)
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
            document = self._parse_other(value)
        header = partial(messages.header, place) if self._wants_headers and messages.header else None
        return Envelope(document, text, header)

    def _parse_other(self, value: bytes) -> Any:
        """What msgspec refused: Sparkplug's Protobuf, a bare NaN, or damage."""
        if self._layout.preset == "sparkplug" and not value.lstrip().startswith((b"{", b"\xef\xbb\xbf")):
            from .sparkplug import payload_of

            return payload_of(value)
        return parse(value, self._limits.max_depth)

    def _key_text(self, key: bytes) -> str | None:
        """Kafka Connect writes keys as JSON. One that is an object is a row's primary key, and no name."""
        try:
            text = key.decode()
        except UnicodeDecodeError:
            raise Refusal(Reason.BAD_KEY, "the key is not UTF-8") from None
        try:
            parsed = _decode(key) if text[0] in '{"' else text
        except (ValueError, RecursionError):
            return text
        return as_name(parsed.get("payload") if isinstance(parsed, dict) else parsed)

    def event(self, message: Envelope) -> object:
        named = self.parts(message.document, message)[2]
        return named or as_name(self._event(message.document, message))

    def entries(self, message: Envelope) -> Sequence[Any]:
        found = self._list(message.document, message)
        if type(found) is dict:
            return (found,)
        if type(found) is list:
            return found
        raise self.misfit(f"it has no {self._layout.list}", message.document)

    def parts(self, entry: Any, message: Envelope) -> tuple[str | None, ...]:
        """The stream, tag and event that the pattern finds."""
        if self._parts is None:
            return _NO_PARTS
        text = self._split(entry, message)
        return self._parts(text) if type(text) is str and len(text) <= 2000 else _NO_PARTS

    def stream(self, entry: Any, message: Envelope, default: str) -> str:
        return self.parts(entry, message)[0] or as_name(self._stream(entry, message)) or default

    def streams(self, key: bytes | None, value: bytes | None) -> list[str]:
        """Those of one message. There are none if it cannot be read."""
        try:
            message = self.open(Messages([value], [key], [0]), 0)
            return [self.stream(entry, message, DEFAULT_STREAM) for entry in self.entries(message)]
        except Refusal:
            return []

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
