"""What the linear detrenders share: all their work is on sums of products, from one pass over the rows."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from spcmon._arrays import FloatArray
from spcmon._stored import Shape

from ..covariance import clear_spectrum, spectrum_of_rows
from .base import Detrender, Settings, blocks, chunks
from .scaling import Scaling

FOLDS = 5
MOST_FREEDOM = 0.5
"""Effective parameters per row. A fit that passes through its rows leaves no residuals to learn from."""


@dataclass(frozen=True, eq=False)
class LinearDetrender(Detrender):
    """Predicts `x @ coefficients + intercept`."""

    intercept: Annotated[FloatArray, Shape("outputs")]
    coefficients: Annotated[FloatArray, Shape("inputs", "outputs")]
    """In the units of the data."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.coefficients), len(self.intercept)

    def _predict(self, x: FloatArray) -> FloatArray:
        predicted = x @ self.coefficients
        predicted += self.intercept
        return predicted


class NoDetrending(LinearDetrender):
    """Predicts 0, so the residual is the reading itself."""

    name = "none"

    @classmethod
    def tune(cls, x: FloatArray, y: FloatArray, rng: np.random.Generator) -> Settings:
        return {}

    @classmethod
    def fit(cls, x: FloatArray, y: FloatArray, settings: Settings, rng: np.random.Generator) -> Self:
        return cls(settings, np.zeros(y.shape[1]), np.zeros((x.shape[1], y.shape[1])))


@dataclass(frozen=True, eq=False)
class Moments:
    """Of some standardised rows: their means, and their sums of products about those means."""

    n: int
    x_mean: FloatArray
    y_mean: FloatArray
    xx: FloatArray
    xy: FloatArray
    root: FloatArray | None
    """A matrix R with RᵀR = xx, while that has fewer rows than columns, and so is quicker to use."""

    @classmethod
    def of(cls, x: FloatArray, y: FloatArray, inputs: Scaling, outputs: Scaling) -> "Moments":
        def part(rows: slice) -> Moments:
            a, b = inputs.standardise(x[rows]), outputs.standardise(y[rows])
            x_mean, y_mean = a.mean(axis=0), b.mean(axis=0)
            a -= x_mean
            return cls(len(a), x_mean, y_mean, a.T @ a, a.T @ b, a if len(a) < a.shape[1] else None)

        first, *others = chunks(len(x), min(x.shape[1], 256))
        return sum(map(part, others), part(first))

    def __add__(self, other: "Moments") -> "Moments":
        n = self.n + other.n
        dx, dy, share = other.x_mean - self.x_mean, other.y_mean - self.y_mean, other.n / n
        xx = self.xx + other.xx + self.n * share * np.outer(dx, dx)
        xy = self.xy + other.xy + self.n * share * np.outer(dx, dy)
        root = None
        if self.root is not None and other.root is not None and n < len(xx):
            root = np.vstack([self.root, other.root, np.sqrt(self.n * share) * dx])
        return Moments(n, self.x_mean + share * dx, self.y_mean + share * dy, xx, xy, root)

    @cached_property
    def spectrum(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The eigenvalues of xx that stand clear of rounding, their vectors, and xy on those vectors."""
        values, vectors = (
            clear_spectrum(self.xx, self.n) if self.root is None else spectrum_of_rows(self.root)
        )
        return values, vectors, vectors.T @ self.xy

    def on_axes(self, vectors: FloatArray) -> "Moments":
        """The same rows, with their inputs projected on these columns."""
        root = None if self.root is None else self.root @ vectors
        xx = vectors.T @ self.xx @ vectors if root is None else root.T @ root
        return Moments(self.n, self.x_mean @ vectors, self.y_mean, xx, vectors.T @ self.xy, root)

    def error(self, slopes: FloatArray, x_mean: FloatArray, y_mean: FloatArray) -> FloatArray:
        """Each output's squared error on these rows, less a constant, of slopes fitted about those means."""
        bias = self.y_mean - y_mean - (self.x_mean - x_mean) @ slopes
        left, right = (slopes, self.xx @ slopes) if self.root is None else (self.root @ slopes,) * 2
        explained = np.einsum("ij,ij->j", left, right) - 2 * np.einsum("ij,ij->j", slopes, self.xy)
        return np.asarray(explained + self.n * bias**2)


def folds(x: FloatArray, y: FloatArray) -> Iterator[tuple[Moments, Moments]]:
    """For each contiguous block, the moments of all other rows, and its own."""
    inputs, outputs = Scaling.of(x), Scaling.of(y)
    parts = [Moments.of(x[rows], y[rows], inputs, outputs) for rows in blocks(len(x), FOLDS)]
    for held_out in parts:
        first, *others = (part for part in parts if part is not held_out)
        yield sum(others, first), held_out


class Penalised(LinearDetrender):
    """Least squares on standardised columns, with a penalty."""

    @classmethod
    @abstractmethod
    def slopes(cls, moments: Moments, settings: Settings) -> FloatArray:
        """(inputs, outputs), in standard deviations."""

    @classmethod
    def fit(cls, x: FloatArray, y: FloatArray, settings: Settings, rng: np.random.Generator) -> Self:
        inputs, outputs = Scaling.of(x), Scaling.of(y)
        slopes = cls.slopes(Moments.of(x, y, inputs, outputs), settings)
        coefficients = np.ascontiguousarray(inputs.inverse_sd[:, None] * slopes * outputs.sd)
        return cls(settings, outputs.mean - inputs.mean @ coefficients, coefficients)
