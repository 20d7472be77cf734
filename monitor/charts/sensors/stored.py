"""Covariance matrices in the model file."""

from typing import Any

import numpy as np

from spcmon._arrays import FloatArray
from spcmon._packed import pack, unpack
from spcmon._stored import Shape, Sizes
from spcmon.estimators.covariance import from_triangle, triangle


class Covariance:
    """The codec of a positive definite matrix of a named size. It stores the upper triangle, row by row."""

    def __init__(self, size: str, *, packed: bool = False) -> None:
        """With `packed`, the field itself holds only the triangle."""
        self.size, self.packed = size, packed

    def read(self, stored: Any, sizes: Sizes) -> FloatArray:
        values = unpack(stored)
        size = sizes.setdefault(self.size, int(np.sqrt(2 * len(values))))
        values = Shape(size * (size + 1) // 2).read(values, sizes)
        matrix = from_triangle(values)
        np.linalg.cholesky(matrix)  # its error is a ValueError
        return values if self.packed else matrix

    def write(self, value: FloatArray) -> Any:
        return pack(value if self.packed else triangle(value))
