"""The new lines of a growing file, through rotations, or of the files that match a pattern.

A file is known by how it begins, and not by its name or its inode. So a renamed file, the copy of a
truncated one, and tomorrow's file are all one case: each is read from its bookmark, the oldest first.
None is held open between two polls.
"""

import codecs
import contextlib
import glob
import hashlib
import os
import re
import time
from dataclasses import dataclass
from pathlib import Path
from stat import S_ISREG
from typing import NamedTuple

import msgspec
import structlog

from ...ingest.logs.growing import NewLines

BLOCK_BYTES = 2**20
OPENING_BYTES = 2**18
MAX_BOOKMARKS = 100
_WIDE_ENCODINGS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}

log = structlog.get_logger()


class Bookmark(msgspec.Struct, array_like=True):
    offset: int = 0
    lines: int = 0
    opening: str = ""
    """The digest of what has been read of the file's first `OPENING_BYTES`."""

    def is_of(self, opening: bytes) -> bool:
        return self.opening == _digest(opening[: self.offset])


class TailPosition(msgspec.Struct):
    bookmarks: list[Bookmark] = []
    """That of the file that was read last comes first."""
    since_ns: int | None = None
    """A file without a bookmark that was last changed before this is history."""


class Listed(NamedTuple):
    """These sort in the order of reading."""

    live: bool
    """It has the very name that is watched."""
    changed_ns: int
    path: str
    size: int
    inode: int


@dataclass(frozen=True)
class Block:
    """Whole lines, as they are in the file."""

    data: bytes
    opening: bytes

    @classmethod
    def of(cls, data: bytes, opening: bytes, *, final: bool) -> "Block":
        """Without the half-written line at the end, unless no more will come or it fills a block."""
        mark = "\r" if b"\n" not in opening and opening.count(b"\r") > 1 else "\n"
        whole, line_end, _ = data.rpartition(mark.encode(_WIDE_ENCODINGS.get(opening[:2], "ascii")))
        keep_all = final if len(data) < BLOCK_BYTES else not line_end
        return cls(data if keep_all else whole + line_end, opening)

    @property
    def lines(self) -> list[bytes]:
        encoding = _WIDE_ENCODINGS.get(self.opening[:2])
        text = self.data.decode(encoding, "replace").encode() if encoding else self.data
        return text.removeprefix(codecs.BOM_UTF8).splitlines()


class FileTail:
    ended = False

    def __init__(self, path: Path, position: TailPosition) -> None:
        self._path, self._position = path, position
        self._is_pattern = bool(re.search(r"[*?]", str(path)))
        stem, suffix = re.escape(path.stem), re.escape(path.suffix)
        self._rotated_name = re.compile(
            rf"{stem}(?:{suffix}[._-]\d[\d._T-]*|\.\d+{suffix}|[._-]\d\d[\d._T-]{{4,}}{suffix})"
        )
        self._at_rest: set[Listed] = set()
        """The files that had nothing more to give when they were like this."""
        self._unended: set[str] = set()
        self._last_opening = b""
        self._offered: tuple[Listed, Bookmark, Block, int]
        self.absent = False
        if position.since_ns is None:
            rotated = [file.changed_ns + 1 for file in self._listing() if not self._is_watched(file)]
            position.since_ns = min(max(rotated, default=0), time.time_ns())

    def _listing(self) -> list[Listed]:
        """The files that match, or else the one file and all that may be its earlier selves."""
        paths: list[str] = []
        if self._is_pattern:
            paths = glob.glob(str(self._path).replace("[", "[[]"))  # noqa: PTH207
        else:
            with contextlib.suppress(FileNotFoundError), os.scandir(self._path.parent) as entries:
                paths = [entry.path for entry in entries if entry.name.startswith(self._path.stem)]
        files = []
        for path in paths:
            with contextlib.suppress(FileNotFoundError):
                if S_ISREG((found := os.stat(path)).st_mode):  # noqa: PTH116
                    live = os.path.normcase(path) == os.path.normcase(self._path)
                    files.append(Listed(live, found.st_mtime_ns, path, found.st_size, found.st_ino))
        return sorted(files)

    def _is_watched(self, file: Listed) -> bool:
        return file.live or self._is_pattern

    def read(self) -> NewLines | None:
        """The next lines. Follow with `advance` or `leave`. Raises `OSError` if a file cannot be read."""
        listing = self._listing()
        self.absent = not any(map(self._is_watched, listing))
        self._at_rest.intersection_update(listing)
        for file in listing:
            if file not in self._at_rest:
                try:
                    lines = self._read(file, listing)
                except (FileNotFoundError, _Rotating):
                    return None
                except OSError:
                    if self._is_watched(file):
                        raise
                    lines = None
                if lines:
                    return lines
                self._at_rest.add(file)
        return None

    def _read(self, file: Listed, listing: list[Listed], *, final: bool = False) -> NewLines | None:
        is_new = self._may_be_new(file)
        if self._is_pattern and not is_new:
            return None
        with Path(file.path).open("rb") as content:
            opening = content.read(OPENING_BYTES)
            bookmark = next((mark for mark in self._position.bookmarks if mark.is_of(opening)), None)
            if bookmark is None and not (is_new and opening):
                return None
            content.seek(bookmark.offset if bookmark else 0)
            data = content.read(BLOCK_BYTES)
            content.seek(0)
            if not content.read(OPENING_BYTES).startswith(opening):
                raise _Rotating
        if bookmark is None:
            if self._is_unfinished_copy(file, opening):
                return None
            if rest := self._finish_those_before(file, listing):
                return rest
        else:
            self._last_opening = opening[: bookmark.offset]
        bookmark, block = bookmark or Bookmark(), Block.of(data, opening, final=final)
        if len(block.data) < len(data):
            self._unended.add(file.path)
        else:
            self._unended.discard(file.path)
        if not (lines := block.lines):
            return None
        self._offered = file, bookmark, block, len(lines)
        head = Block.of(opening, opening, final=False).lines if bookmark.offset else lines
        return NewLines(file.path, head, bookmark.lines + 1, lines, more=len(data) == BLOCK_BYTES)

    def _may_be_new(self, file: Listed) -> bool:
        named = self._is_pattern or self._rotated_name.fullmatch(Path(file.path).name)
        return file.live or bool(named and file.changed_ns >= (self._position.since_ns or 0))

    def _is_unfinished_copy(self, file: Listed, opening: bytes) -> bool:
        """A file that is being copied, or exported anew with more rows, so far only repeats a beginning."""
        if self._last_opening.startswith(opening):
            return True
        if self._is_watched(file):
            return False
        with contextlib.suppress(FileNotFoundError), self._path.open("rb") as live:
            return live.read(len(opening)) == opening
        return False

    def _finish_those_before(self, new: Listed, listing: list[Listed]) -> NewLines | None:
        """The logger has gone on to another file, so no line of the earlier ones will be completed."""
        earlier = listing[: listing.index(new)]
        if [file for file in self._listing() if file < new and file.path != new.path] != earlier:
            raise _Rotating
        for file in earlier:
            if file.path in self._unended and (rest := self._read(file, listing, final=True)):
                self._unended.discard(file.path)
                return rest
        return None

    def advance(self) -> None:
        """Go past the lines that `read` gave."""
        (file, bookmark, block, count), position = self._offered, self._position
        if not bookmark.offset:
            log.info("reading a new file", file=file.path)
            position.since_ns = max(position.since_ns or 0, min(file.changed_ns, time.time_ns()))
        if bookmark.offset < OPENING_BYTES:
            self._last_opening = (block.opening[: bookmark.offset] + block.data)[:OPENING_BYTES]
            bookmark.opening = _digest(self._last_opening)
        bookmark.offset += len(block.data)
        bookmark.lines += count
        others = [other for other in position.bookmarks if other is not bookmark]
        position.bookmarks = [bookmark, *others][:MAX_BOOKMARKS]

    def leave(self) -> None:
        """Give the same lines again, once their file has changed."""
        self._at_rest.add(self._offered[0])


class _Rotating(Exception):
    """The files are changing under the reader, which will look again."""


def _digest(opening: bytes) -> str:
    return hashlib.sha256(opening).hexdigest()[:32]
