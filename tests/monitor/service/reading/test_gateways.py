"""Gateways' messages through a real broker give the events of the wide table's replay."""

import json
import shlex
import tomllib

import spcmon
from spcmon.monitor.core.batch import Batch
from tests.monitor.service.rig import by_stream
from tests.support import gateways
from tests.support.cli import spcmon as run
from tests.support.gateways import ALIGNMENT, OPEN_ROWS, SOURCES, STREAMS, WHOLE_ROWS, preset_of
from tests.support.schema_registry import Registry
from tests.support.serializers import SERIALIZERS, serialized

WIDE = gateways.wide(STREAMS, 120)


def replayed(folder, name, rows):
    """The events of a CSV's replay."""
    events = folder / "events.jsonl"
    log = gateways.write_csv(folder / "wide.csv", WIDE.take(slice(rows * len(STREAMS))))
    spcmon.replay(spcmon.Engine(name, gateways.model()), log, events=events)
    return [json.loads(line) for line in events.read_text().splitlines()]


def add_charts(rig, charts):
    """Each reads a topic of its own. Returns the topics, by chart."""
    gateways.model().save(rig.folder / "plant.json")
    rig.settings["chart"] = [
        {"name": name, "topic": rig.broker.create_topic(partitions=2), "model": "plant.json", **more}
        for name, more in charts.items()
    ]
    return {chart["name"]: chart["topic"] for chart in rig.settings["chart"]}


def send(rig, topic, messages):
    rig.topic = topic
    rig.send(messages)


def test_every_preset_across_a_kill_and_a_rebalance(rig):
    rig.kafka |= {"session_timeout_seconds": 3, "transaction_timeout_seconds": 5}
    charts = {s: {"layout": preset_of(s), **({} if s in WHOLE_ROWS else ALIGNMENT)} for s in SOURCES}
    topics, sent = add_charts(rig, charts), {source: gateways.messages(source, WIDE) for source in SOURCES}

    def send_quarter(number):
        for source, messages in sent.items():
            send(
                rig, topics[source], messages[len(messages) * number // 4 : len(messages) * (number + 1) // 4]
            )

    send_quarter(0)
    first = rig.start()
    rig.wait_committed(first)
    bad = first.scrape().by("chart", "readings_lost_total", reason="bad_quality")
    assert all(bad[source] for source in SOURCES)
    send_quarter(1)
    first.kill()
    second = rig.start()
    send_quarter(2)
    third = rig.start()
    third.wait(lambda: third.scrape().total("partitions") > 0, "the rebalance")
    send_quarter(3)
    rig.wait_committed(third)

    expected = [e for s in SOURCES for e in replayed(rig.folder, s, 120 - OPEN_ROWS * (s not in WHOLE_ROWS))]
    assert rig.events() == by_stream(expected)
    assert len(expected) >= 8 * len(SOURCES) and rig.rejected() == []
    for daemon in (second, third):
        lost = daemon.scrape().series("readings_lost_total", reason="late")
        assert lost and not daemon.scrape().total("readings_lost_total", reason="late")


def test_schemas_that_change_and_a_registry_that_is_down(rig):
    with Registry() as registry:
        topics = add_charts(rig, {kind: {} for kind in (*SERIALIZERS, "plain")})
        sent = {kind: serialized(kind, registry.url, topics[kind], WIDE) for kind in SERIALIZERS}
        rig.settings["schema_registry"] = {"url": registry.url, "username": "spc", "password": "s3cret"}
        registry.login, registry.asked = "Basic c3BjOnMzY3JldA==", []
        for kind, messages in sent.items():
            send(rig, topics[kind], messages[:100])
        daemon = rig.start()
        rig.wait_committed(daemon)

        registry.status = 503
        for kind, messages in sent.items():
            send(rig, topics[kind], messages[100:])
        daemon.wait(lambda: daemon.logged("schema registry unavailable"), "the failure")
        send(rig, topics["plain"], [(b"a", json.dumps({"s0": 1}).encode())])
        scrape = daemon.wait_total("observations_total", 1, chart="plain")
        assert scrape.total("observations_total") <= 3 * 120 + 1 and not scrape.total("rejected_total")
        assert "is on hold" in str(daemon.get("/status.json")) and "s3cret" not in str(daemon.logged())

        registry.status = None
        send(rig, topics["avro"], [(b"a", b"\0\0\0\1\1xyz", 0), (b"a", sent["avro"][0].value[:9], 0)])
        rig.wait_committed(daemon)
        asked = len(registry.asked)
        dump = rig.folder / "dump.jsonl"
        run("dump", "--config", rig.config, "--chart", "protobuf", "-o", dump)

    assert rig.events() == by_stream(e for kind in SERIALIZERS for e in replayed(rig.folder, kind, 120))
    assert [record["reason"] for record in rig.rejected()] == ["unknown_schema", "not_as_schema"]
    assert asked < 40
    rows = spcmon.open_log(dump, gateways.model().inputs).read()
    assert (
        Batch.concat([WIDE.take(slice(0)), rows]).by_stream()[0].values.tobytes()
        == WIDE.by_stream()[0].values.tobytes()
    )


def test_from_an_unknown_topic_to_a_live_chart(rig, monkeypatch):
    monkeypatch.chdir(rig.folder)
    rig.create_topic(2)
    normal = gateways.wide(("site.line1", "site.line2"), 300, faults=False)
    rig.send([m for m in gateways.messages("umh", normal) if b"counter" not in m.key])

    seen = run("peek", "--topic", rig.topic, "--bootstrap-servers", rig.broker.address, "--json").json
    for line in seen["commands"]:
        run(*shlex.split(line)[1:])
    rig.settings["chart"] = tomllib.loads(seen["settings"])["chart"]
    daemon = rig.start()

    later = gateways.wide(("site.line1", "site.line2"), 320, faults=False).take(slice(600, None))
    later.values[:, 2] += 9
    rig.send(gateways.messages("umh", later))
    rig.wait_committed(daemon)
    assert daemon.scrape().by("stream", "alarm_active") == {"site.line1": 1, "site.line2": 1}

    assert "partition 1" in run("accept", "--config", rig.config, "--key", "site.line2").out
    key = b"umh.v1.site.line2._historian.s0"
    rig.send([(key, json.dumps({"value": 0, "timestamp_ms": 1000 * later.time[-1]}).encode(), 0)])
    daemon.wait(lambda: "Key the messages by machine" in str(daemon.get("/status.json")), "the report")

    tail = rig.folder / "tail.jsonl"
    run("dump", "--config", rig.config, "--last", 100, "--since", "1h", "-o", tail)
    assert 95 <= len(tail.read_text().splitlines()) <= 100
    assert (
        "no messages in that"
        in run("dump", "--config", rig.config, "--until", "1h", "-o", tail, status=2).err
    )


def test_streams_that_stop_have_the_events_of_their_replay(rig):
    topics = add_charts(rig, {"c": {"layout": "kepware", **ALIGNMENT}})
    send(rig, topics["c"], gateways.messages("kepware", WIDE))
    rig.wait_committed(daemon := rig.start())
    rig.settings["chart"][0]["silent_after_seconds"] = (
        0.5  # only now, or a slow checkpoint would be a silence
    )
    rig.write()
    daemon.wait_total("observations_total", len(WIDE))
    expected = by_stream(replayed(rig.folder, "c", 120))
    daemon.wait(lambda: rig.events() == expected, "the events of the last rows")


def test_tags_on_two_partitions_are_counted_as_scattered(rig):
    topics = add_charts(rig, {"c": {"layout": "litmus", **ALIGNMENT}})
    sent = gateways.messages("litmus", WIDE)[:200]
    send(rig, topics["c"], [(message.key, message.value, i % 2) for i, message in enumerate(sent)])
    daemon = rig.start()
    rig.wait_committed(daemon)
    assert daemon.scrape().total("scattered_messages_total") > 0
    assert "several partitions" in str(daemon.get("/status.json"))
