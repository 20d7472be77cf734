"""JSON Lines of single tags, read and aligned as the daemon does it: in the order of their lines."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...core.batch import Batch
from ...core.text import counted, listing
from ..align.checkpoint import AlignerStore
from ..align.readings import ReadingCounts
from ..files.json_lines import line_blocks, names_in
from ..messages import MessageReader
from ..messages.layouts import Layout
from ..messages.reader import MessageForm
from ..read_report import Cursor, ReadReport
from ..request import ReadRequest, RememberedLog
from ..tables.non_data_lines import BLANK
from ..tables.numbers import missing_numbers
from ..tables.sensor_columns import lacks
from .aligned import describe_alignment, numbered, tell
from .message_file import describe_layout, note_rejected
from .message_lines import MessageLines


class TagFile:
    is_long = newest_first = False

    def __init__(self, lines: MessageLines, layout: Layout, request: ReadRequest) -> None:
        self.source, self.request, self.lines, self.message_layout = lines.text.source, request, lines, layout

    def remembered(self) -> RememberedLog:
        found = {"layout": self.message_layout.spec, "stream_column": self.lines.stream_field}
        once = dict.fromkeys(("rows", "tag_column", "value_column", "time_column"))
        return RememberedLog(options=self.request.options.model_copy(update=found | once))

    @property
    def form(self) -> MessageForm:
        ignored = (*self.request.options.ignore, *self.request.remembered.options.ignore)
        return MessageForm(self.message_layout, ignore=(*ignored, self.lines.stream_field or ""))

    def describe(self) -> list[str]:
        return [f"Read {self.source.name}: JSON Lines of messages.{describe_layout(self.message_layout)}"]

    @property
    def warnings(self) -> list[str]:
        return self.lines.text.warnings


def tag_batches(files: Sequence[TagFile], report: ReadReport, cursor: Cursor) -> Iterator[Batch]:
    """The files follow each other as parts of one topic."""
    request, source = files[0].request, listing((file.source.name for file in files), 3)
    counts = ReadingCounts()
    sensors: dict[str, None] = {}
    for batch in numbered(_aligned(files, counts, report), request.alignment, source, report, cursor):
        sensors |= dict.fromkeys(
            batch.columns[i] for i in np.flatnonzero(~np.isnan(batch.values).all(axis=0))
        )
        yield batch
    report.readings += counts.readings
    tell(counts, report)
    report.names |= counts.ignored_tags
    unused = list(counts.unused_tags)
    lacking = [name for name in request.chosen_inputs.columns if name not in sensors]
    if lacking and counts.readings and report.complete and not request.options.rows:
        report.warn(lacks(source, lacking, request, unused, refuse=not sensors and bool(unused)))
    note = f"{counted(counts.readings, 'reading')} of {counted(len(sensors), 'sensor')}: "
    note += f"{listing(sensors, 5)}. {describe_alignment(request.alignment)}"
    report.notes.append(note + (f" Tags not used: {listing(unused, 5)}." if unused else ""))


def _aligned(files: Sequence[TagFile], counts: ReadingCounts, report: ReadReport) -> Iterator[Batch]:
    open_rows = AlignerStore()
    for file in files:
        request = file.request
        reader = MessageReader(
            request.chosen_inputs,
            file.message_layout,
            alignment=request.alignment,
            ignore=file.form.ignore,
            missing=missing_numbers(request.options.missing).values(),
            open_rows=open_rows,
            counts=counts,
        )
        report.names |= names_in(file.lines.documents)
        for numbers, lines, blank in line_blocks(file.lines.text):
            report.skipped[BLANK] += blank
            read = reader.read(file.lines.messages(lines, numbers))
            note_rejected(read.rejected, numbers, file.source.name, report)
            yield from read.batches
    yield from reader.finish()
