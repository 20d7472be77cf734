"""What is known of each unit of some life tests."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spcmon._arrays import BoolArray, FloatArray, IntArray


class Lifetimes(NamedTuple):
    """Arrays of one shape, with the units of a test along the last axis."""

    values: FloatArray
    """When each unit failed, was found failed, or was last seen running. NaN pads, and is no unit."""
    censored: BoolArray
    """True for a unit that was still running."""
    last_ok: FloatArray
    """For a unit that was found failed, when it was last seen running; 0 if never. Otherwise NaN."""
    entry: FloatArray
    """For a unit that is in the data only because it reached some age, that age. Otherwise NaN."""

    @classmethod
    def of(
        cls,
        values: ArrayLike,
        censored: ArrayLike | None = None,
        last_ok: ArrayLike | None = None,
        entry: ArrayLike | None = None,
    ) -> "Lifetimes":
        times = np.asarray(values, np.float64)
        flags = (
            np.zeros(times.shape, bool) if censored is None else np.asarray(censored, bool) & (times == times)
        )
        starts = ages = np.broadcast_to(np.nan, times.shape)
        if entry is not None:
            ages = np.asarray(entry, np.float64)
            ages = np.where((ages > 0) & (times == times), ages, np.nan)
        if last_ok is not None:
            starts = np.asarray(last_ok, np.float64)
            starts = np.where(starts < ages, ages, starts)  # it was running when it entered
            starts = np.where((starts < times) & ~flags, starts, np.nan)
        return cls(times, flags, starts, ages)

    @classmethod
    def stacked(cls, parts: Sequence["Lifetimes"]) -> "Lifetimes":
        """The tests of several tables, padded to one width."""
        width = max(part.values.shape[1] for part in parts)
        return cls._make(map(np.vstack, zip(*(part.widened(width) for part in parts), strict=True)))

    def widened(self, width: int) -> "Lifetimes":
        pad = (0, 0), (0, max(width - self.values.shape[1], 0))
        blanks = np.nan, False, np.nan, np.nan
        return Lifetimes._make(np.pad(a, pad, constant_values=b) for a, b in zip(self, blanks, strict=True))

    def take(self, index: Any) -> "Lifetimes":
        return Lifetimes._make(part[index] for part in self)

    @property
    def present(self) -> BoolArray:
        return ~np.isnan(self.values)

    @property
    def sizes(self) -> IntArray:
        sizes: IntArray = self.present.sum(axis=-1)
        return sizes

    @property
    def pooled(self) -> "Lifetimes":
        """All the units as one test."""
        return self.take(self.present)

    @property
    def failed(self) -> BoolArray:
        return self.present & ~self.censored

    @property
    def in_interval(self) -> BoolArray:
        """The failures that are known only to lie in an interval."""
        return ~np.isnan(self.last_ok)

    @property
    def entered_late(self) -> BoolArray:
        return ~np.isnan(self.entry)

    @property
    def middles(self) -> FloatArray:
        """The values, with the middle of each interval in place of its end."""
        return np.where(self.in_interval, self.values / 2 + self.last_ok / 2, self.values)
