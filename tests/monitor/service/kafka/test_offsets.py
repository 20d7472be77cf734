"""Where reading resumes when the group's offsets and the stored state disagree."""

import signal

import pytest
from kafka import OffsetAndMetadata, TopicPartition

from spcmon.monitor.service.kafka.state import state_partition
from tests.monitor.service.rig import Rig, readings, replayed, stuck_high
from tests.support.kafka import QUICK_RETURN, running_broker, wait_for

DATA = readings("abc", 100)


def run_until(rig, observations):
    daemon = rig.start()
    rig.wait_committed(daemon)
    scrape = daemon.scrape()
    daemon.stop()
    assert scrape.total("observations_total") == observations
    return scrape


@pytest.mark.parametrize("start", ["earliest", "latest"])
def test_a_group_that_has_lost_its_offsets_goes_on_from_its_state(rig, start):
    """Deleting the group leaves what seven idle days do."""
    rig.kafka["start"] = start
    rig.create_topic(2)
    daemon = rig.start()
    rig.send(DATA.take(slice(200)))
    rig.wait_committed(daemon)
    daemon.stop()
    rig.broker.admin.delete_groups([rig.kafka["group_id"]])
    assert rig.broker.committed(rig.kafka["group_id"]) == {}
    rig.send(DATA.take(slice(200, None)))
    run_until(rig, 300)
    assert rig.events() == replayed(DATA)


@pytest.mark.parametrize("keeps_metadata", [False, True])
def test_a_reset_by_hand_moves_the_position_and_keeps_the_state_of_a_topic_that_has_grown(
    rig, keeps_metadata
):
    group, partition = rig.kafka["group_id"], TopicPartition(rig.topic, 0)
    rig.broker.create_topic(rig.kafka["state_topic"], 1, {"cleanup.policy": "compact"})
    rig.create_topic()
    rig.send(stuck_high("a"))
    run_until(rig, 10)
    size = next(size for size in range(2, 99) if state_partition(group, partition, size))
    rig.broker.admin.create_partitions({rig.kafka["state_topic"]: size})
    wait_for(lambda: len(rig.broker.partitions(rig.kafka["state_topic"])) == size)
    rig.send(stuck_high("skipped"))
    metadata = rig.broker.admin.list_group_offsets({group: None})[group][partition].metadata
    rig.broker.admin.alter_group_offsets(group, {partition: OffsetAndMetadata(20, metadata * keeps_metadata)})
    rig.send(stuck_high("a", rows=1, start=2000))
    assert run_until(rig, 11).by("stream", "alarm_active") == {"a": 1}
    assert rig.events() == replayed(stuck_high("a"))


def test_a_topic_that_was_made_anew_is_read_from_its_start(rig):
    rig.create_topic()
    rig.send(DATA.take(slice(30)))
    run_until(rig, 30)
    rig.broker.admin.delete_topics([rig.topic])
    wait_for(lambda: not rig.broker.committed(rig.kafka["group_id"]), "the broker to drop the offsets")
    rig.create_topic()
    rig.send(DATA.take(slice(30, None)))
    run_until(rig, 300)
    assert rig.events() == replayed(DATA)


def test_so_is_one_that_is_made_anew_between_two_fetches(rig):
    rig.create_topic()
    daemon = rig.start()
    for start, stop in ((0, 30), (30, 280), (280, 300)):  # longer than the old one, and then shorter
        if start:
            daemon.process.send_signal(signal.SIGSTOP)
            rig.broker.admin.delete_topics([rig.topic])
            wait_for(lambda: not rig.broker.committed(rig.kafka["group_id"]), "the offsets to be dropped")
            rig.create_topic()
        rig.send(DATA.take(slice(start, stop)))
        daemon.process.send_signal(signal.SIGCONT)
        rig.wait_committed(daemon)
        assert daemon.scrape().total("observations_total") == stop
    assert len(daemon.logged("the topic was made anew")) == 2
    assert rig.events() == replayed(DATA)


@pytest.mark.xdist_group("kafka-faults")
def test_a_log_that_loses_its_tail_is_read_on_from_its_new_end(tmp_path):
    """Partition 0 is still short when the daemon returns, and partition 1 has grown past its old end.

    A second daemon is frozen meanwhile, and so goes on from the position in its memory.
    """
    streams = [readings(name, 150, seed=seed) for seed, name in enumerate("ab")]
    (tmp_path / "frozen").mkdir()
    with (
        running_broker(properties=QUICK_RETURN) as broker,
        Rig(broker, tmp_path) as rig,
        Rig(broker, tmp_path / "frozen") as other,
    ):
        other.topic = other.chart["topic"] = rig.topic
        other.kafka["session_timeout_seconds"] = 120
        rig.create_topic(2)
        for partition, rows in enumerate(streams):
            rig.send(rows.take(slice(60)), partition)
            rig.send(rows.take(slice(60, 80)), partition)
        frozen = other.start(ready=False)
        run_until(rig, 160)
        frozen.wait(lambda: sum(broker.committed(other.kafka["group_id"]).values()) == 160, "its checkpoint")
        frozen.process.send_signal(signal.SIGSTOP)
        broker.stop(kill=True)
        assert [broker.lose_tail(partition, 60) for partition in [(rig.topic, 0), (rig.topic, 1)]] == [60, 60]
        broker.start()
        rig.send(streams[1].take(slice(80, None)), 1)
        frozen.process.send_signal(signal.SIGCONT)
        daemons = [rig.start(ready=False), frozen]
        for daemon in daemons:
            scrape = daemon.wait_total("offset_resets_total", 2)
            assert scrape.total("last_offset_reset_timestamp_seconds") > 0
            losses = daemon.logged("the log has lost its tail")
            assert [(line["offset"], line["resumed_at"]) for line in losses] == [(80, 60)] * 2
        rig.send(streams[0].take(slice(80, None)), 0)
        for one, daemon in zip((rig, other), daemons, strict=True):
            daemon.wait_total("observations_total", 300)
            daemon.stop()
            assert one.events() == replayed(*streams) != []
