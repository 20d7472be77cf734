"""Whether to believe a reading that would move a stream's time on.

One fast clock must not close the rows that the other tags are still filling. So the readings after it vote:
a tag *stays* if its next reading is earlier by more than the lateness, and otherwise it *follows*.
"""

from .clock import MAX_WAITING_READINGS, Clock
from .readings import Reading
from .state import StreamRows, Vote

# The rows that the readings must span for a time to be believed: with most tags, and with fewer.
ROWS_IF_NEAR = 1, 3
ROWS_IF_HELD = 2, 3  # far, but within the hold, where most tags may have nothing to say
ROWS_IF_FAR = 2, 10


def cast(vote: Vote, stream: StreamRows, reading: Reading, clock: Clock) -> None:
    """Only a tag's newest reading counts, so that a resend has no say."""
    _, tag, time, _, _ = reading
    vote.readings.append(reading)
    if time <= stream.tags.get(tag, stream.latest):
        return
    if time < vote.readings[0][2] - clock.lateness:
        vote.staying.setdefault(tag, time)
        vote.following.discard(tag)
    elif tag not in vote.staying:
        vote.following.add(tag)
    vote.steps.add(clock.row_time(time))


def outcome(vote: Vote, stream: StreamRows, clock: Clock) -> bool | None:
    """Whether the first reading's time is believed, or None while that is open."""
    following, staying = len(vote.following), len(vote.staying)
    if staying >= following and (2 * staying > vote.voters or len(vote.steps) > ROWS_IF_NEAR[1]):
        return False
    distance = vote.readings[0][2] - stream.latest
    if distance <= clock.reach(stream):
        with_most, with_fewer = ROWS_IF_NEAR
    else:
        with_most, with_fewer = ROWS_IF_HELD if distance <= clock.hold else ROWS_IF_FAR
    if following > staying and 2 * following > vote.voters and _rows_since(vote, clock) >= with_most:
        return True
    if len(vote.steps) >= with_fewer or len(vote.readings) >= MAX_WAITING_READINGS:
        return following > staying
    return None


def is_likely(vote: Vote, stream: StreamRows, clock: Clock) -> bool:
    """Whether to believe it if no more readings come."""
    return is_plausible(vote, stream, clock) and len(vote.following) > len(vote.staying)


def is_plausible(vote: Vote, stream: StreamRows, clock: Clock) -> bool:
    """Whether most tags follow, or the step is short enough for the others to have nothing to say."""
    distance = vote.readings[0][2] - stream.latest
    return 2 * len(vote.following) > vote.voters or distance <= max(clock.reach(stream), clock.hold)


def _rows_since(vote: Vote, clock: Clock) -> int:
    """The rows that the readings span, without those of the tags that stayed."""
    since = clock.row_time(vote.readings[0][2] - clock.lateness)
    return sum(step >= since for step in vote.steps)
