"""The one unit in which each value column of a table is read."""

from collections import Counter
from collections.abc import Iterable, Mapping

import polars as pl

from ...core.errors import InputError
from ...core.text import listing, quoted
from ..files.table import Chunk
from ..files.unit_suffixes import power_between, unit_of
from .columns import TableColumns


class ColumnUnits:
    """`values` has the columns' names, and `before` their units in the training log or the first file."""

    def __init__(self, columns: TableColumns, values: Mapping[int, str], before: Mapping[str, str]) -> None:
        self._table, self._names, self._before = columns.table, values, before
        self._units: dict[int, str] = {}
        self._warnings: dict[tuple[int, bool], str] = {}
        for column, name in values.items():
            unit, wanted = columns.profiles[column].unit, before.get(name)
            if unit and wanted and power_between(unit, wanted) is None:
                self._warn(
                    column, f"is in {unit}, but was in {wanted} in the log read before. It is not converted"
                )
                wanted = None
            if chosen := wanted or unit:
                self._units[column] = chosen

    @property
    def by_name(self) -> dict[str, str]:
        return {self._names[column]: unit for column, unit in self._units.items()}

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings.values())

    def _warn(self, column: int, text: str, *, lost: bool = False) -> None:
        place = f"{self._table.source.name}: column {self._names[column]}"
        self._warnings.setdefault((column, lost), f"{place} {text}")

    def bare(self, chunk: Chunk, column: int) -> pl.Series:
        """The cells without the unit. A prefix becomes an exponent: among watts, `1.5 kW` is `1.5e3`."""
        text = chunk.text(column)
        if (unit := self._units.get(column)) is None:
            return text
        number, written = text.str.extract_groups(r"^(.*\d)\s*([^\d\s]+)$").struct.unnest().get_columns()
        powers = {other: power_between(other, unit) for other in written.drop_nulls().unique().sort()}
        exponents = {
            other: f"e{power}" for other, power in powers.items() if power is not None and other != unit
        }
        plain = text.str.strip_suffix(unit).str.strip_chars_end()
        if not exponents:
            return plain
        if self._before.get(self._names[column]) != unit:
            self._warn(column, f"has numbers in {listing(exponents)} too. They are converted to {unit}")
        return (number + written.replace_strict(exponents, default=None)).fill_null(plain)

    def note_unread(self, column: int, cell: str, line: int) -> None:
        """Tell of a cell that is a missing value only because of its unit."""
        if other := unit_of(cell):
            unit = self._units.get(column, "the unit of its other cells")
            self._warn(
                column,
                f"has {quoted(cell)} on {self._table.line_noun} {line}, and {other} cannot be converted "
                f"to {unit}. Such cells are missing values. Export it in one unit",
                lost=True,
            )


def warn_of_mixed_units(columns: TableColumns) -> None:
    """A column of `55 s` and `1.5 min` is left out as text, though it is a sensor."""
    for column, reason in columns.left_out.items():
        cells = columns.profiles[column].text.unique() if reason == "no numbers" else ()
        units = Counter(filter(None, map(unit_of, cells)))
        if (
            len(units) > 1
            and units.total() >= max(0.8 * len(cells), 3 * len(units))
            and any("." in c or "," in c for c in cells)
        ):
            columns.warnings.append(
                f"{columns.source}: column {columns.names[column]} is left out, as its numbers are in "
                f"{listing(sorted(units))}, which are not converted. Export it in one unit"
            )


def check_unit_columns(columns: TableColumns, values: Iterable[int]) -> None:
    """A meter that changes its range may write the unit in the next column."""
    for column in values:
        if columns.left_out.get(column + 1, "--ignore") == "--ignore":
            continue
        units = columns.profiles[column + 1].text.unique().sort().head(9).to_list()
        if len(units) > 1 and all(power_between(unit, units[0]) is not None for unit in units):
            raise InputError(
                f"{columns.source}: column {columns.names[column]} is followed by the units "
                f"{listing(units)}, so its numbers are not on one scale. Export it in one unit, "
                f"or give --ignore {column + 2} to take them as they are"
            )
