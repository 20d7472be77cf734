"""Whether 01/02/2026 is in January or in February: settled by the file, or else by the user."""

from collections.abc import Callable, Iterable

import numpy as np
import polars as pl

from spcmon._arrays import FloatArray, IntArray

from ....core.errors import InputError
from ....core.text import quoted
from ....core.times import iso_time
from ...files.table import LogTable
from ...options import DateOrder
from .dates import DAY, FORMATS, Dates

WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class AmbiguousDates(InputError):
    """Another file of the same log may yet settle it."""


def find_order(
    table: LogTable,
    texts: Iterable[tuple[pl.Series, IntArray]],
    hint: DateOrder | None,
    warn: Callable[[str], None],
    *,
    consecutive: bool = True,
) -> tuple[DateOrder | None, bool]:
    """The order that fits every date, and whether only `hint` chose it. None if it makes no difference.

    It reads texts and their lines until one order is left. The steps between dates are evidence only
    if they are `consecutive`, as those of a log are and those of labels are not.
    """
    possible, spellings = list(FORMATS), set[str]()
    example, line, dotted = "", 0, True
    minutes = {order: np.empty(0) for order in FORMATS}
    for text, lines in texts:
        dates = Dates.of(text)
        if not (doubtful := dates.order_matters & dates.valid).any():
            continue
        seconds = {order: dates.seconds(order)[doubtful] for order in possible}
        # If none fits, the one that lasts longest is kept, and the reading proper names the line.
        fitting = {order: np.isnan(np.append(seconds[order], np.nan)).argmax() for order in possible}
        possible = [order for order in possible if fitting[order] == max(fitting.values())]
        spellings.update(dates.date.filter(doubtful).unique())
        dotted &= bool(dates.dotted[doubtful].all())
        possible = _by_slowest_end(possible, spellings) if consecutive else possible
        if len(possible) == 1 or max(fitting.values()) < doubtful.sum():
            return possible[0], False
        minutes |= {order: np.union1d(minutes[order], seconds[order] // 60 * 60) for order in possible}
        differing = np.flatnonzero(doubtful)[np.ptp([seconds[order] for order in possible], axis=0) > 0]
        if len(differing) and not line:
            example, line = text[int(differing[0])], int(lines[differing[0]])
    if not line:
        return None, False
    preferred: list[DateOrder | None] = ["dmy" if dotted else None, hint]  # few loggers write month.day.year
    cause = "no date in the file settles it"
    for order in preferred if consecutive else reversed(preferred):
        if order is None or order not in possible:
            continue
        rival: DateOrder = "mdy" if order == "dmy" else "dmy"
        leaps = consecutive and rival in possible and _leaps(minutes[order], minutes[rival])
        if leaps and _runs_through_midnight(minutes[rival]):
            cause = f"{WORDS[order]}, the log would leap by a month at midnight"
            continue
        if leaps or (hint in possible and hint != order):
            doubt = "leaps by months where it could step by days" if leaps else "read before is not"
            warn(
                f"{table.place(line)}: {quoted(example)} is taken as {WORDS[order]}, "
                f"though the log {doubt}. --date-order settles it"
            )
        return order, not (dotted and order == "dmy")
    dates = Dates.of(pl.Series([example]))
    choices = (f"{order} for {str(iso_time(dates.seconds(order)[0]))[:10]}" for order in possible)
    raise AmbiguousDates(
        f"{table.place(line)}: the order of day and month in {quoted(example)} is ambiguous, "
        f"and {cause}. Give --date-order: {', or '.join(choices)}"
    )


def _leaps(times: FloatArray, rival: FloatArray) -> bool:
    """The sorted times skip a month, where in the rival order they never skip a week."""
    return bool(np.diff(times).max(initial=0) > 27 * DAY > 4 * np.diff(rival).max(initial=0))


def _runs_through_midnight(times: FloatArray) -> bool:
    """From one date to the next, the sorted times step about as far as they do within a day."""
    steps, overnight = np.diff(times), np.diff(times // DAY) > 0
    return bool(steps[overnight].min(initial=np.inf) <= 2 * steps[~overnight].max(initial=0))


def _by_slowest_end(possible: list[DateOrder], spellings: set[str]) -> list[DateOrder]:
    """With years of two digits, the year is the end that changes more slowly."""
    parts = zip(*(map(int, date.split("-")) for date in spellings), strict=True)
    firsts, middles, lasts = (len(set(part)) for part in parts)
    if "ymd" not in possible or len(possible) == 1 or max(firsts, middles) == lasts:
        return possible
    if lasts > max(firsts, middles):
        return ["ymd"]
    return [order for order in possible if order != "ymd"] if firsts > lasts or lasts == 1 else possible
