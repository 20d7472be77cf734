"""Principal components of a correlation matrix, and the two statistics that they split a row into."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from spcmon._arrays import FloatArray
from spcmon._jit import Floats2, Written, compiled, inlined
from spcmon._stored import Shape, Sizes, Stored

from .covariance import Moments, scales
from .recursions import dot

__all__ = ["Pca", "fit_pca"]

NEGLIGIBLE = 1e-9
"""An eigenvalue under this is rounding error: the columns are collinear."""


@dataclass(frozen=True, eq=False)
class Pca(Stored):
    """A fitted decomposition.

    T² is the sum of score² / eigenvalue over the leading components. SPE is the sum of score² over the
    rest, and where `weighted`, of score² / eigenvalue there too.

    >>> pca = fit_pca([[1, 2], [2, 1], [3, 4], [4, 3]], components=1)
    >>> pca.statistics(np.array([[4.0, 1.0]])).round(2).tolist()
    [[0.0, 2.7]]
    """

    mean: Annotated[FloatArray, Shape("variables")]
    scale: Annotated[FloatArray, Shape("variables", positive=True)]
    eigenvalues: Annotated[FloatArray, Shape("variables")]
    """Of the correlation matrix, largest first."""
    loadings: Annotated[FloatArray, Shape("variables", "variables")]
    """(d, d): a column for each eigenvalue."""
    components: int
    shrinkage: float = 0.0
    weighted: bool = False

    def check(self, sizes: Sizes) -> None:
        if not (0 < self.components <= len(self.mean) and 0 <= self.shrinkage <= 1):
            raise ValueError("the number of components or the shrinkage is out of range")
        if np.abs(self.loadings.T @ self.loadings - np.eye(len(self.mean))).max() > 1e-5:
            raise ValueError("the loadings are not orthonormal")

    @cached_property
    def variances(self) -> FloatArray:
        """The eigenvalues, pulled toward 1 by `shrinkage`."""
        return np.maximum((1 - self.shrinkage) * self.eigenvalues + self.shrinkage, NEGLIGIBLE)

    @cached_property
    def weights(self) -> FloatArray:
        """What each squared score is multiplied by. Only a weighted SPE divides by shrunk eigenvalues."""
        if self.weighted:
            return 1 / self.variances
        kept = 1 / np.maximum(self.eigenvalues[: self.components], NEGLIGIBLE)
        return np.concatenate([kept, np.ones(len(self.mean) - self.components)])

    @cached_property
    def projection(self) -> FloatArray:
        """Takes a centred row to the terms whose squares add up to T² and SPE."""
        return self.loadings / self.scale[:, None] * np.sqrt(self.weights)

    @property
    def explained(self) -> float:
        """The share of the variance in the leading components."""
        return float(self.eigenvalues[: self.components].sum() / max(self.eigenvalues.sum(), NEGLIGIBLE))

    @property
    def rank(self) -> int:
        return int((self.eigenvalues > NEGLIGIBLE).sum())

    def covariance_power(self, power: int) -> FloatArray:
        """The shrunk covariance (power 1) or its inverse (power −1)."""
        basis = self.loadings * self.scale[:, None] ** power
        return (basis * self.variances**power) @ basis.T

    def statistics(self, x: FloatArray) -> FloatArray:
        """T² and SPE of (n, d) rows, as (n, 2)."""
        statistics = np.empty((len(x), 2))
        _write_statistics((x - self.mean) @ self.projection, self.components, statistics)
        return statistics


@inlined
def write_t2_and_spe(terms: FloatArray, components: int, statistics: FloatArray) -> None:
    """One row's two statistics, from its centred values times `Pca.projection`."""
    leading, rest = terms[:components], terms[components:]
    statistics[0] = dot(leading, leading)
    statistics[1] = dot(rest, rest)


@compiled
def _write_statistics(terms: Floats2, components: int, statistics: Written[Floats2]) -> None:
    for row in range(len(terms)):
        write_t2_and_spe(terms[row], components, statistics[row])


def fit_pca(
    x: ArrayLike | Moments,
    *,
    variance: float = 0.8,
    components: int | None = None,
    shrinkage: float = 0.0,
    weighted: bool = False,
    least_scale: FloatArray | float = 1e-150,
) -> Pca:
    """Decompose the correlation matrix of finite (n, d) rows, or of their moments.

    Keeps `components`, or else the fewest that explain the share `variance`; a share under 1 always leaves
    one for SPE. Neither keeps a component without variance.
    """
    if not isinstance(x, Moments):
        rows = np.asarray(x, dtype=np.float64)
        if rows.ndim != 2 or len(rows) < 2 or not rows.size or not np.isfinite(rows).all():
            raise ValueError("PCA needs a table of finite numbers with at least two rows")
        x = Moments.of(rows)
    if not 0 < variance <= 1 or (components is not None and components < 1):
        raise ValueError("PCA needs a variance share above 0 and up to 1, or at least one component")
    mean, covariance = x.mean, x.covariance
    scale = scales(covariance, least_scale)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    values, vectors = np.maximum(values[::-1], 0), np.ascontiguousarray(vectors[:, ::-1])
    if components is None:
        components = 1 + int(np.searchsorted(np.cumsum(values), variance * values.sum() * (1 - 1e-12)))
        components = min(components, len(values) - (variance < 1))
    components = max(1, min(components, int((values > NEGLIGIBLE).sum())))
    return Pca(mean, scale, values, vectors, components, shrinkage, weighted)
