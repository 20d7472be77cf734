"""Long tables, of time, tag and value, turned into rows: one for each time of each stream."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import polars as pl

from spcmon._arrays import FloatArray, IntArray

from ...core.batch import Batch, Inputs
from ...core.errors import InputError
from ...core.names import Lookup, fold, tidy
from ...core.text import counted, listing
from ..align import Aligner, Reading, readings
from ..files.table import MAX_COLUMNS
from ..logs.aligned import describe_alignment, numbered, tell
from ..logs.sorting import Keyed, sorted_by_key
from ..read_report import Cursor, ReadReport, Trouble
from ..request import ReadRequest
from .file import TableFile, TimedRows, distinct, modes
from .sensor_columns import lacks

UNWANTED, MODE = -1, -2
"""In place of a tag's index."""
READINGS_AT_ONCE = 20_000


class Tags:
    """The sensors of a long log, numbered as they come."""

    def __init__(self, request: ReadRequest) -> None:
        self._request = request
        inputs, options, remembered = request.inputs, request.options, request.remembered.options
        chosen = (options.columns or remembered.columns) if inputs.discover else ()
        self.names = list(dict.fromkeys((*map(inputs.column_for, chosen), *inputs.columns)))
        self._asked, self._open = Lookup(self.names), inputs.discover and not chosen
        self._ignored = Lookup([*options.ignore, *remembered.ignore])
        self._discovered: dict[str, int] = {}
        self.indices: dict[str, int] = {}
        self.with_numbers: set[int] = set()

    def index(self, tag: str) -> int:
        if tag not in self.indices:
            if len(self.indices) >= 10 * MAX_COLUMNS or len(self.names) >= MAX_COLUMNS:
                raise InputError(
                    f"{len(self.indices):,} tags are too many. Check --tag-column, or choose --columns"
                )
            self.indices[tag] = self._new(tag)
        return self.indices[tag]

    def _new(self, tag: str) -> int:
        if self._request.inputs.mode and fold(tag) == fold(self._request.inputs.mode):
            return MODE
        if tag in self._ignored or not tag:
            return UNWANTED
        tag = self._request.inputs.column_for(tag)
        if (found := self._asked.find(tag)) is not None:
            return found
        if self._open and fold(tag) not in self._discovered:
            self._discovered[fold(tag)] = len(self.names)
            self.names.append(tidy(tag))
        return self._discovered.get(fold(tag), UNWANTED)

    def settle(self, source: str, report: ReadReport) -> IntArray:
        """Once all is read: the sensors to give, by their index. Raises `InputError` if some are lacking."""
        request, present = self._request, set(self.indices.values())
        report.names.update(self.indices)
        lacking = [name for i, name in enumerate(self.names) if i not in present]
        if lacking:
            refuse = not all(name in self._ignored for name in lacking) and not request.partial
            refuse |= len(lacking) == len(self.names)
            report.warn(lacks(source, lacking, request, list(self.indices), refuse=refuse))
        wordy = [i for i in self._discovered.values() if i not in self.with_numbers]
        unused = [tag for tag, index in self.indices.items() if index == UNWANTED and tag]
        kept = [i for i in range(len(self.names)) if i not in wordy]
        if not kept:
            raise InputError(f"{source}: no tag has a number. Check --tag-column and --value-column")
        note = f"{counted(report.readings, 'reading')} of {counted(len(kept), 'sensor')}"
        note += f": {listing((self.names[i] for i in kept), 5)}. {describe_alignment(request.alignment)}"
        if request.options.lateness:
            note += " The readings are sorted first, so --lateness matters only to the daemon."
        note += f" Tags not used: {listing(unused, 5)}." if unused else ""
        note += f" Tags without numbers: {listing((self.names[i] for i in wordy), 5)}." if wordy else ""
        report.notes.append(note)
        return np.array(kept, np.int64)


def long_batches(files: Sequence[TableFile], report: ReadReport, cursor: Cursor) -> Iterator[Batch]:
    """The readings of all the files together, in order of time: there may be a file for each tag."""
    request, source = files[0].request, listing((file.source.name for file in files), 3)
    if request.options.row_order == "file":
        report.warn(f"{source}: a long table is sorted by time, whatever --row-order says")
    named = f"{source}, with --tag-column {files[0].remembered().options.tag_column}"
    return numbered(_aligned(files, source, report), request.alignment, named, report, cursor)


def _aligned(files: Sequence[TableFile], source: str, report: ReadReport) -> Iterator[Batch]:
    request = files[0].request
    tags = Tags(request)
    keyed = (
        keyed for file in files for rows in file.rows(report) for keyed in _readings(file, rows, tags, report)
    )
    in_order = sorted_by_key(keyed, ties_reversed=all(file.newest_first for file in files))
    first = list(islice(in_order, 1))  # it comes once every tag has been seen
    columns = tuple(tags.names[i] for i in tags.settle(source, report))
    aligner = Aligner(Inputs.sensors(columns, mode=request.inputs.mode), request.alignment)
    undated = files[0].plan.counter is not None
    try:
        for _, part in chain(first, in_order):
            for batch in aligner.feed_sorted(_one_by_one(part, tags.names)):
                yield replace(batch, time=np.full(len(batch), np.nan)) if undated else batch
    finally:
        tell(aligner.counts, report)


def unsorted_readings(file: TableFile, rows: TimedRows) -> Iterator[Reading]:
    """Those of the chart's sensors, each with its index among `rows`."""
    tags = Tags(file.request)
    for _, batch in _readings(file, rows, tags, ReadReport()):
        yield from _one_by_one(batch, tags.names)


def _readings(file: TableFile, rows: TimedRows, tags: Tags, report: ReadReport) -> Iterable[Keyed]:
    """Each reading as a row of two values: the number and its tag's index."""
    plan, interval = file.plan, file.request.options.interval
    assert plan.tag is not None
    if rows.chunk.broken is not None:
        file.reject(rows, report)
        rows = rows.take(~rows.chunk.broken)
    spellings, codes = distinct(rows.chunk.text(plan.tag))
    index = np.array([tags.index(tag) for tag in spellings], np.int64)[codes]
    key = rows.time
    if plan.counter is not None:
        key = rows.chunk.text(plan.counter).str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
    unplaced = ~np.isfinite(key) | (np.array(spellings, object)[codes] == "")
    if unplaced.any():
        report.trouble(Trouble.UNPLACED, int(unplaced.sum()), file.table.place(rows.chunk.lines[unplaced][0]))
    used = ~unplaced & (index != UNWANTED)
    numbers = report.readings + np.flatnonzero(used)
    report.readings += len(used)
    rows, index, key = rows.take(used), index[used], key[used]
    if not len(key):
        return []
    rows = replace(rows, time=key)
    if interval:
        key = np.floor(np.round(key / interval, 6)) * interval
    batch = file.labelled(rows, numbers, np.column_stack([_values(file, rows, index, report), index]), report)
    tags.with_numbers.update(np.unique(index[~np.isnan(batch.values[:, 0])]).tolist())
    if file.request.inputs.mode and batch.mode is None:
        named = modes(
            rows.chunk.text(next(iter(plan.values))).set(pl.Series(index != MODE), None), file.numbers
        )
        batch = replace(batch, mode=named)
    return [(key, batch)]


def _values(file: TableFile, rows: TimedRows, index: IntArray, report: ReadReport) -> FloatArray:
    values = np.full(len(index), np.nan)
    if (numeric := index != MODE).any():
        read = file.values(rows.chunk.take(numeric), report)[0]
        values[numeric] = read[np.arange(len(read)), (~np.isnan(read)).argmax(axis=1)]
    return values


def _one_by_one(batch: Batch, names: list[str]) -> Iterator[Reading]:
    spelt = np.array([*names, readings.MODE, ""], object)  # so that the index MODE finds its name
    for start in range(0, len(batch), READINGS_AT_ONCE):
        part = batch.take(slice(start, start + READINGS_AT_ONCE))
        streams, tags = np.array(part.keys, object)[part.stream], spelt[part.values[:, 1].astype(np.int64)]
        columns = (streams, tags, part.time, part.values[:, 0], part.row)
        found: Iterator[Reading] = zip(*(column.tolist() for column in columns), strict=True)
        yield from found if part.mode is None else _with_modes(found, part.mode.tolist())


def _with_modes(found: Iterable[Reading], modes: list[str]) -> Iterator[Reading]:
    for (stream, tag, time, value, row), mode in zip(found, modes, strict=True):
        yield stream, tag, time, mode if tag == readings.MODE else value, row
        if mode and tag != readings.MODE:
            yield stream, readings.ROW_MODE, time, mode, row
