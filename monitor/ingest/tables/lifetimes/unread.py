"""Refusing a table of lifetimes in which a column without a role could change the fit.

Such a column may flag the units still running, count the units of its row, or say from what age each was
watched. Its name or its cells give it away. An option then gives it that role, or --ignore says it has none.
"""

import shlex

import numpy as np

from spcmon._arrays import FloatArray

from ....core import names
from ....core.errors import InputError
from ....core.non_sensors import ELAPSED, ROW_NUMBER
from ....core.text import quoted
from ...files.cells import CellKind
from ..columns import TableColumns
from ..measurements import identifier_kind
from .censoring import may_be_flags
from .life_columns import COUNT_NAMES, ENOUGH_ROWS, LOT_NAMES, in_order, names_duration, numbers_by_row

MOST_FLAGS = 6
"""Different cells in a column of flags, which may name several modes of failure."""
FEWEST_SURVIVORS = 3
FEWEST_CROSSINGS = 8
"""Two unrelated columns whose order would be reversed in so many rows do not keep it by chance."""
_AGES = ("start", "begin", "from", "tstart", "t0", "initial", "prior", "previous")


def refuse_unread(columns: TableColumns, values: list[int], unread: list[int], *, chosen: bool) -> None:
    """`values` hold the lifetimes, and `chosen` says that an option or the model named them."""
    lives = numbers_by_row(columns, values[0]) if len(values) == 1 else None
    for column in unread:
        name = shlex.quote(columns.names[column])
        doubt = _as_flags(columns, column, name, lives)
        if lives is not None and columns.profiles[column].kind is CellKind.NUMBER:
            doubt = doubt or _as_counts(columns, column, name, values[0])
            doubt = doubt or _as_ages(columns, column, name, values[0])
            doubt = doubt or (None if chosen else _as_tallied_times(columns, column, name, values[0]))
        if doubt:
            raise InputError(
                f"{columns.source}: column {columns.names[column]} {doubt}. If not, give --ignore {name}"
            )


def _as_flags(columns: TableColumns, column: int, name: str, lives: FloatArray | None) -> str | None:
    cells = columns.sample.text(column).fill_null("").to_numpy()
    spellings = set(cells.tolist())
    if not 1 < len(spellings) <= MOST_FLAGS or columns.words[column] in LOT_NAMES:
        return None
    running = "FLAG"
    if lives is not None and (longest := lives == np.fmax.reduce(lives)).sum() >= FEWEST_SURVIVORS:
        # The survivors of a test share its last time, and a flag that the units which failed before lack.
        flag = cells[longest][0]
        if (cells[longest] == flag).all() and (cells[~longest] == flag).mean() < 0.5:
            chance = np.mean(cells == flag) ** (longest.sum() - 1)
            running = shlex.quote(flag) if chance < 0.01 else running
    if running == "FLAG" and not may_be_flags(columns, column):
        return None
    return (
        f"may tell the units that failed from those still running, as with {quoted(max(spellings))}. If so, "
        f"give --censored-column {name}, and the flag of those still running as --censored-value {running}"
    )


def _as_counts(columns: TableColumns, column: int, name: str, value: int) -> str | None:
    profile, lives = columns.profiles[column], columns.profiles[value]
    if not profile.is_whole or profile.numbers.min() < 0 or not np.ptp(profile.numbers):
        return None
    # A tally lists each time once, in order.
    tallied = len(lives.numbers) > 5 and bool((np.diff(lives.numbers) > 0).all())
    tallied = tallied and not identifier_kind(columns, column) and columns.words[column] not in LOT_NAMES
    if not (tallied or columns.words[column] in COUNT_NAMES) or _is_row_number(columns, column):
        return None
    return f"may count the units of each row. If so, give --count-column {name}"


def _as_ages(columns: TableColumns, column: int, name: str, value: int) -> str | None:
    ages, lives = (np.sort(columns.profiles[c].numbers) for c in (column, value))
    if not len(ages) or not np.ptp(ages) or not in_order(columns, column, value):
        return None
    crossings = np.searchsorted(lives, ages).sum() / len(ages)
    by_cells = len(ages) >= ENOUGH_ROWS and crossings >= FEWEST_CROSSINGS
    if identifier_kind(columns, column) or not (by_cells or columns.words[column].startswith(_AGES)):
        return None
    return (
        f"is never above {columns.names[value]}. If it is the age from which each unit was watched, give "
        f"--entry-column {name}; if its last good inspection, --last-ok-column {name}; and if the start of "
        f"its service, --life-between {shlex.quote(f'{columns.names[column]},{columns.names[value]}')}"
    )


def _as_tallied_times(columns: TableColumns, column: int, name: str, value: int) -> str | None:
    """Times at even steps look like row numbers, and their counts would then pass for the lifetimes."""
    numbers = columns.profiles[column].numbers
    if identifier_kind(columns, column) not in (ROW_NUMBER, ELAPSED) or not columns.profiles[value].is_whole:
        return None
    counts_rows = abs(np.median(np.diff(numbers))) <= 1 and not names_duration(columns, column)
    if counts_rows or names_duration(columns, value) or len(np.unique(numbers)) < len(numbers):
        return None
    return (
        f"may hold the lifetimes, and {columns.names[value]} the number of units with each. If so, give "
        f"--value-column {name} --count-column {shlex.quote(columns.names[value])}"
    )


def _is_row_number(columns: TableColumns, column: int) -> bool:
    """As `n` or `number` often is."""
    return columns.words[column] in names.COUNTER and identifier_kind(columns, column) is not None
