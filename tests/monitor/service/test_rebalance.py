"""Instances come and go, and the streams that stay where they are go on."""

import pytest
from kafka import TopicPartition

from spcmon.monitor.service.kafka.state import state_partition
from tests.monitor.service.rig import fitted_by, messages, readings, replayed, stuck_high
from tests.support.daemon import released

STREAMS = [f"line-{number}" for number in range(12)]
DATA = readings(STREAMS, 120)


def send_rows(rig, start, stop):
    """Each stream has the partition of its number."""
    pairs = messages(DATA.take(slice(12 * start, 12 * stop)))
    rig.send([(key, value, STREAMS.index(key.decode())) for key, value, _ in pairs])


def shares(daemons, sizes):
    """Each one's streams, once they have so many."""

    def settled():
        found = [set(daemon.scrape().by("stream", "observations_total")) for daemon in daemons]
        return [len(streams) for streams in found] == sizes and len(set().union(*found)) == 12 and found

    return daemons[-1].wait(settled, f"shares of {sizes}", pause=0.2)


def partitions_taken_up(daemon):
    """Its streams show a moment before this is logged."""
    lines = daemon.logged("partitions assigned")
    return len(lines[-1]["partitions"]) if lines else 0


def test_a_fourth_instance_takes_a_quarter_of_the_partitions_and_the_others_restore_nothing(rig):
    rig.create_topic(12)
    send_rows(rig, 0, 35)
    three = [rig.start(ready=False) for _ in range(3)]
    before = shares(three, [4, 4, 4])
    for daemon in three:
        daemon.wait(lambda d=daemon: partitions_taken_up(d) == 4, "its restore to end")
    restores = [len(daemon.logged("partitions assigned")) for daemon in three]
    fourth = rig.start(ready=False)
    send_rows(rig, 35, 73)
    after = shares([*three, fourth], [3, 3, 3, 3])
    assert all(now < then for now, then in zip(after, before, strict=False))
    for daemon, earlier in zip(three, restores, strict=True):
        assert {line["streams_restored"] for line in daemon.logged("partitions assigned")[earlier:]} == {0}
    send_rows(rig, 73, 120)
    rig.wait_committed(fourth)
    assert rig.events() == replayed(DATA)


def test_a_restore_may_outlast_the_poll_interval_and_holds_up_no_other_stream(rig):
    rig.kafka |= {"session_timeout_seconds": 2, "options": {"max_poll_interval_ms": 3000}}
    group, state = rig.kafka["group_id"], rig.kafka["state_topic"]
    rig.create_topic(2)
    stays, leaves = rig.start(), rig.start()
    stays.wait_total("partitions", 1)
    (kept,) = (
        int(number)
        for number in stays.wait_total("consumer_lag_messages", 0).by("partition", "consumer_lag_messages")
    )
    rig.send(stuck_high("moves"), 1 - kept)
    rig.wait_committed(leaves)
    with rig.broker.producer(transactional_id=f"{group}-slow") as slow:
        slow.init_transactions()
        slow.begin_transaction()
        slow.send(
            state, b"", b"holds up", partition=state_partition(group, TopicPartition(rig.topic, 1 - kept), 16)
        ).get()
        leaves.stop()
        stays.wait(lambda: "still being restored" in stays.get("/readyz")[1], "five seconds of the restore")
        rebalances = stays.scrape().total("rebalances_total")
        rig.send(stuck_high("stays"), kept)
        rig.wait_committed(stays)
        assert stays.scrape().by("stream", "alarm_active") == {"stays": 1}
        slow.abort_transaction()
    assert stays.wait_total("alarm_active", 2).total("rebalances_total") == rebalances
    assert not stays.logged("scoring stopped")


def outline(events):
    """Each event with only its leading sensor, as the last release named the others in another way."""
    return [
        {field: value for field, value in event.items() if field != "explained_by"}
        | {"contributors": [(named["sensor"], named["direction"]) for named in event["contributors"][:1]]}
        for event in events
    ]


@pytest.mark.slow
def test_the_last_release_shares_a_group_and_hands_over_in_mid_alarm(rig, tmp_path_factory):
    environment = released(tmp_path_factory.mktemp("release"))
    model = fitted_by(environment, rig.folder / "plant.json")
    rig.create_topic(12)
    old = rig.start(env=environment)
    send_rows(rig, 0, 35)
    assert old.wait_total("observations_total", 12 * 35).total("alarm_active")
    new = rig.start(ready=False)
    for row in range(35, 60, 5):
        send_rows(rig, row, row + 5)
    shares([old, new], [6, 6])
    send_rows(rig, 60, 73)
    rig.wait_committed(new)
    assert old.scrape().total("alarm_active")
    old.stop()
    send_rows(rig, 73, 100)
    new.wait_total("observations_total", 12 * 100)
    new.stop()
    send_rows(rig, 100, 120)
    old = rig.start(env=environment, ready=False)  # it must refuse what it cannot read, not start afresh
    assert "Upgrade it" in old.wait(lambda: old.logged("scoring stopped"), "its refusal")[0]["cause"]
    old.stop()
    new = rig.start()
    rig.wait_committed(new)
    assert new.scrape().by("stream", "observations_total") == dict.fromkeys(STREAMS, 120)
    assert outline(rig.events()) == outline(replayed(DATA, models=model)) != []
