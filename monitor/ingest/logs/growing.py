"""The new lines of a log that still grows, as messages.

The first lines of the file are opened as any log is, which settles how the rest is read. Rows of a table then
become the messages that `spcmon send` would make of them.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import msgspec
import numpy as np

from ...core.errors import InputError
from ..align import readings
from ..files.source import HeldText
from ..messages import Messages, Reason, encode
from ..messages.layouts import parse_layout
from ..messages.reader import MessageForm
from ..options import DateOrder
from ..read_report import Cursor, ReadReport
from ..request import ReadRequest
from ..tables.file import TableFile, TimedRows
from ..tables.lifetimes.subgroups import SubgroupNumbers
from ..tables.long import unsorted_readings
from ..tables.times.date_order import AmbiguousDates
from .reader import open_file
from .unused_options import File

HEAD_LINES = 300
MAX_BAD_HEAD_LINES = 20
MAX_TOLD = 1000
_PLACE = re.compile(r", line (\d+): ")
_TABLE_ROWS = MessageForm(in_any_order=True)
_TABLE_READINGS = MessageForm(parse_layout("tag=tag,value=value"))

Line = tuple[int, bytes]
"""Its number in the file, and its text."""


@dataclass(frozen=True)
class NewLines:
    name: str
    head: Sequence[bytes]
    """The file's first lines, as far as they have been written."""
    first: int
    """The number of the first of `lines`."""
    lines: Sequence[bytes]
    more: bool = False
    """Whether further lines are waiting."""
    cannot_wait: bool = False
    """Whether they cannot be read again later."""
    last: bool = False
    """Whether the log ends with them."""

    def text_of(self, number: int) -> bytes:
        return self.lines[number - self.first] if 0 <= number - self.first < len(self.lines) else b""


class LogProgress(msgspec.Struct):
    """What a checkpoint keeps of the reading."""

    rows: int = 0
    open_subgroups: list[Line] = []
    """The lines of each stream's last subgroup, while it may get more."""
    header: tuple[str, ...] = ()
    """The last table's names, as a logger that is truncated does not write them again."""
    date_order: DateOrder | None = None


class LineMessage(NamedTuple):
    number: int
    row: int
    key: bytes | None = None
    value: bytes | None = None
    refusal: str | None = None


class LineMessages(NamedTuple):
    messages: Messages
    numbers: list[int]
    """The line of each."""
    form: MessageForm | None = None
    of_table: bool = False

    @classmethod
    def of(cls, found: Sequence[LineMessage], form: MessageForm | None = None) -> Self:
        refused = [(place, Reason.WRONG_SHAPE, m.refusal) for place, m in enumerate(found) if m.refusal]
        values, keys, rows = [m.value for m in found], [m.key for m in found], [m.row for m in found]
        return cls(Messages(values, keys, rows, unreadable=refused), [m.number for m in found], form, True)

    @classmethod
    def refused(cls, lines: NewLines, cause: str, *, skip: bool) -> Self:
        numbers = range(lines.first, lines.first + (0 if skip else len(lines.lines)))
        return cls.of([LineMessage(number, 0, refusal=cause) for number in numbers])


class GrowingLog:
    """`tell` gets each sentence on how the log is read, once, and whether it is a warning."""

    def __init__(
        self, request: ReadRequest, progress: LogProgress, tell: Callable[[str, bool], None]
    ) -> None:
        self._request, self._progress, self._tell = request, progress, tell
        self._told: set[str] = set()
        self._head: tuple[str, Sequence[bytes]] | None = None
        self._source: HeldText
        self._file: File

    def read(self, new: NewLines) -> LineMessages:
        """Raises `InputError` if the file as a whole cannot be read, and `NoRows` if it has none yet."""
        if (head := (new.name, new.head[:HEAD_LINES])) != self._head:
            self._head = None
            self._open(*head)
            self._head = head
        file, progress = self._file, self._progress
        lines = [(number, text) for number, text in enumerate(new.lines, new.first) if text.strip()]
        if not isinstance(file, TableFile):
            rows = range(progress.rows, progress.rows + len(lines))
            progress.rows = rows.stop
            messages = file.lines.messages([text for _, text in lines], rows)
            return LineMessages(messages, [number for number, _ in lines], file.form)
        above = new.head[: file.table.first_line - 1]
        lines = [line for line in lines if line[1] not in above and not line[1].startswith((b"#", b"//"))]
        if not file.is_long and (file.plan.subgroup is not None or file.plan.tag is not None):
            lines = self._without_open_subgroups(file, above, [*progress.open_subgroups, *lines], new)
        found = self._isolating_faults(file, above, lines) if lines else []
        return LineMessages.of(found, _TABLE_READINGS if file.is_long else _TABLE_ROWS)

    def _open(self, name: str, head: Sequence[bytes]) -> None:
        """A bad line among the first is passed over here, and is rejected in its turn."""
        remembered, progress, lines = self._request.remembered, self._progress, list(head)
        order = progress.date_order or remembered.options.date_order
        earlier = {"options": remembered.options.model_copy(update={"date_order": order})}
        names = {"header": progress.header} if progress.header else {}
        request = replace(self._request, remembered=remembered.model_copy(update=earlier | names))
        faults: list[InputError] = []
        while True:
            self._source = HeldText(name, b"\n".join([*lines, b""]))
            try:
                self._file = file = open_file(self._source, request)
                break
            except InputError as error:
                faults.append(error)
                place = None if isinstance(error, AmbiguousDates) else _PLACE.search(str(error))
                if not place or len(faults) > MAX_BAD_HEAD_LINES:
                    raise faults[0] from None
                lines[int(place[1]) - 1] = b""
        if isinstance(file, TableFile):
            found = file.remembered()
            progress.header = found.header if file.table.headed else progress.header
            progress.date_order = found.options.date_order or progress.date_order
        self._say(file.describe(), warning=False)
        self._say(file.warnings, warning=True)

    def _say(self, sentences: Sequence[str], *, warning: bool) -> None:
        if len(self._told) > MAX_TOLD:
            self._told.clear()
        for text in sentences:
            if text not in self._told:
                self._told.add(text)
                self._tell(text, warning)

    def _show(self, above: Sequence[bytes], lines: Sequence[Line]) -> None:
        """Have the table hold these lines below its header."""
        self._source.content = b"\n".join([*above, *(text for _, text in lines), b""])

    def _isolating_faults(
        self, file: TableFile, above: Sequence[bytes], lines: Sequence[Line]
    ) -> list[LineMessage]:
        """Halve the lines until each that the table refuses stands alone."""
        self._show(above, lines)
        try:
            return self._messages(file, lines)
        except InputError as error:
            if len(lines) == 1:
                cause = _PLACE.split(str(error), maxsplit=1)[-1]
                return [LineMessage(lines[0][0], self._progress.rows, refusal=cause)]
        halves = lines[: len(lines) // 2], lines[len(lines) // 2 :]
        return [message for half in halves for message in self._isolating_faults(file, above, half)]

    def _messages(self, file: TableFile, lines: Sequence[Line]) -> list[LineMessage]:
        report, first_row = ReadReport(), self._progress.rows
        numbers: list[int] = []  # the line of each row
        usable: set[int] = set()
        found: list[LineMessage] = []
        for rows in file.rows(ReadReport()):
            part = [lines[index][0] for index in (rows.chunk.lines - file.table.first_line).tolist()]
            broken = np.zeros(len(part), bool) if rows.chunk.broken is None else rows.chunk.broken
            if file.is_long:
                broken = broken | (np.isnan(rows.time) & (file.plan.counter is None))
                found += _single_tags(file, rows.take(~broken), np.array(part)[~broken].tolist(), first_row)
            numbers += part
            usable.update(np.array(part)[~broken].tolist())
        for batch in () if file.is_long else file.batches(report, Cursor(report, range(len(lines)))):
            for row, (key, value) in zip(batch.row.tolist(), encode(batch, file.request.inputs), strict=True):
                found.append(LineMessage(numbers[row], first_row + row, key, value))
        cause = "it is no row of the table, as it lacks a time or numbers"
        found += [
            LineMessage(number, first_row, refusal=cause) for number, _ in lines if number not in usable
        ]
        self._progress.rows += len(numbers)
        return found

    def _without_open_subgroups(
        self, file: TableFile, above: Sequence[bytes], lines: list[Line], new: NewLines
    ) -> list[Line]:
        """A stream's last subgroup waits for the next to begin, unless it has the size of the model's."""
        if new.last or not lines:
            self._progress.open_subgroups = []
            return lines
        sound = lines
        if not self._reads(file, above, lines):
            sound = [line for line in lines if self._reads(file, above, [line])]
        self._show(above, sound)
        report = ReadReport()
        labels, last = SubgroupNumbers(file.plan, report, in_runs=True), dict[str, tuple[float, list[Line]]]()
        for batch, chunk in file.chosen(report, Cursor(report, range(len(sound)))):
            places = (chunk.lines - file.table.first_line).tolist()
            for stream, number, place in zip(
                batch.stream, labels.number(batch, chunk)[0], places, strict=True
            ):
                if (key := batch.keys[stream]) not in last or last[key][0] != number:
                    last[key] = number, []
                last[key][1].append(sound[place])
        size = None if new.more else file.request.inputs.subgroup_size
        width = len(file.plan.values)
        waiting = {line for _, group in last.values() if len(group) * width != size for line in group}
        self._progress.open_subgroups = [line for line in lines if line in waiting]
        return [line for line in lines if line not in waiting]

    def _reads(self, file: TableFile, above: Sequence[bytes], lines: Sequence[Line]) -> bool:
        self._show(above, lines)
        try:
            list(file.chosen(report := ReadReport(), Cursor(report, range(len(lines)))))
        except InputError:
            return False
        return True


def _single_tags(file: TableFile, rows: TimedRows, numbers: list[int], row: int) -> Iterator[LineMessage]:
    for stream, tag, time, value, index in unsorted_readings(file, rows):
        name = file.request.inputs.mode if tag in (readings.MODE, readings.ROW_MODE) else tag
        message = msgspec.json.encode({"time": time, "tag": name, "value": value})
        yield LineMessage(numbers[index], row + index, stream.encode(), message)
