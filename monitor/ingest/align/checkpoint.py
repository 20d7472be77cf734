"""The aligner's streams as the parts `readings`, `readings#1` and so on of their checkpoints."""

import time
from collections.abc import Callable, Iterable, Mapping
from itertools import count, takewhile

import msgspec

from ...core.errors import InputError
from .migration import from_format_1
from .state import FORMAT, StreamRows, Streams

PART = "readings"
PART_BYTES = 500_000


class _RowsFormat(msgspec.Struct):
    format: int


def is_open_rows(part: str) -> bool:
    return part.partition("#")[0] == PART


def _part(index: int) -> str:
    return f"{PART}#{index}" if index else PART


class AlignerStore:
    """Has the methods by which an `Engine` is checkpointed, for the streams of an aligner."""

    def __init__(self) -> None:
        self.streams = Streams()
        self._changed: dict[str, None] = {}
        self._stored: dict[str, int] = {}
        """How many parts each stream has in store."""
        self._last_active: dict[str, float] = {}
        self._unflushed: dict[str, None] = {}
        """The streams that have had a message since they were last found silent."""

    def touch(self, streams: Iterable[str], *, active: bool = True) -> None:
        """Note that they have changed: by a message, if `active`."""
        now = time.time()
        for name in streams:
            if name in self.streams:
                self._changed[name] = None
                if active:
                    self._last_active[name], self._unflushed[name] = now, None

    def newly_silent(self, seconds: float, only: Callable[[str], bool]) -> list[str]:
        """The streams in which something waits, and for which no message has come for so long."""
        since = time.time() - seconds
        silent = [name for name in self._unflushed if self._last_active[name] <= since and only(name)]
        for name in silent:
            del self._unflushed[name]
        return [name for name in silent if self.streams[name].waits]

    def checkpoint(self, only: Callable[[str], bool] | None = None) -> list[tuple[str, str, bytes | None]]:
        changes: list[tuple[str, str, bytes | None]] = []
        for name in list(filter(only, self._changed) if only else self._changed):
            del self._changed[name]
            parts = self.parts(name)
            changes += [(name, part, data) for part, data in parts.items()]
            changes += [(name, _part(i), None) for i in range(len(parts), self._stored.pop(name, 0))]
            if parts:
                self._stored[name] = len(parts)
        return changes

    def parts(self, stream: str) -> dict[str, bytes]:
        data = msgspec.msgpack.encode(self.streams[stream]) if stream in self.streams else b""
        return {_part(i): data[at : at + PART_BYTES] for i, at in enumerate(range(0, len(data), PART_BYTES))}

    def restore(self, stream: str, parts: Mapping[str, bytes]) -> None:
        """Raises `InputError` if the parts cannot be read."""
        pieces = [parts[part] for part in takewhile(parts.__contains__, map(_part, count()))]
        if not pieces:
            return
        data = b"".join(pieces)
        try:
            if (version := msgspec.msgpack.decode(data, type=_RowsFormat).format) == 1:
                data = from_format_1(data)
            elif version != FORMAT:
                raise ValueError(f"it has format {version}, and this spcmon reads format {FORMAT}")
            self.streams[stream] = msgspec.msgpack.decode(data, type=StreamRows)
        except (ValueError, msgspec.MsgspecError) as error:
            raise InputError(f"the open rows of stream {stream!r} cannot be read: {error}") from error
        self._stored[stream], self._last_active[stream] = len(pieces), time.time()
        self._unflushed[stream] = None

    def drop(self, streams: Iterable[str]) -> None:
        """Forget streams, and leave their stored parts alone."""
        for name in streams:
            if name in self.streams:
                del self.streams[name]
            for known in (self._changed, self._stored, self._last_active, self._unflushed):
                known.pop(name, None)

    def expire(self, idle_seconds: float) -> list[str]:
        """Forget the streams that have been idle so long, and delete their parts at the next checkpoint."""
        since = time.time() - idle_seconds
        idle = [name for name, active in self._last_active.items() if active <= since]
        for name in idle:
            del self.streams[name], self._last_active[name]
            self._unflushed.pop(name, None)
            self._changed[name] = None
        return idle
