"""A chart that declares counts or measurements is one class and one entry, from a file to a report."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from spcmon.monitor.charts.registry import KINDS
from tests.support.charts.samples import ENTRIES
from tests.support.cli import spcmon

# 100 defective in 2,000, so p is 0.05.
TRAINING = [(f"L{i}", 5 + (-1) ** i * (i // 2 % 3), 100) for i in range(20)]
LATER = [("A", 6, 100), ("B", 13, 100), ("C", 4, 100), ("D", 13, 200), ("E", 2, 400)]
LOTS = ("lot", "defective", "inspected")


@pytest.fixture(autouse=True)
def registered(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name, entry in ENTRIES.items():
        monkeypatch.setitem(KINDS, name, entry)


def write(name, header, rows):
    """CSV, or JSON Lines of flat objects."""
    with Path(name).open("w", newline="") as file:
        if name.endswith(".csv"):
            csv.writer(file).writerows([header, *rows])
        else:
            file.writelines(json.dumps(dict(zip(header, row, strict=True))) + "\n" for row in rows)
    return name


def replayed(model, log, *flags):
    spcmon("replay", model, log, "--scores", "scores.csv", "--events", "events.jsonl", *flags)
    with Path("scores.csv").open() as scores, Path("events.jsonl").open() as events:
        return list(csv.DictReader(scores)), [json.loads(line) for line in events]


@pytest.fixture
def p_chart():
    spcmon("fit", "proportion", write("normal.csv", LOTS, TRAINING), "-o", "p.json")
    return "p.json"


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
def test_a_p_chart_fits_replays_and_reports(tmp_path, suffix):
    training = write(f"normal.{suffix}", LOTS, TRAINING)
    fitted = spcmon("fit", "proportion", training, "-o", "p.json", "--json", "--report", "fit.html")
    assert fitted.json["limits"]["proportion"] == pytest.approx(
        {"lower": 0, "center": 0.05, "upper": 0.115383}, abs=1e-6
    )
    assert fitted.json["warnings"] == []
    assert "sensor" not in fitted.err
    assert "0.11538" in (tmp_path / "fit.html").read_text()

    scores, events = replayed("p.json", write(f"later.{suffix}", LOTS, LATER), "--report", "replay.html")
    assert [(s["subgroup"], float(s["proportion"])) for s in scores] == [(a, b / n) for a, b, n in LATER]
    assert [(e["type"], e["subgroup"]) for e in events] == [
        ("raised", "B"),
        ("cleared", "C"),
        ("raised", "E"),
    ]
    assert events[-1]["limit"] == pytest.approx(0.05 - 3 * np.sqrt(0.05 * 0.95 / 400))
    assert "Proportion chart" in (tmp_path / "replay.html").read_text()


def test_the_columns_go_by_name_and_an_option_names_the_lot(p_chart):
    rows = [(size, 7, count, name) for name, count, size in LATER]
    log = write("later.csv", ("Inspected", "count", "Defective", "order"), rows)
    scores, _ = replayed(p_chart, log, "--subgroup-column", "order")
    assert [(s["subgroup"], float(s["proportion"])) for s in scores] == [(a, b / n) for a, b, n in LATER]


def test_a_missing_column_is_named():
    log = write("normal.csv", ("lot", "bad", "inspected"), TRAINING)
    assert "has no column defective, but" in spcmon("fit", "proportion", log, "-o", "p.json", status=2).err


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (("X", 2.5, 100), "defective is 2.5, but must be a whole number"),
        (("X", -1, 100), "defective is -1, but must be a whole number"),
        (("X", 0, 0), "inspected is 0, but must be a number above zero"),
    ],
)
def test_a_value_that_its_type_forbids_is_refused_by_a_fit_and_unscored_later(p_chart, row, cause):
    log = write("wrong.csv", LOTS, [*TRAINING, row])
    assert f"row 20: {cause}" in spcmon("fit", "proportion", log, "-o", "no.json", status=2).err
    assert spcmon("replay", p_chart, log, "--json").json["unscored"] == {"invalid_values": 1}


def test_a_p_chart_starts_itself_and_refits():
    log = write("all.csv", LOTS, [*TRAINING, *TRAINING, *LATER])
    _, events = replayed("proportion", log, "--learn", 20, "--set", "refit_every=10")
    assert [(e["type"], e["subgroup"]) for e in events] == [
        ("raised", "B"),
        ("cleared", "C"),
        ("raised", "E"),
    ]
    assert events[0]["limit"] == pytest.approx(0.115383, abs=1e-6)


def test_it_is_offered_no_option_of_sensors_or_lifetimes():
    shown = spcmon("fit", "proportion", "--help").out
    assert "--subgroup-column" in shown
    assert [flag for flag in ("--interval", "--tag-column", "--count-column") if flag in shown] == []


DEVIATIONS = np.random.default_rng(0).normal(-1, 2, (15, 4)).round(2)
SUBGROUPS = list(enumerate(DEVIATIONS.tolist()))
FORMS = {
    "wide.csv": (("lot", "count", "x1", "x2", "x3", "x4"), [(f"L{i}", 4, *x) for i, x in SUBGROUPS]),
    "stacked.csv": (("lot", "count", "offset mm"), [(f"L{i}", i % 3, v) for i, x in SUBGROUPS for v in x]),
    "single.csv": (("value", "status"), [(v, "suspended") for v in DEVIATIONS.ravel()]),
    "whole.jsonl": (("values", "censored"), [(x, "no flags") for _, x in SUBGROUPS]),
    "single.jsonl": (("value", "last_ok"), [(v, 50) for v in DEVIATIONS.ravel()]),
}


@pytest.mark.parametrize("name", FORMS)
def test_measurements_may_be_negative_and_are_neither_repeated_nor_censored(name):
    log = write(name, *FORMS[name])
    fitted = spcmon("fit", "mean", log, "-o", "mean.json", "--json").json
    assert fitted["limits"]["mean"]["center"] == pytest.approx(DEVIATIONS.mean())
    scores, _ = replayed("mean.json", log, "--report", "replay.html")
    assert [float(s["mean"]) for s in scores] == pytest.approx(DEVIATIONS.mean(axis=1))
