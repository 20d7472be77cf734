"""What a fit makes of its training data and options."""

import numpy as np
import pytest

from spcmon._stored import to_stored
from spcmon.monitor.charts.model import fit, fit_options
from spcmon.monitor.core.batch import Batch
from spcmon.monitor.core.errors import InputError
from tests.support.charts.percentile import fitted, scored, signals
from tests.support.lifetime_reference import member

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("no_grid")]


def draw(family="weibull", shape=3, size=(30, 5), seed=0):
    return member(family, shape).sample(size, np.random.default_rng(seed))


def warned(findings, text):
    return any(text in warning for warning in findings.warnings)


def test_sound_data_gives_no_warning_and_the_same_chart_twice():
    (first, findings), (second, _) = (fitted(draw(), family="weibull", resamples=20_000) for _ in range(2))
    assert not findings.warnings
    assert to_stored(first) == to_stored(second)
    assert len(findings.figures) == 4
    assert all(np.isfinite(series.y).all() for figure in findings.figures for series in figure.series)


def test_the_default_family_follows_the_evidence():
    nearly_exponential = member("weibull", 1.1).quantile(np.linspace(0.005, 0.995, 100)).reshape(5, 20).T
    assert fitted(nearly_exponential)[0].family == "weibull"
    chart, findings = fitted(nearly_exponential, family="auto")
    assert chart.family == findings.facts["families"][0]["family"] != "gpd"
    assert fitted(draw(size=(200, 5)))[0].family == "weibull"
    assert fitted(draw(), estimator="mmm")[0].family == "gpd"


def test_a_poor_fit_warns_and_names_a_better_family():
    _, findings = fitted(draw(size=(200, 5)), family="gpd")
    assert warned(findings, "poor fit")
    assert warned(findings, "try --family weibull")


@pytest.mark.parametrize(
    ("family", "shape", "options", "floor"),
    [("gpd", 5, {}, 2), ("gpd", 0.8, {}, None), ("gpd", 5, {"min_shape": 0}, 0), ("weibull", 3, {}, 0)],
)
def test_the_floor_is_the_smaller_of_two_and_the_pareto_shape(family, shape, options, floor):
    chart, findings = fitted(draw(family, shape), family=family, **options)
    assert findings.facts["min_shape"] == pytest.approx(chart.parameters["shape"] if floor is None else floor)


def test_exponential_data_gives_a_pareto_chart_at_its_limit():
    chart, findings = fitted(draw("weibull", 1.2), family="gpd", guarantee=0.9)
    assert chart.parameters["shape"] == pytest.approx(1e7)
    assert findings.facts["run_length"]["share_reaching_nominal"] == pytest.approx(0.9, abs=0.02)


def test_single_lifetimes_are_gathered_by_stream_and_none_is_lost():
    column = draw(size=61)
    batch = Batch.of(column, streams=["a", "b"] * 30 + ["a"])
    model, findings = fit("percentile", batch, {"family": "weibull", "subgroup_size": 4, "resamples": 500})
    assert model.chart.subgroup_size == 4
    assert (findings.facts["phase_one"]["subgroups"], findings.facts["phase_one"]["units"]) == (16, 61)
    chart, findings = fitted(column, family="weibull")
    assert (chart.subgroup_size, warned(findings, "--subgroup-size")) == (5, True)
    assert chart.parameters == pytest.approx(model.chart.parameters)


def test_withheld_subgroups_are_passed_over():
    values = draw()
    gapped = np.insert(values, [0, 7, 7], np.nan, axis=0)
    assert to_stored(fitted(gapped, family="weibull")[0]) == to_stored(fitted(values, family="weibull")[0])


def test_the_commonest_size_is_the_usual_one():
    values = draw(size=(30, 6))
    values[:20, 4:] = np.nan
    chart, findings = fitted(values, family="weibull")
    assert chart.subgroup_size == 4
    assert [row[:2] for row in findings.tables[1].rows] == [(4, 20), (6, 10)]


def test_zeros_from_rounding_are_learnt_and_then_do_not_signal():
    chart, findings = fitted(draw("gpd", 3, (100, 6)).round(1), family="gpd")
    assert warned(findings, "rounded down from 0.05")
    assert not signals(scored(chart, [[0, 0.3, 0.8, 1.4, 2, 0.5]]))[0]


def test_training_subgroups_that_signal_are_named():
    values = draw(size=(100, 5))
    values[[3, 4, 9]] /= 8
    assert warned(fitted(values, family="weibull", screen=False)[1], "signal (row 3, row 4, row 9")


def test_the_run_length_grows_certain_with_more_training():
    short, long = (
        fitted(draw(size=(k, 5)), family="weibull", resamples=4000)[1].facts["run_length"]
        for k in (20, 20_000)
    )
    assert short["p10"] < 200 < 500 < short["p90"]
    assert 340 < long["p10"] < long["p90"] < 400


@pytest.mark.parametrize(
    ("values", "censored", "options", "message"),
    [
        ([[1, 2, 3], [4, -5, 6]], None, {}, "row 1: -5 is negative"),
        ([[10, 12, 13], [11, 0, 16]], None, {}, "row 1: a lifetime of 0"),
        ([[np.nan] * 3], None, {}, "no lifetimes"),
        ([[1, 2], [3, 4]], None, {}, "at least 5 failures"),
        ([[2, 2, 2]] * 9, None, {}, "different lifetimes"),
        (draw(), None, {"max_time": 1e-3}, "there are 0"),
        (draw(size=(30, 1)), None, {}, "every subgroup has one value"),
        (draw(size=(2, 1001)), None, {}, "at most 1,000"),
        (draw(size=1001), None, {"max_failures": 9}, "needs --subgroup-size"),
        (draw(), draw() > 1, {"estimator": "cvm"}, "cannot take censored"),
        (draw("gpd"), None, {"family": "gpd", "limits": "shewhart", "side": "lower"}, "could never signal"),
    ],
)
def test_data_that_gives_no_sound_chart_is_refused(values, censored, options, message):
    with pytest.raises(InputError, match=message):
        fitted(values, censored, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "lse", "max_time": 5}, "cannot take censored"),
        ({"estimator": "mmm", "family": "le"}, "gpd only"),
        ({"limits": "shewhart", "smoothing": 0.2}, "need --limits bootstrap"),
        ({"family": "lognormal", "min_shape": 1}, "has no shape"),
        ({"percentile": 10}, "percentile"),
        ({"max_failures": 1}, "max_failures"),
        ({"alpha": 1e-9}, "at least 1e-07"),
    ],
)
def test_options_that_cannot_work_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit_options("percentile", options)
