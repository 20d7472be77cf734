"""Running each stream's own recursion through a batch that holds many streams."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ..core import kernels

State = dict[str, NDArray[Any]]
"""Numeric arrays by name. In `Chart.score`, each has one leading entry per stream of the batch."""

T = TypeVar("T", bound=np.generic)


def runs(starts: IntArray, counts: IntArray) -> IntArray:
    """`start, start + 1, …` for each start, `count` long, end to end."""
    offsets: IntArray = np.repeat(starts - (np.cumsum(counts) - counts), counts)
    return offsets + np.arange(len(offsets))


class Segments:
    """The runs of a batch that is grouped by stream: `stream` rises from 0 and skips no number.

    A detector gets one with its rows, and writes its own recursions with these methods.
    """

    def __init__(self, stream: IntArray, models: IntArray | None = None) -> None:
        self.stream = stream
        self.counts = np.bincount(stream)
        self.models = np.arange(len(self.counts)) if models is None else models
        """For a stack of charts, each stream's model. That is its number in the whole batch."""
        self.last: IntArray = self.counts.cumsum() - 1
        self.first = self.last + 1 - self.counts

    @cached_property
    def depth(self) -> IntArray:
        """Each row's place within its stream, from 0."""
        depth: IntArray = np.arange(len(self.stream)) - self.first[self.stream]
        return depth

    @cached_property
    def row_models(self) -> IntArray:
        return self.models.take(self.stream)

    def steps(self) -> Iterator[tuple[IntArray, IntArray]]:
        """The first row of every stream, then the second, and so on: as (streams, rows)."""
        streams = np.arange(len(self.counts))
        for depth in range(int(self.counts.max())):
            streams = streams[self.counts[streams] > depth]
            yield streams, self.first[streams] + depth

    def previous(self, values: NDArray[T], carried: NDArray[T]) -> NDArray[T]:
        """The value one row earlier in the same stream; `carried` holds the one before the batch."""
        shifted = np.empty_like(values)
        shifted[1:] = values[:-1]
        shifted[self.first] = carried
        return shifted

    def latest(self, flags: BoolArray) -> IntArray:
        """For each row, the last flagged row of its stream up to and including it; -1 for none."""
        return kernels.call("latest", counts=self.counts, flags=flags)[0]

    def running_total(self, flags: BoolArray) -> IntArray:
        """For each row, how many rows of its stream are flagged, up to and including it."""
        total = flags.cumsum()
        counted: IntArray = total - (total - flags)[self.first][self.stream]
        return counted

    def count_since(self, counts: BoolArray, ends: BoolArray, carried: IntArray) -> IntArray:
        """For each row, the rows that count since the last one that ends the run."""
        return kernels.call("count_since", counts=self.counts, adds=counts, ends=ends, carried=carried)[0]

    def run(self, flags: BoolArray, carried: IntArray) -> IntArray:
        """For (rows, k) flags, how many in a row end at each; `carried` is (streams, k)."""
        broken, first = self._latest_by_column(~flags), self.first[self.stream, None]
        return np.arange(len(flags))[:, None] - np.where(
            broken < first, first - 1 - carried[self.stream], broken
        )

    def held(self, values: FloatArray, carried: FloatArray) -> FloatArray:
        """(rows, k) values with each NaN replaced by its stream's value before; `carried` is (streams, k)."""
        values = values.copy(order="K")
        columns = np.flatnonzero(np.isnan(values).any(axis=0))
        source = self._latest_by_column(~np.isnan(values[:, columns]))
        own = source >= self.first[self.stream, None]
        values[:, columns] = np.where(own, values[source, columns], carried[:, columns][self.stream])
        return values

    @staticmethod
    def _latest_by_column(flags: BoolArray) -> IntArray:
        return np.maximum.accumulate(np.where(flags, np.arange(len(flags))[:, None], -1), axis=0)

    def total(self, flags: BoolArray) -> IntArray:
        """For each stream, how many of its rows are flagged."""
        return np.add.reduceat(flags, self.first, axis=0, dtype=np.int64)

    def ewma(self, values: FloatArray, weight: float, carried: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Smooth (rows, k) values from the (streams, k) levels carried in; return them and the new levels.

        That is s = weight·value + (1 − weight)·s. A NaN gives NaN and leaves the level as it was. The values
        must not be infinite.

        >>> segments = Segments(np.array([0, 0, 1]))
        >>> segments.ewma(np.array([[8.0], [8.0], [2.0]]), 0.5, np.zeros((2, 1)))[0].ravel()
        array([4., 6., 1.])
        """
        level = np.array(carried, np.float64, order="C")
        return kernels.call("ewma", counts=self.counts, values=values, weight=weight, level=level)[0], level
