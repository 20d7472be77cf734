"""Tables of time, tag and value."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spcmon.monitor.core.batch import Batch, Inputs
from spcmon.monitor.core.errors import InputError
from spcmon.monitor.ingest.logs import sorting
from tests.monitor.ingest.logs.logs import MARCH, nan, same, sensors, streams
from tests.support.cli import spcmon


def long(*readings, header="time,tag,value"):
    return header + "\n" + "".join(f"{MARCH + second},{rest}\n" for second, rest in readings)


def test_absent_and_bad_readings_are_gaps(read):
    rows = [
        (0, "a,0.5,Good"),
        (0, "b,1.5,Good"),
        (0, "state,Run,Good"),
        (1, "a,Bad,Good"),
        (2, "B,0,Bad (comms)"),
    ]
    batch = read(long(*rows, header="time,tag,value,quality"))
    assert batch.columns == ("a", "b")
    same(batch.values, [[0.5, 1.5], [nan, nan], [nan, nan]])
    assert "5 readings of 2 sensors" in read.said and "Tags without numbers: state" in read.said


def test_a_file_for_each_tag(read):
    batch = read([long((0, "a,0.5"), (1, "a,0.25")), long((0, "b,1.5"), (1, "b,1.25"))], sensors("b", "a"))
    same(batch.values, [[1.5, 0.5], [1.25, 0.25]])


def test_lacking_tags_are_named(read):
    with pytest.raises(InputError, match=r"lacks 1 of the model's 2 sensors: c. It has b"):
        read(long((0, "a,0.5"), (0, "b,1.5")), sensors("a", "c"))


def test_streams_modes_and_rows(read):
    rows = [(i, f"{site},{tag}") for i in range(3) for site in "NS" for tag in (f"a,{i}.5", f"grade,G{i}")]
    inputs = Inputs.sensors(discover=True, mode="grade")
    batch = read(long(*rows, header="time,site,tag,value"), inputs, stream_column="site", rows="1:-2")
    assert streams(batch) == ["S", "N", "S"] and list(batch.mode) == ["g0", "g1", "g1"]
    same(batch.values, [[0.5], [1.5], [1.5]])
    same(batch.row, [1, 2, 3])


def test_a_second_reading_at_one_time_is_kept_and_told(read):
    batch = read(long((0, "a,0.5"), (0, "b,1.5"), (0, "a,0.25"), (0, "b,1.25")))
    same(batch.values, [[0.5, 1.5], [0.25, 1.25]])
    assert "put in a further row: 2" in read.warned


def test_tags_on_their_own_clocks_need_an_interval(read):
    text = long(*((10 * i + j, f"{tag},{i}.5") for i in range(4) for j, tag in enumerate("abc")))
    read(text)
    assert "--interval" in read.warned
    batch = read(text, interval=20)
    same(batch.values, [[1, 1, 1], [3, 3, 3]])
    same(batch.time, [MARCH, MARCH + 20])


def test_a_long_table_by_sample_number(read):
    text = "sample,variable,value\n" + "".join(f"{i},{tag},{i}.5\n" for tag in "ab" for i in range(1, 7))
    same(read(text).values[:2], [[1.5, 1.5], [2.5, 2.5]])


@given(st.lists(st.lists(st.integers(0, 30), max_size=25), max_size=8), st.booleans())
def test_sorting_on_disk_equals_sorting_in_memory(parts, ties_reversed):
    keys = np.array([key for part in parts for key in part], float)
    rows = Batch.of(keys[:, None], columns=["key"], mode=[f"m{i}" for i in range(len(keys))])
    edges = np.cumsum([0, *map(len, parts)])
    keyed = [(keys[a:b], rows.take(slice(a, b))) for a, b in pairwise(edges)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sorting, "RUN_BYTES", 400)
        patch.setattr(sorting, "PAGES_PER_RUN", 3)
        found = list(sorting.sorted_by_key(keyed, ties_reversed=ties_reversed))
    expected = sorted(range(len(keys)), key=lambda i: (keys[i], -i if ties_reversed else i))
    assert [mode for _, batch in found for mode in batch.mode] == [f"m{i}" for i in expected]
    assert sum(len(set(key)) for key, _ in found) == len(set(keys))


def test_tags_or_machines_is_the_users_to_say(read):
    text = long(*((i, f"{name},{i}.5") for i in range(3) for name in "AB"), header="time,what,temp")
    with pytest.raises(InputError, match="--tag-column what if those are sensors, or --stream-column what"):
        read(text)
    assert read(text, tag_column="what").columns == ("A", "B")
    assert read(text, stream_column="what").columns == ("temp",)


def test_a_name_beside_one_sensor_is_no_tag(read):
    assert read(long((0, "A,0.5"), (1, "A,1.5"), header="time,name,temp")).columns == ("temp",)


def test_an_influxdb_export(read):
    rows = (f",,{i // 2},2026-03-01T08:0{i % 2}:00Z,{i}.5,{'ab'[i // 2]},plant\n" for i in range(4))
    batch = read(
        "#group,false,false,false,false,true,true\n,result,table,_time,_value,_field,_measurement\n"
        + "".join(rows)
    )
    assert batch.columns == ("a", "b")
    same(batch.values, [[0.5, 2.5], [1.5, 3.5]])


def test_values_without_their_tags_are_not_pooled_in_silence(read):
    read(long(*((i // 3, f"{i}.25") for i in range(7)), header="time,value"))
    assert "--tag-column" in read.warned


def test_a_rarely_sent_tag_names_the_hold_and_peek_suggests_one(read, tmp_path):
    often = [(10 * i + j, f"{tag},{i}.5") for i in range(40) for j, tag in enumerate("ab")]
    read(long(*often, *((50 * i, f"c,{i}.5") for i in range(8))), interval=10)
    assert "most rows lack c" in read.warned and "--hold" in read.warned
    assert "--interval 10 --hold 120" in spcmon("peek", tmp_path / "log.csv").out
