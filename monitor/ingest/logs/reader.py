"""From files to batches: the format of each, the choice of rows, and their order."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, groupby
from typing import Any

import numpy as np

from ...core.batch import Batch
from ...core.errors import InputError
from ...core.names import fold
from ...core.progress import Progress
from ...core.text import listing
from ...core.times import EARLIEST
from ..files.delimited import DelimitedTable
from ..files.encoding import Text
from ..files.json_lines import first_documents, line_blocks
from ..files.source import LogSource
from ..files.table import BATCH_CELLS, NoRows
from ..files.typed_tables import TypedTable
from ..messages.general import LINE_PROTOCOL, NEEDS_JSON
from ..read_report import Cursor, ReadReport, Trouble
from ..request import ReadRequest, RememberedLog
from ..tables.file import TableFile
from ..tables.long import long_batches
from ..tables.numbers import missing_numbers
from ..tables.times.date_order import AmbiguousDates
from .json_logs import open_json_lines
from .sorting import Keyed, sorted_by_key
from .tag_file import TagFile, tag_batches
from .time_span import TimeSpan, first_offset
from .unused_options import File, unused_options

MAX_BATCH_ROWS = 32_768


class LogReader:
    def __init__(self, logs: Sequence[Any], request: ReadRequest, progress: Progress) -> None:
        """Each of `logs` is a path as text, or a data frame."""
        if [log for log in logs if isinstance(log, str)].count("-") > 1:
            raise InputError("standard input can be named only once")
        self._request, self._progress = request, progress
        sources = [LogSource(log) if isinstance(log, str) else _frame_source(log) for log in logs]
        self._name = listing((source.name for source in sources), 3)
        self._warnings: list[str] = []
        self._files = self._open_all(sources)
        if request.options.layout and all(isinstance(file, TableFile) for file in self._files):
            raise InputError(f"{self._name}: --layout is for JSON Lines of messages, and this is a table")
        order = request.options.row_order
        self._newest_first = order != "file" and any(f.newest_first and not f.is_long for f in self._files)
        self._sorted = self._newest_first or order == "time"
        self._span = self._time_span() if request.options.since or request.options.until else None

    def _time_span(self) -> TimeSpan:
        options, remembered = self._request.options, self._request.remembered.options
        stamps = [f.plan.timestamps for f in self._files if isinstance(f, TableFile) and f.plan.timestamps]
        zones = [*(each.stated for each in stamps), options.time_zone, *map(first_offset, stamps)]
        orders = [options.date_order, *(each.order for each in stamps), remembered.date_order]
        return TimeSpan(options, next(filter(None, zones), None), next(filter(None, orders), None))

    def _open_all(self, sources: list[LogSource]) -> list[File]:
        """The first file stands in for a model's layout, and any may settle the order of day and month."""
        request, files = self._request, dict[int, File]()
        failures: dict[int, InputError] = {}
        for index, source in enumerate(sources):
            try:
                files[index] = open_file(source, request)
            except (NoRows, AmbiguousDates) as error:
                failures[index] = error
            else:
                request = _informed(request, files[index].remembered())
        for index, failure in failures.items():
            if not files:
                raise next((f for f in failures.values() if isinstance(f, AmbiguousDates)), failure)
            if isinstance(failure, NoRows):
                self._warnings.append(str(failure))
            else:
                files[index] = open_file(sources[index], request)
        return [files[index] for index in sorted(files)]

    def remembered(self, report: ReadReport) -> RememberedLog:
        remembered = self._files[0].remembered()
        missing = tuple(missing_numbers(self._request.options.missing).values())
        values = tuple(report.columns) or remembered.values
        options = remembered.options.model_copy(update={"since": None, "until": None, "rename": ()})
        return remembered.model_copy(update={"values": values, "gap_numbers": missing, "options": options})

    def new_report(self) -> ReadReport:
        report = ReadReport()
        self._tell(report)
        return report

    def _tell(self, report: ReadReport) -> None:
        report.files = [file.describe() for file in self._files]
        for warning in (*self._warnings, *(text for file in self._files for text in file.warnings)):
            report.warn(warning)

    def batches(self, report: ReadReport) -> Iterator[Batch]:
        batches = self._in_file_order(report, self._wanted())
        renamed = self._request.inputs.renamed.items()
        if aliases := [
            f"{name} is read as {sensor}" for name, sensor in renamed if fold(name) != fold(sensor)
        ]:
            report.notes.append(f"By --rename, any {listing(aliases)}.")
        if self._span:
            batches = self._span.chosen(batches, self._name, report)
        if self._sorted:
            batches = (
                batch for _, batch in sorted_by_key(_by_time(batches), ties_reversed=self._newest_first)
            )
            report.notes.append(
                f"The rows are sorted by time{', as the newest came first' * self._newest_first}."
            )
        given = 0
        for batch in batches:
            step = (
                min(MAX_BATCH_ROWS, BATCH_CELLS // batch.values.shape[1] + 1)
                if batch.values.size
                else MAX_BATCH_ROWS
            )
            for start in range(0, len(batch), step):
                part = batch.take(slice(start, start + step))
                report.watch(part)
                given += len(part)
                yield part
        self._tell(report)
        if not given:
            raise InputError(self._why_no_rows(report))
        for warning in unused_options(self._files, report):
            report.warn(warning)

    def _wanted(self) -> range:
        """A slice that counts from the end needs a pass to count the rows."""
        rows = self._request.options.row_slice
        if min(rows.start or 0, rows.stop or 0) >= 0:
            return range(sys.maxsize)[rows]
        scratch = ReadReport()
        for _ in self._in_file_order(scratch, range(sys.maxsize, sys.maxsize)):
            pass
        return range(scratch.rows)[rows]

    def _in_file_order(self, report: ReadReport, wanted: range) -> Iterator[Batch]:
        cursor = Cursor(report, wanted)
        sources = [file.source for file in self._files]
        total = sum(source.size for source in sources)
        for source, before in zip(sources, accumulate((s.size for s in sources), initial=0), strict=False):
            source.on_progress = partial(self._show_progress, before, total)
        for (is_long, tagged), run in groupby(self._files, lambda f: (f.is_long, isinstance(f, TagFile))):
            if is_long:
                yield from long_batches([f for f in run if isinstance(f, TableFile)], report, cursor)
            elif tagged:
                yield from tag_batches([f for f in run if isinstance(f, TagFile)], report, cursor)
            else:
                for file in run:
                    assert not isinstance(file, TagFile)
                    yield from file.batches(report, cursor)

    def _show_progress(self, before: int, total: int, position: int) -> None:
        self._progress("reading", before + position, total)

    def _why_no_rows(self, report: ReadReport) -> str:
        if Trouble.REJECTED in report.troubles:
            first = report.troubles[Trouble.REJECTED][1]
            sensors = self._request.inputs.columns
            reads = f". The model's sensors are {listing(sensors, 60)}" if sensors else ""
            return (
                f"none of the {report.rejected.total():,} messages can be read. The first is {first}{reads}"
            )
        if report.rows and self._request.options.rows:
            count = f"{report.rows:,}{'' if report.complete else ' or more'}"
            return f"{self._name}: --rows {self._request.options.rows} chooses none of its {count} rows"
        return f"{self._name}: has no rows of data"


def _frame_source(frame: Any) -> LogSource:
    from ..files.frame_source import FrameSource  # it imports narwhals

    return FrameSource(frame)


def open_file(source: LogSource, request: ReadRequest) -> File:
    if source.kind in ("parquet", "frame"):
        return TableFile(TypedTable(source, source.frame), request)
    if source.kind == "workbook":
        from ..files.workbook import WorkbookTable

        return TableFile(WorkbookTable(source, request), request)
    text = Text(source, request)
    if documents := first_documents(text):
        return open_json_lines(text, documents, request)
    if any(map(LINE_PROTOCOL.match, next(line_blocks(text), ([], [], 0))[1][:1])):
        raise InputError(f"{source.name}: {NEEDS_JSON}")
    return TableFile(DelimitedTable(text, request), request)


def _informed(request: ReadRequest, found: RememberedLog) -> ReadRequest:
    remembered = request.remembered if request.remembered != RememberedLog() else found
    order = found.options.date_order or remembered.options.date_order
    options = remembered.options.model_copy(update={"date_order": order})
    return replace(request, remembered=remembered.model_copy(update={"options": options}))


def _by_time(batches: Iterable[Batch]) -> Iterator[Keyed]:
    """A row without a time stays beside the one above it."""
    last = EARLIEST
    for batch in filter(len, batches):
        times = np.concatenate([[last], batch.time])
        key = times[np.maximum.accumulate(np.where(np.isnan(times), 0, np.arange(len(times))))][1:]
        last = key[-1]
        yield key, batch
