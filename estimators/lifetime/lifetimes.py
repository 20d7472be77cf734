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

    @classmethod
    def of(
        cls, values: ArrayLike, censored: ArrayLike | None = None, last_ok: ArrayLike | None = None
    ) -> "Lifetimes":
        times = np.asarray(values, np.float64)
        flags = (
            np.zeros(times.shape, bool) if censored is None else np.asarray(censored, bool) & (times == times)
        )
        if last_ok is None:
            return cls(times, flags, np.broadcast_to(np.nan, times.shape))
        starts = np.asarray(last_ok, np.float64)
        return cls(times, flags, np.where((starts < times) & ~flags, starts, np.nan))

    @classmethod
    def stacked(cls, parts: Sequence["Lifetimes"]) -> "Lifetimes":
        """The tests of several tables, padded to one width."""
        width = max(part.values.shape[1] for part in parts)
        return cls._make(map(np.vstack, zip(*(part.widened(width) for part in parts), strict=True)))

    def widened(self, width: int) -> "Lifetimes":
        pad = (0, 0), (0, max(width - self.values.shape[1], 0))
        blanks = np.nan, False, np.nan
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
    def middles(self) -> FloatArray:
        """The values, with the middle of each interval in place of its end."""
        return np.where(self.in_interval, self.values / 2 + self.last_ok / 2, self.values)
