"""The columns that say whether a table's readings are good."""

import shlex
from dataclasses import dataclass

import numpy as np
import polars as pl

from spcmon._arrays import BoolArray

from ...core import names
from ...core.errors import InputError
from ...core.names import fold
from ...core.text import quoted
from ..files.table import Chunk
from ..quality import is_good, qualified, quality_codes
from ..request import ReadRequest
from .columns import TableColumns

MOST_CODES = 30
"""A column with more different cells than this is a measurement."""


@dataclass(frozen=True)
class QualityColumn:
    column: int
    name: str
    good: str | None
    """Which codes are good, as `is_good` takes it."""
    sensor: int | None = None
    """The column that it speaks of. None for all."""
    uncertain_is_good: bool = False
    usual: str | None = None
    """The one code of the first rows, where nothing tells what it means."""

    def surprise(self, chunk: Chunk) -> str | None:
        """A warning, once a code comes that is not the usual one."""
        if self.usual is None or not len(
            other := (text := chunk.text(self.column)).filter(text != self.usual)
        ):
            return None
        return _not_clear(self.name, other[0]) if is_good(other[0]) is not False else None

    def bad(self, chunk: Chunk) -> BoolArray:
        text = chunk.text(self.column)
        cells = [cell for cell in text.drop_nulls().unique() if is_good(cell, self.good) is False]
        if self.uncertain_is_good:
            cells = [cell for cell in cells if not cell[0].isalpha() or cell.lower().startswith("bad")]
        return np.asarray(text.is_in(cells).fill_null(False).to_numpy())


def long_qualities(columns: TableColumns, request: ReadRequest) -> list[QualityColumn]:
    """A historian may write several. Those whose codes are clear are enough."""
    given = request.options.good_quality
    lenient = request.remembered.uncertain_is_good and not given
    named = columns.called(names.QUALITY)
    chosen = named[:1] if given else []
    found = [QualityColumn(c, columns.names[c], given) for c in chosen]
    for column in () if given else named:
        good = _codes(columns, column) or request.remembered.options.good_quality
        if good or not _unclear(columns, column) or columns.profiles[column].is_text:
            found.append(QualityColumn(column, columns.names[column], good, None, lenient))
    if given and not found:
        columns.warnings.append(f"{columns.source}: has no column of qualities for --good-quality")
    if not any(quality.good for quality in found):
        for column in named:
            _refuse_if_binary(columns, column, request)
            _warn_if_unclear(columns, column)
            if (profile := columns.profiles[column]).is_whole and len(
                codes := _unclear(columns, column)
            ) == 1 == profile.text.n_unique():
                found.append(QualityColumn(column, columns.names[column], None, usual=codes[0]))
    for quality in found:
        columns.take(quality.column)
    return found


def wide_qualities(columns: TableColumns, request: ReadRequest) -> list[QualityColumn]:
    """`flow_quality` speaks of `flow`, a `quality` after each sensor of that one, and a lone one of all."""
    asked = {columns.given(name) for name in (*request.inputs.columns, *request.options.columns)}
    free = [column for column in columns.free if column not in asked]
    bare = [c for c in free if columns.words[c] in names.QUALITY - {"q", "success"} and columns.table.headed]
    sensors: dict[int, int | None] = {c: c - 1 if len(bare) > 1 else None for c in bare}
    for column in free:
        stem = qualified(fold(columns.names[column]))
        spellings = [stem, *(f"{stem}{mark}value" for mark in " _.")] if stem else []
        if (sensor := next((c for c in map(columns.find, spellings) if c is not None), None)) is not None:
            sensors[column] = sensor
    found = []
    for column, sensor in sensors.items():
        profile = columns.profiles[column]
        if (
            not len(profile.text)
            or profile.text.n_unique() > MOST_CODES
            or not (profile.is_whole or profile.is_text)
        ):
            continue
        is_status = columns.words[column].endswith("status")
        good = request.options.good_quality or _codes(columns, column)
        good = good or (None if is_status else request.remembered.options.good_quality)
        # A lone "good" or "bad" may be a verdict on the product, and a status of true may be a running pump.
        worded = not _unclear(columns, column) and (profile.is_text or not is_status)
        if is_status and not good:
            worded = bool(profile.text.str.contains("^(?i)(good|bad|uncertain)").all())
        if good or (worded and sensor is not None):
            columns.take(column)
            found.append(QualityColumn(column, columns.names[column], good, sensor))
        elif not is_status:
            _refuse_if_binary(columns, column, request)
            if profile.is_text or sensor is not None:
                _warn_if_unclear(columns, column, always=True)
    if request.options.good_quality and not found:
        columns.warnings.append(f"{columns.source}: has no column of qualities for --good-quality")
    return found


def _codes(columns: TableColumns, column: int) -> str | None:
    return quality_codes(columns.words[column], columns.profiles[column].text.unique())


def _unclear(columns: TableColumns, column: int) -> list[str]:
    return [
        cell for cell in columns.profiles[column].text.unique(maintain_order=True) if is_good(cell) is None
    ]


def _refuse_if_binary(columns: TableColumns, column: int, request: ReadRequest) -> None:
    """Sources differ on which of 0 and 1 is good, and a fit must not learn from the bad readings."""
    if not request.inputs.discover:
        return
    if not columns.profiles[column].is_whole or not (codes := set(columns.profiles[column].numbers)) <= {
        0,
        1,
    }:
        return
    for chunk in columns.table.chunks() if len(codes) == 1 else ():
        codes |= {0, 1}.intersection(chunk.text(column).cast(pl.Float64, strict=False).unique())
        if len(codes) == 2:
            break
    if len(codes) == 2:
        name = columns.names[column]
        raise InputError(
            f"{columns.source}: column {name} holds 0 and 1, and either may mark a good reading. Give "
            f"--good-quality 1 or --good-quality 0. If it is no quality, give --ignore {shlex.quote(name)}"
        )


def _warn_if_unclear(columns: TableColumns, column: int, *, always: bool = False) -> None:
    text = columns.profiles[column].text
    cells = _unclear(columns, column) or (text.head(1).to_list() if always else [])
    if cells and (text.n_unique() > 1 or len(text) < len(columns.sample)):
        columns.warnings.append(f"{columns.source}: {_not_clear(columns.names[column], cells[0])}")


def _not_clear(column: str, cell: str) -> str:
    return (
        f"column {column} is not applied, as it is not clear what {quoted(cell)} says of a reading. "
        "If it is a quality, give its good value as --good-quality"
    )
