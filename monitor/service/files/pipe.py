"""The lines of standard input, as they come."""

import os
import threading

from ...ingest.logs.growing import HEAD_LINES, NewLines
from .tail import BLOCK_BYTES, OPENING_BYTES, Block

MAX_BUFFER_BYTES = 8 * BLOCK_BYTES


class PipeTail:
    """As a `FileTail`. A thread does the reading, as Windows cannot poll a pipe.

    The bytes stay in memory until a checkpoint has them, so that a failed session loses none.
    """

    absent = False

    def __init__(self, descriptor: int = 0) -> None:
        self._descriptor = descriptor
        self._buffer, self._opening = bytearray(), b""
        self._room, self._closed = threading.Condition(), False
        self._offset = self._lines = self._saved_lines = 0
        self._offered, self.ended = (0, 0, False), False
        self._left_at: tuple[int, bool] | None = None

    def start(self) -> None:
        threading.Thread(target=self._fill, name="spcmon-input", daemon=True).start()

    def _fill(self) -> None:
        try:
            while data := os.read(self._descriptor, BLOCK_BYTES):
                with self._room:
                    self._room.wait_for(lambda: len(self._buffer) < MAX_BUFFER_BYTES)
                    self._buffer += data
                    self._opening += data[: OPENING_BYTES - len(self._opening)]
        finally:
            self._closed = True

    @property
    def full(self) -> bool:
        """Whether only a checkpoint can make room."""
        return self._offset >= MAX_BUFFER_BYTES - 2 * BLOCK_BYTES

    def read(self) -> NewLines | None:
        with self._room:
            closed, opening = self._closed, self._opening
            data = bytes(self._buffer[self._offset : self._offset + BLOCK_BYTES])
        block = Block.of(data, opening, final=closed)
        if self._left_at == (len(block.data), closed) or self.ended or not (block.data or closed):
            return None
        lines, more = block.lines, len(data) == BLOCK_BYTES
        last = closed and not more
        self._offered, self._left_at = (len(block.data), len(lines), last), (len(block.data), closed)
        head = Block.of(opening, opening, final=False).lines if self._lines else lines
        cannot_wait = closed or more or len(lines) >= HEAD_LINES
        return NewLines("standard input", head, self._lines + 1, lines, more, cannot_wait, last)

    def advance(self) -> None:
        size, count, self.ended = self._offered
        self._offset += size
        self._lines += count
        self._left_at = None

    def leave(self) -> None:
        """`read` gives the same lines again once more have come."""

    def saved(self) -> None:
        with self._room:
            del self._buffer[: self._offset]
            self._offset, self._saved_lines = 0, self._lines
            self._room.notify()

    def rewind(self) -> None:
        self._offset, self._lines, self._left_at = 0, self._saved_lines, None
        self.ended = False
