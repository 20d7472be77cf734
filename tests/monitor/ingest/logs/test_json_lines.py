"""A file of messages gives what the daemon's decoder gives."""

import json

import numpy as np
import pytest

from spcmon.monitor.core.errors import InputError
from spcmon.monitor.ingest.messages import Decoder, Messages
from tests.monitor.ingest.logs.logs import MARCH, SENSORS, SUBGROUPS, nan, same, sensors, streams

BAD = [
    "{broken",
    "[1, 2]",
    '{"time": "soon", "values": {"a": 1}}',
    '{"values": {"a": 1e999}}',
    '{"other": "x"}',
]
COMMANDS = ['{"command": "relearn"}', '{"command": "accept"}', '{"command": "undo-accept"}']
FLAT = ['{"time": 1772352000, "a": 0.5, "b": "1.5", "site": "x"}', '{"time": 1772352060, "a": NaN, "B": 2}']
NESTED = [
    '{"time": "2026-03-01T08:00:00Z", "values": {"a": 0.5, "b": null}}',
    '{"name": "m", "timestamp": 1772352060, "tags": {"host": "h"}, "fields": {"a": 1.5, "b": true}}',
]
LIVES = ['{"values": [1.5, 55], "censored": [false, true]}', '{"time": 1772352000, "value": 2.5, "oven": 80}']


@pytest.mark.parametrize(
    ("good", "inputs"),
    [(FLAT, sensors("a", "b")), (NESTED + FLAT, sensors("a", "b")), (NESTED, SENSORS), (LIVES, SUBGROUPS)],
)
def test_the_same_as_the_decoder(read, good, inputs):
    lines = [*good * 3, *(BAD[:2] if good is FLAT else BAD), *COMMANDS, *good]
    expected = Decoder(inputs).decode(
        Messages([line.encode() for line in lines], [None] * len(lines), range(len(lines)))
    )
    batch = read("\n".join(lines) + "\n\n", inputs, row_order="file")  # the repeats are no resend
    for name in ("values", "time", "row", "relearn", "accept", "censored", "single", "columns"):
        same(getattr(batch, name), getattr(expected.batch, name))
    facts = read.log.facts()
    assert sum(facts["rejected"].values()) == len(expected.rejected) == facts["rows"] - len(batch) > 0
    assert f"log.csv, line {3 * len(good) + 1}: " in read.warned


def test_a_bad_first_line(read):
    same(read("ime: 1}\n" + NESTED[0], sensors("a")).row, [1])


def test_streams_come_from_a_field_or_a_tag(read):
    assert streams(read('{"stream": "N", "values": {"a": 1}}\n{"values": {"a": 2}}', stream="S")) == [
        "N",
        "S",
    ]
    assert streams(read(NESTED[1], stream_column="Host")) == ["h"]
    with pytest.raises(InputError, match="no field 'site' for --stream-column"):
        read(NESTED[1], stream_column="site")


def test_sensors_that_no_message_has_are_named(read):
    read(NESTED[0], sensors("a", "flow"))
    assert "lacks 1 of the model's 2 sensors: flow" in read.warned
    with pytest.raises(InputError, match=r"none of the 1 messages.*line 1.*sensors are flow, level"):
        read(NESTED[0], sensors("flow", "level"))


def test_flat_records_lose_their_identifiers_and_keep_late_fields(read):
    records = [{"Zeit": MARCH + i, "batch_id": i % 7, "a": i % 3 / 2} for i in range(1200)]
    batch = read(
        "\n".join(map(json.dumps, [*records, {"Zeit": MARCH + 2000, "a": -999, "late": 0.5}])),
        missing=["-999"],
    )
    assert batch.columns == ("a", "late") and not np.isnan(batch.time).any()
    same(batch.values[-1], [nan, 0.5])


def test_a_bad_line_among_records_of_a_table(read):
    batch = read('{"x1": 1.5, "x2": 2.5}\n{broken\n{"x1": 3.5, "x2": 4.5}\n', SUBGROUPS)
    same(batch.row, [0, 2])
    assert "line 2" in read.warned and read.log.facts()["rejected"] == {"not_json": 1}


def test_a_time_under_another_name_is_told(read):
    line = '{"ts": 1772352000, "values": {"a": 1}}'
    assert np.isnan(read(line).time[0]) and "'ts'" in read.warned
    assert read(line, time_column="ts").time[0] == MARCH and not read.warned


@pytest.mark.parametrize("clock", ["{}:00Z", "{}:00 AM"])
def test_flat_records_are_read_whether_or_not_a_message_can_spell_their_times(read, clock):
    records = [{"time": "2026-03-01 " + clock.format(f"08:0{i}"), "a": i / 2} for i in range(5)]
    batch = read("\n".join(map(json.dumps, records)), sensors("a"))
    same(batch.time, MARCH + 60 * np.arange(5))


def test_good_qualities_apply_to_a_whole_row_among_single_tags(read):
    tags = [{"values": [{"id": "a", "v": i, "t": 1000 * (MARCH + i)}]} for i in range(3)]
    whole = {"time": MARCH + 3, "quality": 0, "values": {"a": 9}}
    batch = read("\n".join(map(json.dumps, [*tags, whole])), sensors("a"), good_quality="opcda")
    same(batch.values[:, 0], [0, 1, 2, nan])
