"""Covariance matrices that can be inverted, however few the rows and however alike the columns."""

import math
from functools import lru_cache

import numpy as np

from spcmon._arrays import FloatArray, IntArray

__all__ = ["choose_shrinkage", "inverse", "moments", "scales", "shrink", "shrunk_power"]

LEAST_SHRINKAGE = 1e-5
"""A relation between columns is never trusted to better than the root of this, in standard deviations."""
LEAST_SCALE = 1e-3
"""The least standard deviation of a column. The data is taken to be in units of about one."""


def moments(x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The mean and the sample covariance of (n, d) rows."""
    mean = x.mean(axis=0)
    centred = x - mean
    return mean, centred.T @ centred / (len(x) - 1)


def inverse(covariance: FloatArray) -> FloatArray:
    return np.asarray(np.linalg.inv(covariance), dtype=np.float64)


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
    mean, covariance = moments(x)
    scale = scales(covariance)
    blocks = [(block - mean) / scale for block in np.array_split(x, min(folds, len(x)))]
    products = [block.T @ block for block in blocks]
    total = np.sum(products, axis=0)
    grid = np.geomspace(LEAST_SHRINKAGE, 1, 21)[:, None]
    deviance = np.zeros(len(grid))
    for block, product in zip(blocks, products, strict=True):
        values, vectors = np.linalg.eigh((total - product) / (len(x) - len(block)))
        shrunk = (1 - grid) * np.maximum(values, 0) + grid
        held_out = np.einsum("ij,ij->j", vectors, product @ vectors)
        deviance += (len(block) * np.log(shrunk) + held_out / shrunk).sum(axis=1)
    return float(grid[deviance.argmin(), 0])


def shrunk_power(x: FloatArray, power: float) -> FloatArray:
    """The symmetric power of the shrunk covariance of these rows."""
    values, vectors = np.linalg.eigh(shrink(moments(x)[1], choose_shrinkage(x)))
    result: FloatArray = (vectors * values**power) @ vectors.T
    return result
