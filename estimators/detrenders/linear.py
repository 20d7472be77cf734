"""What the linear detrenders share: all their work is on sums of products, from one pass over the rows."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from spcmon._arrays import FloatArray
from spcmon._stored import Shape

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

    @classmethod
    def of(cls, x: FloatArray, y: FloatArray, inputs: Scaling, outputs: Scaling) -> "Moments":
        def part(rows: slice) -> Moments:
            a, b = inputs.standardise(x[rows]), outputs.standardise(y[rows])
            x_mean, y_mean = a.mean(axis=0), b.mean(axis=0)
            a -= x_mean
            return cls(len(a), x_mean, y_mean, a.T @ a, a.T @ b)

        first, *others = chunks(len(x), min(x.shape[1], 256))
        return sum(map(part, others), part(first))

    def __add__(self, other: "Moments") -> "Moments":
        n = self.n + other.n
        dx, dy, share = other.x_mean - self.x_mean, other.y_mean - self.y_mean, other.n / n
        xx = self.xx + other.xx + self.n * share * np.outer(dx, dx)
        xy = self.xy + other.xy + self.n * share * np.outer(dx, dy)
        return Moments(n, self.x_mean + share * dx, self.y_mean + share * dy, xx, xy)

    @cached_property
    def spectrum(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The eigenvalues of xx that stand clear of rounding, their vectors, and xy on those vectors."""
        values, vectors = np.linalg.eigh(self.xx)
        kept = values > 1e-13 * max(values[-1], self.n)
        return values[kept], vectors[:, kept], vectors[:, kept].T @ self.xy

    def error(self, slopes: FloatArray, trained: "Moments") -> FloatArray:
        """Each output's squared error on these rows, less a constant, of slopes fitted to other rows."""
        bias = self.y_mean - trained.y_mean - (self.x_mean - trained.x_mean) @ slopes
        errors: FloatArray = (slopes * (self.xx @ slopes - 2 * self.xy)).sum(axis=0) + self.n * bias**2
        return errors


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
