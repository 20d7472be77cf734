"""Whichever part of a checkpoint loses its marker, no event is lost and no row counts twice."""

import json

import pytest
from kafka import TopicPartition

from spcmon.monitor.service.health import DaemonHealth
from spcmon.monitor.service.kafka import hanging_transactions
from spcmon.monitor.service.kafka.cluster_probe import ClusterProbe
from spcmon.monitor.service.kafka.state import state_partition
from spcmon.monitor.service.kafka.transaction import new_transactional_id
from spcmon.monitor.service.settings.file import KafkaSettings
from tests.monitor.service.kafka.logins import allow, log_in_with_least_permissions
from tests.monitor.service.kafka.lost_markers import DIED, hide, losing, unverified
from tests.monitor.service.rig import Rig, messages, readings, replayed
from tests.support.kafka import wait_for

pytestmark = pytest.mark.xdist_group("kafka-faults")

DATA = readings("abcd", 60)
FIRST, REST = messages(DATA.take(slice(180))), messages(DATA.take(slice(180, None)))
MALFORMED = (b"a", b"malformed")


@pytest.fixture
def rig(guarded, keys, tmp_path):
    """Its first checkpoint of messages will hold events and a rejected message."""
    with Rig(guarded, tmp_path) as made, unverified(guarded):
        made.kafka |= {"transaction_timeout_seconds": 3, "session_timeout_seconds": 2}
        made.create_topic()
        log_in_with_least_permissions(made, keys)
        made.send([MALFORMED, *FIRST[:127]])
        yield made


def crash(rig, fate, *places):
    assert rig.start(command=losing(fate, *places), ready=False).process.wait(90) == DIED


def check_delivery(rig, daemon):
    """Returns how many events came again."""
    rig.send([*FIRST[127:], *REST])
    expected = replayed(DATA)

    def delivered():
        events = {json.dumps(event): event for event in rig.events()}
        return len(events) >= len(expected) and rig.rejected() and list(events.values())

    rig.wait_committed(daemon)
    assert daemon.wait(delivered, "every event", timeout=45, pause=0.3) == expected
    assert {record["value"] for record in rig.rejected()} == {b"malformed"}
    rig.read("state")
    daemon.wait_total("observations_total", len(DATA))
    return len(rig.events()) - len(expected)


@pytest.mark.parametrize(
    ("fate", "place"),
    [
        ("commits", "events"),
        pytest.param("commits", "rejected", marks=pytest.mark.slow),
        pytest.param("commits", "state", marks=pytest.mark.slow),
        ("commits", "offsets"),
        ("dies", "events"),
    ],
)
def test_with_the_least_permissions(rig, fate, place):
    """One of the repairs is so slow that the broker ends it, as it can on a busy machine."""
    crash(rig, fate, place)
    daemon = rig.start(command=losing("slow" if place == "rejected" else "intact"), ready=False)
    check_delivery(rig, daemon)
    daemon.wait(lambda: daemon.scrape().total("transactions_mended_total"), "the abort")
    daemon.wait_total("stable_offset_stuck_seconds", 0)


def test_a_key_that_moves_keeps_its_state_if_the_marker_is_lost_where_it_arrives(guarded, tmp_path):
    rows = readings("a", 80)
    with Rig(guarded, tmp_path) as rig, unverified(guarded):
        rig.kafka |= {"transaction_timeout_seconds": 3, "session_timeout_seconds": 2}
        rig.create_topic(2)
        rig.send(rows.take(slice(38)), 0)
        daemon = rig.start()
        daemon.wait_total("alarm_active", 1)
        daemon.stop()
        rig.send([*messages(rows.take(slice(38, None)), 1), (*MALFORMED, 1)])
        crash(
            rig,
            "commits",
            f"state:{state_partition(rig.kafka['group_id'], TopicPartition(rig.topic, 1), 16)}",
        )
        daemon = rig.start(command=losing("intact"), ready=False)
        daemon.wait(lambda: daemon.scrape().total("messages_total", outcome="rejected"), "the rows again")
        assert daemon.scrape().total("observations_total") == 80
        daemon.stop()
        assert list({json.dumps(event): event for event in rig.events()}.values()) == replayed(rows)
        assert {key[3] for key in rig.state()} == {1}


def test_a_writer_that_lives_on_sends_its_aborted_events_again(rig):
    daemon = rig.start(command=losing("goes-on", "events"), ready=False)
    daemon.wait(
        lambda: daemon.scrape().total("stable_offset_stuck_seconds", topic=rig.kafka["events_topic"]),
        "a stall",
    )
    assert check_delivery(rig, daemon) == 0
    assert daemon.scrape().total("resent_total") > 0


def test_a_transaction_that_its_coordinator_has_forgotten_is_not_committed(rig):
    crash(rig, "forgotten", "events", "rejected", "state")
    assert check_delivery(rig, rig.start(command=losing("intact"), ready=False)) == 0


def test_a_stop_in_the_middle_of_a_repair_loses_nothing_and_a_reader_of_the_events_repeats_none(rig):
    allow(rig, "READ", "TOPIC", rig.kafka["events_topic"])
    crash(rig, "commits", "events")
    assert rig.start(command=losing("stopped"), ready=False).process.wait(90) == 0
    assert check_delivery(rig, rig.start(command=losing("intact"), ready=False)) == 0


def test_events_that_can_be_read_back_are_not_repeated_after_a_kill(rig):
    allow(rig, "READ", "TOPIC", rig.kafka["events_topic"])
    crash(rig, "commits")
    assert check_delivery(rig, rig.start(ready=False)) == 0


@pytest.mark.parametrize("switch", [True, False])
def test_one_that_is_under_way_or_not_the_groups_is_reported_and_left_alone(
    guarded, tmp_path, monkeypatch, switch
):
    """With the switch off, so is one of the group's that hangs."""
    broker, health = guarded, DaemonHealth()
    settings = KafkaSettings(**Rig(broker, tmp_path).kafka, abort_hanging_transactions=switch)
    events, state = broker.create_topic(settings.events_topic), broker.create_topic(settings.state_topic)
    elsewhere = broker.create_topic()
    monkeypatch.setattr(hanging_transactions, "max_blocked_seconds", lambda settings: 0)
    watcher = hanging_transactions.TransactionWatcher(settings, health, ClusterProbe(settings))
    with (
        unverified(broker),
        broker.producer(transactional_id=new_transactional_id(settings.group_id)) as slow,
        broker.producer(transactional_id=new_transactional_id(settings.group_id + "-b" * switch)) as other,
    ):
        for producer in (slow, other):
            producer.init_transactions()
            producer.begin_transaction()
        slow.send(state, b"slow").get()
        hide(other._transaction_manager, TopicPartition(events, 0))
        other.send(events, b"other").get()
        other.send(elsewhere, b"known").get()
        other.abort_transaction()
        for _ in range(3):
            watcher.look(broker.admin)
        assert (broker.stable(events), broker.stable(state)) == (False, False)
        assert (
            f"A transaction stays open on {events}, {state}, and holds up its readers." in health.problems()
        )
        assert {topic for topic, seconds in health.stuck_seconds.items() if seconds} == {events, state}

        slow.commit_transaction()
        other.begin_transaction()
        other.send(events, b"ends it").get()
        other.abort_transaction()
    wait_for(lambda: broker.stable(events) and broker.stable(state))
    assert ([record.value for record in broker.read(state)], broker.read(events)) == ([b"slow"], [])
    watcher.look(broker.admin)
    assert not any("transaction" in problem for problem in health.problems())
    assert health.metrics.registry.get_sample_value("spcmon_transactions_mended_total") == 0
