"""Gradient-boosted trees for each output, grown by XGBoost. Only fitting needs that library.

The prediction is a sum of trees, each fitted to what those before it leave, and multiplied by eta.
Source: used for detrending by Grimm, Newhart and Hering (2023).

>>> from spcmon.estimators.detrenders import fit_detrender
>>> x = np.random.default_rng(0).uniform(size=(300, 2))
>>> fit_detrender("xgboost", x, x[:, :1] > 0.5, rng=0).predict([[0.8, 0.5]]).round(1)
array([[1.]])
"""

import json
from typing import Any

import numpy as np

from spcmon._arrays import FloatArray

from .ensemble import Ensemble
from .trees import Grown, Trees

MOST_ROUNDS = 80
PARAMETERS = {
    "objective": "reg:squarederror",
    "base_score": 0.0,
    "eta": 0.15,
    "max_depth": 4,
    "min_child_weight": 5,
    "subsample": 0.7,
    "max_bin": 64,
    "nthread": 1,  # the same trees on any machine
    "verbosity": 0,
}


class XGBoost(Ensemble):
    """Tuned by the number of rounds: the running sum of one long fit tries every value."""

    name = "xgboost"
    tuned = ("rounds",)
    candidates = np.arange(MOST_ROUNDS + 1.0)

    @classmethod
    def grow(cls, x: FloatArray, y: FloatArray, setting: float, rng: np.random.Generator) -> list[Grown]:
        xgboost = _library()
        if setting < 1:
            return []
        parameters = {**PARAMETERS, "seed": int(rng.integers(2**31))}
        booster = xgboost.train(parameters, xgboost.DMatrix(x, y, nthread=1), int(min(setting, MOST_ROUNDS)))
        model = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]
        return [_grown(tree) for tree in model["trees"]]

    @classmethod
    def trial(cls, x: FloatArray, y: FloatArray, held: FloatArray, rng: np.random.Generator) -> FloatArray:
        leaves = Trees.of(cls.grow(x, y, MOST_ROUNDS, rng)).leaves(held)
        return np.pad(leaves.cumsum(axis=1), ((0, 0), (1, 0)))


def _grown(tree: dict[str, Any]) -> Grown:
    left, right = np.array(tree["left_children"]), np.array(tree["right_children"])
    numbers = np.array(tree["split_conditions"], dtype=np.float64)  # at a leaf, its value
    # XGBoost goes left below its threshold, and the inputs are whole numbers.
    return Grown(left, right, left >= 0, np.array(tree["split_indices"]), np.ceil(numbers) - 1, numbers)


def _library() -> Any:
    try:
        import xgboost
    except ImportError as error:
        raise ValueError(
            "the xgboost detrender needs a package that is not installed: pip install 'spcmon[xgboost]'"
        ) from error
    return xgboost
