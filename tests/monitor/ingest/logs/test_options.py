"""No option is ignored in silence: with any format, it changes the rows, is refused, or is told of."""

import json
from dataclasses import fields

import numpy as np
import pytest

from spcmon.monitor.core.errors import InputError
from spcmon.monitor.ingest import ReadOptions
from tests.monitor.ingest.logs.forms import FORMS
from tests.monitor.ingest.logs.logs import MARCH, SENSORS, SUBGROUPS, sensors

# The times are out of order, and a reading is lacking, so that sorting and holding make a difference.
TIMES = MARCH + 60.0 * np.array([0, 1, 2, 5, 3, 4, 6, 7])
VALUES = np.random.default_rng(2).uniform(10, 11, (8, 2)).round(2)
VALUES[0, 0] = 10.5


def lines(messages):
    return "".join(json.dumps(message) + "\n" for message in messages)


def messages(message):
    return lines(message(time, *row) for time, row in zip(TIMES.tolist(), VALUES.tolist(), strict=True))


def readings(reading):
    rows = zip(TIMES.tolist(), VALUES.tolist(), strict=True)
    every = [reading(time, *pair) for time, row in rows for pair in zip("ab", row, strict=True)]
    return every[:-1]


def table(form):
    return FORMS[form](["a", "b"], TIMES, VALUES)


TABLES = {form: table(form) for form in ("clean", "spaces", "parquet", "xlsx", "flat json")}
ROWS = TABLES | {
    "epoch seconds": table("epoch seconds"),
    "no time": "a,b\n" + "".join(f"{a},{b}\n" for a, b in VALUES),
    "long": "time,tag,value\n" + "".join(readings(lambda time, tag, value: f"{time},{tag},{value}\n")),
    "long json": lines(readings(lambda time, tag, value: {"time": time, "tag": tag, "value": value})),
    "messages": messages(lambda time, a, b: {"time": time, "values": {"a": a, "b": b}}),
    "envelopes": messages(lambda time, a, b: {"schema": {}, "payload": {"time": time, "a": a, "b": b}}),
    "single tags": lines(
        readings(lambda time, tag, value: {"values": [{"id": tag, "v": value, "q": 192, "t": time * 1000}]})
    ),
}
LIFETIMES = TABLES | {
    "no time": ROWS["no time"],
    "long": ROWS["long"],
    "messages": messages(lambda time, a, b: {"time": time, "values": [a, b]}),
    "single lifetimes": messages(lambda time, a, b: {"time": time, "value": a}),
}
CASES = {
    **{f"fit, {name}": (content, SENSORS) for name, content in ROWS.items()},
    **{f"replay, {name}": (content, sensors("a", "b")) for name, content in ROWS.items()},
    **{f"lifetimes, {name}": (content, SUBGROUPS) for name, content in LIFETIMES.items()},
}
COLUMNS = [name for name in ReadOptions.model_fields if name.endswith("_column")]
TRIED = {name: ["absent"] for name in COLUMNS} | {
    "rows": ["2:5"],
    "since": [str(int(TIMES[2]))],
    "until": [str(int(TIMES[2]))],
    "rename": [["a=new"], ["absent=new"]],
    "columns": ["b", "absent"],
    "ignore": ["b", "absent"],
    "time_column": ["absent", "none"],
    "missing": [["10.5"]],
    "interval": [180],
    "hold": [600],
    "lateness": [100],
    "layout": ["litmus"],
    "good_quality": ["7"],
    "life_between": ["absent,too"],
    "as_of": ["2026-04-01"],
    "censored_value": ["7"],
    "time_zone": ["Asia/Tokyo"],
    "date_order": ["mdy"],
    "time_format": ["%d|%m|%Y"],
    "row_order": ["time"],
    "separator": ["|"],
    "decimal": ["comma"],
    "encoding": ["utf-16-be"],
    "header_line": [5],
    "sheet": ["absent"],
}


def test_every_option_is_tried():
    assert set(TRIED) == set(ReadOptions.model_fields)


def is_same(batch, other):
    pairs = ((getattr(batch, part.name), getattr(other, part.name)) for part in fields(batch))
    return all(repr(np.asarray(a).tolist()) == repr(np.asarray(b).tolist()) for a, b in pairs)


@pytest.mark.parametrize("case", CASES)
def test_no_option_is_ignored_in_silence(read, case):
    content, inputs = CASES[case]
    plain, ignored = read(content, inputs), []
    before = {*read.log.warnings, *read.log.describe()}
    assert "no effect" not in read.warned
    for option, values in TRIED.items():
        for value in values:
            try:
                batch = read(content, inputs, **{option: value})
            except InputError:
                continue
            told = "\n".join({*read.log.warnings, *read.log.describe()} - before)
            met = (option, value) == ("time_column", "none") and np.isnan(batch.time).all()
            met |= option == "row_order" and (np.diff(batch.time) >= 0).all()
            if is_same(batch, plain) and not met and "--" + option.replace("_", "-") not in told:
                ignored.append((option, value))
    assert not ignored


def test_an_option_that_one_file_uses_is_not_told(read):
    local = "time;a;b\n01.03.2026 18:00;0,5;1,5\n"
    options = {"time_zone": "Asia/Tokyo", "date_order": "dmy", "separator": ";", "encoding": "cp1252"}
    read([ROWS["parquet"], local], sensors("a", "b"), row_order="time", **options)
    assert not read.warned
    read(ROWS["parquet"], row_order="time", **options)
    assert "--separator has no effect, as the log is not delimited text" in read.warned


def test_an_option_that_only_the_model_remembers_is_not_told(read):
    layout = read.layout(
        "time,a,b\n2026.060 08,0.5,1.5\n", time_zone="Asia/Tokyo", time_column=None, ignore="time"
    )
    read(ROWS["messages"], sensors("a", "b"), remembered=layout, row_order="time")
    assert not read.warned


def test_a_byte_order_mark_overrules_the_encoding_and_says_so(read):
    assert read("ä,b\n0.5,1.5\n".encode("utf-16"), encoding="cp1252").columns == ("ä", "b")
    assert "is marked as utf-16, so --encoding cp1252 has no effect" in read.warned


@pytest.mark.parametrize("form", ["messages", "single tags"])
def test_a_field_with_a_comma_in_its_name(read, form):
    content = ROWS[form].replace('"b"', '"RH, %"')
    assert read(content, ignore="RH, %").columns == ("a",) and "no effect" not in read.warned
    assert read(content, columns="RH, %").columns == ("RH, %",)
