"""Arithmetic on the rows of several models at once. The rows are grouped by model, `counts` to each."""

from collections.abc import Sequence

import numpy as np

from spcmon._arrays import FloatArray, IntArray


def by_row(vectors: Sequence[FloatArray], counts: IntArray) -> FloatArray:
    """Each model's vector, in a shape that broadcasts against the rows."""
    return vectors[0] if len(vectors) == 1 else np.array(vectors).repeat(counts, axis=0)


def multiply(
    rows: FloatArray, matrices: Sequence[FloatArray], counts: IntArray, out: FloatArray | None = None
) -> FloatArray:
    """Each model's rows times its matrix. The matrices are not stacked, which would copy them all."""
    products = np.empty((len(rows), matrices[0].shape[1])) if out is None else out
    start = 0
    for matrix, end in zip(matrices, counts.cumsum().tolist(), strict=True):
        np.matmul(rows[start:end], matrix, products[start:end])
        start = end
    return products
