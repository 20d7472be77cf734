"""What one cell's text is, before anything is known of its column."""

import re
from enum import Enum, auto

from ...core.subgroups import CENSORING_MARKS
from ..options import Decimal
from .unit_suffixes import unit_of

_SPELLINGS = str.maketrans("−–－＋．，\u00a0\u202f\u2009’", "---+.,   '")
_BRACKETED = re.compile(r"\(([\d., ']+)\)|([\d., ']+)-")
_PLAIN = re.compile(r"-?\d+([.,]\d+)?([eE][-+]?\d+)?")
_TRUTHS = {"true": 1.0, "false": 0.0}


def _number(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?!,)"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][+-]?\d+)?")


_NUMBERS: dict[Decimal, tuple[re.Pattern[str], dict[int, int | None]]] = {
    "point": (_number(".", ","), str.maketrans("dD", "ee", ", '")),
    "comma": (_number(",", "."), str.maketrans(",dD", ".ee", ". '")),
}

MISSING_WORDS = re.compile(
    r"[-?*.]+|[+-]?(?:nan|inf|infinity)|#.*[!?]|#?n\.?/?a\.?|null|none|nil|nd|missing|err(?:or)?|bad.*"
    r"|no ?data|.*time ?out|.*(?:out ?range|comm fail|shutdown|pt created|calc failed|not connect).*",
    re.IGNORECASE,
)
"""What historians and spreadsheets write for a missing value. Other text among numbers is one too."""

BEFORE_NOON = r"a\.?\s?m\b\.?|dop\b\.?|fm\b|vorm\b\.?|π\.?μ\b\.?|上午|午前|오전"
AFTER_NOON = r"p\.?\s?m\b\.?|odp\b\.?|em\b|nachm\b\.?|μ\.?μ\b\.?|下午|午後|오후"
HALF_OF_DAY = rf"(?i:{BEFORE_NOON}|{AFTER_NOON})"
"""AM and PM, also in Czech, Swedish, German, Greek, Chinese, Japanese and Korean."""
TIME_OF_DAY = (
    rf"(?:{HALF_OF_DAY}\s?)?\d{{1,2}}:\d\d(?::\d\d(?:[.,:]\d+)?)?\s?{HALF_OF_DAY}?"
    r"(?: ?(?:Z|Uhr|[A-Z]{3,4}|[+-]\d\d:?\d\d))?"
)
_TIME = re.compile(
    rf"{TIME_OF_DAY}|(?:{TIME_OF_DAY},? )?(?:[^\W\d]{{2,9}}\.?,? )?(?:"
    r"\d{1,4}(?:[-/.年] ?\d{1,2}[-/.月] ?|(?:st|nd|rd|th)?[-/. ]*(?:de )?[^\W\d]{3,9}[-/., ]*(?:de )?)\d{1,4}"
    r"|[^\W\d]{3,9}\.?[- ]+\d{1,2}(?:st|nd|rd|th)?[-, ]+\d{2,4}|\d{8}[T_ -]\d\d|\d{4}(?:_\d\d){4}"
    r")[^;|\t]{0,40}"
)


class CellKind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    TIME = auto()
    MISSING = auto()
    TEXT = auto()


def possible_numbers(text: str) -> dict[Decimal, float]:
    """The number that a text spells under each decimal mark that allows it: `1,234` has two."""
    text = text.translate(_SPELLINGS).strip().removeprefix("=").strip("\"' \t")
    if text.lower() in _TRUTHS:
        return dict.fromkeys(_NUMBERS, _TRUTHS[text.lower()])
    if negative := _BRACKETED.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
    if text[:2] in ("+ ", "- "):  # recorders pad between the sign and the digits
        text = text[0] + text[1:].lstrip()
    found: dict[Decimal, float] = {}
    for mark, (pattern, plain) in _NUMBERS.items():
        if len(text) < 500 and pattern.fullmatch(text):
            found[mark] = float(text.translate(plain))
    return found


def kind_of(text: str) -> CellKind:
    if _PLAIN.fullmatch(text):
        return CellKind.NUMBER
    text = text.strip().strip('"')
    if not text:
        return CellKind.EMPTY
    if possible_numbers(text.strip(CENSORING_MARKS)):
        return CellKind.NUMBER
    if len(text) < 80 and _TIME.fullmatch(text):
        return CellKind.TIME
    return CellKind.MISSING if len(text) < 80 and MISSING_WORDS.fullmatch(text) else CellKind.TEXT


def kind_with_unit(text: str) -> CellKind:
    """As `kind_of`, but `12.5 kg` is a number."""
    kind = kind_of(text)
    return (
        CellKind.NUMBER if kind is CellKind.TEXT and unit_of(text) and re.search(r"\d[., %]", text) else kind
    )
