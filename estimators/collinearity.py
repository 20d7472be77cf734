"""Columns that repeat one another, or that are bound by an exact linear relation."""

from collections.abc import Sequence

import numpy as np

from spcmon._arrays import FloatArray

from .covariance import moments


def duplicates(z: FloatArray, names: Sequence[str]) -> list[tuple[str, str]]:
    """Each column that is an earlier one in other units, with that earlier one. `z` is standardised."""
    known = (~np.isnan(z)).astype(np.float64)
    x = np.nan_to_num(z)
    count = np.maximum(known.T @ known, 1)  # all sums are over the rows that have both columns
    sums = x.T @ known
    spread = np.square(x).T @ known - sums**2 / count
    product = x.T @ x - sums * sums.T / count
    same = (
        (product**2 > (1 - 1e-10) * spread * spread.T) & (np.minimum(spread, spread.T) > 1e-6) & (count > 5)
    )
    same = np.tril(same, -1)
    return [(names[j], names[int(same[j].argmax())]) for j in np.flatnonzero(same.any(axis=1)).tolist()]


def collinear(z: FloatArray, names: Sequence[str]) -> list[str]:
    """The columns that take part in an exact linear relation. `z` is standardised."""
    z = z[~np.isnan(z).any(axis=1)][:5000]
    if len(z) < 2 * len(names):  # so few rows always have such relations
        return []
    values, vectors = np.linalg.eigh(moments(z)[1])
    involved = np.square(vectors[:, values < 1e-9]).sum(axis=1) > 1e-6
    return [name for name, flag in zip(names, involved, strict=True) if flag]
