"""What one JSON value means as a reading, a time, a censoring flag or a mode."""

import sys
from datetime import UTC, datetime
from math import copysign, isinf, isnan, nan
from typing import Any

from ...core.batch import mode_label
from ...core.names import fold, tidy
from ...core.subgroups import bounds_of
from ...core.times import EARLIEST, LATEST, from_epoch
from .reasons import Reason, Refusal, excerpt

MAX_NAME = 256
"""Characters in a mode, or in the name of a discovered sensor: both end up in checkpoints and labels."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH = datetime(1970, 1, 1)
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False, "": False}


def reading(cell: Any) -> float:
    """A number, a number as text, or true and false as 1 and 0. Anything else is missing."""
    try:
        return nan if cell is None else float(cell)
    except (TypeError, ValueError):
        return nan


def within_floats(value: float) -> float:
    """An infinite reading is over its range, so it stands as the largest number of its sign."""
    return copysign(sys.float_info.max, value) if isinf(value) else value


def epoch_seconds(cell: object) -> float:
    """ISO 8601, in UTC unless it has an offset, or an epoch number. NaN where no time is stated."""
    if type(cell) is str:
        seconds = _from_iso(cell) if cell[4:5] == "-" else _from_text(cell.strip())
    elif type(cell) is float:
        seconds = from_epoch(cell)
    elif cell is None:
        return nan
    else:
        raise Refusal(Reason.BAD_TIME, "the time is neither text nor a number")
    if seconds < EARLIEST or seconds >= LATEST:
        raise Refusal(Reason.BAD_TIME, f"the time {excerpt(cell)} is not between the years 1900 and 3000")
    return seconds


def _from_text(text: str) -> float:
    try:
        return from_epoch(float(text)) if text else nan
    except ValueError:
        return _from_iso(text)


def _from_iso(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        try:
            moment = datetime.fromisoformat(text.strip().upper().removesuffix(" UTC"))
        except ValueError:
            detail = f"the time {excerpt(text)} is neither ISO 8601 nor an epoch number"
            raise Refusal(Reason.BAD_TIME, detail) from None
    return (moment - (_EPOCH if moment.tzinfo else _NAIVE_EPOCH)).total_seconds()


def censoring_flag(cell: object) -> bool:
    if cell in (None, 0.0, 1.0) or cell != cell:
        return cell == 1.0
    if isinstance(cell, str) and fold(cell) in _FLAGS:
        return _FLAGS[fold(cell)]
    raise Refusal(Reason.WRONG_SHAPE, f"the censoring flag {excerpt(cell)} is neither true nor false")


def lifetime(cell: Any, last_ok: Any = None) -> tuple[float, bool, float]:
    """A unit's value, whether its spelling says that it still ran, and when it last ran if found failed."""
    low, high = bounds_of(cell) if type(cell) is str else (None, None)
    start, value = reading(low or last_ok), reading(high if low else cell)
    if start > value or start < 0:
        raise Refusal(Reason.WRONG_SHAPE, f"a unit cannot have failed between {start:g} and {value:g}")
    if isnan(value) and (high is None if low else cell is None):
        return start, not isnan(start), nan
    return value, False, start if start < value else nan


def subgroup_name(cell: object) -> str:
    """Text or a number. Anything else is no name, but no reason to refuse the lifetimes."""
    if type(cell) is float:
        return mode_label(cell)
    return tidy(cell) if type(cell) is str and fits_a_label(cell) else ""


def operating_mode(cell: object) -> str:
    label = mode_label(tidy(cell) if isinstance(cell, str) else cell)
    if isinstance(cell, list | dict) or not fits_a_label(label):
        raise Refusal(Reason.WRONG_SHAPE, f"the mode is not a number or text of up to {MAX_NAME} characters")
    return label


def fits_a_label(text: str) -> bool:
    """JSON can spell half a surrogate pair, which has no UTF-8."""
    return len(text) <= MAX_NAME and (text.isascii() or not any("\ud800" <= c <= "\udfff" for c in text))
