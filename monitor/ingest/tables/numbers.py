"""The cells of value columns as numbers and missing values."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import polars as pl

from spcmon._arrays import FloatArray

from ...core.errors import InputError
from ...core.subgroups import CENSORING_MARKS, bounds_of
from ...core.text import quoted, shortened
from ..files.cells import possible_numbers
from ..files.table import Chunk, LogTable
from ..options import Decimal
from ..read_report import ReadReport
from ..request import ReadRequest
from .column_units import ColumnUnits

RANGE_MARKS = "<>≤≥= "


class Numbers:
    """Reads some columns of one table. `columns` has their names, and `units` what follows their numbers."""

    def __init__(
        self,
        table: LogTable,
        sample: Chunk,
        columns: Mapping[int, str],
        units: ColumnUnits,
        request: ReadRequest,
    ) -> None:
        self._table, self._columns, self._units, self._request = table, columns, units, request
        self.decimal: Decimal | None = request.options.decimal or self._find_decimal(sample)
        """None while no number has had a mark."""
        self._witnesses: dict[tuple[int, bool], str] = {}

    def read(self, chunk: Chunk, report: ReadReport) -> tuple[FloatArray, FloatArray | None]:
        """The values, and when a unit last ran if its cell says so: `55+` at 55, and `<55` at 0."""
        values, last_ok = self._from_cells(chunk, report)
        if self._request.inputs.of_sensors:  # an infinite reading is over the sensor's range
            np.clip(values, -sys.float_info.max, sys.float_info.max, out=values)
        blank_out(values, self._request.options.missing, report)
        return values, last_ok

    def _from_cells(self, chunk: Chunk, report: ReadReport) -> tuple[FloatArray, FloatArray | None]:
        cells = chunk.cells[[str(column) for column in self._columns]]
        typed = all(dtype == pl.Float64 for dtype in cells.dtypes)
        plain = cells if typed else pl.DataFrame([self._plain(column) for column in cells])
        values: FloatArray = plain.to_numpy(order="c", writable=True)
        last_ok = np.full(values.shape, np.nan) if self._request.inputs.of_lifetimes else None
        unread = np.subtract(plain.null_count().row(0), cells.null_count().row(0))
        for place, column in enumerate(self._columns):
            if unread[place]:
                values[:, place], marked = self._unusual(chunk, column, report)
                if last_ok is not None:
                    last_ok[:, place] = marked
        return values, last_ok

    def _plain(self, cells: pl.Series) -> pl.Series:
        """Null for all but the commonest spelling of a number."""
        if cells.dtype == pl.String and self.decimal == "comma":
            cells = cells.str.replace_many([".", ","], ["!", "."])
        return cells.cast(pl.Float64, strict=False) if cells.dtype != pl.Float64 else cells

    def _unusual(self, chunk: Chunk, column: int, report: ReadReport) -> tuple[FloatArray, FloatArray]:
        text = self._units.bare(chunk, column)
        plain = self._plain(text)
        values: FloatArray = plain.to_numpy(writable=True)
        marked = np.full(len(values), np.nan)
        rows = (plain.is_null() & text.is_not_null()).arg_true().to_numpy()
        left = text.gather(rows).to_list()
        first = dict(zip(reversed(left), chunk.lines[rows[::-1]].tolist(), strict=True))
        known = {}
        for cell, count in Counter(left).items():
            low, high = bounds_of(cell) if self._request.inputs.of_lifetimes else (None, None)
            # A sensor past its range reads `>150`. The end of the range is the least that is known of it.
            bare = cell.lstrip(RANGE_MARKS) if self._request.inputs.of_sensors else cell
            number = self._number(high or low or bare, column, first[cell])
            known[cell] = number, self._number(low, column, first[cell]) if low else np.nan
            if np.isnan(number):
                report.missing_text(shortened(cell, 40), count)
                self._units.note_unread(column, cell, first[cell])
        if left:
            values[rows], marked[rows] = zip(*map(known.__getitem__, left), strict=True)
        return values, marked

    def _number(self, cell: str, column: int, line: int) -> float:
        found = possible_numbers(cell)
        if not found or (self._request.options.decimal and self.decimal not in found):
            return np.nan
        if len(found) == 2 and found["point"] == found["comma"]:
            return found["point"]
        if self.decimal is None:
            if len(found) == 2 and self._table.separator != ";":
                raise self._ambiguous(cell, line)
            self.decimal = "comma" if len(found) == 2 else next(iter(found))
        grouped = len(found) == 2 and abs(found[self.decimal]) == max(map(abs, found.values()))
        if not self._request.options.decimal and (grouped or self.decimal not in found):
            self._witness(column, grouped, f"{quoted(cell)} on {self._table.line_noun} {line}")
        return found[self.decimal] if self.decimal in found else next(iter(found.values()))

    def _witness(self, column: int, grouped: bool, cell: str) -> None:
        """A stray `2,5` among decimal points is 2.5, but then `1,234` in its column may be a fraction too."""
        self._witnesses.setdefault((column, grouped), cell)
        if (column, not grouped) in self._witnesses:
            raise InputError(
                f"{self._table.source.name}: in column {self._columns[column]}, "
                f"{self._witnesses[column, False]} has another decimal mark than the rest, so "
                f"{self._witnesses[column, True]} is ambiguous. "
                "Give --decimal point or --decimal comma; numbers with the other mark are then missing"
            )

    def _find_decimal(self, sample: Chunk) -> Decimal | None:
        top = sample.cells[[str(column) for column in self._columns]].head(max(5, 500 // len(self._columns)))
        if evidence := _evidence(cell for row in top.rows() for cell in row if isinstance(cell, str)):
            return evidence
        cells = list(self._marked(sample))
        doubtful = [cell for cell in cells if len(set(possible_numbers(cell[0]).values())) == 2]
        if (evidence := _evidence(text for text, _, _ in cells)) or not doubtful:
            return evidence
        marks = {"comma" if "," in text else "point" for text, _, _ in doubtful}
        if marks == {"point"} and self._table.separator != ";":
            return "point"
        # 987 beside 1.023 may be whole numbers, while 1.023 beside 9.870 are fractions.
        whole = any(sample.text(c).str.contains(r"^-?\d{1,3}$").any() for c in {c for _, c, _ in doubtful})
        if self._table.separator == ";" and len(marks) == 1 and not whole:
            return "comma" if "comma" in marks else "point"
        for chunk in self._table.chunks():
            if evidence := _evidence(text for text, _, _ in self._marked(chunk)):
                return evidence
        if remembered := self._request.remembered.options.decimal:
            return remembered
        raise self._ambiguous(doubtful[0][0], doubtful[0][2])

    def _marked(self, chunk: Chunk) -> Iterator[tuple[str, int, int]]:
        """The text, column and line of each cell with a point or a comma."""
        dtypes = chunk.cells.dtypes
        for column in self._columns:
            if dtypes[column] == pl.String:
                text = self._units.bare(chunk, column).str.strip_chars(CENSORING_MARKS)
                rows = text.str.contains(r"\d[.,]|[.,]\d").arg_true().to_numpy()
                lines = chunk.lines[rows].tolist()
                yield from ((cell, column, line) for cell, line in zip(text.gather(rows), lines, strict=True))

    def _ambiguous(self, cell: str, line: int) -> InputError:
        found = possible_numbers(cell)
        return InputError(
            f"{self._table.place(line)}: {quoted(cell)} may be {found['point']:.10g} or "
            f"{found['comma']:.10g}. Give --decimal point for the first, or --decimal comma for the second"
        )


def _evidence(cells: Iterable[str]) -> Decimal | None:
    """The mark of most of the numbers that can be read only one way."""
    votes = Counter(mark for marks in map(possible_numbers, cells) if len(marks) == 1 for mark in marks)
    return votes.most_common(1)[0][0] if votes else None


def missing_numbers(missing: Iterable[str]) -> dict[str, float]:
    """The numbers among the --missing values, by their spelling. `-999,-1` is a list of two."""
    texts = (text for given in missing for text in ([given] if possible_numbers(given) else given.split(",")))
    spelt = {text: next(iter(found.values())) for text in texts if (found := possible_numbers(text))}
    return {text: number for text, number in spelt.items() if np.isfinite(number)}


def blank_out(values: FloatArray, missing: Iterable[str], report: ReadReport) -> None:
    """Turn infinities and the --missing numbers into missing values, in place."""
    given = ((text, values == number) for text, number in missing_numbers(missing).items())
    for text, hit in (("inf", np.isinf(values)), *given):
        if hit.any():
            values[hit] = np.nan
            report.missing_text(text, int(hit.sum()))
