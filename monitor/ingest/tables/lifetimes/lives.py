"""From the rows of a table of lifetimes to its units, and on to its subgroups."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ....core.batch import Batch
from ....core.errors import InputError
from ....core.text import quoted
from ....core.times import iso_time
from ...files.table import Chunk
from ...messages.cells import epoch_seconds, reading
from ...messages.reasons import Refusal
from ...read_report import ReadReport
from ...request import ReadRequest
from ..column_units import ColumnUnits
from ..numbers import Numbers
from ..plan import Plan
from ..times.timestamps import Timestamps
from .censoring import Fate
from .life_columns import is_numeric
from .subgroups import MAX_SUBGROUP, SubgroupNumbers, gather

DAY = 86_400
MOST_UNITS = 5_000_000
"""That the counts of one stretch of rows may stand for."""


class LifeReader:
    def __init__(self, plan: Plan, request: ReadRequest) -> None:
        self._plan, self._request, self._table = plan, request, plan.columns.table
        columns, lives = plan.columns, plan.lives
        self._dated = bool(lives.life) and not is_numeric(columns, lives.life[0])
        self._readers: dict[int, Numbers | Timestamps] = {}
        for column in (c for c in (lives.last_ok, lives.entry, *lives.counts, *lives.life) if c is not None):
            if self._dated and column in lives.life:
                order = plan.timestamps and plan.timestamps.columns[0] in lives.life and plan.timestamps.order
                self._readers[column] = dates = Timestamps(
                    self._table, request, (column,), "text", order or None
                )
                if not order:
                    dates.settle(columns.sample, columns.warnings.append)
            else:
                names = {column: columns.names[column]}
                self._readers[column] = Numbers(
                    self._table, columns.sample, names, ColumnUnits(columns, names, {}), request
                )

    def _column(self, column: int, chunk: Chunk) -> FloatArray:
        reader = self._readers[column]
        return (
            reader.read(chunk)[0] / DAY
            if isinstance(reader, Timestamps)
            else reader.read(chunk, ReadReport())[0][:, 0]
        )

    def in_service(self, chunk: Chunk, report: ReadReport) -> tuple[FloatArray, FloatArray]:
        """As `Numbers.read`, from each unit's start and end. One without an end is still running."""
        start, end = (self._column(column, chunk) for column in self._plan.lives.life)
        if (running := np.isnan(end) & ~np.isnan(start)).any():
            written = chunk.text(self._plan.lives.life[1]).str.contains(r"\d").fill_null(False).to_numpy()
            self._refuse(running & written, chunk, "the end of the unit's service cannot be read")
            end[running] = self._as_of
            when = iso_time(self._as_of * DAY) if self._dated else f"{self._as_of:g}"
            if not self._request.options.as_of:
                report.warn(
                    f"{self._table.source.name}: units without an end are taken as still running at {when}, "
                    "the latest in the log. If it was drawn up later, give --as-of"
                )
        self._refuse(end < start, chunk, "the unit's service ends before it starts")
        values = np.round(end - start, 8)[:, None]
        return values, np.where(running[:, None], values, np.nan)

    @cached_property
    def _as_of(self) -> float:
        if not (given := self._request.options.as_of):
            ends = (self._column(c, chunk) for chunk in self._table.chunks() for c in self._plan.lives.life)
            return float(np.fmax.reduce([np.fmax.reduce(part, initial=np.nan) for part in ends]))
        try:
            found = epoch_seconds(given) / DAY if self._dated else reading(given)
        except Refusal:
            found = np.nan
        if not np.isfinite(found):
            raise InputError(
                f"--as-of {quoted(given)} is no {'date such as 2026-03-01' if self._dated else 'number'}"
            )
        return found

    def marked(self, batch: Batch, last_ok: FloatArray | None, chunk: Chunk) -> Batch:
        """With the censoring of each unit. `last_ok` is what the cells themselves say, by `Numbers.read`."""
        plan, values = self._plan, batch.values
        last_ok = np.full(values.shape, np.nan) if last_ok is None else last_ok
        running = last_ok == values
        given = np.full(values.shape, np.nan)
        if plan.lives.last_ok is not None:
            given = self._column(plan.lives.last_ok, chunk)[:, None]
            last_ok = np.where(
                np.isnan(last_ok), np.nan_to_num(given) if plan.lives.bounds else given, last_ok
            )
        open_ended = np.isnan(values) & (given > 0)
        values = np.where(open_ended, given, values)
        present, fates = ~np.isnan(values), np.full(values.shape, Fate.FAILED)
        for place, flag in enumerate(plan.censoring):
            flagged = ~(running | open_ended)[:, place] | chunk.text(flag.column).is_not_null().to_numpy()
            fates[:, place] = flag.read(chunk, self._table, present[:, place] & ~running[:, place] & flagged)
        before = fates == Fate.FAILED_BEFORE
        running |= (fates == Fate.RUNNING) | (open_ended & ~before)
        if plan.lives.bounds:  # a survivor is known only to have reached its lower bound
            values = np.where(running & (given > 0), given, values)
        last_ok = np.where(before & ~(last_ok < values), 0.0, last_ok)
        impossible = (last_ok > np.abs(values)) | (last_ok < 0)
        self._refuse(np.asarray(impossible.any(axis=1)), chunk, "a unit's interval ends before it starts")
        self._refuse(
            np.asarray(((fates == Fate.FAILED_IN_INTERVAL) & np.isnan(last_ok)).any(axis=1)),
            chunk,
            "the unit failed in an interval that has no start. Give the column of those as --last-ok-column",
        )
        unseen = (last_ok < values) & ~running
        return replace(
            batch,
            values=values,
            censored=running & present if running.any() else None,
            last_ok=np.where(unseen, last_ok, np.nan) if unseen.any() else None,
            entry=self._entry(values, chunk),
            single=np.ones(len(batch), bool) if values.shape[1] == 1 else None,
        )

    def _entry(self, values: FloatArray, chunk: Chunk) -> FloatArray | None:
        if (column := self._plan.lives.entry) is None:
            return None
        entry = self._column(column, chunk)
        written = (chunk.text(column) != "-").fill_null(False).to_numpy() & ~np.isnan(values[:, 0])
        cause = (
            "the unit's age at entry is no number. Leave it empty, or write 0, for a unit watched from new"
        )
        self._refuse(np.isnan(entry) & written, chunk, cause)
        cause = "the unit's age at entry is negative, or above its lifetime, which must count from new"
        self._refuse((entry < 0) | (entry > values[:, 0]), chunk, cause)
        return np.where(entry > 0, entry, np.nan)[:, None]

    def batches(self, rows: Iterable[tuple[Batch, Chunk]], report: ReadReport) -> Iterator[Batch]:
        """A row for each unit or subgroup."""
        if self._plan.subgroup is None and self._plan.tag is None:
            return (self._units(batch, chunk)[0] for batch, chunk in rows)
        labels = SubgroupNumbers(self._plan, report)

        def numbered() -> Iterator[tuple[FloatArray, Batch]]:
            for batch, chunk in rows:
                numbers, named = labels.number(batch, chunk)
                units, repeats = self._units(named, chunk)
                yield numbers[repeats], units

        return gather(numbered(), self._table.source.name, report)

    def _units(self, batch: Batch, chunk: Chunk) -> tuple[Batch, IntArray | slice]:
        """Each row as often as its counts say, and the row of each unit."""
        if not (columns := self._plan.lives.counts):
            return batch, slice(None)
        counts = np.column_stack([self._count(column, chunk) for column in columns])
        total = np.cumsum(counts.sum(axis=1))
        self._refuse(total > MOST_UNITS, chunk, f"the counts add up to over {MOST_UNITS:,} units")
        rows, place = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(columns))
        units, running = batch.take(rows), place[:, None] > 0
        if running.any():
            censored = running if units.censored is None else running | units.censored
            last_ok = None if units.last_ok is None else np.where(running, np.nan, units.last_ok)
            units = replace(units, censored=censored, last_ok=last_ok)
        return units, rows

    def _count(self, column: int, chunk: Chunk) -> IntArray:
        """An empty cell is one unit, or none in a tally that has a column for each fate."""
        empty = chunk.text(column).is_null().to_numpy()
        counts = np.where(empty, len(self._plan.lives.counts) == 1, self._column(column, chunk))
        sound = (counts >= 0) & (counts <= MAX_SUBGROUP) & (counts % 1 == 0)
        self._refuse(~sound, chunk, f"its count of units is no whole number from 0 to {MAX_SUBGROUP:,}")
        return counts.astype(np.int64)

    def _refuse(self, rows: BoolArray, chunk: Chunk, cause: str) -> None:
        if rows.any():
            raise InputError(f"{self._table.place(chunk.lines[rows.argmax()])}: {cause}")
