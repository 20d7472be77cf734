"""Telling glitch rows from the far tail of honest data.

A fixed cut, such as 8 standard deviations, trims a heavy tail, and limits set on what is left are too low.
So a row goes only if there are far more like it than the data's own tail predicts.
"""

from dataclasses import dataclass

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from .long_tables import sampled

__all__ = ["Outliers", "gross_outliers"]

LEAST_DISTANCE = 5.5
"""In robust standard deviations. No row nearer than this is left out."""
FALSE_DISCOVERIES = 0.05
"""The share of the rows left out that may be honest."""
TAIL, SHOULDER = 0.05, 0.2
"""The tail is fitted between these two upper quantiles, so up to `TAIL` of the rows can be glitches."""
NORMAL_QUANTILE = {0.05: 1.645, 0.005: 2.576}


@dataclass(frozen=True, eq=False)
class Outliers:
    rows: IntArray
    columns: IntArray
    """The column in which each row lies furthest out."""
    distances: FloatArray
    """How far out, in robust standard deviations."""


def gross_outliers(x: FloatArray) -> Outliers:
    """The rows of an (n, d) table with a value that no tail explains. NaN is missing. No column is empty."""
    middle = np.array([np.median(sampled(column)) for column in x.T])
    spread = _spreads(x, middle, np.ones(len(x), dtype=bool), 0.05)
    distance = np.zeros(len(x))
    for j, column in enumerate(x.T):
        np.fmax(distance, _distances(column, middle[j], spread[:, j]), out=distance)
    out = distance >= _cut(distance)
    rows = np.flatnonzero(out)
    far = _distances(x[rows], middle, spread)
    for _ in range(3 if len(rows) else 0):  # one sensor may have a longer tail than the others: let it grow
        spread = np.maximum(spread, _spreads(x, middle, ~out, 0.005))
        far = np.nan_to_num(_distances(x[rows], middle, spread))
        stay = far.max(axis=1) >= LEAST_DISTANCE
        out[rows[~stay]] = False
        rows, far = rows[stay], far[stay]
        if stay.all():
            break
    return Outliers(rows, far.argmax(axis=1), far.max(axis=1))


def _spreads(x: FloatArray, middle: FloatArray, rows: BoolArray, share: float) -> FloatArray:
    """(2, d): below and above the middle, the standard deviation of a normal with the same outer quantile."""
    spread = np.full((2, x.shape[1]), np.inf)
    for j, column in enumerate(x.T):
        if len(known := sampled(column if rows.all() else column[rows])):
            sides = np.abs(np.quantile(known, [share, 1 - share]) - middle[j]) / NORMAL_QUANTILE[share]
            if sides.any():
                spread[:, j] = np.maximum(sides, sides.max() / 2)
            elif share < TAIL:
                spread[:, j] = 0.0
    return spread  # infinite for a column that hardly ever moves, which gives no yardstick


def _distances(x: FloatArray, middle: FloatArray, spread: FloatArray) -> FloatArray:
    return np.asarray(np.abs(x - middle) / np.where(x < middle, spread[0], spread[1]))


def _cut(distance: FloatArray) -> float:
    """Benjamini–Hochberg, with p-values from a Pareto tail: the least distance that is left out."""
    ranked = np.sort(distance[distance > 0])[::-1]
    if len(ranked) * TAIL < 1:
        return np.inf
    tail, shoulder = np.quantile(ranked, [1 - TAIL, 1 - SHOULDER])
    index = max(np.log(tail / shoulder) / np.log(SHOULDER / TAIL), 0.05)
    far = ranked[ranked >= max(LEAST_DISTANCE, tail)]
    expected = len(ranked) * TAIL * (tail / far) ** (1 / index)
    found = far[expected <= FALSE_DISCOVERIES * np.arange(1, len(far) + 1)]
    return float(found[-1]) if len(found) else np.inf
