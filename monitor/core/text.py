"""Counts, lists, titles and users' own text, as they stand in a sentence."""

import math
import re
from collections.abc import Iterable
from itertools import pairwise

MAX_DIGITS = 13
"""Numbers that take more to tell apart differ only by rounding."""
_FORMULA = r"(^|[;\t\r\n]){}(?=[\s\"]*[-=+@＝＋－＠])"
_TITLES = {"pca": "PCA", "mewma": "MEWMA", "mcusum": "MCUSUM", "ewma": "EWMA", "t2": "T²", "spe": "SPE"}


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun.

    >>> counted(1, "row"), counted(1200, "row"), counted(2, "batch", "batches")
    ('1 row', '1,200 rows', '2 batches')
    """
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def rounded(rate: float) -> str:
    """To two digits, or to a whole number.

    >>> rounded(0.0314), rounded(9.97), rounded(1234.5)
    ('0.031', '10', '1,234')
    """
    return f"{rate:,.0f}" if rate >= 10 else f"{rate:.2g}"


def digits_apart(numbers: Iterable[object], least: int = 5) -> int:
    """The significant digits with which the closest two of some numbers differ by two digits.

    Anything but a finite float is passed over, so that a row of a table can be given whole.

    >>> limits = [1249.98812, 1250.00004, 1250.01196]
    >>> [f"{limit:.{digits_apart(limits)}g}" for limit in limits]
    ['1249.988', '1250', '1250.012']
    >>> digits_apart(["t2", None, 3.1, 14.2])
    5
    """
    distinct = sorted({number for number in numbers if isinstance(number, float) and math.isfinite(number)})
    needed = [
        math.floor(math.log10(max(-low, high))) - math.floor(math.log10(high - low)) + 2
        for low, high in pairwise(distinct)
        if high - low < math.inf
    ]
    return max([least, *(digits for digits in needed if digits <= MAX_DIGITS)])


def listing(names: Iterable[str], most: int = 8, last: str | None = None) -> str:
    """The first `most` names, and a count of the rest. `last` is a word to put before the final name.

    >>> listing("abc"), listing("abc", 2), listing("abc", last="or")
    ('a, b, c', 'a, b and 1 more', 'a, b or c')
    """
    every = list(names)
    shown = [shortened(name) for name in every[:most]]
    if len(every) > most:
        return f"{', '.join(shown)} and {len(every) - most:,} more"
    if last and len(shown) > 1:
        return f"{', '.join(shown[:-1])} {last} {shown[-1]}"
    return ", ".join(shown)


def title(name: str) -> str:
    """The name of a chart or a statistic, for a heading.

    >>> title("pca"), title("t2"), title("lower_limit")
    ('PCA', 'T²', 'Lower limit')
    """
    return _TITLES.get(name, name.replace("_", " ").capitalize())


def code_spans(text: str) -> list[tuple[str, bool]]:
    """The parts of a sentence, each with whether it is a flag, or a command between backticks.

    >>> code_spans("Run `spcmon replay` with --labels.")
    [('Run ', False), ('spcmon replay', True), (' with ', False), ('--labels', True), ('.', False)]
    """
    parts = re.split(r"`((?:spcmon |--)[^`]*)`|(?<!\S)(--[a-z][a-z-]*)", text)
    return [(part, place % 3 > 0) for place, part in enumerate(parts) if part]


def shortened(text: str, most: int = 60) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def quoted(text: object) -> str:
    return repr(shortened(str(text)))


def text_cell(text: str) -> str:
    """A cell that a spreadsheet shows as text. An apostrophe goes before what could start a formula."""
    text = re.sub(_FORMULA.format(""), r"\1'", text)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', text) else text


def from_text_cell(text: str) -> str:
    """Without the apostrophes of `text_cell`."""
    return re.sub(_FORMULA.format("'"), r"\1", text)
