"""A consumer that unpacks record batches itself.

kafka-python's own unpacking raises for ever on a damaged batch, inflates a compressed one without bound, and
costs more than decoding and scoring together. This replaces that one generator; fetching, offsets and group
membership stay the client's.
"""

import contextlib
import gzip
import io
import struct
from collections import deque
from collections.abc import Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import lz4.frame  # type: ignore[import-untyped]
import msgspec
import zstandard

from .internals import (
    FetchedPartition,
    HookedConsumer,
    LegacyRecordBatch,
    calc_crc32c,
    decode_varint,
    snappy_decode,
)

# In a backlog, a larger fetch gives each stream's model more rows for a call, and takes 12 times its size in
# memory.
FETCH_BYTES = 6 * 2**20
MAX_BATCH_BYTES = 64 * 2**20  # inflated
MAX_POLL_BYTES = 32 * 2**20  # inflated; what a poll leaves is fetched again
IDLE_SECONDS = 0.1  # a fetch waits this long for a first record
# Once records are coming, the broker gathers them for so long, or up to this size.
GATHER_SECONDS, GATHER_BYTES = 0.025, 256 * 2**10

_HEADER = struct.Struct(">qiibIhiqqqhii")
_PREFIX = struct.Struct(">qiib")  # offset, length and format are where they are in every format
_LENGTH_END, _CHECKED_FROM = 12, 21
_CODEC, _APPEND_TIME, _TRANSACTIONAL, _CONTROL = 7, 8, 16, 32
_ABORT = b"\x00\x00\x00\x00"  # a control record's key: version 0, type 0
_ZIGZAG = [[(n >> 1) ^ -(n & 1) for n in range(start, start + 128)] for start in range(0, 128 * 128, 128)]
"""The integers of one or two bytes, by their high and their low seven bits."""


class Record(msgspec.Struct, gc=False):
    offset: int
    timestamp: int
    """Epoch milliseconds; -1 where there is none."""
    key: bytes | None
    value: bytes | None
    damage: str | None = None
    """Why the batch that held this offset could not be read. There is then no key and no value."""
    headers: bytes | None = None
    """As they are on the wire, since few are ever asked for."""

    def header(self, name: str) -> bytes | None:
        """A header is its name and then its value, each after its length."""
        spelt = _spelt(name)
        if self.headers is None or (at := self.headers.find(spelt)) < 0:
            return None
        try:
            size, at = _varint(self.headers, at + len(spelt))
        except (IndexError, ValueError):
            return None
        return None if size < 0 else self.headers[at : at + size]

    def all_headers(self) -> Iterator[tuple[str, bytes | None]]:
        with contextlib.suppress(IndexError, ValueError):
            count, at = _varint(data := self.headers or b"\0", 0)
            for _ in range(min(count, len(data))):
                size, at = _varint(data, at)
                name = data[at : (at := at + size)].decode(errors="replace")
                size, at = _varint(data, at)
                yield name, None if size < 0 else data[at : (at := at + size)]


@cache
def _spelt(name: str) -> bytes:
    """A name after its length, as a zigzag integer."""
    size, spelt = 2 * len(name.encode()), bytearray()
    while size > 127:
        spelt.append(size & 127 | 128)
        size >>= 7
    return bytes([*spelt, size]) + name.encode()


class Header(NamedTuple):
    base_offset: int
    length: int
    leader_epoch: int
    magic: int
    crc: int
    attributes: int
    last_offset_delta: int
    first_timestamp: int
    max_timestamp: int
    producer_id: int
    producer_epoch: int
    base_sequence: int
    records: int


class RecordConsumer(HookedConsumer):
    """Polls `Record`s, of committed transactions only. It never commits or resets an offset by itself."""

    def __init__(self, **options: Any) -> None:
        tuning = {
            "metrics_enabled": False,
            "fetch_max_bytes": FETCH_BYTES,
            "max_partition_fetch_bytes": FETCH_BYTES,
            "max_poll_records": 20_000,
        }
        super().__init__(
            isolation_level="read_committed",
            enable_auto_commit=False,
            auto_offset_reset="none",
            **(tuning | options),
        )
        self._allowance = _Allowance()
        self.unpack_with(partial(_Unpacker, self._allowance))
        self.set_fetch_wait(IDLE_SECONDS, 1)

    def read(self, seconds: float, most: int = 2**31) -> dict[Any, list[Record]]:
        """By partition, the `most` first records that are at hand, or that come within `seconds`."""
        self._allowance.left = MAX_POLL_BYTES
        self.prepare_poll()
        most = min(most, self.config["max_poll_records"])
        records: dict[Any, list[Record]] = self.poll(timeout_ms=1000 * seconds, max_records=most)
        if records:
            # A fetch that came back with its first record would keep all later ones a turn behind.
            self.set_fetch_wait(GATHER_SECONDS, GATHER_BYTES)
            self.prefetch()  # so that the broker works while these are scored
        else:
            self.set_fetch_wait(IDLE_SECONDS, 1)
        return records


class _Allowance:
    left = MAX_POLL_BYTES


class _Unpacker(FetchedPartition):
    def __init__(self, allowance: _Allowance, *args: Any, **kwargs: Any) -> None:
        self._allowance = allowance
        super().__init__(*args, **kwargs)

    def unpack(self, data: memoryview) -> Iterator[Record]:
        aborted = _Aborted(self.aborted_transactions)
        for raw in _batches(data):
            if self._allowance.left <= 0:
                break
            self.bytes_read += len(raw)
            records, end = self._unpack_batch(raw, aborted)
            for record in records:
                if record.offset >= self.next_fetch_offset:
                    self.next_fetch_offset = record.offset + 1
                    yield record
            self.next_fetch_offset = max(self.next_fetch_offset, end)

    def _unpack_batch(self, raw: memoryview, aborted: "_Aborted") -> tuple[list[Record], int]:
        """A batch's records, and the offset that follows it."""
        try:
            if _PREFIX.unpack_from(raw)[3] in (0, 1):
                return _legacy_records(raw), 0
            header = Header._make(_HEADER.unpack_from(raw))
            if header.magic != 2 or calc_crc32c(raw[_CHECKED_FROM:]) != header.crc:
                raise ValueError("it fails its checksum")
            self.leader_epoch = header.leader_epoch
            end = header.base_offset + header.last_offset_delta + 1
            if aborted.hides(header, raw):
                return [], end
            body = _inflated(raw[_HEADER.size :], header.attributes & _CODEC)
            self._allowance.left -= len(body)
            return _records(body, header), end
        except Exception as error:  # each codec has errors of its own
            return _lost(raw, self.next_fetch_offset, f"its record batch is unreadable: {error}"), 0


class _Aborted:
    """Follows the producers that are inside an aborted transaction, from the broker's list of starts."""

    def __init__(self, starts: deque[Any]) -> None:
        self._starts = starts
        self._producers: set[int] = set()

    def hides(self, header: Header, raw: memoryview) -> bool:
        """Whether a batch is a marker or was aborted. Call it on each, in order."""
        while self._starts and self._starts[0].first_offset <= header.base_offset + header.last_offset_delta:
            self._producers.add(self._starts.popleft().producer_id)
        if header.attributes & _CONTROL:
            if self._producers and any(r.key == _ABORT for r in _records(bytes(raw[_HEADER.size :]), header)):
                self._producers.discard(header.producer_id)
            return True
        return bool(header.attributes & _TRANSACTIONAL) and header.producer_id in self._producers


def _batches(data: memoryview) -> Iterator[memoryview]:
    """The whole batches of a fetch, which may end inside one."""
    at = 0
    while at + _PREFIX.size <= len(data):
        end = at + _LENGTH_END + _PREFIX.unpack_from(data, at)[1]
        if not at + _PREFIX.size <= end <= len(data):
            return
        yield data[at:end]
        at = end


def _inflated(data: memoryview, codec: int) -> bytes:
    most = MAX_BATCH_BYTES + 1
    match codec:
        case 0:
            return bytes(data)
        case 1:
            body = gzip.GzipFile(fileobj=io.BytesIO(data)).read(most)
        case 2:
            body = snappy_decode(bytes(data))  # the format cannot inflate more than 22 times
        case 3:
            body = lz4.frame.LZ4FrameDecompressor().decompress(data, max_length=most)
        case 4:
            body = zstandard.ZstdDecompressor().stream_reader(data, read_across_frames=True).read(most)
        case _:
            raise ValueError(f"compression codec {codec} is unknown")
    if len(body) > MAX_BATCH_BYTES:
        raise ValueError(f"it inflates to more than {MAX_BATCH_BYTES >> 20} MiB")
    return body


def _records(body: bytes, header: Header) -> list[Record]:
    """Each is: length, a byte of attributes, time, offset, key, value, and headers."""
    records, at = [], 0
    base, first = header.base_offset, header.first_timestamp
    appended = header.max_timestamp if header.attributes & _APPEND_TIME else None
    for _ in range(header.records):
        length, at = _varint(body, at)
        end = at + length
        elapsed, at = _varint(body, at + 1)
        step, at = _varint(body, at)
        size, at = _varint(body, at)
        key = None if size < 0 else body[at : (at := at + size)]
        size, at = _varint(body, at)
        value = None if size < 0 else body[at : (at := at + size)]
        if at >= end:
            raise ValueError("a record is longer than it says")
        headers = body[at:end] if body[at] else None
        records.append(Record(base + step, appended or first + elapsed, key, value, None, headers))
        at = end
    if at != len(body):
        raise ValueError("its records do not fill it")
    return records


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """A zigzag integer and where it ends. Nearly all are of one or two bytes."""
    if (n := data[at]) < 128:
        return _ZIGZAG[0][n], at + 1
    if (high := data[at + 1]) < 128:
        return _ZIGZAG[high][n - 128], at + 2
    found: tuple[int, int] = decode_varint(data, at)
    return found


def _legacy_records(raw: memoryview) -> list[Record]:
    """The formats before Kafka 0.11, which an old topic can still hold."""
    batch = LegacyRecordBatch(raw, _PREFIX.unpack_from(raw)[3])
    if not batch.validate_crc():
        raise ValueError("it fails its checksum")
    return [Record(r.offset, r.timestamp or -1, r.key, r.value) for r in batch]


def _lost(raw: memoryview, wanted: int, damage: str) -> list[Record]:
    """A stand-in for each offset of an unreadable batch, and always one, so that reading moves on.

    Either count in the header may be the damaged part, so the smaller is believed. If that is too few, the
    broker sends the batch again.
    """
    base, count = _PREFIX.unpack_from(raw)[0], 1
    if len(raw) >= _HEADER.size and (header := Header._make(_HEADER.unpack_from(raw))).magic == 2:
        count = min(header.last_offset_delta + 1, header.records, MAX_BATCH_BYTES >> 6)
    start = max(base, wanted)
    return [Record(offset, -1, None, None, damage) for offset in range(start, max(base + count, start + 1))]
