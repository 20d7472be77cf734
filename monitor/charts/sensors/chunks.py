"""Working through many rows in chunks that stay in the processor's cache."""

import math
from collections.abc import Iterator

import numpy as np

from spcmon._arrays import IntArray

from ..base import State
from ..segments import Segments

CHUNK_CELLS = 240_000
STEP = 240
"""The usual length of a chunk is a whole number of these rows."""


def chunks(
    stream: IntArray, state: State, width: int, models: IntArray | None = None, *, even: bool = True
) -> Iterator[tuple[slice, Segments, State]]:
    """Cut rows that are grouped by stream into chunks, each with the state of just its own streams.

    `stream` rises, and may skip numbers. A chunk's state is written back when the next is asked for.
    `models` are those of the `Segments` that `stream` is from, where that is a chunk already.
    A short chunk costs nearly as many calls as a long one, so `even` ones share out the last few rows.
    """
    size = STEP * max(1, CHUNK_CELLS // (STEP * width))
    if even and len(stream):
        size = math.ceil(len(stream) / max(1, round(len(stream) / size)))
    for start in range(0, len(stream), size):
        rows = slice(start, min(start + size, len(stream)))
        counts = np.bincount(stream[rows] - stream[start])
        streams = stream[start] + counts.nonzero()[0]
        numbers = np.arange(len(streams)).repeat(counts[counts > 0])
        segments = Segments(numbers, streams if models is None else models[streams])
        chosen = slice(streams[0], streams[-1] + 1) if counts.all() else streams  # a slice needs no copy
        own = {name: array[chosen] for name, array in state.items()}
        yield rows, segments, own
        for name, array in own.items():
            state[name][chosen] = array


def for_streams(state: State, streams: int) -> State:
    """The state of so many new streams."""
    return {name: np.repeat(array[None], streams, axis=0) for name, array in state.items()}
