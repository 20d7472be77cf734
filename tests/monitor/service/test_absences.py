"""What comes late, or is away for a moment, costs the running streams nothing."""

import json

from spcmon.monitor.charts.model import Model
from tests.monitor.service.rig import EPOCH, fitted, readings, stuck_high
from tests.support.cli import spcmon


def test_topics_that_appear_are_taken_up_in_the_same_session(rig):
    late = [f"{rig.topic}-{number}" for number in range(3)]
    rig.settings["chart"] += [{**rig.chart, "name": topic, "topic": topic} for topic in late]
    rig.create_topic()
    rig.send(stuck_high("a"))
    daemon = rig.start(ready=False)
    daemon.wait_total("observations_total", 10)
    for number, rig.topic in enumerate(late, 2):
        rig.create_topic()
        rig.send(stuck_high("a"))
        daemon.wait_total("observations_total", 10 * number)
    assert not daemon.logged("scoring stopped")
    assert {line["streams_restored"] for line in daemon.logged("partitions assigned")} == {0}


def test_a_model_file_that_is_put_back_finds_its_alarm_and_its_accepted_normal(any_rig):
    (models := any_rig.folder / "models").mkdir()
    for stream in ("alarmed", "accepted", "other"):
        fitted().save(models / f"{stream}.json")
    any_rig.chart["models"] = "models"
    del any_rig.chart["model"]
    any_rig.create_topic()
    any_rig.send(stuck_high("alarmed"))
    any_rig.send(stuck_high("accepted", 60))
    any_rig.send([(b"accepted", b'{"command":"accept"}')])
    daemon = any_rig.start()
    daemon.wait_total("acceptances", 1)
    for stream in ("alarmed", "accepted"):
        (models / f"{stream}.json").unlink()
    daemon.wait(lambda: not daemon.scrape().series("alarm_active"), "the reload")
    assert any("lost their model" in line["event"] for line in daemon.logged())
    for stream in ("alarmed", "accepted"):
        fitted().save(models / f"{stream}.json")
    scrape = daemon.wait_total("observations_total", 70)
    assert scrape.by("stream", "alarm_active") == {"alarmed": 1, "accepted": 0}
    assert scrape.total("acceptances") == 1


def test_accept_finds_a_stream_by_the_layout_that_only_the_model_names(rig):
    rows = readings("a", 200, faults=False)
    key, log = "spBv1.0/plant/DDATA/edge/pump", rig.folder / "normal.jsonl"
    payloads = [
        {
            "timestamp": 1000 * (EPOCH + second),
            "metrics": [
                {"name": name, "value": value} for name, value in zip(rows.columns, row, strict=True)
            ],
        }
        for second, row in enumerate(rows.values.tolist())
    ]
    rig.create_topic(2)
    rig.send([(key.encode(), json.dumps(payload).encode(), 1) for payload in payloads])
    spcmon("dump", "--config", rig.write(), "-o", log)
    spcmon("fit", "pca", log, "-o", rig.folder / "plant.json", "--no-check")
    assert Model.load(rig.folder / "plant.json").layout
    done = spcmon("accept", "--config", rig.config, "--key", "plant/edge/pump", "--wait", 0)
    assert "partition 1" in done.out + done.err
