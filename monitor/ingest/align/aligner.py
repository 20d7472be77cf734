"""Readings of many streams in, batches of rows out."""

from collections.abc import Iterable, Iterator
from math import inf

from ...core.batch import Batch, Inputs
from . import whole_rows
from .grid import Grid
from .readings import (
    ALIVE,
    COMMAND,
    DEATH,
    HEARTBEAT,
    HISTORY,
    MODE,
    ROW_MODE,
    SILENCE,
    WHOLE_ROWS,
    Alignment,
    Loss,
    Reading,
    ReadingCounts,
)
from .state import FORMAT, OpenRow, StreamRows, Streams
from .timeline import Timeline


class Aligner:
    """Makes rows of readings. They depend on the order of each stream's readings, and not on where it is cut.

    With `several_models`, `inputs` has the columns of them all, and a batch may have only some.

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
        *,
        several_models: bool = False,
    ) -> None:
        self.streams = Streams() if streams is None else streams
        self.counts = counts or ReadingCounts()
        self._alignment = alignment
        self._wanted, self._max_tags = frozenset([*inputs.columns, MODE]), max_tags
        self._grid = Grid(alignment, inputs, several_models=several_models)
        # A row that has every tag is closed at once, unless more readings may come for it: of new tags, for
        # its means, or late. The size is then 0.
        waits = inputs.discover or alignment.interval or alignment.lateness
        self._full_row_size = 0 if waits else len(inputs.columns) + bool(inputs.mode)

    def stream(self, name: str) -> StreamRows:
        if name not in self.streams:
            self.streams[name] = StreamRows(FORMAT)
        return self.streams[name]

    def _timeline(self) -> Timeline:
        return Timeline(self._alignment, self._grid, self.counts, self._full_row_size)

    def feed(self, readings: Iterable[Reading]) -> Iterator[Batch]:
        """Take readings as they arrived, and give the rows that they close. Read it to the end."""
        streams, grid, holds, timeline = self.streams, self._grid, self._alignment.hold, self._timeline()
        all_but_one = self._full_row_size - 1
        row, stream, last_name, last_time = None, StreamRows(FORMAT), "", -inf
        for reading in readings:
            if reading[1] == HEARTBEAT:
                reading = self._timed(reading, timeline)
            name, tag, time, value, _ = reading
            newest = time == last_time and name == last_name and stream.tags.get(tag, inf) < time
            if newest and row and tag not in row.cells and len(row.cells) != all_but_one:
                row.cells[tag], stream.tags[tag] = value, time  # the commonest case: the row before goes on
                if holds:
                    row.last[tag] = time, value
                continue
            if name in streams and tag in (stream := streams[name]).tags:
                row, last_name, last_time = timeline.take(stream, reading), name, time
            else:
                row = None
                self._take_other(reading, timeline)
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
        timeline = self._timeline()
        for name, stream in self.streams.items():
            if stream.tags:
                timeline.finish(name, stream)
            else:
                self._give_whole(whole_rows.flush(stream, self.counts, final=True))
                whole_rows.give_up(stream, self.counts)
            yield from self._grid.take(everything=False)
        yield from self._grid.take(everything=True)

    def _flush(self, name: str, stream: StreamRows, timeline: Timeline) -> None:
        if stream.tags:
            timeline.flush(name, stream)
        else:
            self._give_whole(whole_rows.flush(stream, self.counts))

    def _give_whole(self, rows: list[Batch]) -> None:
        if rows:
            self._grid.give_batch(Batch.concat(rows))

    def _timed(self, heartbeat: Reading, timeline: Timeline) -> Reading:
        """A value that is repeated, or stood long before its tag was first sent, has its message's time."""
        name, _, sent, (tag, time, value), origin = heartbeat
        stream = self.stream(name)
        if tag not in stream.tags:
            stands = sent - time > timeline.clock.reach(stream)
        else:
            stands = time in (stream.source_times.get(tag), stream.tags[tag])
            stream.source_times[tag] = max(time, stream.source_times.get(tag, time))
        if stands and tag not in stream.tags and len(stream.source_times) < self._max_tags:
            stream.source_times[tag] = time
        return name, tag, sent if stands else time, value, origin

    def _take_other(self, reading: Reading, timeline: Timeline) -> None:
        """A stream's first reading of a tag, or no reading at all."""
        name, tag, time, value, origin = reading
        stream = self.streams.get(name)
        if tag == WHOLE_ROWS:
            self._grid.give_batch(value)
        elif tag == HISTORY:
            self.counts.lose(Loss.HISTORY, (name, value, time, None, origin))
        elif tag == DEATH:
            for dead in (name, *self.streams.devices(name)):
                if (stream := self.streams.get(dead)) and stream.tags:
                    timeline.take_death(dead, stream, (time, value), origin)
        elif tag in (COMMAND, SILENCE):
            if stream:
                self._flush(name, stream, timeline)
            if tag == COMMAND:
                self._grid.give_batch(value)
        elif tag == ALIVE:
            if stream and stream.tags:
                timeline.take(stream, reading)
        elif tag in self._wanted or value == value:  # only a number shows that a new tag is a sensor
            stream = self.stream(name)
            if tag not in self._wanted and len(stream.tags.keys() - self._wanted) >= self._max_tags:
                self.counts.lose(Loss.TOO_MANY_TAGS, reading)
                return
            if not stream.tags:  # it may have had whole rows, under other settings
                whole_rows.give_up(stream, self.counts)
                stream.behind, stream.latest, stream.given_until = None, -inf, -inf
            stream.tags[tag] = -inf
            timeline.take(stream, reading)
