"""Keeping each checkpoint small enough to commit in time, whatever quota the cluster sets.

A checkpoint cannot be split, as an offset must go with the state of every stream that it has changed. So what
is limited is the number of messages that are read for one. Both the bytes that fit in the time and the bytes
that a message brings are learnt from the checkpoints before, starting low.
"""

from .settings.kafka import KafkaSettings

INITIAL_BYTES, MIN_BYTES = 512 * 2**10, 16 * 2**10
INITIAL_BYTES_PER_MESSAGE = 4096  # as if each were of another stream
MAX_GROWTH_FACTOR = 4  # of the messages, from one checkpoint to the next
GROW_BELOW_SHARE, SHRINK_ABOVE_SHARE = 0.1, 0.25  # shares of the transaction's timeout


class CheckpointSize:
    """It outlasts the sessions, so that one which failed on a checkpoint does not try the same again."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._timeout, self._max_bytes = settings.transaction_timeout_seconds, settings.max_checkpoint_bytes
        self.target_bytes = min(INITIAL_BYTES, self._max_bytes)
        self._bytes_per_message: float = INITIAL_BYTES_PER_MESSAGE
        self._max_messages = INITIAL_BYTES // INITIAL_BYTES_PER_MESSAGE
        self._bytes = self._records = 0

    @property
    def messages(self) -> int:
        """How many may be read for the next checkpoint."""
        return max(1, min(self._max_messages, int(self.target_bytes / self._bytes_per_message)))

    def collected(self, messages: int, records: int, size: int, *, whole: bool) -> None:
        """A checkpoint of a few partitions says little of the cost of a message, unless it is too large."""
        self._bytes, self._records = size, records
        if messages and size and (whole or size > self.target_bytes):
            self._max_messages = MAX_GROWTH_FACTOR * self.messages
            self._bytes_per_message = size / messages

    def committed(self, seconds: float) -> None:
        share = seconds / self._timeout
        if share > SHRINK_ABOVE_SHARE:
            self._aim_at(min(self.target_bytes, self._bytes) * SHRINK_ABOVE_SHARE / share)
        elif share < GROW_BELOW_SHARE and 2 * self._bytes >= self.target_bytes:
            self._aim_at(2 * self.target_bytes)

    def failed(self) -> None:
        """Aim at a quarter of the size, and count a state record for each message.

        Where many messages shared each stream, fewer messages alone would not shrink the checkpoint.
        """
        self._aim_at(min(self.target_bytes, self._bytes) / 4)
        self._bytes_per_message = max(self._bytes_per_message, self._bytes / max(1, self._records))

    def _aim_at(self, size: float) -> None:
        self.target_bytes = int(min(max(size, MIN_BYTES), self._max_bytes))
