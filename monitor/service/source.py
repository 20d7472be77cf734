"""What the daemon's loop asks of a source of messages: Kafka's topics, or growing files."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from .scoring import Delivery, EventSink, RunningChart


class Poll(NamedTuple):
    deliveries: Mapping[str, Delivery]
    """By chart."""
    pause: float
    """Seconds from its arrival until the next poll is worth making."""


class SourceSession(Protocol):
    """It starts from the last checkpoint, and any exception ends it. What no checkpoint has is read again."""

    @property
    def settled(self) -> bool:
        """Whether the engines hold exactly the state of what is being read. Else none may run."""

    @property
    def outbox(self) -> EventSink: ...

    def poll(self) -> Poll: ...

    def end_turn(self) -> None:
        """Once the poll has been scored: take a checkpoint if one is due, and watch for stalls."""

    def unsettle(self) -> None:
        """Commit all that has been done, as the charts are about to change or the daemon to stop."""


class Source(Protocol):
    charts: dict[str, RunningChart]
    """Those that read it. The daemon keeps this up to date."""
    problem_key: str
    """Under which the daemon's health shows why a session failed, until the source clears it."""

    @property
    def available(self) -> bool:
        """Whether a session is worth trying."""

    @property
    def exhausted(self) -> bool:
        """Whether nothing more can come, as at the end of standard input."""

    def start(self) -> None:
        """Begin its work in the background."""

    def session(self) -> AbstractContextManager[SourceSession]: ...

    def explain(self, error: BaseException) -> str | None:
        """Why a session ended, in words that hold no secret. None if that is no fault."""

    def update_health(self) -> str | None:
        """Keep the daemon's health true, also while the loop waits. Returns what is most amiss."""
