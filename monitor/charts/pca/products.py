"""Many rows times a small matrix."""

import numpy as np

from spcmon._arrays import FloatArray

SMALL_PRODUCT = 1_000_000
"""Up to so many multiplications, OpenBLAS works on its operands where they are, and does not copy them."""
LEAST_BLOCK = 64


def multiply(rows: FloatArray, matrix: FloatArray, out: FloatArray) -> None:
    """Write `rows @ matrix` into `out`. The blocks go in one call, during which other threads can run."""
    block = SMALL_PRODUCT // max(matrix.size, 1)
    if LEAST_BLOCK <= block < len(rows):
        blocks, rest = divmod(len(rows), block)
        given, wanted = (array[rest:].reshape(blocks, block, array.shape[1]) for array in (rows, out))
        np.matmul(given, matrix, out=wanted)
        rows, out = rows[:rest], out[:rest]
    np.matmul(rows, matrix, out=out)
