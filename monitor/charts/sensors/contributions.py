"""Answering `Scores.contributions`, without keeping the work arrays of a whole batch.

Those are many times the size of the batch, and fresh memory for them would take a third of the time.
"""

from collections.abc import Callable, Sequence

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon.estimators.contributions import as_shares

Contributions = Callable[[IntArray], FloatArray]
"""From some rows of a chunk to each sensor's signed part in them."""

MAX_SIGNALS_AT_ONCE = 128


class ChunkContributions:
    """Those of a few signals are worked out at once; for other rows the chunk is scored `again`.

    A chunk with many signals keeps its work arrays instead, as does one that is told to `keep` them.
    """

    def __init__(
        self, part: slice, signals: IntArray, contributions: Contributions, again: Contributions, keep: bool
    ) -> None:
        keep = keep or len(signals) > MAX_SIGNALS_AT_ONCE
        self.part, self._others = part, contributions if keep else again
        self._rows = signals[:0] if keep else signals
        self._parts = contributions(self._rows) if len(self._rows) else np.empty((0, 0))

    def of(self, rows: IntArray) -> FloatArray:
        if len(self._rows) and np.isin(rows, self._rows).all():
            return self._parts[np.searchsorted(self._rows, rows)]
        return self._others(rows)


def normalised(rows: IntArray, chunks: Sequence[ChunkContributions], columns: int) -> FloatArray:
    """(rows, columns), with magnitudes that sum to 1; or to 0, on a row without a statistic."""
    parts = np.zeros((len(rows), columns))
    for chunk in chunks:
        if (in_chunk := (rows >= chunk.part.start) & (rows < chunk.part.stop)).any():
            found = chunk.of(rows[in_chunk] - chunk.part.start)
            parts[in_chunk, : found.shape[1]] = found
    return as_shares(parts)
