"""CSV, TSV and space-separated text.

polars reads the lines that have all their cells. The csv module reads the ragged ones, and any block in
which a quoted cell spans lines.
"""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import dropwhile

import numpy as np
import polars as pl

from spcmon._arrays import BoolArray, IntArray

from ...core.errors import InputError
from ...core.names import tidy
from ...core.text import quoted
from ..options import Decimal
from ..request import ReadRequest
from .cells import HALF_OF_DAY, CellKind, kind_of
from .encoding import Text
from .header import HEAD_ROWS, find_head
from .separator import ONE_COLUMN, SPACES, find_separator, split
from .table import BATCH_CELLS, SAMPLE_ROWS, Chunk, LogTable, NoRows, check_width

BLOCK_BYTES = 8 * 2**20
BLOCK_CELLS = BATCH_CELLS * 19 // 20
"""A block of short cells has fewer bytes, as its memory goes by their number. It should fit in a batch."""
HEAD_BYTES = 2**20
UNTYPED_BLOCKS = 8
"""After text among the numbers, so many blocks are read as text at once, rather than twice."""

_FORMATS = {
    ",": "comma-separated text",
    ";": "semicolon-separated text",
    "\t": "tab-separated text",
    SPACES: "space-separated text",
    ONE_COLUMN: "one column of text",
}
_NEWLINE, _QUOTE, _SPACE = b'\n" '
_END = "\x1e"
_REMARKS = ("comment", "comments", "remark", "remarks", "note", "notes")
"""A line that stops before a last column of such a name lacks no value."""

Records = list[tuple[int, list[str]]]
"""Cells, with the line on which they start."""


class DelimitedTable(LogTable):
    separator: str

    def __init__(self, text: Text, request: ReadRequest) -> None:
        self.source, self._text = text.source, text
        lines = _first_lines(text)
        self.separator = find_separator(lines, request.options, self.source.name)
        records, _ = self._records(lines, 1, final=len(lines) < HEAD_ROWS)
        records = [(line, cells) for line, cells in records if not _is_directive(cells)]
        if not any(cell.strip() for _, cells in records for cell in cells):
            raise NoRows(f"{self.source.name}: has no rows of data")
        starts, rows = [line for line, _ in records], [cells for _, cells in records]
        check_width(self.source, max(map(len, rows)))
        fits = self._fitting(rows, [lines[line - 1] for line in starts]) if self.separator == SPACES else None
        head = find_head(rows, starts, request, self.source.name, fits)
        self.above, self.below, self.detail_labels = head.above, head.below, head.labels
        self._warnings: list[str] = []
        titles = [i for i in range(head.first) if rows[i]]
        if fits and titles and head.names is None and request.options.header_line is None:
            self._warnings.append(
                f"{self.place(starts[titles[-1]])}: is taken for a title, as it has no word for each column. "
                "If it holds the names, put quotes around those with spaces. If not, give --header-line 0"
            )
        self.first_line = starts[head.first] if head.first < len(starts) else len(lines) + 1
        body = _with_numbers(rows[head.first :])
        self.headed = head.names is not None
        if head.names is None:
            self.names = [""] * max(map(len, body or rows))
        else:
            self.names = self._aligned(head.names, lines[starts[head.header] - 1], body)
        data = lines[self.first_line - 1 :] or lines
        self._cell_bytes = max(sum(map(len, data)) / (len(data) * len(self.names)), 1.0)
        form = _FORMATS.get(self.separator, f"text separated by {quoted(self.separator)}")
        encoding = f" in {text.encoding}" if text.encoding else ""
        self.description = f"{form}{encoding}, {head.describe(starts, 'line')}"

    @property
    def warnings(self) -> list[str]:
        return [*self._text.warnings, *self._warnings]

    def _fitting(self, rows: list[list[str]], lines: list[str]) -> Callable[[int], bool] | None:
        """Whether a row has as many cells as the data. None where that varies, as subgroups may in size."""
        body = _with_numbers(rows)
        if not body:
            return None
        typical = body[len(body) * 3 // 4]
        width, worded = len(typical), kind_of(typical[0]) is CellKind.TEXT
        body = [row for row in body if worded or kind_of(row[0]) is not CellKind.TEXT]
        body = list(dropwhile(lambda row: len(row) != width, body))
        if any(len(row) != width for row in body):
            return None

        def fits(i: int) -> bool:
            kinds = set(map(kind_of, rows[i][:200]))
            if kinds - {CellKind.TIME} and CellKind.TEXT not in kinds:
                return True  # a short row of data is no title
            return bool(rows[i]) and len(self._aligned(rows[i], lines[i], body)) == width

        return fits

    def _aligned(self, names: list[str], line: str, body: Sequence[list[str]]) -> list[str]:
        """The header, with a name or a blank for each cell of the usual row."""
        width = Counter(map(len, body)).most_common(1)[0][0] if body else len(names)
        if len(names[0]) > 1 or (self.separator == SPACES and len(names) > width):
            names = [tidy(names[0].removeprefix("#")), *names[1:]]  # numpy writes a header as a comment
        usual = [row for row in body if len(row) == width]
        if self.separator == SPACES and len(names) > width:
            spaced = [tidy(name) for name in re.split(r"\s{2,}|\t", line.strip().lstrip("# "))]
            united = re.findall(r"\S+(?: [\[(][^\])]*[\])])?", " ".join(names))  # flow [m3/h]
            names = next((way for way in (spaced, united) if len(way) == width), list(filter(None, names)))
        extra = width - len(names)
        if extra <= 0:
            return names
        if not any(cell.strip() for row in usual for cell in row[len(names) :]):
            return [*names, *[""] * extra]
        if self.separator == SPACES and all(map(_is_time_part, usual[0][: extra + 1])):
            return [*[""] * extra, *names]
        labels = [row[0].strip() for row in usual]
        counting = all(map(str.isdigit, labels)) and (np.diff([float(n) for n in labels]) == 1).all()
        if (
            extra == 1
            and len(labels) > 2
            and (counting or (kind_of(labels[0]) is CellKind.TIME and self.separator != ","))
        ):
            return ["", *names]  # R leaves its row names out of the header
        return names

    def sample(self) -> Chunk | None:
        first = next(self._chunks(HEAD_BYTES, (), None), None)
        return first and first.take(slice(SAMPLE_ROWS))

    def chunks(self, numeric: Collection[int] = (), decimal: Decimal | None = None) -> Iterator[Chunk]:
        return self._chunks(min(BLOCK_BYTES, int(BLOCK_CELLS * self._cell_bytes)), numeric, decimal)

    def _chunks(self, size: int, numeric: Collection[int], decimal: Decimal | None) -> Iterator[Chunk]:
        line, open_quote, untyped = 1, b"", 0
        for block in self._text.blocks(size):
            if line < self.first_line:
                *above, block = block.split(b"\n", self.first_line - line)
                line += len(above)
                block = block if line == self.first_line else b""
            if not block:
                continue
            ended = block.endswith(b"\n")
            block = open_quote + block + b"\n" * (not ended)
            block = _single_spaced(block) if self.separator == SPACES else block
            hint = () if untyped else numeric
            chunk = self._regular(block, line, hint, decimal)
            count, open_quote = len(chunk or ()), b""
            if chunk is None:
                lines = _lines(block)
                records, count = self._records(lines, line, final=False)
                chunk, open_quote = self._padded(records), "".join(lines[count:]).encode()
            typed = any(dtype.is_float() for dtype in chunk.cells.dtypes)
            untyped = max(untyped - 1, 0) if typed or not hint else UNTYPED_BLOCKS
            line += count
            if len(chunk):
                yield chunk if ended else replace(chunk, unended=True)
        if open_quote:
            raise InputError(f"{self.place(line)}: a quotation mark opens here, and is never closed")

    def _regular(
        self, block: bytes, line: int, numeric: Collection[int], decimal: Decimal | None
    ) -> Chunk | None:
        """A block in which every line is a record. None if quotes may span lines."""
        codes = np.frombuffer(block, np.uint8)
        line_ends, marks = codes == _NEWLINE, codes == ord(self.separator)
        lines, needed = line + np.arange(np.count_nonzero(line_ends)), len(self.names) - 1
        if b'"' in block:
            inside = np.bitwise_xor.accumulate(codes == _QUOTE)
            if (inside & line_ends).any():
                return None
            marks &= ~inside
        # With the right total, a short line implies a long one, and polars refuses that.
        if np.count_nonzero(marks) == needed * len(lines):
            cells = self._parsed(block, len(lines), numeric, decimal)
            return None if cells is None else Chunk(cells, lines)
        ends = np.flatnonzero(line_ends)
        even = np.diff(np.searchsorted(np.flatnonzero(marks), ends), prepend=0) == needed
        return self._partly_regular(block, lines, ends, even) if even.any() else None

    def _partly_regular(self, block: bytes, lines: IntArray, ends: IntArray, even: BoolArray) -> Chunk | None:
        """`ends` are the places of the line feeds; `even` marks the lines with all their cells."""
        codes = np.frombuffer(block, np.uint8)
        starts = np.concatenate([[0], ends[:-1] + 1])
        cells = self._parsed(codes[np.repeat(even, ends + 1 - starts)].tobytes(), even.sum(), (), None)
        if cells is None:
            return None
        texts = [block[starts[i] : ends[i] + 1].decode() for i in np.flatnonzero(~even)]
        records, count = self._records(texts, 0, final=False)
        if not count == len(records) == len(texts):
            return None
        odd = self._padded([(n, row) for n, (_, row) in zip(lines[~even].tolist(), records, strict=True)])
        assert odd.short is not None
        order: IntArray = np.argsort(np.concatenate([lines[even], odd.lines]))
        short = np.concatenate([np.zeros(len(cells), bool), odd.short])[order]
        return Chunk(pl.concat([cells, odd.cells])[order], lines, short)

    def _parsed(
        self, block: bytes, rows: int, numeric: Collection[int], decimal: Decimal | None
    ) -> pl.DataFrame | None:
        comma = decimal == "comma"
        for floats in [frozenset(numeric), frozenset()] if numeric else [frozenset[int]()]:
            schema = {str(i): pl.Float64 if i in floats else pl.String for i in range(len(self.names))}
            if (cells := self._read(block, rows, schema, comma)) is None:
                continue
            # Under decimal commas polars reads 1.234 as a fraction, so no number may have had a point.
            if not (floats and comma and block.count(b".") != _points_in_text(cells)):
                return cells
        return None

    def _read(
        self, block: bytes, rows: int, schema: Mapping[str, type[pl.DataType]], comma: bool = False
    ) -> pl.DataFrame | None:
        """None unless polars finds so many rows."""
        try:
            cells = pl.read_csv(
                block,
                has_header=False,
                separator=self.separator,
                schema=schema,
                decimal_comma=comma,
                quote_char='"' if b'"' in block else None,  # it is faster where it need not look for any
            )
        except pl.exceptions.PolarsError:
            return None
        return cells if len(cells) == rows else None

    def _records(self, lines: Sequence[str], first: int, *, final: bool) -> tuple[Records, int]:
        """The whole records, and how many of the lines they take: a quote may be open at the end."""
        records: Records = []
        used = 0
        try:
            for read, cells in split([*lines, _END], self.separator):
                if read > len(lines):
                    break
                records.append((first + used, cells))
                used = read
        except csv.Error as error:
            raise InputError(
                f"{self.place(first + used)}: a quotation mark is not closed, or {error}"
            ) from error
        if final and used < len(lines):
            raise InputError(f"{self.place(first + used)}: a quotation mark opens here, and is never closed")
        return records, used

    def _padded(self, records: Records) -> Chunk:
        width = len(self.names)
        rows: list[list[str | None]] = []
        for line, cells in records:
            self._check(line, cells)
            cells = [" ".join(cells)] if len(cells) > width and _is_comment(cells) else cells[:width]
            rows.append([*(cell or None for cell in cells), *[None] * (width - len(cells))])
        needed = width - (self.separator != SPACES and self.names[-1].lower() in _REMARKS)
        short = np.array([len(cells) < needed or _is_comment(cells) for _, cells in records], bool)
        frame = pl.DataFrame(rows, schema={str(i): pl.String for i in range(width)}, orient="row")
        return Chunk(frame, np.array([line for line, _ in records], np.int64), short)

    def _check(self, line: int, cells: list[str]) -> None:
        width = len(self.names)
        if any(cell.strip() for cell in cells[width:]) and not _is_comment(cells):
            hint = " Decimal commas need quotes or another separator." if self.separator == "," else ""
            raise InputError(
                f"{self.place(line)}: has {len(cells)} cells, but the table has {width} columns, so "
                f"{quoted(next(cell for cell in cells[width:] if cell.strip()))} belongs to none.{hint} "
                "Fix the line, or give the right --separator or --header-line"
            )
        if any("\n" in cell and cell.count(self.separator) >= max(width - 1, 2) for cell in cells):
            raise InputError(f"{self.place(line)}: a quotation mark opens here, and swallows the next lines")


def _first_lines(text: Text) -> list[str]:
    lines: list[str] = []
    size = 0
    for block in text.blocks(HEAD_BYTES // 16):
        lines += _lines(block)
        size += len(block)
        if len(lines) >= HEAD_ROWS or size > 4 * HEAD_BYTES:
            break
    if not any(line.strip() for line in lines):
        raise NoRows(f"{text.source.name}: is empty")
    return lines[:HEAD_ROWS]


def _with_numbers(rows: Sequence[list[str]]) -> list[list[str]]:
    return [row for row in rows if any(kind_of(cell) is CellKind.NUMBER for cell in row[:200])]


def _lines(block: bytes) -> list[str]:
    return [line + "\n" for line in block.decode().removesuffix("\n").split("\n")]


def _is_directive(cells: list[str]) -> bool:
    """Excel's `sep=;`, or the fence of a table that was copied from Markdown."""
    return bool(cells) and cells[0].lower().startswith(("sep=", "```"))


def _is_comment(cells: list[str]) -> bool:
    return bool(cells) and cells[0].startswith(("#", "//")) and kind_of(cells[0]) is not CellKind.MISSING


def _is_time_part(cell: str) -> bool:
    return kind_of(cell) is CellKind.TIME or re.fullmatch(HALF_OF_DAY, cell) is not None


def _points_in_text(cells: pl.DataFrame) -> int:
    texts = (column for column in cells if column.dtype == pl.String)
    return sum(int(column.str.count_matches(".", literal=True).sum()) for column in texts)


def _single_spaced(block: bytes) -> bytes:
    """One space between cells, and none around a line."""
    codes = np.frombuffer(block.replace(b"\t", b" "), np.uint8)
    before = np.roll(codes, 1)
    codes = codes[(codes != _SPACE) | ((before != _SPACE) & (before != _NEWLINE))]
    return bytes(codes).replace(b" \n", b"\n")
