"""What the linear detrenders share: all their work is on sums of products, from one pass over the rows."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from spcmon._arrays import FloatArray
from spcmon._stored import Shape

from ..covariance import Moments, spectrum_of_rows
from .base import Detrender, Settings, blocks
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
class RegressionProblem:
    """The moments of standardised inputs and outputs, whose roots have the same rows."""

    x: Moments
    y: Moments

    @classmethod
    def of(cls, x: Moments, y: Moments, inputs: Scaling, outputs: Scaling) -> Self:
        return cls(inputs.standardise_moments(x), outputs.standardise_moments(y))

    @property
    def n(self) -> int:
        return self.x.n

    @cached_property
    def xx(self) -> FloatArray:
        return self.x.root.T @ self.x.root

    @cached_property
    def xy(self) -> FloatArray:
        return self.x.root.T @ self.y.root

    @cached_property
    def spectrum(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The eigenvalues of xx that stand clear of rounding, their vectors, and xy on those vectors."""
        values, vectors = spectrum_of_rows(self.x.root)
        return values, vectors, vectors.T @ self.xy

    def on_axes(self, vectors: FloatArray) -> "RegressionProblem":
        """The same rows, with their inputs projected on these columns."""
        return RegressionProblem(Moments(self.n, self.x.mean @ vectors, self.x.root @ vectors), self.y)

    def error(self, slopes: FloatArray, x_mean: FloatArray, y_mean: FloatArray) -> FloatArray:
        """Each output's squared error on these rows, of slopes that were fitted about those means."""
        bias = self.y.mean - y_mean - (self.x.mean - x_mean) @ slopes
        errors = self.x.root @ slopes
        errors -= self.y.root
        return np.asarray(np.einsum("ij,ij->j", errors, errors) + self.n * bias**2)


def joint_moments(x: FloatArray, y: FloatArray) -> tuple[Moments, Moments]:
    """Of x and of y, with roots that also give the products of one with the other."""
    return _apart(Moments.of(np.hstack([x, y])), x.shape[1])


def _apart(both: Moments, inputs: int) -> tuple[Moments, Moments]:
    return both.columns(slice(inputs)), both.columns(slice(inputs, None))


def folds(x: FloatArray, y: FloatArray) -> Iterator[tuple[RegressionProblem, RegressionProblem]]:
    """For each contiguous block, the problem of all other rows, and its own."""
    parts = [Moments.of(np.hstack([x[rows], y[rows]])) for rows in blocks(len(x), FOLDS)]
    scalings = [Scaling.of_moments(side) for side in _apart(Moments.pooled(parts), x.shape[1])]

    def problem(both: Moments) -> RegressionProblem:
        return RegressionProblem.of(*_apart(both, x.shape[1]), *scalings)

    for held_out in parts:
        yield problem(Moments.pooled([part for part in parts if part is not held_out])), problem(held_out)


class Penalised(LinearDetrender):
    """Least squares on standardised columns, with a penalty."""

    @classmethod
    @abstractmethod
    def slopes(cls, problem: RegressionProblem, settings: Settings) -> FloatArray:
        """(inputs, outputs), in standard deviations."""

    @classmethod
    def fit(cls, x: FloatArray, y: FloatArray, settings: Settings, rng: np.random.Generator) -> Self:
        return cls.fit_moments(*joint_moments(x, y), settings)

    @classmethod
    def fit_moments(cls, x: Moments, y: Moments, settings: Settings) -> Self:
        """`fit`, from the `joint_moments` of the rows."""
        inputs, outputs = Scaling.of_moments(x), Scaling.of_moments(y)
        slopes = cls.slopes(RegressionProblem.of(x, y, inputs, outputs), settings)
        coefficients = np.ascontiguousarray(inputs.inverse_sd[:, None] * slopes * outputs.sd)
        return cls(settings, outputs.mean - inputs.mean @ coefficients, coefficients)
