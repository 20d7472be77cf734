"""Whether to believe a time far from its stream's.

One wild timestamp must not close every row and make all that follows late. But after a shutdown, or once a
clock has been put back, the far-off time is the right one. So such readings wait, and the tags vote: the
stream moves once they span enough rows and are of more tags than have stayed behind. If as many tags stay,
they are dropped.
"""

from math import inf

from .readings import ALIVE, Alignment, Reading
from .state import Jump, StreamRows

MAX_DISTANCE_STEPS = 5
"""A reading is far off if it is more than the lateness and so many steps from the stream's time."""
MAX_FIRST_STEP_SECONDS = 86400.0
"""How far the second time of a stream may be from its first, while nothing tells the step."""
MAX_WAITING_READINGS = 20_000

# The rows that the readings must span: where the move is likely, and where it is not.
ROWS_TO_JUMP_AHEAD = 2, 10
ROWS_TO_JUMP_BACK = 30, 300  # more, so that rows sent again are not taken for a clock put back


def max_distance(stream: StreamRows, alignment: Alignment) -> float:
    """The seconds from the stream's time beyond which a reading is part of a jump."""
    step = alignment.interval or stream.pace
    return (alignment.lateness or 0) + (MAX_DISTANCE_STEPS * step if step else MAX_FIRST_STEP_SECONDS)


def note_step(stream: StreamRows, step: float) -> None:
    """Move the pace toward a step, by a factor of 0.9 to 2, so that one odd step changes it little."""
    stream.pace = min(max(step, 0.9 * stream.pace), 2 * stream.pace) if stream.pace else step


def add(jump: Jump, reading: Reading, alignment: Alignment) -> None:
    jump.readings.append(reading)
    jump.steps.add(alignment.row_time(reading[2]))
    if reading[1] != ALIVE:
        jump.tags.add(reading[1])


def is_likely(jump: Jump, stream: StreamRows, alignment: Alignment) -> bool:
    """Whether the jump has most of the stream's tags, or is ahead by no more than the hold."""
    distance = jump.readings[0][2] - stream.latest
    return 2 * len(jump.tags) > len(stream.tags) or 0 < distance <= (alignment.hold or 0)


def is_believed(jump: Jump, stream: StreamRows, alignment: Alignment) -> bool:
    if jump.staying and len(jump.tags) <= len(jump.staying):
        return False
    forward = jump.readings[0][2] > stream.latest or stream.given_until == -inf
    needed = (ROWS_TO_JUMP_AHEAD if forward else ROWS_TO_JUMP_BACK)[not is_likely(jump, stream, alignment)]
    return len(jump.steps) >= needed or len(jump.readings) >= MAX_WAITING_READINGS


def is_refuted(jump: Jump, tag: str) -> bool:
    """Note a tag that kept to the stream's time. True once as many tags have stayed as have jumped."""
    jump.staying.add(tag)
    return len(jump.staying) >= len(jump.tags)
