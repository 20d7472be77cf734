"""Checkpoints are held to what the cluster takes in time."""

import pytest
from kafka.admin import ConfigResource

from spcmon.monitor.service.checkpoint_size import CheckpointSize
from spcmon.monitor.service.settings.file import KafkaSettings
from tests.monitor.service.rig import messages, readings, replayed

TIMEOUT = 20


def simulate(size, *, streams, stream_bytes, rate, checkpoints):
    """A backlog of interleaved streams. Gives each checkpoint's messages, bytes, and whether it committed."""
    found = []
    for _ in range(checkpoints):
        messages = min(size.messages, 500_000)  # a regular checkpoint is due by then
        written = min(messages, streams)
        size.collected(messages, written, written * stream_bytes, whole=True)
        seconds = 0.02 + written * stream_bytes / rate
        size.committed(seconds) if seconds < TIMEOUT else size.failed()
        found.append((messages, written * stream_bytes, seconds < TIMEOUT))
    return found


@pytest.mark.parametrize("streams", [1, 1000, 20_000])
def test_a_quick_cluster_soon_limits_nothing(streams):
    found = simulate(
        CheckpointSize(KafkaSettings()), streams=streams, stream_bytes=4000, rate=1e8, checkpoints=14
    )
    assert found[-1][0] == 500_000


@pytest.mark.parametrize("rate", [5e3, 5e4, 5e5])
@pytest.mark.parametrize("stream_bytes", [500, 4000, 60_000])
@pytest.mark.parametrize("quick_before", [0, 20])
def test_under_a_quota_they_commit_after_a_few_failures(rate, stream_bytes, quick_before):
    size, fleet = CheckpointSize(KafkaSettings()), {"streams": 3000, "stream_bytes": stream_bytes}
    simulate(size, **fleet, rate=1e9, checkpoints=quick_before)
    found = simulate(size, **fleet, rate=rate, checkpoints=30)
    assert all(committed for _, _, committed in found[6 if quick_before else 4 :])
    assert found[-1][1] > min(0.05 * TIMEOUT * rate, 2999 * stream_bytes)


def test_the_setting_bounds_them():
    size = CheckpointSize(KafkaSettings(max_checkpoint_bytes=2_000_000))
    found = simulate(size, streams=3000, stream_bytes=4000, rate=1e9, checkpoints=20)
    assert max(written for _, written, _ in found) == 2_000_000


@pytest.mark.slow
def test_3000_streams_make_progress_under_a_quota_of_50_kb_a_second(rig):
    rig.kafka["client_id"] = group = rig.kafka["group_id"]
    rig.broker.set_quota(group, 50_000)
    rig.create_topic()
    rig.send(readings([f"line-{number}" for number in range(3000)], 2, faults=False))
    daemon, offsets = rig.start(ready=False), {0}

    def committed_three_times():
        offsets.update((rig.broker.committed_if_known(group) or {}).values())
        return len(offsets) > 3

    daemon.wait(committed_three_times, "three checkpoints", timeout=120, pause=0.2)
    scrape = daemon.wait(
        lambda: (s := daemon.scrape()).total("uncommitted_seconds") > 2 and s, "a slow checkpoint"
    )
    assert scrape.total("consumer_lag_messages") > 0
    rig.broker.set_quota(group, 1e9)
    rig.wait_committed(daemon)
    assert daemon.wait_total("uncommitted_seconds", 0).total("observations_total") == 6000


def test_the_age_of_uncommitted_work_outlasts_the_sessions_that_fail(rig):
    rig.create_topic()
    rejected = rig.broker.create_topic(rig.kafka["rejected_topic"], configs={"max.message.bytes": "100"})
    rig.send([(b"a", b"malformed"), *messages(readings("a", 40))])
    daemon = rig.start(ready=False)
    daemon.wait(lambda: daemon.scrape().total("checkpoint_failures_total"), "a failure")
    ages = []
    while (scrape := daemon.scrape()).total("checkpoint_failures_total") < 3:
        ages.append(scrape.total("uncommitted_seconds"))
    assert ages == sorted(ages) and ages[0] > 0
    rig.broker.admin.alter_configs([ConfigResource("topic", rejected, {"max.message.bytes": "1000000"})])
    rig.wait_committed(daemon)
    daemon.wait_total("uncommitted_seconds", 0)
    assert rig.events() == replayed(readings("a", 40)) != []
