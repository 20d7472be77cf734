"""Covariance matrices that can be inverted, however few the rows and however alike the columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray

__all__ = ["Moments", "choose_shrinkage", "inverse", "moments", "scales", "shrink", "shrunk_power"]

LEAST_SHRINKAGE = 1e-5
"""A relation between columns is never trusted to better than the root of this, in standard deviations."""
LEAST_SCALE = 1e-3
"""The least standard deviation of a column. The data is taken to be in units of about one."""


@dataclass(frozen=True, eq=False)
class Moments:
    """The first two moments of a table, in a form that pools, so that cross-validation reads each row once.

    A column that is constant has its exact value for a mean, and exact zeros in the `root`.

    >>> x = np.random.default_rng(0).normal(size=(100, 3))
    >>> both = Moments.pooled([Moments.of(x[:30]), Moments.of(x[30:])])
    >>> both.root.shape, np.allclose(both.covariance, np.cov(x.T))
    ((3, 3), True)
    """

    n: int
    mean: FloatArray
    root: FloatArray
    """A matrix R with RᵀR the sums of products about the mean. It stands in for the centred rows."""

    @classmethod
    def of(cls, rows: FloatArray) -> Self:
        centred = rows - rows[0]
        offset = centred.mean(axis=0)
        centred -= offset
        return cls(len(rows), rows[0] + offset, short_root(centred))

    @classmethod
    def pooled(cls, parts: Sequence[Self]) -> Self:
        """Of all their rows together."""
        counts = np.array([part.n for part in parts])
        offsets = np.array([part.mean - parts[0].mean for part in parts])
        offset = counts @ offsets / counts.sum()
        between = np.sqrt(counts)[:, None] * (offsets - offset)
        root = short_root(np.vstack([*(part.root for part in parts), between]))
        return cls(int(counts.sum()), parts[0].mean + offset, root)

    def columns(self, chosen: slice | IntArray) -> Self:
        return type(self)(self.n, self.mean[chosen], self.root[:, chosen])

    @property
    def sums_of_squares(self) -> FloatArray:
        return np.asarray(np.einsum("ij,ij->j", self.root, self.root))

    @property
    def covariance(self) -> FloatArray:
        return self.root.T @ self.root / (self.n - 1)


def short_root(rows: FloatArray) -> FloatArray:
    """A matrix with the sums of products of these rows, and no more rows than columns.

    It is Cholesky's factor, with pivoting, as columns may be collinear.
    """
    from scipy.linalg.lapack import dpstrf

    if len(rows) <= rows.shape[1]:
        return rows
    products = rows.T @ rows
    lengths = np.sqrt(products.diagonal())
    units = np.where(lengths > 0, lengths, 1.0)
    factor, pivots, rank, _ = dpstrf(products / units / units[:, None])
    return np.asarray(np.triu(factor[: max(rank, 1)]).take(pivots.argsort(), axis=1) * lengths)


def moments(x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The mean and the sample covariance of (n, d) rows."""
    mean = x.mean(axis=0)
    centred = x - mean
    return mean, centred.T @ centred / (len(x) - 1)


def spectrum_of_rows(rows: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The eigenvalues of rowsᵀ·rows that stand clear of rounding, and their vectors, as columns.

    With fewer rows than columns they come from rows·rowsᵀ, which is smaller and has the same values.
    """
    wide = len(rows) < rows.shape[1]
    values, vectors = np.linalg.eigh(rows @ rows.T if wide else rows.T @ rows)
    kept = values > 1e-13 * max(values[-1], len(rows))
    values, vectors = values[kept], vectors[:, kept]
    return values, rows.T @ (vectors / np.sqrt(values)) if wide else vectors


def inverse(covariance: FloatArray) -> FloatArray:
    """By Cholesky's factor, in a third of the time of elimination, unless rounding leaves it none."""
    from scipy.linalg.lapack import dpotrf, dpotri

    factor, failed = dpotrf(covariance)
    if failed:
        return np.asarray(np.linalg.inv(covariance), dtype=np.float64)
    upper = dpotri(factor, overwrite_c=True)[0]
    return np.ascontiguousarray(upper.T + np.triu(upper, 1))


def triangle(matrix: FloatArray) -> FloatArray:
    """The upper triangle, row by row, which holds a symmetric matrix in half the memory."""
    return np.asarray(matrix[np.tri(len(matrix), dtype=bool).T])


def from_triangle(values: FloatArray, rows: IntArray | slice = slice(None)) -> FloatArray:
    """The symmetric matrix with this `triangle`, or some of its rows."""
    return values.take(_triangle_places(math.isqrt(2 * len(values)))[rows])


@lru_cache(maxsize=4)
def _triangle_places(size: int) -> IntArray:
    places, upper = np.empty((size, size), np.int64), np.triu_indices(size)
    places[upper] = places.T[upper] = np.arange(len(upper[0]))
    return places


def scales(covariance: FloatArray, least: FloatArray | float = LEAST_SCALE) -> FloatArray:
    """Each column's standard deviation, and no less than `least`."""
    return np.maximum(np.sqrt(np.diag(covariance)), least)


def shrink(covariance: FloatArray, shrinkage: float, least: FloatArray | float = LEAST_SCALE) -> FloatArray:
    """Pull the correlations toward zero by the share `shrinkage`; raise a deviation under `least` to it."""
    shrunk = (1 - shrinkage) * covariance
    np.fill_diagonal(shrunk, scales(covariance, least) ** 2)
    return shrunk


def choose_shrinkage(x: FloatArray, folds: int = 4) -> float:
    """The shrinkage under which held-out contiguous blocks of the rows are likeliest, as normal data."""
    centred = x - x.mean(axis=0)
    centred /= np.maximum(np.sqrt(np.einsum("ij,ij->j", centred, centred) / (len(x) - 1)), LEAST_SCALE)
    grid = np.geomspace(LEAST_SHRINKAGE, 1, 21)[:, None]
    deviance = np.zeros(len(grid))
    blocks = [(len(rows), short_root(rows)) for rows in np.array_split(centred, min(folds, len(x)))]
    for rows, block in blocks:
        values, vectors = spectrum_of_rows(np.vstack([other for _, other in blocks if other is not block]))
        along = np.square(block @ vectors).sum(axis=0)
        shrunk = (1 - grid) * values / (len(x) - rows) + grid
        deviance += (rows * np.log(shrunk) + along / shrunk).sum(axis=1)
        # In the directions in which the other rows do not vary, the shrinkage is all the variance.
        flat, across = x.shape[1] - len(values), max(np.square(block).sum() - along.sum(), 0.0)
        deviance += (flat * rows * np.log(grid) + across / grid)[:, 0]
    return float(grid[deviance.argmin(), 0])


def shrunk_power(x: FloatArray, power: float) -> FloatArray:
    """The symmetric power of the shrunk covariance of these rows."""
    values, vectors = np.linalg.eigh(shrink(moments(x)[1], choose_shrinkage(x)))
    result: FloatArray = (vectors * values**power) @ vectors.T
    return result
