"""kafka-python's consumer, set to read committed records in large batches."""

from functools import partial
from typing import Any

from .damaged_batches import NO_EPOCH, DamagedRecord, GuardedPartition, PollBudget, Record
from .internals import HookedConsumer

__all__ = ["NO_EPOCH", "DamagedRecord", "Record", "RecordConsumer", "header"]

# In a backlog, a larger fetch gives each stream's model more rows for a call, and takes 12 times its size in
# memory.
FETCH_BYTES = 6 * 2**20
TUNING = {
    "metrics_enabled": False,
    "fetch_max_bytes": FETCH_BYTES,
    "max_partition_fetch_bytes": FETCH_BYTES,
    "fetch_max_wait_ms": 100,  # a partition that is resumed must wait for the fetch under way
    "max_poll_records": 20_000,
}


class RecordConsumer(HookedConsumer):
    """Reads committed transactions only. It never commits or resets an offset by itself."""

    def __init__(self, **options: Any) -> None:
        super().__init__(
            isolation_level="read_committed",
            enable_auto_commit=False,
            auto_offset_reset="none",
            **(TUNING | options),
        )
        self._budget = PollBudget()
        self.unpack_with(partial(GuardedPartition, self._budget))

    def read(self, seconds: float, max_records: int = 2**31) -> dict[Any, list[Record]]:
        """By partition, the first records that are at hand, or that come within `seconds`."""
        self._budget.renew()
        self.prepare_poll()
        max_records = min(max_records, self.config["max_poll_records"])
        records: dict[Any, list[Record]] = self.poll(timeout_ms=1000 * seconds, max_records=max_records)
        return records


def header(record: Record, name: str) -> bytes | None:
    """The value of the record's first header of this name."""
    return next((value for key, value in record.headers if key == name), None)
