"""The checkpoint: events, rejected messages, state and offsets, in one Kafka transaction.

Any part of it may be aborted later without harm. All that belongs to one partition of a chart's topic (its
streams, its offset, and copies of its unconfirmed events) goes to one partition of the state topic, and so
stands or falls together. The group's offsets only fence, and serve Kafka's tools.
"""

import contextlib
import re
import secrets
import time
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from kafka import KafkaAdminClient, KafkaProducer, errors

from ..metrics.daemon import DaemonMetrics
from ..outbox import Outgoing
from ..settings.kafka import KafkaSettings
from ..shutdown import Shutdown, in_background
from .clients import TIMEOUT_MS, close, connect
from .internals import AUTO_CREATE
from .ranges import check_topic_ids, max_blocked_seconds, stable_offsets
from .state import StateKey, offset_record
from .unconfirmed import Sent, Unconfirmed

BATCH_BYTES = 256 * 2**10
FLUSH_BYTES = 4 * 2**20
# Before each request for the stable offsets, as a transaction's markers are written after its commit.
CONFIRM_PAUSES_SECONDS = (0.005, 0.02, 0.05)


def new_transactional_id(group: str) -> str:
    return f"{group}-{secrets.token_hex(8)}"


def is_transactional_id(name: str, group: str) -> bool:
    """Whether `new_transactional_id` could have made it."""
    return re.fullmatch(re.escape(group) + "-[0-9a-f]{16}", name) is not None


@dataclass
class Checkpoint:
    """Each mapping is by the partition of a chart's topic."""

    membership: Any
    """The group's generation in which the partitions were assigned."""
    offsets: Mapping[Any, Any] = field(default_factory=dict)
    state_partitions: Mapping[Any, int] = field(default_factory=dict)
    outputs: Mapping[Any, list[Outgoing]] = field(default_factory=dict)
    """Events and rejected messages."""
    states: list[Outgoing] = field(default_factory=list)
    topic_ids: Mapping[str, str] = field(default_factory=dict)
    """By topic, that of the log which the offsets are of."""


class TransactionWriter:
    """Commits one checkpoint at a time, in the background, while the loop scores on."""

    def __init__(
        self,
        settings: KafkaSettings,
        transactional_id: str,
        record_bytes: int,
        shutdown: Shutdown,
        metrics: DaemonMetrics,
    ) -> None:
        self.seconds = self.cpu_seconds = 0.0
        """The wall time and the CPU time of the last commit."""
        self.in_doubt = False
        """Whether the last one may still be open somewhere. If so, its id must never be used again: the
        next commit would pass its outcome on to it."""
        self.unconfirmed = Unconfirmed(settings.events_topic)
        """Only to be touched while no checkpoint is under way."""
        self._settings, self._timeout = settings, settings.transaction_timeout_seconds
        self.admin: Any = None
        self._shutdown, self._metrics = shutdown, metrics
        self._pending: Future[None] | None = None
        self._deadline = 0.0
        self._last_state: dict[Any, int] = {}
        """The last offset written to each partition of the state topic, until it is seen to be stable."""
        options = {
            "transactional_id": transactional_id,
            "transaction_timeout_ms": int(1000 * self._timeout),
            "max_block_ms": 3 * TIMEOUT_MS,
            "batch_size": min(BATCH_BYTES, record_bytes // 2),
            "linger_ms": 1000,  # a flush ends it
            "metrics_enabled": False,
            AUTO_CREATE: False,
        }
        self._producer = shutdown.call(partial(connect, KafkaProducer, settings, **options), "connecting")

    def open(self) -> None:
        admin = partial(connect, KafkaAdminClient, self._settings, request_timeout_ms=TIMEOUT_MS)
        self.admin = self._shutdown.call(admin, "connecting")
        self._shutdown.call(self._producer.init_transactions, "starting transactions")

    def close(self) -> None:
        close(self._producer)
        if self.admin:
            close(self.admin)

    def commit(self, checkpoint: Checkpoint) -> None:
        """Start the commit. A checkpoint without offsets only confirms what earlier ones sent."""
        self.finish()
        self.in_doubt, self._deadline = bool(checkpoint.offsets), time.monotonic() + self._timeout
        self._pending = in_background(partial(self._run, checkpoint), "spcmon-checkpoint")

    @property
    def busy(self) -> bool:
        """Whether `finish` would wait."""
        return bool(self._pending and not self._pending.done() and time.monotonic() <= self._deadline)

    def finish(self) -> None:
        """Wait for the checkpoint under way. If this raises, only Kafka knows whether it was committed."""
        pending, self._pending = self._pending, None
        try:
            if pending:
                self._shutdown.wait(pending, "committing a checkpoint", until=self._deadline)
        except Exception:
            self._metrics.checkpoint_failures.inc()
            raise

    def state_is_stable(self, timeout_ms: int = TIMEOUT_MS) -> bool:
        """Whether the state committed so far can no longer be aborted without fencing this writer."""
        stable = stable_offsets(self.admin, self._last_state, timeout_ms)
        self._last_state = {p: last for p, last in self._last_state.items() if stable.get(p, 0) <= last}
        return not self._last_state

    def await_stable_state(self) -> None:
        deadline = time.monotonic() + max_blocked_seconds(self._settings)
        while not self._shutdown.call(self.state_is_stable, "finding offsets"):
            if time.monotonic() > deadline:
                raise TimeoutError("timed out waiting for a checkpoint to become readable")
            time.sleep(CONFIRM_PAUSES_SECONDS[1])

    def _run(self, checkpoint: Checkpoint) -> None:
        began, began_cpu = time.monotonic(), time.thread_time()
        if checkpoint.offsets:
            check_topic_ids(self.admin, checkpoint.topic_ids)
            self._transact(checkpoint)
            self.in_doubt, self.seconds = False, time.monotonic() - began
            self._metrics.checkpoints.inc()
            self._metrics.checkpoint_seconds.inc(self.seconds)
        for pause in CONFIRM_PAUSES_SECONDS:
            if places := self.unconfirmed.places:
                time.sleep(pause)
                try:
                    self.unconfirmed.confirm(stable_offsets(self.admin, places, 500))
                except errors.KafkaError:  # a partition has no leader just now
                    break
        self.cpu_seconds = time.thread_time() - began_cpu

    def _transact(self, checkpoint: Checkpoint) -> None:
        producer = self._producer
        producer.begin_transaction()
        try:
            self._send_outputs(checkpoint.outputs)
            checkpoint.states += self._partition_records(checkpoint)
            self._last_state |= {at.topic_partition: at.offset for at in self._send(checkpoint.states)}
            # The broker refuses these unless the membership is of the group's present generation. That
            # fences an instance that was frozen or cut off, and whose partitions have gone to another.
            producer.send_offsets_to_transaction(checkpoint.offsets, checkpoint.membership)
            producer.commit_transaction()
        except Exception:
            with contextlib.suppress(Exception):
                producer.abort_transaction()
            raise

    def _send_outputs(self, outputs: Mapping[Any, list[Outgoing]]) -> None:
        """They go first, as their copies must say where they landed."""
        landed = iter(self._send([record for records in outputs.values() for record in records]))
        for source, records in outputs.items() if self._settings.abort_hanging_transactions else ():
            pairs = zip(records, landed, strict=False)
            sent = [Sent(r.topic, r.value, r.key, r.headers, at.partition, at.offset) for r, at in pairs]
            self.unconfirmed.add(source, sent)

    def _partition_records(self, checkpoint: Checkpoint) -> list[Outgoing]:
        """The parts of each partition's state that belong to no stream."""
        group, topic = self._settings.group_id, self._settings.state_topic
        return [
            Outgoing(topic, value, StateKey.of_partition(group, source, part).encode(), None, place)
            for source, place in checkpoint.state_partitions.items()
            for part, value in [*self.unconfirmed.changes(source), offset_record(checkpoint.offsets[source])]
        ]

    def _send(self, records: list[Outgoing]) -> list[Any]:
        """Empty the list a few megabytes at a time, so that no checkpoint is in memory twice.

        Returns where each record landed.
        """
        records.reverse()
        landed = []
        while records:
            sent, size = [], 0
            while records and size < FLUSH_BYTES:
                record = records.pop()
                size += len(record.value or b"")
                sent.append(self._producer.send(*record))
            self._producer.flush()
            # The client can report a commit as done after it has lost a record, so each is checked.
            landed += [future.get() for future in sent]
        return landed
