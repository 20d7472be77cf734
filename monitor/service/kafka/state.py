"""What a checkpoint looks like in Kafka, and reading it back.

On the state topic, each part of a stream's state is one record. Its value is the engine's, and its key is

    [1,"group","topic",partition,"chart","stream","part"]

where 1 is the key's format, and the stream is read from that topic and partition. The partition has parts
of its own too, with no chart and no stream: "offset", where reading resumes, and "unconfirmed#N". The offset
carries a `Mark`, which the group's offset repeats as its metadata.
"""

import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import msgspec
from kafka import KafkaAdminClient, OffsetAndMetadata, TopicPartition

from ..settings.kafka import KafkaSettings
from .clients import BrokerProblem, connected
from .consumer import NO_EPOCH
from .ranges import end_offsets, first_offsets, read_ranges

KEY_FORMAT = 1
FORMAT = 2
"""Of the marks. It rises with the format of any part of a stream's state, so that an earlier release refuses
the partition, where it would otherwise start its streams afresh."""
OFFSET, UNCONFIRMED = "offset", "unconfirmed"


class StateKey(NamedTuple):
    group: str
    topic: str
    partition: int
    chart: str
    stream: str
    part: str

    @classmethod
    def of_partition(cls, group: str, partition: Any, part: str) -> Self:
        """The key of a part that belongs to the partition, and to no stream."""
        return cls(group, partition.topic, partition.partition, "", "", part)

    def encode(self) -> bytes:
        return msgspec.json.encode((KEY_FORMAT, *self))

    @classmethod
    def decode(cls, key: bytes) -> Self | None:
        """None for a key that is not one of this format."""
        try:
            fields = _KEYS.decode(key)
        except (msgspec.DecodeError, UnicodeError):
            return None
        return cls(*fields[1:]) if fields[0] == KEY_FORMAT else None


_KEYS = msgspec.json.Decoder(tuple[int, str, str, int, str, str, str])


class Mark(msgspec.Struct, frozen=True):
    """The metadata of a committed offset. A stored one may have further fields, which are ignored."""

    format: int
    state_partition: int
    """Where the partition's state is, should the state topic have grown since."""
    partitions: int
    """The size of the topic when the group first read it, by which a later partition is known to be new."""
    offset: int | None = None
    """The one that it was written with, which shows a tool that moves the offset but keeps its metadata."""
    topic_id: str = ""
    leader_epoch: int = NO_EPOCH
    """These two say of which log the offset is: see `positions`."""

    def encode(self) -> str:
        return msgspec.json.encode(self).decode()

    @classmethod
    def decode(cls, metadata: str | None) -> Self | None:
        """None for an offset that another tool set. Raises `BrokerProblem` for a later format."""
        try:
            stored = msgspec.json.decode(metadata or "")
            if stored["format"] > FORMAT:
                raise BrokerProblem(
                    f"the group's checkpoints are of format {stored['format']}, and this spcmon reads "
                    f"format {FORMAT}. Upgrade it, or start afresh under another group_id"
                )
            return msgspec.convert(stored, cls)
        except (msgspec.DecodeError, KeyError, TypeError):
            return None


def state_partition(group: str, partition: Any, size: int) -> int:
    """A topic's partitions go to consecutive ones, so that an instance restores little but its own."""
    return int((zlib.crc32(f"{group} {partition.topic}".encode()) + partition.partition) % size)


@dataclass
class StoredStream:
    """One stream's checkpoint."""

    parts: dict[str, bytes] = field(default_factory=dict)
    written: float = 0.0


class StatePlace(NamedTuple):
    """Whose a checkpoint is, and where in the state topic it was found."""

    topic: str
    partition: int
    chart: str
    stream: str
    state_partition: int


def state_size(admin: Any, settings: KafkaSettings) -> int:
    """The number of the state topic's partitions."""
    (topic,) = admin.describe_topics([settings.state_topic])
    if topic["error_code"]:
        raise BrokerProblem(f"topic {settings.state_topic!r} does not exist, or may not be read")
    return len(topic["partitions"])


def read_state(
    settings: KafkaSettings,
    wanted: Callable[[StateKey], bool],
    partitions: Collection[int] | None = None,
    *,
    abandoned: Callable[[], bool] = lambda: False,
) -> dict[StatePlace, StoredStream]:
    """The group's checkpoints in these partitions of the state topic, or in all.

    It reads to the very end of each, and so waits for any transaction that is open now to end.
    """
    with connected(KafkaAdminClient, settings) as admin:
        numbers = range(state_size(admin, settings)) if partitions is None else partitions
        asked = [TopicPartition(settings.state_topic, number) for number in numbers]
        firsts, ends = first_offsets(admin, asked), end_offsets(admin, asked)
    found: dict[StatePlace, StoredStream] = defaultdict(StoredStream)
    for place, records in read_ranges(settings, {p: range(firsts[p], ends[p]) for p in asked}, abandoned):
        for raw, record in {record.key: record for record in records}.items():
            key = StateKey.decode(raw or b"")
            if key and key.group == settings.group_id and wanted(key):
                saved = found[StatePlace(key.topic, key.partition, key.chart, key.stream, place.partition)]
                saved.written = max(saved.written, record.timestamp / 1000)
                if record.value is None:
                    saved.parts.pop(key.part, None)
                else:
                    saved.parts[key.part] = record.value
    return {place: saved for place, saved in found.items() if saved.parts}


def offset_record(at: Any) -> tuple[str, bytes]:
    """The part that holds an `OffsetAndMetadata`, and its value."""
    return OFFSET, msgspec.json.encode((at.offset, at.metadata))


def stored_offset(parts: Mapping[str, bytes]) -> Any:
    """The `OffsetAndMetadata` among a partition's own parts; None if it is absent or damaged."""
    try:
        return OffsetAndMetadata(*msgspec.json.decode(parts[OFFSET], type=tuple[int, str]))
    except (KeyError, msgspec.DecodeError):
        return None
