"""What a stream has had, and so what the readings behind its time are.

Times alone cannot tell a resend from a clock put back, but the values can. So a stream keeps *marks*, the
checksums of a sample of its readings that thins out with age: all of the last 6 rows, every second of the
last 12, every fourth of the last 24, and so on. A resend meets the next mark, and a clock put back misses it,
each within a third of the way to the present. A pause has no marks, so readings that fill one wait too: a
backfill ends with the pause, and a clock put back runs on past it.
"""

from bisect import bisect_left, bisect_right
from math import inf
from operator import itemgetter
from zlib import crc32

from .clock import MAX_WAITING_READINGS, NEAR_STEPS, Clock
from .readings import Loss, Reading
from .state import Rerun, StreamRows

MARKS_PER_DOUBLING = 6
THIN_EVERY = 32
ABANDONED_MARKS = 6
MAX_PAUSES = 8
ROWS_TO_GO_BACK = 30, 300
"""The rows that the readings of a clock put back must span: with most tags, and with fewer."""
ROWS_WITHOUT_A_MARK = 1000
"""After so many, they are followed though no mark has told what they are."""
BACKFILL_ROWS_IN_DOUBT = 100
"""After so many rows in a pause, they are taken for a backfill, and wait no longer."""

_TIME = itemgetter(1)


def mark(stream: StreamRows, time: float, checksum: int) -> None:
    """Remember a reading of a new row."""
    marks = stream.marks
    if marks and time <= marks[-1][1]:
        return
    if stream.abandoned and stream.abandoned.get(time) == checksum:
        # A resend from before the clock went back has led here. What comes into the gap is live.
        stream.pauses[-1:] = [(start, -inf, end) for start, _, end in stream.pauses[-1:]]
    newest = marks[-1][0] + 1 if marks else 0
    marks.append((newest, time, checksum))
    if not newest % THIN_EVERY:
        # The first mark stays, and the last before each pause. n & -n is the largest power of two in n.
        pinned = {0, *(bisect_right(marks, start, key=_TIME) - 1 for start, _, _ in stream.pauses)}
        stream.marks = [
            (n, at, checksum)
            for place, (n, at, checksum) in enumerate(marks)
            if newest - n < MARKS_PER_DOUBLING * (n & -n) or place in pinned
        ]


def mark_one_of(stream: StreamRows, readings: list[Reading]) -> None:
    """Of the readings of one time, remember one that has changed, as a constant would meet any mark."""
    if readings:
        before, stream.sampled = stream.sampled, {tag: value for _, tag, _, value, _ in readings}
        changed = (r for r in readings if r[3] == r[3] and r[3] != before.get(r[1], r[3]))
        reading = next(changed, readings[0])
        mark(stream, reading[2], checksum_of(reading))


def checksum_of(reading: Reading) -> int:
    return crc32(f"{reading[1]}={reading[3]}".encode(errors="replace"))


def note_pause(stream: StreamRows, start: float, end: float, *, certain: bool = True) -> None:
    """Unless the pause is certain, what comes into it is not taken for a backfill."""
    stream.pauses = [*stream.pauses, (start, start if certain else -inf, end)][-MAX_PAUSES:]


def go_back(stream: StreamRows, time: float) -> None:
    """Forget the past from this time on, as the stream will have it anew."""
    stream.abandoned = {at: checksum for _, at, checksum in stream.marks[-ABANDONED_MARKS:] if at >= time}
    stream.marks = [mark for mark in stream.marks if mark[1] < time]
    stream.pauses = [pause for pause in stream.pauses if pause[2] < time]
    stream.behind, stream.sampled = None, {}


def rerun_of(stream: StreamRows, time: float, clock: Clock) -> Rerun:
    """The stream's rerun, as a further reading comes for it."""
    rerun = stream.behind = stream.behind or Rerun(time, time, stream.latest)
    if time < rerun.reached - clock.reach(stream):
        rerun.first, rerun.reached, rerun.checked = time, time, -inf
        rerun.resent = rerun.backfill = False
    rerun.reached = max(rerun.reached, time)
    return rerun


def explain(rerun: Rerun, stream: StreamRows, time: float, checksum: int, clock: Clock) -> Loss | None:
    """Why a reading behind is not to be scored, or None if it may be of a clock put back."""
    marks = stream.marks
    after = bisect_left(marks, time, key=_TIME)
    pause = next((i for i, (start, _, end) in enumerate(stream.pauses) if start < time < end), None)
    passed = bisect_left(marks, time - clock.lateness, key=_TIME) if pause is None else after
    if after < len(marks) and marks[after][1:] == (time, checksum):
        rerun.checked, rerun.resent, rerun.novel = time, True, False
    elif not after:
        rerun.novel = not rerun.resent
    elif passed and marks[passed - 1][1] > max(rerun.checked, rerun.first - 1e-6):
        rerun.checked = marks[passed - 1][1]
        if pause is None or not rerun.backfill:  # a backfill skips the rows between two pauses
            # One miss after a mark was met may be a message that the source no longer had.
            rerun.resent, rerun.novel = False, not rerun.resent
    rerun.backfill = pause is not None and _fills(pause, rerun, stream, time, clock)
    if rerun.backfill:
        rerun.backfilled += 1
        return Loss.LATE if rerun.backfilled > BACKFILL_ROWS_IN_DOUBT * len(rerun.tags) else None
    return Loss.RESENT if rerun.resent else None


def _fills(pause: int, rerun: Rerun, stream: StreamRows, time: float, clock: Clock) -> bool:
    """Whether a reading in a pause is of a backfill, which goes on from where the pause began.

    A clock that leapt ahead and was put right also comes back into the gap, but later by the time that it
    was wrong.
    """
    start, filled, end = stream.pauses[pause]
    step, since_end = clock.step(stream), stream.latest - end
    if time < filled - clock.reach(stream) and not rerun.backfill:  # a backfill has been here already
        return False
    goes_on = since_end > 0 and time - filled <= min(step + since_end / 2, NEAR_STEPS * step)
    if rerun.novel or not (rerun.backfill or goes_on):
        rerun.novel, rerun.resent = True, False
        return False
    stream.pauses[pause] = start, max(filled, time), end
    return True


def wait(rerun: Rerun, reading: Reading, clock: Clock) -> None:
    rerun.readings.append(reading)
    if not rerun.backfill:
        rerun.steps.add(clock.row_time(reading[2]))


def is_put_back(rerun: Rerun, stream: StreamRows, voters: int, clock: Clock) -> bool:
    """Whether the stream is to go on from the readings that wait."""
    if rerun.backfill:
        return False
    # Without an interval, a clock that stands still gives many rows of one time.
    readings = len(rerun.readings) - rerun.backfilled
    rows = max(len(rerun.steps), 0 if clock.interval else readings // len(rerun.tags))
    if rerun.staying:
        # Beside live tags, a backfill would catch up, where another clock keeps its distance.
        gain = (rerun.reached - rerun.first) - (stream.latest - rerun.began_at)
        if gain > 2 * clock.step(stream):
            return False
        if not rerun.overlaps:  # the stream's time came from the fewer tags
            return rows >= 2
    with_most, with_fewer = (2, 10) if stream.given_until == -inf else ROWS_TO_GO_BACK
    needed = with_most if 2 * len(rerun.tags) > voters else with_fewer
    return (rerun.novel and rows >= needed) or rows >= ROWS_WITHOUT_A_MARK or is_full(rerun)


def is_likely_put_back(rerun: Rerun, voters: int, *, final: bool = False) -> bool:
    """The same, at a break in the readings. After a `final` one, no mark can tell any more what they are.

    A resend would have gone on to the present, so a long run that stops short of it is taken for new.
    """
    rows = len(rerun.steps)
    is_new = (rerun.novel and rows >= 2) or (final and rows >= ROWS_TO_GO_BACK[0])
    return is_new and not rerun.staying and 2 * len(rerun.tags) > voters


def is_full(rerun: Rerun) -> bool:
    return len(rerun.readings) >= MAX_WAITING_READINGS
