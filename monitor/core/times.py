"""Times are seconds since the epoch inside, and ISO 8601 in UTC outside."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spcmon._arrays import FloatArray

from .errors import InputError

EARLIEST = -2208988800.0  # 1900-01-01
LATEST = 32503680000.0  # 3000-01-01; readers refuse a time outside these two

EPOCH_UNITS = (1.0, 1e3, 1e6, 1e9)
"""What an epoch number may count, in a second: seconds, milli-, micro- and nanoseconds."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def from_epoch(number: float) -> float:
    """Seconds, by the coarsest unit that gives a date before the year 3000."""
    for unit in EPOCH_UNITS:
        if abs(number) < LATEST * unit:
            break
    return number / unit


def as_seconds(times: ArrayLike) -> FloatArray:
    """Datetimes, durations or numbers of seconds, as seconds. A datetime without a zone is in UTC.

    >>> as_seconds(np.array(["1970-01-02", "NaT"], "M8[ns]"))
    array([86400.,    nan])
    """
    given = np.asarray(times)
    if given.dtype == object and any(isinstance(time, datetime) for time in given.flat):
        # pandas' NaT is a datetime that differs from itself.
        known = [time if isinstance(time, datetime) and time == time else None for time in given.flat]
        return np.array(
            [time.replace(tzinfo=time.tzinfo or UTC).timestamp() if time else np.nan for time in known]
        )
    if given.dtype.kind in "mM":
        since = given - np.datetime64(0, "s") if given.dtype.kind == "M" else given
        return np.asarray(since.astype("m8[us]") / np.timedelta64(1, "s"))
    try:
        seconds = given.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"time must hold datetimes or seconds: {error}") from error
    if (np.abs(seconds) > datetime(9999, 12, 31, tzinfo=UTC).timestamp()).any():
        raise InputError(f"time must be in seconds, and {np.nanmax(np.abs(seconds)):g} is past the year 9999")
    return seconds


def as_datetimes(seconds: FloatArray) -> NDArray[np.datetime64]:
    """To the microsecond. NaN becomes NaT."""
    whole = np.floor(seconds)
    return np.asarray(whole.astype("M8[s]") + np.round((seconds - whole) * 1e6).astype("m8[us]"))


def from_epochs(numbers: FloatArray) -> FloatArray:
    """As `from_epoch`, for many."""
    fitting = [abs(numbers) < LATEST * unit for unit in EPOCH_UNITS]
    units: FloatArray = np.select(fitting, EPOCH_UNITS, EPOCH_UNITS[-1])
    return numbers / units


def iso_time(seconds: float) -> str | None:
    """Spell a time as `2026-03-01T08:00:00Z`, with a fraction only where it has one. NaN gives None."""
    if math.isnan(seconds):
        return None
    moment = _EPOCH + timedelta(seconds=seconds)
    precision = "auto" if moment.microsecond % 1000 or not moment.microsecond else "milliseconds"
    return moment.isoformat(timespec=precision).replace("+00:00", "Z")


def duration_text(seconds: float) -> str:
    """In the largest unit of which there are at least two.

    >>> duration_text(45), duration_text(600), duration_text(9000), duration_text(4e6)
    ('45 s', '10 min', '2.5 h', '46.3 days')
    """
    units = (("days", 86400), ("h", 3600), ("min", 60))
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), ("s", 1))
    return f"{seconds / size:,.1f}".removesuffix(".0") + f" {name}"
