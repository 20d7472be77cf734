"""A zone that a table states apart from its times: in a column, in the time's name, or above the header."""

import re
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from zoneinfo import available_timezones

from ....core.errors import InputError
from ....core.names import word
from ....core.text import quoted
from ..columns import TableColumns
from .dates import AMBIGUOUS_ZONES, ZONES

_COLUMN_NAMES = {"tz", "tzcd", "tzname", "tzoffset", "timezone", "zeitzone", "utcoffset", "gmtoffset"}
_DETAIL = re.compile(
    r"\W*(?:time[ _]?zone|zeitzone|utc[ _]?offset|(?:all )?time(?:stamp)?s (?:are )?in)\b[\s:=]*(.+?)\.?",
    re.IGNORECASE,
)
_OFFSET = re.compile(r"(?:(?:UTC|GMT) ?)?([-+−]) ?(\d{1,2})(?::?(\d\d))?h?", re.IGNORECASE)
_ABBREVIATIONS = {*ZONES, *AMBIGUOUS_ZONES} - {"z", "west", "wet"}  # those are ordinary words too
_LETTERS = "|".join(sorted(_ABBREVIATIONS)).upper()
_IN_TEXT = re.compile(
    r"(?i:UTC|GMT) ?[-+−] ?\d{1,2}(?::?\d\d)?|(?i:UTC|GMT)[ _]\d\d[:_]\d\d|[-+−]\d\d:\d\d"
    r"|[A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+)+"
    rf"|(?<![A-Za-z])(?:{_LETTERS})(?![A-Za-z])|(?<=_)(?i:{_LETTERS})$|(?:Standard|Daylight) Time"
)


@cache
def _zone_names() -> set[str]:
    return {name for name in available_timezones() if "/" in name}


def without_zone(name: str) -> str:
    return _IN_TEXT.sub("", name)


def offset_of(text: str) -> float | None:
    """Seconds east of UTC of `GMT-04:00`, `+0530` or `EDT`."""
    if found := _OFFSET.fullmatch(text):
        hours, minutes = int(found[2]), int(found[3] or 0)
        seconds = hours * 3600.0 + minutes * 60
        return None if hours > 14 or minutes > 59 else seconds if found[1] == "+" else -seconds
    hours_east = 0 if text == "0" else ZONES.get(text.lower())
    return None if hours_east is None else hours_east * 3600.0


def is_zone_name(text: str) -> bool:
    return "/" in text and text in _zone_names()


def find_zone_column(columns: TableColumns, after: int) -> int | None:
    """One that is called so, or that follows the time and holds nothing but zones."""
    for column in columns.free:
        text = columns.profiles[column].text
        if len(text) and columns.words[column] in _COLUMN_NAMES:
            return column
        if len(text) and column == after + 1 and all(map(_is_surely_zone, text.unique())):
            return column
    return None


def _is_surely_zone(cell: str) -> bool:
    return (
        cell.lower() in _ABBREVIATIONS or is_zone_name(cell) or bool(_IN_TEXT.fullmatch(cell) and ":" in cell)
    )


def find_stated_zone(
    columns: TableColumns, time: tuple[int, ...], zone: str | None
) -> tuple[str, str] | None:
    """The offset or name of the zone that the head of the table gives, and the text that gives it.

    `CET` there may or may not follow summer time, as may `(UTC+01:00) Berlin`. Those need a `zone`.
    """
    for text, is_detail in _statements(columns, time):
        found = [part for part in _IN_TEXT.findall(text) if "/" not in part or is_zone_name(part)]
        if names := [part for part in found if is_zone_name(part)]:
            return names[0], text
        if is_detail and _OFFSET.fullmatch(text) and offset_of(text) is not None:
            return text, text
        if len(found) == 1 and found[0].upper() in ("UTC", "GMT") and "London" not in text:
            return "UTC", text
        if len(found) == 1 and not is_detail and not found[0].isalpha() and offset_of(found[0]) is not None:
            return found[0], text
        if found and not zone:
            raise InputError(
                f"{columns.source}: {quoted(text)} gives the zone of the times, but leaves its offset "
                "or its summer time in doubt. Give it by name, such as --time-zone Europe/Berlin, "
                "or Etc/GMT-1 for UTC+1 all year"
            )
        if is_detail and not zone:
            columns.warnings.append(
                f"{columns.source}: the zone {quoted(text)} is unknown, so times are taken as UTC. "
                "Give it by name, such as --time-zone Europe/Berlin"
            )
    return None


def _statements(columns: TableColumns, time: tuple[int, ...]) -> Iterator[tuple[str, bool]]:
    """The texts that may give a zone, and whether each is an export detail that says it does."""
    table = columns.table
    for row in (table.names, *table.below):
        yield from ((row[column].strip(), False) for column in time if column < len(row))
    for row in table.above:
        if detail := _DETAIL.fullmatch(" ".join(cell.strip() for cell in row if cell.strip())):
            yield detail[1], True
    for labels, row in pairwise(table.above):  # details may be a small table of their own
        yield from (
            (cell, True)
            for label, cell in zip(labels[1:], row[1:], strict=False)
            if word(label) == "timezone"
        )
