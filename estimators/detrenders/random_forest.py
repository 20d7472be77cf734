"""A random forest for each output, on scikit-learn's trees.

The prediction is the mean of `TREES` regression trees, each grown on a bootstrap sample of the rows.
Source: used for detrending by Grimm, Newhart and Hering (2023).

>>> from spcmon.estimators.detrenders import fit_detrender
>>> x = np.random.default_rng(0).uniform(size=(300, 2))
>>> fit_detrender("random-forest", x, x[:, :1] > 0.5, rng=0).predict([[0.8, 0.5]]).round(1)
array([[1.]])
"""

from typing import Any

import numpy as np

from spcmon._arrays import FloatArray

from .ensemble import Ensemble
from .trees import Grown, Trees

TREES = 32
SMALLEST_LEAF = 5
MOST_LEAVES = 64
"""Of one tree, which keeps the model file under 50 kB for each output."""


class RandomForest(Ensemble):
    """Tuned by the fewest rows that a node must hold to be split: one forest, cut back, tries every value."""

    name = "random-forest"
    tuned = ("smallest_split",)
    candidates = np.array([1e9, 640, 320, 160, 80, 40, 20, 10])

    @classmethod
    def grow(cls, x: FloatArray, y: FloatArray, setting: float, rng: np.random.Generator) -> list[Grown]:
        return [_cut_back(tree, setting) for tree in _forest(x, y, setting, rng)]

    @classmethod
    def trial(cls, x: FloatArray, y: FloatArray, held: FloatArray, rng: np.random.Generator) -> FloatArray:
        forest = _forest(x, y, cls.candidates.min(), rng)
        trees = Trees.of([_cut_back(tree, size) for size in cls.candidates for tree in forest])
        return trees.totals(held, np.full(len(cls.candidates), TREES))


def _forest(x: FloatArray, y: FloatArray, smallest_split: float, rng: np.random.Generator) -> list[Any]:
    """Bag the trees here: on a few hundred rows, RandomForestRegressor spends most of its time on checks."""
    from sklearn import config_context
    from sklearn.tree import DecisionTreeRegressor

    learner = DecisionTreeRegressor(
        max_features=max((x.shape[1] + 1) // 2, min(x.shape[1], 2)),
        min_samples_leaf=SMALLEST_LEAF,
        min_samples_split=max(int(smallest_split), 2),
        max_leaf_nodes=MOST_LEAVES,
        random_state=np.random.RandomState(rng.integers(2**32)),
    )
    inputs = np.asfortranarray(x, dtype=np.float32)
    draws = (np.bincount(rng.integers(len(x), size=len(x)), minlength=len(x)) for _ in range(TREES))
    with config_context(skip_parameter_validation=True, assume_finite=True):
        return [
            learner.fit(inputs, y, counts.astype(np.float64), check_input=False).tree_ for counts in draws
        ]


def _cut_back(tree: Any, smallest_split: float) -> Grown:
    splits = (tree.children_left >= 0) & (tree.n_node_samples >= smallest_split)
    share = tree.value[:, 0, 0] / TREES
    return Grown(tree.children_left, tree.children_right, splits, tree.feature, tree.threshold, share)
