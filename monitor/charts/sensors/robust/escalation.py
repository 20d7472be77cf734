"""When something is new in a stream that is already out of control.

Each sensor has three sizes, as ratios to what training seldom passed: of its level, of the error in its
relation to the others, and of its scatter. What they reach in the rows after a page becomes known. A
size is new if it is three times what is known of it, and either large or part of a sudden change. What is
known fades once the sensor is back to normal, so that its next fault is new again.

A fault takes a while to reach all sensors. So for as long as every block of rows after a page brings more of
them, only a sudden change is new.

Only the rows that signal or change count here. A spell of them lasts until an alarm would have cleared.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._jit import Bools1, Bools2, Floats1, Floats2, Ints1, Written, compiled, inlined

from ...segments import Segments, State

GROWTH = 3.0
LARGE = 2.5
BLOCK = 32
"""Rows. All that shows within so many after a page belongs to that page."""
FADING = 0.85
"""In a block, which halves what is known in about 140 rows."""
STEADY, SPREADING, PAGED = range(3)
"""The phases of a spell. Checkpoints hold these numbers."""
LEVEL = 0
"""Its place among the three sizes."""

Sizes = Annotated[NDArray[np.float32], np.float32, 3]
Phases = Annotated[NDArray[np.int8], np.int8, 1]


def initial_state(levels: int) -> State:
    return {
        "known": np.zeros((3, levels), np.float32),
        "peak": np.zeros((3, levels), np.float32),  # within the block
        "block_rows": np.zeros((), np.int64),
        "phase": np.zeros((), np.int8),
        "calm_rows": np.full((), 2**40),
    }


def spell_starts(out: BoolArray, calm: BoolArray, apart: int, segments: Segments, state: State) -> BoolArray:
    """The rows that are `out` of control after at least `apart` calm ones."""
    run = segments.count_since(calm, out, state["calm_rows"])
    before = segments.previous(run, state["calm_rows"])
    state["calm_rows"] = run[segments.last]
    return np.asarray(out & (before >= apart))


def news(
    sizes: FloatArray, sudden: BoolArray, starts: BoolArray, stream: IntArray, state: State
) -> tuple[IntArray, FloatArray, FloatArray]:
    """The rows that have something new, their ratios to what is new, and each sensor's part. Updates `state`.

    `sizes` is (rows, 3, levels), and `sudden` (rows, levels), for the rows that are out of control.
    """
    spell = {
        name: np.require(state[name], requirements=["C", "W"])
        for name in ("known", "peak", "block_rows", "phase")
    }
    times, parts = np.zeros(len(sizes)), np.zeros(sudden.shape)
    known, peak, block_rows, phase = spell.values()
    _find_news(stream, sizes.astype(np.float32), sudden, starts, known, peak, block_rows, phase, times, parts)
    state.update(spell)
    new = np.flatnonzero(times)
    return new, times[new], parts[new]


@compiled
def _find_news(
    streams: Ints1,
    sizes: Sizes,
    sudden: Bools2,
    starts: Bools1,
    known: Written[Sizes],
    peak: Written[Sizes],
    block_rows: Written[Ints1],
    phase: Written[Phases],
    times: Written[Floats1],
    parts: Written[Floats2],
) -> None:
    """`times` and `parts` come as zeros, and stay so where nothing is new."""
    for row in range(len(sizes)):
        stream = streams[row]
        if starts[row]:
            for kind in range(3):
                for j in range(sizes.shape[2]):
                    known[stream, kind, j] = peak[stream, kind, j] = 0
            block_rows[stream], phase[stream] = 0, PAGED
        for kind in range(3):
            for j in range(sizes.shape[2]):
                size, grown = sizes[row, kind, j], np.float32(GROWTH) * known[stream, kind, j]
                abrupt = kind == LEVEL and sudden[row, j]
                # A sudden change may lie within the usual levels, so those must not count as known.
                if kind == LEVEL and size <= 1:
                    size = np.float32(abrupt)
                peak[stream, kind, j] = size if size > peak[stream, kind, j] else peak[stream, kind, j]
                counts = phase[stream] != PAGED if abrupt else phase[stream] == STEADY and size > LARGE
                if counts and size > grown:
                    excess = size - known[stream, kind, j]
                    parts[row, j] += excess * excess
                    times[row] = max(times[row], size / max(np.float64(grown), 0.999 if abrupt else LARGE))
        block_rows[stream] += 1
        if times[row] > 0:
            block_rows[stream], phase[stream] = 0, PAGED
        elif block_rows[stream] >= BLOCK:
            block_rows[stream], phase[stream] = 0, _close_block(phase[stream], known[stream], peak[stream])


@inlined
def _close_block(phase: int, known: NDArray[np.float32], peak: NDArray[np.float32]) -> int:
    """Take a full block's peak into what is known, and give the next phase."""
    outgrown = False
    for kind in range(3):
        for j in range(known.shape[1]):
            old, new = known[kind, j], peak[kind, j]
            outgrown |= new > np.float32(GROWTH) * old and new > LARGE
            known[kind, j] = (
                max(min(old, new), np.float32(FADING) * old) if phase == STEADY else max(old, new)
            )
            peak[kind, j] = 0
    return SPREADING if phase == PAGED or (phase == SPREADING and outgrown) else STEADY
