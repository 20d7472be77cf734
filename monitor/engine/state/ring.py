"""The last few rows of many streams, held so that a batch is added in one step."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spcmon._arrays import IntArray

from ...charts.segments import Segments, State
from .arrays import StateArrays


class Ring:
    """`length` rows for each slot. `blank` is one row, which gives each field's type and shape."""

    def __init__(self, length: int, blank: Mapping[str, Any]) -> None:
        self.length = length
        self._fields = tuple(blank)
        rows = {name: np.repeat(np.asarray(value)[None], length, axis=0) for name, value in blank.items()}
        self.arrays = StateArrays({"count": np.int64(0), **rows})

    def append(self, slots: IntArray, segments: Segments, fields: State) -> None:
        """Add rows that are grouped by stream. `slots` has an entry for each stream."""
        rows: slice | IntArray = slice(None)
        if np.count_nonzero(segments.counts > self.length):
            rows = np.flatnonzero(segments.counts[segments.stream] - segments.depth <= self.length)
        owner, count = slots[segments.stream[rows]], self.arrays["count"]
        place = (count[owner] + segments.depth[rows]) % self.length
        for name in self._fields:
            self.arrays[name][owner, place] = fields[name][rows]
        count[slots] += segments.counts

    def rows(self, slot: int, later: State | None = None) -> State:
        """A copy of a slot's rows, oldest first, as they would be once `later` were added."""
        count = int(self.arrays["count"][slot])
        places = np.arange(max(0, count - self.length), count) % max(1, self.length)
        held = {name: self.arrays[name][slot, places] for name in self._fields}
        if later is None:
            return held
        return {name: np.concatenate([held[name], later[name]])[-self.length :].copy() for name in held}
