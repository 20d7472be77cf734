"""Whether a column holds measurements. Text does not, nor do row numbers, identifiers and times."""

import numpy as np

from spcmon._arrays import FloatArray

from ...core import names
from ..files.cells import CellKind
from .columns import TableColumns

ROW_NUMBER, IDENTIFIER, ELAPSED = "row number", "identifier", "time without a date"
QUALITY, GOOD_QUALITY = "quality code", 192
"""OPC's code for a good reading."""
ENOUGH_ROWS = 10
"""Fewer rows than this may fall into a pattern by chance."""


def measurements(columns: TableColumns, *, lifetimes: bool = False) -> list[int]:
    """The free columns that hold readings, or are named and empty. The rest are left out."""
    columns.look_for_numbers(columns.free)
    for column in list(columns.free):
        kind = columns.profiles[column].kind
        if (
            kind is CellKind.EMPTY
            and column in columns.unnamed
            and (columns.table.headed or _trails(columns, column))
        ):
            columns.take(column)
        elif kind in (CellKind.TEXT, CellKind.MISSING, CellKind.TIME):
            columns.leave(column, "dates or times" if kind is CellKind.TIME else "no numbers")
        elif reason := identifier_kind(columns, column, lifetimes=lifetimes):
            columns.leave(column, reason)
    return list(columns.free)


def _trails(columns: TableColumns, column: int) -> bool:
    return all(profile.kind is CellKind.EMPTY for profile in columns.profiles[column:])


def measured(columns: TableColumns) -> list[int]:
    """The free columns whose first rows hold readings."""
    numeric = (c for c in columns.free if columns.profiles[c].kind is CellKind.NUMBER)
    return [column for column in numeric if not identifier_kind(columns, column)]


def identifier_kind(columns: TableColumns, column: int, *, lifetimes: bool = False) -> str | None:
    """None for a measurement. With `lifetimes`, a column called `time` may well be one."""
    profile, word = columns.profiles[column], columns.words[column]
    if profile.kind is not CellKind.NUMBER or not len(profile.numbers) or abs(profile.numbers).max() > 1e18:
        return None
    if profile.is_whole and names.names_identifier(columns.names[column]):
        return IDENTIFIER
    steps = np.diff(profile.numbers)
    if word in names.TIME and (profile.is_monotone or _is_periodic(steps)) and not lifetimes:
        return ELAPSED if word != "t" or _is_even(steps[steps != 0]) else None
    leading = columns.twins.get(column, column) == 0 or (column in columns.unnamed and columns.table.headed)
    if not profile.is_whole:
        return ELAPSED if leading and len(steps) >= ENOUGH_ROWS and _is_even(steps) else None
    if word in names.COUNTER and (profile.is_monotone or _is_periodic(steps) or not steps.any()):
        return IDENTIFIER
    if word.endswith("quality") and np.median(profile.numbers) == GOOD_QUALITY:
        return QUALITY
    from_the_start = leading and profile.numbers[0] in (0, 1) and not _has_family(columns, column)
    if (
        len(steps) >= (2 if from_the_start else ENOUGH_ROWS)
        and abs(np.median(steps)) == 1
        and _is_even(steps)
    ):
        return ROW_NUMBER
    if leading and len(steps) >= ENOUGH_ROWS and (_is_even(steps) or _is_periodic(steps)):
        return ROW_NUMBER
    if (
        leading
        and column in columns.unnamed
        and (columns.table.headed or (len(steps) >= 30 and (steps > 0).all()))
    ):
        return ROW_NUMBER if column == 0 else None
    return None


def _has_family(columns: TableColumns, column: int) -> bool:
    """Its header calls it x1, and another x2."""
    stem = names.stem(columns.table.names[column])
    return bool(stem) and sum(names.stem(name) == stem for name in columns.table.names) > 1


def _is_even(steps: FloatArray) -> bool:
    """Nine steps in ten are the same, and not zero."""
    usual = np.median(steps) if len(steps) else 0
    return bool(usual) and bool(np.isclose(steps, usual, rtol=1e-3, atol=0).mean() >= 0.9)


def _is_periodic(steps: FloatArray) -> bool:
    """1, 1, 2, 2, 3, 3 or 1, 2, 3, 1, 2, 3: the steps repeat, and none goes up by more than one."""
    breaks = np.flatnonzero(steps != steps[:1])
    counting = bool(np.isin(np.maximum(steps, 0), (0, 1)).all())
    return counting and len(breaks) >= 2 and len(set(np.diff(breaks).tolist())) == 1 and len(steps) >= 5
