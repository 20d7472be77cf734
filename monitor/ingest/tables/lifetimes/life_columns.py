"""Columns that say more of each unit: when it last ran, how many a row stands for, its dates, its lot."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ....core import names
from ....core.errors import InputError
from ...files.cells import CellKind
from ...request import ReadRequest
from ..columns import TableColumns
from ..measurements import measured


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_LAST_OK = _words("lastok lastgood lastworking lastinspection lastinspected lastpassed intervalstart")
_LOWER = _words("lower lowerbound lowertime tlower left tleft lefttime lo low l tl xl")
_UPPER = _words(
    "upper upperbound uppertime tupper right tright righttime hi high r u tr tu xr xu "
    "foundfailed found failedby firstfailed firstfail firstbad intervalend"
)
_STARTS = ("install", "inservice", "start", "commission", "deploy", "sold", "ship", "from", "begin")
_ENDS = ("fail", "remov", "end", "return", "replac", "outofservice", "stop", "to")
_COUNT = _words("count counts freq frequency quantity qty numberinstate numberofunits nunits anzahl menge")
_MAYBE_COUNT = _words("n number units weight weights")
LOT_NAMES = names.SUBGROUP | _words("lot lotid lotno lotnumber batch batchid batchno batchnumber charge")
ENOUGH_ROWS = 12
"""Two units of a subgroup do not keep one order for so many rows by chance."""


@dataclass(frozen=True)
class LifeColumns:
    last_ok: int | None = None
    bounds: bool = False
    """The value column is named as an upper bound, so a unit without a `last_ok` was never seen running."""
    count: int | None = None
    life: tuple[int, ...] = ()
    """The start and the end of each unit's service."""
    name: int | None = None
    """Names the subgroups, but does not form them."""

    @property
    def read_as_text(self) -> tuple[int | None, ...]:
        return self.last_ok, self.count, self.name, *self.life

    def describe(self, columns: TableColumns) -> dict[str, str | None]:
        life = " less ".join(columns.names[column] for column in self.life[::-1])
        dated = self.life and not is_numeric(columns, self.life[0])
        roles = {"Last seen running": self.last_ok, "Units in each row": self.count, "Names": self.name}
        found = {role: None if column is None else columns.names[column] for role, column in roles.items()}
        return {"Lifetimes": life + ", in days" * bool(dated), **found}

    def options(self, columns: TableColumns) -> dict[str, Any]:
        """For the model to remember."""
        roles = {"last_ok_column": self.last_ok, "count_column": self.count}
        found = {
            option: None if column is None else columns.names[column] for option, column in roles.items()
        }
        return {**found, "life_between": tuple(columns.names[column] for column in self.life), "as_of": None}


def is_numeric(columns: TableColumns, column: int) -> bool:
    return columns.profiles[column].kind is CellKind.NUMBER


def find_life(columns: TableColumns, request: ReadRequest, timed: tuple[int, ...]) -> tuple[int, ...]:
    """The two columns whose difference is the lifetime, or none. `timed` hold the rows' time."""
    if given := request.options.life_between:
        if len(given) != 2:
            raise InputError("--life-between takes two columns, as in installed,failed")
        return tuple(columns.require(name, "--life-between") for name in given)
    known = [c for name in request.remembered.options.life_between if (c := columns.find(name)) is not None]
    if len(known) == 2 or measured(columns) or request.options.value_column:
        return tuple(known) if len(known) == 2 else ()
    dates = [*timed, *(c for c in columns.free if columns.profiles[c].kind is CellKind.TIME)]
    starts, ends = ([c for c in dates if _has_word(columns.words[c], words)] for words in (_STARTS, _ENDS))
    return (starts[0], ends[0]) if len(starts) == len(ends) == 1 and starts != ends else ()


def _has_word(word: str, beginnings: tuple[str, ...]) -> bool:
    return word.removeprefix("date").removeprefix("of").startswith(beginnings)


def find_last_ok(columns: TableColumns, request: ReadRequest) -> int | None:
    options, remembered = request.options, request.remembered
    found = columns.claim("--last-ok-column", options.last_ok_column, remembered.options.last_ok_column)
    if found is not None or options.columns:
        return found
    new = [c for c in columns.free if columns.names[c] not in remembered.header and is_numeric(columns, c)]
    for column in new:
        word = columns.words[column]
        if word in _LAST_OK or (
            word in _LOWER and any(columns.words[c] in _UPPER and in_order(columns, column, c) for c in new)
        ):
            return columns.take(column)
    return None


def names_upper_bound(columns: TableColumns, column: int) -> bool:
    return columns.words[column] in _UPPER | {"end", "endtime", "to"}


def in_order(columns: TableColumns, first: int, second: int) -> bool:
    """Whether the first column never exceeds the second, over enough rows for that to be no chance."""
    low, high = (columns.sample.text(c).cast(pl.Float64, strict=False).to_numpy() for c in (first, second))
    needed = min(ENOUGH_ROWS, max(len(low) // 2, 4))
    return bool((low < high).sum() >= needed and not (low > high).any())


def refuse_if_bounds(columns: TableColumns, found: list[int]) -> None:
    """Two columns such as Start and End are no two units, and nothing but the user can say what they are."""
    if len(found) != 2 or len(columns.sample) < ENOUGH_ROWS:
        return
    first, second = (columns.names[column] for column in found)
    if names.stem(first) != names.stem(second) and in_order(columns, *found):
        raise InputError(
            f"{columns.source}: {first} is never above {second}, so they are not two units of a subgroup. If "
            f"each unit failed in the interval between them, give --last-ok-column {first}. If it was in "
            f"service from one to the other, give --life-between {first},{second}"
        )


def find_count(columns: TableColumns, request: ReadRequest, others: int, *, inspected: bool) -> int | None:
    """`others` is how many value columns are known already. A count goes with just one."""
    options, remembered = request.options, request.remembered
    found = columns.claim("--count-column", options.count_column, remembered.options.count_column)
    if found is not None or others + len(numeric := measured(columns)) < 2:
        return found
    for column in columns.called(_COUNT | _MAYBE_COUNT):
        profile, name = columns.profiles[column], columns.names[column]
        rivals = others or len([c for c in numeric if c != column and columns.words[c] not in LOT_NAMES])
        if not profile.is_whole or profile.numbers.min() < 0 or rivals != 1 or column not in numeric:
            continue
        # A lot's quantity, or a test's frequency in hertz, has no row of one unit.
        plain = columns.words[column] in _COUNT and (inspected or profile.numbers.min() <= 1)
        if plain and name not in remembered.header:
            return columns.take(column)
        if (others or remembered.header) and np.ptp(profile.numbers):
            columns.warnings.append(
                f"{columns.source}: column {name} is not used, so each row is one unit. If it counts the "
                f"units of each row, give --count-column {name}"
            )
    return None


def find_lot(columns: TableColumns, request: ReadRequest) -> int | None:
    """The column that names each row's lot, where a row is a whole observation."""
    given, remembered = request.options.subgroup_column, request.remembered.options.subgroup_column
    found = columns.claim("--subgroup-column", given, remembered)
    if found is None:
        declared = set(map(columns.find, request.inputs.columns))
        found = next((column for column in columns.called(LOT_NAMES) if column not in declared), None)
    return columns.take(found)


def find_name(columns: TableColumns) -> int | None:
    """Among the columns that have no other use."""
    unused = (c for c, reason in sorted(columns.left_out.items()) if reason != "--ignore")
    return next((c for c in unused if columns.words[c] in LOT_NAMES), None)
