"""What the aligner takes, how it is set, and what it counts."""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

Reading = tuple[str, str, float, Any, int]
"""Stream, tag, event time, value, and the line or offset that it came from. A bad reading's value is NaN."""

# In place of a tag. Each starts with a NUL, which no sensor's name has.
MODE = "\0mode"
"""The value is the operating mode's label, or "" for a bad one."""
ROW_MODE = "\0row mode"
"""The same, from a column of a long table: it belongs to the reading before."""
ALIVE = "\0alive"
"""Nothing has changed up to this time."""
HISTORY = "\0history"
"""The source says that this reading is no current one. The value is its tag."""
HEARTBEAT = "\0heartbeat"
"""A reading that is older than its message, whose time this has. The value is its tag, time and value."""
DEATH = "\0death"
"""No value stands any longer, in this stream or in those named STREAM/…. The value is the record's time."""
COMMAND = "\0command"
"""The value is a batch of one command, which closes the open rows and follows them."""
SILENCE = "\0silence"
"""Nothing has come for `Alignment.silence`, so the open rows are closed."""
WHOLE_ROWS = "\0rows"
"""The value is a batch of rows that need no aligning."""

MAX_UNUSED_TAGS = 100
SILENCE_MARGIN_SECONDS = 60.0


def is_sensor(tag: str) -> bool:
    """False for the markers above, and for an empty name."""
    return tag > "\1"


@dataclass(frozen=True)
class Alignment:
    """In seconds of event time."""

    interval: float | None = None
    """The rows' spacing. Without one, each time that a reading has is a row."""
    hold: float | None = None
    """How long a tag's last value stands."""
    lateness: float | None = None
    """How long a row waits for stragglers."""

    @property
    def silence(self) -> float:
        """The seconds without a record after which no more readings are expected for the open rows."""
        return (self.interval or 0) + (self.lateness or 0) + SILENCE_MARGIN_SECONDS

    def row_time(self, time: float) -> float:
        """The start of the step that holds a time. Rounding keeps 0.3 out of the step before it.

        >>> Alignment(interval=60).row_time(119.5), Alignment().row_time(119.5)
        (60.0, 119.5)
        """
        return round(time / self.interval * 1e6) / 1e6 // 1 * self.interval if self.interval else time


class Loss(StrEnum):
    """Why a reading gave no value to its row: the `reason` label of `spcmon_readings_lost_total`."""

    BAD_QUALITY = "bad_quality"
    LATE = "late"
    WILD_TIME = "wild_time"
    RESENT = "resent"
    HISTORY = "history"
    UNKNOWN_ALIAS = "unknown_alias"
    TOO_MANY_TAGS = "too_many_tags"


@dataclass
class ReadingCounts:
    readings: int = 0
    unused: int = 0
    """Those of tags that the chart does not read."""
    unused_tags: dict[str, None] = field(default_factory=dict)
    """The names of the first `MAX_UNUSED_TAGS` such tags."""
    ignored_tags: set[str] = field(default_factory=set)
    """The folded names of the tags that were left out on request."""
    lost: Counter[Loss] = field(default_factory=Counter)
    first_lost: dict[Loss, Reading] = field(default_factory=dict)
    repeated: int = 0
    """Those that started a further row, as their tag had one at that time."""
    first_repeated: Reading | None = None
    longest_delay: float = 0.0
    """The lateness that would have kept every straggler."""
    set_back: int = 0
    """How often a stream went on from an earlier time."""
    retimed: int = 0
    """Those whose time was corrected, as their tag's clock is wrong."""
    first_retimed: tuple[str, str, float] | None = None
    """Stream, tag, and the seconds by which its clock is fast."""

    def lose(self, reason: Loss, reading: Reading) -> None:
        self.lost[reason] += 1
        self.first_lost.setdefault(reason, reading)
