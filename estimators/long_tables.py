"""Reading a table of very many rows: column by column, or by a sample where that is precise enough."""

from functools import lru_cache

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

SAMPLED_ROWS = 50_000
"""From so many independent normal rows, a median is known to 0.006 standard deviations, and the 0.5% point
to 0.02."""
MANY_VALUES = 100
"""A sample with so many distinct values shows the step between them."""
TILE_CELLS = 2**16


def by_column(table: FloatArray, columns: IntArray | slice = slice(None)) -> FloatArray:
    """A copy in which each column is contiguous. Tiles that stay in the cache make it four times as fast."""
    copy = np.empty((len(table), table[:1, columns].shape[1]), order="F")
    for start in range(0, len(table), rows := 1 + TILE_CELLS // max(table.shape[1], 1)):
        copy[start : start + rows] = table[start : start + rows, columns]
    return copy


def is_sampled(numbers: IntArray, share: float) -> BoolArray:
    """Picks this share of 0, 1, 2 and so on by the golden ratio, which is even, and in step with no cycle."""
    return np.asarray(numbers * (np.sqrt(5) - 1) / 2 % 1 < share)


@lru_cache(maxsize=2)
def sampled_rows(rows: int, stretch: int = 1) -> IntArray | slice:
    """All of so many rows; or, in stretches of this length, about `SAMPLED_ROWS` from all over them."""
    if rows <= SAMPLED_ROWS:
        return slice(None)
    return np.flatnonzero(is_sampled(np.arange(rows) // stretch, SAMPLED_ROWS / rows))


def known(column: FloatArray) -> FloatArray:
    """The values that are not NaN. It is the column itself if that has none."""
    return column[~missing] if (missing := np.isnan(column)).any() else column


def sampled(column: FloatArray) -> FloatArray:
    """The `sampled_rows` among the `known` values."""
    values = known(column)
    return values[sampled_rows(len(values))]


def least_step(column: FloatArray) -> float:
    """Between two distinct values; 0 if there are none. A flag that is seldom set may escape a sample."""
    values = np.unique(sampled(column))
    if len(values) < MANY_VALUES and len(column) > SAMPLED_ROWS:
        values = np.unique(known(column))
    return float(np.diff(values).min()) if len(values) > 1 else 0.0


def has_one_value(values: FloatArray, share: float) -> bool:
    """Whether one value makes up this share of them, which is over 0.9.

    Such a value also fills more than half of any stretch that is three times as long as the exceptions.
    """
    stretch = values[: 3 * int((1 - share) * len(values) + 1)]
    return bool((values == np.partition(stretch, len(stretch) // 2)[len(stretch) // 2]).mean() >= share)
