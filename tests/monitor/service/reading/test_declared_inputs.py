"""A chart of counts in the daemon, which knows nothing of it but its entry in the registry."""

import json
import sys

from spcmon.monitor.charts.registry import KINDS
from tests.support.charts.samples import ENTRIES
from tests.support.cli import spcmon
from tests.support.needs import ROOT

WITH_SAMPLE_CHARTS = [sys.executable, "-m", "tests.support.charts.samples"]


def test_a_p_chart_gives_the_events_of_its_replay(rig, monkeypatch):
    monkeypatch.setitem(KINDS, "proportion", ENTRIES["proportion"])
    monkeypatch.chdir(ROOT)
    model, log, events = (rig.folder / name for name in ("plant.json", "lots.csv", "events.jsonl"))
    log.write_text("lot,defective,inspected\n" + "".join(f"L{i},{4 + i % 3},100\n" for i in range(21)))
    spcmon("fit", "proportion", log, "-o", model)
    lots = [("A", 6, 100), ("B", 13, 100), ("C", 13, 200), ("D", 2.5, 100), ("E", 2, 400)]
    lines = (f"2026-03-0{day}T08:00:00Z,{','.join(map(str, lot))}\n" for day, lot in enumerate(lots, 1))
    log.write_text("time,lot,defective,inspected\n" + "".join(lines))
    rig.create_topic()

    with rig.start(command=WITH_SAMPLE_CHARTS) as daemon:
        spcmon("send", model, log, "--config", rig.config, "--rows", ":2")
        assert daemon.wait_total("observations_total", 2).total("alarm_active") == 1
        daemon.stop()
    flat = (
        {"time": f"2026-03-0{day}T08:00:00Z", "lot": lot, "defective": defective, "inspected": inspected}
        for day, (lot, defective, inspected) in enumerate(lots[2:], 3)
    )
    rig.send([(b"default", json.dumps(message).encode()) for message in flat])
    with rig.start(command=WITH_SAMPLE_CHARTS) as daemon:
        scrape = daemon.wait_total("observations_total", 5)
        assert scrape.total("unscored_total", reason="invalid_values") == 1
        assert daemon.get("/")[0] == 200
        daemon.stop()

    spcmon("replay", model, log, "--events", events, "--chart", "plant")
    assert rig.events() == [json.loads(line) for line in events.read_text().splitlines()]
    assert [(e["type"], e["subgroup"]) for e in rig.events()] == [
        ("raised", "B"),
        ("cleared", "C"),
        ("raised", "E"),
    ]
