"""The distances by which a stream's times are judged."""

from .readings import Alignment
from .state import StreamRows

NEAR_STEPS = 5
"""A time is far from the stream's if it is more than the lateness and so many steps away."""
MAX_FIRST_STEP_SECONDS = 86400.0
"""How far the second time of a stream may be from its first, while nothing tells the step."""
MAX_WAITING_READINGS = 50_000
"""Of one stream, ahead or behind. With so many, the matter is decided on what is known."""


class Clock:
    def __init__(self, alignment: Alignment) -> None:
        self.row_time = alignment.row_time
        self.interval = alignment.interval or 0.0
        self.hold = alignment.hold or 0.0
        self.lateness = alignment.lateness or 0.0

    def step(self, stream: StreamRows) -> float:
        """The usual seconds from one of its rows to the next, or 0 while that is unknown."""
        return max(self.interval, stream.pace)

    def reach(self, stream: StreamRows) -> float:
        """The seconds from the stream's time beyond which a time is far."""
        return self.lateness + (NEAR_STEPS * self.step(stream) or MAX_FIRST_STEP_SECONDS)

    def voters(self, stream: StreamRows) -> int:
        """How many tags had readings in its last two rows. One sent on change may be quiet for long."""
        since = self.row_time(stream.latest) - 1.5 * self.step(stream)
        return sum(time >= since for time in stream.tags.values())
