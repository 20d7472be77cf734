"""Ridge regression: minimise ‖y − Xβ‖² + penalty·‖β‖², with a penalty of its own for each output.

Source: as the first stage of the adaptive lasso in Grimm, Newhart and Hering (2023).

>>> from spcmon.estimators.detrenders import fit_detrender
>>> x = np.random.default_rng(0).uniform(size=(300, 2))
>>> fit_detrender("ridge", x, 3 * x[:, :1] + 1, rng=0).predict([[0.8, 0.5]]).round(1)
array([[3.4]])
"""

import numpy as np

from spcmon._arrays import FloatArray

from .base import Settings
from .linear import MOST_FREEDOM, Penalised, RegressionProblem, folds

# Per row of data: from predicting the mean, which wins a tie, down to plain least squares.
PENALTIES = np.logspace(3, -8, 34)


def ridge_slopes(problem: RegressionProblem, penalty: FloatArray | float) -> FloatArray:
    values, vectors, rotated = problem.spectrum
    return vectors @ (rotated / (values[:, None] + penalty))


def best_penalties(splits: list[tuple[RegressionProblem, RegressionProblem]]) -> FloatArray:
    """For each output, the penalty with the least error over these (trained, held-out) pairs."""
    grid = PENALTIES * sum(held.n for _, held in splits)
    smallest = min((rest for rest, _ in splits), key=lambda rest: rest.n)
    values = smallest.spectrum[0]
    freedom = (values / (values + grid[:, None])).sum(axis=1)
    grid = grid[freedom <= max(MOST_FREEDOM * smallest.n, freedom[0])]
    errors = np.zeros((len(grid), len(smallest.y.mean)))
    for rest, held in splits:
        # On the eigenvectors of the other rows, each penalty's slopes are a mere division.
        values, vectors, rotated = rest.spectrum
        held_out, means = held.on_axes(vectors), (rest.x.mean @ vectors, rest.y.mean)
        errors += [held_out.error(rotated / (values[:, None] + penalty), *means) for penalty in grid]
    best: FloatArray = grid[errors.argmin(axis=0)]
    return best


class Ridge(Penalised):
    name = "ridge"
    tuned = ("penalty",)

    @classmethod
    def tune(cls, x: FloatArray, y: FloatArray, rng: np.random.Generator) -> Settings:
        return {"penalty": best_penalties(list(folds(x, y)))}

    @classmethod
    def slopes(cls, problem: RegressionProblem, settings: Settings) -> FloatArray:
        return ridge_slopes(problem, settings["penalty"])
