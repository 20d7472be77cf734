"""A Phase I that checks itself: odd lots, steps, variation between lots, and the choice of family."""

import csv
import json

import numpy as np
import pytest
from scipy import stats

from spcmon.estimators.lifetime import Distribution, rank_families
from spcmon.monitor.charts.model import Model, fit
from spcmon.monitor.core.batch import Batch
from spcmon.monitor.core.errors import InputError
from spcmon.monitor.engine import Engine
from tests.project.test_stored_formats import fixture
from tests.support.charts.percentile import fitted, scored, signal_rate, signals
from tests.support.cli import spcmon

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("no_grid")]
TRUTH = Distribution.of("weibull", shape=3, scale=1000)
QUICK = {"family": "weibull", "resamples": 500}


def lots(count=25, seed=0, lot_sd=0.0):
    rng = np.random.default_rng(seed)
    return TRUTH.sample((count, 5), rng) * rng.lognormal(0, lot_sd, (count, 1))


def with_weak_lots():
    values = lots()
    values[[3, 11, 19]] *= 0.3
    return values


def warned(findings, text):
    return any(text in warning for warning in findings.warnings)


def test_unlike_subgroups_are_named_and_left_out():
    values = with_weak_lots()
    chart, findings = fitted(values, **QUICK)
    assert findings.facts["unlike_subgroups"] == [3, 11, 19]
    assert chart.limits == fitted(np.delete(values, [3, 11, 19], axis=0), **QUICK)[0].limits
    _, kept = fitted(values, screen=False, **QUICK)
    assert (kept.facts["phase_one"]["subgroups"], warned(kept, "--exclude 3,11,19")) == (25, True)


def test_a_lot_keeps_its_name_from_the_table_to_the_alarm(tmp_path):
    def table(name, values):
        rows = (f"<b>{name}{i},{value}" for i, lot in enumerate(values) for value in lot)
        (tmp_path / name).write_text("\n".join(["lot,hours", *rows]))
        return tmp_path / name

    model, scores, events, page = (tmp_path / name for name in ("m.json", "s.csv", "e.jsonl", "fit.html"))
    flags = "--subgroup-column", "lot", "--resamples", 500, "--exclude", "<B>l0,9", "--report", page
    printed = spcmon("fit", "percentile", table("L", with_weak_lots()), "-o", model, *flags, "--json").json
    assert printed["unlike_subgroups"] == ["<b>L3", "<b>L11", "<b>L19"]
    assert printed["phase_one"]["left_out"] == ["<b>L0", "<b>L1", *printed["unlike_subgroups"]]
    assert "Probability plot" in page.read_text()
    assert "<b>L3" not in page.read_text()
    later = table("N", lots(4, seed=1) * [[1], [1], [0.05], [1]])
    assert "subgroup <b>N2" in spcmon("replay", model, later, "--scores", scores, "--events", events).out
    assert json.loads(events.read_text().splitlines()[0])["subgroup"] == "<b>N2"
    assert [
        row["subgroup"] for row in csv.DictReader(scores.read_text().splitlines()) if row["signal"] == "1"
    ] == ["<b>N2"]


def test_excluding_what_is_not_there_is_refused():
    with pytest.raises(InputError, match=r"--exclude 'L9' is no training subgroup.*0 to 24"):
        fitted(lots(), exclude="L9")


def test_a_refit_neither_takes_back_excluded_lots_nor_looks_for_them():
    data = Batch.of(with_weak_lots(), subgroup=[f"L{i}" for i in range(25)])
    model, _ = fit("percentile", data, {**QUICK, "exclude": "L0", "refit_every": 10})
    assert len(model.recent) == 21
    engine = Engine("c", model)
    assert not engine.process(Batch.of(lots(10, seed=2))).notices
    assert engine.snapshot().refits.tolist() == [1]


@pytest.mark.parametrize(
    ("factors", "kind"), [(np.repeat([1, 0.6], 12), "step"), (np.geomspace(1, 2.5, 24), "trend")]
)
def test_a_step_or_a_trend_is_warned_of(factors, kind):
    _, findings = fitted(lots(24) * factors[:, None], **QUICK)
    [change] = findings.facts["phase_one"]["changes"]
    assert warned(findings, kind)
    assert change["ratio"] == pytest.approx(factors[-1], rel=0.35)


def test_variation_between_lots_goes_into_the_limits():
    rates = {}
    for mode in ("auto", "off"):
        chart, findings = fitted(
            lots(200, lot_sd=0.35), family="weibull", alpha=0.02, lot_variation=mode, resamples=4000
        )
        assert warned(findings, "variation between subgroups") == (mode == "auto")
        rates[mode] = signals(scored(chart, lots(10_000, seed=1, lot_sd=0.35))).mean() / 0.02
        assert findings.facts["estimate"] == pytest.approx(np.quantile(lots(10_000, 1, 0.35), 0.1), rel=0.15)
    assert 0.7 < rates["auto"] < 1.4 < 1.8 < rates["off"]


def test_a_tally_is_not_taken_for_lots():
    _, findings = fitted(np.repeat(lots(6).ravel(), 7), subgroup_size=5, **QUICK)
    assert (warned(findings, "tallied"), findings.facts["lot_variation"]["sd"]) == (True, 0)


def test_a_guarantee_holds_though_the_wrong_family_won():
    values = next(it for it in (lots(20, seed) for seed in range(200)) if rank(it)[0] == "lognormal")
    plain, findings = fitted(values, resamples=4000)
    assert warned(findings, "choice of family")
    assert (
        findings.facts["run_length"]["p10"] < fitted(values, family="lognormal")[1].facts["run_length"]["p10"]
    )
    sure, rng = fitted(values, resamples=4000, guarantee=0.9)[0], np.random.default_rng(0)
    assert signal_rate(plain, TRUTH, 10_000, rng) > 0.02
    assert signal_rate(sure, TRUTH, 10_000, rng) < 0.01


def rank(values):
    families = ["weibull", "lognormal", "le", "ge", "loglogistic"]
    return [it.distribution.family.name for it in rank_families(values, families=families, resamples=1)]


def test_the_interval_is_the_exact_one_of_a_lognormal_median():
    values = np.random.default_rng(3).lognormal(2, 0.5, (8, 5))
    found = fitted(values, family="lognormal", percentile=0.5, resamples=8000, guarantee=0.5)[1].facts[
        "confidence_interval"
    ]
    logs = np.log(values).ravel()
    exact = np.exp(stats.t.interval(0.95, 39, logs.mean(), stats.sem(logs)))
    assert (found["lower"], found["upper"]) == pytest.approx(exact, rel=0.015)


def test_the_run_length_for_a_halving_is_told_and_smoothing_advised():
    chart, findings = fitted(lots(), family="weibull", resamples=10_000)
    halved = chart.statistic.in_control.scaled(np.log(0.5))
    rate = signal_rate(chart, halved, 20_000, np.random.default_rng(4))
    assert findings.facts["run_length"]["halving"] == pytest.approx(1 / rate, rel=0.12)
    assert any("--smoothing 0.2" in line for line in findings.evidence)


def test_a_model_of_format_1_keeps_the_options_that_it_was_fitted_with():
    released = Model.from_json(fixture(1, "percentile")["model"].encode()).options
    options = released.model_dump(
        include={"screen", "lot_variation", "resolution", "clear_on_evidence", "smoothing"}
    )
    model, _ = fit("percentile", Batch.of(lots()), QUICK | options)
    later = Batch.of(lots(3) * [[0.05], [0.7], [1]])
    assert Engine("c", model).process(later).observations.alarm.tolist() == [True, False, False]
    refitted, findings = fit("percentile", Batch.of(with_weak_lots()), model.options)
    assert (findings.facts["phase_one"]["subgroups"], refitted.chart.lot_sd) == (25, 0)
