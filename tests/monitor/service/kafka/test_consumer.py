"""The consumer, and its guards against damaged batches and faults of the client."""

import contextlib
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka import IsolationLevel, TopicPartition
from kafka.errors import NoOffsetForPartitionError
from kafka.record.memory_records import MemoryRecords, MemoryRecordsBuilder
from kafka.record.util import calc_crc32c

from spcmon.monitor.service.kafka import damaged_batches
from spcmon.monitor.service.kafka.clients import connected
from spcmon.monitor.service.kafka.consumer import DamagedRecord, RecordConsumer, header
from spcmon.monitor.service.kafka.damaged_batches import GuardedPartition, PollBudget
from spcmon.monitor.service.settings.file import KafkaSettings
from tests.support.kafka import wait_for

CODECS = [None, "gzip", "snappy", "lz4", "zstd"]


def built(rows, *, base=0, codec=0, magic=2):
    builder = MemoryRecordsBuilder(magic, codec, 2**30)
    for row in rows:
        builder.append(*row)
    builder.close()
    return base.to_bytes(8) + bytes(builder.buffer())[8:]


def unpacked(data, start=0, budget=None):
    """The records, and where the next fetch would begin."""
    source = start, TopicPartition("topic", 0), MemoryRecords(data)
    unpacker = GuardedPartition(
        budget or PollBudget(), *source, isolation_level=IsolationLevel.READ_COMMITTED
    )
    return unpacker.take(), unpacker.next_fetch_offset


def plain(got):
    return [(record.offset, record.timestamp, record.key, record.value) for record in got]


blobs = st.none() | st.binary(max_size=200) | st.integers(0, 20_000).map(bytes)
headers = st.lists(st.tuples(st.text(max_size=5), st.binary(max_size=5)), max_size=2)
rows = st.lists(st.tuples(st.integers(0, 2**45), blobs, blobs, headers), min_size=1, max_size=20)


@given(rows, st.integers(0, 4), st.integers(0, 10))
def test_it_reads_what_the_client_reads(rows, codec, skip):
    data = built(rows, base=1000, codec=codec)
    skip %= len(rows)  # a fetch begins with the batch that holds its offset
    expected = [record for batch in MemoryRecords(data) for record in batch]
    got, position = unpacked(data + data[:-1], start=1000 + skip)  # a fetch can end inside a batch
    assert (plain(got), position) == (plain(expected)[skip:], 1000 + len(rows))


@pytest.mark.parametrize("magic", [0, 1])
def test_it_reads_the_old_formats(magic):
    got, position = unpacked(built([(5, b"k", b"v")], base=9, magic=magic), start=9)
    assert (plain(got), position) == ([(9, 5 if magic else None, b"k", b"v")], 10)


@pytest.mark.parametrize("codec", range(5))
def test_damage_to_any_byte_costs_that_batch_and_no_other(codec):
    damaged, sound = (built([(5, b"k", b"v" * 50)] * 3, base=base, codec=codec) for base in (0, 3))
    for place in range(16, len(damaged)):  # what comes before is the broker's own
        for flip in (1, 128):
            data = bytearray(damaged + sound)
            data[place] ^= flip
            got, position = unpacked(bytes(data))
            assert [(r.offset, r.value) for r in got if not isinstance(r, DamagedRecord)] == [
                (n, b"v" * 50) for n in (3, 4, 5)
            ]
            assert position == 6 and got[0].damage and len(got) <= 6


@pytest.mark.parametrize("codec", range(1, 5))
def test_a_batch_that_inflates_past_the_limit_is_refused(codec, monkeypatch):
    monkeypatch.setattr(damaged_batches, "MAX_BATCH_BYTES", 2**20)
    got, position = unpacked(built([(5, b"k", bytes(2**20))] * 2, codec=codec))
    assert (position, ["inflates to more than 1 MiB" in record.damage for record in got]) == (2, [True, True])


def with_checksum(batch):
    batch[8:12] = (len(batch) - 12).to_bytes(4)
    batch[17:21] = calc_crc32c(bytes(batch[21:])).to_bytes(4)
    return bytes(batch)


@pytest.mark.parametrize("codec", range(1, 5))
def test_a_small_batch_takes_little_memory(codec):
    data = built([(5, b"k", bytes(1000))], codec=codec)
    tracemalloc.start()
    try:
        got, _ = unpacked(data)
        assert (got[0].value, tracemalloc.get_traced_memory()[1] < 4 * 2**20) == (bytes(1000), True)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("Allocation error : not enough memory")])
def test_a_lack_of_memory_is_no_damage(monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(damaged_batches, "_inflate", fail)
    with pytest.raises(MemoryError):
        unpacked(built([(5, b"k", bytes(1000))], codec=4))


@pytest.mark.parametrize("framing", [b"", b"\x82SNAPPY\0" + (1).to_bytes(4) * 2 + (35).to_bytes(4)])
def test_snappy_that_claims_4_gib_is_refused_before_it_is_allocated(framing):
    start = built([(5, b"k", bytes(1000))], codec=2)[:61]
    got, _ = unpacked(with_checksum(bytearray(start + framing + b"\xff\xff\xff\xff\x0f" + bytes(30))))
    assert ["claims more bytes" in record.damage for record in got] == [True]


def test_a_header_is_not_found_inside_the_value_of_another():
    (record,), _ = unpacked(built([(5, None, None, [("a", b"\x02q\x02X"), ("q", b"1")])]))
    assert header(record, "q") == b"1"


@pytest.mark.parametrize(("start", "damaged"), [(0, [1, 2]), (2, [2])])
def test_a_malformed_record_under_a_good_checksum_costs_the_rest_of_its_batch(start, damaged):
    rows = [(5, None, b"v", [(name, b"")]) for name in ("a", "bad", "c")]
    batch = with_checksum(bytearray(built(rows).replace(b"bad", b"\xff\xff\xff")))
    got, position = unpacked(batch + built(rows[:1], base=3), start)
    assert [record.offset for record in got if isinstance(record, DamagedRecord)] == damaged
    assert ([record.offset for record in got], position) == (list(range(start, 4)), 4)


def test_a_marker_that_compaction_has_emptied_is_no_damage():
    marker = bytearray(built([(5, None, None)])[:61])
    marker[22], marker[43:51], marker[57:61] = 0x30, (7).to_bytes(8), bytes(4)  # control, producer 7, empty
    got, position = unpacked(with_checksum(marker) + built([(5, b"k", b"v")], base=1))
    assert (plain(got), position) == ([(1, 5, b"k", b"v")], 2)


def test_a_poll_stops_at_its_budget_and_leaves_the_rest_to_be_fetched_again():
    budget = PollBudget()
    budget.bytes_left = 15_000
    data = b"".join(built([(5, None, bytes(10_000))], base=base, codec=4) for base in range(5))
    got, position = unpacked(data, budget=budget)
    assert (len(got), position) == (2, 2)


def test_a_join_that_ends_between_two_polls_is_taken_up_and_not_repeated(broker):
    first, second = broker.create_topic(), broker.create_topic()
    settings = KafkaSettings(bootstrap_servers=broker.address)
    with connected(RecordConsumer, settings, group_id=first) as reader:

        def assigned(seconds, count):
            with contextlib.suppress(NoOffsetForPartitionError):
                reader.read(seconds)
            return len(reader.assignment()) == count

        reader.subscribe([first])
        reader.await_metadata([first], 30)
        wait_for(lambda: assigned(0.5, 1))
        reader.subscribe([first, second])
        reader.await_metadata([second], 30)
        generation = reader.group_metadata().generation_id
        assigned(0, 2)
        wait_for(lambda: not (join := reader._coordinator._join_task) or join.is_done, "the join to end")
        wait_for(lambda: assigned(0.5, 2), timeout=30)
        assert reader.group_metadata().generation_id == generation + 1


def test_a_partition_paused_in_the_middle_of_a_fetch_resumes_while_another_is_read(broker):
    topic = broker.create_topic(partitions=2)
    held, other = broker.partitions(topic)
    broker.send(topic, [(None, b"x", held.partition)] * 10)
    with connected(RecordConsumer, KafkaSettings(bootstrap_servers=broker.address)) as reader:
        reader.config["max_poll_records"] = 6
        reader.assign([held, other])
        for partition in (held, other):
            reader.seek(partition, 0)
        assert len(wait_for(lambda: reader.read(0.1))[held]) == 6
        reader.pause(held)
        broker.send(topic, [(None, b"x", other.partition)])
        assert list(wait_for(lambda: reader.read(0.1))) == [other]
        reader.resume(held)
        assert len(wait_for(lambda: reader.read(0.1), timeout=30)[held]) == 4


def test_every_codec_through_the_broker(broker):
    topic = broker.create_topic(configs={"message.timestamp.type": "LogAppendTime"})
    rng = np.random.default_rng(0)
    for codec in CODECS:
        values = [str(rng.integers(10, size=size)).encode() for size in rng.integers(900, size=200)]
        broker.send(topic, [(str(codec).encode(), value) for value in values], compression_type=codec)
    stored = (broker.folder / "data" / f"{topic}-0" / f"{0:020}.log").read_bytes()
    assert {batch.compression_type for batch in MemoryRecords(stored)} == set(range(5))
    got, partition = [], TopicPartition(topic, 0)
    with connected(RecordConsumer, KafkaSettings(bootstrap_servers=broker.address)) as reader:
        reader.assign([partition])
        reader.seek(partition, 0)
        wait_for(lambda: got.extend(reader.read(0.1).get(partition, [])) or len(got) == 1000)
    assert plain(got) == plain(broker.read(topic))


def test_a_position_keeps_its_epoch_while_nothing_comes(broker):
    (partition,) = broker.partitions(broker.create_topic())
    broker.send(partition.topic, [(None, b"x")])
    with connected(RecordConsumer, KafkaSettings(bootstrap_servers=broker.address)) as reader:
        reader.assign([partition])
        reader.seek(partition, 0)
        wait_for(lambda: reader.read(0.1))
        assert not any(reader.read(0.2) for _ in range(3))
        assert reader.position_and_epoch(partition) == (1, 0)
