"""Each training stream's mean and spread, and the covariance within streams."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon.estimators.missing_values import fill_gaps

from ...core.batch import MAX_READING, Batch
from ...core.non_sensors import why_no_sensor

FEWEST_ROWS = 20
"""A stream with fewer has no level worth keeping."""
MOST_ROWS = 2000
"""Of each stream, evenly spaced. More would not change its level."""
GLITCH_QUANTILE, GLITCH_FACTOR = 0.98, 4
"""A row is left out if a reading is so many times further from its stream's median than that quantile."""
RIDGE = 1e-6
"""As a share of each variance. It keeps the covariance invertible where one sensor copies another."""


@dataclass(frozen=True, eq=False)
class StreamMoments:
    streams: tuple[str, ...]
    columns: IntArray
    """The columns that vary within a stream, but for totalisers and labels. The other arrays go by these."""
    rows: IntArray
    means: FloatArray
    """(streams, columns). A sensor that a stream lacks has the mean that its other sensors imply."""
    spreads: FloatArray
    """(streams, columns): standard deviations; NaN where the stream lacks the sensor."""
    half_changes: FloatArray
    """(streams, columns): the mean of a stream's second half, less that of its first."""
    early_errors: FloatArray
    """(streams, columns): the mean of a stream's first rows, less that of the rest."""
    within: FloatArray
    """The covariance of rows about the mean of their stream."""
    steps: FloatArray
    """The smallest difference between two readings of a stream."""

    @property
    def scale(self) -> FloatArray:
        return np.asarray(np.sqrt(self.within.diagonal()))

    @classmethod
    def of(cls, data: Batch, early_rows: int = FEWEST_ROWS) -> Self | None:
        """Of a grouped batch. None unless two streams have enough rows, and some sensor varies."""
        if len(data.keys) < 2 or not data.columns:
            return None
        samples = _samples(data)
        if len(samples) < 2:
            return None
        steps = np.fmin.reduce([_smallest_steps(sample) for sample in samples.values()])
        columns = np.flatnonzero(np.isfinite(steps) & _are_sensors(data))
        parts = _without_glitches([sample[:, columns] for sample in samples.values()])
        means = np.array([_mean(part) for part in parts])
        centred = [part - mean for part, mean in zip(parts, means, strict=True)]
        deviations = np.concatenate(centred)
        variance = np.nan_to_num(_mean(deviations**2))
        varies = variance > 1e-200
        if not varies.any():
            return None
        means, deviations = means[:, varies], np.nan_to_num(deviations[:, varies])
        within = deviations.T @ deviations / len(deviations)
        np.fill_diagonal(within, variance[varies] * (1 + RIDGE))
        scale, centre = np.sqrt(within.diagonal()), _mean(means)
        precision = np.linalg.inv(within / np.outer(scale, scale))
        if (lacking := np.isnan(means)).any():
            means = centre + scale * fill_gaps((means - centre) / scale, lacking, precision)
        halves = [_mean(part[len(part) // 2 :]) - _mean(part[: len(part) // 2]) for part in centred]
        counts = dict(zip(data.keys, np.bincount(data.stream).tolist(), strict=True))
        shares = [min(early_rows / counts[stream], 0.5) for stream in samples]
        cuts = [max(1, int(share * len(part))) for share, part in zip(shares, centred, strict=True)]
        early = [_mean(part[:cut]) - _mean(part[cut:]) for cut, part in zip(cuts, centred, strict=True)]
        return cls(
            tuple(samples),
            columns[varies],
            np.array([len(part) for part in parts]),
            means,
            np.sqrt([_mean(part**2) for part in centred])[:, varies],
            np.nan_to_num(halves)[:, varies],
            np.nan_to_num(early)[:, varies],
            within,
            steps[columns[varies]],
        )


def _samples(data: Batch) -> dict[str, FloatArray]:
    samples = {}
    ends = np.cumsum(np.bincount(data.stream))[:-1]
    for stream, values in zip(data.keys, np.split(data.values, ends), strict=True):
        sample = values[:: len(values) // MOST_ROWS + 1]
        sample = np.where(np.abs(sample) <= MAX_READING, sample, np.nan)
        sample = sample[~np.isnan(sample).all(axis=1)]
        if len(sample) >= FEWEST_ROWS:
            samples[stream] = sample
    return samples


def _are_sensors(data: Batch) -> list[bool]:
    found = []
    for name, column in zip(data.columns, data.values.T, strict=True):
        known = np.flatnonzero(np.abs(column) <= MAX_READING)
        same_stream = np.diff(data.stream[known]) == 0
        found.append(len(known) > 0 and not why_no_sensor(name, column[known], same_stream))
    return found


def _smallest_steps(sample: FloatArray) -> FloatArray:
    gaps = np.diff(np.sort(sample, axis=0), axis=0)
    return np.asarray(np.where(gaps > 0, gaps, np.inf).min(axis=0))


def _without_glitches(parts: list[FloatArray]) -> list[FloatArray]:
    kept = []
    for part in parts:
        distance = np.abs(part - _quantile(part, 0.5))
        reach = GLITCH_FACTOR * _quantile(distance, GLITCH_QUANTILE)
        kept.append(part[~((distance > reach) & (reach > 0)).any(axis=1)])
    return kept


def _quantile(values: FloatArray, share: float) -> FloatArray:
    """Of each column's known values, rounded down to one of them; NaN where it has none."""
    places = (share * (np.count_nonzero(~np.isnan(values), axis=0) - 1)).astype(np.int64)
    return np.asarray(np.sort(values, axis=0)[places, np.arange(values.shape[1])])


def _mean(values: FloatArray) -> FloatArray:
    """Of each column's known values; NaN where it has none, and without NumPy's warning."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(values, axis=0) / np.count_nonzero(~np.isnan(values), axis=0))
