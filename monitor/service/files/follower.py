"""One chart's file: its new lines and its commands, as deliveries to the chart."""

import time
from dataclasses import replace

import msgspec
import numpy as np
import structlog

from ...core.batch import DEFAULT_STREAM
from ...core.errors import InputError
from ...ingest.files.table import NoRows
from ...ingest.logs.growing import GrowingLog, LineMessages, LogProgress, NewLines
from ...ingest.messages import Fields, Messages, Reason
from ...ingest.request import ReadRequest, RememberedLog
from ..health import DaemonHealth
from ..scoring import Delivery, RunningChart
from .outputs import FileOutbox
from .pipe import PipeTail
from .store import StateStore, StoredCommand
from .tail import FileTail, TailPosition

log = structlog.get_logger()


class FilePosition(msgspec.Struct):
    tail: TailPosition = msgspec.field(default_factory=TailPosition)
    log: LogProgress = msgspec.field(default_factory=LogProgress)
    command: int = 0
    """The id of the last that was obeyed."""


class Follower:
    def __init__(
        self,
        chart: RunningChart,
        store: StateStore,
        outbox: FileOutbox,
        health: DaemonHealth,
        pipe: PipeTail | None,
    ) -> None:
        self.chart, self._store, self._outbox, self._health = chart, store, outbox, health
        self.saved = store.position(chart.name)
        """The position that the store has."""
        self.position = msgspec.json.decode(self.saved or b"{}", type=FilePosition)
        self.behind = self.unreadable = False
        assert chart.loaded.settings.file
        self._path, self._piped, self._problem = chart.loaded.settings.file, pipe is not None, ""
        self.tail = pipe or FileTail(self._path, self.position.tail)
        self._refusal: str | None = None
        """Why the last lines could not be made sense of."""
        self._due_command = 0
        """The id of the last before which every line has been read."""
        self._adopt()

    def _adopt(self) -> None:
        self._loaded = loaded = self.chart.loaded
        fitted = [model for model in (loaded.models.default, *loaded.models.by_stream.values()) if model]
        remembered = RememberedLog.of(next((model.layout for model in fitted if model.fitted), None))
        inputs = replace(self.chart.engine.inputs, renamed=loaded.reading.renamed)
        options = loaded.settings.read_options
        encoding = None if (options.encoding or "").startswith("utf-16") else options.encoding  # see `Block`
        options = options.model_copy(update={"rename": (), "encoding": encoding})
        request = ReadRequest.of(inputs, options, remembered, DEFAULT_STREAM, partial=True)
        self._log = GrowingLog(request, self.position.log, self._tell)

    def _tell(self, text: str, warning: bool) -> None:
        if warning:
            log.warning("a doubt about the file", chart=self.chart.name, detail=text)
        else:
            log.info("how the file is read", chart=self.chart.name, detail=text)

    def poll(self) -> Delivery | None:
        """A command waits for the lines that were there before it."""
        if self._loaded is not self.chart.loaded:
            self._adopt()
        self.behind = self.chart.congested
        if self.behind:
            return None
        commands = self._store.commands(self.chart.name, self.position.command)
        if commands and commands[0].id <= self._due_command:
            return self._of_commands([command for command in commands if command.id <= self._due_command])
        try:
            lines = self.tail.read()
        except OSError as error:
            self._show(f"{error.filename or self._path} cannot be read: {error.strerror}.", unreadable=True)
            lines = delivery = None
        else:
            delivery = self._delivery(lines) if lines else None
            if self._refusal:
                self._show(f"{self._refusal}.", unreadable=True)
            else:
                self._show(f"{self._path} is not there yet." if self.tail.absent else "", unreadable=False)
        if commands and not (lines and lines.more):
            self._due_command = commands[-1].id
        self.behind = bool(commands) or (lines is not None and (lines.more or delivery is None))
        return delivery

    def _of_commands(self, commands: list[StoredCommand]) -> Delivery:
        self.position.command = commands[-1].id
        values, rows = [command.message for command in commands], [self.position.log.rows] * len(commands)
        messages = Messages(values, [command.stream.encode() for command in commands], rows)
        return self._of(messages, NewLines(str(self._store.path), [], 0, values), list(range(len(values))))

    def _delivery(self, lines: NewLines) -> Delivery | None:
        try:
            read = self._log.read(lines)
            self._refusal = None
        except InputError as error:
            if not isinstance(error, NoRows):
                self._refusal = str(error)
            if not lines.cannot_wait:
                self.tail.leave()
                return None
            read = LineMessages.refused(lines, str(error), skip=isinstance(error, NoRows))
        self.tail.advance()
        if not read.numbers:
            return None
        if read.form:
            fields = self._loaded.settings.fields
            own_fields = fields != Fields() and not read.of_table
            self.chart.read_as(replace(read.form, fields=fields) if own_fields else read.form)
        # A file's lines have no time of arrival that a second reading would repeat.
        received = [time.time()] * len(read.numbers) if self._piped else None
        messages = replace(read.messages, received=read.messages.received or received)
        return self._of(messages, lines, read.numbers)

    def _of(self, messages: Messages, lines: NewLines, numbers: list[int]) -> Delivery:
        def reject(place: int, reason: Reason, detail: str) -> dict[str, object]:
            origin: dict[str, object] = {"file": lines.name, "line": numbers[place]}
            text = lines.text_of(numbers[place])[: self._loaded.limits.max_rejected_bytes]
            why = {"chart": self.chart.name, "reason": reason.value, "detail": detail}
            self._outbox.reject({**why, **origin, "text": text.decode(errors="replace")})
            return origin

        return Delivery(messages, np.zeros(len(numbers), np.int64), reject)

    def _show(self, problem: str, *, unreadable: bool) -> None:
        self.unreadable = unreadable
        if problem != self._problem:
            self._problem = problem
            self._health.set_problem(f"file {self.chart.name}", problem or None)
            if problem:
                log.warning("nothing is being read", chart=self.chart.name, cause=problem)

    def close(self) -> None:
        self._show("", unreadable=False)
