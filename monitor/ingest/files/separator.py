"""Which character parts the cells of a text file."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, takewhile

from ...core.errors import InputError
from ...core.text import quoted
from ..options import ReadOptions
from .cells import CellKind, kind_of, kind_with_unit
from .unit_suffixes import common_unit, unit_of

SPACES = " "
"""Any run of spaces and tabs."""
ONE_COLUMN = "\x1f"

_DECIMAL_COMMA = re.compile(r"\s*[-+]?[\d.]+(,\d+)?([eE][-+]?\d+)?\s*")


def split(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record's cells, with the number of lines read so far. Raises `csv.Error`."""
    if separator == SPACES:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return ((reader.line_num, cells) for cells in reader)


def find_separator(lines: Sequence[str], options: ReadOptions, name: str) -> str:
    """The one under which the most of the data reads as numbers and times. Some line is not blank."""
    if options.separator:
        return options.separator
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):
        return declared[1]
    filled = [line for line in lines if re.search(r"\d", line)] or [line for line in lines if line.strip()]
    body = [line[:2000] for line in filled[len(filled) // 2 :][:20]]
    present = [mark for mark in "\t;|," if 2 * sum(len(_cells(line, mark)) > 1 for line in body) >= len(body)]
    best = max(present, key=lambda mark: _legibility(body, mark), default=None)
    if best not in (None, ",") or _has_header(lines, ","):
        return best or ","
    if best == "," and all(_DECIMAL_COMMA.fullmatch(line) for line in body):
        return _one_or_two_columns(lines, options, name)
    if _is_one_column_with_units(lines, body):
        return ONE_COLUMN
    spaced = 2 * sum(len(_cells(line, SPACES)) > 1 for line in body) >= len(body)
    if spaced and _legibility(body, SPACES) > _legibility(body, best or ONE_COLUMN):
        return SPACES
    return best or next(
        (mark for mark in "\t;," if _has_header(lines, mark) or _is_ragged(filled, mark)), ONE_COLUMN
    )


def _cells(line: str, separator: str) -> list[str]:
    return next(split([line[:100_000]], separator), (0, []))[1]


def _legibility(lines: Sequence[str], separator: str) -> int:
    """How many digits lie in cells that are numbers or times."""
    rows = (_cells(line, separator) for line in lines)
    # `1,5 F` may be a number and a flag, rather than one cell or two that end in a unit.
    least = 3 if separator in (",", ONE_COLUMN) else 2
    legible = (cell for row in rows for cell in row if _is_value(cell, separator, units=len(row) >= least))
    return sum(character.isdigit() for cell in legible for character in cell)


def _is_value(cell: str, separator: str, *, units: bool) -> bool:
    kind = kind_with_unit(cell) if units else kind_of(cell)
    if kind is CellKind.TIME:  # a time's loose tail must not swallow the readings after it
        tail = re.sub(r"(?<=:\d\d),\d+", "", cell.strip())[12:]
        return len(re.findall(r"\d+", cell)) <= 9 and not re.search(r"[ ,][-+]?\d+([.,]\d+)?([ ,]|$)", tail)
    return kind is CellKind.NUMBER and not (separator != "," and cell.endswith(","))


def _has_header(lines: Sequence[str], separator: str) -> bool:
    """A line of several words is followed by one of as many cells with a number."""
    rows = [_cells(line, separator) for line in lines[:50] if line.strip()]
    return any(
        len(names) == len(row) > 1
        and not any(kind_of(cell) is CellKind.NUMBER for cell in names)
        and any(kind_with_unit(cell) is CellKind.NUMBER for cell in row)
        and not any(other in cell for cell in row for other in "\t;")
        for names, row in pairwise(rows)
    )


def _is_one_column_with_units(lines: Sequence[str], body: Sequence[str]) -> bool:
    """`12.5 kg` on every line, under one word."""
    above = list(takewhile(lambda line: not unit_of(line), filter(str.strip, lines)))
    return bool(above) and len(above[-1].split()) == 1 and common_unit(body) is not None


def _is_ragged(lines: Sequence[str], separator: str) -> bool:
    """Most lines have one number, but some have several."""
    rows = (_cells(line, separator) for line in lines)
    return separator != "," and any(sum(kind_of(cell) is CellKind.NUMBER for cell in row) > 1 for row in rows)


def _one_or_two_columns(lines: Sequence[str], options: ReadOptions, name: str) -> str:
    """`12,5` on every line is one number under one name."""
    numbers = [i for i, line in enumerate(lines) if _DECIMAL_COMMA.fullmatch(line)]
    above = next((line for line in reversed(lines[: numbers[0]]) if line.strip()), None)
    if options.decimal == "point" or any(re.search(r"\.(\d{0,2}|\d{4,}),", lines[i]) for i in numbers):
        return ","
    if options.decimal == "comma" or (above is not None and "," not in above):
        return ONE_COLUMN
    first = next(i for i in numbers if "," in lines[i])
    raise InputError(
        f"{name}, line {first + 1}: {quoted(lines[first].strip())} may be one number or two. "
        "Give --decimal comma for one, or --separator comma for two"
    )
