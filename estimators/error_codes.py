"""Telling the numbers that an instrument writes in place of a reading from its readings."""

import re

import numpy as np

from spcmon._arrays import FloatArray

__all__ = ["error_codes"]

MAX_CODES = 4
"""At each end of a sensor's range."""
MIN_REPEATS = 3
"""A rarer value is a glitch like any other."""
MIN_ANALOGUE_VALUES = 10
OVERFLOW = 1e30
_DIGITS = re.compile(r"9{3,}0*|(8{4,}|3276[78]|6553[56]|838860[78]|214748364[78]|429496729[56])0*")
"""Nines, eights, and the ends of an integer's range, with the decimal point anywhere."""
_SMALL_CODES = (-99.0, -127.0, -128.0, -200.0, -273.15, -1000.0, 255.0)


def error_codes(x: FloatArray) -> dict[int, list[float]]:
    """By column, the codes in an (n, d) table, whatever their share. NaN is missing.

    A code repeats exactly, at an end of the range, and far from every reading. So does a valve that opens
    to 100 or a set point, so it must also be a customary code, or else negative where no reading is.

    >>> readings = np.linspace(20, 25, 30)
    >>> error_codes(np.c_[np.r_[readings, [-127] * 70], np.r_[readings, [100] * 70]])
    {0: [-127.0]}
    """
    ends = zip(np.fmin.reduce(x).tolist(), np.fmax.reduce(x).tolist(), strict=True)
    suspects = [j for j, (low, high) in enumerate(ends) if _may_be_code(low) or _is_customary(high)]
    return {j: codes for j in suspects if (codes := _codes(np.ascontiguousarray(x[:, j])))}


def _codes(column: FloatArray) -> list[float]:
    readings, suspects = column, []
    for extreme in (np.fmin, np.fmax):
        for _ in range(MAX_CODES):
            value = float(extreme.reduce(readings, initial=np.nan))
            if not (_may_be_code if extreme is np.fmin else _is_customary)(value):
                break
            if (repeats := readings == value).sum() >= MIN_REPEATS:
                suspects.append(value)
            elif not _is_customary(value):
                break
            readings = readings[~repeats]
    if not suspects or len(values := np.unique(readings[~np.isnan(readings)])) < 2:
        return []
    low, high = np.quantile(values, [0.01, 0.99])
    codes = []
    for value in suspects:
        others = np.r_[values, [other for other in suspects if other != value and not _is_customary(other)]]
        gap = np.abs(others - value).min()
        impossible = value < 0 and gap > 0.9 * -value and len(values) >= MIN_ANALOGUE_VALUES
        if (_is_customary(value) and gap > (high - low) / 2) or (impossible and gap > (high - low) / 10):
            codes.append(value)
    return codes


def _may_be_code(value: float) -> bool:
    return _is_customary(value) or 0 > value == round(value, 2)


def _is_customary(value: float) -> bool:
    digits = f"{abs(value):.10g}".replace(".", "")
    return (
        abs(value) >= OVERFLOW
        or value in _SMALL_CODES
        or (abs(value) > 99 and bool(_DIGITS.fullmatch(digits)))
    )
