"""The columns of a table that hold measurements: not text, times, or what `non_sensors` calls bookkeeping."""

import numpy as np

from ...core import names
from ...core.non_sensors import ROW_NUMBER, bookkeeping_kind
from ..files.cells import CellKind
from .columns import TableColumns

FEWEST_INDEX_STEPS = 30
"""Without a header, a first column must rise for so long to be taken for an index."""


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
    """None for a measurement. An unnamed first column of whole numbers is an index, as pandas writes one."""
    profile, unnamed, headed = columns.profiles[column], column in columns.unnamed, columns.table.headed
    if profile.kind is not CellKind.NUMBER or not len(profile.numbers) or abs(profile.numbers).max() > 1e18:
        return None
    leading = columns.twins.get(column, column) == 0 or (unnamed and headed)
    kind = bookkeeping_kind(
        "" if unnamed else columns.names[column],
        profile.numbers,
        leading=leading,
        has_family=leading and _has_family(columns, column),
        lifetimes=lifetimes,
    )
    steps = np.diff(profile.numbers)
    is_index = headed or (len(steps) >= FEWEST_INDEX_STEPS and (steps > 0).all())
    return kind or (ROW_NUMBER if column == 0 and unnamed and profile.is_whole and is_index else None)


def _has_family(columns: TableColumns, column: int) -> bool:
    """Its header calls it x1, and another x2."""
    stem = names.stem(columns.table.names[column])
    return bool(stem) and sum(names.stem(name) == stem for name in columns.table.names) > 1
