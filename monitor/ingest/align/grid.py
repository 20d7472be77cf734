"""What a row holds: the mean of each tag's good readings in its step, or else the tag's held value."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf, nan

import numpy as np

from ...core.batch import Batch, index_of
from ...core.packing import unpack_batch
from .readings import DEATH, MODE, ROW_MODE, Alignment, Reading, ReadingCounts
from .state import Cell, OpenRow, StreamRows

MAX_HELD_ROWS = 3600
"""Rows of nothing but held values that one step forward in time may give."""
BATCH_CELLS = 250_000

_Closed = tuple[str, int, float, dict[str, Cell], Sequence[str]]
"""Stream, origin, time, cells, and the tags among them that are held."""


class Grid:
    """Puts readings into open rows, and collects the closed rows as batches."""

    def __init__(self, alignment: Alignment, columns: Sequence[str], *, discover: bool, mode: bool) -> None:
        self._interval, self._hold = alignment.interval, alignment.hold
        self._wanted, self._discover, self._mode = tuple(columns), discover, mode
        self._columns = dict.fromkeys(columns)
        self._closed: list[_Closed] = []
        self.ready: list[Batch] = []

    def put(self, stream: StreamRows, row_time: float, reading: Reading, counts: ReadingCounts) -> OpenRow:
        _, tag, time, value, origin = reading
        rows = stream.rows.get(row_time) or stream.rows.setdefault(row_time, [OpenRow(origin)])
        row = rows[-1]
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
        if self._hold:
            self.fill(name, stream, row_time, row.origin)
            if row.died:
                stream.held = {}
            standing = self._standing(stream, row_time)
            cells, held = standing | cells, [tag for tag in standing if tag not in row.cells]
            stream.held |= row.last
        stream.given_until = row_time
        if cells:
            self._give((name, row.origin, row_time, cells, held))
        for command in row.commands:
            self.give_batch(unpack_batch(command))

    def fill(self, name: str, stream: StreamRows, until: float, origin: int) -> None:
        """Give the rows before `until` that have had no reading, as long as any value stands."""
        if not (self._hold and self._interval) or stream.given_until == -inf:
            return
        first, stop = round(stream.given_until / self._interval) + 1, round(until / self._interval)
        for step in range(first, min(stop, first + MAX_HELD_ROWS)):
            cells = self._standing(stream, step * self._interval)
            if not cells.keys() - {MODE}:
                break
            self._give((name, origin, step * self._interval, cells, list(cells)))
        stream.given_until = max(stream.given_until, (stop - 1) * self._interval)

    def _standing(self, stream: StreamRows, row_time: float) -> dict[str, Cell]:
        oldest = row_time - (self._hold or 0) - 1e-6
        return {tag: value for tag, (time, value) in stream.held.items() if time >= oldest and value == value}

    def _give(self, row: _Closed) -> None:
        self._closed.append(row)
        if self._discover and not self._columns.keys() >= row[3].keys():
            self._columns |= {tag: None for tag in row[3] if tag != MODE}
        if len(self._closed) * (len(self._columns) + 10) >= BATCH_CELLS:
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
        names, origins, times, cells, held = zip(*self._closed, strict=True)
        columns = tuple(self._columns)
        blanks = [nan] * len(columns)
        values = np.array([list(map(row.get, columns, blanks)) for row in cells], np.float64)
        values[np.isinf(values)] = nan
        keys, stream = index_of(names)
        batch = Batch(keys, stream, np.array(origins, np.int64), np.array(times), values, columns)
        if self._mode:
            batch = replace(batch, mode=np.array([row.get(MODE, "") for row in cells], object))
        if any(held):
            batch = replace(
                batch, held=np.array([[tag in tags for tag in columns] for tags in map(set, held)])
            )
        self.ready.append(batch)
        self._closed, self._columns = [], dict.fromkeys(self._wanted)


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
