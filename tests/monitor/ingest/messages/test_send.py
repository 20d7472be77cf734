"""`spcmon send`, `spcmon accept` and `spcmon relearn`, on a real broker."""

import json
import socket
import subprocess
import time

import numpy as np
import pytest

from spcmon.monitor.charts.model import Model
from spcmon.monitor.cli import send
from spcmon.monitor.core.times import iso_time
from spcmon.monitor.engine import Engine
from spcmon.monitor.ingest.messages import ACCEPT, RELEARN, UNDO_ACCEPT, Decoder, Messages
from spcmon.monitor.service.kafka import producer
from tests.support.cli import SPCMON, spcmon


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """A model, and a log of two lines with gaps, of which the second has a fault."""
    folder = tmp_path_factory.mktemp("plant")
    rng = np.random.default_rng(0)
    values = rng.normal(size=(900, 1)) + 0.3 * rng.normal(size=(900, 4))
    values[701:801:2, 2] += 6
    cells = [[repr(x) for x in row] for row in values.tolist()]
    cells[650][1] = cells[750][0] = "Bad"
    lines = [
        f"{iso_time(1772352000 + 0.25 * i)},{'ab'[i % 2]},{','.join(row)}" for i, row in enumerate(cells)
    ]
    (folder / "log.csv").write_text("\n".join(["time,line,ph,flow,level,°C", *lines]), encoding="utf-8")
    fit = ["fit", "pca", folder / "log.csv", "--classic", "--rows", ":600", "--ignore", "line"]
    spcmon(*fit, "-o", folder / "plant.json")
    return folder / "plant.json", folder / "log.csv"


@pytest.fixture
def dead_address():
    """A port of our own on which nothing listens."""
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{taken.getsockname()[1]}"


def settings(folder, address, *charts):
    path = folder / "spcmon.toml"
    tables = (
        f'[[chart]]\nname = "{name}"\ntopic = "{topic}"\nmodel = "m.json"\n{more}\n'
        for name, topic, more in charts
    )
    path.write_text(f'[kafka]\nbootstrap_servers = "{address}"\n' + "".join(tables))
    return path


def test_what_is_sent_gives_the_events_of_replay(broker, plant, tmp_path):
    topic, reading = broker.create_topic(partitions=3), ["--rows", "600:", "--stream-column", "line"]
    done = spcmon("send", *plant, "--topic", topic, "--bootstrap-servers", broker.address, *reading)
    assert done.out == f"Sent 300 messages of 2 streams to {topic}\n"
    spcmon("replay", *plant, "--events", tmp_path / "events.jsonl", *reading)
    replayed = [json.loads(line) for line in (tmp_path / "events.jsonl").read_text().splitlines()]

    records, engine = broker.read(topic), Engine("plant", Model.load(plant[0]))
    values, keys, rows = zip(*((r.value, r.key, r.offset) for r in records), strict=True)
    decoded = Decoder(engine.inputs).decode(Messages(values, keys, rows))
    events = [event.to_dict() for event in engine.process(decoded.batch).events]
    assert (len(decoded.batch), decoded.rejected) == (300, [])
    assert sorted(events, key=lambda event: event["time"]) == sorted(
        replayed, key=lambda event: event["time"]
    )
    assert any(
        event["stream"] == "b" and event["contributors"][0]["sensor"] == "level"
        for event in events
        if event["type"] == "raised"
    )


def test_the_settings_give_broker_topic_and_field_names(broker, plant, tmp_path):
    topic = broker.create_topic()
    fields = 'fields = {time = "at", values = "readings"}'
    config = settings(tmp_path, broker.address, ("other", "elsewhere", ""), ("plant", topic, fields))
    started = time.monotonic()
    spcmon(
        "send",
        *plant,
        "--config",
        config,
        "--chart",
        "plant",
        "--key",
        "kühler",
        "--rows",
        ":5",
        "--rate",
        20,
    )
    assert time.monotonic() - started >= 0.2
    records = broker.read(topic)
    assert [record.key.decode() for record in records] == ["kühler"] * 5
    assert list(json.loads(records[0].value)) == ["at", "readings"]


def test_pacing_keeps_its_rate_and_makes_up_little_after_a_stall(monkeypatch):
    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

    monkeypatch.setattr(send, "time", clock := Clock())
    times = []
    for i in send._paced(range(9), 2):
        times.append(clock.now)
        clock.now += 60 if i == 2 else 0.125
    assert times == [0, 0.5, 1, 61, 61.125, 61.25, 61.5, 62, 62.5]


def test_a_message_that_the_broker_refuses_is_an_error(broker, plant):
    topic = broker.create_topic(configs={"max.message.bytes": "100"})
    done = spcmon(
        "send", *plant, "--topic", topic, "--bootstrap-servers", broker.address, "--rows", ":1", status=1
    )
    assert "confirmed the first 0 messages" in done.err
    assert (done.out, broker.read(topic)) == ("", [])


def test_a_topic_with_a_small_size_limit_still_gets_every_row(broker, plant):
    topic = broker.create_topic(configs={"max.message.bytes": "20000"})
    spcmon("send", *plant, "--topic", topic, "--bootstrap-servers", broker.address)
    times = [json.loads(record.value)["time"] for record in broker.read(topic)]
    assert times == [iso_time(1772352000 + 0.25 * i) for i in range(900)]


def test_a_broker_that_is_down_gives_one_line(plant, dead_address):
    command = [*SPCMON, "relearn", "--topic", "t", "--bootstrap-servers", dead_address]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (1, "")
    (line,) = done.stderr.splitlines()
    assert line.startswith(f"error: cannot send to t: no broker answers at {dead_address}")


def test_send_names_a_broker_that_is_down(plant, dead_address, monkeypatch):
    monkeypatch.setitem(producer.OPTIONS, "bootstrap_timeout_ms", 200)
    done = spcmon("send", *plant, "--topic", "t", "--bootstrap-servers", dead_address, status=1)
    assert f"no broker answers at {dead_address}" in done.err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "--topic"),
        (["--topic", "a b"], "--topic: a topic's name"),
        (["--topic", "t", "--key", ""], "--key"),
        (["--topic", "t", "--key", "k" * 257], "256 bytes"),
        (["--topic", "t", "--rate", "0"], "--rate"),
        (["--topic", "t", "--rate", "nan"], "--rate"),
        (["--topic", "t", "--rows", "5000:"], "rows"),
        (["--topic", "t", "--bootstrap-servers", "127.0.0.1:99999"], "--bootstrap-servers"),
        (["--chart", "plant"], "--config"),
    ],
)
def test_bad_usage_is_refused_before_connecting(plant, dead_address, flags, words):
    assert words in spcmon("send", *plant, "--bootstrap-servers", dead_address, *flags, status=2).err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["relearn"], RELEARN),
        (["accept", "--wait", 0], ACCEPT),
        (["accept", "--undo", "--wait", 0], UNDO_ACCEPT),
    ],
)
def test_a_command_follows_the_stream_to_its_partition(broker, tmp_path, words, message):
    topic = broker.create_topic(partitions=3)
    hashed = broker.send(topic, [(b"probe", b"{}")])[0].partition
    actual = (hashed + 1) % 3
    time.sleep(0.002)  # record timestamps are in milliseconds
    broker.send(topic, [(b"probe", b"{}", actual), (b"other", b"{}", hashed)])
    config = settings(tmp_path, broker.address, ("one", topic, ""), ("two", topic, ""))
    done = spcmon(*words, "--config", config, "--chart", "one", "--key", "probe")
    assert ("one, two" in done.err) == (message == RELEARN)
    sent = [(r.key, r.partition) for r in broker.read(topic) if r.value.startswith(message[:-1])]
    assert sent == [(b"probe", actual)]


def test_relearn_refuses_what_would_reach_no_stream(broker):
    topic, flags = broker.create_topic(), ["relearn", "--bootstrap-servers", broker.address, "--key", "typo"]
    assert "no topic" in spcmon(*flags, "--topic", "absent", status=2).err
    assert "Check --key" in spcmon(*flags, "--topic", topic, status=2).err
    assert "0 to 0" in spcmon(*flags, "--topic", topic, "--partition", 1, status=2).err
    assert broker.read(topic) == []
    spcmon(*flags, "--topic", topic, "--partition", 0)
    assert [record.value for record in broker.read(topic)] == [RELEARN]
