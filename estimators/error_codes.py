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
ODD_CODE_SHARE, ODD_CODE_RANGES, UNMOVED_SD = 0.01, 1.5, 2.0
"""Any other whole number is a code if it fills such a share of the rows, lies so many times the range of the
readings away from them, and leaves the other sensors within so many standard deviations. A number with
decimals is rather what a transmitter reads at rest."""
ENDS_OF_A_SHARE = (0.0, 1.0, 100.0)
SAMPLED_ROWS = 5000
OVERFLOW = 1e30
_DIGITS = re.compile(r"9{3,}0*|(8{4,}|3276[78]|6553[56]|838860[78]|214748364[78]|429496729[56])0*")
"""Nines, eights, and the ends of an integer's range, with the decimal point anywhere."""
_SMALL_CODES = (-99.0, -127.0, -128.0, -200.0, -273.15, -1000.0, 255.0)


def error_codes(x: FloatArray) -> dict[int, list[float]]:
    """By column, the codes in an (n, d) table, whatever their share. NaN is missing.

    A code repeats exactly, at an end of the range, and far from every reading. So does a valve that opens
    to 100 or a set point, so it must also be a customary code, or negative where no reading is, or else
    very far out while the rest of the plant goes on as usual.

    >>> readings = np.linspace(20, 25, 30)
    >>> error_codes(np.c_[np.r_[readings, [-127] * 70], np.r_[readings, [100] * 70]])
    {0: [-127.0]}
    """
    lowest, highest = np.fmin.reduce(x), np.fmax.reduce(x)
    sample = x[:: 1 + len(x) // SAMPLED_ROWS]
    common = ((sample == lowest) | (sample == highest)).mean(axis=0) >= ODD_CODE_SHARE / 2
    ends = enumerate(zip(lowest.tolist(), highest.tolist(), strict=True))
    suspects = [j for j, (low, high) in ends if common[j] or _may_be_code(low) or _is_customary(high)]
    return {j: codes for j in suspects if (codes := _codes(x, j))}


def _codes(x: FloatArray, column: int) -> list[float]:
    readings, suspects = np.ascontiguousarray(x[:, column]), {}
    for extreme in (np.fmin, np.fmax):
        for _ in range(MAX_CODES):
            value = float(extreme.reduce(readings, initial=np.nan))
            likely = (_may_be_code if extreme is np.fmin else _is_customary)(value)
            count = int((repeats := readings == value).sum())
            common = count >= ODD_CODE_SHARE * len(x) and value.is_integer() and value not in ENDS_OF_A_SHARE
            if count >= MIN_REPEATS and (likely or common):
                suspects[value] = common
            elif not _is_customary(value):
                break
            readings = readings[~repeats]
    if not suspects or len(values := np.unique(readings[~np.isnan(readings)])) < 2:
        return []
    low, high = np.quantile(values, [0.01, 0.99])
    codes, analogue = [], len(values) >= MIN_ANALOGUE_VALUES
    for value, common in suspects.items():
        others = np.r_[values, [other for other in suspects if other != value and not _is_customary(other)]]
        gap = np.abs(others - value).min()
        impossible = value < 0 and gap > 0.9 * -value and analogue
        if (
            (_is_customary(value) and gap > (high - low) / 2)
            or (impossible and gap > (high - low) / 10)
            or (
                common
                and analogue
                and gap > ODD_CODE_RANGES * (high - low)
                and _others_go_on(x, column, value)
            )
        ):
            codes.append(value)
    return codes


def _others_go_on(x: FloatArray, column: int, value: float) -> bool:
    """Whether some other sensors vary while this one has that value, and all of those read as usual."""
    flagged, witnesses = x[:, column] == value, []
    during, otherwise = (
        x[rows[:: 1 + len(rows) // SAMPLED_ROWS]] for rows in map(np.flatnonzero, (flagged, ~flagged))
    )
    for j in np.flatnonzero(np.fmax.reduce(during) > np.fmin.reduce(during)):
        if not np.isnan(otherwise[:, j]).all():
            low, middle, high = np.nanquantile(otherwise[:, j], [0.16, 0.5, 0.84])
            witnesses.append(abs(np.nanmedian(during[:, j]) - middle) <= UNMOVED_SD * (high - low) / 2)
    return bool(witnesses) and all(witnesses)


def _may_be_code(value: float) -> bool:
    return _is_customary(value) or 0 > value == round(value, 2)


def _is_customary(value: float) -> bool:
    digits = f"{abs(value):.10g}".replace(".", "")
    return (
        abs(value) >= OVERFLOW
        or value in _SMALL_CODES
        or (abs(value) > 99 and bool(_DIGITS.fullmatch(digits)))
    )
