"""Whether the subgroups show that a shift has ended.

After a moderate drop, most subgroups still fall within the limits, so one that does is no sign of recovery.
For each side, a CUSUM weighs a shift against control by the normal scores z of the estimates:

    evidence ← evidence + log(density at z under the shift / that in control), from 0 to `MOST_EVIDENCE`

The shift has the mean and the variance of the scores since the evidence was last 0. So a large fault is soon
seen to be over, and a small one needs more subgroups, in the same way as it needed more to be found.

>>> holds(np.array([-3.2, -0.5, 0.2, 1.2]), np.zeros(4, np.int64), no_evidence()[None]).tolist()
[True, True, True, False]
"""

import math

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._jit import Floats1, Floats3, Ints1, Written, compiled, inlined
from spcmon.estimators.recursions import clipped, larger, smaller

HOLDS_ABOVE, MOST_EVIDENCE = 1.5, 8.0
"""Logs of likelihood ratios. A lasting shift falls from one to the other about once in e^6.5 tries."""
SMALLEST_SHIFT, LARGEST_SHIFT = 1.0, 4.0
MEMORY = 50
"""Subgroups over which the shift is averaged."""


def no_evidence() -> FloatArray:
    """For the low side and the high: the evidence, and the count, mean and variance of its scores."""
    return np.zeros((2, 4))


def holds(scores: FloatArray, stream: IntArray, state: FloatArray) -> BoolArray:
    """Where a shift is still the likelier. `stream` rises. Each one's `no_evidence` in `state` is updated."""
    sides = np.array(state, np.float64, order="C")
    held = _shift_holds(scores, stream, sides)
    state[:] = sides
    return held


@compiled
def _shift_holds(scores: Floats1, stream: Ints1, sides: Written[Floats3]) -> BoolArray:
    held = np.empty(len(scores), np.bool_)
    for row in range(len(scores)):
        held[row] = False
        if math.isnan(scores[row]):
            continue
        for high in range(2):
            side = sides[stream[row], high]
            _weigh(scores[row] if high else -scores[row], side)
            held[row] |= side[0] > HOLDS_ABOVE
    return held


@inlined
def _weigh(z: float, side: FloatArray) -> None:
    """Add a score to one side's CUSUM, and to the running mean and variance that describe its shift."""
    evidence, count, mean, variance = side[0], side[1], side[2], side[3]
    shrinkage = count / (count + 2)  # a few subgroups overstate a shift
    shift = clipped(shrinkage * mean, SMALLEST_SHIFT, LARGEST_SHIFT)
    shift_variance = larger(shrinkage * variance, 1.0)
    # A wider density is also the likelier one far out on the opposite side, which is no sign of this shift.
    at = larger(z, -shift / (shift_variance - 1)) if shift_variance > 1 else z
    evidence += (at * at - (at - shift) * (at - shift) / shift_variance - math.log(shift_variance)) / 2
    if evidence <= 0:
        side[0] = side[1] = side[2] = side[3] = 0.0
        return
    count = smaller(count + 1, float(MEMORY))
    step = (z - mean) / count
    side[0], side[1] = smaller(evidence, MOST_EVIDENCE), count
    side[2], side[3] = mean + step, (1 - 1 / count) * (variance + count * step * step)
