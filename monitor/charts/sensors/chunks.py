"""Working through many rows in chunks, which bound the memory of the work arrays."""

from collections.abc import Iterator

import numpy as np

from spcmon._arrays import IntArray

from ..segments import Segments, State

CHUNK_CELLS = 3_200_000
"""In scoring. A chunk costs a millisecond of calls, so a replay's batch at the default lags is only one."""
FIT_CELLS = 240_000
"""In a fit, which holds all its rows besides. See `_spread` in per_sensor.py before changing it."""
ROW_MULTIPLE = 240
"""The length of a chunk is a whole number of these rows."""


def chunk_rows(width: int, cells: int | None = None) -> int:
    """How many rows of this width make a chunk of so many cells; by default, `CHUNK_CELLS`."""
    return ROW_MULTIPLE * max(1, (cells or CHUNK_CELLS) // (ROW_MULTIPLE * width))


def chunks(
    stream: IntArray, state: State, size: int, models: IntArray | None = None
) -> Iterator[tuple[slice, Segments, State]]:
    """Cut rows that are grouped by stream into chunks of `size`, each with the state of just its streams.

    `stream` rises, and may skip numbers. A chunk's state is written back when the next is asked for.
    `models` are those of the `Segments` that `stream` is from, where that is a chunk already.
    """
    if models is None and 0 < len(stream) <= size and not stream[-1]:  # one stream in one chunk
        yield slice(0, len(stream)), Segments.of(stream), state
        return
    for start in range(0, len(stream), size):
        rows = slice(start, min(start + size, len(stream)))
        counts = np.bincount(stream[rows] - stream[start])
        present = counts.nonzero()[0]
        streams, numbers = stream[start] + present, np.arange(len(present)).repeat(counts[present])
        segments = Segments(numbers, streams if models is None else models[streams])
        span = slice(int(streams[0]), int(streams[-1]) + 1)
        chosen = span if len(present) == len(counts) else streams  # a slice needs no copy
        chunk_state = {name: array[chosen] for name, array in state.items()}
        yield rows, segments, chunk_state
        for name, array in chunk_state.items():
            state[name][chosen] = array


def for_streams(state: State, streams: int) -> State:
    """The state of so many new streams."""
    return {name: np.repeat(array[None], streams, axis=0) for name, array in state.items()}
