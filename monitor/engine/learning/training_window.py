"""The recent observations that a stream learns from."""

from dataclasses import replace

import numpy as np

from spcmon._arrays import BoolArray

from ...core.batch import Batch

# A checkpoint rewrites only the chunks that changed: so one chunk, however long the window.
CHUNK = 32


class TrainingWindow:
    """The last `size` rows of one stream that were fit to learn from.

    A withheld stretch leaves a single row of NaN, so that no lag reaches across it, and so that a long
    alarm does not push the good rows out.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self.added = 0
        self.chunks: dict[int, Batch] = {}

    def add(self, rows: Batch, withheld: BoolArray) -> None:
        withheld = withheld | np.isnan(rows.values).all(axis=1)
        after_withheld = np.concatenate([[self._ends_withheld()], withheld[:-1]])
        kept = ~(withheld & after_withheld)
        self.append(replace(rows, values=np.where(withheld[:, None], np.nan, rows.values)).take(kept))

    def append(self, rows: Batch) -> None:
        """Add rows as they are. They must keep no hold on a larger batch."""
        if rows.received is not None:
            rows = replace(rows, received=None)  # a replay has no record times to learn
        start = 0
        while start < len(rows):
            index, filled = divmod(self.added, CHUNK)
            stop = min(start + CHUNK - filled, len(rows))
            chunk = rows if stop - start == len(rows) else rows.take(np.arange(start, stop))
            self.chunks[index] = Batch.concat([self.chunks[index], chunk]) if filled else chunk
            self.added += stop - start
            start = stop
        while self.chunks and ((oldest := next(iter(self.chunks))) + 1) * CHUNK <= self.added - self.size:
            del self.chunks[oldest]

    def check(self) -> None:
        """Raise ValueError unless the chunks, as they were restored, hold the last of the rows added."""
        last = -(-self.added // CHUNK)
        indices = range(last - len(self.chunks), last)
        expected = {index: min(CHUNK, self.added - index * CHUNK) for index in indices}
        lengths = {index: len(chunk) for index, chunk in self.chunks.items()}
        if lengths != expected or (self.added and not lengths):
            raise ValueError(f"its chunks do not hold the last of {self.added} rows")

    def _ends_withheld(self) -> bool:
        return bool(self.added and np.isnan(self.chunks[(self.added - 1) // CHUNK].values[-1]).all())

    def rows(self, earlier: Batch | None = None) -> Batch | None:
        """The window as one batch, filled up from the end of `earlier`. None if there are no rows."""
        parts = [*([earlier] if earlier and self.added < self.size else []), *self.chunks.values()]
        if not parts:
            return None
        rows = Batch.concat(parts).take(slice(-self.size, None))
        return replace(rows, keys=[""], stream=np.zeros(len(rows), np.int64))
