"""When something is new in a stream that is already out of control.

Each sensor has three sizes, as ratios to what training seldom passed: of its level, of the error in its
relation to the others, and of its scatter. What they reach in the rows after a page becomes known. A
size is new if it is three times what is known of it, and either large or part of a sudden change. What is
known fades once the sensor is back to normal, so that its next fault is new again.

A fault takes a while to reach all sensors. So for as long as every block of rows after a page brings more of
them, only a sudden change is new.

Only the rows that signal or change count here. A spell of them lasts until an alarm would have cleared.
"""

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ....core import kernels
from ...base import State
from ...segments import Segments

GROWTH = 3.0
LARGE = 2.5
BLOCK = 32
"""Rows. All that shows within so many after a page belongs to that page."""
FADING = 0.85
"""In a block, which halves what is known in about 140 rows."""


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
    times, parts = kernels.call(
        "news",
        counts=np.bincount(stream, minlength=len(state["phase"])),
        sizes=sizes,
        sudden=sudden,
        starts=starts,
        growth=GROWTH,
        large=LARGE,
        fading=FADING,
        block=BLOCK,
        **spell,
    )
    state.update(spell)
    new = np.flatnonzero(times)
    return new, times[new], parts[new]
