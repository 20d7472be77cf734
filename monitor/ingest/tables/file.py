"""One table, read by its plan."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ...core.batch import Batch, index_of, mode_label
from ...core.errors import InputError
from ...core.names import tidy
from ...core.text import quoted
from ..files.separator import SPACES
from ..files.table import Chunk, LogTable, NoRows
from ..messages.cells import subgroup_name
from ..read_report import Cursor, ReadReport, Trouble
from ..request import ReadRequest, RememberedLog
from .column_units import ColumnUnits, check_unit_columns, warn_of_mixed_units
from .columns import TableColumns
from .lifetimes.lives import LifeReader
from .non_data_lines import find_non_data_lines
from .numbers import Numbers
from .roles import make_plan
from .times.zones import Zone


@dataclass(frozen=True, eq=False)
class TimedRows:
    """Data rows whose values are yet to be read."""

    chunk: Chunk
    time: FloatArray

    def take(self, rows: BoolArray | slice) -> "TimedRows":
        return TimedRows(self.chunk.take(rows), self.time[rows])


class TableFile:
    def __init__(self, table: LogTable, request: ReadRequest) -> None:
        sample = _data_sample(table)
        request = request.among(lambda: (*table.names, *_texts(sample)))
        self.table, self.request, self.source = table, request, table.source
        self.plan = plan = make_plan(TableColumns(table, sample), request)
        self._column_units = ColumnUnits(plan.columns, plan.values, request.remembered.units)
        warn_of_mixed_units(plan.columns)
        check_unit_columns(plan.columns, plan.values if plan.tag is None and plan.stream is None else ())
        self.numbers = Numbers(table, sample, plan.values, self._column_units, request)
        self._lives = LifeReader(plan, request)
        times = plan.timestamps.read(sample)[0] if plan.timestamps else np.empty(0)
        steps = np.sign(np.diff(times[~np.isnan(times)]))
        self.newest_first = bool((steps < 0).sum() >= max(2, 0.9 * np.count_nonzero(steps)))
        self.is_long = plan.is_long

    def remembered(self) -> RememberedLog:
        return self.plan.remembered(self.request).model_copy(update={"units": self._column_units.by_name})

    def describe(self) -> list[str]:
        decimal = ", decimal commas" if self.numbers.decimal == "comma" else ""
        first = f"Read {self.source.name}: {self.table.description}{decimal}."
        return [first, *self.plan.describe(self.request.inputs)]

    @property
    def warnings(self) -> list[str]:
        return [*self.table.warnings, *self.plan.columns.warnings, *self._column_units.warnings]

    def batches(self, report: ReadReport, cursor: Cursor) -> Iterator[Batch]:
        """The chosen rows of a table that is not long."""
        chosen = self.chosen(report, cursor)
        return self._lives.batches(chosen, report)

    def chosen(self, report: ReadReport, cursor: Cursor) -> Iterator[tuple[Batch, Chunk]]:
        for rows in self.rows(report):
            if cursor.stop_early():
                return
            part, numbers = cursor.advance(len(rows.chunk))
            rows = rows.take(part)
            if (broken := rows.chunk.broken) is not None and broken.any():
                self.reject(rows, report)
                rows, numbers = rows.take(~broken), numbers[~broken]
            if len(numbers):
                yield self._batch(rows, numbers, report), rows.chunk

    def reject(self, rows: TimedRows, report: ReadReport) -> None:
        """Count the lines of JSON that are no objects."""
        if rows.chunk.broken is not None and len(lines := rows.chunk.lines[rows.chunk.broken]):
            report.rejected["not_json"] += len(lines)
            report.trouble(
                Trouble.REJECTED, len(lines), f"{self.table.place(lines[0])}: it is no JSON object"
            )

    def rows(self, report: ReadReport) -> Iterator[TimedRows]:
        plan, zone = self.plan, None
        if plan.timestamps and (name := plan.timestamps.zone):
            series = [column for column in (plan.stream, plan.tag) if column is not None]
            zone = Zone(name, plan.timestamps, series, report.warn, backwards=self.newest_first)
        labels = {
            plan.stream,
            plan.mode,
            plan.subgroup,
            *plan.lives.read_as_text,
            *(plan.timestamps.columns if plan.timestamps else ()),
        }
        numeric = [] if self.is_long and self.request.inputs.mode else list(plan.values.keys() - labels)
        for chunk in self.table.chunks(numeric, self.numbers.decimal):
            time, naive = (
                plan.timestamps.read(chunk) if plan.timestamps else (np.full(len(chunk), np.nan), None)
            )
            non_data = find_non_data_lines(chunk, self.table, np.isnan(time) if plan.timestamps else None)
            if zone and naive is not None and naive.any():
                time[naive] = zone.to_utc(time[naive], chunk.lines[naive])
            report.skipped.update({kind: int(lines.sum()) for kind, lines in non_data.items()})
            rows = (
                TimedRows(chunk, time).take(~np.any(list(non_data.values()), axis=0))
                if non_data
                else TimedRows(chunk, time)
            )
            if len(rows.chunk):
                yield rows

    def _batch(self, rows: TimedRows, numbers: IntArray, report: ReadReport) -> Batch:
        plan, inputs = self.plan, self.request.inputs
        values, last_ok = (self._lives.in_service if plan.lives.life else self.values)(rows.chunk, report)
        names = tuple(plan.values.values())
        if inputs.renamed:
            values, names = self._under_one_name(values)
        missing = np.isnan(values)
        report.count_missing(names, missing)
        if plan.timestamps and len(lost := np.flatnonzero(np.isnan(rows.time))):
            cell = plan.timestamps.text(rows.chunk)[int(lost[0])]
            first = f"{self.table.place(rows.chunk.lines[lost[0]])}: {quoted(cell or '')}"
            report.trouble(Trouble.NO_TIME, len(lost), first)
        batch = self.labelled(rows, numbers, values, report)
        if inputs.in_subgroups:
            return self._lives.marked(batch, last_ok, rows.chunk)
        return replace(batch, columns=names).select(names if inputs.discover else inputs.columns)

    def _under_one_name(self, values: FloatArray) -> tuple[FloatArray, tuple[str, ...]]:
        """Join the columns of a renamed tag. Where several have a number, that of the newest name stands."""
        plan, places = self.plan, {column: place for place, column in enumerate(self.plan.values)}
        joined = {sensor: values[:, places[column]] for column, sensor in plan.values.items()}
        for name, sensor in reversed(list(self.request.inputs.renamed.items())):
            if (column := plan.columns.find(name)) is not None and column in places:
                newer = values[:, places[column]]
                joined[sensor] = np.where(np.isnan(newer), joined[sensor], newer)
        return np.column_stack(list(joined.values())), tuple(joined)

    def values(self, chunk: Chunk, report: ReadReport) -> tuple[FloatArray, FloatArray | None]:
        values, last_ok = self.numbers.read(chunk, report)
        if self.plan.qualities:
            self._blank_bad(values, chunk, report)
        if self.request.inputs.in_subgroups or chunk.short is None or not chunk.short.any():
            return values, last_ok
        lines = chunk.lines[chunk.short]
        cut = chunk.unended and chunk.short[-1]
        if self.table.separator == SPACES and len(lines) > cut:
            raise InputError(
                f"{self.table.place(lines[0])}: has fewer than the table's {len(self.table.names)} cells, "
                "and between spaces there is no telling which is missing. Write NaN for a missing value, "
                "and put quotes around a name with a space in it"
            )
        report.trouble(Trouble.SHORT, len(lines), self.table.place(lines[0]))
        if cut:  # the file stops within this line, perhaps within a number
            last = max(i for i, cell in enumerate(chunk.cells.row(-1)) if cell is not None or i == 0)
            values[-1, [column == last for column in self.plan.values]] = np.nan
        return values, last_ok

    def _blank_bad(self, values: FloatArray, chunk: Chunk, report: ReadReport) -> None:
        bad = np.zeros(values.shape, bool)
        for quality in self.plan.qualities:
            if surprise := quality.surprise(chunk):
                report.warn(f"{self.source.name}: {surprise}")
            spoken_of = [quality.sensor in (None, column) for column in self.plan.values]
            bad[:, spoken_of] |= quality.bad(chunk)[:, None]
        report.bad_quality(int((bad & ~np.isnan(values)).sum()))
        values[bad] = np.nan

    def labelled(self, rows: TimedRows, numbers: IntArray, values: FloatArray, report: ReadReport) -> Batch:
        """A batch of these values, with the rows' streams, times, modes and lots."""
        keys, stream = [self.request.stream], np.zeros(len(numbers), np.int64)
        if self.plan.stream is not None:
            spellings, codes = distinct(rows.chunk.text(self.plan.stream))
            if "" in spellings:
                lines = rows.chunk.lines[codes == spellings.index("")]
                first = f"{self.table.place(lines[0])}. They are in the stream {self.request.stream}"
                report.trouble(Trouble.NO_STREAM, len(lines), first)
            keys, places = index_of([tidy(name) or self.request.stream for name in spellings])
            stream = places[codes]
        mode = None if self.plan.mode is None else modes(rows.chunk.text(self.plan.mode), self.numbers)
        lots = None
        if self.plan.lives.name is not None:
            lots = np.array([subgroup_name(text) for text in rows.chunk.text(self.plan.lives.name)], object)
        return Batch(keys, stream, numbers, rows.time, values, mode=mode, subgroup=lots)


def distinct(text: pl.Series) -> tuple[list[str], IntArray]:
    """The different texts in order of appearance, and each cell's index among them. Null is ""."""
    text = text.fill_null("")
    spellings = text.unique(maintain_order=True)
    codes = text.cast(pl.Enum(spellings)).to_physical().to_numpy().astype(np.int64)
    return spellings.to_list(), codes


def modes(text: pl.Series, numbers: Numbers) -> NDArray[np.object_]:
    spellings, codes = distinct(
        text.str.replace(r"^(-?\d+),(\d+)$", "$1.$2") if numbers.decimal == "comma" else text
    )
    return np.array([mode_label(tidy(spelling)) for spelling in spellings], object)[codes]


def _texts(chunk: Chunk) -> Iterator[str]:
    """The cells that may be tags with a comma in their names."""
    for column in range(min(chunk.cells.width, 20)):
        text = chunk.text(column)
        yield from text.filter(text.str.contains(r"\pL.*,")).unique()


def _data_sample(table: LogTable) -> Chunk:
    """The sample, less the lines that would blur what its columns are."""
    sample = table.sample()
    if sample is not None and (non_data := find_non_data_lines(sample, table, None)):
        sample = sample.take(~np.any(list(non_data.values()), axis=0))
    if not sample:
        raise NoRows(f"{table.source.name}: has no rows of data")
    return sample
