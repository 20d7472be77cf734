"""Checkpoints that an earlier release wrote must stay readable.

A fixture is never rewritten. For a new format, running this module with `python -m` adds one.
"""

import base64
import json
import tempfile
from pathlib import Path

import pytest
from kafka import OffsetAndMetadata, TopicPartition

from spcmon.monitor.service.kafka.clients import BrokerProblem
from spcmon.monitor.service.kafka.state import FORMAT, Mark, StateKey
from tests.monitor.service.rig import Rig, readings, stuck_high
from tests.support.kafka import running_broker

FIXTURES = Path(__file__).parent / "fixtures"
LEARNER = {"kind": "pca", "lags": 1, "refit_every": 500, "window": 40}


def prepare(rig, version):
    """A stream that has learnt and is in alarm, and one that is still learning, on a topic of its own."""
    rig.topic = f"format-{version}"
    rig.kafka["group_id"] = "fixture"
    rig.settings["chart"] = [{"name": "plant", "topic": rig.topic, "learn": 100, "fit": LEARNER}]
    rig.create_topic()
    for batch in (readings(["live"], 100, faults=False), stuck_high("live"), readings(["new"], 7)):
        rig.send(batch)


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_checkpoint_is_carried_on(rig, version):
    stored = json.loads((FIXTURES / f"checkpoint-{version}.json").read_text())
    prepare(rig, version)
    topic = rig.broker.create_topic(rig.kafka["state_topic"], 16, {"cleanup.policy": "compact"})
    rig.broker.send(
        topic, [(key.encode(), base64.b64decode(value), at) for at, key, value in stored["state"]]
    )
    offset = OffsetAndMetadata(stored["offset"], stored["metadata"])
    rig.broker.admin.alter_group_offsets("fixture", {TopicPartition(rig.topic, 0): offset})

    daemon = rig.start()
    scrape = daemon.scrape()
    assert scrape.by("stream", "observations_total") == {"live": 110, "new": 7}
    assert scrape.by("stream", "alarm_active") == {"live": 1, "new": 0}
    assert scrape.by("stream", "learning") == {"live": 0, "new": 1}
    assert scrape.total("messages_total") == scrape.total("restore_failures_total") == 0
    # Rows of later times, as those that the stream has had already would be left out as sent twice.
    rig.send(readings(["live"], 1200, faults=False).take(slice(1100, None)))
    daemon.wait_total("observations_total", 217)
    daemon.stop()
    assert [event["type"] for event in rig.events()][:1] == ["cleared"]


def test_keys_of_different_owners_never_collide():
    names = ["a", "b", 'a","b', "a,b", "", "\0", "ü/"]
    keys = [StateKey(g, "t", 0, c, s, "state") for g in names for c in names for s in names]
    assert [StateKey.decode(key.encode()) for key in keys] == keys
    assert StateKey("g", "t", 3, "c", "s", "state").encode() == b'[1,"g","t",3,"c","s","state"]'


@pytest.mark.parametrize(
    "metadata", [None, "", "set by hand", "7", "[]", "{}", '{"format": "x"}', '{"format": 1}']
)
def test_an_offset_set_by_another_tool_has_no_mark(metadata):
    assert Mark.decode(metadata) is None


def test_a_later_format_is_refused_and_not_overwritten():
    with pytest.raises(BrokerProblem, match="Upgrade it"):
        Mark.decode(json.dumps({"format": FORMAT + 1}))


def record():
    with (
        tempfile.TemporaryDirectory() as folder,
        running_broker() as broker,
        Rig(broker, Path(folder)) as rig,
    ):
        prepare(rig, FORMAT)
        daemon = rig.start()
        daemon.wait_total("observations_total", 117)
        daemon.stop()
        (at,) = broker.admin.list_group_offsets({"fixture": None})["fixture"].values()
        latest = {record.key: record for record in rig.read("state")}.values()
        state = [(r.partition, r.key.decode(), base64.b64encode(r.value).decode()) for r in latest if r.value]
    with (FIXTURES / f"checkpoint-{FORMAT}.json").open("x") as file:
        print(json.dumps({"offset": at.offset, "metadata": at.metadata, "state": state}, indent=1), file=file)


if __name__ == "__main__":
    record()
