"""What each form of message means."""

import numpy as np
import pytest
from pydantic import ValidationError

from spcmon.monitor.core.batch import Inputs
from spcmon.monitor.ingest.messages import (
    ACCEPT,
    RELEARN,
    UNDO_ACCEPT,
    Decoder,
    Fields,
    MessageLimits,
    Messages,
    encode,
)
from tests.monitor.ingest.messages.reading import EIGHT, SENSORS, SUBGROUPS, decode, outcome, outcomes

TIME = "2026-03-01T08:00:00Z"
ROW = {"time": EIGHT, "values": {"ph": 7.1, "flow": 3.0}}
DISCOVER = Inputs.sensors(discover=True)


@pytest.mark.parametrize(
    "message",
    [
        {"time": TIME, "values": {"ph": 7.1, "flow": 3, "Tank level": None}},
        {"time": TIME, "flow": 3, "ph": 7.1},
        {"fields": {"flow": 3, "ph": 7.1}, "name": "tank", "tags": {"host": "a"}, "timestamp": 1772352000},
        {"time": TIME, "values": {"ph": "7.1", "flow": " 3e0 ", "Tank level": "I/O Timeout"}},
        {"time": TIME, "values": {"ph": 7.1, "flow": 3, "Tank level": float("nan")}},
        {" TIME": TIME, "Values": {" PH ": 7.1, "Flow": 3, "tank  LEVEL": "Bad"}},
        {"time": TIME, "values": {"ph": 7.1, "flow": 3, "other": 1e999}, "meta": {"a": [1, {"b": 2}]}},
        {"values": {"@timestamp": TIME, "PH": 0, "ph": 7.1, "flow": 3}, "flow": 9},
        {"time": TIME, "command": "start", "ph": 7.1, "flow": 3},
        b'\xef\xbb\xbf{"time": "2026-03-01T08:00:00Z", "ph": 7.1, "flow": 3}\n',
    ],
)
def test_spellings_of_one_sensor_row(message):
    assert outcome(message) == ROW


@pytest.mark.parametrize(
    ("time", "seconds"),
    [
        ("2026-03-01T09:30:00+01:30", EIGHT),
        ("2026-03-01 08:00:00", EIGHT),
        (" 2026-03-01t08:00:00z ", EIGHT),
        ("2026-03-01 08:00:00 UTC", EIGHT),
        ("20260301T080000Z", EIGHT),
        ("2026-03-01T08:00:00.250000000Z", EIGHT + 0.25),
        (1772352000.5, EIGHT + 0.5),
        ("1772352000", EIGHT),
        (1772352000250, EIGHT + 0.25),
        (1772352000250000, EIGHT + 0.25),
        (1772352000000000000, EIGHT),
        (None, None),
        ("", None),
    ],
)
def test_times(time, seconds):
    assert outcome({"time": time, "ph": 7}).get("time") == seconds


def test_booleans_are_numbers_and_a_row_of_gaps_is_kept():
    assert outcome({"ph": True, "flow": False}) == {"values": {"ph": 1, "flow": 0}}
    assert outcome({"values": {"ph": None, "flow": "Bad"}}) == {"values": {}}


def test_sensors_that_differ_only_in_case_stay_apart():
    assert outcome({"t": 1, "T": 2}, Inputs.sensors(("T", "t"))) == {"values": {"t": 1, "T": 2}}


def test_a_sensor_may_share_its_name_with_a_field():
    inputs = Inputs.sensors(("time", "timestamp", "values"))
    readings = {"time": 1, "timestamp": 2, "values": 3}
    assert outcome({"values": readings}, inputs) == {"values": readings}


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ({"values": [12.1, "30.4", 55]}, {"values": {0: 12.1, 1: 30.4, 2: 55}}),
        ({"values": [1, 5], "censored": [False, True]}, {"values": {0: 1, 1: 5}, "censored": [1]}),
        (
            {"values": [1, 5, 5], "censored": [0, 1, "True"]},
            {"values": {0: 1, 1: 5, 2: 5}, "censored": [1, 2]},
        ),
        ({"values": [None, 2, "Bad"], "censored": [1, 0, 1]}, {"values": {1: 2}}),
        ({"values": [], "censored": None}, {"values": {}}),
        ({"value": 12.1, "time": TIME}, {"values": {0: 12.1}, "single": True, "time": EIGHT}),
        ({"value": 55, "censored": True}, {"values": {0: 55}, "single": True, "censored": [0]}),
        ({"fields": {"value": -1}, "timestamp": 5}, {"values": {0: -1}, "single": True, "time": 5}),
        ({"values": None, "value": None}, {"values": {}, "single": True}),
    ],
)
def test_subgroups(message, expected):
    assert outcome(message, SUBGROUPS) == expected


def test_other_field_names():
    fields = Fields(time="at", values="readings", value="hours", censored="running")
    assert outcome({"at": TIME, "time": 1, "readings": ROW["values"]}, fields=fields) == ROW
    lifetime = outcome({"hours": 5, "running": True, "value": 1}, SUBGROUPS, fields=fields)
    assert lifetime == {"values": {0: 5}, "single": True, "censored": [0]}
    with pytest.raises(ValidationError, match="four different"):
        Fields(time="Value")


@pytest.mark.parametrize(
    ("message", "mode"),
    [
        ({"State": " Idle", "values": {"ph": 7}}, "idle"),
        ({"values": {"ph": 7, "state": 2.0}}, "2"),
        ({"fields": {"ph": 7}, "tags": {"state": "2"}}, "2"),
        ({"ph": 7, "state": None}, None),
        ({"ph": 7}, None),
    ],
)
def test_the_mode_is_found_and_is_no_sensor(message, mode):
    got = outcome(message, Inputs.sensors(discover=True, mode="state"))
    assert (got.get("mode"), got["values"]) == (mode, {"ph": 7})


@pytest.mark.parametrize("inputs", [SENSORS, SUBGROUPS, DISCOVER])
def test_relearn(inputs):
    assert outcome(RELEARN, inputs) == {"values": {}, "relearn": True}
    assert outcome({"Command": "Relearn", "ticket": 12}, inputs) == {"values": {}, "relearn": True}


@pytest.mark.parametrize("inputs", [SENSORS, SUBGROUPS, DISCOVER])
def test_accept_and_its_undoing(inputs):
    assert outcome(ACCEPT, inputs) == {"values": {}, "accept": 1}
    assert outcome(UNDO_ACCEPT, inputs) == {"values": {}, "accept": -1}
    noted = {"Command": " Accept", "by": "night shift", "time": TIME}
    assert outcome(noted, inputs) == {"values": {}, "accept": 1, "time": EIGHT}


@pytest.mark.parametrize("inputs", [SENSORS, DISCOVER])
@pytest.mark.parametrize("readings", [{"ph": 7}, {"values": {"ph": 7}}])
def test_a_message_with_readings_accepts_nothing(inputs, readings):
    assert outcome({"command": "accept", **readings}, inputs) == {"values": {"ph": 7}}


def test_commands_are_encoded_as_they_came():
    messages = [ACCEPT, RELEARN, UNDO_ACCEPT]
    assert [value for _, value in encode(decode(Decoder(SENSORS), messages).batch, SENSORS)] == messages


def test_discovery_takes_numbers_but_no_bookkeeping():
    message = {
        "time": TIME,
        "id": 7,
        "site": "north",
        "meta": {"a": 1},
        " Ph": 7.1,
        "x" * 300: 1,
        "\ud800": 1,
    }
    assert outcome(message, DISCOVER) == {"time": EIGHT, "values": {"Ph": 7.1}}
    assert outcome({"values": {"id": 7}}, DISCOVER) == {"values": {"id": 7}}
    assert outcome({"PH": 7, "new": 1}, Inputs.sensors(("ph",), True)) == {"values": {"ph": 7, "new": 1}}


def test_messages_that_each_name_new_sensors_do_not_fill_a_square_table():
    rows = [{"values": {f"s{i // 2}-{j}": float(j) for j in range(10)}} for i in range(200)]
    decoded = decode(Decoder(DISCOVER, limits=MessageLimits(max_sensors=25)), rows)
    assert outcomes(decoded) == rows
    assert max(len(batch.columns) for batch in decoded.batches) <= 25
    assert len(decoded.batch) == 200


def test_keys_offsets_and_timestamps_follow_their_messages():
    values = [b'{"ph": 1}', b"junk", b'{"PH": 2}', b'{"ph": 3}', b'{"ph": 4}']
    keys = ["kühler".encode(), b"b", None, b"", b"main"]
    decoded = Decoder(SENSORS).decode(
        Messages(values, keys, rows=[10, 11, 12, 13, 14], received=np.arange(5.0), default_stream="main")
    )
    batch = decoded.batch
    assert [batch.keys[i] for i in batch.stream] == ["kühler", "main", "main", "main"]
    assert len(set(batch.keys)) == len(batch.keys)
    assert batch.row.tolist() == [10, 12, 13, 14]
    assert batch.when.tolist() == [0, 2, 3, 4]
    assert batch.columns == SENSORS.columns


@pytest.mark.parametrize("inputs", [SENSORS, SUBGROUPS, DISCOVER])
def test_no_messages_give_an_empty_batch(inputs):
    batch = decode(Decoder(inputs), []).batch
    assert (len(batch), batch.columns) == (0, inputs.columns)
