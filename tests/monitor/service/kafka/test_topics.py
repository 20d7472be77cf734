"""Topics and charts come, go and grow under a running group."""

import pytest
from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource

from spcmon.monitor.service.kafka.clients import BrokerProblem
from spcmon.monitor.service.kafka.topics import prepare_topics
from spcmon.monitor.service.settings.file import KafkaSettings
from tests.monitor.service.rig import Rig, fitted, messages, readings, replayed, stuck_high


def no_series_twice(scrape):
    series = [(sample.name, *sorted(sample.labels.items())) for sample in scrape.samples]
    return len(series) == len(set(series))


def test_a_late_topic_and_its_later_partitions_are_read_from_their_start(rig):
    rig.kafka["start"] = "latest"
    daemon = rig.start()
    daemon.wait(lambda: "does not exist" in daemon.get("/status.json")[1], "the missing topic to be shown")
    data = readings("a", 80)
    rig.create_topic()
    rig.send(data.take(slice(35)))
    daemon.wait_total("observations_total", 35)

    rig.broker.admin.create_partitions({rig.topic: 2})
    rig.broker.admin.wait_for_topics([rig.topic])
    daemon.wait(lambda: len(rig.broker.partitions(rig.topic)) == 2, "the new partition")
    rig.send(data.take(slice(35, None)), partition=1)
    assert no_series_twice(daemon.wait_total("observations_total", 80))
    rig.wait_committed(daemon)
    assert rig.events() == replayed(data) != []
    # The old checkpoint goes only once the new one is stable.
    daemon.wait(lambda: {key[3] for key in rig.state()} == {1}, "the state to follow the key")


def test_latest_skips_only_what_came_before_the_first_start(rig):
    rig.kafka["start"] = "latest"
    rig.create_topic()
    rig.send(stuck_high("before"))
    rig.start().stop()
    rig.broker.admin.create_partitions({rig.topic: 2})
    while len(rig.broker.partitions(rig.topic)) < 2:
        rig.broker.admin.wait_for_topics([rig.topic])
    rig.send(stuck_high("meanwhile"), partition=0)
    rig.send(stuck_high("on-a-new-partition"), partition=1)
    scrape = rig.start().wait_total("messages_total", 20)
    assert scrape.by("stream", "alarm_active") == {"meanwhile": 1, "on-a-new-partition": 1}


def test_a_deleted_topic_leaves_no_series_and_is_read_again_once_it_is_back(rig):
    rig.kafka |= {"transaction_timeout_seconds": 5}  # a checkpoint of the deleted topic waits so long
    rig.create_topic()
    rig.send(stuck_high("a"))
    daemon = rig.start()
    rig.wait_committed(daemon)
    rig.broker.admin.delete_topics([rig.topic])
    daemon.wait_total("topic_available", 0)
    daemon.wait_total("streams", 0)
    rig.create_topic()
    rig.send(stuck_high("a", rows=3, start=2000))
    daemon.wait_total("observations_total", 13)


def test_messages_without_a_key_are_the_stream_default(rig):
    rig.create_topic()
    data = readings(["default"], 80)
    rig.send([(None, value) for _, value, _ in messages(data)])
    daemon = rig.start()
    rig.wait_committed(daemon)
    assert daemon.scrape().by("stream", "observations_total") == {"default": 80}
    assert rig.events() == replayed(data) != []


def test_a_key_on_two_partitions_is_one_series_and_the_later_copy_wins(rig):
    rig.create_topic(2)
    one, two = rig.start(), rig.start()
    one.wait_total("partitions", 1)
    for partition, rows in enumerate((3, 5)):
        rig.send(readings("a", rows, faults=False), partition=partition)
        rig.wait_committed(one)
    assert {daemon.scrape().total("observations_total") for daemon in (one, two)} == {3, 5}
    two.stop()
    scrape = one.wait_total("partitions", 2)
    assert scrape.by("stream", "observations_total") == {"a": 5} and no_series_twice(scrape)
    one.wait(lambda: {key[3] for key in rig.state()} == {1}, "the earlier copy to be deleted")


def test_charts_share_a_topic_and_are_added_and_removed_while_it_runs(rig):
    rig.create_topic(2)
    fitted(alpha=0.2).save(rig.folder / "eager.json")
    data = readings("abc", 120)
    first, second, third = (data.take(slice(start, start + 120)) for start in (0, 120, 240))
    daemon = rig.start()
    rig.send(first)
    daemon.wait_total("observations_total", 120)

    elsewhere = rig.broker.create_topic()
    rig.broker.send(elsewhere, messages(stuck_high("a")))
    rig.settings["chart"] += [
        {"name": "eager", "topic": rig.topic, "model": "eager.json"},
        {"name": "other", "topic": elsewhere, "model": "plant.json"},
    ]
    rig.write()
    daemon.wait_total("observations_total", 10, chart="other")
    rig.send(second)
    daemon.wait_total("observations_total", 120, chart="eager")

    del rig.settings["chart"][1:]
    rig.write()
    daemon.wait_total("model_info", 1)
    rig.send(third)
    rig.wait_committed(daemon)
    assert {sample.labels["chart"] for sample in daemon.scrape().series("observations_total")} == {"plant"}
    eager = replayed(second, models=fitted(alpha=0.2), name="eager")
    assert rig.events() == eager + replayed(stuck_high("a"), name="other") + replayed(data)


def test_groups_share_a_state_topic_without_sharing_state(rig, tmp_path_factory):
    rig.create_topic()
    rig.broker.create_topic(rig.kafka["state_topic"], configs={"cleanup.policy": "compact"})
    rig.send(stuck_high("a"))
    rig.wait_committed(rig.start())
    with Rig(rig.broker, tmp_path_factory.mktemp("other")) as other:
        other.kafka["state_topic"], other.chart["topic"] = rig.kafka["state_topic"], rig.topic
        scrape = other.start().wait_total("messages_total", 10)
    assert scrape.total("observations_total") == 10


def test_its_own_topics_are_created(rig):
    prepare_topics(KafkaSettings(**rig.kafka))
    name = rig.kafka["state_topic"]
    assert len(rig.broker.partitions(name)) == 16
    configs = rig.broker.admin.describe_configs([ConfigResource("topic", name)])["topic"][name]
    assert configs["cleanup.policy"]["value"] == "compact"
    assert rig.broker.partitions(rig.kafka["events_topic"]) and rig.broker.partitions(
        rig.kafka["rejected_topic"]
    )


@pytest.mark.parametrize(("least", "expected"), [(50 * 2**20, 50 * 2**20), (2**29, 2**30)])
def test_the_state_topic_is_created_where_small_segments_are_refused(rig, monkeypatch, least, expected):
    """The policy of a hosted cluster is stood in for. The broker's own default is 1 GiB."""
    create = KafkaAdminClient.create_topics

    def by_policy(admin, topics):
        if any(int(spec["configs"].get("segment.bytes", least)) < least for spec in topics.values()):
            raise errors.PolicyViolationError("segment.bytes is too small")
        return create(admin, topics)

    monkeypatch.setattr(KafkaAdminClient, "create_topics", by_policy)
    prepare_topics(KafkaSettings(**rig.kafka))
    name = rig.kafka["state_topic"]
    configs = rig.broker.admin.describe_configs([ConfigResource("topic", name)], config_filter="all")[
        "topic"
    ][name]
    assert (configs["cleanup.policy"]["value"], configs["segment.bytes"]["value"]) == (
        "compact",
        str(expected),
    )


@pytest.mark.parametrize(
    ("which", "configs", "message"),
    [
        ("state", {}, "needs cleanup.policy=compact"),
        ("state", {"cleanup.policy": "compact,delete"}, "needs cleanup.policy=compact"),
        ("state", {"cleanup.policy": "compact", "max.message.bytes": "1000"}, "needs max.message.bytes"),
        ("events", {"cleanup.policy": "compact"}, "only each stream's last event"),
        ("events", {"cleanup.policy": "compact,delete"}, "only each stream's last event"),
        ("rejected", {"cleanup.policy": "compact"}, "needs cleanup.policy=delete"),
    ],
)
def test_a_topic_that_would_lose_or_refuse_records_is_not_used(rig, which, configs, message):
    rig.broker.create_topic(rig.kafka[f"{which}_topic"], configs=configs)
    with pytest.raises(BrokerProblem, match=message):
        prepare_topics(KafkaSettings(**rig.kafka))
