"""Tables of lifetimes: their subgroups and censoring flags."""

import pytest

from spcmon.monitor.core.errors import InputError
from tests.monitor.ingest.logs.logs import SUBGROUPS, nan, same, streams


@pytest.mark.parametrize(
    ("name", "failed", "running"),
    [
        ("censored", "0", "1"),
        ("Is Censored", "FALSE", "TRUE"),
        ("suspended", "no", "Yes"),
        ("Censor", "F", "C"),
        ("cens", "", "x"),
        ("event", "1", "0"),
        ("failed", "true", "false"),
        ("State", "F", "S"),
        ("status", "Failed", "Right censored"),
        ("result", "failed", "suspended"),
    ],
)
def test_censoring_flags(read, name, failed, running):
    batch = read(f"time,{name}\n12.5,{failed}\n55,{running}\n30,{failed}\n", SUBGROUPS)
    same(batch.values, [[12.5], [55], [30]])
    same(batch.censored, [[False], [True], [False]])
    assert batch.single.all()


def test_a_status_of_0_and_1_is_ambiguous(read):
    text = "time,status\n12.5,1\n55,0\n30,1\n"
    with pytest.raises(InputError, match=r"line 2: '1' in column status does not say.*--censored-value"):
        read(text, SUBGROUPS)
    layout = read.layout(text, SUBGROUPS, censored_value="0")
    same(read(text, SUBGROUPS, remembered=layout).censored[:, 0], [False, True, False])
    same(read("time,censored\n12.5,0\n55,1\n", SUBGROUPS, remembered=layout).censored[:, 0], [False, True])


def test_an_unknown_flag_is_refused(read):
    with pytest.raises(InputError, match="line 3: 'maybe' in column censored"):
        read("hours,censored\n12.5,0\n55,maybe\n", SUBGROUPS)


def test_flags_under_another_name_are_no_lifetimes(read):
    text = "hours,z\n12.5,0\n55,1\n30,0\n41,0\n"
    with pytest.raises(InputError, match=r"column z holds only 0 and 1.*--censored-column"):
        read(text, SUBGROUPS)
    same(read(text, SUBGROUPS, censored_column="z").censored[:, 0], [False, True, False, False])


def test_a_log_that_lost_its_flags_is_told(read):
    layout = read.layout("hours,censored\n12.5,0\n55,1\n", SUBGROUPS)
    read("hours\n12.5\n55\n", SUBGROUPS, remembered=layout)
    assert "has no column censored" in read.warned


@pytest.mark.parametrize(
    "text",
    [
        "x1,x2,c2,c1\n12.5,55,1,0\n55,30,0,1\n",
        "x1,x1_censored,x2,x2_censored\n12.5,n,55,y\n55,y,30,n\n",
        "x1,x2\n12.5,55+\n>55,30\n",
    ],
)
def test_flags_of_whole_subgroups(read, text):
    batch = read(text, SUBGROUPS)
    same(batch.values, [[12.5, 55], [55, 30]])
    same(batch.censored, [[False, True], [True, False]])


@pytest.mark.parametrize(
    "rows",
    ["A,1.5 A,2.5 A,3.5 B,4.5 B,5.5", "A,1.5 ,2.5 ,3.5 B,4.5 ,5.5", "A,1.5 B,4.5 A,2.5 B,5.5 A,3.5"],
    ids=["in runs", "merged cells", "scattered"],
)
def test_a_subgroup_column(read, rows):
    batch = read("lot,hours\n" + rows.replace(" ", "\n"), SUBGROUPS, subgroup_column="lot")
    same(batch.values, [[1.5, 2.5, 3.5], [4.5, 5.5, nan]])
    assert batch.single is None and read.log.facts()["merged"] == 3


def test_subgroups_across_blocks_and_streams(read, small_blocks):
    lines = (f"{site},{i // 5},{i % 5 + 1},{i}.5,{i % 2}\n" for i in range(400) for site in "NS")
    batch = read("stream,Subgroup,unit,hours,censored\n" + "".join(lines), SUBGROUPS)
    assert streams(batch) == ["N", "S"] * 80
    same(batch.values[::2].ravel(), [i + 0.5 for i in range(400)])
    same(batch.censored[1::2].ravel(), [i % 2 for i in range(400)])
    same(batch.row[:3], [8, 9, 18])


def test_a_name_that_comes_again_is_a_new_subgroup(read):
    text = "shift,hours\n" + "".join(f"{name},1.5\n" * 3 for name in ("day", "night", "day"))
    assert len(read(text, SUBGROUPS)) == 9 and "--subgroup-column shift" in read.said
    assert len(read(text, SUBGROUPS, subgroup_column="shift")) == 3
    assert "'day' at" in read.warned and "line 8" in read.warned


@pytest.mark.parametrize("separator", [",", " ", "\t"])
def test_subgroups_of_several_sizes(read, separator):
    batch = read("1.5,2.5\n3.5,4.5,5.5\n6.5,7.5\n".replace(",", separator), SUBGROUPS)
    same(batch.values, [[1.5, 2.5, nan], [3.5, 4.5, 5.5], [6.5, 7.5, nan]])


def test_numbers_and_statistics_beside_the_units(read):
    batch = read("Sample,x1,x2,Mean,Range\n1,1.5,2.5,2,1\n2,3.5,5.5,4.5,2\n3,1.5,3.5,2.5,2\n", SUBGROUPS)
    same(batch.values, [[1.5, 2.5], [3.5, 5.5], [1.5, 3.5]])


def test_columns_of_different_things_are_no_subgroup(read):
    text = "hours,temperature\n" + "".join(f"{900 + 37 * i % 101},8{i % 3}.5\n" for i in range(12))
    with pytest.raises(InputError, match=r"temperature and hours do not look like.*--value-column"):
        read(text, SUBGROUPS)
    assert read(text, SUBGROUPS, remembered=read.layout(text, SUBGROUPS, value_column="hours")).single.all()


def test_a_model_takes_more_units_but_no_other_columns(read):
    layout = read.layout("x1,x2\n1.5,2.5\n", SUBGROUPS)
    same(read("x1,x2,x3,oven\n1.5,2.5,3.5,80\n", SUBGROUPS, remembered=layout).values, [[1.5, 2.5, 3.5]])
    assert "oven (not used)" in read.said


@pytest.mark.parametrize(
    "text", ["time\n41000\n45000\n52000\n", "cycles\n1\n2\n3\n", "id,time\n7,1.2e9\n3,1.5e9\n5,1.9e9\n"]
)
def test_lifetimes_that_look_like_times_or_row_numbers(read, text):
    assert read(text, SUBGROUPS).values[-1, 0] == float(text.replace(",", "\n").split()[-1])


def test_a_melted_table(read):
    same(
        read("id,variable,value\n1,x1,1.5\n2,x1,3.5\n1,x2,2.5\n2,x2,4.5\n", SUBGROUPS).values,
        [[1.5, 2.5], [3.5, 4.5]],
    )


def test_a_first_unit_that_happens_to_count(read):
    assert read("x1,x2\n1,7\n2,5\n3,9\n", SUBGROUPS).values.shape == (3, 2)
