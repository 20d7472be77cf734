import json

import numpy as np
import polars as pl
import pytest

from spcmon.monitor.core.batch import Inputs
from spcmon.monitor.core.errors import InputError
from spcmon.monitor.ingest import ReadOptions, open_log
from spcmon.monitor.ingest.messages import MessageReader, Messages
from spcmon.monitor.ingest.messages.layouts import parse_layout
from tests.support.cli import spcmon
from tests.support.fleets import SENSORS, pump, table_of

TABLE = table_of({"a": pump(np.random.default_rng(0), 60)}).drop("pump")
TABLE = TABLE.with_columns(pl.col("time").str.replace(" ", "T") + ":00Z")


def parts(switch):
    return TABLE[:switch], TABLE[switch:].rename({"vib": "vib_de"})


def wide(path, switch):
    pl.concat([part for part in parts(switch) if len(part)], how="diagonal").write_csv(path)
    return path


def two_files(path, switch):
    paths = [path, path.with_name("second")]
    for part, name in zip(parts(switch), paths, strict=True):
        part.write_csv(name)
    return paths


def readings(switch):
    return pl.concat(part.unpivot(index="time", variable_name="tag") for part in parts(switch)).sort("time")


def long(path, switch):
    readings(switch).write_csv(path)
    return path


def lines(path, messages):
    path.write_text("".join(json.dumps(message) + "\n" for message in messages))
    return path


def flat(path, switch):
    return lines(path, (row for part in parts(switch) for row in part.to_dicts()))


def nested(path, switch):
    rows = (row for part in parts(switch) for row in part.to_dicts())
    return lines(path, ({"time": row.pop("time"), "values": row} for row in rows))


def both_fields(path, switch):
    rows = pl.concat(parts(switch), how="diagonal").to_dicts()
    return lines(path, ({"time": row.pop("time"), "values": row} for row in rows))


def single_tags(path, switch):
    return lines(path, readings(switch).to_dicts())


@pytest.mark.parametrize("write", [wide, two_files, long, flat, nested, both_fields, single_tags])
@pytest.mark.parametrize("switch", [0, 30])
@pytest.mark.parametrize("known_as", ["vib", "vib_de", None])
def test_a_renamed_tag_is_one_sensor(tmp_path, write, switch, known_as):
    columns = (*SENSORS[:-1], known_as or "vib_de")
    inputs = Inputs.sensors(columns) if known_as else Inputs.sensors(discover=True)
    options = ReadOptions(rename=["VIB=vib_de"], lateness=0 if write is single_tags else None)
    log = open_log(write(tmp_path / "log", switch), inputs, options)
    batch = log.read()
    assert sorted(batch.columns) == sorted(columns)
    np.testing.assert_array_equal(batch.select(columns).values, TABLE.select(SENSORS).to_numpy())
    assert [warning for warning in log.warnings if "no rows" not in warning] == []
    assert "rename" not in log.remembered().get("options", {})


def test_the_new_name_prevails_while_the_old_tag_still_repeats_its_last_value(tmp_path):
    table = TABLE.with_columns(vib=2.0, vib_de="vib")
    table.write_csv(tmp_path / "log.csv")
    table.write_ndjson(tmp_path / "log.jsonl")
    for path in tmp_path.iterdir():
        batch = open_log(path, Inputs.sensors(["vib"]), ReadOptions(rename=["vib=vib_de"])).read()
        assert batch.values[:, 0].tolist() == TABLE["vib"].to_list()


def test_the_refusal_of_a_missing_column_suggests_the_rename_that_works(tmp_path):
    model, old, new = tmp_path / "m.json", wide(tmp_path / "old", 60), wide(tmp_path / "new", 0)
    spcmon("fit", "pca", old, "-o", model)
    assert "--rename vib=vib_de." in spcmon("replay", model, new, status=2).err
    assert "--rename vib=vib_de" in spcmon("replay", model, nested(tmp_path / "messages", 0)).err
    spcmon("replay", model, old, "--scores", tmp_path / "a")
    spcmon("replay", model, new, "--scores", tmp_path / "b", "--rename", "vib=vib_de")
    assert (tmp_path / "a").read_text() == (tmp_path / "b").read_text()


@pytest.mark.parametrize(
    ("rename", "cause"),
    [("vib", "must be OLD=NEW"), ("vob=vib_de", "none of the chart's sensors"), ("vib=temp", "different")],
)
def test_a_rename_that_cannot_be_meant_is_refused(tmp_path, rename, cause):
    with pytest.raises(InputError, match=cause):
        open_log(wide(tmp_path / "log", 0), Inputs.sensors(SENSORS), ReadOptions(rename=[rename]))


@pytest.mark.parametrize("layout", [None, "tags"])
def test_the_list_of_unknown_tags_is_bounded(layout):
    bodies = [
        {"time": 1e9, "tag": f"t{i}", "value": 1} if layout else {"time": 1e9, "id": i, "vib": 2, f"t{i}": 1}
        for i in range(300)
    ]
    reader = MessageReader(Inputs.sensors(["vib"]), layout and parse_layout("tag=tag,value=value,time=time"))
    reader.read(Messages([json.dumps(body).encode() for body in bodies], [b"a"] * 300, range(300)))
    assert list(reader.take_counts().unused_tags) == [f"t{i}" for i in range(100)]
