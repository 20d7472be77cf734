"""Qualities in long and wide tables, and in ordinary messages."""

import json

import numpy as np
import pytest

import spcmon
from spcmon import Model
from spcmon.monitor.core.errors import InputError
from spcmon.monitor.ingest.messages import Decoder, Messages
from tests.monitor.ingest.logs.logs import MARCH, nan, same, sensors
from tests.project.test_stored_formats import fixture

ROWS = [[0.5, 1.5], [nan, 1.25], [0.75, 1.125]]


def long(header, good, bad):
    lines = (
        f"{MARCH + i},{tag},{0 if x != x else x},{bad if x != x else good}\n"
        for i, row in enumerate(ROWS)
        for tag, x in zip("ab", row, strict=True)
    )
    return f"{header}\n{''.join(lines)}"


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("time,tag,value,quality", "Good", "Bad (comms)"),
        ("time,tag,value,quality", "GoodLocalOverride", "UncertainLastUsableValue"),
        ("time,tag,value,Quality", "192", "0"),
        ("time,tag,value,quality", "192", "500"),
        ("time,tag,value,status", "", "Stale"),
        ("time,tag,value,quality", "0", "2150694912"),
        ("time,tag,value,StatusCode", "0", "-2144272384"),
        ("time,tag,value,quality", "OK (0x0)", "No communication (0x80310000)"),
        ("time,tagName,value,success", "true", "false"),
        ("time,VarName,VarValue,Validity", "1", "0"),
        ("time,FQN,Value,OpcQuality", "192", "24"),
        ("t_stamp,tagid,floatvalue,dataintegrity", "192", "600"),
        ("time,tag,value,Quality,QualityDetail", "0,192", "1,24"),
    ],
)
def test_a_bad_reading_in_a_long_table_is_missing_and_counted(read, header, good, bad):
    same(read(long(header, good, bad)).values, ROWS)
    assert read.log.facts()["readings_lost"] == {"bad_quality": 1} and not read.warned


def test_codes_that_could_mean_either_name_the_option(read):
    text = long("time,tag,value,quality", "0", "1")
    with pytest.raises(InputError, match="--good-quality"):
        read(text)
    assert read(text, sensors("a", "b")).values[1, 0] == 0 and "--good-quality" in read.warned
    same(read(text, good_quality="0").values, ROWS)
    assert not read.warned


def test_a_code_that_first_changes_far_down_is_told(read):
    lines = (f"{MARCH + i},{tag},{i}.5,{int(i == 900)}\n" for i in range(901) for tag in "ab")
    text = "time,tag,value,quality\n" + "".join(lines)
    with pytest.raises(InputError, match="holds 0 and 1"):
        read(text)
    read(text, sensors("a", "b"))
    assert "not clear what '1' says" in read.warned


def test_a_bad_reading_ends_the_hold(read):
    readings = [(0, "a,1.5,192"), (0, "b,2.5,192"), (2, "a,0,0"), (4, "b,3.5,192")]
    text = "time,tag,value,quality\n" + "".join(f"{MARCH + i},{rest}\n" for i, rest in readings)
    same(read(text, interval=1, hold=60).values, [[1.5, 2.5], [1.5, 2.5], [nan, 2.5], [nan, 2.5], [nan, 3.5]])
    layout = read.log.remembered()
    assert len(read(text, sensors("a", "b"), remembered=layout)) == 5
    assert len(read(text, sensors("a", "b"), remembered=layout, hold=0)) == 3


def test_a_released_model_keeps_its_uncertain_readings(read):
    stored = json.loads(fixture(1, "individuals")["model"])
    stored["layout"] = {"format": 1, "options": {"tag_column": "tag", "value_column": "value"}}
    released = Model.from_json(json.dumps(stored).encode()).layout
    text = long("time,tag,value,quality", "Good", "Uncertain")
    assert read(text, sensors("a", "b"), remembered=released).values[1, 0] == 0
    same(read(text, sensors("a", "b"), remembered=read.layout(text)).values, ROWS)


def test_ignition_has_a_column_for_each_type(read):
    lines = (f"1,{i},,192,{MARCH + i}\n2,,{i}.5,192,{MARCH + i}\n" for i in range(3))
    same(
        read("tagid,intvalue,floatvalue,dataintegrity,t_stamp\n" + "".join(lines)).values,
        [[i, i + 0.5] for i in range(3)],
    )


def test_names_with_their_own_times_are_not_pooled(read):
    lines = (f"{name},{i}.5,{MARCH + 10 * i + j}\n" for j, name in enumerate("AB") for i in range(9))
    with pytest.raises(InputError, match="--tag-column thing, with --interval"):
        read("thing,level,time\n" + "".join(lines))


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("time,a,a_quality,b,b_quality", "Good", "Bad"),
        ("time,a,a.Quality,b,b.Quality", "192", "0"),
        ("time,a,a (status),b,b (status)", "Good", "Bad"),
        ("time,a,Quality,b,Quality", "192", "8"),
    ],
)
def test_a_wide_table_may_have_a_quality_for_each_sensor(read, header, good, bad):
    cells = [",".join(f"0,{bad}" if x != x else f"{x},{good}" for x in row) for row in ROWS]
    text = f"{header}\n" + "".join(f"{MARCH + i},{row}\n" for i, row in enumerate(cells))
    batch = read(text)
    assert batch.columns == ("a", "b")
    same(batch.values, ROWS)
    same(read(text, sensors("a", "b")).values, ROWS)


def test_a_verdict_on_the_product_and_a_machines_state_blank_nothing(read):
    lines = (f"{MARCH + i},{i}.5,{'true' if i % 2 else 'false'},{'good' if i else 'bad'}\n" for i in range(4))
    batch = read("time,pump,pump_status,quality\n" + "".join(lines))
    assert batch.columns == ("pump", "pump_status") and not np.isnan(batch.values).any()
    assert "--good-quality" in read.warned


@pytest.mark.parametrize(
    ("message", "good", "expected"),
    [
        ({"quality": "Bad", "values": {"a": 1, "b": 2}}, None, [nan, nan]),
        ({"fields": {"a": 1, "b": 2, "Quality": "Bad (0x80000000)"}}, None, [nan, nan]),
        ({"a": 1, "A_Quality": False, "b": 2}, None, [nan, 2]),
        ({"values": {"a": 1, "b": 2, "b_status": "Bad"}}, None, [1, nan]),
        ({"a": 1, "a_quality": 0, "b": 2}, "opcda", [nan, 2]),
        ({"a": 1, "a_quality": 0, "b": 2}, None, [1, 2]),
        ({"a": 1, "a_status": False, "b": 2, "quality": "bad"}, None, [1, 2]),
    ],
)
def test_qualities_in_ordinary_messages(message, good, expected):
    """Sent twice, since the second of a shape takes the fast path."""
    decoded = Decoder(sensors("a", "b"), good=good).decode(
        Messages([json.dumps(message).encode()] * 2, [None] * 2, [0, 1])
    )
    same(decoded.batch.values, [expected] * 2)
    assert decoded.bad_readings == np.isnan(decoded.batch.values).sum()


def test_a_held_value_is_not_frozen_but_a_repeated_reading_is(tmp_path):
    rng = np.random.default_rng(0)
    model, _ = spcmon.fit("pca", spcmon.Batch.of(rng.normal(size=(300, 2)), columns=("a", "b")))
    faults = []
    for repeats in (1, 200):
        lines = [f"{MARCH + i},a,{rng.normal()}\n" for i in range(200)] + [
            f"{MARCH + i},b,0.1\n" for i in range(repeats)
        ]
        (tmp_path / "log.csv").write_text("time,tag,value\n" + "".join(lines))
        summary = spcmon.replay(model, tmp_path / "log.csv", spcmon.ReadOptions(interval=1, hold=600))
        assert summary.outcomes["scored"] == 200
        faults.append([(fault.sensor, fault.condition) for fault in summary.sensor_faults])
    assert faults == [[], [("b", "frozen")]]
