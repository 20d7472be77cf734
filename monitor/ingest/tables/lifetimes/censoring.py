"""Columns that flag the units still running, and their many spellings."""

import re
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import polars as pl

from spcmon._arrays import BoolArray, IntArray

from ....core import names
from ....core.batch import mode_label
from ....core.errors import InputError
from ....core.text import quoted
from ...files.table import Chunk, LogTable
from ...request import ReadRequest
from ..columns import TableColumns

# Words that say what happened, whatever their column is called.
_RUNNING = names.CENSORED | {"c", "s", "r", "right", "suspension", "alive", "survivor", "+"}
_RUNNING |= {"inservice", "unfailed", "notfailed", "nofailure", "surviving", "withdrawn", "zensiert"}
_FAILED = names.FAILED | {"uncensored", "notcensored", "exact", "complete", "f", "ausfall"}
_LEFT, _INTERVAL = {"left", "leftcensored", "l"}, {"interval", "intervalcensored", "i"}
# Words that may say it, or may be a verdict on something else.
_OUTCOMES = {"ok", "nok", "ng", "pass", "passed", "good", "bad", "working", "intact", "active", "removed"}
# Answers to the question that the column's name asks.
_YES = {"1", "true", "t", "yes", "y", "x", "*", "ja", "j", "wahr", "oui", "vrai", "si", "sí", "sim"}
_NO = {"0", "false", "f", "no", "n", "nein", "falsch", "non", "faux", "não", "-", ""}
# Names that do not say which number marks a failure. Under "censor", Minitab and R write 1, and JMP 0.
_SILENT = names.STATE | {"censor", "censoring", "cens"}


class Fate(IntEnum):
    """What a flag says of a unit at its time."""

    FAILED = 0
    RUNNING = 1
    FAILED_BEFORE = 2
    FAILED_IN_INTERVAL = 3


_FATES = {
    word: fate
    for fate, words in zip(Fate, (_FAILED, _RUNNING, _LEFT, _INTERVAL), strict=True)
    for word in words
}


@dataclass(frozen=True)
class CensoringColumn:
    """How to read one column of flags."""

    column: int
    name: str
    yes_is_running: bool | None
    """None under a name such as `status`, which does not say what 1 means."""
    running: str | None
    """The flag that --censored-value gave."""
    worded: bool = False
    """Its first cells are words that say what happened."""

    def describe(self) -> str:
        if self.running is not None:
            return f"{self.name} ({self.running} is still running)"
        if self.worded:
            return self.name
        meaning = {True: " (1 or yes is still running)", False: " (1 or yes is a failure)", None: ""}
        return self.name + meaning[self.yes_is_running]

    def read(self, chunk: Chunk, table: LogTable, used: BoolArray) -> IntArray:
        """Each unit's `Fate`. `used` is false for a row without a lifetime, whose flag does not matter."""
        text = chunk.text(self.column).fill_null("")
        meanings = {
            cell: self._meaning(cell) for cell in text.filter(pl.Series(used)).unique(maintain_order=True)
        }
        for cell, meaning in meanings.items():
            if meaning is None:
                line = chunk.lines[((text == cell).to_numpy() & used).argmax()]
                raise InputError(
                    f"{table.place(line)}: {quoted(cell)} in column {self.name} does not say whether "
                    "the unit failed or is still running. Give the flag of those still running as "
                    "--censored-value, or --ignore the column if every unit failed"
                )
        codes = {cell: int(meaning) for cell, meaning in meanings.items() if meaning}
        return np.asarray(text.replace_strict(codes, default=0, return_dtype=pl.Int64).to_numpy())

    def _meaning(self, cell: str) -> Fate | None:
        flag = _plain(cell)
        if self.running is not None:
            wanted = _plain(self.running)
            if flag == wanted or any({flag, wanted} <= same for same in ({"1", "true"}, {"0", "false"})):
                return Fate.RUNNING
            return _FATES[flag] if len(flag) > 1 and flag in _LEFT | _INTERVAL else Fate.FAILED
        if flag == "f" and self.yes_is_running is False:  # "false" or "failed"
            return None
        if flag in _FATES:
            return _FATES[flag]
        if self.yes_is_running is None or flag not in _YES | _NO:
            return None
        return Fate.RUNNING if (flag in _YES) == self.yes_is_running else Fate.FAILED


def _plain(cell: str) -> str:
    return re.sub(r"(?<=\w)[ _-]+(?=\w)", "", mode_label(cell.replace(",", ".")))


def _spellings(columns: TableColumns, column: int) -> set[str]:
    return set(map(_plain, columns.profiles[column].text.unique()))


def may_be_flags(columns: TableColumns, column: int) -> bool:
    """Whether its cells answer a question with yes and no, or some are words for a unit's fate."""
    cells = _spellings(columns, column)
    words = {cell for cell in cells if len(cell) > 1} - {"left", "right", "complete"}
    lettered = "f" in cells and bool(cells & {"c", "s", "p"})
    return cells <= _YES | _NO or lettered or not words.isdisjoint({*_FATES, *_OUTCOMES})


def find_censoring(columns: TableColumns, request: ReadRequest) -> list[CensoringColumn]:
    """One for a table of single lifetimes, or one for each of several value columns."""
    options, remembered = request.options, request.remembered.options
    if options.censored_column:
        parts = [options.censored_column]
        parts = parts if columns.find(parts[0]) is not None else parts[0].split(",")
        named = [columns.require(part.strip(), "--censored-column") for part in parts]
    else:
        known = (columns.find(part) for part in (remembered.censored_column or "").split(",") if part)
        named = [column for column in known if column is not None and column in columns.free]
    found = named or _by_name(columns, request.remembered.header)
    for column in found:
        columns.take(column)
    # A flag that the model remembers belongs to the column that it remembers.
    running = options.censored_value if named or options.censored_value != remembered.censored_value else None
    return [
        CensoringColumn(
            c, columns.names[c], _sense(columns, c, bool(named), running), running, _tells_fates(columns, c)
        )
        for c in found
    ]


def _sense(columns: TableColumns, column: int, named: bool, running: str | None) -> bool | None:
    stem = _flag_stem(columns.names[column])
    if stem in _SILENT and named and running is None and columns.profiles[column].is_whole:
        columns.warnings.append(
            f"{columns.source}: 1 in column {columns.names[column]} is taken as still running. "
            "If it marks a failure, as in Minitab or R, give --censored-value 0"
        )
    silent = stem in names.STATE or (stem in _SILENT and columns.profiles[column].is_whole)
    return False if stem in names.FAILED else None if silent and not named else True


def _flag_stem(name: str) -> str:
    """`censored` of `x3_censored`."""
    parts = [names.stem(name), *reversed(re.findall(r"[^\W\d_]+", names.fold(name)))]
    return next((part for part in parts if part in names.CENSORED | names.FAILED | names.STATE), parts[0])


def _by_name(columns: TableColumns, trained: tuple[str, ...]) -> list[int]:
    """Or else by their cells, unless the training log had the column, and it was not read."""
    flags = [c for c in columns.free if columns.words[c] and _is_flag(columns, c)]
    flags = flags or [c for c in columns.free if columns.names[c] not in trained and _tells_fates(columns, c)]
    for family in (names.CENSORED | {"c"}, names.FAILED, None):
        found = [c for c in flags if family is None or _flag_stem(columns.names[c]) in family]
        if found:
            for column in set(flags) - set(found):
                columns.leave(column, "a second flag")
            return found
    return []


def _tells_fates(columns: TableColumns, column: int) -> bool:
    """Every cell is a word for a fate, and they differ. Left and right alone may be a unit's side."""
    if not columns.profiles[column].is_text:
        return False
    fates = {_FATES.get(cell) for cell in _spellings(columns, column)}
    return None not in fates and len(fates) > 1 and fates != {Fate.FAILED_BEFORE, Fate.RUNNING}


def _is_flag(columns: TableColumns, column: int) -> bool:
    """`failure` may also name the lifetimes, and `status` may be about anything."""
    profile, stem = columns.profiles[column], _flag_stem(columns.names[column])
    cells = _spellings(columns, column)
    if not np.isin(profile.numbers, (-1, 0, 1, 2)).all():
        return False
    if names.stem(columns.names[column]) in names.CENSORED:
        return True
    if stem in names.CENSORED | names.FAILED or (stem == "c" and 0 in profile.numbers):
        return bool(cells & {*_YES, *_NO, *_FATES})
    if stem in names.STATE and profile.is_whole:
        return True
    return bool(cells & (_RUNNING if stem in names.STATE else {"censored", "suspended", "suspension"})) or (
        stem in names.STATE and bool(cells & _FAILED)
    )
