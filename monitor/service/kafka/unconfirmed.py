"""Events and rejected messages that were sent, but not yet seen committed.

A checkpoint whose commit marker is lost on a partition is aborted there (see `hanging_transactions`). So the
state keeps a copy of what a checkpoint sends, and whoever restores that state sends again what is missing.

The sender drops a copy once the partition's stable offset has passed it. An abort would move that offset too,
but the sender is fenced before any abort, and then cannot commit the state that lacks the copy.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import count, takewhile
from typing import Any

import msgspec
import structlog
from kafka import TopicPartition, errors

from ..outbox import Outgoing
from ..settings.kafka import KafkaSettings
from .clients import BrokerProblem
from .ranges import end_offsets, first_offsets, read_ranges
from .state import UNCONFIRMED

PART_BYTES = 500_000
MAX_COPY_BYTES = 2 * 2**20  # for each partition, as every checkpoint writes its earlier copies again

log = structlog.get_logger()


class Sent(msgspec.Struct, array_like=True):
    topic: str
    value: bytes | None
    key: bytes | None
    headers: list[tuple[str, bytes]] | None
    partition: int
    offset: int

    @property
    def place(self) -> Any:
        return TopicPartition(self.topic, self.partition)

    @property
    def record(self) -> Outgoing:
        return Outgoing(self.topic, self.value, self.key, self.headers)


class Unconfirmed:
    """The copies, by the input partition whose messages caused them. Not thread-safe."""

    def __init__(self, events_topic: str) -> None:
        self.outdated: set[Any] = set()
        """The partitions whose stored copies differ from these."""
        self._events_topic = events_topic
        self._sent: dict[Any, list[Sent]] = {}
        self._stored_parts: dict[Any, int] = {}

    @property
    def places(self) -> set[Any]:
        """The partitions that they were sent to."""
        return {one.place for sent in self._sent.values() for one in sent}

    def add(self, source: Any, sent: list[Sent]) -> None:
        self._sent[source] = self._bounded(self._sent.get(source, [])) + sent
        self.outdated.add(source)

    def _bounded(self, sent: list[Sent]) -> list[Sent]:
        """While another program's transaction stays open, nothing is confirmed. Scoring must go on then, so
        the oldest copies are given up, those of rejected messages first."""
        excess, dropped = sum(one.record.size for one in sent) - MAX_COPY_BYTES, set()
        for index in sorted(range(len(sent)), key=lambda index: sent[index].topic == self._events_topic):
            if excess <= 0:
                break
            excess -= sent[index].record.size
            dropped.add(index)
        if dropped:
            log.warning("unconfirmed records are no longer kept", count=len(dropped))
        return [one for index, one in enumerate(sent) if index not in dropped]

    def confirm(self, stable: Mapping[Any, int]) -> None:
        for source, sent in self._sent.items():
            left = [one for one in sent if one.offset >= stable.get(one.place, 0)]
            if len(left) < len(sent):
                self._sent[source] = left
                self.outdated.add(source)

    def changes(self, source: Any) -> Iterator[tuple[str, bytes | None]]:
        """The parts to write to a partition's state, where None deletes one."""
        if source in self.outdated:
            self.outdated.remove(source)
            data = msgspec.msgpack.encode(sent) if (sent := self._sent.get(source)) else b""
            pieces = [data[start : start + PART_BYTES] for start in range(0, len(data), PART_BYTES)]
            for index in range(max(len(pieces), self._stored_parts.get(source, 0))):
                yield _part(index), pieces[index] if index < len(pieces) else None
            self._stored_parts[source] = len(pieces)

    def replace_stored(self, source: Any, parts: int) -> None:
        """Have the next checkpoint replace the parts that a partition's last owner left."""
        if parts:
            self._stored_parts[source] = parts
            self.outdated.add(source)

    def keep_only(self, sources: Collection[Any]) -> None:
        self._sent = {source: sent for source, sent in self._sent.items() if source in sources}
        self._stored_parts = {source: n for source, n in self._stored_parts.items() if source in sources}
        self.outdated &= set(sources)


def _part(index: int) -> str:
    return f"{UNCONFIRMED}#{index}"


def stored_copies(parts: Mapping[str, bytes]) -> tuple[list[Sent], int]:
    """The copies among a partition's own parts, and how many parts they take."""
    pieces = [parts[name] for name in takewhile(parts.__contains__, map(_part, count()))]
    try:
        return msgspec.msgpack.decode(b"".join(pieces), type=list[Sent]) if pieces else [], len(pieces)
    except msgspec.DecodeError as error:
        log.error("the stored copies of unconfirmed events are damaged", cause=str(error))
        return [], len(pieces)


def undelivered(
    settings: KafkaSettings, admin: Any, copies: Mapping[Any, list[Sent]], abandoned: Callable[[], bool]
) -> dict[Any, list[Outgoing]]:
    """Those that cannot be read back as committed. Of a topic that may not be read, that is every one."""
    by_topic: dict[str, dict[tuple[Any, int], Sent]] = defaultdict(dict)
    for sent in copies.values():
        for one in sent:
            by_topic[one.topic][one.place, one.offset] = one
    committed = set()
    for topic, expected in by_topic.items():
        try:
            for place, records in read_ranges(settings, _ranges(admin, expected), abandoned):
                for record in records:
                    copy = expected.get((place, record.offset))
                    if copy and (copy.key, copy.value) == (record.key, record.value):
                        committed.add((place, record.offset))
        except (errors.AuthorizationError, errors.UnknownTopicOrPartitionError, BrokerProblem) as error:
            log.warning("cannot read back what was last sent", topic=topic, cause=str(error))
    return {
        source: [one.record for one in sent if (one.place, one.offset) not in committed]
        for source, sent in copies.items()
    }


def _ranges(admin: Any, wanted: Collection[tuple[Any, int]]) -> dict[Any, range]:
    offsets = defaultdict(list)
    for place, offset in wanted:
        offsets[place].append(offset)
    firsts, ends = first_offsets(admin, offsets), end_offsets(admin, offsets)
    return {p: range(max(firsts[p], min(some)), min(ends[p], max(some) + 1)) for p, some in offsets.items()}
