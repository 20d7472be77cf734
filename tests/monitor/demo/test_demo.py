import csv
import json
import re
import signal
import socket
import subprocess

import pytest

from spcmon.monitor.charts.model import Model
from spcmon.monitor.core.batch import Batch
from spcmon.monitor.demo import feed, write_examples
from spcmon.monitor.demo.live import TICK_SECONDS, fit_models
from spcmon.monitor.demo.plant import SENSORS
from spcmon.monitor.demo.script import (
    FAULT_EVERY,
    FAULT_LASTS,
    FAULTS,
    FIRST_FAULT,
    REACTORS,
    RIGS,
    SECOND_FAULT,
    Script,
)
from spcmon.monitor.engine import Engine
from spcmon.monitor.service.settings.file import KafkaSettings
from tests.monitor.service.metrics.snapshots import Scrape, get
from tests.support.cli import SPCMON, spcmon
from tests.support.kafka import tied


def start():
    command = tied([*SPCMON, "demo", "--listen", "127.0.0.1:0"])
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8")


def read_until(demo, pattern):
    for line in demo.stdout:
        if found := re.search(pattern, line):
            return found
    raise AssertionError(f"the demo ended before {pattern}: {demo.stderr.read()}")


def test_it_raises_an_alarm_on_the_terminal_the_metrics_and_the_page_and_ctrl_c_ends_it():
    with start() as demo:
        try:
            address = read_until(demo, r"Metrics +http://(\S+)/metrics")[1]
            read_until(demo, "fault +reactor-2 +injected: the cooling valve sticks")
            assert re.search(r"ALARM +reactor-2 .* above its limit", next(demo.stdout))
            assert "coolant_flow is low: reads" in next(demo.stdout)
            read_until(demo, "ESCALATED +reactor-2 .* above its limit")
            assert "level is high: reads" in next(demo.stdout)
            scrape = Scrape(get(address, "/metrics").body)
            status = json.loads(get(address, "/status.json").body)
            probes = [get(address, path).status for path in ("/healthz", "/readyz")]
        finally:
            demo.send_signal(signal.SIGINT)
        out, err = demo.communicate()
    assert (demo.returncode, err, out.splitlines()[-1]) == (0, "", "Stopped.")
    scrape.lint()
    assert scrape.value("alarms_total", stream="reactor-2") == 1
    assert scrape.value("escalations_total", stream="reactor-2") == 1
    assert {s.labels["statistic"] for s in scrape.find("statistic")} >= {"t2", "spe", "percentile"}
    assert {entry["stream"] for entry in status["streams"]} == {*REACTORS, *RIGS}
    assert status["detail"]["accept"] is None, "no command can reach the demo"
    assert (status["problems"], probes) == ([], [200, 200])


def test_sigterm_while_it_is_still_fitting_ends_it_cleanly():
    with start() as demo:
        read_until(demo, "Learning")
        demo.terminate()
        assert (demo.communicate()[1], demo.returncode) == ("", 0)


def test_each_fault_raises_one_alarm_that_names_it_and_clears_and_nothing_else_does():
    script = Script()
    ticks = [script.tick(float(i) * TICK_SECONDS) for i in range(FIRST_FAULT + 4 * len(FAULTS) * FAULT_EVERY)]
    events = []
    for chart, model in fit_models().items():
        rows = Batch.concat([tick.batches[chart] for tick in ticks if chart in tick.batches])
        events += Engine(chart, model).process(rows).events
    events.sort(key=lambda event: event.time)
    second = [tick.time for tick in ticks if tick.began is SECOND_FAULT]
    escalations = [event for event in events if event.type == "escalated"]
    assert len(second) == 4
    for began, event in zip(second, escalations, strict=True):
        assert began <= event.time <= began + 2
        assert (event.stream, event.contributors[0].sensor) == (SECOND_FAULT.stream, "level")
    events = [event for event in events if event.type != "escalated"]
    faults = [(tick.time, tick.began) for tick in ticks if tick.began not in (None, SECOND_FAULT)]
    assert faults[0][0] <= 5
    assert [(event.type, event.stream) for event in events] == [
        (kind, fault.stream) for _, fault in faults for kind in ("raised", "cleared")
    ]
    for (began, fault), raised, cleared in zip(faults, events[::2], events[1::2], strict=True):
        assert began <= raised.time <= began + 4
        assert cleared.time >= began + FAULT_LASTS * TICK_SECONDS
        if fault.offsets:
            leader = raised.contributors[0]
            assert leader.direction == ("high" if fault.offsets[leader.sensor] > 0 else "low")


def test_a_busy_port_is_refused_before_any_work():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = spcmon("demo", "--listen", f"127.0.0.1:{taken.getsockname()[1]}", status=2)
    assert "already in use" in done.err
    assert done.out == ""


def test_its_three_uses_exclude_each_other(tmp_path):
    assert "only one of" in spcmon("demo", "--write", tmp_path, "--listen", "127.0.0.1:0", status=2).err


@pytest.mark.parametrize(
    ("plant", "fit", "onset"),
    [
        ("reactor", ["pca"], 120),
        ("bearings", ["percentile", "--family", "weibull", "--resamples", "2000"], 12),
    ],
)
def test_the_example_logs_alarm_at_their_fault_and_not_before(tmp_path, plant, fit, onset):
    spcmon("demo", "--write", tmp_path)
    spcmon("fit", fit[0], tmp_path / f"{plant}_normal.csv", "-o", tmp_path / "model.json", *fit[1:])
    spcmon("replay", tmp_path / "model.json", tmp_path / f"{plant}_fault.csv", "--scores", tmp_path / "s.csv")
    alarms = [row["alarm"] == "1" for row in csv.DictReader((tmp_path / "s.csv").read_text().splitlines())]
    assert onset <= alarms.index(True) <= onset + Model.load(tmp_path / "model.json").options.raise_after
    assert alarms[-1]


def test_the_examples_can_be_written_again_but_replace_nothing_else(tmp_path):
    paths = write_examples(tmp_path)
    assert write_examples(tmp_path) == paths
    paths[-1].write_text("mine")
    assert "exists with other content" in spcmon("demo", "--write", tmp_path, status=2).err
    assert "cannot be used as a folder" in spcmon("demo", "--write", paths[-1], status=2).err
    assert paths[-1].read_text() == "mine"


def test_the_plant_can_be_sent_to_kafka(broker, monkeypatch):
    topics = {"reactor": broker.create_topic(), "bearings": broker.create_topic()}
    monkeypatch.setattr("spcmon.monitor.demo.producer.TOPICS", topics)
    said = []
    kafka = KafkaSettings(bootstrap_servers=broker.address)
    feed(kafka, lambda text, style: said.append(text), lambda: "injected" in said[-1], step=0.001)
    rows, tests = (broker.read(topic) for topic in topics.values())
    assert [record.key.decode() for record in rows] == [*REACTORS] * (FIRST_FAULT + 1)
    assert list(json.loads(rows[0].value)["values"]) == list(SENSORS)
    assert {(record.key.decode(), len(json.loads(record.value)["values"])) for record in tests} == {
        (rig, 8) for rig in RIGS
    }
