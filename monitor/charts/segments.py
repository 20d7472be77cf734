"""Running each stream's own recursion through a batch that holds many streams."""

from dataclasses import replace
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon.estimators import recursions

from ..core.batch import Batch

State = dict[str, NDArray[Any]]
"""Numeric arrays by name. In `Chart.score`, each has one leading entry per stream of the batch."""

T = TypeVar("T", bound=np.generic)


def runs(starts: IntArray, counts: IntArray) -> IntArray:
    """`start, start + 1, …` for each start, `count` long, end to end."""
    offsets: IntArray = (starts + counts - np.add.accumulate(counts)).repeat(counts)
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
        stops = np.add.accumulate(self.counts)
        self.first: IntArray = stops - self.counts
        self.last: IntArray = stops - 1

    @staticmethod
    def of(stream: IntArray) -> "Segments":
        """As the constructor. Batches of a few rows of one stream share the result, so do not change it."""
        return _of_one_stream(len(stream)) if 0 < len(stream) <= 64 and not stream[-1] else Segments(stream)

    @cached_property
    def depth(self) -> IntArray:
        """Each row's place within its stream, from 0."""
        depth: IntArray = np.arange(len(self.stream)) - self.first[self.stream]
        return depth

    @cached_property
    def row_models(self) -> IntArray:
        return self.models.take(self.stream)

    def previous(self, values: NDArray[T], carried: NDArray[T]) -> NDArray[T]:
        """The value one row earlier in the same stream; `carried` holds the one before the batch."""
        shifted = np.empty_like(values)
        shifted[1:] = values[:-1]
        shifted[self.first] = carried
        return shifted

    def latest(self, flags: BoolArray) -> IntArray:
        """For each row, the last flagged row of its stream up to and including it; -1 for none."""
        latest = np.maximum.accumulate(np.where(flags, np.arange(len(flags)), -1))
        return np.where(latest < self.first[self.stream], -1, latest)

    def last_flagged(self, flags: BoolArray) -> IntArray:
        """For each stream, its last flagged row; -1 for none."""
        return np.maximum.reduceat(np.where(flags, np.arange(len(flags)), -1), self.first)

    def count_since(self, adds: BoolArray, ends: BoolArray, carried: IntArray) -> IntArray:
        """For each row, how many rows have added to the count since the last one that `ends` it."""
        return recursions.count_since(self.counts, adds, ends, carried)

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
        return recursions.ewma(self.counts, values, weight, level), level


@cache
def _of_one_stream(rows: int) -> Segments:
    return Segments(np.zeros(rows, np.int64))


def streams_of(batch: Batch, segments: Segments, places: list[int]) -> tuple[IntArray, Batch]:
    """The rows of some streams of a grouped batch, and those rows as a grouped batch."""
    rows = runs(segments.first[places], segments.counts[places])
    stream = np.repeat(np.arange(len(places)), segments.counts[places])
    return rows, replace(batch.take(rows), keys=[batch.keys[place] for place in places], stream=stream)
