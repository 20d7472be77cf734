"""Guards around kafka-python's unpacking of record batches, which use its private parts.

By itself the client raises at a damaged batch on every poll, so that its partition is never read again. It
also inflates a compressed batch to any size. A lack of memory is no damage: it is raised, and the batch is
read again.
"""

import gzip
import io
import re
from collections.abc import Iterator
from typing import IO, Any

import lz4.frame  # type: ignore[import-untyped]
import zstandard
from kafka.codec import _detect_xerial_stream, snappy_decode
from kafka.consumer.fetcher import ConsumerRecord as Record
from kafka.consumer.fetcher import Fetcher
from kafka.record.default_records import DefaultRecordBatch
from kafka.record.memory_records import MemoryRecords

__all__ = ["NO_EPOCH", "DamagedRecord", "GuardedPartition", "PollBudget", "Record"]

MAX_BATCH_BYTES = 64 * 2**20  # inflated
MAX_POLL_BYTES = 32 * 2**20  # inflated; what a poll leaves is fetched again
MAX_BATCH_RECORDS = 2**20
INFLATE_STEP_BYTES = 2**20  # a codec allocates all that it is asked for, however little there is
MAX_SNAPPY_RATIO = 22  # its densest element gives 64 bytes for 3
XERIAL_HEADER_BYTES = 16
NO_EPOCH = -1
_FAILED_ALLOCATION = re.compile("allocation[ _](error|failed)|not enough memory", re.IGNORECASE)
"""How zstd and lz4 word one, in the class of error that they also raise for damage."""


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
                if isinstance(error, MemoryError) or _FAILED_ALLOCATION.search(str(error)):
                    raise MemoryError("there is too little memory to unpack a record batch") from error
                damage = f"its record batch is unreadable: {error}"
            self.leader_epoch = NO_EPOCH
            for offset in batches.lost_offsets(max(self.fetch_offset, self.next_fetch_offset)):
                record = DamagedRecord(*partition, NO_EPOCH, offset, -1, 0, None, None, [], None, -1, -1, -1)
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
    body = io.BytesIO()
    with _inflating(data, codec) as reader:
        while piece := reader.read(INFLATE_STEP_BYTES):
            if body.tell() + len(piece) > MAX_BATCH_BYTES:
                raise ValueError(f"it inflates to more than {MAX_BATCH_BYTES >> 20} MiB")
            body.write(piece)
    return body.getvalue()


def _inflating(data: bytes, codec: int) -> IO[bytes] | io.BufferedIOBase:
    match codec:
        case DefaultRecordBatch.CODEC_GZIP:
            return gzip.GzipFile(fileobj=io.BytesIO(data))
        case DefaultRecordBatch.CODEC_SNAPPY:
            # The codec allocates what a block claims to hold, and aborts the process if it cannot.
            if any(_claimed_bytes(block) > MAX_SNAPPY_RATIO * len(block) for block in _snappy_blocks(data)):
                raise ValueError("a snappy block claims more bytes than it can hold")
            return io.BytesIO(snappy_decode(data))
        case DefaultRecordBatch.CODEC_LZ4:
            frames: io.BufferedIOBase = lz4.frame.LZ4FrameFile(io.BytesIO(data))
            return frames
        case DefaultRecordBatch.CODEC_ZSTD:
            return zstandard.ZstdDecompressor().stream_reader(data, read_across_frames=True)
    raise ValueError(f"compression codec {codec} is unknown")


def _snappy_blocks(data: bytes) -> Iterator[bytes]:
    """Java's clients send several, each after its length. The others send a bare one."""
    if not _detect_xerial_stream(data):
        yield data
        return
    framed = io.BytesIO(data[XERIAL_HEADER_BYTES:])
    while length := framed.read(4):
        if (size := int.from_bytes(length, signed=True)) < 0:
            raise ValueError("a snappy block has a negative length")
        yield framed.read(size)


def _claimed_bytes(block: bytes) -> int:
    """A snappy block begins with its inflated size, seven bits to a byte, the lowest first."""
    size = 0
    for place, byte in enumerate(block[:5]):
        size |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            break
    return size
