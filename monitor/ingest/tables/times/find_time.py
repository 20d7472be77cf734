"""Which columns hold the time."""

import numpy as np

from ....core import names
from ....core.errors import InputError
from ....core.names import whole_names
from ....core.text import quoted
from ....core.times import EPOCH_UNITS
from ...files.cells import HALF_OF_DAY, TIME_OF_DAY, CellKind
from ...request import ReadRequest
from ..columns import ColumnProfile, TableColumns
from .dates import Dates
from .stated_zone import without_zone
from .time_parts import (
    check_time_of_day,
    find_zone,
    leave_out_fraction,
    mostly,
    parts_per_second,
)
from .timestamps import SPREADSHEET_DAY_ZERO, Spelling, Timestamps, by_pattern

NO_TIME = "none"

_COMPACT = r"^(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?$"
_DOTTED_TIME = rf"^([01]?\d|2[0-4])\.[0-5]\d\.[0-5]\d([.,]\d+)? ?{HALF_OF_DAY}?$"
_CLOCK_NAMES = (
    "time",
    "timeofday",
    "clock",
    "zeit",
    "uhrzeit",
    "ora",
    "hora",
    "heure",
    "tid",
    "tijd",
    "aika",
)
_EPOCHS = 3e8, 4e9  # 1979 to 2096
_SERIALS = 29_000, 72_000
_SHORT_CALENDAR = [
    part.split() for part in ("yy yyyy yr", "mm mo mon", "dd dy", "hh hr", "mm mn min", "ss sec")
]


def find_timestamps(columns: TableColumns, request: ReadRequest) -> Timestamps | None:
    given, remembered = request.options.time_column, request.remembered.options.time_column
    if (given or remembered or "").lower() == NO_TIME and columns.find(NO_TIME) is None:
        return None
    found = _given(columns, given, request) if given else _detected(columns, request)
    if found is None:
        _warn_of_unread(columns)
        return None
    used, spelling = found
    timestamps = Timestamps(columns.table, request, used, spelling)
    for column in used:
        columns.take(column)
    if len(used) > 1 and (parts := parts_per_second(columns, used[-1])):
        timestamps.columns, timestamps.fraction = used[:-1], (used[-1], parts)
    timestamps.settle(columns.sample, columns.warnings.append)
    if not given and not (remembered and request.remembered.time == tuple(columns.names[c] for c in used)):
        check_time_of_day(columns, timestamps, request)
    leave_out_fraction(columns, timestamps)
    find_zone(columns, timestamps, request)
    if given and np.isnan(timestamps.read(columns.sample)[0]).all():
        example = columns.profiles[timestamps.columns[0]].text.head(1).to_list()
        raise InputError(
            f"{columns.source}: --time-column {given} holds {quoted(example[0]) if example else 'nothing'}, "
            "which is no known spelling of a date. Give its --time-format, or DATE,TIME for two columns"
        )
    return timestamps


def _given(columns: TableColumns, given: str, request: ReadRequest) -> tuple[tuple[int, ...], Spelling]:
    parts = whole_names(given.split(","), columns.names)
    found = tuple(columns.require(part.strip(), "--time-column") for part in parts)
    first = columns.profiles[found[0]]
    whole = found[:-1] if len(found) > 1 and parts_per_second(columns, found[-1]) else found
    if len(whole) > 2 and all(columns.profiles[column].is_whole for column in whole):
        return (*whole[:6], *found[len(whole) :]), "calendar"
    if request.options.time_format or first.kind is not CellKind.NUMBER:
        return found, "text"
    spelling = numeric_spelling(first, serials=True)
    return found, (spelling or "epoch") if len(whole) == 1 or spelling == "serial" else "text"


def _detected(columns: TableColumns, request: ReadRequest) -> tuple[tuple[int, ...], Spelling] | None:
    remembered = [columns.find(name) for name in request.remembered.time]
    trained = request.remembered.options.time_column or ""
    parts = whole_names(trained.split(","), columns.names)
    if (
        len(parts) > 1
        and columns.table.headed
        and all(columns.find(part.strip()) in columns.free for part in parts)
    ):
        return _given(columns, trained, request)
    times_of_day = [c for c in columns.free if _is_time_of_day(columns.profiles[c])]
    dates = [c for c in columns.free if c not in times_of_day and _has_dates(columns.profiles[c], request)]
    dotted = [c for c in columns.free if _is_dotted_time_of_day(columns, c)]
    dates = [c for c in dates if c not in dotted] or dates
    times_of_day += [c for c in dotted if c not in dates]
    if dates:
        midnight = {c: _is_midnight(columns.profiles[c]) for c in dates}
        date = max(dates, key=lambda c: (c in remembered, not midnight[c], columns.words[c] in names.TIME))
        return (
            (date, *_time_of_day(columns, date, times_of_day))
            if midnight[date]
            else _with_half(columns, date)
        ), "text"
    for column in sorted(columns.free, key=lambda c: c not in remembered):
        if spelling := _numeric_time(columns, column, request, remembered=column in remembered):
            dated = spelling == "text" or (spelling == "serial" and columns.profiles[column].is_whole)
            return (column, *(_time_of_day(columns, column, times_of_day) if dated else ())), spelling
    calendar: list[int] = []
    for part in names.CALENDAR:
        if not (found := [c for c in columns.called({part}) if columns.profiles[c].is_whole]):
            break
        calendar.append(found[0])
    calendar = calendar if len(calendar) >= 3 else _short_calendar(columns)
    return (tuple(calendar), "calendar") if len(calendar) >= 3 else None


def _short_calendar(columns: TableColumns) -> list[int]:
    """`YY MM DD hh mm`, which must stand side by side, as `mm` is the month, the minute, or a length."""
    for first in columns.called(_SHORT_CALENDAR[0]):
        found: list[int] = []
        for column, spellings in enumerate(_SHORT_CALENDAR, first):
            if column not in columns.free or columns.words[column] not in spellings:
                break
            found.append(column)
        if all(columns.profiles[c].is_whole for c in found) and columns.profiles[first].numbers.min() > 1900:
            return found
    return []


def _time_of_day(columns: TableColumns, date: int, times_of_day: list[int]) -> tuple[int, ...]:
    if not times_of_day:
        return ()
    nearest = min(times_of_day, key=lambda c: (columns.words[c] not in names.TIME, abs(c - date - 0.1)))
    return _with_half(columns, nearest)


def _with_half(columns: TableColumns, column: int) -> tuple[int, ...]:
    """AM and PM may have a column of their own."""
    half = column + 1 in columns.free and mostly(columns.profiles[column + 1], rf"^{HALF_OF_DAY}$")
    return (column, column + 1) if half else (column,)


def _is_time_of_day(profile: ColumnProfile) -> bool:
    if profile.kind is CellKind.TIME and profile.text.str.contains(r"-(1[3-9]|2\d):\d\d$").any():
        return False  # 06:00-14:00 is a shift, as no zone lies so far west
    return profile.kind is CellKind.TIME and mostly(profile, rf"^{TIME_OF_DAY}$|{SPREADSHEET_DAY_ZERO}")


def _is_dotted_time_of_day(columns: TableColumns, column: int) -> bool:
    """18.00.00 is one. 10.03.26 may be a date as well, and then the column's name decides."""
    profile = columns.profiles[column]
    if profile.kind is not CellKind.TIME or not mostly(profile, _DOTTED_TIME):
        return False
    return columns.words[column] in _CLOCK_NAMES or not Dates.of(profile.text).valid.mean() > 0.9


def _is_midnight(profile: ColumnProfile) -> bool:
    return not (Dates.of(profile.text).time_of_day > 0).any()


def _has_dates(profile: ColumnProfile, request: ReadRequest) -> bool:
    read = ~np.isnan(by_pattern(profile.text, request.options.time_format)[0])
    if profile.kind in (CellKind.TIME, CellKind.TEXT) or (
        profile.kind is CellKind.MISSING and mostly(profile, r"\d\d")
    ):
        read |= Dates.of(profile.text).valid
    return bool(2 * read.sum() > len(read))


def _numeric_time(
    columns: TableColumns, column: int, request: ReadRequest, *, remembered: bool
) -> Spelling | None:
    """Numbers are times only under a time's name, or where they lead the table and run one way."""
    profile, word = columns.profiles[column], columns.words[column]
    word = word and (names.word(without_zone(columns.names[column])) or word)
    if profile.kind is not CellKind.NUMBER or not len(profile.numbers):
        return None
    named = (
        word in names.TIME or word.startswith(("timestamp", "epoch", "unix")) or word.endswith("timestamp")
    )
    leading = (column == 0 or column in columns.unnamed) and profile.is_monotone
    if request.inputs.of_lifetimes and not (remembered or "dat" in word):
        # `time` is also the usual name of a lifetime, and fatigue lives run to a billion cycles.
        spread = np.ptp(profile.numbers / 2) / max(abs(profile.numbers).max(), 1)
        others = sum(columns.profiles[c].kind is CellKind.NUMBER for c in columns.free) > 1
        if not (others and spread < 0.05 and (profile.is_monotone or not spread)):
            return None
    if not (named or leading or remembered):
        return None
    spelling = numeric_spelling(profile, serials=(named and word != "t") or remembered)
    if spelling is None and remembered and request.remembered.options.time_column:
        return "epoch"
    return spelling


def numeric_spelling(profile: ColumnProfile, *, serials: bool) -> Spelling | None:
    if mostly(profile, _COMPACT):
        return "text"
    middle = np.median(profile.numbers) if len(profile.numbers) else 0.0
    if any(_EPOCHS[0] <= middle / unit <= _EPOCHS[1] for unit in EPOCH_UNITS):
        return "epoch"
    dated = serials and np.quantile(profile.numbers, 0.05) > _SERIALS[0] if middle else False
    return "serial" if dated and middle < _SERIALS[1] else None


def _warn_of_unread(columns: TableColumns) -> None:
    for column in columns.free:
        profile = columns.profiles[column]
        if profile.kind is CellKind.TIME or (profile.is_text and columns.words[column] in names.TIME):
            columns.warnings.append(
                f"{columns.source}: the rows have no time, as {quoted(profile.text[0])} in column "
                f"{columns.names[column]} is no known spelling of a date. If it has one, give --time-format"
            )
            return
