"""A log's bytes: from a file, a pipe or standard input, compressed or not, and readable more than once."""

import bz2
import contextlib
import gzip
import io
import lzma
import shutil
import sys
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, Literal

from ...core.errors import InputError

FileKind = Literal["text", "parquet", "workbook", "frame"]

_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_ZIP, _OLD_EXCEL, _ZSTD = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x28\xb5\x2f\xfd"
_DAMAGE = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    NotImplementedError,
    RuntimeError,
)


class LogSource:
    """The format is told by the content, never by the file's name."""

    frame: Any = None
    """The rows of a log that is no file, as a polars frame."""

    def __init__(self, path: str) -> None:
        self.name = "standard input" if path == "-" else path
        self.path = Path(path)
        self._unpack: Callable[[IO[bytes]], Any] | None = None
        self.on_progress: Callable[[int], None] = lambda position: None
        """Told how many of the file's `size` bytes have been read."""
        with self._failures():
            if path == "-":
                self._spool(_standard_input())
            elif not self.path.is_file():  # a pipe, or else this fails
                with self.path.open("rb") as pipe:
                    self._spool(pipe)
            self.kind = self._identify()
            self.size = self.path.stat().st_size

    def pieces(self, size: int, *, to_line_end: bool = False) -> Iterator[bytes]:
        """The content from its start. With `to_line_end` a piece goes on to one, if that is near."""
        with self._failures(), self.path.open("rb") as raw, self._content(raw) as content:
            while piece := content.read(size):
                if to_line_end and not piece.endswith(b"\n"):
                    # Unlike +, join lets other threads run.
                    piece = b"".join([piece, content.readline(size // 8)])
                self.on_progress(raw.tell())
                yield piece

    def _content(self, raw: IO[bytes]) -> IO[bytes]:
        return self._unpack(raw) if self._unpack else raw

    def _head(self) -> bytes:
        with self.path.open("rb") as raw, self._content(raw) as content:
            return content.read(16)

    def _identify(self) -> FileKind:
        head = self._head()
        self._unpack = next((unpack for mark, unpack in _UNPACKERS.items() if head.startswith(mark)), None)
        if head.startswith(_ZIP) and not _is_workbook(self.path):
            self._unpack = self._only_member
        if head.startswith(_ZSTD):
            raise InputError(
                f"{self.name}: is compressed with zstd. Pipe it through zstdcat, and name it as -"
            )
        head = self._head()
        if not head.startswith((b"PAR1\x15", b"PAR1\x19", _ZIP, _OLD_EXCEL)):
            return "text"
        if self._unpack:  # these are read by seeking
            with self.path.open("rb") as raw, self._content(raw) as content:
                self._spool(content)
            self._unpack = None
        return "parquet" if head.startswith(b"PAR1") else "workbook"

    def _only_member(self, raw: IO[bytes]) -> IO[bytes]:
        archive = zipfile.ZipFile(raw)
        members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX")]
        if len(members) != 1:
            raise InputError(f"{self.name}: is an archive of {len(members)} files. Unpack it, and name them")
        return archive.open(members[0])

    def _spool(self, content: IO[bytes]) -> None:
        """Copy to disk what can be read only once: dates, long tables and --rows may need a second pass."""
        folder = tempfile.mkdtemp(prefix="spcmon-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.path = Path(folder, "log")
        with self.path.open("wb") as copy:
            shutil.copyfileobj(content, copy)

    @contextlib.contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
            raise InputError(f"{self.name}: cannot be read: {cause}") from error


class HeldText(LogSource):
    """Some lines of a log that still grows. Whoever made it may replace them between two readings."""

    def __init__(self, name: str, content: bytes) -> None:
        self.name, self.content, self.kind, self.size = name, content, "text", len(content)

    def pieces(self, size: int, *, to_line_end: bool = False) -> Iterator[bytes]:
        return (self.content[start : start + size] for start in range(0, len(self.content), size))


def _standard_input() -> IO[bytes]:
    if sys.stdin is None:
        return io.BytesIO()
    return sys.stdin.buffer if hasattr(sys.stdin, "buffer") else io.BytesIO(sys.stdin.read().encode())


def _is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())
