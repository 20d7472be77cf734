"""Guards around kafka-python's unpacking of record batches, which use its private parts.

By itself the client raises at a damaged batch on every poll, so that its partition is never read again. It
also inflates a compressed batch to any size.
"""

import gzip
import io
from collections.abc import Iterator
from typing import Any

import lz4.frame  # type: ignore[import-untyped]
import zstandard
from kafka.codec import snappy_decode
from kafka.consumer.fetcher import ConsumerRecord as Record
from kafka.consumer.fetcher import Fetcher
from kafka.record.default_records import DefaultRecordBatch
from kafka.record.memory_records import MemoryRecords

__all__ = ["DamagedRecord", "GuardedPartition", "PollBudget", "Record"]

MAX_BATCH_BYTES = 64 * 2**20  # inflated
MAX_POLL_BYTES = 32 * 2**20  # inflated; what a poll leaves is fetched again
MAX_BATCH_RECORDS = 2**20


class DamagedRecord(Record):  # type: ignore[misc]
    """Stands for an offset of a batch that could not be read. It has no key and no value."""

    damage: str


class PollBudget:
    """The inflated bytes that the poll under way may still take."""

    bytes_left = MAX_POLL_BYTES

    def renew(self) -> None:
        self.bytes_left = MAX_POLL_BYTES


class GuardedPartition(Fetcher.PartitionRecords):  # type: ignore[misc]
    """One partition's share of a fetch. The client takes its position from `next_fetch_offset`."""

    next_fetch_offset: int

    def __init__(self, budget: PollBudget, *args: Any, **kwargs: Any) -> None:
        self._budget = budget
        super().__init__(*args, **kwargs)

    def _unpack_records(self, partition: Any, fetched: Any, *deserializers: Any) -> Iterator[Record]:
        """The client's own unpacking, begun again after each batch at which it fails."""
        batches = _Batches(fetched, self._budget)
        while True:
            try:
                yield from super()._unpack_records(partition, batches, *deserializers)
                return
            except Exception as error:  # each codec has errors of its own
                damage = f"its record batch is unreadable: {error}"
            for offset in batches.lost_offsets(max(self.fetch_offset, self.next_fetch_offset)):
                record = DamagedRecord(*partition, -1, offset, -1, 0, None, None, [], None, -1, -1, -1)
                record.damage, self.next_fetch_offset = damage, offset + 1
                yield record

    def _contains_abort_marker(self, batch: Any) -> bool:
        """Compaction can leave a marker's batch empty, and the client would raise at that."""
        return bool(batch.records_count and super()._contains_abort_marker(batch))


class _Batches:
    """The batches of a fetch, as far as the poll's budget goes. It remembers the bytes of the latest."""

    def __init__(self, fetched: Any, budget: PollBudget) -> None:
        self._fetched, self._budget = fetched, budget
        self._latest = memoryview(b"")

    def next_batch(self) -> Any:
        raw = self._fetched._next_slice
        if raw is None or len(raw) < MemoryRecords.MIN_SLICE or self._budget.bytes_left <= 0:
            return None
        self._fetched._cache_next()
        self._latest = raw
        match raw[MemoryRecords.MAGIC_OFFSET]:
            case 0 | 1:  # the formats before Kafka 0.11, which an old topic can still hold
                return MemoryRecords(raw).next_batch()
            case 2:
                return _BoundedBatch(raw, self._budget)
            case unknown:
                raise ValueError(f"format {unknown} is unknown")

    def lost_offsets(self, position: int) -> range:
        """The latest batch's offsets from `position` on, and always one, so that reading moves on.

        Either count in the header may be the damaged part, so the smaller is believed. If that is too few,
        the broker sends the batch again.
        """
        raw, count = self._latest, 1
        if len(raw) >= DefaultRecordBatch.HEADER_STRUCT.size and raw[MemoryRecords.MAGIC_OFFSET] == 2:
            batch = DefaultRecordBatch(raw)
            count = min(batch.last_offset_delta + 1, batch.records_count, MAX_BATCH_RECORDS)
        base_offset = int.from_bytes(raw[: MemoryRecords.LENGTH_OFFSET])
        start = max(base_offset, position)
        return range(start, max(base_offset + count, start + 1))


class _BoundedBatch(DefaultRecordBatch):  # type: ignore[misc]
    _buffer: bytes
    _pos: int
    _decompressed: bool

    def __init__(self, raw: memoryview, budget: PollBudget) -> None:
        super().__init__(raw)
        self._budget = budget

    def _maybe_uncompress(self) -> None:
        if self.compression_type and not self._decompressed:
            self._buffer = _inflate(bytes(self._buffer[self._pos :]), self.compression_type)
            self._pos = 0
        self._decompressed = True
        self._budget.bytes_left -= len(self._buffer)


def _inflate(data: bytes, codec: int) -> bytes:
    limit = MAX_BATCH_BYTES + 1
    match codec:
        case DefaultRecordBatch.CODEC_GZIP:
            body = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit)
        case DefaultRecordBatch.CODEC_SNAPPY:
            body = snappy_decode(data)  # the format cannot inflate more than 22 times
        case DefaultRecordBatch.CODEC_LZ4:
            body = lz4.frame.LZ4FrameDecompressor().decompress(data, max_length=limit)
        case DefaultRecordBatch.CODEC_ZSTD:
            body = zstandard.ZstdDecompressor().stream_reader(data, read_across_frames=True).read(limit)
        case _:
            raise ValueError(f"compression codec {codec} is unknown")
    if len(body) > MAX_BATCH_BYTES:
        raise ValueError(f"it inflates to more than {MAX_BATCH_BYTES >> 20} MiB")
    return body
