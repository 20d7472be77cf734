"""Making what a stream does now into a further normal.

Its level becomes an offset (see `offsets`), on as few sensors as will do: the others merely stand somewhere
in their usual range, which must stay their normal. The recent rows are scored with that offset, and any
limit that they still pass, because a sensor has grown noisier for instance, is widened to hold them.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spcmon._arrays import FloatArray

from ....alarms.acceptance import AcceptedNormal, in_columns
from .levels import SensorLevels

WIDENING_FACTOR, MIN_WIDENING_FACTOR = 2.0, 1.2
"""A hundred rows show little of a statistic's tail. So where they pass a limit, no alarm is raised below
twice their highest value; the alarm rule's margin counts towards that."""
SHORTEST_SLOPE, MIN_SLOPE_SHARE, SLOPE_PACE_FACTOR = 50, 0.95, 3.0
"""The rows that a slope needs, the share of their variance that it must explain, and the pace that it allows
as a multiple of itself: the followed level has to catch up with the slope too."""
FIT_TOLERANCE, MOST_MOVED = 1.1, 50
SUSTAINED_ROWS = 5
"""Rows for which a statistic must stay up to count, so that a glitch widens nothing."""


def median(values: FloatArray) -> FloatArray:
    """Of each column; NaN where there is no value."""
    known = (column[~np.isnan(column)] for column in values.T)
    return np.array([np.quantile(read, 0.5, method="nearest") if len(read) else np.nan for read in known])


def slopes(x: FloatArray) -> FloatArray:
    """The slope of each of (rows, levels) that lies on a straight one; 0 for the rest."""
    if len(x) < SHORTEST_SLOPE:
        return np.zeros(x.shape[1])
    row = np.arange(len(x)) - (len(x) - 1) / 2
    slope = row @ x / (row @ row)
    straight = slope**2 * row.var() > MIN_SLOPE_SHARE * x.var(axis=0)
    return np.where(straight & (np.ptp(x, axis=0) > 0), slope, 0.0)


def paces(names: Sequence[str], slopes: FloatArray) -> dict[str, float]:
    return {
        name: float(f"{SLOPE_PACE_FACTOR * abs(slope):.3g}")
        for name, slope in zip(names, slopes, strict=True)
        if slope
    }


def by_name(names: Sequence[str], values: FloatArray) -> dict[str, float]:
    return {name: value for name, value in zip(names, values.tolist(), strict=True) if np.isfinite(value)}


def as_levels(readings: Mapping[str, float], columns: Sequence[str], levels: SensorLevels) -> FloatArray:
    """A sensor that is not among the `readings` stands at its mean."""
    return np.nan_to_num(levels.from_state(in_columns(readings, columns)[levels.columns]))


def fewest_moved(
    now: FloatArray, before: FloatArray, levels: SensorLevels, highest: Callable[[FloatArray], FloatArray]
) -> FloatArray:
    """The normal that moves the fewest sensors from `before`, and fits about as well as moving all to `now`.

    `highest` gives each statistic's highest ratio to its limit under a normal.
    """
    enough = np.maximum(FIT_TOLERANCE * highest(now), 1.0)
    candidates = (before + move for move in _sparse_moves(now - before, levels))
    return next((normal for normal in candidates if (highest(normal) <= enough).all()), now)


def _sparse_moves(move: FloatArray, levels: SensorLevels) -> Iterator[FloatArray]:
    """Reconstruct ever more sensors from the rest, each time the one that explains most of what is left."""
    chosen, left, next_count = np.zeros(len(move), bool), move, 1
    for count in range(1, min(len(move), MOST_MOVED + 1)):
        chosen[np.where(chosen, -1, np.abs(left @ levels.relations)).argmax()] = True
        left = levels.filled(move[None], chosen[None])[0]
        if count == next_count:
            next_count += 1 + count // 3
            yield move - left


def sustained(ratios: FloatArray) -> FloatArray:
    """From the (rows, statistics) ratios to the limits, the highest that each stays at for a while."""
    ratios = ratios[~np.isnan(ratios).any(axis=1)]
    if not len(ratios):
        return np.zeros(ratios.shape[1])
    return np.asarray(
        sliding_window_view(ratios, min(SUSTAINED_ROWS, len(ratios)), axis=0).min(axis=2).max(axis=0)
    )


def widening(highest: FloatArray, statistics: Sequence[str], margin: float) -> dict[str, float]:
    """The factor on each limit that needs one."""
    if highest.max() <= 1:
        return {}
    # Rounded, so that the last bits of a matrix product do not reach the limits.
    factors = (float(f"{max(WIDENING_FACTOR / margin, MIN_WIDENING_FACTOR) * top:.3g}") for top in highest)
    return {name: factor for name, factor in zip(statistics, factors, strict=True) if factor > 1}


def widest(normals: Sequence[AcceptedNormal], statistic: str) -> float:
    return max((normal.widening.get(statistic, 1.0) for normal in normals), default=1.0)
