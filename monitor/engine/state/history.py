"""The last few observations of every stream, for the status page."""

import numpy as np

from spcmon._arrays import IntArray

from ...charts.segments import Segments
from ..results import Observations
from ..snapshot import Trace
from .arrays import StateArrays

_LARGEST = float(np.finfo(np.float32).max)


class History:
    """A ring of `length` observations for each slot, in single precision."""

    def __init__(self, length: int, statistics: tuple[str, ...]) -> None:
        self._length = length
        self._statistics = statistics
        self.arrays = StateArrays(
            {
                "count": np.int64(0),
                "time": np.zeros(length),
                "alarm": np.zeros(length, bool),
                "curves": np.zeros((length, 3, len(statistics)), np.float32),  # value, lower and upper limit
            }
        )

    def record(self, slots: IntArray, segments: Segments, observations: Observations) -> None:
        if not self._length:
            return
        rows = np.flatnonzero(segments.counts[segments.stream] - segments.depth <= self._length)
        owner = slots[segments.stream[rows]]
        place = (self.arrays["count"][owner] + segments.depth[rows]) % self._length
        self.arrays["time"][owner, place] = observations.batch.when[rows]
        self.arrays["alarm"][owner, place] = observations.alarm[rows]
        curves = np.stack(
            [observations.values[rows], observations.lower[rows], observations.upper[rows]], axis=1
        )
        self.arrays["curves"][owner, place] = np.clip(curves, -_LARGEST, _LARGEST)
        self.arrays["count"][slots] += segments.counts

    def trace(self, slot: int) -> Trace:
        count = int(self.arrays["count"][slot])
        places = np.arange(max(0, count - self._length), count) % max(1, self._length)
        values, lower, upper = self.arrays["curves"][slot, places].astype(np.float64).swapaxes(0, 1)
        time, alarm = self.arrays["time"][slot, places], self.arrays["alarm"][slot, places]
        return Trace(self._statistics, time, values, lower, upper, alarm)
