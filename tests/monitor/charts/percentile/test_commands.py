"""`fit percentile`, `replay` and `arl` on the public data."""

import csv

import pytest

from tests.support.cli import spcmon
from tests.support.needs import data_file

pytestmark = pytest.mark.xdist_group("percentile-commands")
DESIGN = ("--family", "weibull", "--parameters", "shape=2,scale=10", "--charts", 20, "--resamples", 500)


def lifetimes(name):
    return data_file(f"lifetime/{name}.csv")


@pytest.fixture(scope="module")
def pareto(tmp_path_factory):
    """The model file of the paper's chart, and what the fit printed."""
    model = tmp_path_factory.mktemp("pareto") / "model.json"
    arguments = lifetimes("pareto_in_control"), "-o", model, "--smoothing", 1, "--json"
    return model, spcmon("fit", "percentile", *arguments).json


def test_the_pareto_chart_has_the_checked_parameters_and_limits(pareto):
    printed = pareto[1]
    assert printed["parameters"] == pytest.approx({"shape": 3.96666, "rate": 0.58502}, rel=1e-5)
    limits = printed["limits"]["percentile"]
    assert (limits["lower"], limits["upper"]) == pytest.approx((0.0070, 0.190), rel=0.02)
    assert (printed["warnings"], printed["failed_fits"]) == ([], 0)


@pytest.mark.usefixtures("no_grid")
def test_about_a_third_of_pareto_charts_reach_the_aim_and_fewer_if_the_family_is_in_doubt(pareto, tmp_path):
    arguments = lifetimes("pareto_in_control"), "-o", tmp_path / "model.json", "--resamples", 10_000
    named = spcmon("fit", "percentile", *arguments, "--family", "gpd", "--smoothing", 1, "--json").json[
        "run_length"
    ]
    assert named["share_reaching_nominal"] == pytest.approx(0.35, abs=0.08)
    assert pareto[1]["run_length"]["p10"] < named["p10"]


@pytest.mark.parametrize(
    ("name", "expected"), [("pareto_in_control", []), ("pareto_shifted", [1, 3, 7, 10, 11, 13, 15])]
)
def test_a_replay_signals_on_the_checked_subgroups(pareto, tmp_path, name, expected):
    spcmon("replay", pareto[0], lifetimes(name), "--scores", tmp_path / "scores.csv")
    rows = list(csv.DictReader((tmp_path / "scores.csv").read_text().splitlines()))
    assert len(rows) == 20
    assert [int(row["row"]) + 1 for row in rows if row["signal"] == "1"] == expected


@pytest.mark.usefixtures("no_grid")
@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("bank_waiting", "--family ge", (2.18336, 0.15915)),
        ("bank_waiting", "--family ge --max-time 10 --subgroup-size 7", (2.29600, 0.16782)),
        ("bank_waiting", "--family ge --max-time 10 --max-failures 60", (2.30854, 0.16880)),
        (
            "bank_waiting",
            "--family ge --max-time 10 --max-failures 60 --subgroup-size 100",
            (2.30854, 0.16880),
        ),
        ("carbon_fibre", "--family auto --subgroup-size 5", (2.7929, 2.9437)),
        ("alloy_t7987", "--family weibull --censored-column censored", (3.0333, 198.07)),
    ],
)
def test_a_single_column_gives_the_pooled_fit(tmp_path, name, options, expected):
    arguments = lifetimes(name), "-o", tmp_path / "model.json", "--resamples", 300, *options.split()
    printed = spcmon("fit", "percentile", *arguments, "--json").json
    assert tuple(printed["parameters"].values()) == pytest.approx(expected, rel=3e-5)


@pytest.mark.usefixtures("no_grid")
def test_the_logistic_exponential_chart_has_the_checked_limits_and_a_report(tmp_path):
    files = (
        lifetimes("logistic_exponential_in_control"),
        "-o",
        tmp_path / "model.json",
        "--report",
        tmp_path / "fit.html",
    )
    limits = spcmon("fit", "percentile", *files, "--family", "le", "--smoothing", 1, "--json").json["limits"][
        "percentile"
    ]
    assert (limits["lower"], limits["upper"]) == pytest.approx((0.63, 2.14), rel=0.04)
    assert "Bootstrap distribution" in (tmp_path / "fit.html").read_text()


def test_run_lengths_of_a_model(pareto):
    arguments = "arl", pareto[0], "--shift", "shape=5,rate=2.5", "--shift", "rate=1.2", "--resamples", 20_000
    printed = spcmon(*arguments, "--json").json
    usual, (large, small) = printed["in_control"], printed["shifts"]
    assert usual["arl"] == pytest.approx(370.4, abs=4 * usual["standard_error"])
    assert 0 < usual["standard_error"] < 20
    assert large["arl"] == pytest.approx(2.7, rel=0.08)
    assert large["sdrl"] == pytest.approx((large["arl"] * (large["arl"] - 1)) ** 0.5, rel=0.01)
    assert small["parameters"] == pytest.approx({"shape": 3.96666, "rate": 1.2}, rel=1e-5)


def test_run_lengths_of_a_design():
    printed = spcmon("arl", *DESIGN, "--subgroups", 30, "--subgroup-size", 4, "--shift", "scale=2").out
    assert "20 charts, each fitted to 30 weibull subgroups of 4" in printed
    assert "shape 2, scale 2" in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "give a model file, or a design"),
        (("MODEL", "--shift", "scale=2"), "are shape and rate"),
        (("MODEL", "--shift", "shape"), "expected NAME=NUMBER"),
        (("MODEL", "--shift", "shape=-1"), "outside the range"),
        (("MODEL", "--shift", "shape=3,shape=4"), "given twice"),
        (("MODEL", "--alpha", 0.1), "--alpha: only for a design"),
        (("--family", "gpd", "--parameters", "shape=2"), "are shape and rate"),
        ((*DESIGN, "--max-time", 1e-3), "too few failures"),
    ],
)
def test_bad_usage_is_explained(pareto, arguments, message):
    assert message in spcmon("arl", *(pareto[0] if a == "MODEL" else a for a in arguments), status=2).err
