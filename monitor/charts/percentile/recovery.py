"""Whether the subgroups show that a shift has ended.

After a moderate drop, most subgroups still fall within the limits, so one that does is no sign of recovery.
For each side, a CUSUM weighs a shift against control by the normal scores z of the estimates:

    evidence ← evidence + log(normal density at z under the shift / that in control), kept from 0 to `MOST`

The shift has the mean and the variance of the scores since the evidence was last 0. So a large fault is soon
seen to be over, and a small one needs more subgroups, in the same way as it needed more to be found.

>>> holds(np.array([-3.2, -0.5, 0.2, 1.2]), np.zeros(4, np.int64), no_evidence()[None]).tolist()
[True, True, True, False]
"""

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ...core import kernels

HOLDS_ABOVE, MOST = 1.5, 8.0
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
    (held,) = kernels.call(
        "shift_holds",
        counts=np.bincount(stream, minlength=len(state)),
        scores=scores,
        smallest=SMALLEST_SHIFT,
        largest=LARGEST_SHIFT,
        most=MOST,
        memory=MEMORY,
        holds_above=HOLDS_ABOVE,
        sides=sides,
    )
    state[:] = sides
    return held
