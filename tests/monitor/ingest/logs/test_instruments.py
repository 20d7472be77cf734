"""Files as gauges, testers and data loggers write them."""

import numpy as np
import pytest

from spcmon.monitor.core.errors import InputError
from tests.monitor.ingest.logs.logs import MARCH, SUBGROUPS, nan, same

READINGS = np.random.default_rng(0).normal(20, 0.2, (40, 2)).round(3)
CLOCK = [f"{8 + i // 4:02}:{15 * (i % 4):02}:00" for i in range(40)]


def lines(*labels):
    return "".join(f"{','.join(map(str, row))}\n" for row in zip(*labels, *READINGS.T, strict=True))


@pytest.mark.parametrize("parts", [range(1, 41), [f"P{i}" for i in range(40)]])
@pytest.mark.parametrize("labels", [("USL", "LSL"), ("Nominal", "Upper tol", "Lower tol"), ("+Tol", "-Tol")])
def test_tolerances_are_no_parts(read, labels, parts):
    limits = "".join(f"{label},20.05,5.1\n" for label in labels)
    for body in (limits + lines(parts), lines(parts) + limits):
        same(read("part,bore,depth\n" + body).values, READINGS)
        assert read.log.facts()["skipped_lines"]["tolerance line"] == len(labels)


def test_rows_that_are_labelled_nominal_are_data(read):
    same(read("condition,bore,depth\n" + lines(["nominal"] * 40)).values, READINGS)


def test_a_loggers_details_under_the_header(read):
    head = ",Time,1,2\nS/N,,712345,712345\nType,,XY-100,XY-100\nProperty,,Temperature,Humidity\n"
    batch = read(head + lines(range(1, 41), [f"2026-03-01 {time}" for time in CLOCK]))
    same(batch.values, READINGS)


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("Time", "{time} 01/Mar/2026"),
        ("Time", "{time} 2026-03-01"),
        ("Date,Time", "2026-03-01,{dotted}"),
        ("Ora,Data", "{dotted},01.03.2026"),
        ("day,when", "01.03.2026,{dotted}"),
    ],
)
def test_a_time_of_day_before_its_date_or_with_dots(read, header, spelling):
    times = [spelling.format(time=time, dotted=time.replace(":", ".")) for time in CLOCK]
    batch = read(f"{header},a,b\n" + lines(times))
    same(batch.time, MARCH + 900 * np.arange(40))
    same(batch.values, READINGS)


def test_an_inner_diameter_is_no_identifier(read):
    rng = np.random.default_rng(0)
    columns = rng.normal(20046, 5, 200), rng.integers(1001, 1020, 200), 5000 + rng.permutation(200)
    text = "".join(f"{a:.0f},{b},{c},{rng.normal():.3f}\n" for a, b, c in zip(*columns, strict=True))
    assert read("ID,machine_id,serial,flow\n" + text).columns == ("ID", "flow")


@pytest.mark.parametrize("name", ["quality", "a_quality"])
def test_a_quality_of_0_and_1_must_be_explained(read, name):
    text = f"{name},a,b\n" + lines([1] * 39 + [0])
    with pytest.raises(InputError, match=rf"--good-quality 1 or --good-quality 0.*--ignore {name}"):
        read(text)
    same(read(text, good_quality="1").values[:, 0], [*READINGS[:39, 0], nan])
    same(read(text, ignore=name).values, READINGS)


def test_a_first_row_with_a_worded_number_is_no_line_of_units(read):
    batch = read("lot,a,b\nL0,about 24,19.5\n" + lines([f"L{i}" for i in range(1, 41)]))
    same(batch.values, [[nan, 19.5], *READINGS])


def test_group_names_above_the_header(read):
    text = "Labels,Values,,\nlot,a,b,remark\n" + lines(["L1"] * 40).replace("\n", ",none yet\n")
    assert read(text).columns == ("a", "b")


def test_the_numbers_of_subgroups_are_not_their_values(read):
    with pytest.raises(InputError, match="has no column of lifetimes"):
        read("sample\n" + "".join(f"{i // 5}\n" for i in range(40)), SUBGROUPS)
