"""Wall-clock times into UTC, through the hour that comes twice when the clocks go back."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property

import numpy as np
import polars as pl

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ....core.errors import InputError
from ....core.times import iso_time
from .dates import DAY
from .timestamps import Timestamps

HOUR = 3600


def earliest_and_latest(wall: FloatArray, zone: str) -> tuple[FloatArray, FloatArray]:
    """The earliest and the latest moment at which a zone's clocks showed each time."""
    stamps = pl.Series(np.round(wall * 1e6), nan_to_null=True).cast(pl.Int64).cast(pl.Datetime("us"))
    early, late = (
        stamps.dt.replace_time_zone(zone, ambiguous=side, non_existent="null").dt.epoch("us").to_numpy() / 1e6
        for side in (pl.Series(["earliest"]), pl.Series(["latest"]))
    )
    return early, late


class Zone:
    """Converts the times of one file.

    `series` are the columns that tell apart the clocks which the table interleaves, such as its stream and
    its tag. `backwards` says that the newest comes first.
    """

    def __init__(
        self,
        name: str,
        timestamps: Timestamps,
        series: Sequence[int],
        warn: Callable[[str], None],
        *,
        backwards: bool = False,
    ) -> None:
        self._name, self._timestamps, self._series = name, timestamps, series
        self._warn, self._backwards = warn, backwards

    def to_utc(self, wall: FloatArray, lines: IntArray) -> FloatArray:
        """A time that the clocks skipped gives NaN."""
        early, late = earliest_and_latest(wall, self._name)
        return np.where(np.isin(lines, self._second_pass), late, early) if (early < late).any() else early

    def _is_repeated(self, wall: FloatArray) -> BoolArray:
        return np.asarray(np.less(*earliest_and_latest(wall, self._name)))

    @cached_property
    def _second_pass(self) -> IntArray:
        """The lines in the second pass through a repeated hour. Finding them takes another reading."""
        found: list[int] = []
        for night in self._nights():
            wall, lines = np.array([row[1] for row in night]), np.array([row[2] for row in night])
            repeated = self._is_repeated(wall)
            # Where the whole table runs in time, its one step back also places tags that are seldom logged.
            back = np.flatnonzero(np.diff(wall) < 0)
            as_one = len(back) == 1 and repeated[back[0] : back[0] + 2].all()
            by_series: dict[Hashable, list[int]] = defaultdict(list)
            for place, row in enumerate(night):
                by_series[None if as_one else row[0]].append(place)
            for rows in by_series.values():
                if repeated[rows].any():
                    inside = lines[rows][repeated[rows]]
                    found += inside[self._is_second(wall[rows], repeated[rows], inside[0])].tolist()
        return np.array(found, np.int64)

    def _nights(self) -> Iterator[list[tuple[Hashable, float, int]]]:
        """The series, time and line of the rows within an hour of each repeated hour, oldest first."""
        nights: dict[float, list[tuple[Hashable, float, int]]] = defaultdict(list)
        for chunk in self._timestamps.table.chunks():
            wall, naive = self._timestamps.read(chunk)
            near = naive & np.any([self._is_repeated(wall + shift) for shift in (-HOUR, 0, HOUR)], axis=0)
            part = chunk.take(near)
            keys = pl.DataFrame([part.text(c) for c in self._series]).rows() or [()] * len(part)
            for row in zip(keys, wall[near].tolist(), part.lines.tolist(), strict=True):
                nights[next((time for time in nights if abs(time - row[1]) < DAY), row[1])].append(row)
        return (night[::-1] if self._backwards else night for night in nights.values())

    def _is_second(self, wall: FloatArray, repeated: BoolArray, line: int) -> BoolArray:
        """Whether each repeated time of one series is in the second pass. The first is on `line`."""
        inside, outside = wall[repeated], wall[~repeated]
        if (back := np.diff(inside, prepend=inside[0]) < 0).any():
            return np.logical_or.accumulate(back)
        _, starts, counts = np.unique(inside, return_index=True, return_counts=True)
        usual = np.median(np.unique(outside, return_counts=True)[1]) if len(outside) else 1
        place = self._timestamps.table.place(line)
        hour = f"the clocks of {self._name} go back on {str(iso_time(inside[0]))[:10]}"
        if np.median(counts) < 2 * usual:
            if (outside > inside[-1]).any() and len(counts) > 1:
                self._warn(
                    f"{place}: {hour}, but the times do not. All of the hour that comes twice is taken as "
                    "its first pass. An export in UTC, or with offsets, leaves no doubt"
                )
            return np.zeros(len(inside), bool)
        if len(counts) > 1 and self._timestamps.request.options.row_order == "auto":
            raise InputError(
                f"{place}: {hour}, and the two passes through that hour are mixed, as if sorted by the "
                "clock. Give --row-order time to take the first row of each time as the earlier, "
                "or export the log in UTC"
            )
        rank = np.arange(len(inside)) - np.repeat(starts, counts)
        return np.asarray(2 * rank >= np.repeat(counts, counts))
