"""Filling the missing values of a row from the others, as for normal data.

With P the inverse covariance, m the missing places and o the others, the missing values have mean
−P_mm⁻¹·P_mo·x_o and covariance P_mm⁻¹. Only the rows m of P are read, so a caller may leave the others unset.
Rows that lack the same places share one factorisation of P_mm.
"""

from typing import NamedTuple

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._jit import Bools2, Floats2, Ints1, Written, compiled, inlined

from .covariance import choose_shrinkage, inverse, moments, shrink
from .recursions import dot

__all__ = ["fill_gaps", "impute"]

WORK_CELLS = 2**20
"""Bounds the memory of `impute`, which draws so many numbers at a time."""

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
    _fill_rows(filled, missing, precision, _NO_TERMS, _NO_EDGES, _NO_TERMS, _NO_TERMS)
    return filled


def fill_gaps_with_loss(
    centred: FloatArray, missing: BoolArray, precision: FloatArray, weights: FloatArray, edges: IntArray
) -> tuple[FloatArray, LostVariance]:
    """`fill_gaps`, and the variance that is lost to terms with these (d, terms) `weights`.

    A block has the terms from one of the `edges` up to the next.
    """
    filled = np.array(centred, np.float64, order="C")
    lost = LostVariance(np.zeros((len(filled), weights.shape[1])), np.zeros((len(filled), len(edges) - 1)))
    _fill_rows(filled, missing, precision, weights, edges, *lost)
    return filled, lost


@inlined
def fill_row(centred: FloatArray, missing: BoolArray, precision: FloatArray) -> None:
    """`fill_gaps` for one row, in place, as a step of a compiled loop."""
    places, factors = _factorise(missing, precision)
    _solve(centred, precision, places, factors)


@compiled
def _fill_rows(
    centred: Written[Floats2],
    missing: Bools2,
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
                _solve(centred[row], precision, places, factors)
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

    This is Gaussian elimination, which needs no pivoting as the matrix is positive definite.
    """
    places, size = np.empty(len(missing), np.int64), 0
    for j in range(len(missing)):
        if missing[j]:
            places[size] = j
            size += 1
    factors = np.empty((size, size), np.float64)
    for a in range(size):
        for b in range(size):
            factors[a, b] = precision[places[a], places[b]]
    for a in range(size):
        for b in range(a + 1, size):
            factors[b, a] /= factors[a, a]
            _subtract_multiple(factors[b, a + 1 :], factors[b, a], factors[a, a + 1 :])
    return places[:size], factors


@inlined
def _subtract_multiple(target: FloatArray, factor: float, source: FloatArray) -> None:
    for j in range(len(target)):
        target[j] -= factor * source[j]


@inlined
def _solve(centred: FloatArray, precision: FloatArray, places: IntArray, factors: FloatArray) -> None:
    """Solve L·U·x_m = −P_mo·x_o, by forward and then backward substitution."""
    solution = np.empty(len(places))
    for place in places:
        centred[place] = 0.0
    for a in range(len(places)):
        solution[a] = -dot(precision[places[a]], centred) - dot(factors[a, :a], solution[:a])
    for a in range(len(places) - 1, -1, -1):
        solution[a] = (solution[a] - dot(factors[a, a + 1 :], solution[a + 1 :])) / factors[a, a]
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
    solved = np.empty((len(places), len(diagonal)), np.float64)
    for a in range(len(places)):
        y, inverse_pivot = solved[a], 1 / factors[a, a]
        for j in range(len(y)):
            y[j] = weights[places[a], j]
        for b in range(a):
            _subtract_multiple(y, factors[a, b], solved[b])
        for j in range(len(y)):
            diagonal[j] += y[j] * y[j] * inverse_pivot
        for b in range(a + 1):
            times = (1 if a == b else 2) * inverse_pivot / factors[b, b]
            for block in range(len(squares)):
                start, end = edges[block], edges[block + 1]
                product = dot(y[start:end], solved[b, start:end])
                squares[block] += times * product * product


def impute(x: FloatArray, rng: np.random.Generator, rounds: int = 6) -> FloatArray:
    """Replace each NaN of (n, d) rows in time order by a random draw, given the rest of its row.

    Stochastic EM: unlike a mean, a draw leaves the variances and correlations as they were.
    """
    missing = np.isnan(x)
    filled = _interpolated(x, missing)
    gappy = np.flatnonzero(missing.any(axis=1))
    shrinkage = 0.0
    for done in range(rounds if len(gappy) else 0):
        mean, covariance = moments(filled)
        # The interpolated start is too smooth to choose by, and later rounds hardly change the choice.
        shrinkage = choose_shrinkage(filled) if done in (0, rounds // 2) else shrinkage
        covariance = shrink(covariance, shrinkage)
        root, precision = np.asarray(np.linalg.cholesky(covariance), np.float64), inverse(covariance)
        for rows in np.array_split(gappy, 1 + len(gappy) * x.shape[1] // WORK_CELLS):
            # A whole random row, moved to agree with the known values, is a draw given those values.
            draw = mean + rng.standard_normal((len(rows), x.shape[1])) @ root.T
            moved = draw + fill_gaps(x[rows] - draw, missing[rows], precision)
            filled[rows] = np.where(missing[rows], moved, x[rows])
    return filled


def _interpolated(x: FloatArray, missing: BoolArray) -> FloatArray:
    filled = x.copy()
    for column in np.flatnonzero(missing.any(axis=0)):
        unknown, known = np.flatnonzero(missing[:, column]), np.flatnonzero(~missing[:, column])
        filled[unknown, column] = np.interp(unknown, known, x[known, column]) if len(known) else 0.0
    return filled
