"""Several files, pipes, --rows, and files that are damaged."""

import contextlib
import gzip
import io
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from spcmon.monitor.core.batch import Inputs
from spcmon.monitor.core.errors import InputError
from spcmon.monitor.ingest import open_log
from spcmon.monitor.ingest.files import delimited
from tests.monitor.ingest.logs.forms import FORMS
from tests.monitor.ingest.logs.logs import MARCH, SENSORS, SUBGROUPS, nan, same, sensors


def lines(start, stop):
    return "".join(f"{i % 7}.5,{i}.25\n" for i in range(start, stop))


@pytest.mark.parametrize("rows", [":", "5:", ":250", "190:310", "-20:", "100:-150", "-9999:9999"])
def test_rows_is_a_slice_over_all_the_files(read, small_blocks, rows):
    batch = read(["a,b\n" + lines(0, 200), "\nA,B\n\n" + lines(200, 300), lines(300, 400)], rows=rows)
    expected = np.arange(400)[slice(*(int(end) if end else None for end in rows.split(":")))]
    assert batch.columns == ("a", "b")
    same(batch.row, expected)
    same(batch.values[:, 1], expected + 0.25)


def test_no_rows_is_an_error_but_one_empty_file_is_not(read):
    with pytest.raises(InputError, match="--rows 9: chooses none of its 3 rows"):
        read("a,b\n" + lines(0, 3), rows="9:")
    with pytest.raises(InputError, match="has no rows of data"):
        read("time,a,b\n")
    assert len(read(["", "a,b\n" + lines(0, 3)])) == 3 and "is empty" in read.warned


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(b"a,b\n0.5,1.5\n"))))
    same(open_log("-", SENSORS).read().values, [[0.5, 1.5]])


def test_a_named_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_text, args=["a,b\n0.5,1.5\n"])
    writer.start()
    same(open_log(pipe, SENSORS).read().values, [[0.5, 1.5]])
    writer.join()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(("a,b\n" + lines(0, 999)).encode())[:-20], "damaged or cut short"),
        (b"PAR1\x15\0 and no more", "cannot be read as Parquet"),
        (b"\xd0\xcf\x11\xe0 and no more", "cannot be read as a workbook"),
        (bytes(range(256)) * 4, "is not text"),
        ('[{"a": 1.5},\n{"a": 2.5}]', "is not JSON Lines"),
        ("a,b\n" + lines(0, 400) + "1.5,2.5,3.5\n", "line 402: has 3 cells, but the table has 2"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "line 2: has 4 cells.*Decimal commas"),
        ("a,b\n" + lines(0, 400) + '"1.5,2.5\n' + lines(0, 3), "line 402: a quotation mark"),
        ("a,b\n" + lines(0, 400) + '"1.5,2.5\n' + lines(0, 3) + '"1.5,2.5\n', "line 402: a quotation mark"),
        ("a b c\n1.5 2.5 3.5\n1.5 3.5\n1.5 2.5 3.5\n", "line 3: has fewer than the table's 3 cells"),
        ("a,b\n" + lines(0, 3) + "b,a\n" + lines(0, 3), "line 5: a second header"),
        ("name,remark\nx,fine\ny,good\n", "no column of numbers"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) and "\n" not in value else "",
)
def test_damage_is_named(read, content, message):
    with pytest.raises(InputError, match=rf"log\.csv.*{message}"):
        read(content)


def test_a_missing_file_and_a_folder(tmp_path):
    for path, cause in ((tmp_path / "absent.csv", "No such file"), (tmp_path, "Is a directory")):
        with pytest.raises(InputError, match=cause):
            open_log(path, SENSORS)


def test_a_file_that_stops_within_a_number(read):
    batch = read("a,b,c\n10.5,20.5,30.5\n10.25,20.25,30.25\n10.5,2")
    same(batch.values[-1], [10.5, nan, nan])
    assert "fewer cells than the header" in read.warned and "line 4" in read.warned


def test_every_line_is_accounted_for(read):
    read("a,b\n0.5,1.5\n\n# paused, for cleaning, at noon\n,\na,b\n0.25,1.25\nAverage,1.375\n")
    assert read.log.facts()["rows"] == 2
    assert read.log.facts()["skipped_lines"] == {
        "blank line": 2,
        "note": 1,
        "repeated header": 1,
        "summary line": 1,
    }


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *(("cp1252", name) for name in ("Temp °C", "µS/cm", "flow m³/h", "Füllhöhe", "Débit", "Ø mm")),
        ("cp1251", "Температура"),
        ("cp1253", "Θερμοκρασία"),
        ("cp932", "反応器の温度①"),
        ("gb18030", "反应器温度"),
        ("cp949", "반응기 온도"),
    ],
)
def test_a_code_page_is_recognised_and_told(read, encoding, name):
    content = f"a,{name}\n{lines(0, 3000)}".encode(encoding)
    assert read(content).columns == ("a", name) and f"read as {encoding}. If '{name}'" in read.warned
    assert read(content, encoding=encoding).columns == ("a", name) and not read.warned


def test_a_code_page_is_recognised_where_ascii_ends(read):
    rows = "".join(f"Wien,{i % 7}.5\n" for i in range(20_000))
    assert read(f"stream,a\n{rows}Köln,0.5\n".encode("cp1252")).keys[-1] == "Köln"


def test_the_model_remembers_a_code_page_that_is_not_recognised(read):
    text = "a,Füllhöhe\n0.5,1.5\n"
    layout = read.layout(text.encode("cp850"), encoding="cp850")
    for encoding in ("cp850", "utf-8", "utf-16"):
        same(read(text.encode(encoding), sensors("Füllhöhe"), remembered=layout).values, [[1.5]])


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("label", ["Sun, 01 Mar 2026 08:00", "01.03.2026 08:00", "Lot 7", "Pump|Flow"])
@pytest.mark.parametrize(("separator", "mark"), [(";", ","), ("\t", ","), (";", "."), ("\t", ".")])
def test_marks_within_cells_are_not_taken_for_the_separator(read, separator, mark, label, header):
    values = np.random.default_rng(0).normal(50, 9, (30, 2)).round(2)
    rows = [[label, *(str(value).replace(".", mark) for value in row)] for row in values]
    same(read("\n".join(map(separator.join, [["label", "a", "b"]] * header + rows))).values, values)


def test_a_comma_after_a_date_is_no_decimal_mark(read):
    same(read("".join(f"{day} Mar 2026,{day * day}\n" for day in range(1, 5))).values[:, 0], [1, 4, 9, 16])


def test_separators_that_fit_equally_well_need_the_option(read):
    text = "tag;a\n" + "Pump|Flow;0.5\n" * 4
    with pytest.raises(InputError, match=r"not clear what separates.*--separator"):
        read(text)
    assert read(text, separator=";", columns="a").columns == ("a",)


TABLE = ["a", "b"], MARCH + 86400.0 * np.arange(14), np.random.default_rng(0).normal(size=(14, 2)).round(2)
PIECES = [
    b"",
    b'"',
    b",",
    b";",
    b"\n",
    b"\r",
    b" ",
    b"\0",
    b"\xff",
    b"-",
    b"9" * 30,
    b"e999",
    b"{",
    b"Bad",
    b":",
]


@settings(max_examples=120, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(["clean", "spaces", "long", "decimal commas", "day first", "flat json", "epoch seconds"]),
    st.lists(
        st.tuples(st.integers(0, 400), st.integers(0, 12), st.sampled_from(PIECES)), min_size=1, max_size=4
    ),
    st.sampled_from([SENSORS, SUBGROUPS, sensors("a", "b")]),
)
@pytest.mark.filterwarnings("error")
def test_any_damage_gives_sound_batches_or_a_message(read, form, edits, inputs):
    content = FORMS[form](*TABLE)
    for place, length, piece in edits:
        content = content[:place] + piece + content[place + length :]
    with contextlib.suppress(InputError):
        batch = read(content, inputs)
        assert len(batch) and not np.isinf(batch.values).any() and read.said


def test_the_package_does_not_import_polars():
    code = "import sys, spcmon.monitor.ingest, spcmon.monitor.replay; sys.exit('polars' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("cell", ["7", "1234.56789"])
def test_a_block_has_a_bounded_number_of_cells_however_short(cell, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CELLS", 1000)
    (path := tmp_path / "log.csv").write_text("a,b,c,d\n" + f"{cell},{cell},{cell},{cell}\n" * 3000)
    sizes = [batch.values.size for batch in open_log(path, Inputs.sensors(tuple("abcd"))).batches()]
    assert sum(sizes) == 12_000
    assert max(sizes) == pytest.approx(1000, abs=4)
