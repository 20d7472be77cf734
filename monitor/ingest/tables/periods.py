"""A table of labelled periods."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
import polars as pl

from ...core.batch import DEFAULT_STREAM, Inputs
from ...core.errors import InputError
from ...core.labels import FOUND_COLUMN, Labels, Period
from ...core.names import fold, tidy, word
from ...core.text import from_text_cell, listing, quoted
from ..files.delimited import DelimitedTable
from ..files.encoding import Text
from ..files.source import LogSource
from ..files.table import Chunk, LogTable
from ..files.typed_tables import TypedTable
from ..options import ReadOptions
from ..request import ReadRequest, RememberedLog
from .columns import ColumnProfile
from .non_data_lines import BLANK, HEADER, find_non_data_lines
from .times.date_order import find_order
from .times.find_time import numeric_spelling
from .times.timestamps import Timestamps
from .times.zones import earliest_and_latest

MOST_PERIODS = 100_000

_ENDS: dict[Literal["row", "time"], list[tuple[str, str]]] = {
    "row": [("firstrow", "lastrow"), ("startrow", "endrow")],
    "time": [("start", "end"), ("starttime", "endtime"), ("startdate", "enddate"), ("from", "to")],
}
_NAMES = ("first_row", "last_row", "start", "end", "label", "stream")
_DAY = 86400 - 1e-6


def read_periods(path: str, of_log: ReadOptions) -> Labels:
    options = ReadOptions(time_zone=of_log.time_zone, time_format=of_log.time_format)
    request = ReadRequest(Inputs.sensors(_NAMES), options, RememberedLog(options=of_log), DEFAULT_STREAM)
    table = _table(LogSource(path), request)
    places = {word(name): place for place, name in reversed(list(enumerate(table.names)))}
    found = [(by, pair) for by, pairs in _ENDS.items() for pair in pairs if places.keys() >= set(pair)]
    if not found:
        has = listing(filter(None, table.names)) or "no header"
        raise InputError(
            f"{table.source.name}: labels need the columns first_row,last_row,label or start,end,label. "
            f"It has {has}"
        )
    by, ends = found[0][0], [places[name] for name in found[0][1]]
    rows = _rows(table)
    notes = (
        f"{table.source.name}: {quoted(','.join(row))}, below the header, is taken as no period"
        for row in table.below
    )
    doubts = (*table.warnings, *notes)
    complete = word(FOUND_COLUMN) in places
    if rows is None:
        return Labels((), by, doubts, complete)
    first, last = _row_numbers(table, rows, ends) if by == "row" else _times(table, rows, ends, request)
    labels = _texts(rows, places.get("label"))
    streams = _texts(rows, places.get("stream", places.get(word(of_log.stream_column or "stream"))))
    if complete:
        labels, streams = ([cell and from_text_cell(cell) for cell in cells] for cells in (labels, streams))
    periods = []
    for line, begin, end, label, stream in zip(
        rows.lines.tolist(), first, last, labels, streams, strict=True
    ):
        if begin is None:
            raise InputError(f"{table.place(line)}: the period has no {table.names[ends[0]]}")
        try:
            periods.append(Period(begin, math.inf if end is None else end, label or "fault", stream))
        except InputError as error:
            raise InputError(f"{table.place(line)}: {error}") from error
    return Labels(tuple(periods), by, doubts, complete)


def _table(source: LogSource, request: ReadRequest) -> LogTable:
    if source.kind == "workbook":
        from ..files.workbook import WorkbookTable

        return WorkbookTable(source, request)
    return TypedTable(source) if source.kind == "parquet" else DelimitedTable(Text(source, request), request)


def _rows(table: LogTable) -> Chunk | None:
    """The lines as text. A line of words is not skipped as a note, since it may be meant as a period."""
    parts, lines = [], []
    for chunk in table.chunks():
        non_data = find_non_data_lines(chunk, table, None)
        skipped = chunk.text(0).str.contains("^(#( |$)|```)").fill_null(False).to_numpy()
        chunk = chunk.take(~(skipped | non_data.get(BLANK, False) | non_data.get(HEADER, False)))
        parts.append(pl.DataFrame({str(i): chunk.text(i) for i in range(len(table.names))}))
        lines += chunk.lines.tolist()
        if len(lines) > MOST_PERIODS:
            raise InputError(
                f"{table.source.name}: has over {MOST_PERIODS:,} periods, the most that are read"
            )
    return Chunk(pl.concat(parts), np.array(lines)) if lines else None


def _texts(rows: Chunk, column: int | None) -> list[str | None]:
    return [None] * len(rows) if column is None else [cell and tidy(cell) for cell in rows.text(column)]


def _row_numbers(table: LogTable, rows: Chunk, columns: list[int]) -> Iterator[list[float | None]]:
    for column in columns:
        cells = zip(rows.lines.tolist(), _texts(rows, column), strict=True)
        yield [None if cell is None else _row_number(cell, table.place(line)) for line, cell in cells]


def _row_number(cell: str, place: str) -> int:
    cell = fold(cell)
    # A spreadsheet may have rounded a number with an exponent, so it must show every digit.
    power = re.fullmatch(r"[0-9]\.([0-9]+)e\+?([01]?[0-9])", cell)
    if power and len(power[1]) >= int(power[2]) and float(cell).is_integer():
        return int(float(cell))
    if re.fullmatch(r"[1-9][0-9]{0,2}[.,]000", cell):
        raise InputError(
            f"{place}: the row {quoted(cell)} may have decimals or thousands. Write it without the mark"
        )
    if re.fullmatch(r"[0-9]{1,15}([.,]0+)?", cell):
        return int(re.split("[.,]", cell)[0])
    if re.fullmatch(r"[1-9][0-9]{0,2}([.,'’ ][0-9]{3}){1,4}", cell):
        return int(re.sub("[^0-9]", "", cell))
    raise InputError(f"{place}: {quoted(cell)} is no row number. Rows count from 0; for times, use start,end")


def _times(
    table: LogTable, rows: Chunk, columns: list[int], request: ReadRequest
) -> Iterator[list[float | None]]:
    """The starts, then the ends. An end that is a date alone includes that day."""
    both = pl.concat([rows.text(column) for column in columns])
    spelling = numeric_spelling(ColumnProfile.of(both), serials=True) or "text"
    texts, hint = [(both, np.tile(rows.lines, 2))], request.remembered.options.date_order
    order, _ = find_order(table, texts, hint, lambda _: None, consecutive=False)
    stamps = Timestamps(table, request, (), spelling, order)
    for column in columns:
        text = rows.text(column)
        seconds, naive = replace(stamps, columns=(column,)).read(rows)
        if column == columns[1]:
            timeless = ~text.str.contains(r":|\d{9}|\dT\d|(?i)[ap]m").fill_null(True).to_numpy()
            seconds = seconds + _DAY * (timeless & (seconds % 86400 == 0))
        if (zone := request.options.time_zone) and naive.any():
            seconds[naive] = earliest_and_latest(seconds[naive], zone)[column == columns[1]]
        if (unread := np.isnan(seconds) & text.is_not_null().to_numpy()).any():
            first = int(unread.argmax())
            raise InputError(
                f"{table.place(rows.lines[first])}: {quoted(text[first])} is no time. Write it like "
                "2026-03-01 08:00, or name the columns first_row,last_row for row numbers"
            )
        yield [None if math.isnan(moment) else moment for moment in seconds.tolist()]
