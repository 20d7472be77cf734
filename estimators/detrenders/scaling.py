"""Standardising the columns of a table."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from spcmon._arrays import FloatArray
from spcmon._stored import Shape, Sizes, Stored

from ..covariance import Moments

# Neighbours and trees work on whole numbers: steps of a standard deviation. Their sums and distances are
# then exact, so no rounding can flip a tie between one batch and another, and the model file is short.
STEPS = 10_000
MAX_STEPS = 100 * STEPS


@dataclass(frozen=True, eq=False)
class Scaling(Stored):
    mean: Annotated[FloatArray, Shape(None)]
    sd: Annotated[FloatArray, Shape(None)]
    """0 for a constant column, which standardises to 0 whatever it later holds."""

    @classmethod
    def of(cls, table: FloatArray) -> Self:
        return cls.of_moments(Moments.of(table))

    @classmethod
    def of_moments(cls, moments: Moments) -> Self:
        sd = np.sqrt(moments.sums_of_squares / moments.n)
        return cls(moments.mean, np.where(sd > 5e-15 * np.abs(moments.mean), sd, 0.0))

    @property
    def inverse_sd(self) -> FloatArray:
        return 1 / np.where(self.sd > 0, self.sd, np.inf)

    def standardise(self, table: FloatArray) -> FloatArray:
        return (table - self.mean) * self.inverse_sd

    def standardise_moments(self, moments: Moments) -> Moments:
        return Moments(moments.n, self.standardise(moments.mean), moments.root * self.inverse_sd)

    def to_steps(self, table: FloatArray) -> FloatArray:
        return np.rint(np.clip(self.standardise(table) * STEPS, -MAX_STEPS, MAX_STEPS))

    def from_steps(self, steps: FloatArray) -> FloatArray:
        return self.mean + steps * (self.sd / STEPS)

    def check(self, sizes: Sizes) -> None:
        if len(self.mean) != len(self.sd):
            raise ValueError("each column must have a mean and a standard deviation")
