"""Regression trees as plain arrays, so that storing them and predicting need no learning library."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from .base import chunks

LEAF = -1


@dataclass(frozen=True, eq=False)
class Grown:
    """One tree as a library grew it: an entry for each node, the root first."""

    left: IntArray
    right: IntArray
    splits: BoolArray
    feature: IntArray
    threshold: FloatArray
    """A row goes left if its input is at most this."""
    value: FloatArray


@dataclass(frozen=True, eq=False)
class Trees:
    """The nodes of many trees in breadth-first order: the roots, then all their children, and so on.

    That order needs no pointers: the children of the i-th split are nodes count + 2i and count + 2i + 1.
    """

    count: int
    feature: IntArray
    """The input that a node splits on, or LEAF."""
    number: FloatArray
    """A whole number: a split's threshold, or a leaf's value."""

    @classmethod
    def of(cls, grown: Sequence[Grown]) -> Self:
        if not grown:
            return cls(0, np.empty(0, np.int64), np.empty(0))

        def joined(field: str) -> Any:
            return np.concatenate([getattr(tree, field) for tree in grown])

        sizes = [len(tree.left) for tree in grown]
        roots = np.cumsum(sizes) - sizes
        children = np.column_stack([joined("left"), joined("right")]) + np.repeat(roots, sizes)[:, None]
        splits, levels = joined("splits"), [roots]
        while len(levels[-1]):
            levels.append(children[levels[-1][splits[levels[-1]]]].ravel())
        order = np.concatenate(levels)
        number = np.where(splits, np.floor(joined("threshold")), np.rint(joined("value")))
        return cls(len(grown), np.where(splits, joined("feature"), LEAF)[order], number[order])

    @cached_property
    def _moves(self) -> tuple[IntArray, FloatArray]:
        """Each node's left child and threshold. A leaf is its own left child, and sends every row there."""
        splits = self.feature != LEAF
        left = np.where(splits, self.count + 2 * (np.cumsum(splits) - 1), np.arange(len(splits)))
        return left, np.where(splits, self.number, np.inf)

    def leaves(self, x: FloatArray) -> FloatArray:
        """(rows, trees): the value of the leaf that each row reaches in each tree."""
        left, threshold = self._moves
        node = np.tile(np.arange(self.count), (len(x), 1))
        starts, flat = np.arange(len(x))[:, None] * x.shape[1], x.ravel()
        while (feature := self.feature.take(node)).max(initial=LEAF) != LEAF:
            node = left.take(node) + (flat.take(starts + feature) > threshold.take(node))
        return self.number.take(node)

    def totals(self, x: FloatArray, sizes: IntArray) -> FloatArray:
        """(rows, groups): the leaves summed over consecutive groups of so many trees."""
        totals = np.empty((len(x), len(sizes)))
        for rows in chunks(len(x), 8 * self.count):
            running = np.pad(self.leaves(x[rows]).cumsum(axis=1), ((0, 0), (1, 0)))
            totals[rows] = np.diff(running[:, np.cumsum(sizes)], axis=1, prepend=0)
        return totals

    def are_valid(self, inputs: int) -> bool:
        """Whether the nodes form trees over so many inputs. Each child must follow its parent: no loops."""
        splits = np.flatnonzero(self.feature != LEAF)
        return bool(
            len(self.feature) == self.count + 2 * len(splits)
            and (self.count + 2 * np.arange(len(splits)) > splits).all()
            and np.isin(self.feature, np.arange(LEAF, inputs)).all()
        )
