"""`--since` and `--until`: choosing a log's rows by time."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from ...core.batch import Batch
from ...core.errors import InputError
from ...core.text import quoted
from ...core.times import from_epoch, iso_time
from ..options import DateOrder, ReadOptions
from ..read_report import ReadReport
from ..tables.times.dates import FORMATS, Dates
from ..tables.times.stated_zone import offset_of
from ..tables.times.timestamps import Timestamps, by_pattern
from ..tables.times.zones import earliest_and_latest


def first_offset(timestamps: Timestamps) -> str | None:
    """The offset from UTC that a table's first time states, if it does."""
    sample = timestamps.table.sample()
    offsets = Dates.of(timestamps.text(sample).drop_nulls()).offset if sample else np.empty(0)
    minutes = [int(offset // 60) for offset in offsets[~np.isnan(offsets)][:1]]
    return next((f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in minutes), None)


class TimeSpan:
    """From `since` up to, but without, `until`. The log gives the `zone`, or offset, and the `order`."""

    def __init__(self, options: ReadOptions, zone: str | None, order: DateOrder | None) -> None:
        self._pattern, self._zone, self._order = options.time_format, zone, order
        self._since = self._moment("--since", options.since) if options.since else -np.inf
        self._until = self._moment("--until", options.until) if options.until else np.inf
        if self._since >= self._until:
            raise InputError(f"--since {options.since} is not before --until {options.until}")

    def _moment(self, flag: str, given: str) -> float:
        if re.fullmatch(r"\d{9,11}(\.\d+)?|\d{13}|\d{16}|\d{19}", given):
            return from_epoch(float(given))
        text = pl.Series([given.strip()])
        seconds, naive = by_pattern(text, self._pattern)
        if np.isnan(seconds[0]):
            dates = Dates.of(text)
            read = [dates.seconds(order)[0] for order in ([self._order] if self._order else FORMATS)]
            seconds, naive = np.unique(np.array(read)[~np.isnan(read)]), np.isnan(dates.offset)
            if len(seconds) > 1:
                raise InputError(
                    f"{flag} {quoted(given)}: the order of day and month is ambiguous, and the log does not "
                    "settle it. Write it like 2026-03-01"
                )
            if not len(seconds) or (dates.unknown_zone[0] and not self._zone):
                raise InputError(f"{flag} {quoted(given)} is no time. Write it like 2026-03-01 08:00")
            seconds -= np.nan_to_num(dates.offset)
        if not (naive[0] and self._zone):
            return float(seconds[0])
        if (offset := offset_of(self._zone)) is not None:
            return float(seconds[0] - offset)
        # A time that the clocks skipped is read by the offset that they had the hour before.
        moment, hour_before = earliest_and_latest(seconds - [0, 3600], self._zone)[0]
        return float(hour_before + 3600 if np.isnan(moment) else moment)

    def chosen(self, batches: Iterable[Batch], source: str, report: ReadReport) -> Iterator[Batch]:
        """A row without a time goes with the one before it. Raises `InputError` if none is chosen."""
        first = last = previous = np.nan
        for batch in filter(len, batches):
            times = np.r_[previous, batch.when]
            times = times[np.maximum.accumulate(np.where(np.isnan(times), 0, np.arange(len(times))))][1:]
            first, last = np.fmin.reduce(times, initial=first), np.fmax.reduce(times, initial=last)
            inside, previous = (times >= self._since) & (times < self._until), times[-1]
            report.outside_span += int((~inside).sum())
            if inside.any():
                yield batch.take(inside)
        if report.outside_span and not report.streams:
            has = "have no time" if np.isnan(first) else f"run from {iso_time(first)} to {iso_time(last)}"
            raise InputError(f"{source}: --since and --until choose none of its rows, which {has}")
