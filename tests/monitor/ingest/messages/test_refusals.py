"""Each bad message has a stated outcome, and harms no other."""

import sys

import pytest

from spcmon.monitor.core.batch import Inputs
from spcmon.monitor.ingest.messages import Decoder, MessageLimits, Reason, general
from tests.monitor.ingest.messages.reading import SENSORS, SUBGROUPS, decode, outcome, outcomes
from tests.support.needs import ROOT

BAD_ROWS = [
    (None, "tombstone", "no value"),
    (b"", "not_json", "empty"),
    (b'{"values": {"ph": 7', "not_json", "cut short at 19"),
    (b'{"values": {"ph": 7}', "not_json", "char 20"),
    (b'{"ph": 7} {"ph": 7}', "not_json", "Extra data"),
    (b"\x00\x00\x00\x00\x01\xff", "not_json", "Avro"),
    (b'{"ph": 7, "note": "\xff"}', "not_json", "UTF-8"),
    (b" " * 300_000, "too_large", "max_message_bytes"),
    (b"[" * 100_000, "too_deep", "max_depth"),
    ([7.1, 3.2], "wrong_shape", "one JSON object"),
    ({"values": [7.1, 3.2]}, "wrong_shape", "object of sensors"),
    ({"values": {"ph": {"value": 7}}}, "wrong_shape", "'ph'"),
    ({"metrics": [{"fields": {"ph": 7}}]}, "wrong_shape", "batch"),
    ({"command": "reset"}, "unknown_command", "'reset'"),
    ({}, "no_known_sensor", "'ph'"),
    ({"values": {}}, "no_known_sensor", "'ph'"),
    ({"values": {"p\nH\x1b": 7}}, "no_known_sensor", r"'p\nH\x1b'"),
    (b"modbus,host=gw ph=7.1,flow=3i 1772352000000000000\n", "not_json", 'data_format = "json"'),
    ({"time": "01/03/2026", "values": {"ph": 7}}, "bad_time", "'01/03/2026'"),
    ({"time": "x" * 5000, "values": {"ph": 7}}, "bad_time", "xxx..."),
    ({"time": "0001-01-01T00:00:00+01:00", "values": {"ph": 7}}, "bad_time", "1900"),
    ({"time": 1e30, "values": {"ph": 7}}, "bad_time", "3000"),
    ({"time": True, "values": {"ph": 7}}, "bad_time", "neither"),
]


@pytest.mark.parametrize(
    ("cell", "sign"), [(b"Infinity", 1), (b'"-inf"', -1), (b"1e999", 1), (b"9" * 5000, 1)]
)
def test_an_infinite_reading_is_over_range_and_keeps_its_row(cell, sign):
    message = b'{"values": {"ph": 7, "flow": %b}}' % cell
    assert (
        outcomes(decode(Decoder(SENSORS), [message] * 2))
        == [{"values": {"ph": 7, "flow": sign * sys.float_info.max}}] * 2
    )


@pytest.mark.parametrize(("message", "reason", "words"), BAD_ROWS, ids=range(len(BAD_ROWS)))
def test_a_bad_sensor_row_is_refused_alone(message, reason, words):
    good = {"time": 5, "values": {"ph": 7}}
    decoded = decode(Decoder(SENSORS), [good, message, good])
    assert outcomes(decoded) == [good, reason, good]
    detail = decoded.rejected[0][2]
    assert words in detail
    assert detail.isprintable()
    assert len(detail) < 200


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        ({"ph": 7}, "wrong_shape"),
        ({"values": 7}, "wrong_shape"),
        ({"values": {"ph": 7}}, "wrong_shape"),
        ({"values": [[1, 2]]}, "wrong_shape"),
        ({"value": [1, 2]}, "wrong_shape"),
        ({"values": [1, 2], "censored": [True]}, "wrong_shape"),
        ({"values": [1, 2], "censored": True}, "wrong_shape"),
        ({"values": [1, 2], "censored": [0, 2]}, "wrong_shape"),
        ({"value": 1, "censored": "maybe"}, "wrong_shape"),
        ({"values": [1, float("inf")]}, "infinite_value"),
        ({"values": [1] * 1001}, "too_many_values"),
    ],
)
def test_a_bad_subgroup_is_refused(message, reason):
    good = {"values": [1], "censored": [False]}
    assert outcomes(decode(Decoder(SUBGROUPS), [good, {"values": [1]}, message]))[2] == reason


def test_each_limit_admits_its_own_value_and_no_more():
    def within(message, inputs, limit, value):
        at, under = (outcome(message, inputs, limits=MessageLimits(**{limit: n})) for n in (value, value - 1))
        assert isinstance(at, dict)
        return under

    assert within(b'{"ph": 7}', SENSORS, "max_message_bytes", 9) == "too_large"
    assert within({"ph": 7, "a": [[{"b": "[[["}]]}, SENSORS, "max_depth", 4) == "too_deep"
    assert within({"values": [1, 2, 3]}, SUBGROUPS, "max_subgroup_size", 3) == "too_many_values"
    assert within({"a": 1, "b": 2}, Inputs.sensors(discover=True), "max_sensors", 2) == "too_many_values"


def test_bad_keys():
    decoded = decode(Decoder(SENSORS), [{"ph": 7}] * 3, [b"\xff\xfe", b"k" * 257, b"k" * 256])
    assert outcomes(decoded) == ["bad_key", "bad_key", {"values": {"ph": 7}}]
    assert decoded.batch.keys == ["k" * 256]


@pytest.mark.parametrize("mode", [["a"], "x" * 257, "\ud800"])
def test_a_mode_that_could_not_be_stored_is_refused(mode):
    assert outcome({"ph": 7, "state": mode}, Inputs.sensors(("ph",), mode="state")) == "wrong_shape"


@pytest.mark.parametrize(
    "good",
    [
        {"time": 5, "values": {"ph": 7, "flow": None}},
        {"time": 5, "values": {"PH": "7", "flow": float("nan")}},
        {"time": 5, "ph": 7, "site": "north", "meta": {"a": [1]}},
        {"fields": {"ph": 7}, "tags": {"host": "a"}, "timestamp": 5},
    ],
)
def test_only_the_bad_messages_leave_the_fast_path(good, monkeypatch):
    decoder, parse, parsed = Decoder(SENSORS), general.parse, []
    decode(decoder, [good])
    monkeypatch.setattr(general, "parse", lambda value, depth: parsed.append(value) or parse(value, depth))
    decoded = decode(decoder, ([good] * 19 + [b'{"time": 5, "val']) * 10)
    assert (len(decoded.batch), len(decoded.rejected), len(parsed)) == (190, 10, 10)


def test_the_manual_names_every_reason():
    manual = (ROOT / "docs/reference/messages.md").read_text()
    for reason in Reason:
        assert f"| `{reason}` |" in manual
