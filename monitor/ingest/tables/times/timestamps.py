"""The time of each row, from the column or columns that hold it."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ....core.errors import InputError
from ....core.text import quoted
from ....core.times import EARLIEST, LATEST, from_epochs
from ...files.table import Chunk, LogTable
from ...options import DateOrder
from ...request import ReadRequest
from .date_order import WORDS, find_order
from .dates import FORMATS, Dates
from .stated_zone import is_zone_name, offset_of

Spelling = Literal["text", "epoch", "serial", "calendar"]

SERIAL_EPOCH = 25569
"""A spreadsheet's number for 1 January 1970."""
SPREADSHEET_DAY_ZERO = r"^(1899-12-3[01]|1900-01-0[01]|1904-01-01) "

_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T])\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:?\d\d)?")


@dataclass
class Timestamps:
    table: LogTable
    request: ReadRequest
    columns: tuple[int, ...]
    spelling: Spelling
    order: DateOrder | None = None
    hinted: bool = False
    """The order is that of the training log or of another file, as this one does not tell."""
    naive: bool = False
    """Some times state no zone."""
    local: bool = False
    """Some dates do not start with a year of four digits."""
    patterned: bool = False
    """Some times were read by --time-format."""
    fraction: tuple[int, float] | None = None
    """The column that has the parts of a second, and how many of them make one."""
    zone_column: int | None = None
    stated: str | None = None
    """The zone, as an offset or by name, that the table gives for all its times."""

    @property
    def zone(self) -> str | None:
        """The name of the zone of the wall-clock times that `read` gives."""
        return self.stated if self.stated and is_zone_name(self.stated) else self.request.options.time_zone

    @property
    def is_one_cell(self) -> bool:
        """Whether one cell says all that the table does of a row's time."""
        extras = self.fraction, self.zone_column, None if self.stated == "UTC" else self.stated
        return len(self.columns) == 1 and extras == (None, None, None)

    def settle(self, sample: Chunk, warn: Callable[[str], None]) -> None:
        """Find the order of day and month, reading as far as that takes."""
        self.order = self.request.options.date_order
        if (
            self.order is None
            and self.spelling == "text"
            and Dates.of(self._unread(sample)[0]).order_matters.any()
        ):
            hint = self.request.remembered.options.date_order
            self.order, self.hinted = find_order(self.table, self._all_unread(), hint, warn)

    def _all_unread(self) -> Iterator[tuple[pl.Series, IntArray]]:
        return (self._unread(chunk) for chunk in self.table.chunks())

    def _unread(self, chunk: Chunk) -> tuple[pl.Series, IntArray]:
        text = self.text(chunk)
        left = np.isnan(by_pattern(text, self.request.options.time_format)[0])
        return text.filter(pl.Series(left)), chunk.lines[left]

    def describe(self) -> str:
        zone, names = self.zone, self.table.names
        details = [
            {"epoch": "epoch numbers", "serial": "spreadsheet day numbers"}.get(self.spelling),
            self.order and WORDS[self.order] + (", as in the log read before" if self.hinted else ""),
            self.fraction and f"parts of a second in {names[self.fraction[0]]}",
            self.zone_column is not None and f"zone in {names[self.zone_column] or 'the next column'}",
            f"in {self.stated}, as the file says"
            if self.stated
            else self.naive and (f"in {zone}" if zone else "no zone, taken as UTC"),
        ]
        return f" ({', '.join(filter(None, details))})" if any(details) else ""  # type: ignore[arg-type]

    def text(self, chunk: Chunk) -> pl.Series:
        parts = [chunk.text(column) for column in self.columns]
        if len(parts) == 1:
            return parts[0]
        if self.spelling == "calendar":
            year, *rest = (part.str.zfill(2) for part in parts)
            for mark, part in zip("-- ::", rest, strict=False):
                year = year + mark + part
            return year
        bare = not self.request.options.time_format
        joined = parts[0].str.replace(r"[ T]0?0:00(:00(\.0*)?)?$", "")
        joined = joined + " " + self._clock(parts[1].str.replace(SPREADSHEET_DAY_ZERO, ""))
        for part in parts[2:]:  # the minute, the second, or AM and PM
            joined = joined + (":" + part.str.zfill(2)).zip_with(
                part.str.contains(r"^\d\d?$") & bare, " " + part
            )
        return joined

    def _clock(self, text: pl.Series) -> pl.Series:
        """A time of day saved as a number has lost its leading zeros, or is a fraction of the day."""
        if digits := re.search(r"%H%M(%S)?$", self.request.options.time_format or ""):
            return text.str.zfill(len(digits[0]))
        if not (fractions := text.str.contains(r"^0[.,]\d+$|^\d+[eE]-\d+$|^\d[.,]\d+[eE]-\d+$")).any():
            return text
        days = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).clip(0, 1)
        milliseconds = (days * 86400e3).round().clip(0, 86399_999).fill_nan(None).cast(pl.Int64)
        return (milliseconds * 10**6).cast(pl.Time).dt.to_string("%H:%M:%S%.3f").zip_with(fractions, text)

    def read(self, chunk: Chunk) -> tuple[FloatArray, BoolArray]:
        """Seconds, and where they are wall-clock times that state no zone. NaN for a cell that is no time."""
        text = self.text(chunk)
        if self.spelling == "serial" and len(self.columns) > 1:
            days, naive = self._from_numbers(chunk.text(self.columns[0]))
            seconds = days + Dates.of(text.str.replace(r"^\S+", "1970-01-01")).seconds("ymd")
        elif self.spelling in ("epoch", "serial"):
            seconds, naive = self._from_numbers(text)
        else:
            seconds, naive = by_pattern(text, self.request.options.time_format or _iso_pattern(text))
            self.patterned |= bool(self.request.options.time_format and not np.isnan(seconds).all())
        left = np.isnan(seconds) & text.is_not_null().to_numpy()
        if left.any():
            seconds[left], naive[left] = self._from_text(text.filter(pl.Series(left)), chunk.lines[left])
        seconds[(seconds < EARLIEST) | (seconds >= LATEST)] = np.nan
        naive &= ~np.isnan(seconds)
        if self.fraction:
            parts = chunk.text(self.fraction[0]).cast(pl.Float64, strict=False).to_numpy() / self.fraction[1]
            seconds = np.where((parts >= 0) & (parts < 1), np.floor(seconds) + parts, seconds)
        if (offsets := self._offsets(chunk, naive)) is not None:
            stated = naive & ~np.isnan(offsets)
            seconds, naive = np.where(stated, seconds - offsets, seconds), naive & ~stated
        self.naive |= bool(naive.any())
        return seconds, naive

    def _offsets(self, chunk: Chunk, naive: BoolArray) -> FloatArray | None:
        """Those that the table states apart from the times. NaN for a row that has none."""
        if self.zone_column is None:
            offset = offset_of(self.stated) if self.stated else None
            return None if offset is None else np.full(len(chunk), offset)
        cells = chunk.text(self.zone_column).fill_null("")
        known = {cell: offset_of(cell) for cell in cells.unique()}
        offsets: FloatArray = cells.replace_strict(known, return_dtype=pl.Float64).to_numpy()
        unknown = naive & np.isnan(offsets) & (cells != (self.zone or "")).to_numpy()
        if unknown.any() and not self.request.options.time_zone:
            first = int(unknown.argmax())
            raise self._unknown_zone(f"{self.text(chunk)[first]} {cells[first]}".strip(), chunk.lines[first])
        return offsets

    def _unknown_zone(self, cell: str, line: int) -> InputError:
        return InputError(
            f"{self.table.place(line)}: the zone of {quoted(cell)} is unknown or ambiguous. "
            "Give it by name, such as --time-zone America/Chicago"
        )

    def _from_numbers(self, text: pl.Series) -> tuple[FloatArray, BoolArray]:
        numbers = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).to_numpy()
        if self.spelling == "serial":
            days = np.clip(numbers, -1e7, 1e7) - SERIAL_EPOCH
            return np.round(days * 86400e3) / 1e3, np.ones(len(text), bool)
        return from_epochs(numbers), np.zeros(len(text), bool)

    def _from_text(self, text: pl.Series, lines: IntArray) -> tuple[FloatArray, BoolArray]:
        dates = Dates.of(text)
        seconds = dates.seconds(self.order or "dmy")
        self.local |= bool((~dates.year_first & ~np.isnan(seconds)).any())
        if (suspect := dates.order_matters & (np.isnan(seconds) | (self.order is None))).any():
            rivals = np.array([dates.seconds(order) for order in FORMATS])
            if (clash := suspect & (~np.isnan(rivals) & (rivals != seconds)).any(axis=0)).any():
                first = int(clash.argmax())
                raise self._clash(text[first], int(lines[first]))
        if dates.unknown_zone.any() and not self.zone:
            unknown = np.flatnonzero(dates.unknown_zone & ~np.isnan(seconds))
            if len(unknown):
                raise self._unknown_zone(text[int(unknown[0])], lines[unknown[0]])
        naive = np.isnan(dates.offset)
        return np.round((seconds - np.where(naive, 0, dates.offset)) * 1e6) / 1e6, naive

    def _clash(self, cell: str, line: int) -> InputError:
        if self.order is None:
            cause = "is spelt unlike the dates above it, and its order is unknown. Give --date-order"
        elif self.request.options.date_order:
            cause = f"is not {WORDS[self.order]}, which --date-order {self.order} says"
        else:
            cause = (
                f"is not {WORDS[self.order]}, as the dates above it are. No one --date-order fits this file: "
                "a spreadsheet may have swapped day and month in some rows"
            )
        return InputError(f"{self.table.place(line)}: the date {quoted(cell)} {cause}")


def _iso_pattern(text: pl.Series) -> str | None:
    """The commonest spelling has a path several times faster than the general one."""
    found = _ISO.fullmatch(text[len(text) // 2] or "") if len(text) else None
    if not found:
        return None
    fraction = {0: "", 4: "%.3f", 7: "%.6f"}.get(len(found[2] or ""), "%.f")
    zone = {None: "", "Z": "Z"}.get(found[3], "%#z")
    return f"%Y-%m-%d{found[1]}%H:%M:%S{fraction}{zone}"


def by_pattern(text: pl.Series, pattern: str | None) -> tuple[FloatArray, BoolArray]:
    """Seconds by a strftime pattern, and where they state no zone."""
    if pattern is None:
        return np.full(len(text), np.nan), np.zeros(len(text), bool)
    try:
        stamps = text.str.to_datetime(
            pattern.replace(".%f", "%.f"), time_unit="us", strict=False, cache=False
        )
    except (pl.exceptions.PolarsError, ValueError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"--time-format {quoted(pattern)} is no pattern of a date and time: {cause}"
        ) from error
    seconds = stamps.dt.epoch("us").to_numpy() / 1e6
    zoned = re.search(r"%[#:]*z|%s|Z$", pattern) is not None
    return np.where(seconds < EARLIEST, np.nan, seconds), np.full(len(text), not zoned)
