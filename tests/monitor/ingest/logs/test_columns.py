"""The role of each column of a sensor log."""

import numpy as np
import pytest

from spcmon.monitor.core.batch import Inputs
from spcmon.monitor.core.errors import InputError
from tests.monitor.ingest.logs.logs import nan, same, sensors, streams

RANDOM = np.random.default_rng(3)
ROWS = np.arange(40)


def with_column(name, cells, *, first=True):
    rows = [(name, "a,b"), *((str(cell), f"{RANDOM.normal():.3f},{RANDOM.normal():.3f}") for cell in cells)]
    return "".join(",".join(row if first else row[::-1]) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("name", "cells", "first"),
    [
        ("whatever", ROWS + 17, False),
        ("Unnamed: 0", np.sort(RANDOM.choice(500, 40, replace=False)), True),
        ("", RANDOM.permutation(40), True),
        ("batch_id", RANDOM.integers(1000, 9999, 40), False),
        ("Serial No.", RANDOM.integers(1000, 9999, 40), False),
        ("sample", ROWS % 8 + 1, False),
        ("lot", np.sort(RANDOM.integers(1, 9, 40)), False),
        ("minute", 3 * ROWS, True),
        ("order", [f"W{i}" if i % 9 else i for i in ROWS], True),
    ],
)
def test_an_identifier_is_no_sensor(read, name, cells, first):
    assert read(with_column(name, cells, first=first)).columns == ("a", "b")
    assert "Left out" in read.said


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("NO", RANDOM.integers(10, 60, 40)),
        ("T", RANDOM.normal(300, 1, 40).round(2)),
        ("batch_volume", RANDOM.integers(200, 260, 40)),
        ("id_fan", RANDOM.integers(900, 990, 40)),
        ("melt index", RANDOM.normal(4, 0.1, 40).round(2)),
        ("valve", ROWS // 25),
        ("pressure_pa", RANDOM.integers(10**9, 2 * 10**9, 40)),
    ],
)
def test_a_sensor_is_no_identifier(read, name, cells):
    assert read(with_column(name, cells)).columns == (name, "a", "b")


def test_columns_and_ignore(read):
    text = with_column("row", ROWS)
    assert read(text, columns="B, row").columns == ("b", "row")
    assert read(text, ignore="2").columns == ("b",)
    with pytest.raises(InputError, match=r"no column 'rov' for --ignore. Did you mean 'row'"):
        read(text, ignore="rov")


def test_covariates_and_the_mode_are_read_beside_the_chosen_columns(read):
    inputs = Inputs.sensors(("Load",), discover=True, mode="grade")
    batch = read("a,b,load,Grade\n0.5,1.5,7,2.0\n0.25,2.5,9, Idle\n", inputs, columns="a")
    assert batch.columns == ("a", "Load") and list(batch.mode) == ["2", "idle"]
    with pytest.raises(InputError, match="no column 'grade' for the operating mode"):
        read("a,load\n0.5,7\n", inputs)


def test_lacking_sensors_are_named(read):
    text, wanted = "a,c,Flow rate\n0.5,1.5,2\n", sensors("a", "flow", "level")
    with pytest.raises(
        InputError, match=r"lacks 2 of the model's 3 sensors: flow, level. It has c, Flow rate"
    ):
        read(text, wanted)
    same(read(text, wanted, ignore="flow,level").values, [[0.5, nan, nan]])
    assert "flow, level. They are missing" in read.warned


def test_names_that_differ_only_in_case_stay_apart(read):
    same(read("P,p\n0.5,1.5\n", sensors("p", "P")).values, [[1.5, 0.5]])


def test_a_repeated_name_is_told(read):
    assert read("a,a,b\n0.5,1.5,2.5\n").columns == ("a", "a (2)", "b")
    assert "columns 1 and 2 are both called 'a'" in read.warned


def test_numbers_as_names(read):
    assert read("0,1,2\n0.5,1.5,2.5\n0.1,1.1,2.1\n").columns == ("0", "1", "2")
    assert read("time,101,102\n2026-03-01,0.5,1.5\n2026-03-02,0.1,1.1\n").columns == ("101", "102")


def test_names_above_descriptions_and_units(read):
    text = (
        "Time,FI101,TI102\n,Feed flow,Reactor temperature\n,kg/h,°C\n2026-03-01,0.5,1.5\n2026-03-02,0.1,1.1\n"
    )
    assert read(text).columns == ("FI101", "TI102")
    assert read(text, header_line=2).columns == ("Feed flow", "Reactor temperature")


def test_the_header_of_an_r_table_lacks_the_row_names(read):
    batch = read('"a" "b c"\n"1" 0.5 1.5\n"2" 0.1 1.1\n"3" 0.2 1.2\n')
    assert batch.columns == ("a", "b c")
    same(batch.values[0], [0.5, 1.5])


def test_a_log_without_names_is_matched_in_order_or_refused(read):
    layout = read.layout("time,a,b,c\n2026-03-01,0.5,1.5,2.5\n")
    same(read("0.1 1.1 2.1\n", sensors("c", "a"), remembered=layout).values, [[2.1, 0.1]])
    for text in ("0.1 1.1\n", "0.1 1.1 2.1 3.1\n0.3 1.2 2.5 3.0\n"):
        with pytest.raises(InputError, match="columns of numbers, but the model was fitted on 3: a, b, c"):
            read(text, sensors("c", "a"), remembered=layout)


MACHINES = "time,machine,a,b\n" + "".join(
    f"2026-03-01 08:{i // 2:02}, M{i % 2} ,0.{i},1.5\n" for i in range(12)
)


def test_streams(read):
    assert streams(read(MACHINES, stream="line 1"))[:2] == ["line 1"] * 2
    assert "--stream-column machine" in read.warned
    layout = read.layout(MACHINES, stream_column="Machine")
    assert streams(read(MACHINES, sensors("a"), remembered=layout))[:3] == ["M0", "M1", "M0"]
    read("a\n0.5\n", sensors("a"), remembered=layout)
    assert "has no column 'machine', which named the streams" in read.warned


def test_the_layout_is_versioned_and_forgets_the_rows(read):
    layout = read.layout(MACHINES, rows=":4")
    assert layout["format"] == 1 and len(read(MACHINES, remembered=layout)) == 12
    with pytest.raises(InputError, match="layout is damaged: format"):
        read(MACHINES, remembered=layout | {"format": 2})


def test_a_time_and_a_quality_beside_each_sensor(read):
    assert read("a,a quality,b\n0.5,192,1.5\n0.25,0,1.5\n0.5,192,2.5\n").columns == ("a", "b")
    read("t1,a,t2,b\n2026-03-01 08:00,0.5,2026-03-01 08:00,1.5\n2026-03-01 08:01,0.5,2026-03-01 08:07,1.5\n")
    assert "each sensor has its own time, and t2" in read.warned


def test_a_files_own_word_for_a_gap_is_no_unit(read):
    assert len(read("a,b\nOffline,Offline\n0.5,Offline\nOffline,1.5\n0.5,1.5\n0.25,2.5\n")) == 5


def test_a_transposed_table_is_refused(read):
    with pytest.raises(InputError, match="the times run along line 1"):
        read("tag,2026-03-01,2026-03-02,2026-03-03\na,0.5,1.5,2.5\nb,0.1,1.1,2.1\n")
