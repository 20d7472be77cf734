"""Every offset is accounted for, and no record can stop the loop."""

import json
from collections import Counter

import numpy as np
from kafka import TopicPartition

from spcmon.monitor.charts.model import fit
from spcmon.monitor.core.batch import Batch
from tests.monitor.service.rig import fitted, messages, readings, replayed, stuck_high
from tests.support.plants import lifetimes

MALFORMED = [
    ("not_json", b"a", b"{ph: 7"),
    ("not_json", b"a", b"\xff\xfe\x00"),
    ("wrong_shape", b"a", b"[1, 2]"),
    ("no_known_sensor", b"a", b'{"values": {"other": 1}}'),
    ("unknown_command", b"a", b'{"command": "reset"}'),
    ("bad_time", b"a", b'{"time": "soon", "values": {"s0": 1}}'),
    ("tombstone", b"a", None),
    ("too_deep", b"a", b"[" * 5000 + b"]" * 5000),
    ("bad_key", b"k" * 300, b'{"values": {"s0": 1}}'),
    ("bad_key", b"\xff", b'{"values": {"s0": 1}}'),
]


def test_every_offset_is_accounted_for_with_one_message_in_twenty_malformed(rig):
    rng = np.random.default_rng(0)
    options = {"family": "weibull", "resamples": 2000}
    fit("percentile", Batch.of(lifetimes(rng, (30, 5))), options)[0].save(rig.folder / "life.json")
    life = rig.broker.create_topic()
    rig.settings["chart"].append({"name": "life", "topic": life, "model": "life.json"})
    rig.create_topic(3)
    good = readings("abcdefghij", 190)
    mixed, reasons = messages(good), {}
    for number in range(100):
        reason, key, value = MALFORMED[number % len(MALFORMED)]
        mixed.insert(20 * number, (key, value))
        reasons[20 * number] = reason
    sent = rig.send(mixed)
    singles = [(b"rig", json.dumps({"value": value}).encode()) for value in lifetimes(rng, 52)]
    rig.broker.send(life, [*singles, (b"rig", b'{"values": [1, 2, -3, 4, 5]}'), (b"rig", b"?")])

    daemon = rig.start()
    scrape = daemon.wait_total("messages_total", 2000 + 54)
    daemon.stop()

    def outcomes(chart):
        return +Counter(scrape.by("outcome", "messages_total", chart=chart))

    assert outcomes("plant") == {"scored": 1900, "rejected": 100}
    assert outcomes("life") == {"scored": 10, "gathered": 42, "unscored": 1, "rejected": 1}
    assert +Counter(scrape.by("reason", "rejected_total", chart="plant")) == Counter(reasons.values())
    assert sum(rig.broker.committed(rig.kafka["group_id"]).values()) == 2054
    forwarded = [
        (r["topic"], int(r["partition"]), int(r["offset"]), r["reason"], r["key"], r["value"])
        for r in rig.rejected()
        if r["chart"] == "plant"
    ]
    assert sorted(forwarded) == sorted(
        (rig.topic, sent[i].partition, sent[i].offset, reason, mixed[i][0], mixed[i][1] or b"")
        for i, reason in reasons.items()
    )
    assert [event for event in rig.events() if event["chart"] == "plant"] == replayed(good) != []
    assert len(daemon.logged("message rejected")) <= 5 * (len(set(reasons.values())) + 1)


def test_a_message_too_large_to_forward_is_cut(rig):
    rig.create_topic(configs={"max.message.bytes": str(8 << 20)})
    rig.broker.create_topic(rig.kafka["rejected_topic"], configs={"max.message.bytes": "20000"})
    huge = np.random.default_rng(0).bytes(6 << 20)  # more than a whole fetch of one partition
    oversized = [(b"a", huge), (b"k" * 100_000, b"{}"), *[(b"a", huge[:15_000])] * 20]
    rig.send([*oversized, *messages(stuck_high("a"))], max_request_size=8 << 20)
    daemon = rig.start()
    daemon.wait_total("alarm_active", 1)
    rig.wait_committed(daemon)
    first, second, *rest = rig.rejected()
    assert (first["reason"], first["size"], first["truncated"]) == ("too_large", str(len(huge)), "true")
    assert len(first["value"]) > 10_000 and huge.startswith(first["value"])
    assert (second["reason"], second["truncated"]) == ("bad_key", "true")
    assert [(r["value"], r["truncated"]) for r in rest] == [(huge[:15_000], "false")] * 20
    assert daemon.scrape().total("checkpoint_failures_total") == 0


def test_a_batch_damaged_on_the_brokers_disk_is_rejected_and_passed(rig):
    rig.create_topic()
    rig.send(readings("a", 5, faults=False))
    rig.send([(b"a", b"damage-here")] * 3, linger_ms=5000)
    rig.send(stuck_high("a"))
    with (rig.broker.folder / "data" / f"{rig.topic}-0" / f"{0:020}.log").open("r+b") as segment:
        segment.seek(segment.read().index(b"damage-here"))
        segment.write(b"X")
    daemon = rig.start()
    scrape = daemon.wait_total("messages_total", 18)
    assert scrape.total("rejected_total", reason="corrupt") == 3
    assert scrape.total("alarm_active") == 1
    rig.wait_committed(daemon)
    assert [(r["reason"], r["offset"]) for r in rig.rejected()] == [("corrupt", n) for n in "567"]


def test_only_committed_messages_of_a_transactional_producer_count(rig):
    rig.create_topic()
    daemon = rig.start()
    kept = readings("ab", 60)
    parts = [(kept.take(slice(50)), True), (stuck_high("x"), False), (kept.take(slice(50, None)), True)]
    with rig.broker.producer(transactional_id=rig.topic) as producer:
        producer.init_transactions()
        for batch, commit in [*parts, (stuck_high("y"), False)]:
            producer.begin_transaction()
            for key, value, _ in messages(batch):
                producer.send(rig.topic, value, key)
            producer.flush()
            (producer.commit_transaction if commit else producer.abort_transaction)()
    end = 120 + 20 + 4  # each transaction ends in a marker
    group, partition = rig.kafka["group_id"], TopicPartition(rig.topic, 0)
    daemon.wait(lambda: rig.broker.committed(group).get(partition) == end, "the gaps to be passed")
    scrape = daemon.wait_total("consumer_lag_messages", 0)
    assert scrape.by("stream", "observations_total") == {"a": 60, "b": 60}
    assert rig.events() == replayed(kept) != []


def test_streams_past_the_limit_or_without_a_model_are_rejected_and_idle_ones_expire(rig):
    (rig.folder / "each").mkdir()
    for stream in "abcd":
        fitted().save(rig.folder / "each" / f"{stream}.json")
    del rig.chart["model"]
    rig.chart |= {"models": "each", "max_streams": 2}
    rig.create_topic()
    rig.send(stuck_high("a"))
    rig.send(readings(["b", "c", "../plant", "../each/a"], 3, faults=False))
    daemon = rig.start()
    scrape = daemon.wait_total("messages_total", 22)
    assert scrape.by("stream", "observations_total") == {"a": 10, "b": 3}
    assert +Counter(scrape.by("reason", "rejected_total")) == {"too_many_streams": 3, "no_model": 6}

    rig.chart["expire_after_seconds"] = 0.5
    rig.write()
    assert daemon.wait_total("streams", 1).by("stream", "alarm_active") == {"a": 1}  # one in alarm stays
    daemon.wait(lambda: {key[5] for key in rig.state()} == {"a"}, "the checkpoint of b to be deleted")
    rig.send(stuck_high("d"))
    daemon.wait_total("alarm_active", 2)
