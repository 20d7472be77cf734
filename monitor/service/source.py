"""What the daemon's loop asks of a source of messages: Kafka's topics, or growing files."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, NamedTuple, Protocol

from spcmon._arrays import IntArray

from ..engine import Event
from ..ingest.messages import Messages, Reason

if TYPE_CHECKING:
    from .scoring import RunningChart


class Delivery(NamedTuple):
    """One chart's share of a poll."""

    messages: Messages
    partitions: IntArray
    """That of each message. A file has only partition 0."""
    reject: Callable[[int, Reason, str], Mapping[str, object]]
    """Keeps the message at a place among the rejected. Returns where it came from, for the log."""


class Poll(NamedTuple):
    deliveries: Mapping[str, Delivery]
    """By chart."""
    pause: float
    """Seconds from its arrival until the next poll is worth making."""


class EventSink(Protocol):
    def announce(self, event: Event) -> None:
        """Keep an event until the next checkpoint publishes it."""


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
    charts: dict[str, "RunningChart"]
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
