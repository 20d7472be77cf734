"""Dates and times of day in their many spellings, taken apart and put together as seconds."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from spcmon._arrays import BoolArray, FloatArray

from ...files.cells import AFTER_NOON, BEFORE_NOON
from ...options import DateOrder

ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")

# English, German, French, Spanish, Portuguese, Italian and Dutch, by their first letters.
_MONTH_NAMES = (
    "jan jän ene gen|feb fév fev|mar mär mrz mrt maa|apr avr abr|may mai mag mei|jun juin giu|jul juil lug|"
    "aug aoû aou ago|sep set|oct okt out ott|nov|dec dez déc dic"
)
_MONTHS = {name: i + 1 for i, names in enumerate(_MONTH_NAMES.split("|")) for name in names.split()}
ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2}
"""Hours east of UTC."""
ZONES |= {"eest": 3, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9, "kst": 9}
AMBIGUOUS_ZONES = ("cst", "cdt", "ist", "bst", "ast", "adt")
"""Each names several zones, so they need --time-zone."""

_MIDDLE = r"(?:(?<middle>\d{1,2})[-/.] ?|(?<month>\pL{3,9})[-/., ]+)"
_DATE = rf"(?<first>\d{{1,4}})(?<mark>[-/. ]) ?{_MIDDLE}(?<last>\d{{1,4}})\.?"
_TIME_OF_DAY = (
    r"(?<hour>\d{1,2})(?:[:.h-](?<minute>\d\d)(?:[:.-](?<second>\d\d)(?:[.,:](?<fraction>\d+))?)?)?"
)
_HALF = r"(?<half>[ap])\.? ?m\.?"
_ZONE = r"(?<zone>[a-z]{1,5})? ?(?:(?<sign>[+-])(?<zone_hour>\d{1,2}):?(?<zone_minute>\d\d)?)?"
_WHOLE = rf"^{_DATE}(?:(?:[ ,]+|[t_:-]| - | at ){_TIME_OF_DAY} ?(?:{_HALF})? ?{_ZONE})?$".replace(
    r"\d", "[0-9]"
)
_HALVES = ["dop", "odp", "fm", "em", "vorm", "nachm"]
"""Without their points, these look like zones."""
_REWRITES = (
    (r"\s+", " "),
    (r"^'", ""),
    (rf"(\d) ?(?:{BEFORE_NOON})", "$1 am"),
    (rf"(\d) ?(?:{AFTER_NOON})", "$1 pm"),
    (r" ([ap]m) ?(\d+:[\d:.,]+)", " $2 $1"),
    (rf" ?(?:{BEFORE_NOON}) ?(\d+:[\d:.,]+)", " $1 am"),
    (rf" ?(?:{AFTER_NOON}) ?(\d+:[\d:.,]+)", " $1 pm"),
    (r"^(\d{4})[._](\d\d)[._](\d\d)[._](\d\d[._]?\d\d)", "$1-$2-$3 $4"),
    (r"^(\d\d\.\d\d\.\d{4})\.(\d\d\.\d\d)", "$1 $2"),
    (r" (\d\d)_(\d\d)_(\d\d)", " $1:$2:$3"),
    (r" (\d\d)_(\d\d)$", " $1:$2"),
    (r"^(\d{4}-\d\d-\d\d)[t _](\d\d)(\d\d)(\d\d)\b", "$1 $2:$3:$4"),
    (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", ""),
    (r" ?[\[(][\w/ +-]*[\])]$", ""),
    (r"^(\d{4})年 ?(\d+)月 ?(\d+)日 ?(\d)", "$1-$2-$3 $4"),
    (r"^(\d{4})年 ?(\d+)月 ?(\d+)日$", "$1-$2-$3"),
    (r"^(\d{4})(\d\d)(\d\d)[t _-]?(\d\d):?(\d\d):?(\d\d)", "$1-$2-$3 $4:$5:$6"),
    (r"^(\d{4})(\d\d)(\d\d)[t _-]?(\d\d):?(\d\d)", "$1-$2-$3 $4:$5"),
    (r"^(\d{4})(\d\d)(\d\d)$", "$1-$2-$3"),
    (r"(\d)(?:st|nd|rd|th)\b", "$1"),
    (r" (?:de|of) ", " "),
    (r"^(\pL{3,9}) (\d{1,2}) (\d+:[\d:]+(?: [a-z]{3,4})?) (\d{4})$", "$2 $1 $4 $3"),
    (r"^(\pL{3,9})\.?[- ](\d{1,2})[-, ]+(\d{2,4})", "$2 $1 $3"),
    (r"^(\d{1,2})(\pL{3})(\d{2,4})", "$1 $2 $3"),
)


@dataclass(frozen=True, eq=False)
class Dates:
    """Texts taken apart, before the order of day and month is known. NaN where a text is no date."""

    first: FloatArray
    middle: FloatArray
    last: FloatArray
    year_first: BoolArray
    """Four digits lead."""
    long_last: BoolArray
    named_month: BoolArray
    dotted: BoolArray
    time_of_day: FloatArray
    """Seconds since midnight."""
    offset: FloatArray
    """Seconds east of UTC; NaN where none is stated."""
    unknown_zone: BoolArray

    @classmethod
    def of(cls, text: pl.Series) -> Self:
        lower = text.str.to_lowercase()
        parts = lower.str.extract_groups(_WHOLE).struct.unnest()
        if parts["first"].null_count() > text.null_count() or parts["zone"].is_in(_HALVES).any():
            for pattern, replacement in _REWRITES:
                lower = lower.str.replace_all(pattern, replacement)
            parts = lower.str.extract_groups(_WHOLE).struct.unnest()
        digits = {name: parts[name].str.len_bytes().fill_null(0).to_numpy() for name in ("first", "last")}
        plausible = np.where(digits["first"] == 4, digits["last"] <= 2, np.isin(digits["last"], (2, 4)))
        month = parts["month"]
        by_name = _look_up(month.str.head(4), _MONTHS).fill_null(_look_up(month.str.head(3), _MONTHS))
        offset, unknown_zone = _offset(parts)
        return cls(
            first=np.where(plausible & (digits["first"] != 3), _numbers(parts["first"]), np.nan),
            middle=_numbers(parts["middle"].cast(pl.Float64).fill_null(by_name)),
            last=_numbers(parts["last"]),
            year_first=digits["first"] == 4,
            long_last=digits["last"] == 4,
            named_month=month.is_not_null().to_numpy(),
            dotted=(parts["mark"] == ".").fill_null(False).to_numpy(),
            time_of_day=_time_of_day(parts),
            offset=offset,
            unknown_zone=unknown_zone,
        )

    @property
    def local(self) -> BoolArray:
        """Where the order matters."""
        return ~self.year_first & ~self.named_month & ~np.isnan(self.first)

    def seconds(self, order: DateOrder) -> FloatArray:
        """As if the clock showed UTC. NaN for a day that does not exist."""
        ymd = self.year_first | ((order == "ymd") & ~self.long_last)
        mdy = (order == "mdy") & self.local
        year = np.where(ymd, self.first, self.last)
        year = np.where(self.year_first | self.long_last, year, year + np.where(year < 69, 2000, 1900))
        month = np.where(mdy, self.first, self.middle)
        day = np.where(ymd, self.last, np.where(mdy, self.middle, self.first))
        valid = (month >= 1) & (month <= 12) & (day >= 1) & ~np.isnan(year)
        valid &= ~((order == "ymd") & self.long_last & self.local)
        months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("M8[M]")
        start, end = (m.astype("M8[D]").astype(np.int64) for m in (months, months + 1))
        return np.where(valid & (day <= end - start), (start + day - 1) * 86400 + self.time_of_day, np.nan)


def _numbers(cells: pl.Series, blank: float = np.nan) -> FloatArray:
    return cells.cast(pl.Float64, strict=False).fill_null(blank).to_numpy()


def _look_up(cells: pl.Series, table: dict[str, int]) -> pl.Series:
    return cells.replace_strict(table, default=None, return_dtype=pl.Float64)


def _time_of_day(parts: pl.DataFrame) -> FloatArray:
    hour, minute, second = (_numbers(parts[name], 0) for name in ("hour", "minute", "second"))
    fraction = _numbers(parts["fraction"].str.head(6).str.pad_end(6, "0"), 0) / 1e6
    half = _numbers(_look_up(parts["half"], {"a": 0, "p": 12}))
    hour = np.where(np.isnan(half) | (hour > 12), hour, hour % 12 + half)
    seconds = hour * 3600 + minute * 60 + second + fraction
    return np.where((seconds <= 86400) & (minute < 60) & (second <= 60), seconds, np.nan)


def _offset(parts: pl.DataFrame) -> tuple[FloatArray, BoolArray]:
    named = _numbers(_look_up(parts["zone"], ZONES)) * 3600
    sign = _numbers(_look_up(parts["sign"], {"+": 1, "-": -1}))
    stated = sign * (_numbers(parts["zone_hour"], 0) * 3600 + _numbers(parts["zone_minute"], 0) * 60)
    zoned = (~parts["zone"].is_in(["uhr", "h", "hrs"])).fill_null(False).to_numpy()
    offset = np.where(np.isnan(stated), named, stated)
    return offset, zoned & np.isnan(offset)
