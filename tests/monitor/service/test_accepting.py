"""An alarm's whole life in the daemon, with a restart in the middle, against `replay`."""

import json

import numpy as np

from spcmon.monitor.charts.model import Model, fit
from spcmon.monitor.engine import Engine
from spcmon.monitor.ingest.messages import ACCEPT, UNDO_ACCEPT
from tests.monitor.service.rig import EPOCH, as_line, messages
from tests.support.cli import spcmon
from tests.support.plants import Plant


def test_escalation_acceptance_its_undoing_and_a_stop(any_rig):
    plant, sent, lines = Plant(seed=1, sensors=6), [], []
    model, exported = any_rig.folder / "plant.json", any_rig.folder / "exported.json"
    fit("pca", plant.batch(plant.rows(1000)), {"off_when": "s5 < -50"})[0].save(model)
    any_rig.create_topic()
    stream = ["--config", any_rig.write(), "--chart", "plant"]
    daemon = any_rig.start()

    def rows(count, **offsets):
        values = plant.rows(count) + np.array([offsets.get(name, 0) for name in plant.columns])
        return plant.batch(values.round(4), streams="a", time=EPOCH + sum(map(len, sent)) + np.arange(count))

    def run(count, **offsets):
        sent.append(batch := rows(count, **offsets))
        any_rig.send(batch)
        lines.extend(as_line(key, value) for key, value, _ in messages(batch))
        scrape = daemon.wait_total("observations_total", sum(map(len, sent)))
        return [scrape.total(name) for name in ("alarm_active", "escalations_total", "acceptances", "off")]

    def accept(command, *flags, status=0):
        done = spcmon("accept", *stream, "--key", "a", "--by", "Ann", "--reason", "12", *flags, status=status)
        assert ("ignored" in done.out) == bool(status)
        lines.append(as_line(b"a", command[:-1] + b',"by":"Ann","reason":"12","command_id":"%s"}'))

    assert run(100) == [0, 0, 0, 0]
    accept(ACCEPT, status=1)
    assert run(100, s2=12) == [1, 0, 0, 0]
    assert run(100, s2=12, s4=-20) == [1, 1, 0, 0]
    daemon.wait(lambda: daemon.logged("alarm escalated"), "the escalation's line in the log")
    daemon.stop()
    assert "neither refitted" in spcmon("export", *stream, "--stream", "a", "-o", exported, status=2).err

    daemon = any_rig.start()
    restored = daemon.wait_total("escalations_total", 1)
    assert restored.total("escalation_contribution_ratio", escalation="1", sensor="s4", direction="low") > 0.5
    accept(ACCEPT)
    assert run(100, s2=12, s4=-20) == [0, 1, 1, 0]
    daemon.stop()

    spcmon("export", *stream, "--stream", "a", "-o", exported)
    changed = rows(100, s2=12, s4=-20)
    assert [len(Engine("plant", Model.load(path)).process(changed).events) for path in (model, exported)] == [
        1,
        0,
    ]

    daemon = any_rig.start()
    assert run(100, s2=12, s4=-20) == [0, 1, 1, 0]
    accept(UNDO_ACCEPT, "--undo")
    assert run(20, s2=12, s4=-20) == [1, 1, 0, 0]
    assert run(20, s5=-99) == [0, 1, 0, 1]
    assert run(100) == [0, 1, 0, 0]
    daemon.stop()

    log, events = any_rig.folder / "log.jsonl", any_rig.folder / "events.jsonl"
    ids = tuple(event["command_id"].encode() for event in any_rig.events() if "command_id" in event)
    log.write_bytes(b"".join(lines) % ids)
    spcmon("replay", model, log, "--chart", "plant", "--events", events)
    expected, got = [json.loads(line) for line in events.read_text().splitlines()], any_rig.events()
    types = ["ignored", "raised", "escalated", "cleared", "undone", "raised", "cleared"]
    assert [event["type"] for event in got] == types
    assert got[2]["contributors"][0]["sensor"] == "s4"
    assert (got[3]["by"], got[3]["reason"]) == ("Ann", "12")
    # `spcmon accept` states no time, so the daemon takes that of the Kafka record.
    got = [event | {"time": None} if "command_id" in event else event for event in got]
    assert got == expected
