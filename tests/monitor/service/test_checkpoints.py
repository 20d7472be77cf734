"""What an event's checkpoint takes with it."""

import sys

import pytest

from tests.monitor.service.rig import readings, replayed, stuck_high

CALM = {stream: readings(stream, 6, seed=seed, faults=False) for seed, stream in enumerate("abc")}
NEVER_QUIET = (
    "import runpy, spcmon.monitor.service.checkpoints as c; c.QUIET_SECONDS = 600; "
    "runpy.run_module('spcmon', run_name='__main__')"
)


@pytest.fixture
def daemon(rig):
    """It has scored a calm stream on each of three partitions, and no regular checkpoint is due."""
    rig.kafka |= {"checkpoint_seconds": 600, "session_timeout_seconds": 3}
    rig.create_topic(3)
    for partition, rows in enumerate(CALM.values()):
        rig.send(rows, partition)
    started = rig.start(command=[sys.executable, "-c", NEVER_QUIET])
    started.wait_total("observations_total", 18)
    return started


def offsets_after_the_event(rig, daemon):
    def offsets():
        committed = rig.broker.committed(rig.kafka["group_id"])
        return [committed[rig.topic, partition] for partition in range(3)]

    daemon.wait(lambda: any(offsets()), "the event's checkpoint")
    daemon.kill()
    return offsets()


def test_it_holds_the_partitions_of_its_events_and_rejections_and_the_rest_is_read_again(rig, daemon):
    rig.send([(b"c", b"malformed", 2)])
    daemon.wait_total("rejected_total", 1)
    rig.send(stuck_high("a"), 0, linger_ms=5000)
    assert offsets_after_the_event(rig, daemon) == [16, 0, 7]
    assert {key[5] for key in rig.state()} == {"a", "c"}

    daemon = rig.start()
    rig.wait_committed(daemon)
    assert daemon.scrape().by("stream", "observations_total") == {"a": 16, "b": 6, "c": 6}
    assert rig.events() == replayed(*CALM.values(), stuck_high("a")) != []
    assert [record["value"] for record in rig.rejected()] == [b"malformed"]


def test_it_holds_every_partition_once_a_stream_has_had_rows_from_two(rig, daemon):
    rig.send(stuck_high("b"), 0, linger_ms=5000)
    assert daemon.wait_total("scattered_messages_total", 10).total("observations_total") == 28
    assert offsets_after_the_event(rig, daemon) == [16, 6, 6]
