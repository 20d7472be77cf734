"""What the random forest and XGBoost share: each output has its own trees, on its own few inputs."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, ClassVar, Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon._stored import Integers, Shape, Sizes

from .base import Detrender, Settings, blocks
from .linear import RegressionProblem, joint_moments
from .ridge import ridge_slopes
from .scaling import Scaling
from .trees import Grown, Trees

FOLDS = 3
# Growing trees costs outputs × inputs × rows. These bound the last two.
MOST_INPUTS, MOST_ROWS = 12, 5000


@dataclass(frozen=True, eq=False)
class Ensemble(Detrender):
    """Predicts each output by the sum of its trees. It has one setting."""

    candidates: ClassVar[FloatArray]
    """The values of the setting to try, from the simplest model, which wins a tie."""

    inputs: Scaling
    outputs: Scaling
    sizes: Annotated[IntArray, Integers("outputs")]
    """How many of the trees belong to each output, in turn."""
    feature: Annotated[IntArray, Integers("nodes")]
    number: Annotated[FloatArray, Shape("nodes", whole=True)]
    """With `feature`, the nodes of all trees, as in `Trees`."""

    @classmethod
    @abstractmethod
    def grow(cls, x: FloatArray, y: FloatArray, setting: float, rng: np.random.Generator) -> list[Grown]:
        """The trees whose sum predicts one output. Inputs and output are in steps."""

    @classmethod
    @abstractmethod
    def trial(cls, x: FloatArray, y: FloatArray, held: FloatArray, rng: np.random.Generator) -> FloatArray:
        """(rows, candidates): learn one output from x and y, and predict it for the held-out inputs."""

    @classmethod
    def tune(cls, x: FloatArray, y: FloatArray, rng: np.random.Generator) -> Settings:
        x, y = _sample(x, y, Scaling.of(x), Scaling.of(y), rng)
        errors = np.zeros((y.shape[1], len(cls.candidates)))
        for held in blocks(len(x), FOLDS):
            rest_x, rest_y = np.delete(x, held, axis=0), np.delete(y, held, axis=0)
            for j, chosen in enumerate(relevant_inputs(rest_x, rest_y)):
                predicted = cls.trial(rest_x[:, chosen], rest_y[:, j], x[held][:, chosen], rng)
                errors[j] += np.square(predicted - y[held, j, None]).sum(axis=0)
        return {cls.tuned[0]: cls.candidates[errors.argmin(axis=1)]}

    @classmethod
    def fit(cls, x: FloatArray, y: FloatArray, settings: Settings, rng: np.random.Generator) -> Self:
        inputs, outputs = Scaling.of(x), Scaling.of(y)
        x, y = _sample(x, y, inputs, outputs, rng)
        grown, sizes = [], []
        for j, chosen in enumerate(relevant_inputs(x, y)):
            of_output = cls.grow(x[:, chosen], y[:, j], settings[cls.tuned[0]][j], rng)
            grown += [replace(tree, feature=chosen[tree.feature.clip(0)]) for tree in of_output]
            sizes.append(len(of_output))
        trees = Trees.of(grown)
        return cls(settings, inputs, outputs, np.array(sizes, dtype=np.int64), trees.feature, trees.number)

    @cached_property
    def trees(self) -> Trees:
        return Trees(int(self.sizes.sum()), self.feature, self.number)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.inputs.mean), len(self.sizes)

    def _predict(self, x: FloatArray) -> FloatArray:
        return self.outputs.from_steps(self.trees.totals(self.inputs.to_steps(x), self.sizes))

    def check(self, sizes: Sizes) -> None:
        if len(self.sizes) != len(self.outputs.mean) or (self.sizes < 0).any():
            raise ValueError("each output must have a number of trees")
        if not self.trees.are_valid(len(self.inputs.mean)):
            raise ValueError("the detrender's nodes do not form trees over its inputs")


def _sample(
    x: FloatArray, y: FloatArray, inputs: Scaling, outputs: Scaling, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    kept = np.sort(rng.permutation(len(x))[:MOST_ROWS])
    return inputs.to_steps(x[kept]), outputs.to_steps(y[kept])


def relevant_inputs(x: FloatArray, y: FloatArray) -> IntArray:
    """(outputs, chosen): the inputs that rank best by either of two measures.

    A ridge coefficient finds an input that matters only beside others. The spread of the output's mean over
    bins of an input finds one whose effect is no straight line.
    """
    if x.shape[1] <= MOST_INPUTS:
        return np.tile(np.arange(x.shape[1]), (y.shape[1], 1))
    problem = RegressionProblem.of(*joint_moments(x, y), Scaling.of(x), Scaling.of(y))
    slopes = np.abs(ridge_slopes(problem, 0.1 * len(x)))
    centred, spread = y - y.mean(axis=0), np.zeros_like(slopes)
    bins = sum(x > edge for edge in np.quantile(x, np.arange(1, 6) / 6, axis=0))
    for level in range(6):
        inside = np.equal(bins, level).astype(np.float64)
        spread += np.square(inside.T @ centred) / np.maximum(inside.sum(axis=0), 1)[:, None]
    ranks = np.minimum(
        *((-score).argsort(axis=0, kind="stable").argsort(axis=0) for score in (slopes, spread))
    )
    chosen: IntArray = ranks.argsort(axis=0, kind="stable")[:MOST_INPUTS].T
    return chosen
