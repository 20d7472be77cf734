"""The smallest step in each sensor that usually pages, by bisection over trials."""

from collections.abc import Callable, Sequence

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from .trials import Onset, pages

USUAL_SHARE = 0.8
"""A step usually pages if it does so at this share of the onsets."""
COARSE_RATIO, FINE_RATIO = 2.0, 1.25
"""How closely the size is bracketed: first at one onset, which is cheap, and then at all."""
ROUNDS = 8
"""About as many as a search takes, for its progress."""


class StepSearch:
    """Searches for all sensors at once. Steps go up and down in turn, from one onset to the next.

    A larger step is taken to page wherever a smaller one did, so only trials of unknown outcome are run.
    """

    def __init__(
        self,
        onsets: Sequence[Onset],
        columns: IntArray,
        smallest: FloatArray,
        largest: FloatArray,
        tick: Callable[[], None],
    ) -> None:
        self._onsets, self._columns, self._tick = onsets, columns, tick
        self._smallest, self._largest = smallest, largest
        self._has_readings: BoolArray = np.column_stack([onset.has_readings[columns] for onset in onsets])
        """(sensors, onsets), as are the next two."""
        self._missed = np.zeros(self._has_readings.shape)
        """The largest step that did not page."""
        self._paged = np.full(self._has_readings.shape, np.inf)
        """The smallest that did."""

    def run(self, guess: FloatArray) -> FloatArray:
        """Infinite for a sensor whose largest step does not usually page."""
        rank = self._has_readings.cumsum(axis=1)
        middle = self._has_readings & (rank == (rank[:, -1:] + 1) // 2)
        coarse = self._bisect(middle, guess, COARSE_RATIO)
        return self._bisect(self._has_readings, np.minimum(coarse, self._largest), FINE_RATIO)

    def _bisect(self, onsets: BoolArray, size: FloatArray, ratio: float) -> FloatArray:
        """Until a bracket is found, the size moves by `ratio`, and then by its square, and so on."""
        low, high = np.zeros(len(size)), np.full(len(size), np.inf)
        searching, stride = np.ones(len(size), bool), ratio
        while searching.any():
            enough = self._share_paged(onsets & searching[:, None], size) >= USUAL_SHARE
            high = np.where(searching & enough, size, high)
            low = np.where(searching & ~enough, size, low)
            searching = (high > 1.001 * ratio * low) & (high > self._smallest) & (low < self._largest)
            with np.errstate(invalid="ignore"):
                between = np.sqrt(low) * np.sqrt(high)
            size = np.select([low == 0, np.isinf(high)], [high / stride, low * stride], between)
            size, stride = np.clip(size, self._smallest, self._largest), min(stride**2, 16)
        return high

    def _share_paged(self, onsets: BoolArray, size: FloatArray) -> FloatArray:
        sizes = size[:, None]
        sensor, onset = np.nonzero(onsets & (self._missed < sizes) & (sizes < self._paged))
        sign = np.where((sensor + onset) % 2, -1, 1)
        paged = pages([self._onsets[i] for i in onset.tolist()], self._columns[sensor], sign * size[sensor])
        self._paged[sensor[paged], onset[paged]] = size[sensor[paged]]
        self._missed[sensor[~paged], onset[~paged]] = size[sensor[~paged]]
        self._tick()
        return np.asarray((onsets & (self._paged <= sizes)).sum(axis=1) / np.maximum(onsets.sum(axis=1), 1))
