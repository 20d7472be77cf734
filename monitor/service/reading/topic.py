"""A stretch of a topic, read outside any consumer group, as the lines of a log."""

import heapq
import logging
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import msgspec
from kafka import TopicPartition
from kafka.errors import KafkaError

from ...core.errors import InputError
from ...core.progress import Progress
from ...ingest.logs.dumped_record import DumpedRecord
from ...ingest.messages.layouts.sparkplug import BirthTypes, payload_of
from ...ingest.messages.reasons import Refusal
from ...ingest.messages.schemas import Schemas
from ..kafka.clients import TIMEOUT_MS, connected, explain
from ..kafka.consumer import Record, RecordConsumer
from ..kafka.producer import CONNECT_MS
from ..settings.kafka import KafkaSettings
from .messages import messages_of

STALL_SECONDS = 30
MAX_MESSAGE_BYTES = 64 * 2**20


@dataclass(frozen=True)
class Stretch:
    """Times are those of the records, in epoch seconds."""

    since: float | None = None
    until: float | None = None
    last: int | None = None
    """Only about so many of the newest messages."""


def topic_lines(
    kafka: KafkaSettings, topic: str, stretch: Stretch, schemas: Schemas | None, progress: Progress
) -> Iterator[bytes]:
    """Each partition keeps its order, and they are merged by the records' timestamps."""
    logging.getLogger("kafka").addHandler(logging.NullHandler())
    options = {"bootstrap_timeout_ms": CONNECT_MS, "allow_auto_create_topics": False}
    try:
        with connected(RecordConsumer, kafka, **options) as consumer:
            if not (numbers := consumer.partitions_for_topic(topic)):
                raise InputError(f"the broker has no topic {topic!r}")
            ranges = _ranges(consumer, [TopicPartition(topic, number) for number in sorted(numbers)], stretch)
            reader, total = _Partitions(consumer, ranges), sum(map(len, ranges.values()))
            merged = heapq.merge(*map(reader.records, ranges), key=lambda pair: pair[1].timestamp)
            types = BirthTypes()
            for done, (partition, record) in enumerate(merged):
                if not done % 10_000:
                    progress("reading", done, total)
                yield _line(partition, record, schemas, types)
    except KafkaError as error:
        raise OSError(f"cannot read {topic}: {explain(error, kafka)}") from error


def _ranges(consumer: RecordConsumer, partitions: list[Any], stretch: Stretch) -> dict[Any, range]:
    starts, ends = consumer.beginning_offsets(partitions), consumer.end_offsets(partitions)

    def at(seconds: float | None, otherwise: dict[Any, int]) -> dict[Any, int]:
        if seconds is None:
            return otherwise
        found = consumer.offsets_for_times(dict.fromkeys(partitions, max(0, int(1000 * seconds))), TIMEOUT_MS)
        return {p: min(found[p].offset, ends[p]) if found[p] else ends[p] for p in partitions}

    starts, stops = at(stretch.since, starts), at(stretch.until, ends)
    ranges = {p: range(starts[p], stops[p]) for p in partitions if starts[p] < stops[p]}
    total = sum(map(len, ranges.values()))
    if stretch.last is None or stretch.last >= total:
        return ranges
    return {p: offsets[-max(1, len(offsets) * stretch.last // total) :] for p, offsets in ranges.items()}


class _Partitions:
    """Fetches only the partitions whose records have run out, so that memory stays bounded."""

    def __init__(self, consumer: RecordConsumer, ranges: dict[Any, range]) -> None:
        self._consumer, self._ranges = consumer, ranges
        self._fetched: dict[Any, deque[Record]] = {partition: deque() for partition in ranges}
        if ranges:
            consumer.assign(list(ranges))
        for partition, offsets in ranges.items():
            consumer.seek(partition, offsets.start)

    def records(self, partition: Any) -> Iterator[tuple[Any, Record]]:
        fetched, stop = self._fetched[partition], self._ranges[partition].stop
        while fetched or self._fetch(partition):
            if (record := fetched.popleft()).offset >= stop:
                break
            yield partition, record

    def _fetch(self, partition: Any) -> bool:
        consumer, deadline = self._consumer, time.monotonic() + STALL_SECONDS
        while not self._fetched[partition]:
            if (consumer.position(partition, TIMEOUT_MS) or 0) >= self._ranges[partition].stop:
                return False
            if time.monotonic() > deadline:
                raise OSError(
                    f"{partition.topic}:{partition.partition} gave nothing for {STALL_SECONDS} seconds"
                )
            consumer.pause(*(other for other, records in self._fetched.items() if records))
            consumer.resume(*(other for other, records in self._fetched.items() if not records))
            for source, records in consumer.read(0.1).items():
                self._fetched[source].extend(records)
        return True


def _line(partition: Any, record: Record, schemas: Schemas | None, types: BirthTypes) -> bytes:
    """Avro and Protobuf become JSON, so that the log can be read without a registry."""
    key, value = record.key, record.value
    if schemas:
        messages = messages_of([record])
        schemas.fetch(schema for _, schema in schemas.lacking(messages))
        messages = schemas.in_json(messages, MAX_MESSAGE_BYTES)
        if not messages.unreadable:
            key, value = messages.keys[0], messages.values[0]
    if value is not None and (key or b"").startswith(b"spBv1.0/") and not value.lstrip().startswith(b"{"):
        with suppress(Refusal):
            payload = payload_of(value)
            types.apply((key or b"").decode(errors="replace"), payload)
            value = msgspec.json.encode(payload)
    line = DumpedRecord(
        topic=partition.topic,
        partition=partition.partition,
        offset=record.offset,
        ts=record.timestamp,
        key=_text(key),
        headers={name: _text(value) for name, value in record.headers} or None,
    )
    return line.holding(value)


def _text(given: bytes | None) -> str | None:
    return given.decode(errors="replace") if given else None
