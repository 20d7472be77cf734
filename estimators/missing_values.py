"""Filling the missing values of a row from the others, as for normal data.

With P the inverse covariance, m the missing places and o the others, the missing values have mean
−P_mm⁻¹·P_mo·x_o and covariance P_mm⁻¹. Only the rows m of P are read, so a caller may leave the others unset.
Rows that lack the same places share one factorisation of P_mm.
"""

import math
from typing import NamedTuple

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._jit import Bools2, Floats2, Ints1, Written, compiled, inlined, inlined_sum

from .covariance import choose_shrinkage, inverse, moments, shrink
from .recursions import dot

__all__ = ["fill_gaps", "impute"]

SETTLED_SHARE = 0.1
"""`impute` ends once a round changes no column's variance, given the others, by more than this share. The
next would change it several times less."""

_NO_TERMS, _NO_EDGES = np.empty((0, 0)), np.empty(0, np.int64)


class LostVariance(NamedTuple):
    """What filling takes from the covariance of the terms x·W of each row: the matrix W_mᵀ·P_mm⁻¹·W_m."""

    diagonal: FloatArray
    """(rows, terms)."""
    squares: FloatArray
    """(rows, blocks): the sum of the squared entries of each block on the diagonal."""


def fill_gaps(centred: FloatArray, missing: BoolArray, precision: FloatArray) -> FloatArray:
    """Centred (n, d) rows, with their conditional means in place of the `missing` values.

    >>> precision = np.linalg.inv([[1, 0.5], [0.5, 1]])
    >>> fill_gaps(np.array([[2, np.nan]]), np.array([[False, True]]), precision).round(9).tolist()
    [[2.0, 1.0]]
    """
    filled = np.array(centred, np.float64, order="C")
    _fill_rows(filled, missing, False, precision, _NO_TERMS, _NO_EDGES, _NO_TERMS, _NO_TERMS)
    return filled


def fill_gaps_with_loss(
    centred: FloatArray, missing: BoolArray, precision: FloatArray, weights: FloatArray, edges: IntArray
) -> tuple[FloatArray, LostVariance]:
    """`fill_gaps`, and the variance that is lost to terms with these (d, terms) `weights`.

    A block has the terms from one of the `edges` up to the next.
    """
    filled = np.array(centred, np.float64, order="C")
    lost = LostVariance(np.zeros((len(filled), weights.shape[1])), np.zeros((len(filled), len(edges) - 1)))
    _fill_rows(filled, missing, False, precision, weights, edges, *lost)
    return filled, lost


@inlined
def fill_row(centred: FloatArray, missing: BoolArray, precision: FloatArray) -> None:
    """`fill_gaps` for one row, in place, as a step of a compiled loop."""
    places, factors = _factorise(missing, precision)
    _solve(centred, precision, places, factors, False)


@compiled
def _fill_rows(
    centred: Written[Floats2],
    missing: Bools2,
    draws: bool,
    precision: Floats2,
    weights: Floats2,
    edges: Ints1,
    diagonal: Written[Floats2],
    squares: Written[Floats2],
) -> None:
    heads, following = _chain_by_pattern(missing)
    for row in heads:
        while row >= 0:
            first = row
            places, factors = _factorise(missing[first], precision)
            if len(edges):
                _add_lost_variance(places, factors, weights, edges, diagonal[first], squares[first])
            while row >= 0 and _same_pattern(missing[row], missing[first]):
                _solve(centred[row], precision, places, factors, draws)
                for j in range(diagonal.shape[1]):
                    diagonal[row, j] = diagonal[first, j]
                for j in range(squares.shape[1]):
                    squares[row, j] = squares[first, j]
                row = following[row]


@inlined
def _chain_by_pattern(missing: BoolArray) -> tuple[IntArray, IntArray]:
    """A hash table, in which rows with the same gaps are in one chain. A collision only costs time.

    Returns the first row of each chain, and for each row the next. Both are −1 where there is none.
    """
    heads, following = np.empty(2 * len(missing) + 1, np.int64), np.empty(len(missing), np.int64)
    for chain in range(len(heads)):
        heads[chain] = -1
    for row in range(len(missing)):
        gaps, key = missing[row], 0
        for j in range(len(gaps)):
            key += gaps[j] * (j + 1) * (j + 1) * (j + 1)
        following[row] = heads[key % len(heads)]
        heads[key % len(heads)] = row
    return heads, following


@inlined
def _same_pattern(one: BoolArray, other: BoolArray) -> bool:
    differ = False
    for j in range(len(one)):
        differ |= one[j] != other[j]
    return not differ


@inlined
def _factorise(missing: BoolArray, precision: FloatArray) -> tuple[IntArray, FloatArray]:
    """The missing places, and the factors of P_mm = L·U in one matrix. L has ones on its diagonal.

    The matrix is positive definite, so it needs no pivoting; and symmetric, so L follows from U.
    """
    places, size = np.empty(len(missing), np.int64), 0
    for j in range(len(missing)):
        if missing[j]:
            places[size] = j
            size += 1
    factors = np.empty((size, size), np.float64)
    for a in range(size):
        row, entries = factors[a], precision[places[a]]
        for b in range(a):
            row[b] = factors[b, a] / factors[b, b]
        for b in range(a, size):
            row[b] = entries[places[b]]
        _subtract_earlier_rows(factors, a, row, a)
    return places[:size], factors


@inlined_sum
def _subtract_earlier_rows(matrix: FloatArray, a: int, multiples: FloatArray, start: int) -> None:
    """From row a, in the columns from `start`, take each earlier row times its multiple.

    Four at a time need a quarter of the stores.
    """
    target = matrix[a, start:]
    for b in range(0, a - 3, 4):
        m0, m1, m2, m3 = multiples[b], multiples[b + 1], multiples[b + 2], multiples[b + 3]
        r0, r1, r2, r3 = (
            matrix[b, start:],
            matrix[b + 1, start:],
            matrix[b + 2, start:],
            matrix[b + 3, start:],
        )
        for j in range(len(target)):
            target[j] -= m0 * r0[j] + m1 * r1[j] + m2 * r2[j] + m3 * r3[j]
    for b in range(a - a % 4, a):
        m0, r0 = multiples[b], matrix[b, start:]
        for j in range(len(target)):
            target[j] -= m0 * r0[j]


@inlined
def _solve(
    centred: FloatArray, precision: FloatArray, places: IntArray, factors: FloatArray, draws: bool
) -> None:
    """Solve L·U·x_m = −P_mo·x_o, by forward and then backward substitution.

    With `draws`, the missing places come with standard normal numbers e. With D the diagonal of U, the
    solution then gains U⁻¹·√D·e, whose covariance is P_mm⁻¹.
    """
    solution, noise = np.empty(len(places)), np.empty(len(places))
    for a in range(len(places)):
        noise[a] = centred[places[a]] * math.sqrt(factors[a, a]) if draws else 0.0
        centred[places[a]] = 0.0
    for a in range(len(places)):
        solution[a] = -dot(precision[places[a]], centred) - dot(factors[a, :a], solution[:a])
    for a in range(len(places) - 1, -1, -1):
        solution[a] = (solution[a] + noise[a] - dot(factors[a, a + 1 :], solution[a + 1 :])) / factors[a, a]
        centred[places[a]] = solution[a]


@inlined
def _add_lost_variance(
    places: IntArray,
    factors: FloatArray,
    weights: FloatArray,
    edges: IntArray,
    diagonal: FloatArray,
    squares: FloatArray,
) -> None:
    """One pattern's `LostVariance`. With D the diagonal of U, and L·Y = W_m, the matrix is Yᵀ·D⁻¹·Y."""
    size = len(places)
    for block in range(len(edges)):  # the last has the terms beyond the edges
        start, end = edges[block], edges[block + 1] if block < len(squares) else len(diagonal)
        solved, lost = np.empty((size, end - start), np.float64), diagonal[start:end]
        for a in range(size):
            y, given = solved[a], weights[places[a], start:end]
            for j in range(len(y)):
                y[j] = given[j]
            _subtract_earlier_rows(solved, a, factors[a], 0)
        for a in range(size):
            y, unit = solved[a], 1 / math.sqrt(factors[a, a])
            for j in range(len(y)):
                y[j] *= unit
                lost[j] += y[j] * y[j]
        if block < len(squares) and solved.size:
            products = np.dot(solved, solved.T).ravel()
            squares[block] = dot(products, products)


def impute(x: FloatArray, rng: np.random.Generator, rounds: int = 6) -> FloatArray:
    """Replace each NaN of (n, d) rows in time order by a random draw, given the rest of its row.

    Stochastic EM: unlike a mean, a draw leaves the variances and correlations as they were.
    """
    missing = np.isnan(x)
    filled = _interpolated(x, missing)
    places, shrinkage, earlier = np.flatnonzero(missing), 0.0, np.zeros(x.shape[1])
    for done in range(rounds if len(places) else 0):
        # The interpolated start is too smooth to choose by, so the choice is made again.
        shrinkage = shrinkage if done % 2 else choose_shrinkage(filled)
        mean, covariance = moments(filled)
        precision, centred = inverse(shrink(covariance, shrinkage)), filled - mean
        centred.put(places, rng.standard_normal(len(places)))
        _fill_rows(centred, missing, True, precision, _NO_TERMS, _NO_EDGES, _NO_TERMS, _NO_TERMS)
        filled.put(places, centred.take(places) + mean[places % len(mean)])
        if done >= 2 and np.allclose(earlier, precision.diagonal(), rtol=SETTLED_SHARE):
            break
        earlier = precision.diagonal()
    return filled


def _interpolated(x: FloatArray, missing: BoolArray) -> FloatArray:
    filled = x.copy()
    for column in np.flatnonzero(missing.any(axis=0)):
        unknown, known = np.flatnonzero(missing[:, column]), np.flatnonzero(~missing[:, column])
        filled[unknown, column] = np.interp(unknown, known, x[known, column]) if len(known) else 0.0
    return filled
