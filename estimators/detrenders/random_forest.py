"""A random forest for each output.

The prediction is the mean of `TREES` regression trees, each grown on a bootstrap sample of the rows.
Source: used for detrending by Grimm, Newhart and Hering (2023).

>>> from spcmon.estimators.detrenders import fit_detrender
>>> x = np.random.default_rng(0).uniform(size=(300, 2))
>>> fit_detrender("random-forest", x, x[:, :1] > 0.5, rng=0).predict([[0.8, 0.5]]).round(1)
array([[1.]])
"""

from dataclasses import replace

import numpy as np

from spcmon._arrays import FloatArray, IntArray

from .ensemble import Ensemble
from .trees import Grown, Trees

TREES = 32


class RandomForest(Ensemble):
    """Tuned by the fewest rows that a node must hold to be split: one forest, cut back, tries every value."""

    name = "random-forest"
    tuned = ("smallest_split",)
    candidates = np.array([1e9, 640, 320, 160, 80, 40, 20, 10])

    @classmethod
    def grow(cls, x: FloatArray, y: FloatArray, setting: float, rng: np.random.Generator) -> list[Grown]:
        return [_forest(x, y, setting, rng)[0]]

    @classmethod
    def trial(cls, x: FloatArray, y: FloatArray, held: FloatArray, rng: np.random.Generator) -> FloatArray:
        forest, rows = _forest(x, y, cls.candidates.min(), rng)
        cut_back = [replace(forest, splits=forest.splits & (rows >= size)) for size in cls.candidates]
        return Trees.of(cut_back).totals(held, np.full(len(cls.candidates), TREES))


def _forest(
    x: FloatArray, y: FloatArray, smallest_split: float, rng: np.random.Generator
) -> tuple[Grown, IntArray]:
    """Trees whose sum is the prediction, and the rows in each node."""
    from .growing import grow_trees  # a daemon that only scores must not compile it

    weights = np.array(
        [np.bincount(rows, minlength=len(x)) for rows in rng.integers(len(x), size=(TREES, len(x)))]
    )
    tried = max((x.shape[1] + 1) // 2, min(x.shape[1], 2))
    return grow_trees(x, y / TREES, weights, tried, int(min(smallest_split, len(x) + 1)), rng)
