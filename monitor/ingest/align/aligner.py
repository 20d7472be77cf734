"""When a row is closed: once its stream's event time has passed it by the lateness, never by the clock."""

from collections.abc import Iterable, Iterator
from math import inf

from ...core.batch import Batch, Inputs
from ...core.packing import pack_batch
from . import jumps
from .grid import Grid
from .readings import (
    ALIVE,
    COMMAND,
    DEATH,
    HEARTBEAT,
    HISTORY,
    MODE,
    ROW_MODE,
    WHOLE_ROWS,
    Alignment,
    Loss,
    Reading,
    ReadingCounts,
)
from .state import FORMAT, Jump, OpenRow, StreamRows, Streams

MAX_OPEN_ROWS = 4096
"""Of one stream. Past this the oldest is closed early, as where a clock stands still."""
MAX_WAITING_COMMANDS = 100
"""Commands that may wait for one row to close. With so many, the stream's rows are closed early."""


class Aligner:
    """Makes rows of readings. They depend on the order of each stream's readings, and not on where it is cut.

    >>> aligner = Aligner(Inputs.sensors(("flow", "ph")), Alignment(interval=60, hold=300))
    >>> readings = [("a", "ph", 0, 7.1, 0), ("a", "flow", 10, 3.0, 1), ("a", "flow", 130, 4.0, 2)]
    >>> Batch.concat([*aligner.feed(readings), *aligner.finish()]).values.tolist()
    [[3.0, 7.1], [3.0, 7.1], [4.0, 7.1]]
    """

    def __init__(
        self,
        inputs: Inputs,
        alignment: Alignment,
        max_tags: int = 20_000,
        streams: Streams | None = None,
        counts: ReadingCounts | None = None,
    ) -> None:
        self.streams = Streams() if streams is None else streams
        self.counts = counts or ReadingCounts()
        self._alignment, self._lateness = alignment, alignment.lateness or 0.0
        self._wanted, self._max_tags = frozenset([*inputs.columns, MODE]), max_tags
        self._grid = Grid(alignment, inputs.columns, discover=inputs.discover, mode=bool(inputs.mode))
        # A row that has every tag is closed at once, unless more readings may come for it: of new tags, for
        # its means, or late. The size is then 0.
        waits = inputs.discover or alignment.interval or alignment.lateness
        self._full_row_size = 0 if waits else len(inputs.columns) + bool(inputs.mode)

    def stream(self, name: str) -> StreamRows:
        if name not in self.streams:
            self.streams[name] = StreamRows(FORMAT)
        return self.streams[name]

    def feed(self, readings: Iterable[Reading]) -> Iterator[Batch]:
        """Take readings as they arrived, and give the rows that they close. Read it to the end."""
        streams, grid, holds = self.streams, self._grid, self._alignment.hold
        all_but_one = self._full_row_size - 1
        row, stream, last_name, last_time = None, StreamRows(FORMAT), "", -inf
        for reading in readings:
            name, tag, time, value, _ = reading
            same_row = time == last_time and name == last_name and tag in stream.tags
            if same_row and row and tag not in row.cells and len(row.cells) != all_but_one:
                row.cells[tag] = value  # the commonest case: another tag of the row before
                if holds:
                    row.last[tag] = time, value
                continue
            if name in streams and tag in (stream := streams[name]).tags:
                row, last_name, last_time = self._take(stream, reading), name, time
            else:
                row = None
                self._take_other(reading)
            if grid.ready:
                yield from grid.take(everything=False)
        yield from grid.take(everything=True)

    def feed_sorted(self, readings: Iterable[Reading]) -> Iterator[Batch]:
        """Take all the readings of some steps, in order of their steps. Every time is believed.

        The rows of one step come in the order of their first readings, whatever their streams.
        """
        grid, holds = self._grid, self._alignment.hold
        opened: list[str] = []
        row, row_time, name, time, first = OpenRow(0), -inf, "", -inf, False
        for reading in readings:
            if first and reading[2] == time and reading[0] == name and reading[1] not in row.cells:
                row.cells[reading[1]] = reading[3]  # the commonest case: another tag of the row before
                continue
            if reading[1] == ROW_MODE:
                row.cells[ROW_MODE], row.last[MODE] = reading[3], (time, reading[3])
                continue
            if reading[2] != time and (step := self._alignment.row_time(reading[2])) != row_time:
                self._close_each(opened, row_time)
                row_time = step
                if grid.ready:
                    yield from grid.take(everything=False)
            name, time = reading[0], reading[2]
            stream = self.stream(name)
            before = len(stream.rows.get(row_time, ()))
            row = grid.put(stream, row_time, reading, self.counts)
            rows = stream.rows[row_time]
            first = not holds and row is rows[0]
            if len(rows) > before:
                opened.append(name)
        self._close_each(opened, row_time)
        yield from grid.take(everything=True)

    def _close_each(self, names: list[str], row_time: float) -> None:
        for name in names:
            self._grid.close(name, self.streams[name], row_time)
        names.clear()

    def finish(self) -> Iterator[Batch]:
        """Give the rows that are still open, as a log has ended."""
        for name, stream in self.streams.items():
            while (jump := stream.ahead) and not jump.staying:
                self._follow_jump(stream, jump)
            self._drop_ahead(stream)
            self._close_before(name, stream, inf)
            yield from self._grid.take(everything=False)
        yield from self._grid.take(everything=True)

    def _take_other(self, reading: Reading) -> None:
        """A stream's first reading of a tag, or no reading at all."""
        name, tag, time, value, origin = reading
        if tag == WHOLE_ROWS:
            self._grid.give_batch(value)
        elif tag == COMMAND:
            self._command(name, value)
        elif tag == ALIVE:
            if (stream := self.streams.get(name)) and stream.tags:
                self._take(stream, reading)
        elif tag == HISTORY:
            self.counts.lose(Loss.HISTORY, (name, value, time, None, origin))
        elif tag == HEARTBEAT:
            self._take_other((name, value[0], value[1], value[2], origin))
        elif tag == DEATH:
            for other, stream in self.streams.items():
                if stream.tags and (other == name or other.startswith(f"{name}/")):
                    self._take_death(other, stream, (time, value), origin)
        elif tag in self._wanted or value == value:  # only a number shows that a new tag is a sensor
            stream = self.stream(name)
            if tag not in self._wanted and len(stream.tags - self._wanted) >= self._max_tags:
                self.counts.lose(Loss.TOO_MANY_TAGS, reading)
                return
            stream.tags.add(tag)
            self._take(stream, reading)

    def _take_death(self, name: str, stream: StreamRows, times: tuple[float, float], origin: int) -> None:
        """A source writes its death message when it connects, so the time in it may be long past."""
        self._settle_ahead(stream)
        until = stream.latest + (self._alignment.hold or 0)
        time = next((time for time in times if stream.latest < time <= until), stream.latest)
        self._advance(name, stream, time, origin)
        reading = name, DEATH, time, None, origin
        self._grid.put(stream, self._alignment.row_time(time), reading, self.counts)

    def _settle_ahead(self, stream: StreamRows) -> None:
        """Accept a likely jump ahead now, so that a command or a death comes after its readings."""
        if (jump := stream.ahead) and not jump.staying and jumps.is_likely(jump, stream, self._alignment):
            self._follow_jump(stream, jump)

    def _command(self, name: str, command: Batch) -> None:
        stream = self.streams.get(name)
        if stream:
            self._settle_ahead(stream)
        if not (stream and stream.rows):
            self._grid.give_batch(command)
            return
        waiting = stream.rows[max(stream.rows)][-1].commands
        waiting.append(pack_batch(command))
        if len(waiting) >= MAX_WAITING_COMMANDS:
            self._close_before(name, stream, inf)

    def _take(self, stream: StreamRows, reading: Reading) -> OpenRow | None:
        """Returns the reading's row, if another tag of the same time would simply go there too."""
        name, tag, time, _, origin = reading
        alignment = self._alignment
        if time > stream.latest:
            if stream.latest > -inf:
                if time - stream.latest > jumps.max_distance(stream, alignment):
                    self._wait_ahead(stream, reading)
                    return None
                if not alignment.interval:
                    jumps.note_step(stream, time - stream.latest)
            self._advance(name, stream, time, origin)
        row_time = alignment.row_time(time)
        if row_time < stream.open_from:
            self._take_late(stream, reading)
            return None
        if tag == ALIVE:
            return None
        if stream.ahead and jumps.is_refuted(stream.ahead, tag):
            self._drop_ahead(stream)
        if stream.behind and jumps.is_refuted(stream.behind, tag):
            stream.behind = None
        row = self._grid.put(stream, row_time, reading, self.counts)
        if len(row.cells) == self._full_row_size > 0 and row is stream.rows[row_time][0]:
            self._grid.close(name, stream, row_time)
        elif len(stream.rows) > MAX_OPEN_ROWS or len(stream.rows[row_time]) > MAX_OPEN_ROWS:
            oldest = min(stream.rows)
            self._grid.close(name, stream, oldest)
            stream.open_from = min(stream.rows)
        elif row is stream.rows[row_time][0] and not (stream.ahead or stream.behind):
            return row
        return None

    def _advance(self, name: str, stream: StreamRows, time: float, origin: int) -> None:
        stream.latest = time
        open_from = self._alignment.row_time(time - self._lateness)
        if open_from > stream.open_from:
            stream.open_from = open_from
            self._close_before(name, stream, open_from)
            self._grid.fill(name, stream, open_from, origin)

    def _close_before(self, name: str, stream: StreamRows, time: float) -> None:
        for row_time in sorted(stream.rows):
            if row_time >= time:
                break
            while row_time in stream.rows:
                self._grid.close(name, stream, row_time)

    def _take_late(self, stream: StreamRows, reading: Reading) -> None:
        """A late reading goes into no row. It is still held, as its tag may not change again for long."""
        _, tag, time, value, _ = reading
        if tag == ALIVE:
            return
        self.counts.lose(Loss.LATE, reading)
        if self._alignment.hold and time > stream.held.get(tag, (-inf,))[0]:
            stream.held[tag] = time, value
        if stream.latest - time <= jumps.max_distance(stream, self._alignment):
            self.counts.longest_delay = max(self.counts.longest_delay, stream.latest - time)
            return
        jump = stream.behind = stream.behind or Jump()
        jumps.add(jump, reading, self._alignment)
        if jumps.is_believed(jump, stream, self._alignment):
            self._follow_jump(stream, jump)

    def _wait_ahead(self, stream: StreamRows, reading: Reading) -> None:
        bound = reading[2] + jumps.max_distance(stream, self._alignment)
        if stream.ahead and stream.ahead.readings[0][2] > bound:  # it is far behind those that wait
            self._drop_ahead(stream)
        jump = stream.ahead = stream.ahead or Jump()
        jumps.add(jump, reading, self._alignment)
        if jumps.is_believed(jump, stream, self._alignment):
            self._follow_jump(stream, jump)

    def _drop_ahead(self, stream: StreamRows) -> None:
        for reading in stream.ahead.readings if stream.ahead else ():
            if reading[1] != ALIVE:
                self.counts.lose(Loss.WILD_TIME, reading)
        stream.ahead = None

    def _follow_jump(self, stream: StreamRows, jump: Jump) -> None:
        """Go on from the time of the readings that waited, and take them anew."""
        name, _, time, _, origin = jump.readings[0]
        if jump is stream.behind:
            self._drop_ahead(stream)
            self._close_before(name, stream, inf)
            stream.open_from = stream.given_until = -inf
            stream.held = {tag: (min(since, time), value) for tag, (since, value) in stream.held.items()}
            self.counts.set_back += 1
        elif not self._alignment.interval and len(jump.steps) > 1:
            first, second, *_ = sorted(jump.steps)
            stream.pace = min(second - first, time - stream.latest)
        stream.ahead = stream.behind = None
        self._advance(name, stream, time, origin)
        for reading in jump.readings:
            self._take(stream, reading)
