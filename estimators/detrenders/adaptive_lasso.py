"""The adaptive lasso: minimise ½‖y − Xβ‖² + penalty·Σ |β_j| / |ridge estimate of β_j|.

Source: Zou (2006).

>>> from spcmon.estimators.detrenders import fit_detrender
>>> x = np.random.default_rng(0).uniform(size=(300, 2))
>>> fit_detrender("adaptive-lasso", x, 3 * x[:, :1] + 1, rng=0).predict([[0.8, 0.5]]).round(1)
array([[3.4]])
"""

import warnings

import numpy as np

from spcmon._arrays import FloatArray, IntArray

from .base import Settings
from .linear import MOST_FREEDOM, Penalised, RegressionProblem, folds
from .ridge import best_penalties, ridge_slopes

# Per row of data, from the one that leaves no coefficient.
PENALTIES = np.logspace(0.5, -7, 21)
PATIENCE = 3
"""Give up on smaller penalties, which are the slow ones, after so many that predict no better."""


class AdaptiveLasso(Penalised):
    name = "adaptive-lasso"
    tuned = ("ridge_penalty", "penalty")

    @classmethod
    def tune(cls, x: FloatArray, y: FloatArray, rng: np.random.Generator) -> Settings:
        splits = list(folds(x, y))
        ridge = best_penalties(splits)
        grid, outputs = PENALTIES * len(x), np.arange(y.shape[1])
        # Each fold has its own ridge weights, or the held-out rows would have a say in them.
        paths = [_LassoPaths(rest, ridge) for rest, _ in splits]
        errors = np.full((len(grid), len(outputs)), np.inf)
        started = np.zeros(len(outputs), dtype=np.int64)
        for step, penalty in enumerate(grid):
            going = outputs[step - np.maximum(errors.argmin(axis=0), started) <= PATIENCE]
            for path in paths:
                path.solve(going, np.full(len(outputs), penalty))
            total = sum(
                held.error(p.slopes, rest.x.mean, rest.y.mean)
                for p, (rest, held) in zip(paths, splits, strict=True)
            )
            used = np.max([np.count_nonzero(path.slopes, axis=0) / path.problem.n for path in paths], axis=0)
            errors[step, going] = np.where(used <= MOST_FREEDOM, total, np.inf)[going]
            started[used == 0] = step
        return {"ridge_penalty": ridge, "penalty": grid[errors.argmin(axis=0)]}

    @classmethod
    def slopes(cls, problem: RegressionProblem, settings: Settings) -> FloatArray:
        paths = _LassoPaths(problem, settings["ridge_penalty"])
        for factor in (100, 10, 1):  # coming down from a sparser fit is quicker than starting cold
            paths.solve(np.arange(problem.xy.shape[1]), factor * settings["penalty"])
        return paths.slopes


class _LassoPaths:
    """Each output's lasso, solved from where its last penalty left it.

    Scaling input j by |ridge estimate j| turns the problem into a plain lasso. A square root of the sums of
    products stands in for the rows, so the cost does not grow with them.
    """

    def __init__(self, problem: RegressionProblem, ridge_penalty: FloatArray) -> None:
        values, vectors, rotated = problem.spectrum
        self.problem = problem
        self.x, self.y = (vectors * np.sqrt(values)).T, rotated / np.sqrt(values)[:, None]
        self.weights = np.abs(ridge_slopes(problem, ridge_penalty))
        self.scaled = np.zeros_like(self.weights)

    @property
    def slopes(self) -> FloatArray:
        return self.scaled * self.weights

    def solve(self, outputs: IntArray, penalties: FloatArray) -> None:
        from sklearn import config_context
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.linear_model import lasso_path

        with warnings.catch_warnings(), config_context(skip_parameter_validation=True):
            # With collinear inputs, the predictions settle long before the coefficients do.
            warnings.simplefilter("ignore", ConvergenceWarning)
            for j in outputs:
                weights = self.weights[:, j]
                xy = weights * self.problem.xy[:, j]
                if np.abs(xy).max() <= penalties[j]:
                    continue
                self.scaled[:, j] = lasso_path(
                    np.asfortranarray(self.x * weights),
                    np.ascontiguousarray(self.y[:, j]),
                    alphas=np.array([penalties[j] / len(self.x)]),
                    precompute=self.problem.xx * np.outer(weights, weights),
                    Xy=xy,
                    coef_init=self.scaled[:, j].copy(),
                    check_input=False,
                    tol=1e-7,
                    max_iter=1000,
                )[1][:, 0]
