"""Dates and times of day in their many spellings. Each text is split into the two, and a zone."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from spcmon._arrays import BoolArray, FloatArray

from ...files.cells import AFTER_NOON, HALF_OF_DAY
from ...options import DateOrder

DAY = 86400
EARLIEST_YEAR = 1000
"""`%Y` also reads one or two digits, which are a day or a short year."""

# Formats of a date whose parts have been joined by hyphens, with any month's name in English.
CLEAR_FORMATS = ("%Y-%m-%d", "%Y-%b-%d", "%d-%b-%Y")
FORMATS: dict[DateOrder, tuple[str, ...]] = {
    "dmy": ("%d-%m-%Y", "%d-%m-%y", "%d-%b-%y"),
    "mdy": ("%m-%d-%Y", "%m-%d-%y", "%d-%b-%y"),
    "ymd": ("%y-%m-%d", "%y-%b-%d"),
}

# English, German, French, Spanish, Portuguese, Italian and Dutch, by their first letters.
_MONTH_NAMES = (
    "jan jän ene gen|feb fév fev|mar mär mrz mrt maa|apr avr abr|may mai mag mei|jun juin giu|jul juil lug|"
    "aug aoû aou ago|sep set|oct okt out ott|nov|dec dez déc dic"
)
_ENGLISH_MONTHS = {name: names[:3] for names in _MONTH_NAMES.split("|") for name in names.split()}
ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2}
"""Hours east of UTC."""
ZONES |= {"eest": 3, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9, "kst": 9}
AMBIGUOUS_ZONES = ("cst", "cdt", "ist", "bst", "ast", "adt")
"""Each names several zones, so they need --time-zone."""

_DECORATION = r"^'?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?| ?[\[(][\w/ +-]*[\])]$"
_REWRITES = (
    (r"\s+(?:(?:de|of|at|-)\s+)?", " "),
    (rf"^(\d\d?:\d\d[\d:.]*(?: ?{HALF_OF_DAY})?),? (.*\d.*)$", "$2 $1"),  # 08:00 01/Mar/2026
    (_DECORATION, ""),
    (r"(\d)(?:st|nd|rd|th)\b", "$1"),
    (r"^(\d{4})[-._]?(\d\d)[-._]?(\d\d)[t ._-]?(\d\d)[:._]?(\d\d)[:._]?(\d\d)", "$1-$2-$3 $4:$5:$6"),
    (r"^(\d{4})[._]?(\d\d)[._]?(\d\d)[t ._-]?(\d\d)[:._]?(\d\d)", "$1-$2-$3 $4:$5"),
    (r"^(\d{4})(\d\d)(\d\d)$", "$1-$2-$3"),
    (r"^(\d\d\.\d\d\.\d{4})\.(\d\d\.\d\d)", "$1 $2"),
    (r"(\d)([上下午오])", "$1 $2"),
    (r"^(\d{1,2})(\pL{3})(\d)", "$1 $2 $3"),  # 01MAR2026
    (r"^(\pL{3,9}) (\d{1,2}) (\d+:[\d:]+(?: [a-z]{3,4})?) (\d{4})$", "$2 $1 $4 $3"),  # Mar 1 08:00 2026
    (r"^(\pL{3,9})\.?[- ](\d{1,2})[-, ]+(\d{2,4})", "$2 $1 $3"),  # March 1, 2026
)
_DATE = (
    r"(?<first>\d{4}|\d{1,2})(?<mark>[-/._ 年]) ?"
    r"(?<middle>\d{1,2}[-/._月] ?|\pL{3,9}[-/., ]+)(?<last>\d{4}|\d{1,2})\.?"
)
_TIME_OF_DAY = (
    rf"(?<half_before>{HALF_OF_DAY})? ?(?<hour>\d{{1,2}})"
    r"(?:[:._h-](?<minute>\d\d)(?:[:._-](?<second>\d\d)(?:[.,:](?<fraction>\d+))?)?)?"
    rf" ?(?<half>{HALF_OF_DAY})?"
)
_ZONE = r"(?<zone>[a-z]{1,5})? ?(?:(?<sign>[+-])(?<zone_hour>\d{1,2}):?(?<zone_minute>\d\d)?)?"
_PARTS = rf"^{_DATE}(?:日|(?:[ ,]+|[t_:日-]){_TIME_OF_DAY} ?{_ZONE})?$".replace(r"\d", "[0-9]")


@dataclass(frozen=True, eq=False)
class Dates:
    """Texts taken apart, before the order of day and month is known."""

    date: pl.Series
    """As `FORMATS` spell it, or null where a text is no date."""
    dotted: BoolArray
    time_of_day: FloatArray
    """Seconds since midnight."""
    offset: FloatArray
    """Seconds east of UTC; NaN where none is stated."""
    unknown_zone: BoolArray

    @classmethod
    def of(cls, text: pl.Series) -> Self:
        lower = text.str.to_lowercase()
        parts = lower.str.extract_groups(_PARTS).struct.unnest()
        if parts["first"].null_count() > text.null_count():
            for pattern, replacement in _REWRITES:
                lower = lower.str.replace_all(pattern, replacement)
            parts = lower.str.extract_groups(_PARTS).struct.unnest()
        date = (
            parts["first"]
            + "-"
            + _in_english(parts["middle"].str.strip_chars_end("-/._, 月"))
            + "-"
            + parts["last"]
        )
        return cls(date, _flags(parts["mark"] == "."), _time_of_day(parts), *_offset(parts))

    @property
    def order_matters(self) -> BoolArray:
        return _flags(self.date.str.contains(r"^\d\d?-\d"))

    @property
    def year_first(self) -> BoolArray:
        return _flags(self.date.str.contains(r"^\d{4}"))

    def seconds(self, order: DateOrder) -> FloatArray:
        """As if the clock showed UTC. NaN for a date that fits no format of that order."""
        spellings = self.date.filter(self.date.str.contains(r"^\d{4}|-\d\d$|-\d{4}$")).unique()
        dates = [spellings.str.to_date(each, strict=False) for each in (*CLEAR_FORMATS, *FORMATS[order])]
        date = pl.coalesce(pl.when(each.dt.year() >= EARLIEST_YEAR).then(each) for each in dates)
        days = self.date.replace_strict(spellings, pl.select(date).to_series().to_physical(), default=None)
        return _numbers(days) * DAY + self.time_of_day

    @property
    def valid(self) -> BoolArray:
        """Where the text is a date in some order."""
        return np.asarray(np.any([~np.isnan(self.seconds(order)) for order in FORMATS], axis=0))


def _in_english(part: pl.Series) -> pl.Series:
    """A month's name as `%b` reads it. Anything else stays."""
    if not part.str.contains(r"^\D").any():
        return part
    by_four, by_three = (part.str.head(n).replace_strict(_ENGLISH_MONTHS, default=None) for n in (4, 3))
    return by_four.fill_null(by_three).fill_null(part)


def _flags(cells: pl.Series) -> BoolArray:
    return cells.fill_null(False).to_numpy()


def _numbers(cells: pl.Series, blank: float = np.nan) -> FloatArray:
    return cells.cast(pl.Float64, strict=False).fill_null(blank).to_numpy()


def _time_of_day(parts: pl.DataFrame) -> FloatArray:
    hour, minute, second = (_numbers(parts[name], 0) for name in ("hour", "minute", "second"))
    fraction = _numbers(parts["fraction"].str.head(6).str.pad_end(6, "0"), 0) / 1e6
    after_noon = _numbers(parts["half"].fill_null(parts["half_before"]).str.contains(f"^(?:{AFTER_NOON})"))
    hour = np.where(np.isnan(after_noon) | (hour > 12), hour, hour % 12 + 12 * after_noon)
    seconds = hour * 3600 + minute * 60 + second + fraction
    return np.where((seconds <= DAY) & (minute < 60) & (second <= 60), seconds, np.nan)


def _offset(parts: pl.DataFrame) -> tuple[FloatArray, BoolArray]:
    """Seconds east of UTC, and where a zone is named that does not give them."""
    named = _numbers(parts["zone"].replace_strict(ZONES, default=None, return_dtype=pl.Float64)) * 3600
    sign = _numbers(parts["sign"] + "1")
    stated = sign * (_numbers(parts["zone_hour"], 0) * 3600 + _numbers(parts["zone_minute"], 0) * 60)
    offset = np.where(np.isnan(stated), named, stated)
    return offset, _flags(~parts["zone"].is_in(["uhr", "h", "hrs"])) & np.isnan(offset)
