"""How far each sensor usually moves, as a yardstick for the checks."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray

from ..core.batch import MAX_READING, Batch, index_of

SAMPLE_ROWS = 5000
EXTREME_SHARE = 0.01
NORMAL_IQR = 1.349
"""The interquartile range of a standard normal variable."""
RIDGE = 0.003
"""Added to the correlations' diagonal, so that no sensor counts as fully explained by the others."""


@dataclass(frozen=True, eq=False)
class Spread:
    """By column, in its own units, about the mean of each stream and mode. 0 for a constant."""

    sd: FloatArray
    usual: FloatArray
    """From the interquartile range, which upsets do not widen. For a flag or a sensor at rest, `sd`."""
    unexplained: FloatArray
    """The standard deviation of the sensor's error, given the other sensors."""

    @classmethod
    def of(cls, data: Batch) -> Self:
        """From at most `SAMPLE_ROWS` rows, drawn at random so that no cycle of the plant biases them."""
        rows = np.sort(np.random.default_rng(0).choice(len(data), min(len(data), SAMPLE_ROWS), replace=False))
        sample = data.take(rows)
        deviations = from_group_means(winsorised(sample.values), _groups(sample))
        steps = np.diff(np.sort(np.clip(sample.values, -MAX_READING, MAX_READING), axis=0), axis=0)
        resolution = np.where(steps > 0, steps, np.inf).min(axis=0, initial=np.inf)
        varies = np.isfinite(resolution)
        sd, usual, unexplained = np.zeros((3, len(data.columns)))
        if varies.any():
            deviations = deviations[:, varies]
            least = resolution[varies]
            sd[varies] = np.maximum(np.nanstd(deviations, axis=0), least / 2)
            middle_half = np.ptp(np.nanquantile(deviations, [0.25, 0.75], axis=0), axis=0)
            usual[varies] = np.where(
                middle_half >= least / 2, middle_half / NORMAL_IQR, np.maximum(sd[varies], least)
            )
            z = np.nan_to_num(deviations / sd[varies])
            correlation = z.T @ z / len(z)
            np.fill_diagonal(correlation, 1 + RIDGE)
            unexplained[varies] = sd[varies] / np.sqrt(np.diag(np.linalg.inv(correlation)))
        return cls(sd, usual, unexplained)


def winsorised(values: FloatArray) -> FloatArray:
    """With the most extreme readings of each column drawn in, so that no glitch decides a mean."""
    sample = np.sort(values[:: -(-len(values) // SAMPLE_ROWS)], axis=0)  # NaN sorts last
    readings, columns = (~np.isnan(sample)).sum(axis=0), np.arange(values.shape[1])
    cut = np.minimum(np.ceil(EXTREME_SHARE * readings).astype(np.int64), readings // 4)
    low, high = (
        np.fmax(sample[cut, columns], -MAX_READING),
        np.fmin(sample[readings - 1 - cut, columns], MAX_READING),
    )
    return np.asarray(np.clip(values, low, high))


def group_means(values: FloatArray, group: IntArray, groups: int) -> FloatArray:
    """(groups, columns), over the readings that there are. NaN for a group without any."""
    means = np.empty((groups, values.shape[1]))
    for place, column in enumerate(values.T):
        read = ~np.isnan(column)
        counts = np.bincount(group, read, groups)
        means[:, place] = np.bincount(group, np.where(read, column, 0), groups) / np.where(
            counts, counts, np.nan
        )
    return means


def from_group_means(values: FloatArray, group: IntArray) -> FloatArray:
    return values - group_means(values, group, int(group.max()) + 1)[group]


def _groups(data: Batch) -> IntArray:
    """A number for each stream in each mode. Streams too short to have a mean of their own count as one."""
    stream = data.stream * (len(data) >= 10 * len(data.keys))
    if data.mode is None:
        return stream
    modes, mode = index_of(data.mode.tolist())
    return stream * len(modes) + mode
