"""Noticing that a transaction holds up a partition, and aborting it if it is the group's and cannot end.

A transaction ends on a partition when its coordinator puts a commit or abort marker there. Without one,
readers of committed records stop there for good. A marker goes missing:

- on Kafka 4.3 and 4.4, where the partition has no leader just then, as during a restart (KAFKA-20734);
- on any version, where the tail of a log is lost, as when a power cut takes every replica.

`abort_hanging_transactions` may be turned off only on another version, with replicas that fail independently.

Any later marker of the same producer ends the transaction, so an empty one is run under its id. It is always
aborted: the coordinator's last outcome need not be that of the transaction which hangs, and `transaction`
makes any abort harmless. An abort that is interrupted times out into an abort too.
"""

import threading
import time
from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NamedTuple

import structlog
from kafka import KafkaAdminClient, TopicPartition, errors

from ..health import DaemonHealth
from ..settings.kafka import KafkaSettings
from .clients import TIMEOUT_MS, connected, explain
from .cluster_probe import ClusterProbe
from .internals import EmptyTransaction, pending_offsets
from .ranges import ABORT_SECONDS, end_offsets, max_blocked_seconds, stable_offsets
from .transaction import is_transactional_id

OFFSETS_TOPIC = "__consumer_offsets"
MIN_PAUSE_SECONDS, MAX_PAUSE_SECONDS = 2.0, 5.0
RETRY_SECONDS = 0.02
OPEN_STATES = {"Ongoing", "PrepareCommit", "PrepareAbort", "PrepareEpochFence"}

log = structlog.get_logger()


class Stuck(NamedTuple):
    """A partition's stable offset, while it is short of the end."""

    partition: Any
    offset: int | None
    """None where it is the group's offset in that partition which is pending."""

    @property
    def topic(self) -> str:
        return OFFSETS_TOPIC if self.offset is None else str(self.partition.topic)


class TransactionWatcher:
    """Every instance runs one, from a thread of its own. Two that abort one transaction do no harm."""

    def __init__(self, settings: KafkaSettings, health: DaemonHealth, probe: ClusterProbe) -> None:
        self._settings, self._health, self._probe = settings, health, probe
        self._since: dict[Stuck, float] = {}
        self._suspects: dict[Stuck, list[list[str]]] = {}
        """The ids that are still to be aborted, in rounds, where the partition does not name the producer."""
        self._held_up: list[str] = []
        self._reconnect = False
        """A client that has once found a coordinator never looks for it again."""

    def start(self) -> None:
        threading.Thread(target=self._run, name="spcmon-transactions", daemon=True).start()

    def _run(self) -> None:
        while True:
            try:
                if self._probe.reachable:  # the probe reports an outage, and backs off
                    self._watch()
            except Exception as error:
                log.debug("cannot look for hanging transactions", cause=explain(error, self._settings))
            if not self._probe.reachable:  # no transaction could end meanwhile
                self._since = {}
                self._report({}, ())
            time.sleep(MIN_PAUSE_SECONDS)

    def _watch(self) -> None:
        with connected(KafkaAdminClient, self._settings, request_timeout_ms=TIMEOUT_MS) as admin:
            self._reconnect = False
            while not self._reconnect:
                began = time.monotonic()
                self.look(admin)
                # A large group has many partitions: keep that to a fiftieth of the time.
                time.sleep(min(max(MIN_PAUSE_SECONDS, 50 * (time.monotonic() - began)), MAX_PAUSE_SECONDS))

    def look(self, admin: Any) -> None:
        """Report what was stuck at the last look too, and abort what hangs."""
        written = {
            TopicPartition(topic["name"], one["partition_index"])
            for topic in admin.describe_topics(sorted(self._settings.written_topics))
            for one in topic["partitions"]
        }
        read = {partition for partition in self._probe.partitions if partition.topic in self._probe.sizes}
        found, now = self._stuck(admin, written, read), time.monotonic()
        ages = {one: now - self._since[one] for one in found & self._since.keys()}
        self._since = {one: self._since.get(one, now) for one in found}
        self._suspects = {one: rounds for one, rounds in self._suspects.items() if one in found}
        self._report(ages, {OFFSETS_TOPIC, *(partition.topic for partition in written | read)})
        abortable = {one: age for one, age in ages.items() if one.partition in written or one.offset is None}
        if abortable and self._settings.abort_hanging_transactions:
            try:
                for name, places in self._hanging(admin, abortable).items():
                    self._abort(admin, name, written, places)
            except errors.KafkaError as error:
                log.error("cannot abort a hanging transaction", cause=explain(error, self._settings))
                self._suspects, self._reconnect = {}, True

    def _stuck(self, admin: Any, written: set[Any], read: set[Any]) -> set[Stuck]:
        ends = end_offsets(admin, written | read)
        found = {Stuck(p, at) for p, at in stable_offsets(admin, ends).items() if at < ends[p]}
        try:
            pending = pending_offsets(admin, self._settings.group_id, read) if read else ()
            found |= {Stuck(partition, None) for partition in pending}
        except errors.KafkaError:
            self._reconnect = True
        return found

    def _hanging(self, admin: Any, ages: dict[Stuck, float]) -> dict[str, list[Stuck]]:
        """The group's transactional ids that must be aborted, and where."""
        overdue = self._settings.transaction_timeout_seconds + ABORT_SECONDS
        producers = {one: _producer_at(admin, one) for one in ages}
        group = {
            listed.producer_id: listed
            for some in admin.list_transactions().values()
            for listed in some
            if is_transactional_id(listed.transactional_id, self._settings.group_id)
        }
        hanging: dict[str, list[Stuck]] = {}
        for one, age in ages.items():
            names = []
            if producers[one] is None and age > overdue:
                names = self._next_suspects(one, group.values())
            elif listed := group.get(producers[one]):
                ended = (
                    listed.state.value not in OPEN_STATES and _producer_at(admin, one) == listed.producer_id
                )
                names = [listed.transactional_id] if ended or age > overdue else []
            for name in names:
                hanging.setdefault(name, []).append(one)
        return hanging

    def _next_suspects(self, stuck: Stuck, group: Collection[Any]) -> list[str]:
        """Without permission to read a topic, any of the group's producers is a suspect.

        Each is tried once: first those that last aborted, then the rest, which costs those in use a restore.
        """
        if stuck not in self._suspects:
            aborted = [one.transactional_id for one in group if one.state.value == "CompleteAbort"]
            rest = [one.transactional_id for one in group if one.state.value != "CompleteAbort"]
            self._suspects[stuck] = [names for names in (aborted, rest) if names]
        return self._suspects[stuck].pop(0) if self._suspects[stuck] else []

    def _abort(self, admin: Any, name: str, written: set[Any], places: list[Stuck]) -> None:
        """The markers go to every partition, as it may hang on more than were seen."""
        timeout = self._settings.transaction_timeout_seconds
        transaction = EmptyTransaction(admin, admin.describe_transactions([name])[name].coordinator_id, name)
        _when_free(partial(transaction.fence, int(1000 * timeout)), timeout)
        _when_free(partial(transaction.add_partitions, written), timeout)
        # From here the markers are certain. If a step fails, the broker has aborted it already, at its
        # timeout or for another user of the id, or it will.
        try:
            _when_free(partial(transaction.add_offsets, self._settings.group_id), timeout)
            _when_free(transaction.abort, timeout)
        except errors.KafkaError:
            self._suspects, self._reconnect = {}, True  # the group's offsets may need another try
        self._health.metrics.transactions_ended.inc()
        topics = sorted({one.topic for one in places})
        log.warning("aborted a transaction that may hang", transactional_id=name, topics=topics)

    def _report(self, ages: dict[Stuck, float], topics: Collection[str]) -> None:
        seconds = dict.fromkeys(topics, 0.0)
        for one, age in ages.items():
            seconds[one.topic] = max(seconds[one.topic], age)
        self._health.stuck_seconds = seconds
        held_up = sorted(topic for topic, age in seconds.items() if age > max_blocked_seconds(self._settings))
        if held_up != self._held_up:
            self._held_up = held_up
            text = f"A transaction stays open on {', '.join(held_up)}, and holds up its readers."
            self._health.set_problem("transaction", text if held_up else None)
            if held_up:
                log.error("a transaction stays open", topics=held_up)


def _when_free(step: Callable[[], None], seconds: float) -> None:
    """Take a step of a transaction, which is refused while the last one's markers are being written."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            return step()
        except errors.ConcurrentTransactionsError:
            if time.monotonic() > deadline:
                raise
            time.sleep(RETRY_SECONDS)


def _producer_at(admin: Any, stuck: Stuck) -> int | None:
    """The producer whose transaction begins there: -1 if none does any more, None if that cannot be seen."""
    if stuck.offset is None:
        return None
    try:
        producers = admin.describe_producers([stuck.partition])[stuck.partition].active_producers
    except errors.RetriableError:
        raise
    except (errors.UnsupportedVersionError, errors.BrokerResponseError):
        return None
    return next(
        (int(p.producer_id) for p in producers if p.current_transaction_start_offset == stuck.offset), -1
    )
