"""A daemon of an earlier release is stopped in mid-alarm, and this one goes on with nothing lost.

The fixture holds that daemon's model file, messages, state topic and offset, and the events that it raised
from the later messages when it was started again itself. Two charts watch one topic: one has a model file,
and one learns by itself. Both have refitted, both have accepted a new normal, and both are in alarm.
"""

import base64
import gzip
import json
from pathlib import Path

from kafka import OffsetAndMetadata, TopicPartition

FIXTURE = Path(__file__).parents[1] / "fixtures" / "handover-1.json.gz"
SECOND_ROW_OF_THE_STEP = "2026-02-02T02:50:06Z"
"""The later messages end in a step of s0. Today's rule pages for it a row sooner than that release did."""


def decoded(records):
    return [(base64.b64decode(key), base64.b64decode(value), partition) for key, value, partition in records]


def outline(events):
    return [(event["chart"], event["stream"], event["type"]) for event in events]


def test_the_stopped_daemons_streams_clear_as_they_would_have_and_page_for_the_next_fault(rig):
    stored = json.loads(gzip.decompress(FIXTURE.read_bytes()))
    (rig.folder / "plant.json").write_text(stored["model"])
    rig.topic = rig.kafka["group_id"] = "handover"
    rig.settings["chart"] = stored["charts"]
    rig.create_topic()
    rig.send(decoded(stored["earlier_messages"]))
    state_topic = rig.broker.create_topic(rig.kafka["state_topic"], 16, {"cleanup.policy": "compact"})
    rig.broker.send(state_topic, decoded(stored["state"]))
    offset = OffsetAndMetadata(stored["offset"], stored["metadata"])
    rig.broker.admin.alter_group_offsets("handover", {TopicPartition(rig.topic, 0): offset})

    daemon = rig.start()
    scrape = daemon.scrape()
    assert {name: scrape.by("chart", name) for name in stored["metrics"]} == stored["metrics"]
    rig.send(decoded(stored["later_messages"]))
    rig.wait_committed(daemon)
    daemon.stop()

    events, earlier_release = rig.events(), stored["later_events"]
    assert outline(events) == outline(earlier_release)
    for event, earlier in zip(events, earlier_release, strict=True):
        if event["type"] == "cleared":
            assert {field: event[field] for field in earlier} == earlier
        else:
            assert event["time"] == SECOND_ROW_OF_THE_STEP
            leader = event["contributors"][0]
            assert (leader["sensor"], leader["direction"]) == ("s0", "high")
