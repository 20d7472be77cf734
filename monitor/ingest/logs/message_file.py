"""JSON Lines of messages that hold whole rows, read as the daemon reads them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from ...core import names
from ...core.batch import Batch, Inputs
from ...core.errors import InputError, explain_invalid
from ...core.names import Lookup, word
from ...core.text import counted, listing, quoted
from ..files.json_lines import Document, line_blocks, names_in
from ..messages import Fields, MessageReader
from ..messages.field_map import OTHER_TIMES
from ..messages.layouts import PRESETS, Layout
from ..messages.reader import MessageForm
from ..messages.reasons import Rejection
from ..quality import OPC_DA, quality_codes
from ..read_report import Cursor, ReadReport, Trouble
from ..request import ReadRequest, RememberedLog
from ..tables.file import TableFile
from ..tables.non_data_lines import BLANK
from ..tables.numbers import blank_out
from ..tables.sensor_columns import lacks
from ..tables.times.find_time import NO_TIME
from .aligned import tell
from .message_lines import MessageLines, labels


class MessageFile:
    """`flat` is the same file as a table, whose plan has told its sensors from its other fields."""

    is_long = newest_first = False

    def __init__(
        self,
        lines: MessageLines,
        request: ReadRequest,
        flat: TableFile | None = None,
        layout: Layout | None = None,
    ) -> None:
        self.source, self.request, self.lines, self._flat = lines.text.source, request, lines, flat
        self._layout, self._stream = layout, lines.stream_field
        if not layout:
            lines.require(request.options.stream_column, "--stream-column")
        self._fields = self._message_fields()
        self._sensors: dict[str, None] = {}
        timed = layout or any(name in lines.known for name in (self._fields.time, *OTHER_TIMES))
        fields = () if timed or flat or request.options.time_column else next(iter(lines.documents), {})
        self._unread_time = next((name for name in fields if word(name) in names.TIME - {"t"}), None)
        self._good = request.options.good_quality or request.remembered.options.good_quality
        self._found_good = next((q.good for q in flat.plan.qualities), None) if flat else None
        self._unread_quality = None if self._good or self._found_good else _coded_quality(lines.documents)

    def _message_fields(self) -> Fields:
        options, flat = self.request.options, self._flat
        found = flat.remembered().time[:1] if flat else ()
        time = options.time_column or self.lines.field("time", *found, *self.request.remembered.time[:1])
        given = {
            "time": None if self._layout else time,
            "value": options.value_column if self.request.inputs.in_subgroups else None,
            "censored": options.censored_column,
        }
        for role, name in given.items():
            if name != NO_TIME and not self._layout:
                self.lines.require(name, f"--{role}-column")
        try:
            return Fields(**{role: name for role, name in given.items() if name})
        except ValidationError as error:
            raise InputError(f"{self.source.name}: {explain_invalid(error)}") from error

    def _inputs(self) -> tuple[Inputs, dict[str, str]]:
        """What to ask of the decoder, and the names to give to what it finds."""
        if self._flat:
            plan = self._flat.plan
            renamed = {  # the decoder knows a renamed tag's names itself
                self.request.inputs.column_for(plan.columns.names[column]): name
                for column, name in plan.values.items()
            }
            return replace(self.request.inputs.with_sensors(renamed), discover=False), renamed
        return self.request.chosen_inputs, {}

    def remembered(self) -> RememberedLog:
        if self._flat:
            return self._flat.remembered()
        found = {"rows": None, "stream_column": self._stream, "layout": self._layout and self._layout.spec}
        options = self.request.options.model_copy(update=found)
        return RememberedLog(values=tuple(self._sensors), time=(self._fields.time,), options=options)

    def describe(self) -> list[str]:
        text = f"Read {self.source.name}: JSON Lines of messages.{describe_layout(self._layout)}"
        text += f" Stream: {self._stream}." if self._stream else ""
        if self._sensors:
            noun = "sensor" if self.request.inputs.of_sensors else "column"
            text += f" {counted(len(self._sensors), noun)}: {listing(self._sensors, 5)}."
        return [text]

    @property
    def warnings(self) -> list[str]:
        name = self.source.name
        unused: list[str] = []
        if self._unread_time:
            unused.append(
                f"{name}: the daemon does not take the field {quoted(self._unread_time)} for the "
                "time unless its settings say so. --time-column does the same here"
            )
        if self._unread_quality:
            unused.append(
                f"{name}: the numbers in {quoted(self._unread_quality)} are not applied as qualities. "
                "--good-quality says which are good, and good_quality says it to the daemon"
            )
        if self._found_good and not self._good and not self.request.inputs.discover:
            unused.append(
                f'{name}: to apply these qualities too, the daemon needs good_quality = "{self._found_good}"'
            )
        return [*self.lines.text.warnings, *unused]

    @property
    def form(self) -> MessageForm:
        in_any_order = self.request.options.row_order != "auto"
        return MessageForm(self._layout, self._fields, self._found_good or self._good, (), in_any_order)

    def batches(self, report: ReadReport, cursor: Cursor) -> Iterator[Batch]:
        inputs, renamed = self._inputs()
        form = self.form
        reader = MessageReader(
            inputs, form.layout, fields=form.fields, good=form.good, in_any_order=form.in_any_order
        )
        self._sensors = {}
        report.names |= names_in(self.lines.documents)
        for numbers, lines, blank in line_blocks(self.lines.text):
            report.skipped[BLANK] += blank
            if lines and cursor.stop_early():
                break
            part, rows = cursor.advance(len(lines))
            if not len(rows):
                continue
            read = reader.read(self.lines.messages(lines[part], rows.tolist()))
            note_rejected(read.rejected, numbers[part], self.source.name, report)
            yield from (self._finished(batch, renamed, report) for batch in read.batches)
        yield from (self._finished(batch, renamed, report) for batch in reader.finish())
        tell(counts := reader.take_counts(), report)
        lacking = [name for name in self.request.inputs.columns if name not in self._sensors]
        if lacking and report.selected and not self._flat:
            report.warn(
                lacks(self.source.name, lacking, self.request, list(counts.unused_tags), refuse=False)
            )

    def _finished(self, batch: Batch, renamed: dict[str, str], report: ReadReport) -> Batch:
        inputs, options = self.request.inputs, self.request.options
        batch = replace(batch, columns=tuple(renamed.get(name, name) for name in batch.columns))
        report.names.update(batch.columns)
        ignored = Lookup([*options.ignore, *self.request.remembered.options.ignore, self._stream or ""])
        batch = batch.select(tuple(name for name in batch.columns if name not in ignored))
        batch = batch if inputs.discover else batch.select(inputs.columns)
        batch = replace(batch, values=batch.values.copy())
        blank_out(batch.values, options.missing, report)
        if not inputs.in_subgroups:
            missing = np.isnan(batch.values[~batch.is_command])
            report.count_missing(batch.columns, missing)
            self._sensors |= {
                name: None
                for name, empty in zip(batch.columns, np.atleast_1d(missing.all(axis=0)), strict=True)
                if not empty
            }
        return batch


def _coded_quality(documents: Sequence[Document]) -> str | None:
    """A field called quality whose numbers are not all the same."""
    for name in labels(documents[0]) if documents else ():
        if word(name) == "quality":
            cells = {cell for message in documents if type(cell := labels(message).get(name)) is int}
            return name if len(cells) > 1 and quality_codes("", cells) == OPC_DA else None
    return None


def describe_layout(layout: Layout | None) -> str:
    if layout is None:
        return ""
    return f" Layout: {layout.spec}" + (f" ({PRESETS[layout.preset].title})." if layout.preset else ".")


def note_rejected(
    rejected: Sequence[Rejection], lines: Sequence[int], source: str, report: ReadReport
) -> None:
    report.rejected.update(str(reason) for _, reason, _ in rejected)
    for index, _, detail in rejected[:1]:
        report.trouble(Trouble.REJECTED, len(rejected), f"{source}, line {lines[index]}: {detail}")
