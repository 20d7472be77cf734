"""X-bar and count charts on data that the textbook's limits do not suit, with rules, and with bad input."""

import json
from pathlib import Path

import numpy as np
import pytest

from spcmon import Batch, Engine, InputError, fit, fit_and_check
from tests.support.charts.quality import PROCESSES, defects, false_signal_rates, lots, readings
from tests.support.cli import spcmon

BROKEN = [name for name in PROCESSES if name.split(", ")[1] not in ("normal", "binomial", "Poisson")]


def events(model, later):
    return [(e.type, e.row, e.statistic) for e in Engine("chart", model).process(later).events]


@pytest.mark.parametrize("name", BROKEN)
def test_false_signals_keep_within_twice_the_stated_rate(name):
    stated, found = false_signal_rates(name, 400, baselines=6)
    assert found < 2 * stated < 0.012
    assert false_signal_rates(name, 400, baselines=2, classic=True)[1] > 2 * stated


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("xbar, wandering means", "the means are autocorrelated"),
        ("xbar, skewed", "skewed"),
        ("xbar, lots that differ", "vary more than the spread within subgroups"),
        ("individuals, autocorrelated", "the readings are autocorrelated (x)"),
        ("p, low counts", "too low"),
        ("p, overdispersed", "Laney's sigma z"),
    ],
)
def test_the_fit_says_why_it_left_the_textbook(name, reason):
    _, findings = fit(name.partition(",")[0], PROCESSES[name](np.random.default_rng(0), 100))
    assert reason in " ".join(findings.notes)


def test_a_rise_in_rare_defects_alarms_soon():
    rng = np.random.default_rng(0)
    model, _ = fit("c", defects(np.arange(300) % 10 == 0))
    later = defects(np.r_[np.arange(100) % 10 == 0, rng.poisson(1, 50)])
    assert 100 <= events(model, later)[0][1] < 115


def test_a_lasting_shift_is_one_alarm_that_ends_with_it():
    rng = np.random.default_rng(0)
    model, _ = fit("xbar", Batch.of([[-1, 0, 0, 1]]), {"center": 0, "sigma": 1})
    later = rng.normal(size=(150, 4)) + np.repeat([0, 1, 0], [5, 125, 20])[:, None]
    (_, raised, _), (_, cleared, _) = events(model, Batch.of(later))
    assert 5 <= raised < 20
    assert 130 <= cleared < 142


def test_a_short_baseline_of_readings_never_leaves_the_chart_blind():
    rng, reach = np.random.default_rng(0), []
    for _ in range(60):
        limits = fit("individuals", readings(rng.normal(20, 0.01, 25)))[1].facts["sensor_limits"]["x"]
        reach.append((limits["upper"] - limits["lower"]) / 0.02)
    assert np.median(reach) == pytest.approx(3, abs=0.2)
    assert max(reach) < 6


def test_with_rules_a_single_reading_alarms_and_its_sensor_is_named():
    rng = np.random.default_rng(0)
    standard = {"rules": "1,2", "center": 0, "sigma": 1}
    model, _ = fit("individuals", Batch.of(rng.normal(size=(50, 2)), columns="ab"), standard)
    later = np.c_[(-1.0) ** np.arange(9), np.full(9, -0.3)]
    [event] = Engine("chart", model).process(Batch.of(later, columns="ab")).events
    assert (event.row, event.statistic, event.value) == (8, "rule_2_one_side", 9)
    assert (event.contributors[0].sensor, event.contributors[0].direction) == ("b", "low")
    assert events(model, Batch.of([[0, 0], [4, 0]], columns="ab")) == [("raised", 1, "individuals")]


def test_a_baseline_without_any_defect_still_has_limits():
    model, _ = fit("p", lots(np.zeros(20), np.full(20, 50)))
    assert events(model, lots([0, 1, 0, 3], [50] * 4)) == [("raised", 3, "proportion")]


def test_more_defective_than_inspected_is_refused_by_a_fit_and_unscored_later():
    with pytest.raises(InputError, match="row 1: 60 are defective of only 50 inspected"):
        fit("p", lots([1, 60, 2], [50] * 3))
    model, _ = fit("np", lots([1, 3, 2], [50] * 3))
    scored = Engine("chart", model).process(lots([60, 0, 2], [50, 0, 50])).observations
    assert (scored.unscored > 0).tolist() == [True, True, False]


def test_subgroups_without_spread_are_refused():
    with pytest.raises(InputError, match="fit individuals"):
        fit("xbar", Batch.of(np.arange(30.0)[:, None]))


def test_a_known_centre_and_sigma_need_no_baseline_to_speak_of():
    model, findings = fit("xbar", Batch.of([[1, 2, 3, 4]]), {"center": 0, "sigma": 2, "spread": "sd"})
    assert (model.chart.limits["mean"].lower, model.chart.limits["mean"].upper) == (-3, 3)
    assert model.chart.limits["sd"].upper == pytest.approx(2 * 2.088, abs=1e-3)  # B6 of the tables
    assert findings.facts["false_signal_rate"] == pytest.approx(0.0027 + 0.00447, abs=5e-5)


def test_an_event_names_its_rule_and_the_fit_states_their_rate():
    standard = {"center": 0, "sigma": 2, "rules": "western-electric", "classic": True}
    model, findings = fit("xbar", Batch.of([[-1, 0, 0, 1]]), standard)
    means = np.array([-0.5, *[0.5] * 8, -0.5, 2.5, 0, 2.5])
    assert events(model, Batch.of(means[:, None] + [-1, 0, 0, 1])) == [
        ("raised", 8, "rule_2_one_side"),
        ("cleared", 9, "rule_2_one_side"),
        ("raised", 12, "rule_5_two_of_three"),
    ]
    assert 1 / findings.facts["rules"]["false_alarm_rate"] == pytest.approx(91.75, rel=0.07)


def test_rules_on_rare_counts_are_not_called_trustworthy():
    _, findings = fit_and_check("c", defects(np.arange(100) % 10 == 0), {"rules": "nelson"})
    assert findings.verdict.answer == "not yet"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rules": "9"}, "is no rule"),
        ({"rules": "5:3"}, "take a length"),
        ({"rules": "2", "smoothing": 0.2}, "not both"),
        ({"lsl": 2, "usl": 1}, "below --usl"),
        ({"usl": 1, "target": 0}, "has no effect"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit("xbar", Batch.of([[1, 2], [2, 4]]), options)


def test_skewed_values_get_the_percentile_method():
    values = Batch.of(np.random.default_rng(0).lognormal(0, 0.5, (400, 5)))
    found = fit("xbar", values, {"usl": 6})[1].facts["capability"]
    assert found["method"] == "percentile"
    assert found["ppk"] == pytest.approx(5 / (np.exp(1.5) - 1), rel=0.1)
    assert found["if_normal"]["ppk"] > 2.5


def test_deviations_about_zero_go_from_a_file_to_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(1).normal(0, 0.01, (30, 5))
    values[27] += 0.04
    for name, rows in (("normal.csv", values[:25]), ("later.csv", values[25:])):
        np.savetxt(name, rows, "%.4f", ",", header="x1,x2,x3,x4,x5", comments="")
    assert "textbook" in spcmon("fit", "xbar", "normal.csv", "-o", "m.json", "--report", "fit.html").out
    spcmon("replay", "m.json", "later.csv", "--events", "events.jsonl", "--report", "replay.html")
    raised = json.loads(Path("events.jsonl").read_text().splitlines()[0])
    assert raised["statistic"] == "mean"
    assert raised["value"] == pytest.approx(values[27].mean(), abs=1e-4)
