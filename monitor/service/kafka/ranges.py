"""Where partitions begin and end, and reading the committed records of a stretch of each."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from kafka import IsolationLevel, OffsetSpec

from ..settings.kafka import KafkaSettings
from .clients import TIMEOUT_MS, BrokerProblem, connected
from .consumer import Record, RecordConsumer

ABORT_SECONDS = 12.0  # a broker looks for transactions that have timed out every 10 s
REPAIR_SECONDS = 18.0  # for a `TransactionWatcher` to see and abort one that hangs all the same


class TopicMadeAnew(Exception):
    """What was read since the last checkpoint may be from the middle of the new topic."""


def first_offsets(admin: Any, partitions: Collection[Any]) -> dict[Any, int]:
    return _offsets(admin, partitions, OffsetSpec.EARLIEST, IsolationLevel.READ_UNCOMMITTED)


def end_offsets(admin: Any, partitions: Collection[Any]) -> dict[Any, int]:
    """The high watermarks, which count the records of open transactions too."""
    return _offsets(admin, partitions, OffsetSpec.LATEST, IsolationLevel.READ_UNCOMMITTED)


def stable_offsets(admin: Any, partitions: Collection[Any], timeout_ms: int = TIMEOUT_MS) -> dict[Any, int]:
    """Where the first open transaction begins, or else the end. Any permission on a topic allows this."""
    return _offsets(admin, partitions, OffsetSpec.LATEST, IsolationLevel.READ_COMMITTED, timeout_ms)


def _offsets(
    admin: Any, partitions: Collection[Any], which: Any, level: Any, timeout_ms: int = TIMEOUT_MS
) -> dict[Any, int]:
    found = admin.list_partition_offsets(dict.fromkeys(partitions, which), level, timeout_ms)
    return {partition: at.offset for partition, at in found.items()}


def topic_ids(admin: Any, topics: Collection[str]) -> dict[str, str]:
    """Of those that exist. Kafka has them from 2.8 on."""
    described = admin.describe_topics(sorted(topics)) if topics else []
    return {t["name"]: str(t["topic_id"]) for t in described if t.get("topic_id") and not t["error_code"]}


def check_topic_ids(admin: Any, known: Mapping[str, str]) -> None:
    for topic, topic_id in topic_ids(admin, known).items():
        if topic_id != known[topic]:
            raise TopicMadeAnew(topic)


def max_blocked_seconds(settings: KafkaSettings) -> float:
    """The seconds for which one of spcmon's transactions can hold up a partition."""
    return settings.transaction_timeout_seconds + ABORT_SECONDS + REPAIR_SECONDS


def read_ranges(
    settings: KafkaSettings, ranges: Mapping[Any, range], abandoned: Callable[[], bool]
) -> Iterator[tuple[Any, list[Record]]]:
    """Each partition's records, to the end of its range or a little further.

    It waits for the transactions in a range to end, and raises `BrokerProblem` if one does not.
    """
    left = {partition for partition, offsets in ranges.items() if offsets}
    if not left:
        return
    with connected(RecordConsumer, settings) as consumer:
        consumer.assign(list(left))
        for partition in left:
            consumer.seek(partition, ranges[partition].start)
        moved_at, before = time.monotonic(), None
        while left and not abandoned():
            yield from consumer.read(0.05).items()
            positions = {partition: consumer.position(partition, TIMEOUT_MS) or 0 for partition in left}
            left = {partition for partition in left if positions[partition] < ranges[partition].stop}
            consumer.pause(*(positions.keys() - left))
            if positions != before:
                moved_at, before = time.monotonic(), positions
            elif left and time.monotonic() - moved_at > max_blocked_seconds(settings):
                raise BrokerProblem(f"topic {min(left).topic!r} is held up, as by an open transaction")
