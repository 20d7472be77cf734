"""When a checkpoint is taken, and what goes into it."""

import contextlib
import math
import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from kafka import TopicPartition, errors

from .checkpoint_size import CheckpointSize
from .engine_registry import EngineRegistry
from .kafka.positions import Positions
from .kafka.state import StateKey
from .kafka.transaction import Checkpoint, TransactionWriter
from .outbox import Outbox, Outgoing, RecordOrigin
from .scoring import RunningChart
from .settings.kafka import KafkaSettings

QUIET_SECONDS = 0.5  # between checkpoints, when nothing is coming in
EVENT_CPU_SHARE = 0.1  # the most that checkpoints which an event brings forward may take
BUSY_CPU_SHARE = 0.025  # the same while polls are full, when catching up matters more
CONFIRM_SECONDS = 1.0  # how long a hand-over waits to see the last events committed
STABLE_TIMEOUT_MS = 500


class Checkpoints:
    """A regular checkpoint covers all partitions. An event brings one forward, for those with output."""

    def __init__(
        self,
        settings: KafkaSettings,
        charts: Mapping[str, RunningChart],
        registry: EngineRegistry,
        outbox: Outbox,
        positions: Positions,
        writer: TransactionWriter,
        size: CheckpointSize,
    ) -> None:
        self.membership: Any = None
        """The group's generation in which the partitions were assigned."""
        self._settings, self._charts, self._registry = settings, charts, registry
        self._outbox, self._positions, self._writer, self._size = outbox, positions, writer, size
        self._last_at = self._whole_at = -math.inf
        self._collect_cpu_seconds = 0.0
        self._under_way: Mapping[Any, Any] = {}

    @property
    def room(self) -> int:
        """The messages that may still be read before the next checkpoint."""
        return self._size.messages - self._positions.messages

    def commit_all(self) -> Mapping[Any, Any]:
        """Returns once all that has been done is committed, with the offsets that this took."""
        self._start(None)
        offsets = self._under_way
        self.finish()
        return offsets

    def hand_over(self) -> None:
        """Commit all, and try to leave the next owner no unconfirmed events and no leftovers."""
        self.commit_all()
        deadline, unconfirmed = time.monotonic() + CONFIRM_SECONDS, self._writer.unconfirmed
        while unconfirmed.outdated or (
            (unconfirmed.places or self._has_leftovers) and time.monotonic() < deadline
        ):
            self.commit_all()

    @property
    def _has_leftovers(self) -> bool:
        return any(chart.streams.leftovers for chart in self._charts.values())

    def _delete_leftovers(self) -> None:
        """A moved stream's old checkpoint goes only once no abort can take the new one."""
        with contextlib.suppress(errors.KafkaError):  # a partition has no leader just now
            if self._has_leftovers and self._writer.state_is_stable(STABLE_TIMEOUT_MS):
                for chart in self._charts.values():
                    chart.streams.delete_leftovers()

    def start_if_due(self, *, quiet: bool, busy: bool) -> None:
        """When no more may be read, this waits for the checkpoint under way."""
        full = self._outbox.full or self.room <= 0
        if self._writer.busy and not full:
            return
        self.finish()
        regular = min(self._settings.checkpoint_seconds, QUIET_SECONDS if quiet else math.inf)
        pause = (self._collect_cpu_seconds + self._writer.cpu_seconds) / (
            BUSY_CPU_SHARE if busy else EVENT_CPU_SHARE
        )
        if self._outbox.full or self.room <= 0 or time.monotonic() >= self._whole_at + regular:
            self._start(None)
        elif self._outbox.urgent and time.monotonic() >= self._last_at + pause:
            self._start(self._sources())

    def finish(self) -> None:
        """Wait for the checkpoint under way. Raises if it failed."""
        offsets, self._under_way = self._under_way, {}
        try:
            self._writer.finish()
        except Exception:
            self._size.failed()
            raise
        if offsets:
            self._size.committed(self._writer.seconds)
        for partition, at in offsets.items():
            self._positions.committed(partition, at.offset)

    def _source(self, origin: RecordOrigin) -> Any:
        if origin.stream is None:
            return TopicPartition(origin.name, origin.partition)
        chart = self._charts[origin.name]
        return TopicPartition(chart.topic, chart.streams.partition_of(origin.stream))

    def _sources(self) -> set[Any] | None:
        """The partitions that the outbox's records came from; None if they cannot go without the others."""
        if not all(chart.streams.separable for chart in self._charts.values()):
            return None
        sources = set(map(self._source, self._outbox.origins))
        return None if sources >= self._positions.owned.keys() else sources

    def _start(self, only: Collection[Any] | None) -> None:
        self.finish()
        if only is None:
            self._delete_leftovers()
        began, owned, unread = time.thread_time(), self._positions.owned, self._positions.messages
        outputs = defaultdict(list)
        for origin, record in self._outbox.take():
            outputs[self._source(origin)].append(record)
        for partition in outputs.keys() | self._writer.unconfirmed.outdated:
            owned[partition].changed = True
        states = list(self._states(only))
        offsets = self._positions.to_commit(only)
        if offsets:
            size = sum(record.size for some in (states, *outputs.values()) for record in some)
            self._size.collected(unread - self._positions.messages, len(states), size, whole=only is None)
            self._collect_cpu_seconds = time.thread_time() - began
        if offsets or self._writer.unconfirmed.places:
            places = {partition: owned[partition].state_partition for partition in offsets}
            topic_ids = self._positions.topic_ids
            self._writer.commit(Checkpoint(self.membership, offsets, places, outputs, states, topic_ids))
        self._under_way, self._last_at = offsets, time.monotonic()
        if only is None:
            self._whole_at = self._last_at

    def _states(self, only: Collection[Any] | None) -> Iterator[Outgoing]:
        for chart in self._charts.values():
            numbers = None if only is None else {p.partition for p in only if p.topic == chart.topic}
            with self._registry.lock:
                changes = chart.streams.changes(numbers)
            for number, stream, part, value in changes:
                at = self._positions.owned[TopicPartition(chart.topic, number)]
                at.changed = True  # its offset goes in too: that is what fences a former owner
                key = StateKey(self._settings.group_id, chart.topic, number, chart.name, stream, part)
                yield Outgoing(self._settings.state_topic, value, key.encode(), None, at.state_partition)
