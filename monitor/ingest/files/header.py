"""Finding the row of names among titles, export details and units, from the first rows of a table."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...core import names as vocabulary
from ...core.errors import InputError
from ...core.names import Lookup, names_role, tidy, word
from ...core.text import counted
from ..request import ReadRequest
from .cells import CellKind, kind_with_unit

HEAD_ROWS = 300
Row = Sequence[str]

_UNIT = re.compile(
    r"[\[(].*[\])]|[-%1?]+|.*[°/²³].{0,6}|[kmµMG]?(?:m|g|s|l|L|V|A|W|N|Pa|Hz|bar|psi|Wh)[ag]?|[CFKh]"
    r"|deg ?[CF]|min|hrs?|hours|cycles|sec|rpm|ppm|ppb|pH|gpm|NTU|[Uu]nits?|[dmyDMY]{2,4}[-./].*|(?i:hh:mm.*)"
)
_NUMBER_AMONG_WORDS = re.compile(r"(?:^|[\s~])[-+]?\d[\d.,]*(?:\s|$)")


@dataclass(frozen=True)
class Head:
    names: list[str] | None
    """None for a table without a header."""
    header: int
    """The index of its row."""
    first: int
    """The index of the first row that may be data."""
    above: Sequence[Row] = ()
    """Titles and export details."""
    below: Sequence[Row] = ()
    """Rows of units or descriptions between the header and the data."""
    labels: frozenset[str] = frozenset()
    """See `LogTable.detail_labels`."""

    def describe(self, lines: Sequence[int], noun: str) -> str:
        if self.names is None:
            return "no header" + (f", data from {noun} {lines[self.first]}" if self.first else "")
        units = f", then {counted(len(self.below), noun)} of units or notes" if self.below else ""
        return f"names on {noun} {lines[self.header]}{units}"


def find_head(
    rows: Sequence[Row],
    lines: Sequence[int],
    request: ReadRequest,
    name: str,
    fits: Callable[[int], bool] | None = None,
) -> Head:
    """`lines` has the number of each row. There must be a row that is not blank.

    `fits` says whether a row has a cell for each column. It is for spaces, which split a title too.
    """
    body = _Body(rows)
    for line, kinds in zip(lines[:10], body.kinds, strict=False):
        if not body.times and kinds.count(CellKind.TIME) >= max(3, 0.7 * len(kinds)):
            raise InputError(f"{name}: the times run along line {line}. Transpose it, to a row for each time")
    start = body.start(fits)
    if (given := request.options.header_line) is None:
        header = _choose(rows, body, start, Lookup(request.known_names), fits)
    elif given and given not in lines:
        raise InputError(f"{name}: --header-line {given} is not among its first {len(lines)} lines")
    else:
        header = lines.index(given) if given else None
    if header is None:
        sparse = (i for i in range(start) if body.is_sparse(i) and (fits is None or fits(i)))
        first = next(sparse, min(start, len(rows) - 1))
        return Head(None, -1, first, rows[:first], (), body.labels(first))
    notes = [i for i in range(header + 1, start) if body.is_note(i)] if body.columns else []
    data = next((i for i in range(header + 1, start) if i not in notes and any(rows[i])), start)
    notes = [i for i in notes if i < data]
    names, below = [tidy(cell) for cell in rows[header]], [rows[i] for i in notes]
    return Head(names, header, max([header, *notes]) + 1, rows[:header], below, body.labels(header))


class _Body:
    """What the data looks like, as the later rows show it."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows = rows
        self.kinds = [[kind_with_unit(cell) for cell in row[:200]] for row in rows]
        filled = [kinds for kinds in self.kinds if CellKind.NUMBER in kinds] or [
            kinds for kinds in self.kinds if CellKind.TIME in kinds
        ]
        later = filled[len(filled) // 2 :]
        self._mark_gap_words()
        self.columns: dict[int, CellKind] = {}
        """Those of numbers and of times."""
        for column in range(max(map(len, later), default=0)):
            kind_counts = Counter(kinds[column] for kinds in later if column < len(kinds))
            best = max((CellKind.NUMBER, CellKind.TIME), key=kind_counts.__getitem__)
            if kind_counts[best] > kind_counts[CellKind.TEXT] / 4:
                self.columns[column] = best
        self.times = [column for column, kind in self.columns.items() if kind is CellKind.TIME]
        counts = sorted(self._count(kinds, CellKind.NUMBER, CellKind.TIME) for kinds in later)
        self.usual = counts[len(counts) // 2] if counts else 1
        self._starts_with_words = 2 * sum(kinds[0] is CellKind.TEXT for kinds in later) >= len(later)

    def start(self, fits: Callable[[int], bool] | None) -> int:
        """The first full row of data. Export details may have as many numbers, but then the names follow."""
        full = [i for i in range(len(self.rows)) if self.is_full(i)]
        if not full:
            return len(self.rows)
        certain = next((i for i in full if not self._is_detail(i, fits)), full[0])
        if fits and not any(self.is_names(i) and fits(i) for i in range(full[0])):
            return certain
        names = [i for i in range(full[0], certain) if self._names_every_column(i)]
        return next(i for i in full if i > names[-1]) if names else full[0]

    def _is_detail(self, i: int, fits: Callable[[int], bool] | None) -> bool:
        """Unlike the rows of data, it starts with a word, lacks a time, or is short."""
        kinds = self.kinds[i]
        if (kinds[0] is CellKind.TEXT and not self._starts_with_words) or (self.times and not self._timed(i)):
            return True
        return not fits(i) if fits else len(kinds) <= max(self.columns)

    def _names_every_column(self, i: int) -> bool:
        named = all(self.kinds[i][column : column + 1] == [CellKind.TEXT] for column in self.columns)
        return named and len(set(filter(None, self.rows[i]))) > 1

    def labels(self, stop: int) -> frozenset[str]:
        worded = (i for i in range(stop) if self.kinds[i][:1] == [CellKind.TEXT])
        return frozenset(() if self._starts_with_words else (self.rows[i][0].strip().lower() for i in worded))

    def _mark_gap_words(self) -> None:
        """A word that stands among numbers in several columns is this file's own word for a missing value."""
        places = {
            (cell, column)
            for row, kinds in zip(self.rows, self.kinds, strict=True)
            if CellKind.TEXT in kinds and 2 * kinds.count(CellKind.NUMBER) >= len(kinds)
            for column, (cell, kind) in enumerate(zip(row, kinds, strict=False))
            if kind is CellKind.TEXT
        }
        words = {cell for cell, count in Counter(cell for cell, _ in places).items() if count > 1}
        for row, kinds in zip(self.rows, self.kinds, strict=True) if words else ():
            kinds[:] = [
                CellKind.MISSING if cell in words else kind for cell, kind in zip(row, kinds, strict=False)
            ]

    def _count(self, kinds: list[CellKind], *wanted: CellKind) -> int:
        return sum(kinds[column] in wanted for column in self.columns if column < len(kinds))

    def _timed(self, i: int) -> bool:
        return any(self.kinds[i][column : column + 1] == [CellKind.TIME] for column in self.times)

    def is_labelled(self, i: int) -> bool:
        """It has a word where rows have their time or their number."""
        kinds = self.kinds[i]
        if kinds[:1] == [CellKind.TEXT] and self.rows[i][0].startswith("#"):
            return not self._timed(i)
        if self.times:
            places = self.times if self._starts_with_words else [0, *self.times]
            return not self._timed(i) and any(kinds[c : c + 1] == [CellKind.TEXT] for c in places)
        return kinds[:1] == [CellKind.TEXT] and names_role(self.rows[i][0])

    def is_sparse(self, i: int) -> bool:
        """It is data, though perhaps with many missing values."""
        kinds = self.kinds[i]
        values = self._count(kinds, CellKind.NUMBER, CellKind.TIME)
        if self._timed(i):
            return self._count(kinds, CellKind.NUMBER, CellKind.MISSING) > 0 or len(kinds) > max(self.columns)
        return not self.is_labelled(i) and values > self._count(kinds, CellKind.TEXT)

    def is_full(self, i: int) -> bool:
        values = self._count(self.kinds[i], CellKind.NUMBER, CellKind.TIME)
        return self.is_sparse(i) and 2 * values >= self.usual

    def is_note(self, i: int) -> bool:
        """Below the header, it holds units or descriptions rather than missing values."""
        cells = [cell.strip() for cell in self.rows[i] if cell.strip()]
        if not cells or self.is_sparse(i) or self._has_worded_number(i):
            return False
        return self._count(self.kinds[i], CellKind.TEXT) > 0 or all(set(cell) == {"-"} for cell in cells)

    def _has_worded_number(self, i: int) -> bool:
        """It is a row of data, though a word stands beside one of its numbers, as in `about 12`."""
        texts = (
            cell for cell, kind in zip(self.rows[i], self.kinds[i], strict=False) if kind is CellKind.TEXT
        )
        worded = any(_NUMBER_AMONG_WORDS.search(cell) for cell in texts)
        return worded and self._count(self.kinds[i], CellKind.NUMBER) > 0 and not self.is_labelled(i)

    def is_names(self, i: int) -> bool:
        if self.is_sparse(i):
            return False
        kinds = self.kinds[i]
        named = self._count(kinds, CellKind.TEXT, CellKind.NUMBER, CellKind.MISSING)
        return CellKind.TEXT in kinds and (2 * named >= len(self.columns) or len(self.columns) <= 2)


def _choose(
    rows: Sequence[Row], body: _Body, start: int, known: Lookup, fits: Callable[[int], bool] | None
) -> int | None:
    if start < len(rows) - 1 and _is_numbering(rows[start], rows[start + 1]):
        return start
    candidates = [i for i in range(start) if body.is_names(i) and (fits is None or fits(i))]
    width = max(body.columns, default=0) + 1

    def merit(i: int) -> tuple[float, ...]:
        cells = [tidy(cell) for cell in rows[i] if cell.strip()]
        units = sum(_UNIT.fullmatch(cell) is not None for cell in cells)
        return (
            sum(cell in known for cell in cells),
            2 * units < len(cells) or all(len(cell) == 1 and cell.isalpha() for cell in cells),
            min(len(set(cells)), width - 1) if width > 2 else min(len(set(cells)), width),
            all(any(cell.strip() for cell in row) for row in rows[i:start]),
            any(word(cell) in vocabulary.TIME for cell in cells),
            sum(kind is CellKind.TEXT for kind in body.kinds[i]) >= len(cells),
            all(column < len(rows[i]) and bool(rows[i][column].strip()) for column in body.columns if column),
            -i
            if width > 2 or not body.columns
            else i,  # names come before descriptions, but after details that are as wide
        )

    return max(candidates, key=merit, default=None)


def _is_numbering(row: Row, following: Row) -> bool:
    """Columns named 0, 1, 2 as pandas names them, or 1, 2, 3 above numbers of another sort."""
    cells = [cell.strip() for cell in row if cell.strip()]
    counting = any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))
    return counting and len(cells) >= 2 and sum(cell.strip().isdigit() for cell in following) < len(cells) / 2
