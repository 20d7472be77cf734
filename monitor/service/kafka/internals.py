"""Workarounds that need kafka-python's private parts. Those can change, so its version is pinned.

Only `damaged_batches` uses any others.
"""

import time
import weakref
from collections import defaultdict
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition, errors
from kafka.net.compat import KafkaNetClient
from kafka.net.inet import KafkaNetSocket
from kafka.protocol.consumer import OffsetFetchRequest
from kafka.protocol.producer import (
    AddOffsetsToTxnRequest,
    AddPartitionsToTxnRequest,
    EndTxnRequest,
    InitProducerIdRequest,
)

AUTO_CREATE = "allow_auto_create_topics"
CLOSE_FAILED_SOCKETS = {"proxy_url": "spcmon-direct://"}
"""Options for any client. No proxy is used: the scheme is the library's way to choose a class of socket."""

_NAMED_PARTITIONS = 3  # the last version of a transaction's requests in which the client names its partitions
_STABLE_OFFSETS = 7  # the version of OffsetFetch that brought `require_stable`
_SOCKETS: weakref.WeakKeyDictionary[Any, list[Any]] = weakref.WeakKeyDictionary()


class _DirectSockets(KafkaNetSocket):  # type: ignore[misc]
    """The library leaves a socket open if its attempt to connect fails, or its client closes meanwhile."""

    SCHEMES = ("spcmon-direct",)

    async def sock_connect(self, net: Any, sock: Any, *args: Any, **options: Any) -> Any:
        _close_with(net, sock)
        try:
            return await super().sock_connect(net, sock, *args, **options)
        except BaseException:
            sock.close()
            raise


def _close_with(network: Any, sock: Any) -> None:
    """Have the socket closed when its network is collected, at the latest."""
    if network not in _SOCKETS:
        _SOCKETS[network] = []
        weakref.finalize(network, _close_all, _SOCKETS[network]).atexit = False
    _SOCKETS[network][:] = [other for other in _SOCKETS[network] if other.fileno() >= 0] + [sock]


def _close_all(sockets: list[Any]) -> None:
    for sock in sockets:
        sock.close()


def new_network(auto_create: bool, config: dict[str, Any]) -> Any:
    """A client's connections. The client takes the option to create no topics, but does not pass it on."""
    network = KafkaNetClient(**config)
    network.cluster.config[AUTO_CREATE] = auto_create
    return network


def force_close(producer: Any) -> None:
    """`close` alone gives up when its flush times out."""
    producer._sender.force_close()
    try:
        producer.close(timeout=1)
    finally:
        producer._closed = True  # or its finaliser tries again, and prints the error
        if manager := producer._transaction_manager:
            # A thread that waits for a transaction's request would wait for ever, with its checkpoint.
            producer._sender.join(5)
            closed = errors.KafkaError("the producer was closed")
            manager.transition_to_fatal_error(closed)
            manager.authentication_failed(closed)


class _KeptJoin:
    """A join's round trip to the broker, whose assignment is kept until the client has taken it up.

    The client drops a join that ends between two polls, and sends another. From a leader, that rebalances the
    whole group again; and a member that skips a generation must restore even the partitions that it keeps.
    """

    def __init__(self, coordinator: Any) -> None:
        self._coordinator, self._join_and_sync = coordinator, coordinator._do_join_and_sync_async
        self._assignment: bytes | None = None

    async def join_and_sync(self) -> bytes | None:
        if self._assignment is None or not self._coordinator.rebalance_in_progress():
            self._assignment = None  # in case this attempt fails
            self._assignment = await self._join_and_sync()
        return self._assignment


class HookedConsumer(KafkaConsumer):  # type: ignore[misc]
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._coordinator._do_join_and_sync_async = _KeptJoin(self._coordinator).join_and_sync

    def unpack_with(self, unpacker: Callable[..., Any]) -> None:
        def unpack(offset: int, partition: Any, *args: Any, **options: Any) -> Any:
            records = unpacker(offset, partition, *args, **options)
            # The client would forget the position's leader epoch at the first fetch that brings nothing.
            records.leader_epoch = self.position_and_epoch(partition)[1]
            return records

        self._fetcher.PartitionRecords = unpack

    def position_and_epoch(self, partition: Any) -> tuple[int, int]:
        at = self._subscription.assignment[partition].position
        return at.offset, at.leader_epoch

    def seek_in_epoch(self, partition: Any, offset: int, leader_epoch: int) -> None:
        """Unlike after `seek`, a poll raises `LogTruncationError` if the epoch ends before the offset."""
        self._subscription.assignment[partition].seek(OffsetAndMetadata(offset, "", leader_epoch))

    def await_metadata(self, topics: Collection[str], seconds: float) -> None:
        """Wait until the partitions of these subscribed topics are known, but no longer than `seconds`."""
        deadline = time.monotonic() + seconds
        while not all(map(self._cluster.partitions_for_topic, topics)) and time.monotonic() < deadline:
            self._cluster.request_update()
            time.sleep(0.01)

    @property
    def must_rejoin(self) -> bool:
        """Whether the next poll will begin a rebalance."""
        return bool(self._coordinator.need_rejoin())

    def join(self, seconds: float) -> None:
        """The part of a poll that joins the group. It ends with the join, where a poll waits out its time."""
        self.prepare_poll()
        self._coordinator.poll(timeout_ms=1000 * seconds)

    def count_as_polled(self) -> None:
        self._coordinator.heartbeat.poll()

    def prepare_poll(self) -> None:
        """Work around two faults of the client."""
        if self._coordinator.rejoining:
            # A join caused by new topics or partitions is dropped for good if a poll times out during it.
            self._coordinator.request_rejoin()
        if not self._fetcher._next_partition_records:
            # Left as an empty object, this keeps a partition that was paused in mid-fetch from resuming.
            self._fetcher._next_partition_records = None


def pending_offsets(admin: Any, group: str, partitions: Collection[Any]) -> set[Any]:
    """Those partitions whose offset in the group is part of a transaction that has not ended."""
    topic_type = OffsetFetchRequest.OffsetFetchRequestTopic
    request = OffsetFetchRequest(
        group_id=group,
        topics=[topic_type(name=name, partition_indexes=some) for name, some in _by_topic(partitions)],
        require_stable=True,
        min_version=_STABLE_OFFSETS,
        max_version=_STABLE_OFFSETS,
    )
    response = _ask(admin, admin._manager.run(admin._find_coordinator_id, group), request)
    if response.error_code:
        raise errors.for_code(response.error_code)()
    return {
        TopicPartition(topic.name, one.partition_index)
        for topic in response.topics
        for one in topic.partitions
        if one.error_code == errors.UnstableOffsetCommitError.errno
    }


class EmptyTransaction:
    """The requests of a transaction that writes no record. A `KafkaProducer` only names what it writes to.

    Each raises the coordinator's error, which may be retriable.
    """

    def __init__(self, admin: Any, coordinator: int, transactional_id: str) -> None:
        self._send = partial(_ask, admin, coordinator)
        self._producer: dict[str, Any] = {"transactional_id": transactional_id}

    def fence(self, timeout_ms: int) -> None:
        """Take the id under a new epoch, which makes every later request of its last user fail."""
        new = {"producer_id": -1, "producer_epoch": -1, "transaction_timeout_ms": timeout_ms}
        response = self._request(InitProducerIdRequest, **(self._producer | new))
        self._producer |= {"producer_id": response.producer_id, "producer_epoch": response.producer_epoch}

    def add_partitions(self, partitions: Collection[Any]) -> None:
        topic_type = AddPartitionsToTxnRequest.AddPartitionsToTxnTopic
        topics = [topic_type(name=name, partitions=some) for name, some in _by_topic(partitions)]
        fields = {f"v3_and_below_{key}": value for key, value in {**self._producer, "topics": topics}.items()}
        self._request(AddPartitionsToTxnRequest, **fields)

    def add_offsets(self, group: str) -> None:
        self._request(AddOffsetsToTxnRequest, **self._producer, group_id=group)

    def abort(self) -> None:
        self._request(EndTxnRequest, **self._producer, committed=False)

    def _request(self, request_type: Any, **fields: Any) -> Any:
        response = self._send(request_type(**fields, max_version=_NAMED_PARTITIONS))
        by_topic = getattr(response, "results_by_topic_v3_and_below", None)
        for code in (
            [code for _, found in by_topic for _, code in found] if by_topic else [response.error_code]
        ):
            if code not in (errors.NoError.errno, errors.OperationNotAttemptedError.errno):
                raise errors.for_code(code)()
        return response


def _ask(admin: Any, node: int, request: Any) -> Any:
    async def send() -> Any:
        return await admin._manager.send(request, node_id=node)

    return admin._manager.run(send)


def _by_topic(partitions: Collection[Any]) -> list[tuple[str, list[int]]]:
    numbers = defaultdict(list)
    for topic, number in partitions:
        numbers[topic].append(number)
    return list(numbers.items())
