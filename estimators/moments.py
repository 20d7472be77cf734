"""The first two moments of a table, in a form that pools, so that cross-validation reads each row once.

>>> x = np.random.default_rng(0).normal(size=(100, 3))
>>> both = Moments.pooled([Moments.of(x[:30]), Moments.of(x[30:])])
>>> both.root.shape, np.allclose(both.covariance, np.cov(x.T))
((3, 3), True)
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Moments:
    """A column that is constant has its exact value for a mean, and exact zeros in the `root`."""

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
