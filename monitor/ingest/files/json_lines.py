"""JSON Lines, and flat objects among them as the rows of a table."""

import json
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from typing import Any

import msgspec
import numpy as np
import polars as pl

from ...core.errors import InputError
from ...core.names import tidy
from ..options import Decimal
from .encoding import Text
from .table import SAMPLE_ROWS, Chunk, LogTable, check_width

BLOCK_BYTES = 2 * 2**20

Document = dict[str, Any]


def line_blocks(text: Text) -> Iterator[tuple[list[int], list[bytes], int]]:
    """The numbers and bytes of the lines that are not blank, and how many were."""
    first = 1
    for block in text.blocks(BLOCK_BYTES):
        lines = block.removesuffix(b"\n").split(b"\n")
        filled = [i for i, line in enumerate(lines) if line.strip() and not line.startswith(b"```")]
        yield [first + i for i in filled], [lines[i] for i in filled], len(lines) - len(filled)
        first += len(lines)


def document(line: bytes) -> Document | None:
    """None for anything but an object."""
    try:
        parsed = msgspec.json.decode(line)
    except (msgspec.DecodeError, RecursionError):
        try:
            parsed = json.loads(line)  # it takes a bare NaN
        except (ValueError, RecursionError):
            return None
    return parsed if isinstance(parsed, dict) else None


def _first_entry(line: bytes) -> Document | None:
    """Of a message that is a list of objects."""
    listed = (document(b'{"list":' + line + b"}") or {}).get("list")
    return listed[0] if isinstance(listed, list) and listed and isinstance(listed[0], dict) else None


def first_documents(text: Text) -> list[Document]:
    """The objects on the first lines. There are none if the file is not JSON Lines."""
    _, lines, _ = next(line_blocks(text), ([], [], 0))
    found = [parsed for line in islice(lines, SAMPLE_ROWS) if b"{" in line and (parsed := document(line))]
    if not found and len(lists := [first for line in lines[:2] if (first := _first_entry(line))]) == 2:
        return lists
    opening = b"".join(line.strip()[:200] for line in lines[:2])
    if opening.replace(b" ", b"").startswith((b"[{", b"[[")) or (opening.startswith(b'{"') and not found):
        raise InputError(
            f"{text.source.name}: is not JSON Lines, which has one whole object on each line. "
            "`jq -c '.[]'` turns a JSON array into that"
        )
    return found


def names_in(documents: Iterable[Document]) -> set[str]:
    """The keys and texts at any depth: all that may name a field or a tag."""
    found: set[str] = set()
    parts: list[Any] = list(documents)
    while parts:
        part = parts.pop()
        if isinstance(part, str):
            found.add(part)
        elif isinstance(part, dict | list):
            parts += [*part, *part.values()] if isinstance(part, dict) else part
    return found


def as_text(cell: object) -> str | None:
    if cell is None or isinstance(cell, str):
        return cell and cell.encode(errors="replace").decode()
    return "nested JSON" if isinstance(cell, list | dict) else str(cell).lower()


class RecordTable(LogTable):
    description = "JSON Lines of flat records"

    def __init__(self, text: Text, documents: list[Document]) -> None:
        self.source, self._text = text.source, text
        self._documents = documents
        self._take_fields(documents)

    def _take_fields(self, documents: list[Document]) -> None:
        self._fields = list(dict.fromkeys(name for record in documents for name in record))
        self.names = [tidy(as_text(name) or "") for name in self._fields]
        check_width(self.source, len(self.names))

    def find_all_fields(self) -> None:
        """Some may first come after the sample."""
        fields: Document = {}
        for _, lines, _ in line_blocks(self._text):
            for line in lines:
                fields |= document(line) or {}
            check_width(self.source, len(fields))
        self._take_fields([fields])

    @property
    def warnings(self) -> list[str]:
        return self._text.warnings

    def sample(self) -> Chunk:
        return self._chunk(self._documents, list(range(1, len(self._documents) + 1)))

    def chunks(self, numeric: Collection[int] = (), decimal: Decimal | None = None) -> Iterator[Chunk]:
        for numbers, lines, _ in line_blocks(self._text):
            if lines:
                yield self._chunk([document(line) for line in lines], numbers)

    def _chunk(self, documents: list[Document] | list[Document | None], lines: list[int]) -> Chunk:
        columns = {
            str(i): [as_text(record.get(name)) if record else None for record in documents]
            for i, name in enumerate(self._fields)
        }
        cells = pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))
        return Chunk(cells, np.array(lines, np.int64), broken=np.array([d is None for d in documents]))
