"""`spcmon`, with markers lost from its first checkpoint of events on, as a restart of Kafka 4.3 or 4.4 can.

    python lost_markers.py FATE PLACES run --config ...

The coordinator is not told of the PLACES, so it sends no marker there, on any version of Kafka. Only the
client is tampered with, so this runs any release of spcmon. A place is `offsets`, or a topic's last
word with or without a partition, as in `state:3`. The FATE is one of:

- `commits`: the process dies once it has committed.
- `goes-on`: it lives, and each later checkpoint of that producer loses its markers too.
- `dies`: it dies before it commits.
- `forgotten`: it dies before it sends the offsets, and the coordinator knows nothing of the transaction,
  as when the tail of its log is lost.
- `stopped`: it loses nothing, but gets SIGTERM just before it would end another process's transaction.
- `slow`: it loses nothing, but the broker has timed its repair out before it would end that itself.
- `intact`: it loses nothing.
"""

import contextlib
import os
import runpy
import signal
import sys
import time

from kafka import KafkaProducer, TopicPartition
from kafka.admin import ConfigResource, ConfigResourceType
from kafka.net.manager import KafkaConnectionManager
from kafka.producer.transaction_manager import TransactionManager, TxnOffsetCommitHandler
from kafka.protocol.producer import EndTxnRequest

DIED = 9


def losing(fate, *places):
    """The command for a `Daemon`."""
    return [sys.executable, __file__, fate, ",".join(places)]


@contextlib.contextmanager
def unverified(broker):
    """Have the broker take a transaction's records where its coordinator does not know of them."""

    def verify(value):
        config = {"transaction.partition.verification.enable": value}
        broker.admin.alter_configs([ConfigResource(ConfigResourceType.BROKER, "1", config)])

    verify("false")
    try:
        yield
    finally:
        verify("true")


def hide(manager, partition):
    """Let a producer write to a partition without telling its coordinator."""
    manager._partitions_in_transaction.add(partition)


def _die(*_):
    os._exit(DIED)


def _sabotage(producer, fate, places):
    manager, commit = producer._transaction_manager, producer.commit_transaction

    def add(partition):
        suffix = partition.topic.rpartition(".")[2]
        if suffix in places or f"{suffix}:{partition.partition}" in places:
            hide(manager, partition)
        else:
            TransactionManager.maybe_add_partition_to_transaction(manager, TopicPartition(*partition))

    def send_offsets(offsets, membership):
        manager._pending_txn_offset_commits.update(offsets)
        handler = TxnOffsetCommitHandler(manager, membership, offsets, None)
        with manager._lock:
            manager._enqueue_request(handler)
        return handler.result

    manager.maybe_add_partition_to_transaction = add
    if "offsets" in places:
        manager.send_offsets_to_transaction = send_offsets
    if fate == "forgotten":
        producer.send_offsets_to_transaction = _die
    if fate != "goes-on":
        producer.commit_transaction = _die if fate == "dies" else lambda: _die(commit())


def _lose_markers(fate, places):
    send, victims = KafkaProducer.send, []

    def send_badly(producer, topic, *rest):
        if not victims and topic.endswith((".events", ".rejected")):
            victims.append(producer)
            _sabotage(producer, fate, places)
        return send(producer, topic, *rest)

    KafkaProducer.send = send_badly


def _interrupt_a_repair(interrupt):
    send, begin, own = KafkaConnectionManager.send, KafkaProducer.begin_transaction, set()

    def begin_own(producer):
        own.add(producer.config["transactional_id"])
        return begin(producer)

    def send_or_stop(manager, request, *rest, **options):
        if isinstance(request, EndTxnRequest) and request.transactional_id not in own:
            interrupt()
        return send(manager, request, *rest, **options)

    KafkaProducer.begin_transaction, KafkaConnectionManager.send = begin_own, send_or_stop


def _stop():
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(600)


def main(fate, places, *arguments):
    with contextlib.suppress(ImportError):  # the first release has no such module
        from spcmon.monitor.service.kafka import hanging_transactions as watcher

        # The test broker looks for timeouts twice a second, so the daemon can be as quick.
        watcher.ABORT_SECONDS, watcher.MIN_PAUSE_SECONDS, watcher.MAX_PAUSE_SECONDS = 1.0, 0.3, 0.3
    if fate == "stopped":
        _interrupt_a_repair(_stop)
    elif fate == "slow":
        _interrupt_a_repair(lambda: time.sleep(4.5))
    elif fate != "intact":
        _lose_markers(fate, places.split(","))
    sys.argv[1:] = arguments
    runpy.run_module("spcmon", run_name="__main__")


if __name__ == "__main__":
    main(*sys.argv[1:])
