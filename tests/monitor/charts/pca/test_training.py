"""Real training data gives a sound model with a warning, or a clear refusal."""

import json
import re

import numpy as np
import pytest

from spcmon.estimators import long_tables
from spcmon.monitor.charts.model import Model, fit, fit_options
from spcmon.monitor.core.errors import InputError
from tests.support.charts.pca import batch, plant, signals

pytestmark = pytest.mark.filterwarnings("error")


def with_column(x, column):
    return np.column_stack([x, np.broadcast_to(column, len(x))])


def with_gaps(x, share):
    return np.where(np.random.default_rng(0).random(x.shape) < share, np.nan, x)


FLAWS = {
    "constant": lambda x: with_column(x, 0.1),
    "empty": lambda x: with_column(x, np.nan),
    "s8 repeats s2": lambda x: with_column(x, 32 + 1.8 * x[:, 2]),
    "collinear": lambda x: with_column(x, x[:, 1] - 2 * x[:, 2]),
    "over half": lambda x: with_column(x, np.where(np.arange(len(x)) % 9, np.nan, x[:, 0] ** 2)),
    "readings are missing": lambda x: with_gaps(x, 0.08),
}


@pytest.mark.parametrize("classic", [False, True])
@pytest.mark.parametrize("warning", FLAWS)
def test_flawed_columns(warning, classic):
    x = FLAWS[warning](plant(0, 4000, 8))
    model, findings = fit("pca", batch(x[:1500]), {"classic": classic})
    assert any(warning in text for text in findings.warnings)
    live = x[1500:]
    assert signals(model, live).mean() < 0.035
    assert signals(model, np.where(np.arange(x.shape[1]) == 2, np.nan, live)).mean() < 0.035
    assert signals(model, live + 6 * (np.arange(x.shape[1]) == 2)).mean() > 0.9


def test_clean_data_has_no_warning_and_a_short_one_has():
    x = plant(0, 1500, 8)
    model, findings = fit("pca", batch(x))
    assert not findings.warnings
    assert findings.facts["false_signal_rate"] == pytest.approx(0.01, rel=0.01)
    assert len(findings.facts["thresholds"]["t2"]) == 10
    assert findings.facts["dependence"]["t2"]["n_eff"] < 300
    assert "too short for alpha 0.0025" in fit("pca", batch(x[:300]))[1].warnings[0]
    assert fit("pca", batch(x))[0].to_json() == model.to_json()


def test_more_sensors_than_rows():
    x = plant(0, 1060, 80, phi=0)
    model, findings = fit("pca", batch(x[:60]))
    assert any("more sensors" in text for text in findings.warnings)
    assert signals(model, x[60:]).mean() < 0.1
    assert signals(model, x[60:] + 8 * (np.arange(80) == 0)).mean() > 0.95


@pytest.mark.parametrize(
    ("sensors", "options"), [(1, {}), (4, {"components": 4}), (4, {"variance": 1, "classic": True})]
)
def test_no_component_left_for_spe(sensors, options):
    x = plant(0, 3000, sensors)
    model, findings = fit("pca", batch(x[:1500]), options)
    assert "spe" not in findings.facts["statistics_in_use"]
    assert signals(model, with_gaps(x[1500:], 0.05)).mean() < 0.03
    assert signals(model, x[1500:] + 8).mean() > 0.95


def test_glitch_rows_are_listed_and_absurd_readings_are_gaps():
    x = plant(0, 1500, 6)
    x[[100, 900], [2, 4]] = -50, 1e30
    x[5, 0] = 1e308
    _, findings = fit("pca", batch(x))
    assert [(row["row"], row["sensor"]) for row in findings.facts["left_out"]["rows"]] == [
        (100, "s2"),
        (900, "s4"),
    ]
    assert any("beyond 1e100" in text for text in findings.warnings)
    assert fit("pca", batch(x), {"classic": True})[1].facts["rows_used"] == 1500


def test_a_setpoint_that_changed_once_does_not_blind_the_chart():
    x = with_column(plant(0, 2500, 8), np.arange(2500) >= 90)
    model, _ = fit("pca", batch(x[:1500]))
    assert signals(model, x[1500:]).mean() < 0.03
    assert signals(model, x[1500:] + 3 * (np.arange(9) == 2)).mean() > 0.9


def test_a_duplicate_that_came_apart_in_training_does_not_blind_spe():
    x = plant(0, 1500, 8)
    x = with_column(x, x[:, 0] + (np.arange(1500) >= 1400) * np.random.default_rng(0).normal(size=1500))
    assert fit("pca", batch(x))[0].chart.limits["spe"].upper < 1000


def test_another_regime_in_training_is_pointed_out():
    x = plant(0, 1500, 8)
    x[600:750, :4] += 4
    (doubt,) = fit("pca", batch(x), {"screen": False})[1].doubts
    rows = re.search(r"set by 1 period unlike the rest.*: about rows (\d+) to (\d+)", doubt.reason).groups()
    assert list(map(int, rows)) == pytest.approx([600, 749], abs=20)


def test_no_lag_crosses_a_stream_a_withheld_row_or_a_gap_in_time():
    x, time = plant(0, 600, 4), np.arange(600.0)
    x[100:110], time[200:] = np.nan, time[200:] + 1
    _, findings = fit("pca", batch(x, time=time, streams=["a"] * 300 + ["b"] * 300))
    assert findings.facts["rows_used"] == 600 - 10 - 4 * 2


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (batch(plant(0, 12)), {}, "too few rows"),
        (batch(np.ones((100, 3))), {}, "every column is constant"),
        (batch(plant(0, 100), time=-np.arange(100.0) + 10 * (np.arange(100) % 2)), {}, "forward in time"),
        (batch(plant(0, 100)), {"components": 11}, "more than the 10 columns"),
        (batch(plant(0, 100, 50)), {"lags": 45}, "at most 2,000"),
    ],
)
def test_refusals(data, options, cause):
    with pytest.raises(InputError, match=cause):
        fit("pca", data, options)


@pytest.mark.parametrize(
    ("given", "resolved"),
    [
        ({}, {"lags": 2, "detrend": "ridge", "calibration": "held-out", "variance": 0.8}),
        ({"lags": "0"}, {"detrend": "none", "per_sensor": True}),
        ({"classic": True}, {"lags": 0, "detrend": "none", "smoothing": 1, "screen": False}),
        ({"classic": True, "lags": 2}, {"detrend": "none"}),
        ({"classic": True, "covariates": "a"}, {"detrend": "ridge", "lags": 0}),
        ({"classic": "true", "detrend": "knn", "alpha": 0.1}, {"lags": 2, "alpha": 0.1, "smoothing": 1}),
        ({"components": 3}, {"variance": None}),
    ],
)
def test_options_resolve_and_round_trip(given, resolved):
    options = fit_options("pca", given)
    assert {name: getattr(options, name) for name in resolved} == resolved
    assert fit_options("pca", options.model_dump(mode="json")).model_dump() == options.model_dump()


@pytest.mark.parametrize(
    "given",
    [
        {"variance": 0.9, "components": 2},
        {"detrend": "none", "covariates": "a"},
        {"detrend": "ridge", "lags": 0},
        {"lags": "many"},
        {"covariates": "a,a"},
    ],
)
def test_options_that_conflict(given):
    with pytest.raises(InputError):
        fit_options("pca", given)


def arrays(node, path=()):
    if isinstance(node, dict):
        for key, value in node.items():
            yield from arrays(value, (*path, key))
    elif isinstance(node, list) and node:
        yield path


def test_any_array_cut_short_is_a_damaged_model():
    text = fit("pca", batch(plant(0, 200, 4)))[0].to_json()
    paths = list(arrays(json.loads(text)["chart"], ("chart",)))
    assert len(paths) > 20
    for path in paths:
        node = stored = json.loads(text)
        for key in path:
            node = node[key]
        node.pop()
        with pytest.raises(InputError, match="damaged"):
            Model.from_json(json.dumps(stored).encode())


def test_a_long_history_gives_the_chart_that_it_would_without_samples(monkeypatch):
    x = plant(0, 150_000, 4).round(2)
    x[77_777, 2] = 40

    def fitted(sampled_rows):
        monkeypatch.setattr(long_tables, "SAMPLED_ROWS", sampled_rows)
        long_tables.sampled_rows.cache_clear()
        model, findings = fit("pca", batch(x))
        long_tables.sampled_rows.cache_clear()
        return model.chart, [glitch["row"] for glitch in findings.facts["left_out"]["rows"]]

    (sampled, glitches), (whole, all_glitches) = fitted(long_tables.SAMPLED_ROWS), fitted(len(x))
    assert glitches == all_glitches
    assert len(glitches) == 1
    assert sampled.limits == whole.limits
    assert (sampled.baseline.floors == whole.baseline.floors).all()
    assert sampled.baseline.settings.margin == pytest.approx(whole.baseline.settings.margin, rel=0.03)
    assert 0 < np.abs(sampled.ranges - whole.ranges).max() < 0.06
