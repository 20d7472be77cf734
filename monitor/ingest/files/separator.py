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
MARKS = "\t;|,"
SAMPLE_LINES, SAMPLE_CHARACTERS = 20, 8000

_NUMBER = r"[-+]?[\d.]+(?:,\d+)?(?:[eE][-+]?\d+)?"
_YEAR_AFTER_MONTH = r"(?<=[^\W\d] )(?:19|20)\d\d,"
"""In `1 Mar 2026,322` the comma ends a date."""
_DECIMAL_COMMA = re.compile(rf"(?<![^\s;|])(?!{_YEAR_AFTER_MONTH}){_NUMBER}(?![^\s;|])")
_QUOTED = re.compile(r'"[^"\n]*"|[^\w\s.:/+,;|-]')
"""Quoted cells, and the signs that clevercsv might take for another kind of quote or for an escape."""


def split(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record's cells, with the number of lines read so far. Raises `csv.Error`."""
    if separator == SPACES:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return ((reader.line_num, cells) for cells in reader)


def find_separator(lines: Sequence[str], options: ReadOptions, name: str) -> str:
    """The given or declared separator, or else the one that clevercsv finds. Some line is not blank."""
    if options.separator:
        return options.separator
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):
        return declared[1]
    data = _data_lines(lines)
    sample = _QUOTED.sub("0", "\n".join(data))
    if not _has_comma_header(lines):
        if "," in sample and all(re.fullmatch(_NUMBER, line) for line in data):
            return _one_or_two_columns(lines, options, name)
        # clevercsv would split at a decimal comma as readily as at a separator.
        sample = _DECIMAL_COMMA.sub("0", sample)
    # Dates and names have spaces too, so spaces can only separate where most lines have nothing else.
    unmarked = sum(set(line).isdisjoint(MARKS) for line in sample.split("\n"))
    spaced = 2 * unmarked > len(data) and not _is_one_column_with_units(lines, data)
    from clevercsv import Detector  # it takes a quarter of a second

    dialect = Detector().detect(sample, delimiters=list(MARKS + SPACES * spaced), method="consistency")
    if dialect is None:
        raise InputError(
            f"{name}: it is not clear what separates the cells of {quoted(data[0])}. Give --separator"
        )
    return dialect.delimiter or ONE_COLUMN


def _data_lines(lines: Sequence[str]) -> list[str]:
    """A few lines from well below any titles, with single spaces. The wider they are, the fewer."""
    filled = [line for line in lines if re.search(r"\d", line)] or [line for line in lines if line.strip()]
    later = filled[len(filled) // 2 :]
    count = min(SAMPLE_LINES, SAMPLE_CHARACTERS // len(later[0]) + 1)
    return [re.sub(" +", " ", line[:SAMPLE_CHARACTERS]).strip(" \n") for line in later[:count]]


def _has_comma_header(lines: Sequence[str]) -> bool:
    """Split at commas, a line of several names is followed by one of as many cells with a number."""
    rows = [next(split([line[:100_000]], ","))[1] for line in lines[:50] if line.strip()]
    return any(
        len(names) == len(row) > 1
        and not any(kind_of(cell) is CellKind.NUMBER for cell in names)
        and any(kind_with_unit(cell) is CellKind.NUMBER for cell in row)
        and not any(mark in cell for cell in row for mark in "\t;")
        for names, row in pairwise(rows)
    )


def _is_one_column_with_units(lines: Sequence[str], body: Sequence[str]) -> bool:
    """`12.5 kg` on every line, under one word."""
    above = list(takewhile(lambda line: not unit_of(line), filter(str.strip, lines)))
    return bool(above) and len(above[-1].split()) == 1 and common_unit(body) is not None


def _one_or_two_columns(lines: Sequence[str], options: ReadOptions, name: str) -> str:
    """`12,5` on every line is one number under one name."""
    numbers = [i for i, line in enumerate(lines) if re.fullmatch(_NUMBER, line.strip())]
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
