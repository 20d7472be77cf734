"""What every format gives."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import polars as pl

from spcmon._arrays import BoolArray, IntArray

from ...core.errors import InputError
from ..options import Decimal
from .source import LogSource

SAMPLE_ROWS = 1000
MAX_COLUMNS = 20_000
CHUNK_CELLS = 500_000
BATCH_CELLS = 2 * CHUNK_CELLS


class NoRows(InputError):
    """A file is empty, which only matters if all the others are too."""


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some lines below the header."""

    cells: pl.DataFrame
    """Columns are named "0", "1" and so on. Each is text, unless the format or a hint typed it."""
    lines: IntArray
    short: BoolArray | None = None
    """True for a line with fewer cells than the table has columns."""
    unended: bool = False
    """The file stops within the last line."""
    broken: BoolArray | None = None
    """True for a line of JSON that is no object. Its cells are empty."""

    def __len__(self) -> int:
        return len(self.lines)

    def text(self, column: int) -> pl.Series:
        """A column as text without padding, and null where there is none."""
        cells = self.cells.to_series(column)
        if cells.dtype.is_float():
            return cells.cast(pl.String).str.strip_suffix(".0")
        text = cells if cells.dtype == pl.String else cells.cast(pl.String)
        text = text.str.strip_chars(' \t\n\u00a0\u3000\ufeff"')
        return text.set(blank, None) if (blank := text == "").any() else text

    def take(self, rows: BoolArray | slice) -> Self:
        cells = self.cells[rows] if isinstance(rows, slice) else self.cells.filter(pl.Series(rows))
        short, broken = (None if flags is None else flags[rows] for flags in (self.short, self.broken))
        lines = self.lines[rows]
        return type(self)(cells, lines, short, self.unended and self.lines[-1] in lines[-1:], broken)


class LogTable(ABC):
    source: LogSource
    names: list[str]
    """Empty for a column without one."""
    headed: bool = True
    description: str
    separator: str | None = None
    above: Sequence[Sequence[str]] = ()
    """The titles and export details above the header."""
    below: Sequence[Sequence[str]] = ()
    """The units and descriptions below it."""
    detail_labels: Collection[str] = ()
    """The first cells of the lines above the header, in lower case, unless rows of data start with words."""
    first_line = 1
    """The first that may be a row, in a table of text."""
    line_noun = "line"
    """What `Chunk.lines` counts."""

    @abstractmethod
    def chunks(self, numeric: Collection[int] = (), decimal: Decimal | None = None) -> Iterator[Chunk]:
        """From the first row on every call. `numeric` is a hint that those columns may come as floats."""

    def sample(self) -> Chunk | None:
        """The first rows."""
        first = next(self.chunks(), None)
        return first and first.take(slice(SAMPLE_ROWS))

    @property
    def warnings(self) -> list[str]:
        return []

    def place(self, line: int) -> str:
        return f"{self.source.name}, {self.line_noun} {line}"


def check_width(source: LogSource, width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(
            f"{source.name}: has {width:,} columns, and at most {MAX_COLUMNS:,} are read. "
            "A log has a row for each time, and a column for each sensor"
        )
