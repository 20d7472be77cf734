"""What a row holds: the mean of each tag's good readings in its step, or else the tag's held value."""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from math import inf, nan

import numpy as np

from spcmon._arrays import IntArray

from ...core.batch import Batch, Inputs, index_of
from ...core.packing import unpack_batch
from .readings import ALIVE, DEATH, MODE, ROW_MODE, Alignment, Reading, ReadingCounts
from .state import Cell, OpenRow, StreamRows

MAX_HELD_ROWS = 3600
"""Rows of nothing but held values that one gap may give."""
PAUSE_PACES = 2
"""A gap of so many of the stream's usual steps is a pause."""
FIRST_PAUSE_INTERVALS = 6
"""The same in intervals, for a stream's first gap."""
BATCH_CELLS = 250_000
MAX_SHARED_COLUMNS = 256
"""With more, the streams may each have tags of their own, so a batch has only those of its rows."""

_Closed = tuple[str, int, float, dict[str, Cell], Sequence[str]]
"""Stream, origin, time, cells, and the tags among them that are held."""


class Grid:
    """Puts readings into open rows, and collects the closed rows as batches."""

    def __init__(self, alignment: Alignment, inputs: Inputs, *, several_models: bool) -> None:
        columns, discover, mode = inputs.columns, inputs.discover, bool(inputs.mode)
        self._interval, self._hold = alignment.interval, alignment.hold
        self._wanted, self._discover, self._mode = tuple(columns), discover, mode
        self._columns = dict.fromkeys(columns)
        self._by_stream = len(columns) > MAX_SHARED_COLUMNS and not discover and several_models
        self._closed: list[_Closed] = []
        self.ready: list[Batch] = []

    def put(self, stream: StreamRows, row_time: float, reading: Reading, counts: ReadingCounts) -> OpenRow:
        _, tag, time, value, origin = reading
        rows = stream.rows.get(row_time) or stream.rows.setdefault(row_time, [OpenRow(origin)])
        row = rows[-1]
        if tag == ALIVE:
            return row
        if tag == DEATH:
            row.died, row.last = True, {}
            return row
        if self._interval:
            row.cells[tag] = _mean(row, tag, value) if tag in row.cells else value
        elif tag in row.cells:
            rows.append(row := OpenRow(origin, {tag: value}))
        else:
            row = rows[0] if tag not in rows[0].cells else rows[_first_without(rows, tag)]
            row.cells[tag] = value
        if row is not rows[0]:
            counts.repeated += 1
            counts.first_repeated = counts.first_repeated or reading
        if self._hold and (tag not in row.last or time >= row.last[tag][0]):
            row.last[tag] = time, value
        return row

    def close(self, name: str, stream: StreamRows, row_time: float) -> None:
        """Give the first open row of this time."""
        row = stream.rows[row_time].pop(0)
        if not stream.rows[row_time]:
            del stream.rows[row_time]
        cells, held = row.cells, []
        if ROW_MODE in cells:
            cells[MODE] = cells.pop(ROW_MODE)
        if (gap := row_time - stream.given_until) > 0 and gap < inf:
            self._fill(name, stream, row_time, row.origin)
            stream.pace = next_pace(stream.pace, gap)
        if self._hold:
            if row.died:
                stream.held = {}
            standing = self._standing(stream, row_time)
            cells, held = standing | cells, [tag for tag in standing if tag not in row.cells]
            stream.held |= row.last
        stream.given_until = row_time
        if row.cells or cells.keys() - {MODE}:
            self._give((name, row.origin, row_time, cells, held))
        for command in row.commands:
            self.give_batch(unpack_batch(command))

    def _fill(self, name: str, stream: StreamRows, until: float, origin: int) -> None:
        """Give the rows of a gap that is usual for the stream, as long as any value stands.

        A longer gap is a pause. Nothing is known of it, and one row repeated would look like a lasting shift.
        """
        if not (self._hold and self._interval):
            return
        first, stop = round(stream.given_until / self._interval) + 1, round(until / self._interval)
        pause = PAUSE_PACES * stream.pace / self._interval or FIRST_PAUSE_INTERVALS
        if stop - first + 1 >= round(pause, 3):
            return
        for step in range(first, min(stop, first + MAX_HELD_ROWS)):
            cells = self._standing(stream, step * self._interval)
            if not cells.keys() - {MODE}:
                break
            self._give((name, origin, step * self._interval, cells, list(cells)))

    def _standing(self, stream: StreamRows, row_time: float) -> dict[str, Cell]:
        oldest = row_time - (self._hold or 0) - 1e-6
        return {tag: value for tag, (time, value) in stream.held.items() if time >= oldest and value == value}

    def _give(self, row: _Closed) -> None:
        self._closed.append(row)
        if self._discover and not self._columns.keys() >= row[3].keys():
            self._columns |= {tag: None for tag in row[3] if tag != MODE}
        width = len(row[3]) if self._by_stream else len(self._columns)
        if len(self._closed) * (width + 10) >= BATCH_CELLS:
            self._pack()

    def give_batch(self, batch: Batch) -> None:
        self._pack()
        self.ready.append(batch)

    def take(self, *, everything: bool) -> Iterator[Batch]:
        """The full batches, or every closed row."""
        if everything:
            self._pack()
        ready, self.ready = self.ready, []
        return iter(ready)

    def _pack(self) -> None:
        if not self._closed:
            return
        groups = _by_tags(self._closed) if self._by_stream else [(self._closed, tuple(self._columns))]
        self.ready += [self._batch(rows, columns) for rows, columns in groups]
        self._closed = []
        if self._discover:
            self._columns = dict.fromkeys(self._wanted)

    def _batch(self, rows: list[_Closed], columns: tuple[str, ...]) -> Batch:
        names, origins, times, cells, held = zip(*rows, strict=True)
        if self._by_stream:  # most cells are empty
            values, tags_of = np.full((len(rows), len(columns)), nan), [row.keys() - {MODE} for row in cells]
            values[_places(tags_of, columns)] = [
                row[tag] for row, tags in zip(cells, tags_of, strict=True) for tag in tags
            ]
        else:
            blanks = [nan] * len(columns)
            values = np.array([list(map(row.get, columns, blanks)) for row in cells], np.float64)
        values[np.isinf(values)] = nan
        keys, stream = index_of(names)
        batch = Batch(keys, stream, np.array(origins, np.int64), np.array(times), values, columns)
        if self._mode:
            batch = replace(batch, mode=np.array([row.get(MODE, "") for row in cells], object))
        if any(held):
            is_held, known = np.zeros(values.shape, bool), set(columns)
            is_held[_places([known.intersection(tags) for tags in held], columns)] = True
            batch = replace(batch, held=is_held)
        return batch


def _places(tags_of: Sequence[Collection[str]], columns: tuple[str, ...]) -> tuple[IntArray, IntArray]:
    """The row and the column of each row's tags."""
    column_of = {tag: column for column, tag in enumerate(columns)}
    rows = np.repeat(np.arange(len(tags_of)), list(map(len, tags_of)))
    return rows, np.array([column_of[tag] for tags in tags_of for tag in tags], np.int64)


def next_pace(pace: float, step: float) -> float:
    """The pace moved toward a step, by a factor of 0.9 to 2, so that one odd step changes it little."""
    return min(max(step, 0.9 * pace), 2 * pace) if pace else step


def _by_tags(closed: list[_Closed]) -> Iterator[tuple[list[_Closed], tuple[str, ...]]]:
    """The rows in groups of whole streams that fill a batch, each group with its tags."""
    by_stream: dict[str, list[_Closed]] = {}
    for row in closed:
        by_stream.setdefault(row[0], []).append(row)
    group: list[_Closed] = []
    columns: dict[str, None] = {}
    for rows in by_stream.values():
        tags = dict.fromkeys(tag for row in rows for tag in row[3] if tag != MODE)
        if len(group) * len(columns) >= BATCH_CELLS and columns.keys().isdisjoint(tags):
            yield group, tuple(columns)
            group, columns = [], {}
        group += rows
        columns |= tags
    yield group, tuple(columns)


def _mean(row: OpenRow, tag: str, value: Cell) -> Cell:
    """Bad readings do not count. Of several modes, the last stands."""
    earlier = row.cells[tag]
    if value != value or value == "":
        return earlier
    if isinstance(value, str) or isinstance(earlier, str) or earlier != earlier:
        return value
    count = row.counts[tag] = row.counts.get(tag, 1) + 1
    return earlier + (value / count - earlier / count)


def _first_without(rows: list[OpenRow], tag: str) -> int:
    """A tag fills the rows of one time from the first, so those that have it come before the others."""
    return bisect_left(rows, True, key=lambda row: tag not in row.cells)
