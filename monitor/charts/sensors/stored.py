"""Covariance matrices in the model file. A damaged one raises ValueError or TypeError."""

from typing import Any

import numpy as np

from spcmon._arrays import FloatArray, read_array
from spcmon._stored import Shape, Sizes
from spcmon.estimators.covariance import from_triangle, triangle


def write_covariance(matrix: FloatArray) -> list[float]:
    """The upper triangle, row by row."""
    values: list[float] = triangle(matrix).tolist()
    return values


def read_covariance(stored: Any, size: int) -> FloatArray:
    """Undo `write_covariance`. The matrix must be positive definite."""
    matrix = from_triangle(read_array(stored, size * (size + 1) // 2))
    np.linalg.cholesky(matrix)  # its error is a ValueError
    return matrix


class Covariance:
    """The codec of a positive definite matrix of a named size. It stores the upper triangle, row by row."""

    def __init__(self, size: str, *, packed: bool = False) -> None:
        """With `packed`, the field itself holds only the triangle."""
        self.size, self.packed = size, packed

    def read(self, stored: Any, sizes: Sizes) -> FloatArray:
        size = sizes.setdefault(self.size, int(np.sqrt(2 * len(stored))))
        values = Shape(size * (size + 1) // 2).read(stored, sizes)
        matrix = from_triangle(values)
        np.linalg.cholesky(matrix)  # its error is a ValueError
        return values if self.packed else matrix

    def write(self, value: FloatArray) -> Any:
        return (value if self.packed else triangle(value)).tolist()
