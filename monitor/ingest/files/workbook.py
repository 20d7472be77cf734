"""A worksheet of an xlsx, xls or ods file. The library holds a whole sheet in memory."""

from collections.abc import Collection, Iterator

import fastexcel
import numpy as np
import polars as pl

from ...core.errors import InputError
from ...core.names import Lookup
from ...core.text import listing, quoted
from ..options import Decimal
from ..request import ReadRequest
from .cells import CellKind, kind_of
from .header import HEAD_ROWS, find_head
from .source import LogSource
from .table import CHUNK_CELLS, Chunk, LogTable, check_width


class WorkbookTable(LogTable):
    line_noun = "row"

    def __init__(self, source: LogSource, request: ReadRequest) -> None:
        self.source = source
        self._warnings: list[str] = []
        try:
            book = fastexcel.read_excel(source.path.read_bytes())
            sheet = self._choose(book, request)
            texts = _load(book, sheet, "string")
            cells = _exact(texts, _load(book, sheet, "float"), _load(book, sheet, "boolean"))
        except fastexcel.FastExcelError as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"{source.name}: cannot be read as a workbook: {cause}") from error
        check_width(source, cells.width)
        rows = _head(texts)
        if not any(map(any, rows)):
            raise InputError(f"{source.name}: sheet {quoted(sheet)} is empty")
        lines = range(1, len(rows) + 1)
        head = find_head(rows, lines, request, source.name)
        self.names, self.headed = head.names or [""] * cells.width, head.names is not None
        self.above, self.below, self.detail_labels = head.above, head.below, head.labels
        self.description = f"sheet {quoted(sheet)} of a workbook, {head.describe(lines, 'row')}"
        self._body = Chunk(cells, np.arange(1, len(cells) + 1)).take(slice(head.first, None))

    @property
    def warnings(self) -> list[str]:
        return self._warnings

    def chunks(self, numeric: Collection[int] = (), decimal: Decimal | None = None) -> Iterator[Chunk]:
        step = CHUNK_CELLS // len(self.names)
        for start in range(0, len(self._body), step):
            self.source.on_progress(self.source.size * min(start + step, len(self._body)) // len(self._body))
            yield self._body.take(slice(start, start + step))

    def _choose(self, book: fastexcel.ExcelReader, request: ReadRequest) -> str:
        sheets, given = book.sheet_names, request.options.sheet
        if given is not None:
            found = Lookup(sheets).find(given)
            if found is None and given.isdecimal() and 1 <= int(given) <= len(sheets):
                found = int(given) - 1
            if found is None:
                raise InputError(f"{self.source.name}: has no sheet {quoted(given)}, only {listing(sheets)}")
            return sheets[found]
        if len(sheets) == 1:
            return sheets[0]
        heads = {sheet: _head(_load(book, sheet, "string", HEAD_ROWS)) for sheet in sheets}
        tables = [sheet for sheet, rows in heads.items() if sum(map(_has_number, rows)) > 1] or sheets[:1]
        if request.remembered.options.sheet in tables:
            return request.remembered.options.sheet
        known = Lookup(request.known_names)
        best = max(tables, key=lambda s: max((sum(c in known for c in r if c) for r in heads[s]), default=0))
        if others := [sheet for sheet in tables if sheet != best]:
            self._warnings.append(
                f"{self.source.name}: only sheet {quoted(best)} was read. For {listing(others)}, give --sheet"
            )
        return best


def _has_number(row: list[str]) -> bool:
    return any(kind_of(cell) is CellKind.NUMBER for cell in row)


def _head(cells: pl.DataFrame) -> list[list[str]]:
    return [[cell or "" for cell in row] for row in cells.head(HEAD_ROWS).rows()]


def _load(
    book: fastexcel.ExcelReader, sheet: str, dtype: fastexcel.DType, rows: int | None = None
) -> pl.DataFrame:
    return book.load_sheet(sheet, header_row=None, skip_rows=0, n_rows=rows, dtypes=dtype).to_polars()


def _exact(texts: pl.DataFrame, numbers: pl.DataFrame, stored: pl.DataFrame) -> pl.DataFrame:
    """Every cell as text. `stored` is null where the sheet has text, even if that spells a number.

    The library's own text rounds numbers. They are written anew without a decimal mark, 1.25 as 125e-2,
    since only the text cells can tell what `1,234` among them means.
    """
    columns = {}
    for i, (text, number, kept) in enumerate(zip(texts, numbers, stored, strict=True)):
        parts = (
            number.cast(pl.String).str.extract_groups(r"^(-?\d+)\.?(\d*?)0*(?:e\+?(-?\d+))?$").struct.unnest()
        )
        whole, fraction, exponent = parts.get_columns()
        power = exponent.cast(pl.Int64).fill_null(0) - fraction.str.len_bytes().cast(pl.Int64)
        spelt = (whole + fraction + "e" + power.cast(pl.String)).str.strip_suffix("e0")
        numeric = kept.is_not_null() & text.cast(pl.Float64, strict=False).is_not_null() & spelt.is_not_null()
        columns[str(i)] = spelt.zip_with(numeric, text)
    return pl.DataFrame(columns)
