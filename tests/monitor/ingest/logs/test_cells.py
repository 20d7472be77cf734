"""Numbers and gaps."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spcmon.monitor.core.errors import InputError
from spcmon.monitor.ingest.files.cells import possible_numbers
from tests.monitor.ingest.logs.forms import workbook
from tests.monitor.ingest.logs.logs import nan, same


def test_text_is_a_counted_gap_and_never_zero(read):
    batch = read("a,b\n1.5,Bad\nI/O Timeout,2\n?,#N/A\n,nil\n0,Bad\n")
    same(batch.values, [[1.5, nan], [nan, 2], [nan, nan], [nan, nan], [0, nan]])
    assert read.log.facts()["gaps"] == {"a": 3, "b": 4}
    assert read.log.facts()["gap_texts"] == {"Bad": 2, "I/O Timeout": 1, "?": 1, "#N/A": 1, "nil": 1}
    assert "Missing values: 7 cells (empty or NaN 1, 'Bad' 2" in read.said


def test_missing_values_match_as_numbers_and_are_remembered(read):
    layout = read.layout("a,b\n-999.0,2\n1.5,-9.99e2\n9999,4\n", missing=("-999", "9999"))
    assert layout["gap_numbers"] == [-999, 9999]
    assert read.log.facts()["gap_texts"] == {"-999": 2, "9999": 1}
    same(read("a;b\n-999,00;2,5\n", remembered=layout).values, [[nan, 2.5]])


@pytest.mark.parametrize("filler", ["", "Pt Created", "Bad"])
def test_a_column_may_start_late(read, filler):
    batch = read("a,late,remark\n" + f"0.5,{filler},fine\n" * 3000 + "0.25,7.5,fine\n")
    assert batch.columns == ("a", "late")
    same(batch.values[-2:], [[0.5, nan], [0.25, 7.5]])
    assert "remark (no numbers)" in read.said


def test_a_first_row_of_gaps_is_no_header(read):
    batch = read("a,b,c\nBad,Bad,I/O Timeout\n1.5,2,3\n2.5,3,1\n")
    assert batch.columns == ("a", "b", "c") and len(batch) == 3


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        ("−1.5", -1.5),
        ("(1.5)", -1.5),
        ("1.5-", -1.5),
        ("１２.５", 12.5),
        ("1 234.5", 1234.5),
        ("1'234.5", 1234.5),
        ("1.5D+02", 150),
        ("TRUE", 1),
        ('="7.5"', 7.5),
        ("1_000", nan),
        ("0x10", nan),
        ("1.2.3", nan),
        ("10²", nan),
    ],
)
def test_spellings_of_a_number(read, cell, number):
    same(read(f"a\tb\n0.5\t0.25\n{cell}\t0.75\n0.5\t1.25\n").values[1], [number, 0.75])


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_reads_back_under_its_own_mark(number):
    assert (
        possible_numbers(repr(number))["point"]
        == number
        == possible_numbers(repr(number).replace(".", ","))["comma"]
    )
    assert possible_numbers(f"{number:,.2f}")["point"] == float(f"{number:.2f}")


@pytest.mark.parametrize(
    ("text", "line", "point", "comma"),
    [("a\tb\n1,234\t7\n2,500\t9\n", 2, 1234, 1.234), ("a;b\n987;7\n1.023;9\n", 3, 1.023, 1023)],
)
def test_an_ambiguous_mark_names_its_option(read, text, line, point, comma):
    with pytest.raises(InputError, match=rf"line {line}: '1.\d+' may be {point} or {comma}.*--decimal"):
        read(text)
    assert read(text, decimal="point").values[line - 2, 0] == point
    assert read(text, decimal="comma").values[line - 2, 0] == comma


def test_a_late_number_settles_the_mark(read):
    assert read("a\tb\n" + "1,234\t7\n" * 1500 + "0,5\t9\n").values[0, 0] == 1.234


def test_thousands_points_survive_the_fast_path(read):
    same(read("a;b\n0,5;987\n1,5;1.023\n").values[:, 1], [987, 1023])


def test_a_stray_mark_is_read_unless_it_casts_doubt(read):
    assert read('a,b\n1.5,1.25\n"2,5",0.5\n').values[1, 0] == 2.5
    with pytest.raises(InputError, match=r"'2,5' on line 3 has another decimal mark.*'1,234' on line 4"):
        read('a,b\n1.5,1.25\n"2,5",0.5\n"1,234",0.5\n')


def test_one_column_with_decimal_commas(read):
    same(read("stress\n1,5\n2,25\n3\n").values, [[1.5], [2.25], [3]])
    with pytest.raises(InputError, match=r"line 1: '94,1' may be one number or two.*--separator"):
        read("94,1\n96,5\n")
    assert read("94,1\n96,5\n", separator="comma").values.shape == (2, 2)


def test_a_workbook_keeps_every_digit_beside_text(read):
    values = np.array([[1.2345678901234e-12, 1.234], ["Bad", "2,5"], [1 / 3, "3,5"], [0.5, 4]], object)
    batch = read(workbook(["a", "b"], [1.7e9 + 60 * i for i in range(4)], values))
    np.testing.assert_allclose(
        batch.values, [[1.2345678901234e-12, 1.234], [nan, 2.5], [1 / 3, 3.5], [0.5, 4]], 1e-15
    )


def test_only_a_workbooks_text_cells_tell_its_decimal_mark(read):
    times = [1.7e9, 1.7e9 + 60]
    values = np.array([["5.003", "2,5"], [5.003, -1200.0]], object)
    same(read(workbook(["a", "b"], times, values)).values, [[5003, 2.5], [5.003, -1200]])
    with pytest.raises(InputError, match=r"row 5: '1,234' may be.*--decimal"):
        read(workbook(["a", "b"], times, np.array([[0.5, 0.25], [0.5, "1,234"]], object)))
