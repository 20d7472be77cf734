"""Growing many small regression trees on one table, by least squares (CART), the best split first.

Each input is sorted once for all trees. A node then owns the same span of each input's order, and a split
only divides that span. scikit-learn sorts anew in every node, and checks its arguments for every tree, which
makes the 20,000 trees of one fit ten times as slow.
"""

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._jit import Floats1, Floats2, Ints2, Written, compiled, inlined

from .trees import LEAF, Grown

RowNumbers = NDArray[np.uint32]
"""Unsigned, as the loops would otherwise test each index for being negative."""

SMALLEST_LEAF = 5
"""In distinct rows, as is the smallest node to split."""
MOST_LEAVES = 64
"""Of one tree, which keeps the model file under 50 kB for each output."""


def grow_trees(
    x: FloatArray, y: FloatArray, weights: IntArray, tried: int, smallest_split: int, rng: np.random.Generator
) -> tuple[Grown, IntArray]:
    """A tree for each row of `weights`, which has how often each row of x was drawn; and its nodes' rows.

    A node's split is the best in so many `tried` inputs, drawn from those that vary in it.
    """
    shape = len(weights), 2 * min(MOST_LEAVES, max(len(x) // SMALLEST_LEAF, 1)) - 1
    left, feature, rows = np.full((3, *shape), LEAF)
    threshold, mean = np.zeros((2, *shape))
    order, seed = x.T.argsort(axis=1), int(rng.integers(2**32))
    _grow(x.T, order, y, weights, seed, tried, smallest_split, left, feature, rows, threshold, mean)
    return Grown(left, left + 1, left != LEAF, feature, threshold, mean), rows


@compiled
def _grow(
    inputs: Floats2,
    order: Ints2,
    y: Floats1,
    weights: Ints2,
    seed: int,
    tried: int,
    smallest_split: int,
    left: Written[Ints2],
    feature: Written[Ints2],
    rows: Written[Ints2],
    threshold: Written[Floats2],
    mean: Written[Floats2],
) -> None:
    """`inputs` and their `order` are (inputs, rows)."""
    np.random.seed(seed)  # noqa: NPY002 - this is Numba's own generator, of which each thread has one
    most_nodes, choices = left.shape[1], np.arange(len(inputs))
    members, spare = np.empty((len(inputs), len(y) + 1), np.uint32), np.empty(len(y), np.uint32)
    goes_left, gain = np.empty(len(y), np.bool_), np.empty(most_nodes)
    start, left_rows = np.empty(most_nodes, np.int64), np.empty(most_nodes, np.int64)
    for tree in range(len(weights)):
        weight, size = weights[tree], rows[tree]
        for j in range(len(inputs)):
            drawn = 0
            for row in order[j]:
                members[j, drawn] = row
                drawn += weight[row] > 0
        start[0], size[0], searched, nodes = 0, drawn, 0, 1
        while searched < nodes:
            for node in range(searched, nodes):
                searches = tried if size[node] >= smallest_split else 0
                mean[tree, node], gain[node], feature[tree, node], left_rows[node] = _best_split(
                    inputs, members, start[node], size[node], y, weight, choices, searches
                )
            searched, best = nodes, 0
            for node in range(nodes):
                best = node if gain[node] > gain[best] else best
            if gain[best] <= 0 or nodes == most_nodes:
                break
            first, cut, stop = start[best], start[best] + left_rows[best], start[best] + size[best]
            values, ranked = inputs[feature[tree, best]], members[feature[tree, best]]
            threshold[tree, best] = (values[ranked[cut - 1]] + values[ranked[cut]]) / 2
            for place in range(first, stop):
                goes_left[ranked[place]] = place < cut
            for j in range(len(inputs)):
                _divide(members[j, first:stop], goes_left, spare)
            start[nodes], size[nodes] = first, cut - first
            start[nodes + 1], size[nodes + 1] = cut, stop - cut
            left[tree, best], gain[best], nodes = nodes, 0.0, nodes + 2


@inlined
def _best_split(
    inputs: FloatArray,
    members: RowNumbers,
    start: int,
    size: int,
    y: FloatArray,
    weight: IntArray,
    choices: IntArray,
    tried: int,
) -> tuple[float, float, int, int]:
    """A node's mean; and its best split's fall in squared error, input, and rows on the left."""
    total = total_weight = 0.0
    for row in members[0, start : start + size]:
        total += weight[row] * y[row]
        total_weight += weight[row]
    best_gain, best_input, best_rows = 0.0, 0, 0
    for drawn in range(len(choices)):
        if not tried:
            break
        other = np.random.randint(drawn, len(choices))  # noqa: NPY002
        j, choices[other] = choices[other], choices[drawn]
        choices[drawn] = j
        values, ranked = inputs[j], members[j, start : start + size]
        if values[ranked[0]] == values[ranked[-1]]:
            continue
        tried -= 1
        part = part_weight = 0.0
        for place in range(size - SMALLEST_LEAF):
            row, count = ranked[place], place + 1
            part += weight[row] * y[row]
            part_weight += weight[row]
            imbalance = part * total_weight - total * part_weight
            gain = imbalance * imbalance / (part_weight * (total_weight - part_weight) * total_weight)
            if gain > best_gain and count >= SMALLEST_LEAF and values[row] < values[ranked[count]]:
                best_gain, best_input, best_rows = gain, j, count
    return total / total_weight, best_gain, best_input, best_rows


@inlined
def _divide(members: RowNumbers, goes_left: BoolArray, spare: RowNumbers) -> None:
    """Move the rows that go left to the front, and keep the order on each side. It takes no branch."""
    on_left = on_right = 0
    for place in range(len(members)):
        row = members[place]
        members[on_left] = spare[on_right] = row
        on_left += goes_left[row]
        on_right += not goes_left[row]
    for place in range(on_right):
        members[on_left + place] = spare[place]
