"""Each channel's moving averages, and the recent size of the gaps between them. Steps of `change.watch`.

The loops are short and have no branches, so that the CPU does many channels at once.
"""

import math
from typing import Any

import numpy as np

from spcmon._jit import inlined
from spcmon.estimators.recursions import larger, smaller

from .baseline import BOUND, SCALES
from .memory import AVERAGES, HELD, NOISE


@inlined
def span(average: int) -> int:
    """`baseline.SPANS`, as compiled loops can read it."""
    return 2 << 2 * average


@inlined
def move_averages(settings: Any, memory: Any, values: Any, row: int, speeds: Any) -> bool:
    """Returns whether any channel was read. `speeds` gets how fast each learns its noise from the row."""
    zero, one, held_speed, any_read = np.float32(0), np.float32(1), settings.held_speed, False
    for k in range(AVERAGES):
        weight = np.float32(1 / span(k))
        for c in range(len(speeds)):
            step = weight * (values[row, c] - memory[k, c])
            memory[k, c] += zero if math.isnan(step) else step
    for c in range(len(speeds)):
        read, speed = not math.isnan(values[row, c]), held_speed if memory[HELD, c] > 0 else one
        speeds[c] = speed if read else zero
        any_read |= read
    return any_read


@inlined
def learn_noise(settings: Any, limits: Any, memory: Any, speeds: Any, notable: Any) -> bool:
    """Also marks the few `notable` channels, which are held or may be news. Returns whether there are any.

    A change counts as noise up to twice its limit, so that a wild one leaves little behind.
    """
    for c in range(len(speeds)):
        notable[c] = (memory[HELD, c] > 0) | (abs(memory[2, c]) > limits[BOUND, c])
    multiple, count = settings.noise_multiple, np.int32(0)
    for k in range(SCALES):
        weight = np.float32(1 / (settings.noise_rows * math.sqrt(span(k))))
        for c in range(len(speeds)):
            gap, noise = abs(memory[k, c] - memory[k + 2, c]), memory[NOISE + k, c]
            limit = larger(limits[k, c], multiple * noise)
            memory[NOISE + k, c] = noise + weight * speeds[c] * (smaller(gap, limit + limit) - noise)
            notable[c] |= gap > limit
    for c in range(len(speeds)):
        count |= notable[c]
    return bool(count)
