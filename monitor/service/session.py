"""One period of membership in the consumer group.

Whatever goes wrong ends the session, and the next one restores everything from Kafka. So there is one way to
recover, and it is the one that every start exercises.
"""

import concurrent.futures
import contextlib
import threading
import time
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future
from functools import partial
from typing import Any

import structlog
from kafka import ConsumerRebalanceListener, errors

from .checkpoint_size import CheckpointSize
from .checkpoints import Checkpoints
from .engine_registry import EngineRegistry
from .kafka.assignor import StickyAssignor
from .kafka.clients import TIMEOUT_MS, close, connect
from .kafka.cluster_probe import ClusterProbe
from .kafka.consumer import NO_EPOCH, Record, RecordConsumer
from .kafka.internals import AUTO_CREATE
from .kafka.positions import Positions
from .kafka.ranges import check_topic_ids, end_offsets, first_offsets
from .kafka.restore import RestoredPartition, read_partitions
from .kafka.topics import prepare_topics
from .kafka.transaction import TransactionWriter
from .outbox import Outbox
from .scoring import RunningChart
from .settings.kafka import KafkaSettings
from .shutdown import Shutdown, in_background

POLL_SECONDS = 0.1
JOIN_SECONDS = 0.5
CLOSE_SECONDS = METADATA_SECONDS = 2.0
INSTALL_SECONDS = 5.0  # restored partitions are taken up for so long at a time, and then the loop polls

log = structlog.get_logger()


class Restore:
    """Partitions being read from the state topic. The loop polls meanwhile, or the group would evict it."""

    def __init__(self, settings: KafkaSettings, probe: ClusterProbe, charts: dict[Any, set[str]]) -> None:
        self.charts = charts
        """Those that still wait for their streams, by partition."""
        self.began, self.streams = time.monotonic(), 0
        self.abandoned = threading.Event()
        read = partial(read_partitions, settings, probe, dict(charts), self.abandoned.is_set)
        self.found: Future[dict[Any, RestoredPartition]] = in_background(read, "spcmon-restore")


class Session(ConsumerRebalanceListener):  # type: ignore[misc]
    """The client calls `on_partitions_*` from its own thread, but only while the loop waits in a poll."""

    def __init__(
        self,
        settings: KafkaSettings,
        charts: dict[str, RunningChart],
        registry: EngineRegistry,
        probe: ClusterProbe,
        shutdown: Shutdown,
        size: CheckpointSize,
    ) -> None:
        self.settled = False
        """Whether the engines hold exactly the state of the partitions being read. Else none may run."""
        self._settings, self._charts, self._registry = settings, charts, registry
        self._probe, self._shutdown, self._size = probe, shutdown, size
        self._topics: set[str] | None = None
        self._assigned = self._planned = False
        self._held: set[Any] = set()
        """The partitions that nobody else can have had since the last plan."""
        self._restore: Restore | None = None
        self._closers: list[Any] = []

    @property
    def in_doubt(self) -> bool:
        """Whether a transaction may still be open under this session's id."""
        return bool(self._closers) and self._writer.in_doubt

    @property
    def joining(self) -> bool:
        return not self._assigned

    @property
    def restoring(self) -> Collection[Any]:
        """The partitions that are assigned, but cannot be read yet."""
        return self._restore.charts.keys() if self._restore else ()

    def open(self, transactional_id: str) -> None:
        settings, shutdown = self._settings, self._shutdown
        record_bytes = shutdown.call(partial(prepare_topics, settings), "preparing the topics")
        self.outbox = Outbox(settings, record_bytes)
        self._writer: TransactionWriter = TransactionWriter(
            settings, transactional_id, record_bytes, shutdown, self._registry.health.metrics
        )
        self._closers.append(self._writer.close)
        self._writer.open()
        timeout_ms = int(1000 * settings.session_timeout_seconds)
        options = {
            "group_id": settings.group_id,
            "session_timeout_ms": timeout_ms,
            "heartbeat_interval_ms": min(1000, timeout_ms // 4),
            # Also how long a rebalance waits for a member. After a restart, Kafka 4.4 can keep dead ones
            # past their session timeout, and then nothing is scored until this is over.
            "max_poll_interval_ms": max(
                timeout_ms, int(1000 * (2 * settings.transaction_timeout_seconds + 20))
            ),
            "metadata_max_age_ms": 5000,
            AUTO_CREATE: False,
            "partition_assignment_strategy": [StickyAssignor],
        }
        self._consumer: RecordConsumer = shutdown.call(
            partial(connect, RecordConsumer, settings, **options), "connecting"
        )
        self._closers.append(partial(close, self._consumer))
        self.positions = Positions(self._consumer, self._probe, self._registry.health)
        self.checkpoints = Checkpoints(
            settings, self._charts, self._registry, self.outbox, self.positions, self._writer, self._size
        )

    def close(self) -> None:
        """Leave the group. What is not yet checkpointed will be read again."""
        self.settled = False
        self._replace_restore(None)
        concurrent.futures.wait([in_background(closer) for closer in self._closers], CLOSE_SECONDS)

    def subscribe(self, topics: Collection[str]) -> None:
        """The next poll rebalances, if these are not the topics already."""
        if set(topics) == self._topics:
            return
        self._topics = set(topics)
        self.unsettle()
        self._assigned = not topics
        if not topics:
            self._shutdown.call(self._consumer.unsubscribe, "leaving the group")
            return
        self._consumer.subscribe(sorted(topics), listener=self)
        # Without their metadata, a group's leader first assigns nothing to anyone.
        self._shutdown.call(
            partial(self._consumer.await_metadata, topics, METADATA_SECONDS), "finding topics"
        )

    def on_partitions_revoked(self, revoked: Collection[Any]) -> None:
        self.unsettle()
        self._assigned = False

    def on_partitions_assigned(self, assigned: Collection[Any]) -> None:
        # Kept from now, as the broker does not check the blank that stands for a lost membership.
        old, new = self.checkpoints.membership, self._consumer.group_metadata()
        self._assigned, self.checkpoints.membership = True, new
        unbroken = old and (old.member_id, old.generation_id + 1) == (new.member_id, new.generation_id)
        self._held = self._held & set(assigned) if unbroken else set()
        self._registry.health.metrics.rebalances.inc()
        for partition in assigned:
            self._consumer.pause(partition)
            self._consumer.seek(partition, 0)  # any position, or the client looks for one itself

    def unsettle(self) -> None:
        """Commit all that has been done, and do no more until the next poll has settled again."""
        self._planned = False
        if self.settled:
            self.settled = False
            self.checkpoints.hand_over()

    def poll(self) -> tuple[dict[Any, list[Record]], int]:
        """The next records by partition, and how many were asked for. There are none while unsettled."""
        if rejoins := self.settled and self._consumer.must_rejoin:
            self.checkpoints.commit_all()  # here, as a listener that waits for it holds up the heartbeats
        if rejoins or not self._assigned:
            self._consumer.join(JOIN_SECONDS)
        if self._assigned and not self._planned:
            self._plan()
        if self._planned and self._restore and self._restore.found.done():
            self._install(self._restore)
        max_records = max(1, self.checkpoints.room)
        try:
            polled = self._consumer.read(POLL_SECONDS, max_records)
        except errors.LogTruncationError as error:
            self._out_of_range(error.divergent_offsets)
        except errors.OffsetOutOfRangeError as error:
            self._out_of_range(dict.fromkeys(error.args[0]))
        else:
            self.positions.advance(polled)
            return polled, max_records
        return {}, max_records

    def _plan(self) -> None:
        """Go on in the partitions that have stayed here, and start to restore the others."""
        assigned = self._consumer.assignment()
        kept = self._held & assigned & self.positions.owned.keys()
        self.positions.reassigned(assigned, kept)
        self._writer.unconfirmed.keep_only(kept)
        needed: dict[Any, set[str]] = {}
        for chart in self._charts.values():
            # Where nothing goes on, an earlier session's streams stay on show until they are replaced.
            chart.keep_only(kept or assigned)
            for partition in assigned:
                current = partition in kept and partition.partition in chart.streams.restored
                if partition.topic == chart.topic and not current:
                    needed.setdefault(partition, set()).add(chart.name)
        under_way = self._restore
        if not needed:
            self._replace_restore(None)
            self._log_assignment(0, 0.0)
        elif under_way and all(p in self._held and under_way.charts.get(p) == c for p, c in needed.items()):
            under_way.charts = needed
        else:
            self._replace_restore(Restore(self._settings, self._probe, needed))
        self._held, self._planned, self.settled = set(assigned), True, bool(kept) or not needed

    def _replace_restore(self, restore: Restore | None) -> None:
        if self._restore:
            self._restore.abandoned.set()
        self._restore = restore

    def _install(self, restore: Restore) -> None:
        """Take up some of what has been read, and commit their positions."""
        found, deadline, first = restore.found.result(), time.monotonic() + INSTALL_SECONDS, []
        self.checkpoints.finish()
        with self._registry.lock:  # one hold, so that no scrape misses a stream that stays here
            for chart in self._charts.values():
                chart.keep_only(self.positions.owned)
            while restore.charts and time.monotonic() < deadline:
                partition, charts = restore.charts.popitem()
                restored = found.pop(partition)
                restore.streams += len(restored.streams)
                self._take_up(partition, charts, restored)
                first += [partition] if restored.first else []
        self.settled = True
        offsets = self.checkpoints.commit_all()  # this also shows at once if that is not allowed
        if first:
            # Without a stored offset to fall back on, an abort of the state would leave the group's in force.
            self._writer.await_stable_state()
            # Outside a transaction too, which no abort undoes: or an offset set by hand could count twice.
            marked = {partition: offsets[partition] for partition in first if partition in offsets}
            with contextlib.suppress(errors.RebalanceInProgressError, errors.CommitFailedError):
                self._shutdown.call(partial(self._consumer.commit, marked, TIMEOUT_MS), "committing offsets")
        if not restore.charts:
            self._restore = None
            self._log_assignment(restore.streams, time.monotonic() - restore.began)

    def _take_up(self, partition: Any, charts: set[str], restored: RestoredPartition) -> None:
        metrics = self._registry.health.metrics
        while restored.streams:
            (name, stream), saved = restored.streams.popitem()
            if not self._charts[name].streams.restore(partition.partition, stream, saved):
                metrics.restore_failures.inc()
            self._shutdown.keep_alive()
            self._consumer.count_as_polled()  # one large partition can outlast the poll interval
        for name in charts:
            self._charts[name].streams.restored.add(partition.partition)
        if partition in self.positions.owned:  # only a chart is new
            return
        self.positions.adopt(partition, restored.position)
        self._writer.unconfirmed.replace_stored(partition, restored.unconfirmed_parts)
        self.outbox.resend(partition.topic, partition.partition, restored.undelivered)
        if count := len(restored.undelivered):
            metrics.resent.inc(count)
            log.warning("sending again what was not seen committed", **partition._asdict(), count=count)

    def _log_assignment(self, streams: int, seconds: float) -> None:
        partitions = [f"{topic}:{number}" for topic, number in sorted(self.positions.owned)]
        log.info(
            "partitions assigned", partitions=partitions, streams_restored=streams, seconds=round(seconds, 2)
        )

    def _out_of_range(self, diverged: Mapping[Any, Any]) -> None:
        """Go on from the first record that has not been read. `diverged` has it, where the broker knows.

        Otherwise it is the nearest that the log holds. But where a topic has no id, a log that is too short
        may be a new one, and is read from its start.
        """

        def ask(question: Callable[[Any, Any], Any], about: Collection[Any]) -> Any:
            return self._shutdown.call(partial(question, self._writer.admin, about), "finding offsets")

        firsts, ends = ask(first_offsets, diverged), ask(end_offsets, diverged)
        ask(check_topic_ids, self.positions.topic_ids)
        for partition in diverged.keys() & self.positions.owned.keys():
            at, fork = self.positions.owned[partition], diverged[partition]
            old, nearest = at.offset, min(at.offset, ends[partition]) if at.topic_id else 0
            new = max(firsts[partition], fork.offset if fork else nearest)
            self.positions.jump(
                partition, new, fork.leader_epoch if fork and new == fork.offset else NO_EPOCH
            )
            problem = "the log has lost its tail" if new < old else "offset out of range"
            log.error(problem, **partition._asdict(), offset=old, resumed_at=new)
            self._registry.health.metrics.offset_reset(partition.topic, new - old)

    def pause_only(self, topics: Collection[str]) -> Collection[Any]:
        """Read every partition but those of these topics, which it returns, and those being restored."""
        paused = {partition for partition in self.positions.owned if partition.topic in topics}
        wanted = paused | set(self.restoring)
        if wanted != (before := self._consumer.paused()):
            self._consumer.pause(*wanted)
            self._consumer.resume(*(before - wanted))
        return paused
