"""Where this instance is in each of its partitions."""

import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from kafka import OffsetAndMetadata

from ..health import DaemonHealth, Uncommitted
from .cluster_probe import ClusterProbe
from .consumer import Record, RecordConsumer
from .state import FORMAT, Mark


@dataclass
class Position:
    offset: int
    """Of the next record. All before it are in the engines or in the outbox."""
    state_partition: int
    mark: Mark | None
    """That of the last commit."""
    changed: bool = True
    messages: int = 0
    """Read since the last checkpoint was collected."""
    oldest: Uncommitted | None = None
    """The first of those."""


class Positions:
    def __init__(self, consumer: RecordConsumer, probe: ClusterProbe, health: DaemonHealth) -> None:
        self.owned: dict[Any, Position] = {}
        """The partitions that are restored, and being read."""
        self._consumer, self._probe = consumer, probe
        self._uncommitted = health.uncommitted  # it outlasts a session that fails to commit

    def reassigned(self, assigned: Collection[Any], kept: Collection[Any]) -> None:
        """Read on in the `kept` partitions. The others of those `assigned` are yet to be adopted."""
        self.owned = {partition: self.owned[partition] for partition in kept}
        for partition, at in self.owned.items():
            self._consumer.seek(partition, at.offset)
        for partition in self._uncommitted.keys() - set(assigned):
            del self._uncommitted[partition]
        self._probe.partitions = list(assigned)

    def adopt(self, partition: Any, at: Position) -> None:
        self.owned[partition] = at
        self._consumer.seek(partition, at.offset)
        self.committed(partition, at.offset)

    def advance(self, polled: Mapping[Any, list[Record]]) -> None:
        for partition, records in polled.items():
            self._set(partition, records[-1].offset + 1)
            self.owned[partition].messages += len(records)

    def pass_gaps(self) -> None:
        """Move over transaction markers and aborted records, which no poll returns."""
        for partition, behind in self.lag().items():
            if behind and not self.owned[partition].changed:
                offset = self._consumer.position(partition, timeout_ms=0)
                if offset is not None and offset > self.owned[partition].offset:
                    self._set(partition, offset)

    def jump(self, partition: Any, offset: int) -> None:
        self._consumer.seek(partition, offset)
        self._set(partition, offset)
        if self._uncommitted[partition].offset == offset:  # all that was read has been put back
            del self._uncommitted[partition]
            self.owned[partition].oldest = None

    def _set(self, partition: Any, offset: int) -> None:
        at = self.owned[partition]
        at.oldest = at.oldest or Uncommitted(at.offset, time.monotonic())
        self._uncommitted.setdefault(partition, at.oldest)
        at.offset, at.changed = offset, True

    def lag(self) -> dict[Any, int]:
        ends = self._probe.ends
        return {p: max(0, ends[p] - at.offset) for p, at in self.owned.items() if p in ends}

    @property
    def messages(self) -> int:
        """Those that no checkpoint has collected yet."""
        return sum(at.messages for at in self.owned.values())

    def to_commit(self, only: Collection[Any] | None = None) -> dict[Any, Any]:
        """The offsets that changed since they were last given, each under a new mark."""
        offsets = {}
        for partition, at in self.owned.items():
            if at.changed and (only is None or partition in only):
                size = at.mark.partitions if at.mark else self._probe.first_sizes.get(partition.topic, 0)
                topic_id = self._probe.topic_ids.get(partition.topic, at.mark.topic_id if at.mark else "")
                at.mark = Mark(FORMAT, at.state_partition, size, at.offset, topic_id)
                at.changed, at.messages, at.oldest = False, 0, None
                offsets[partition] = OffsetAndMetadata(at.offset, at.mark.encode())
        return offsets

    def committed(self, partition: Any, offset: int) -> None:
        """Kafka holds this offset. If that is progress, the oldest uncommitted message is a later one."""
        if partition in self._uncommitted and self._uncommitted[partition].offset != offset:
            if oldest := self.owned[partition].oldest:
                self._uncommitted[partition] = oldest
            else:
                del self._uncommitted[partition]
