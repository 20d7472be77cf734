"""A table's columns as its first rows show them, and which of them still have no role."""

import difflib
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from spcmon._arrays import FloatArray

from ...core.errors import InputError
from ...core.names import Lookup, is_unnamed, word
from ...core.non_sensors import is_monotone
from ...core.subgroups import CENSORING_MARKS
from ...core.text import listing, quoted
from ..files.cells import CellKind, kind_of, possible_numbers
from ..files.table import Chunk, LogTable
from ..files.unit_suffixes import common_unit

MANY_TEXTS = 25
"""More different texts than this are names or remarks, not a historian's few words for a missing value."""


@dataclass(frozen=True, eq=False)
class ColumnProfile:
    text: pl.Series
    """The cells that are not empty."""
    numbers: FloatArray
    kind: CellKind
    """NUMBER even where most cells are missing, and MISSING where none is a number yet but one may come."""
    unit: str | None = None

    @classmethod
    def of(cls, cells: pl.Series) -> Self:
        text = cells.drop_nulls()
        numbers = text.cast(pl.Float64, strict=False)
        rest = Counter(text.filter(numbers.is_null()).to_list())
        if not rest:
            finite = numbers.to_numpy()[numbers.is_finite().to_numpy()]
            return cls(text, finite, CellKind.NUMBER if len(finite) else CellKind.EMPTY)
        kinds = {cell: kind_of(cell) for cell in rest}
        if 2 * sum(n for cell, n in rest.items() if kinds[cell] is CellKind.TIME) > len(text):
            return cls(text, np.empty(0), CellKind.TIME)
        words = [cell for cell in rest if kinds[cell] is CellKind.TEXT]
        if (unit := common_unit(words)) and 2 * sum(rest[cell] for cell in words) > len(text):
            return cls(text, np.empty(0), CellKind.NUMBER, unit)
        odd = {
            cell: min(possible_numbers(cell.strip(CENSORING_MARKS)).values(), key=abs)
            for cell in rest
            if kinds[cell] is CellKind.NUMBER
        }
        found = numbers.fill_null(text.replace_strict(odd, default=None, return_dtype=pl.Float64)).to_numpy()
        found = found[np.isfinite(found)]
        if len(words) > max(min(MANY_TEXTS, len(text) / 2), len(found)):
            return cls(text, found, CellKind.TEXT)
        return cls(text, found, CellKind.NUMBER if len(found) else CellKind.MISSING)

    @property
    def is_whole(self) -> bool:
        return self.kind is CellKind.NUMBER and len(self.numbers) > 0 and bool((self.numbers % 1 == 0).all())

    @property
    def is_text(self) -> bool:
        return self.kind in (CellKind.TEXT, CellKind.MISSING)

    @property
    def is_monotone(self) -> bool:
        return is_monotone(self.numbers)


class TableColumns:
    def __init__(self, table: LogTable, sample: Chunk) -> None:
        self.table, self.sample, self.source = table, sample, table.source.name
        self.profiles = [ColumnProfile.of(sample.text(i)) for i in range(len(table.names))]
        self.unnamed = {i for i, name in enumerate(table.names) if is_unnamed(name)}
        self.free = dict.fromkeys(range(len(table.names)))
        """The columns without a role, in order."""
        self.left_out: dict[int, str] = {}
        """The reason for each."""
        self.warnings: list[str] = []
        self.rename(table.names)

    def rename(self, names: Iterable[str]) -> None:
        """A column without a name is called by its position, and a second `a` becomes `a (2)`."""
        unique: dict[str, None] = {}
        self.twins: dict[int, int] = {}
        """The first column of the name of each later one."""
        given = [name or f"{'column ' if self.table.headed else 'x'}{i + 1}" for i, name in enumerate(names)]
        first = {name: i for i, name in reversed(list(enumerate(given)))}
        for i, name in enumerate(given):
            if name in unique:
                self.twins[i] = first[name]
                spellings = (f"{given[i]} ({n})" for n in range(2, len(given) + 2))
                name = next(other for other in spellings if other not in unique and other not in first)
            unique[name] = None
        self.names = list(unique)
        self.words = ["" if i in self.unnamed else word(name) for i, name in enumerate(unique)]
        self._lookup = Lookup(self.names)

    def find(self, name: str) -> int | None:
        return self._lookup.find(name)

    def given(self, name: str) -> int | None:
        """The column that an option means: by name, or by position from 1."""
        found = self.find(name)
        if found is None and name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        return found

    def require(self, name: str, option: str) -> int:
        if (found := self.given(name)) is None:
            close = difflib.get_close_matches(name, self.names, 1)
            hint = f"Did you mean {quoted(close[0])}?" if close else f"It has {listing(self.names, 12)}"
            raise InputError(f"{self.source}: has no column {quoted(name)} for {option}. {hint}")
        return found

    def claim(self, option: str, given: str | None, remembered: str | None) -> int | None:
        """Give a role to the column that the option names, or else to the one that had it in training."""
        found = self.require(given, option) if given else self.find(remembered) if remembered else None
        return self.take(found) if given or found in self.free else None

    def take(self, column: int | None) -> int | None:
        if column is not None:
            self.free.pop(column, None)
        return column

    def leave(self, column: int, reason: str) -> None:
        self.take(column)
        self.left_out[column] = reason

    def called(self, words: Collection[str]) -> list[int]:
        """The free columns with one of these names."""
        return [column for column in self.free if self.words[column] in words]

    def look_for_numbers(self, columns: Iterable[int]) -> None:
        """Read on until each of these that has had no number yet shows one, or the file ends."""
        waiting = [c for c in columns if self.profiles[c].kind in (CellKind.EMPTY, CellKind.MISSING)]
        for chunk in self.table.chunks() if waiting else ():
            for column in waiting:
                text = chunk.text(column).drop_nulls()
                numeric = text.filter(text.str.contains(r"^[-+−(<>]?[.,]?\d|^(?i:true|false)$"))
                profile = ColumnProfile.of(numeric.head(len(self.sample)))
                if profile.kind is CellKind.NUMBER:
                    self.profiles[column] = profile
                elif len(text) and self.profiles[column].kind is CellKind.EMPTY:
                    self.profiles[column] = ColumnProfile.of(text.head(len(self.sample)))
            waiting = [c for c in waiting if self.profiles[c].kind in (CellKind.EMPTY, CellKind.MISSING)]
            if not waiting:
                break
