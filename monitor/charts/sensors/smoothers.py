"""Smoothers, which turn a detector's measures of single rows into a statistic with a memory."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon._stored import Positive

from ..segments import Segments
from .chunks import FIT_CELLS, chunk_rows, chunks, for_streams
from .options import CalibratedOptions
from .stacking import Stackable

LEAST_CENTRE = 1e-9


@dataclass(eq=False, slots=True)
class Smoothed:
    statistic: FloatArray
    level: FloatArray
    """What each stream carries on to its next row."""
    detail: FloatArray
    """For each row, what the statistic was taken from."""


@dataclass(frozen=True, eq=False)
class Smoother(Stackable, ABC):
    """Turns a detector's measures into a statistic."""

    weight: Positive

    @classmethod
    @abstractmethod
    def fit(cls, values: FloatArray, stream: IntArray, options: CalibratedOptions) -> Self:
        """Learn the usual size of the measures, from those that also set the limits."""

    @abstractmethod
    def start(self) -> FloatArray:
        """The level of a new stream, as a vector. It is a ratio to the usual, so it outlasts a refit."""

    @abstractmethod
    def run(self, values: FloatArray, segments: Segments, level: FloatArray) -> Smoothed: ...

    def of_streams(self, segments: Segments) -> Self:
        """The smoother to `run` on these rows. By default, a stack gives each row its model's values."""
        return self.at(segments.row_models)

    def least_limit(self, alpha: float) -> float:
        """A lower bound on the limit, from theory. A short series may suggest one that is too low."""
        return 0.0

    def through(self, values: FloatArray, stream: IntArray) -> Iterator[Smoothed]:
        """Run over whole streams from their start, chunk by chunk."""
        state = for_streams({"level": self.start()}, int(stream[-1]) + 1)
        for rows, segments, chunk_state in chunks(
            stream, state, chunk_rows(3 * len(self.start()), FIT_CELLS)
        ):
            smoothed = self.run(values[rows].astype(np.float64), segments, chunk_state["level"])
            chunk_state["level"] = smoothed.level
            yield smoothed

    def series(self, values: FloatArray, stream: IntArray) -> FloatArray:
        return np.concatenate([smoothed.statistic for smoothed in self.through(values, stream)])

    def limit_series(
        self, values: FloatArray, stream: IntArray, options: CalibratedOptions
    ) -> FloatArray | None:
        """The series to read limits off, where that is not simply `series`: a longer, resampled one, say."""
        return None

    def textbook_limit(self, alpha: float) -> float | None:
        """The `parametric` limit, where the statistic is no scaled chi-square."""
        return None


@dataclass(frozen=True, eq=False)
class Ewma(Smoother):
    """s = weight·value + (1 − weight)·s, from the centre. A value counts in full on its own row, but is
    remembered only up to `cap`: so a glitch signals without an alarm, and a huge fault is soon forgotten."""

    per_model = ("centre", "cap")

    centre: Positive
    cap: Positive
    """In centres."""

    @classmethod
    def fit(cls, values: FloatArray, stream: IntArray, options: CalibratedOptions) -> Self:
        # How far one remembered value can lift the average, as a share of the way from centre to limit.
        reach = 0.75 if options.screen else 30.0
        weight = options.smoothing
        centre = max(float(np.minimum(values, np.quantile(values, 0.999)).mean()), LEAST_CENTRE)
        smoother = cls(weight, centre, max(2.0, float(np.quantile(values, 0.99)) / centre))
        limit = np.quantile(smoother.series(values, stream), 1 - min(options.alpha, 0.01)) / centre
        return cls(weight, centre, max(smoother.cap, 1 + reach * (limit - 1) / weight))

    def start(self) -> FloatArray:
        return np.ones(1)

    def run(self, values: FloatArray, segments: Segments, level: FloatArray) -> Smoothed:
        ratio = values[:, None] / self.centre
        capped = np.minimum(ratio, self.cap)
        average, level = segments.ewma(capped, self.weight, level)
        statistic = (self.centre * (average + self.weight * (ratio - capped)))[:, 0]
        return Smoothed(statistic, level, average)
