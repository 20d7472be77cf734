"""Intervals, counts, dates and names in tables of lifetimes."""

import pytest

from spcmon.monitor.core.errors import InputError
from spcmon.monitor.ingest import ReadOptions, open_log
from tests.monitor.ingest.logs.logs import SUBGROUPS, nan, same

BOUNDS = "".join(f"{10 * i * i % 70},{10 * i * i % 70 + 20}\n" for i in range(1, 20))


@pytest.fixture
def warnings(tmp_path):
    def of(text, **options):
        (tmp_path / "warned.csv").write_text(text)
        log = open_log(tmp_path / "warned.csv", SUBGROUPS, ReadOptions(**options))
        log.read()
        return " ".join(log.warnings)

    return of


def test_cells_that_give_a_bound(read):
    batch = read("x1;x2;x3\n<300;12,5;55+\n≤ 2,5;100-200;7\n", SUBGROUPS)
    same(batch.values, [[300, 12.5, 55], [2.5, 200, 7]])
    same(batch.last_ok, [[0, nan, nan], [0, 100, nan]])
    same(batch.censored, [[False, False, True], [False] * 3])


@pytest.mark.parametrize(
    ("header", "options"),
    [("last_ok,found_failed", {}), ("Lower,Upper", {}), ("Start,End", {"last_ok_column": "Start"})],
)
def test_two_columns_of_bounds(read, header, options):
    text = f"{header}\n100,120\n140,*\n*,80\n50,50\n{BOUNDS}"
    for batch in (
        read(text, SUBGROUPS, **options),
        read(text, SUBGROUPS, remembered=read.layout(text, SUBGROUPS, **options)),
    ):
        same(batch.values[:4, 0], [120, 140, 80, 50])
        same(batch.last_ok[:4, 0], [100, nan, 0, nan])
        same(batch.censored[:4, 0], [False, True, False, False])


def test_an_empty_last_inspection_beside_lifetimes_is_an_exact_failure(read):
    same(read("hours,last_ok\n70,\n90,60\n", SUBGROUPS).last_ok[:, 0], [nan, 60])


def test_a_start_and_an_end_are_not_taken_for_two_units(read):
    with pytest.raises(InputError, match=r"--last-ok-column Start.*--life-between Start,End"):
        read(f"Start,End\n{BOUNDS}", SUBGROUPS)
    assert (read(f"Start,End\n{BOUNDS}", SUBGROUPS, life_between="Start,End").values == 20).all()
    assert read(f"x1,x2\n{BOUNDS}", SUBGROUPS).values.shape == (19, 2)


@pytest.mark.parametrize("options", [{}, {"value_column": "Hours"}, {"count_column": "Freq"}])
def test_a_count_repeats_its_row(read, options):
    batch = read("Hours,Censor,Freq\n10.5,F,1\n44,C,3\n7,F,0\n8,F,\n", SUBGROUPS, **options)
    same(batch.values[:, 0], [10.5, 44, 44, 44, 8])
    same(batch.censored[:, 0], [False, True, True, True, False])


def test_counts_within_named_subgroups(read):
    text = "subgroup,hours,qty\nA,5.5,1\nA,9,2\n,3,1\nB,4,2\nB,6,1\nB,7,1\n"
    batch = read(text, SUBGROUPS)
    same(batch.values, [[5.5, 9, 9, 3], [4, 4, 6, 7]])
    assert batch.subgroup.tolist() == ["A", "B"]


def test_what_may_be_a_count_is_refused(read):
    with pytest.raises(InputError, match=r"--count-column frequency.*--ignore frequency"):
        read("hours,frequency\n5,50\n7,60\n", SUBGROUPS, value_column="hours")


DATES = "serial,installed,failed\nU0,2024-01-01,2024-01-31\nU1,2024-01-11,\nU2,2024-01-21,2024-02-10\n"


def test_lifetimes_from_two_dates(read, warnings):
    batch = read(DATES, SUBGROUPS)
    same(batch.values[:, 0], [30, 30, 20])
    same(batch.censored[:, 0], [False, True, False])
    assert "--as-of" in warnings(DATES)
    same(read(DATES, SUBGROUPS, as_of="2024-03-01").values[:, 0], [30, 50, 20])
    local = "a;b\n13.01.2024;01.02.2024\n14.01.2024;15.02.2024\n"
    same(read(local, SUBGROUPS, life_between="a,b").values[:, 0], [19, 32])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("last_ok,hours\n5,9\n12,11\n", {}, "line 3: a unit's interval ends before it starts"),
        ("hours,count\n5.5,1\n9,2.5\n", {"count_column": "count"}, "line 3: its count"),
        ("hours,count\n5.5,1\n9,1e12\n", {}, "line 3: its count"),
        ("x1,x2,k\n5,6,1\n9,2,2\n", {"count_column": "k"}, "goes with one column"),
        (DATES + "U3,2024-05-01,2024-04-01\n", {}, "line 5: the unit's service ends before"),
        (DATES + "U3,2024-05-01,2024-14-41\n", {}, "line 5: the end of the unit's service cannot"),
        (DATES, {"as_of": "soon"}, "--as-of 'soon' is no date"),
        (DATES, {"life_between": "installed"}, "two columns"),
        ("Hours,Censor\n10.5,1\n44,0\n", {}, "--censored-value"),
    ],
)
def test_what_cannot_be_read_is_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, SUBGROUPS, **options)


def test_names_of_subgroups(read, warnings):
    assert read("lot,x1,x2\nL7,5,6\nL8,9,2\n", SUBGROUPS).subgroup.tolist() == ["L7", "L8"]
    spaced = "subgroup,hours\nlot 0,5\nlot\u00a00,8\nlot 0,6\nlot 1,7\nlot 1,3\n"
    assert read(spaced, SUBGROUPS, subgroup_column="subgroup").subgroup.tolist() == ["lot 0", "lot 1"]
    empty = "subgroup,hours\n,5\n,8\n,6\n"
    assert read(empty, SUBGROUPS, subgroup_column="subgroup").single.all()
    assert "names no subgroups" in warnings(empty, subgroup_column="subgroup")
