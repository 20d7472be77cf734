"""Where this instance is in each of its partitions.

An offset means something only in the log that it was read from, so a position names that log too:

- by its topic's id, as a topic that is made anew counts from 0 again. A fetch goes by the name, so each
  checkpoint checks the id before it commits what was read;
- by the leader epoch of the record before it, as a log that loses its tail gives those offsets to other
  records, in a later epoch. The client asks the broker where the epoch ended (KIP-320).
"""

import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from kafka import OffsetAndMetadata

from ..health import DaemonHealth, Uncommitted
from .cluster_probe import ClusterProbe
from .consumer import NO_EPOCH, Record, RecordConsumer
from .state import FORMAT, Mark


@dataclass
class Position:
    offset: int
    """Of the next record. All before it are in the engines or in the outbox."""
    state_partition: int
    mark: Mark | None
    """That of the last commit."""
    topic_id: str = ""
    """Empty where the broker gives none."""
    leader_epoch: int = NO_EPOCH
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
            self._consumer.seek_in_epoch(partition, at.offset, at.leader_epoch)
        for partition in self._uncommitted.keys() - set(assigned):
            del self._uncommitted[partition]
        self._probe.partitions = list(assigned)

    def adopt(self, partition: Any, at: Position) -> None:
        self.owned[partition] = at
        self._consumer.seek_in_epoch(partition, at.offset, at.leader_epoch)
        self.committed(partition, at.offset)

    def advance(self, polled: Mapping[Any, list[Record]]) -> None:
        for partition, records in polled.items():
            self._set(partition, records[-1].offset + 1, records[-1].leader_epoch)
            self.owned[partition].messages += len(records)

    def pass_gaps(self) -> None:
        """Move over transaction markers and aborted records, which no poll returns."""
        for partition, behind in self.lag().items():
            if behind and not self.owned[partition].changed:
                offset, leader_epoch = self._consumer.position_and_epoch(partition)
                if offset > self.owned[partition].offset:
                    self._set(partition, offset, leader_epoch)

    def jump(self, partition: Any, offset: int, leader_epoch: int | None = None) -> None:
        """Without an epoch, it is a step back over records that have just been read."""
        if leader_epoch is None:
            leader_epoch = self.owned[partition].leader_epoch
        self._consumer.seek_in_epoch(partition, offset, leader_epoch)
        self._set(partition, offset, leader_epoch)
        if self._uncommitted[partition].offset == offset:  # all that was read has been put back
            del self._uncommitted[partition]
            self.owned[partition].oldest = None

    def _set(self, partition: Any, offset: int, leader_epoch: int) -> None:
        at = self.owned[partition]
        at.oldest = at.oldest or Uncommitted(at.offset, time.monotonic())
        self._uncommitted.setdefault(partition, at.oldest)
        at.offset, at.leader_epoch, at.changed = offset, leader_epoch, True

    def lag(self) -> dict[Any, int]:
        ends = self._probe.ends
        return {p: max(0, ends[p] - at.offset) for p, at in self.owned.items() if p in ends}

    @property
    def topic_ids(self) -> dict[str, str]:
        return {partition.topic: at.topic_id for partition, at in self.owned.items() if at.topic_id}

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
                at.mark = Mark(FORMAT, at.state_partition, size, at.offset, at.topic_id, at.leader_epoch)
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
