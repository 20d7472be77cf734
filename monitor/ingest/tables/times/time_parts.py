"""Parts of a time that stand beside its column: the time of day, parts of a second, and the zone."""

from itertools import takewhile

import numpy as np

from ....core import names
from ....core.errors import InputError
from ....core.text import quoted
from ...files.cells import CellKind
from ...request import ReadRequest
from ..columns import ColumnProfile, TableColumns
from .dates import Dates
from .stated_zone import find_stated_zone, find_zone_column, is_zone_name
from .timestamps import Timestamps

_PARTS_OF_A_SECOND = {
    **dict.fromkeys(("millitm", "millisecond", "milliseconds", "millisec", "mcgstimems"), 1e3),
    **dict.fromkeys(("microsecond", "microseconds", "microsec"), 1e6),
    **dict.fromkeys(("nanosecond", "nanoseconds", "nanosec", "nanos"), 1e9),
}
_OR_DURATIONS = {"ms": 1e3, "msec": 1e3, "msecs": 1e3, "millis": 1e3, "timems": 1e3, "us": 1e6, "usec": 1e6}
"""A sensor may be called so too."""
_MINUTES_AND_SECONDS = ("minute", "min", "second", "sec")
_CLOCKS = (names.TIME | {"hour", "hr", "hhmm", "hhmmss", "timeofday", "stunde"}) - {
    "t",
    "elapsed",
    "elapsedtime",
}


def parts_per_second(columns: TableColumns, column: int) -> float | None:
    """How many make a second, if the column is named as a part of one."""
    return (_PARTS_OF_A_SECOND | _OR_DURATIONS).get(columns.words[column])


def leave_out_fraction(columns: TableColumns, timestamps: Timestamps) -> None:
    """Parts of a second are no sensor. Added to the time unasked, they could split a long table's rows."""
    beside = min(timestamps.columns) - 1, max(timestamps.columns) + 1
    found = (
        c
        for c in columns.free
        if parts_per_second(columns, c) and (c in beside or columns.words[c] == "millitm")
    )
    if (column := next(found, None)) is None or not columns.profiles[column].is_whole:
        return
    word, numbers = columns.words[column], columns.profiles[column].numbers
    if numbers.min() < 0 or numbers.max() >= (_PARTS_OF_A_SECOND | _OR_DURATIONS)[word]:
        return
    option = "--time-column " + ",".join(columns.names[c] for c in (*timestamps.columns, column))
    if word in _PARTS_OF_A_SECOND:
        columns.leave(column, f"parts of a second, which {option} adds to the time")
    elif timestamps.request.inputs.discover and not timestamps.request.options.columns:
        columns.warnings.append(
            f"{columns.source}: if column {columns.names[column]} holds parts of a second, give {option}"
        )


def check_time_of_day(columns: TableColumns, timestamps: Timestamps, request: ReadRequest) -> None:
    """Dates without a time of day, beside a column that seems to have it in an unknown spelling."""
    if len(timestamps.columns) > 1 or timestamps.spelling == "epoch":
        return
    if (timestamps.read(columns.sample)[0] % 86400 > 0).any():
        return
    date, dates = columns.names[timestamps.columns[0]], timestamps.text(columns.sample)
    for column in columns.free:
        profile, name = columns.profiles[column], columns.names[column]
        if profile.kind is CellKind.NUMBER:
            rising = len(profile.numbers) > 3 and (np.diff(profile.numbers) >= 0).mean() > 0.7
            seems = rising and request.inputs.of_sensors and dates.n_unique() < 0.75 * len(dates)
        else:
            seems = profile.text.n_unique() > 1 and mostly(profile, r"^\D*\d{1,2} ?[:.h時时시-] ?\d\d")
        named = columns.words[column] in _CLOCKS
        beside = column == timestamps.columns[0] + 1 and mostly(profile, r":|^\d\d?\.\d\d\.\d\d$")
        if not (seems and (named or beside)) or Dates.of(profile.text).valid.all():
            continue
        finer = takewhile(
            lambda c: columns.words[c] in _MINUTES_AND_SECONDS, range(column + 1, len(columns.words))
        )
        both = ",".join(columns.names[c] for c in (*timestamps.columns, column, *finer))
        text = (
            f"{columns.source}: column {date} has only dates, and the time of day may be in column {name}, "
            f"as {quoted(profile.text[-1])}. Give --time-column {both}, with a --time-format for the whole "
            f"if need be; or --time-column {date} to date every row at midnight"
        )
        # Numbers may be a sensor's, and 06:00-14:00 is a shift.
        if profile.kind is not CellKind.NUMBER and not mostly(profile, r"\d\s?[-–]\s?\d+[:.]\d"):
            raise InputError(text)
        columns.warnings.append(text)


def find_zone(columns: TableColumns, timestamps: Timestamps, request: ReadRequest) -> None:
    """A zone for each row comes first, then --time-zone, then the table's head, and last the model's zone."""
    timestamps.read(columns.sample)
    if not timestamps.naive:
        return
    timestamps.zone_column = columns.take(find_zone_column(columns, max(timestamps.columns)))
    if timestamps.zone_column is not None:
        first = columns.profiles[timestamps.zone_column].text[0]
        timestamps.stated = first if is_zone_name(first) and not request.given.time_zone else None
    elif stated := find_stated_zone(columns, timestamps.columns, request.options.time_zone):
        if not request.given.time_zone:
            timestamps.stated = stated[0]
        elif stated[0] != request.given.time_zone:
            columns.warnings.append(
                f"{columns.source}: the times are read by --time-zone {request.given.time_zone}, "
                f"though the file says {quoted(stated[1])}"
            )
    timestamps.naive = False  # until they are read again


def mostly(profile: ColumnProfile, pattern: str) -> bool:
    return 2 * profile.text.str.contains(pattern).sum() > len(profile.text)
