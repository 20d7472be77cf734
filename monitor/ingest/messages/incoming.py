"""Messages as they come from a topic or a file, before anything is parsed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...core.batch import DEFAULT_STREAM
from .reasons import Reason, Refusal, Rejection


@dataclass(frozen=True, eq=False)
class Messages:
    """The first four sequences have an entry for each message. A message's place is its index in them."""

    values: Sequence[bytes | None]
    keys: Sequence[bytes | None]
    rows: Sequence[int]
    """Offsets or line numbers, for `Batch.row`."""
    received: Sequence[float] | None = None
    """When each was recorded, in epoch seconds, for `Batch.received`."""
    header: Callable[[int, str], bytes | None] | None = None
    """From a message's place and a header's name to its value."""
    default_stream: str = DEFAULT_STREAM
    """The stream of a message without a key."""
    unreadable: Sequence[Rejection] = ()
    """The messages that were lost on the way here, and so have no value."""
    topic: str | None = None

    def take(self, places: Sequence[int]) -> "Messages":
        """The messages at these places, without their headers."""
        return Messages(
            values=[self.values[place] for place in places],
            keys=[self.keys[place] for place in places],
            rows=[self.rows[place] for place in places],
            received=None if self.received is None else [self.received[place] for place in places],
            default_stream=self.default_stream,
        )


def size_refusal(value: bytes | None, max_bytes: int) -> Refusal:
    """Why a value that is absent or too long is not parsed."""
    if value is None:
        return Refusal(Reason.TOMBSTONE, "the message has no value")
    return Refusal(
        Reason.TOO_LARGE, f"its {len(value):,} bytes are more than max_message_bytes, {max_bytes:,}"
    )
