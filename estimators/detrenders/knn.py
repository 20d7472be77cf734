"""k-nearest neighbours: the mean output of the training rows whose standardised inputs lie closest.

Source: used for detrending by Grimm, Newhart and Hering (2023).

>>> from spcmon.estimators.detrenders import fit_detrender
>>> x = np.random.default_rng(0).uniform(size=(300, 2))
>>> fit_detrender("knn", x, x[:, :1] > 0.5, rng=0).predict([[0.8, 0.5]]).round(1)
array([[1.]])
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from spcmon._arrays import FloatArray
from spcmon._stored import Shape, Sizes

from .base import Detrender, Settings, blocks, chunks
from .scaling import Scaling

# Under five, a training row would mostly predict itself, and leave no residual to learn from.
NEIGHBOURS = np.array([160, 80, 40, 20, 10, 5], dtype=np.float64)
FOLDS = 5
# The rows are the model, so these bound its file and the cost of each prediction.
MOST_ROWS, MOST_NUMBERS = 5000, 500_000


@dataclass(frozen=True, eq=False)
class NearestNeighbours(Detrender):
    """Rows as close as the k-th all count, so a covariate with a few levels gives each level's mean."""

    name = "knn"
    tuned = ("neighbours",)

    inputs: Scaling
    outputs: Scaling
    x: Annotated[FloatArray, Shape("rows", None, whole=True)]
    y: Annotated[FloatArray, Shape("rows", "outputs", whole=True)]
    """The rows that are remembered, in steps."""

    @classmethod
    def tune(cls, x: FloatArray, y: FloatArray, rng: np.random.Generator) -> Settings:
        whole = cls.fit(x, y, {}, rng)
        errors = np.zeros((len(NEIGHBOURS), y.shape[1]))
        for held in blocks(len(whole.x), FOLDS):
            rest = cls({}, whole.inputs, whole.outputs, *(np.delete(a, held, 0) for a in (whole.x, whole.y)))
            for rows, distances, ordered in rest._distances(whole.x[held]):
                for error, k in zip(errors, NEIGHBOURS, strict=True):
                    error += np.square(_mean(distances, ordered, k, rest.y) - whole.y[held][rows]).sum(axis=0)
        return {"neighbours": NEIGHBOURS[errors.argmin(axis=0)]}

    @classmethod
    def fit(cls, x: FloatArray, y: FloatArray, settings: Settings, rng: np.random.Generator) -> Self:
        inputs, outputs = Scaling.of(x), Scaling.of(y)
        most = min(MOST_ROWS, max(MOST_NUMBERS // (x.shape[1] + y.shape[1]), 200))
        kept = np.sort(rng.permutation(len(x))[:most])  # at random, as a stride could keep time with a cycle
        return cls(settings, inputs, outputs, inputs.to_steps(x[kept]), outputs.to_steps(y[kept]))

    @property
    def shape(self) -> tuple[int, int]:
        return self.x.shape[1], self.y.shape[1]

    @cached_property
    def _squared_norms(self) -> FloatArray:
        norms: FloatArray = np.square(self.x).sum(axis=1)
        return norms

    def _distances(self, steps: FloatArray) -> Iterator[tuple[slice, FloatArray, FloatArray]]:
        """Some rows at a time: squared distances less a constant for each row, and the same sorted."""
        for rows in chunks(len(steps), len(self.x)):
            distances = self._squared_norms - 2 * steps[rows] @ self.x.T
            yield rows, distances, np.sort(distances, axis=1)

    def _predict(self, x: FloatArray) -> FloatArray:
        neighbours = self.settings["neighbours"]
        groups = [(k, neighbours == k, self.y[:, neighbours == k]) for k in np.unique(neighbours)]
        predicted = np.empty((len(x), self.shape[1]))
        for rows, distances, ordered in self._distances(self.inputs.to_steps(x)):
            for k, columns, y in groups:
                predicted[rows, columns] = _mean(distances, ordered, k, y)
        return self.outputs.from_steps(predicted)

    def check(self, sizes: Sizes) -> None:
        if not len(self.x) or self.shape != (len(self.inputs.mean), len(self.outputs.mean)):
            raise ValueError("the remembered rows do not match the inputs and outputs")


def _mean(distances: FloatArray, ordered: FloatArray, k: float, y: FloatArray) -> FloatArray:
    near = distances <= ordered[:, [int(np.clip(k, 1, len(y))) - 1]]
    means: FloatArray = near.astype(np.float64) @ y / near.sum(axis=1, keepdims=True)
    return means
