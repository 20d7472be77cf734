"""Columns that say more of each unit: when it last ran, how many a row stands for, its dates, its lot."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from spcmon._arrays import FloatArray

from ....core import names
from ....core.errors import InputError
from ....core.names import whole_names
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
_FAILURES = _words("failures failed fails nfailed nfailures numberfailed numberoffailures deaths ausfälle")
_SURVIVORS = _words(
    "suspensions suspended censored survivors survived withdrawn removed ncensored numbercensored"
)
COUNT_NAMES = _COUNT | _FAILURES | _SURVIVORS | _words("n number units weight weights wt cases tally")
_ENTRY = _words(
    "entry entryage entrytime entryhours ageatentry hoursatentry enter entered lateentry delayedentry "
    "truncation truncationtime truncationage lefttruncation lefttruncated trunc"
)
_DURATIONS = ("hour", "hr", "day", "week", "month", "year", "minute", "cycle", "mile", "km", "age", "life")
LOT_NAMES = names.SUBGROUP | _words("lot lotid lotno lotnumber batch batchid batchno batchnumber charge")
ENOUGH_ROWS = 12
"""Two units of a subgroup do not keep one order for so many rows by chance."""


@dataclass(frozen=True)
class LifeColumns:
    last_ok: int | None = None
    bounds: bool = False
    """The value column is named as an upper bound, so a unit without a `last_ok` was never seen running."""
    counts: tuple[int, ...] = ()
    """How many units a row stands for. A second column counts those that were still running at its time."""
    life: tuple[int, ...] = ()
    """The start and the end of each unit's service."""
    name: int | None = None
    """Names the subgroups, but does not form them."""
    entry: int | None = None
    """The age from which each unit was watched."""

    @property
    def read_as_text(self) -> tuple[int | None, ...]:
        return self.last_ok, self.entry, self.name, *self.counts, *self.life

    def describe(self, columns: TableColumns) -> dict[str, str | None]:
        life = " less ".join(columns.names[column] for column in self.life[::-1])
        dated = self.life and not is_numeric(columns, self.life[0])
        roles = {"Last seen running": self.last_ok, "Age at entry": self.entry, "Names": self.name}
        found = {role: None if column is None else columns.names[column] for role, column in roles.items()}
        counts = " that failed, and still running: ".join(columns.names[column] for column in self.counts)
        return {"Lifetimes": life + ", in days" * bool(dated), "Units in each row": counts, **found}

    def options(self, columns: TableColumns) -> dict[str, Any]:
        """For the model to remember."""
        roles = {"last_ok_column": self.last_ok, "entry_column": self.entry}
        found = {
            option: None if column is None else columns.names[column] for option, column in roles.items()
        }
        found["count_column"] = ",".join(columns.names[column] for column in self.counts) or None
        return {**found, "life_between": tuple(columns.names[column] for column in self.life), "as_of": None}


def is_numeric(columns: TableColumns, column: int) -> bool:
    return columns.profiles[column].kind is CellKind.NUMBER


def numbers_by_row(columns: TableColumns, column: int) -> FloatArray:
    """Of the first rows, roughly: NaN for a cell that is no plain number."""
    text = columns.sample.text(column).str.replace(",", ".", literal=True)
    return text.cast(pl.Float64, strict=False).to_numpy()


def names_duration(columns: TableColumns, column: int) -> bool:
    word = columns.words[column]
    return word.removesuffix("s").endswith((*_DURATIONS, "time")) or word.startswith((*_DURATIONS, "time"))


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


def find_entry(columns: TableColumns, request: ReadRequest) -> int | None:
    options, remembered = request.options, request.remembered
    found = columns.claim("--entry-column", options.entry_column, remembered.options.entry_column)
    named = (c for c in columns.called(_ENTRY) if columns.names[c] not in remembered.header)
    # `entry` may also number the rows.
    return columns.take(next((c for c in named if c in measured(columns)), None)) if found is None else found


def names_upper_bound(columns: TableColumns, column: int) -> bool:
    return columns.words[column] in _UPPER | {"end", "endtime", "to"}


def in_order(columns: TableColumns, first: int, second: int) -> bool:
    """Whether the first column never exceeds the second, over enough rows for that to be no chance."""
    low, high = (numbers_by_row(columns, column) for column in (first, second))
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
            f"service from one to the other, give --life-between {first},{second}. If it was watched only "
            f"from the first age on, give --entry-column {first}"
        )


def find_counts(
    columns: TableColumns, request: ReadRequest, others: int, *, inspected: bool
) -> tuple[int, ...]:
    """See `LifeColumns.counts`. `others` is how many value columns are known already."""
    given, remembered = request.options.count_column, request.remembered
    parts = whole_names((given or remembered.options.count_column or "").split(","), columns.names)
    if len(parts) > 2:
        raise InputError("--count-column takes one column, or two as in failed,running")
    named = [columns.claim("--count-column", given and part.strip(), part) for part in parts]
    if None in named:
        named = [*map(columns.take, _tallies(columns, remembered.header, others, inspected=inspected))]
    return tuple(column for column in named if column is not None)


def _tallies(columns: TableColumns, trained: tuple[str, ...], others: int, *, inspected: bool) -> list[int]:
    """The columns that plainly count the units of a single column of lifetimes."""
    numeric = [c for c in columns.free if is_numeric(columns, c) and columns.words[c] not in LOT_NAMES]
    counts = [
        column
        for column in numeric
        if columns.names[column] not in trained
        and columns.profiles[column].is_whole
        and columns.profiles[column].numbers.min() >= 0
    ]
    plain, failures, survivors = (
        [column for column in counts if columns.words[column] in words][:1]
        for words in (_COUNT, _FAILURES, _SURVIVORS)
    )
    # Up to 2 they may be flags.
    if failures and max(columns.profiles[column].numbers.max() for column in failures + survivors) > 2:
        found = [] if plain else failures + survivors
    else:
        found = plain
    flags = [c for c in numeric if np.isin(columns.profiles[c].numbers, (-1, 0, 1, 2)).all()]
    rest = [column for column in numeric if column not in found + flags]
    times = [c for c in rest if c in measured(columns)] or [c for c in rest if names_duration(columns, c)]
    if not found or (others or len(times)) != 1:
        return []
    # A lot's quantity, or a test's frequency in hertz, has no row of one unit, nor times at even steps.
    stepped = not others and times[0] not in measured(columns)
    return found if inspected or stepped or columns.profiles[found[0]].numbers.min() <= 1 else []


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
