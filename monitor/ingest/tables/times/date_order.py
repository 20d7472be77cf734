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
from .dates import ORDERS, Dates

WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
DAY = 86400


class AmbiguousDates(InputError):
    """Another file of the same log may yet settle it."""


def find_order(
    table: LogTable,
    columns: Iterable[tuple[pl.Series, IntArray]],
    hint: DateOrder | None,
    warn: Callable[[str], None],
) -> tuple[DateOrder | None, bool]:
    """The order, and whether only `hint` chose it. Reads texts and their lines until one order is left."""
    possible = list(ORDERS)
    seen: set[tuple[float, float, float]] = set()
    example, dotted = ("", 0), True
    minutes = {order: np.empty(0) for order in ORDERS}
    for text, lines in columns:
        dates = Dates.of(text)
        seconds = {order: dates.seconds(order) for order in ORDERS}
        local = dates.local & ~np.all([np.isnan(s) for s in seconds.values()], axis=0)
        if not local.any():
            continue
        # A conflict is left to the reading proper, which names its line.
        failures = {order: np.flatnonzero(local & np.isnan(seconds[order]))[:1] for order in possible}
        fitting = [order for order in possible if not len(failures[order])]
        possible = fitting or [max(possible, key=lambda order: failures[order][0])]
        seen |= set(
            zip(*(part[local].tolist() for part in (dates.first, dates.middle, dates.last)), strict=True)
        )
        dotted &= bool(dates.dotted[local].all())
        possible = _by_pace(possible, seen)
        if len(possible) == 1:
            return possible[0], False
        minutes |= {order: np.union1d(minutes[order], seconds[order][local] // 60 * 60) for order in possible}
        differing = local & np.any([seconds[order] != seconds[possible[0]] for order in possible], axis=0)
        if differing.any() and not example[1]:
            example = text[int(differing.argmax())], int(lines[differing.argmax()])
    if not example[1]:
        return None, False
    chosen = "dmy" if dotted and "dmy" in possible else hint  # few loggers write month.day.year
    rival: DateOrder = "mdy" if chosen == "dmy" else "dmy"
    cause = "no date in the file settles it"
    if chosen is not None and chosen in possible:
        leaps = rival in possible and _longest_step(minutes[chosen]) > 27 * DAY > 4 * _longest_step(
            minutes[rival]
        )
        if not (leaps and _runs_through_midnight(minutes[rival])):
            if leaps or (hint in possible and hint != chosen):
                why = (
                    "the log leaps by months where it could step by days"
                    if leaps
                    else "the log read before is not"
                )
                warn(
                    f"{table.place(example[1])}: {quoted(example[0])} is taken as {WORDS[chosen]}, "
                    f"though {why}. --date-order settles it"
                )
            return chosen, not dotted
        if hint == rival:
            return rival, True
        cause = f"{WORDS[chosen]}, the log would leap by a month at midnight"
    dates = Dates.of(pl.Series([example[0]]))
    choices = (f"{order} for {str(iso_time(dates.seconds(order)[0]))[:10]}" for order in possible)
    raise AmbiguousDates(
        f"{table.place(example[1])}: the order of day and month in {quoted(example[0])} is ambiguous, "
        f"and {cause}. Give --date-order: {', or '.join(choices)}"
    )


def _longest_step(times: FloatArray) -> float:
    return float(np.diff(times).max(initial=0))


def _runs_through_midnight(times: FloatArray) -> bool:
    """From one date to the next, the sorted times step about as far as they do within a day."""
    steps, overnight = np.diff(times), np.diff(times // DAY) > 0
    return bool(steps[overnight].min(initial=np.inf) <= 2 * steps[~overnight].max(initial=0))


def _by_pace(possible: list[DateOrder], seen: set[tuple[float, float, float]]) -> list[DateOrder]:
    """With years of two digits, the year is the end that changes more slowly."""
    firsts, middles, lasts = (len(set(part)) for part in zip(*seen, strict=True))
    if "ymd" not in possible or len(possible) == 1 or max(firsts, middles) == lasts:
        return possible
    if lasts > max(firsts, middles):
        return ["ymd"]
    return [order for order in possible if order != "ymd"] if firsts > lasts or lasts == 1 else possible
