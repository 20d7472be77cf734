import json
from dataclasses import replace

from tests.monitor.service.rig import readings, replayed


def test_the_daemon_lists_a_new_tag_and_watches_it_once_it_is_renamed(rig):
    rows = readings(["a"], 80)
    old, names = rows.columns[2], (*rows.columns[:2], "new name", *rows.columns[3:])

    def messages(batch):
        each = zip(batch.time.tolist(), batch.values.tolist(), strict=True)
        return [
            (b"a", json.dumps({"time": t, **dict(zip(names, row, strict=True))}).encode()) for t, row in each
        ]

    rig.create_topic()
    with rig.start() as daemon:
        rig.send(messages(rows.take(slice(10))))
        daemon.wait_total("observations_total", 10)
        assert daemon.wait_total("unknown_tag", 1).by("tag", "unknown_tag") == {"new name": 1}
        assert json.loads(daemon.get("/status.json")[1])["unknown_tags"] == {"plant": ["new name"]}
        assert [line["tags"] for line in daemon.logged("unknown tags")] == [["new name"]]

        rig.chart["rename"] = [f"{old}=new name"]
        rig.write()
        daemon.wait(lambda: not daemon.scrape().series("unknown_tag"), "the reload")
        rig.send(messages(rows.take(slice(10, None))))
        assert not daemon.wait_total("observations_total", 80).series("unknown_tag")
        daemon.stop()
    values = rows.values.copy()
    values[:10, 2] = float("nan")
    assert rig.events() == replayed(replace(rows, values=values))
    assert old in {event["contributors"][0]["sensor"] for event in rig.events() if event["contributors"]}
