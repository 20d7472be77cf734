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
LEAST_PENALTY = 1e-14
"""For each row and input. It outweighs the rounding of their sums of products."""


def ridge_slopes(problem: RegressionProblem, penalty: FloatArray | float) -> FloatArray:
    """(XᵀX + penalty)⁻¹·XᵀY; or, with fewer rows than inputs, Xᵀ·(XXᵀ + penalty)⁻¹·Y, which is the same.

    The outputs share a few penalties, and a Cholesky factor for each costs less than one spectrum for all.
    """
    from scipy.linalg import cho_factor, cho_solve

    x = problem.x.root
    wide = len(x) < x.shape[1]
    products, targets = (x @ x.T, problem.y.root) if wide else (problem.xx, problem.xy)
    least = LEAST_PENALTY * problem.n * x.shape[1]
    penalties, solved = np.maximum(np.full(targets.shape[1], penalty), least), np.empty(targets.shape)
    for shared in np.unique(penalties):
        penalised, outputs = products.copy(), penalties == shared
        penalised.flat[:: len(products) + 1] += shared
        factor = cho_factor(penalised.T, overwrite_a=True, check_finite=False)
        solved[:, outputs] = cho_solve(factor, targets[:, outputs], check_finite=False)
    return x.T @ solved if wide else solved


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
