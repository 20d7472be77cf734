"""The everyday charts give the published limits, signals and capability, by default.

The values are those that qcc, qicharts2, JASP and PowerBI-SPC print, and that Montgomery and NIST give.
"""

import numpy as np
import polars as pl
import pytest

from spcmon import Engine, Model, open_log
from tests.support.cli import spcmon
from tests.support.needs import data_file


@pytest.fixture(autouse=True)
def in_a_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def chart(kind, name, *flags, baseline=None):
    """The fit's JSON, and the scores of the whole file. `baseline` chooses the rows to learn from."""
    whole = pl.read_csv(data_file(f"quality/{name}.csv"))
    learnt = whole if baseline is None else whole.filter(baseline)
    for table, path in ((learnt, "baseline.csv"), (whole, "whole.csv")):
        table.drop("trial", "phase", strict=False).write_csv(path)
    fitted = spcmon("fit", kind, "baseline.csv", "-o", "chart.json", "--json", *flags).json
    model = Model.load("chart.json")
    log = open_log("whole.csv", model.inputs, remembered=model.layout)
    return fitted, Engine("chart", model).process(log.read()).observations


def ends(limits):
    return limits["center"], limits["lower"], limits["upper"]


def signals(scores, statistic):
    """The points beyond a limit, counted from 1."""
    return (np.flatnonzero(scores.outside[:, scores.statistics.index(statistic)]) + 1).tolist()


def limits_at(scores, statistic, point):
    return [side[point - 1, scores.statistics.index(statistic)] for side in (scores.lower, scores.upper)]


TRIAL = pl.col("trial")
RINGS = ("--subgroup-column", "sample", "--value-column", "diameter")
JUICE = ("--defective-column", "D", "--inspected-column", "size")
DEFECTS = ("--defects-column", "x")


def test_xbar_and_r():
    fitted, scores = chart("xbar", "pistonrings", *RINGS, baseline=TRIAL)
    assert ends(fitted["limits"]["mean"]) == pytest.approx((74.00118, 73.98805, 74.0143), abs=5e-6)
    assert ends(fitted["limits"]["range"]) == pytest.approx((0.02276, 0, 0.04812533), abs=2e-7)
    assert fitted["sigma"] == pytest.approx(0.009785039)
    assert signals(scores, "mean") == [37, 38, 39]
    assert np.flatnonzero(scores.alarm)[0] + 1 == 37
    assert fitted["verdict"]["answer"] == "yes"


def test_xbar_and_s():
    fitted, _ = chart("xbar", "pistonrings", *RINGS, "--spread", "sd", baseline=TRIAL)
    assert ends(fitted["limits"]["sd"]) == pytest.approx((0.009240037, 0, 0.01930242))
    assert fitted["sigma"] == pytest.approx(0.009829977)


def test_an_ewma_of_means():
    _, scores = chart("xbar", "pistonrings", *RINGS, "--smoothing", 0.2, baseline=TRIAL)
    found = [limits_at(scores, "mean", point) for point in (1, 2, 25)]
    np.testing.assert_allclose(
        found, [[73.99855, 74.0038], [73.99781, 74.00454], [73.9968, 74.00555]], atol=6e-6, rtol=0
    )


def test_unequal_subgroups():
    flags = ("--subgroup-column", "sample", "--value-column", "obs", "--spread", "sd")
    fitted, scores = chart("xbar", "pistonrings_unequal", *flags)
    assert fitted["limits"]["mean"]["center"] == pytest.approx(74.00075, abs=5e-6)
    assert fitted["limits"]["sd"]["center"] == pytest.approx(0.01029118)
    assert sorted(set(scores.upper[:, 0])) == pytest.approx([74.01544, 74.01751, 74.02087], abs=1e-5)
    assert sorted(set(scores.upper[:, 1])) == pytest.approx([0.02149825, 0.02332029, 0.02642949], abs=1e-7)


def test_capability_with_its_intervals():
    wide = ("--lsl", 73.95, "--usl", 74.05, "--target", 74)
    found = chart("xbar", "pistonrings", *RINGS, *wide, baseline=TRIAL)[0]["capability"]
    indices = [found[name] for name in ("cp", "cpl", "cpu", "cpk", "cpm")]
    assert indices == pytest.approx([1.703, 1.743, 1.663, 1.663, 1.691], abs=6e-4)
    assert found["intervals"]["cp"] == pytest.approx([1.491, 1.915], abs=6e-4)
    assert found["intervals"]["cpk"] == pytest.approx([1.448, 1.878], abs=6e-4)


def test_capability_of_a_process_that_does_not_fit():
    narrow = ("--lsl", 73.99, "--usl", 74.01, "--target", 74)
    found = chart("xbar", "pistonrings", *RINGS, *narrow, baseline=TRIAL)[0]["capability"]
    assert [found[name] for name in ("cp", "cpk", "cpm")] == pytest.approx([0.341, 0.301, 0.338], abs=6e-4)
    assert found["ppm"]["within"] == pytest.approx({"below": 13e4, "above": 18e4}, abs=5e3)
    assert found["ppm"]["observed"] == pytest.approx({"below": 12e4, "above": 16e4})


def test_capability_within_and_overall():
    flags = ("--subgroup-column", "Time", "--lsl", 0, "--usl", 12, "--target", 6)
    found = chart("xbar", "capability", *flags)[0]["capability"]
    assert (found["sigma_within"], found["sigma_overall"]) == pytest.approx((1.762683, 1.856357))
    assert [found[name] for name in ("cp", "cpk", "pp", "ppk")] == pytest.approx(
        [1.13, 0.93, 1.08, 0.88], abs=5e-3
    )
    ppm = [sum(found["ppm"][name].values()) for name in ("within", "overall", "observed")]
    assert ppm == pytest.approx([2655.17, 4088.78, 10_000], abs=0.01)


@pytest.mark.parametrize(
    ("name", "column", "baseline", "published", "beyond"),
    [
        ("viscosity", "viscosity", TRIAL, (34.088, 32.56504, 35.61096), [4]),
        (
            "viscosity",
            "viscosity",
            TRIAL & (pl.col("batch") != 4),
            (33.98947, 32.75425, 35.2247),
            [4, 28],
        ),
        ("loan_cost", "cost", pl.col("phase") == 1, (300.5, 279.7833, 321.2167), [39, 40]),
    ],
)
def test_individuals(name, column, baseline, published, beyond):
    fitted, scores = chart("individuals", name, "--columns", column, baseline=baseline)
    assert ends(fitted["sensor_limits"][column]) == pytest.approx(published)
    assert signals(scores, "individuals") == beyond


def test_the_moving_range():
    flags = ("--columns", "cost", "--moving-range")
    fitted, scores = chart("individuals", "loan_cost", *flags, baseline=pl.col("phase") == 1)
    # The tables' D4 of 3.267 is rounded.
    assert ends(fitted["moving_range_limits"]["cost"]) == pytest.approx((7.789474, 0, 25.44821), rel=2e-4)
    assert signals(scores, "moving_range") == [39]


def test_an_ewma_about_a_known_centre_and_sigma():
    standard = ("--center", 50, "--sigma", 2.0539, "--smoothing", 0.3, "--classic")
    fitted, scores = chart("individuals", "nist_ewma", *standard)
    assert ends(fitted["sensor_limits"]["x"]) == pytest.approx((50, 47.4115, 52.5884), abs=1e-4)
    averages = 50 + scores.values[:, 0] * (52.5884 - 50) / 3
    assert averages[[0, 2, -2, -1]] == pytest.approx([50.60, 50.56, 51.94, 51.99], abs=5e-3)
    assert signals(scores, "individuals") == []


def test_the_run_rules():
    """The source counts the steps of a trend and of an alternation, and Nelson their points."""
    _, scores = chart("individuals", "run_rules", "--classic", "--rules", "1,2:7,3:8,4:15,5-8")
    assert {name: signals(scores, name) for name in scores.statistics} == {
        "individuals": [*range(37, 46)],
        "rule_2_one_side": [*range(22, 37), 43, 44],
        "rule_3_trend": [22],
        "rule_4_alternating": [15, 16],
        "rule_5_two_of_three": [*range(38, 45)],
        "rule_6_four_of_five": [*range(40, 45)],
        "rule_7_hugging": [*range(29, 37)],
        "rule_8_mixture": [44, 45],
    }


def without(*samples):
    return TRIAL & ~pl.col("sample").is_in(samples)


@pytest.mark.parametrize(
    ("kind", "name", "flags", "baseline", "published", "beyond"),
    [
        ("p", "orangejuice", JUICE, TRIAL, (0.2313333, 0.05242755, 0.4102391), [15, 23, 41]),
        ("np", "orangejuice", JUICE, TRIAL, (11.56667, 2.621377, 20.51196), [15, 23, 41]),
        ("p", "orangejuice", JUICE, without(15, 23), (0.215, 0.04070284, 0.3892972), [15, 21, 23, 41]),
        ("p", "orangejuice2", JUICE, TRIAL, (0.1108333, 0, 0.2440207), []),
        ("c", "circuit", DEFECTS, TRIAL, (19.84615, 6.481447, 33.21086), [6, 20]),
        ("c", "circuit", DEFECTS, without(6, 20), (19.66667, 6.362532, 32.9708), [6, 20]),
        ("u", "pcmanufact", (*DEFECTS, "--units-column", "size"), None, (1.93, 0.06613305, 3.793867), []),
    ],
)
def test_counts(kind, name, flags, baseline, published, beyond):
    fitted, scores = chart(kind, name, *flags, baseline=baseline)
    [(statistic, limits)] = fitted["limits"].items()
    assert ends(limits) == pytest.approx(published)
    assert signals(scores, statistic) == beyond
    assert scores.alarm[scores.signal].all()
    assert not scores.alarm[: beyond[0] - 1 if beyond else None].any()


def test_lots_of_unequal_size():
    fitted, scores = chart("p", "p_unequal", "--defective-column", "count", "--inspected-column", "size")
    assert fitted["limits"]["proportion"]["center"] == pytest.approx(0.0955102)
    found = [limits_at(scores, "proportion", point) for point in (1, 2, 5)]
    np.testing.assert_allclose(
        found, [[0.007334695, 0.1836857], [0, 0.1940934], [0.01143815, 0.1795823]], rtol=1e-5
    )
    assert signals(scores, "proportion") == [11]


def test_defects_on_unequal_areas():
    fitted, scores = chart("u", "dyedcloth", *DEFECTS, "--units-column", "size")
    assert fitted["limits"]["rate"]["center"] == pytest.approx(1.423256)
    found = [limits_at(scores, "rate", point) for point in (1, 2, 3)]
    np.testing.assert_allclose(
        found, [[0.2914739, 2.555038], [0.1578852, 2.688626], [0.4306174, 2.415894]], rtol=1e-5
    )


@pytest.mark.parametrize(
    ("kind", "flags", "statistic", "sigma_z"),
    [
        ("p", ("--defective-column", "r", "--inspected-column", "n"), "proportion", 10.6404),
        ("u", ("--defects-column", "r", "--units-column", "n"), "rate", 2.3092),
    ],
)
def test_laneys_correction_comes_by_itself(kind, flags, statistic, sigma_z):
    fitted, scores = chart(kind, "nhs_accidents", *flags)
    assert fitted["sigma_z"] == pytest.approx(sigma_z, abs=5e-5)
    assert limits_at(scores, statistic, 1) == pytest.approx([0.94013, 0.96567], abs=5e-5)
    assert signals(scores, statistic) == []


def test_without_the_correction_those_weeks_signal():
    flags = ("--defective-column", "r", "--inspected-column", "n", "--classic")
    fitted, scores = chart("p", "nhs_accidents", *flags)
    assert len(signals(scores, "proportion")) == 16
    assert fitted["verdict"]["answer"] != "yes"
