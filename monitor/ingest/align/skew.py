"""A tag whose clock is wrong: it keeps a steady distance from the readings that it comes among."""

from math import inf

from .clock import Clock
from .readings import Reading, ReadingCounts
from .state import Skew, StreamRows

SIGHTINGS = 2
"""At so many times of the stream in a row, the distance must be the same. Later readings are corrected."""
TOLERANCE_STEPS = 1.5


def sight(stream: StreamRows, reading: Reading, next_time: float, clock: Clock) -> None:
    """Note a reading that is off the stream's time, whose next reading on time has `next_time`.

    Its right time lies between those two: in the earlier one's row, unless its tag is there already.
    """
    _, tag, time, _, _ = reading
    step = clock.step(stream)
    in_next = stream.tags[tag] >= clock.row_time(stream.latest) or next_time - stream.latest > 2 * step
    seconds = time - (next_time if in_next else stream.latest)
    skew = stream.skews.get(tag)
    if skew is None or abs(seconds - skew.seconds) > TOLERANCE_STEPS * step:
        stream.skews[tag] = Skew(seconds, 0, stream.latest)
    elif clock.row_time(stream.latest) > clock.row_time(skew.last_at):
        skew.sightings, skew.last_at = skew.sightings + 1, stream.latest
        _end_hold(stream, tag)
        if skew.sightings >= SIGHTINGS:
            stream.offsets[tag] = stream.offsets.get(tag, 0.0) + stream.skews.pop(tag).seconds
            stream.tags[tag] = time - skew.seconds


def corrected(stream: StreamRows, reading: Reading, clock: Clock, counts: ReadingCounts) -> Reading:
    """The reading of a tag with a wrong clock, at its right time.

    The clock has been put right if the stated time is the first that can follow the tag's last reading.
    """
    name, tag, stated, value, origin = reading
    offset = stream.offsets[tag]
    possible = (
        time
        for time in (stated, stated - offset)
        if time > stream.tags[tag] and clock.row_time(time) >= stream.open_from
    )
    if min(possible, default=inf) == stated:
        del stream.offsets[tag]
        return reading
    counts.retimed += 1
    counts.first_retimed = counts.first_retimed or (name, tag, offset)
    return name, tag, stated - offset, value, origin


def _end_hold(stream: StreamRows, tag: str) -> None:
    """The tag has had readings that could not be used, so its last value no longer stands."""
    stream.held.pop(tag, None)
    for rows in stream.rows.values():
        for row in rows:
            row.last.pop(tag, None)
