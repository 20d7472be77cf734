"""Which sensors are at fault, and what the others imply for them.

Let z be a row less its normal, P its inverse covariance, and F the faulty sensors. Their likeliest biases are

    b = (P_FF)⁻¹ · (P·z)_F,   with covariance (P_FF)⁻¹

and z_F − b is their conditional mean, given the rest. F is found as in stepwise regression, by the sweep
operator (Goodnight 1979): a sensor joins if its error given the healthy ones is significant, and leaves again
if it no longer is. So a sensor that only looked wrong beside a faulty one does not stay.
"""

import math
from typing import NamedTuple

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._jit import Bools2, Floats2, Floats3, Ints1, Written, compiled, inlined

__all__ = ["Isolation", "isolate"]


class Isolation(NamedTuple):
    """Each is (rows, sensors)."""

    faulty: BoolArray
    expected: FloatArray
    """What the healthy sensors other than itself imply for each sensor, also for one that is missing."""
    deviation: FloatArray
    """The standard deviation of a healthy reading about that."""


def isolate(
    centred: FloatArray,
    precisions: FloatArray,
    model: IntArray,
    suspects: BoolArray,
    limits: FloatArray | None = None,
    hints: FloatArray | None = None,
) -> Isolation:
    """Find the faulty sensors of (rows, sensors) values, starting from the `suspects`. NaN is missing.

    Row i goes by `precisions[model[i]]`. `limits` has, for each value, the error at which it is faulty, in
    standard deviations given the healthy ones. Without limits, the suspects are taken to be the faulty ones.

    One row cannot tell which of two closely related sensors is wrong. `hints` are signed errors from other
    evidence, whose squares count towards the choice between sensors that are both over their limits.

    >>> precision = np.linalg.inv(0.9 + 0.1 * np.eye(3))
    >>> row, nobody = np.array([[1.0, 1.0, 4.0]]), np.zeros((1, 3), bool)
    >>> found = isolate(row, precision[None], np.array([0]), nobody, np.full((1, 3), 3.0))
    >>> found.faulty.tolist(), round(float(found.expected[0, 2]), 2)
    ([[False, False, True]], 0.95)
    """
    found = Isolation(np.empty(centred.shape, bool), np.empty(centred.shape), np.empty(centred.shape))
    steps = 0 if limits is None else 2 * centred.shape[1]
    limits, hints = (np.zeros(centred.shape) if given is None else given for given in (limits, hints))
    _isolate(centred, precisions, model, suspects, limits, hints, steps, *found)
    return found


@compiled
def _isolate(
    centred: Floats2,
    precisions: Floats3,
    model: Ints1,
    suspects: Bools2,
    limits: Floats2,
    hints: Floats2,
    steps: int,
    faulty: Written[Bools2],
    expected: Written[Floats2],
    deviation: Written[Floats2],
) -> None:
    """`table` is [P | P·z], swept on the sensors that are missing or faulty."""
    sensors = centred.shape[1]
    table = np.empty((sensors, sensors + 1))
    for row in range(len(centred)):
        z, precision, swept = centred[row], precisions[model[row]], faulty[row]
        for i in range(sensors):
            pull = 0.0
            for j in range(sensors):
                table[i, j] = precision[i, j]
                pull += 0.0 if math.isnan(z[j]) else precision[i, j] * z[j]
            table[i, sensors] = pull
        for j in range(sensors):
            swept[j] = suspects[row, j] or math.isnan(z[j])
            if swept[j]:
                _sweep(table, j)
        for _ in range(steps):
            moved = _next_move(table, z, swept, limits[row], hints[row])
            if moved < 0:
                break
            _sweep(table, moved)
            swept[moved] = not swept[moved]
        for j in range(sensors):
            variance = table[j, j] if swept[j] else 1 / table[j, j]
            bias = table[j, sensors] * (1.0 if swept[j] else variance)
            expected[row, j] = (0.0 if math.isnan(z[j]) else z[j]) - bias
            deviation[row, j] = math.sqrt(abs(variance))
            swept[j] &= not math.isnan(z[j])


@inlined
def _next_move(
    table: FloatArray, z: FloatArray, swept: BoolArray, limits: FloatArray, hints: FloatArray
) -> int:
    """Of the healthy sensors over their limits, the likeliest; else the faulty one furthest under; or −1."""
    joins, highest, leaves, lowest = -1, 0.0, -1, 1.0
    for j in range(len(z)):
        error = table[j, len(z)] / math.sqrt(abs(table[j, j]))
        ratio = abs(error) / limits[j]
        score = error**2 + (hints[j] ** 2 if hints[j] * error > 0 else 0.0)
        if not swept[j] and ratio > 1 and score > highest:
            joins, highest = j, score
        if swept[j] and ratio < lowest and not math.isnan(z[j]):
            leaves, lowest = j, ratio
    return joins if joins >= 0 else leaves


@inlined
def _sweep(table: FloatArray, k: int) -> None:
    """One step of Gauss–Jordan inversion in place. A second sweep on the same pivot undoes it."""
    inverse = 1 / table[k, k]
    table[k, k] = 1.0
    for j in range(table.shape[1]):
        table[k, j] *= inverse
    for i in range(len(table)):
        if i != k:
            factor, table[i, k] = table[i, k], 0.0
            for j in range(table.shape[1]):
                table[i, j] -= factor * table[k, j]
