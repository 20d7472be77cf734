"""Recursions from row to row, through many series at once.

The rows are grouped by series, and `counts` has the number of rows of each. An array with one entry for each
series is what that series carries from its earlier rows.
"""

import math

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon._jit import Bools1, Floats2, Ints1, Written, compiled, inlined, inlined_sum


@inlined
def larger(value: float, other: float) -> float:
    """The maximum; `value` if either is NaN."""
    return other if other > value else value


@inlined
def smaller(value: float, other: float) -> float:
    """The minimum; `value` if either is NaN."""
    return other if other < value else value


@inlined
def clipped(value: float, low: float, high: float) -> float:
    return smaller(larger(value, low), high)


@inlined_sum
def dot(left: FloatArray, right: FloatArray) -> float:
    """The inner product of two vectors, which are too short to be worth a call of BLAS."""
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@inlined
def ewma_step(average: float, value: float, weight: float) -> float:
    """weight·value + (1 − weight)·average. It goes to 0 before the subnormal numbers, which are slow."""
    updated = weight * value + (1 - weight) * average
    return 0.0 if abs(updated) < 1e-200 else updated


@compiled
def ewma(counts: Ints1, values: Floats2, weight: float, averages: Written[Floats2]) -> FloatArray:
    """The exponentially weighted moving average of each column. A NaN gives NaN, and is not remembered."""
    smoothed = np.empty(values.shape)
    stop = 0
    for series in range(len(counts)):
        start, stop = stop, stop + counts[series]
        for row in range(start, stop):
            for j in range(values.shape[1]):
                smoothed[row, j] = ewma_step(averages[series, j], values[row, j], weight)
                if not math.isnan(values[row, j]):
                    averages[series, j] = smoothed[row, j]
    return smoothed


@compiled
def vector_sums(
    counts: Ints1, steps: Floats2, decay: float, reference: float, ceiling: float, carried: Written[Floats2]
) -> FloatArray:
    """Each row's step plus the carried sum, which then shrinks to the length decay·length − reference.

    That length is kept from 0 to `ceiling`. A decay of 1 gives Crosier's multivariate CUSUM, and a reference
    of 0 gives the multivariate EWMA, divided by its weight.
    """
    sums = np.empty(steps.shape)
    stop = 0
    for series in range(len(counts)):
        start, stop = stop, stop + counts[series]
        for row in range(start, stop):
            for j in range(steps.shape[1]):
                sums[row, j] = carried[series, j] + steps[row, j]
            length = math.sqrt(dot(sums[row], sums[row]))
            kept_length = smaller(decay * length - reference, ceiling)
            share = kept_length / length if kept_length > 0 else 0.0
            for j in range(steps.shape[1]):
                carried[series, j] = share * sums[row, j]
    return sums


@compiled
def count_since(counts: Ints1, adds: Bools1, resets: Bools1, carried: Ints1) -> IntArray:
    """For each row, how many rows have added since the last one that reset the count."""
    counted = np.empty(len(adds), np.int64)
    stop = 0
    for series in range(len(counts)):
        start, stop = stop, stop + counts[series]
        count = carried[series]
        for row in range(start, stop):
            counted[row] = count = 0 if resets[row] else count + adds[row]
    return counted
