"""Real exports fit and replay as they stand."""

import json

import numpy as np
import pytest

from tests.monitor.replay.plant import read_scores
from tests.support.cli import spcmon
from tests.support.needs import data_file, tep


@pytest.mark.parametrize(
    ("name", "rows", "sensors", "first", "texts"),
    [
        (
            "petrobras/real_process_data.csv",
            3169,
            108,
            "2017-12-24T00:00:00Z",
            {"Bad": 340, "Inp OutRange": 156, "Scan Timeout": 2},
        ),
        ("mines-park/ph-fault.csv", 4464, 36, "2010-04-10T06:10:00Z", {}),
    ],
)
def test_a_historian_export(tmp_path, name, rows, sensors, first, texts):
    log, model, scores = data_file(name), tmp_path / "model.json", tmp_path / "scores.csv"
    read = spcmon("fit", "pca", log, "-o", model, "--json").json["input"]
    assert (read["rows"], len(read["columns"]), read["gap_texts"]) == (rows, sensors, texts)
    found = spcmon("replay", model, log, "--scores", scores, "--json").json
    lines = read_scores(scores)
    assert [int(line["row"]) for line in lines] == list(range(rows)) and lines[0]["time"] == first
    assert found["outcomes"]["scored"] == sum(line["t2"] != "" for line in lines) > 0.9 * rows
    assert found["outcomes"]["scored"] + sum(found["unscored"].values()) == rows


def test_tennessee_eastman(tmp_path):
    model, scores, events = tmp_path / "tep.json", tmp_path / "scores.csv", tmp_path / "events.jsonl"
    np.savetxt(tmp_path / "d00.dat", tep("d00"))
    spcmon("fit", "pca", tmp_path / "d00.dat", "-o", model, "--classic", "--alpha", 0.005, "--raise-after", 5)
    spcmon("replay", model, data_file("tep/d00_te.dat"), "--scores", scores)
    first = read_scores(scores)[0]
    assert (float(first["t2"]), float(first["spe"])) == pytest.approx((2.228204, 6.176819), abs=1e-6)
    alarm = spcmon("replay", model, data_file("tep/d01_te.dat"), "--events", events, "--json").json[
        "alarm_periods"
    ][-1]
    assert 160 <= alarm["row"] <= 170 and alarm["cleared_row"] is None
    assert json.loads(events.read_text().splitlines()[-1])["id"] == alarm["id"]


def test_pareto_subgroups(tmp_path):
    model, scores = tmp_path / "pareto.json", tmp_path / "scores.csv"
    spcmon(
        "fit",
        "percentile",
        data_file("lifetime/pareto_in_control.csv"),
        "-o",
        model,
        "--family",
        "gpd",
        "--percentile",
        0.1,
        "--resamples",
        20_000,
        "--smoothing",
        1,
    )
    spcmon("replay", model, data_file("lifetime/pareto_shifted.csv"), "--scores", scores)
    signals = {int(line["row"]) + 1 for line in read_scores(scores) if line["signal"] == "1"}
    assert signals - {10} == {1, 3, 7, 11, 13, 15}  # the tenth is close to the limit
