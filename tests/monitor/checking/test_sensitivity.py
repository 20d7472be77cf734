"""The smallest step that pages, as `fit` states it, against steps in data that the fit never saw."""

import numpy as np
import pytest

from spcmon import Answer, fit_and_check
from spcmon.monitor.checking import sensitivity
from tests.support.charts.steps import pages_for_steps
from tests.support.plants import Plant

UNITS = np.array([1e-3, 1, 50, 1e4])


def assert_holds(model, findings, later, sensors=slice(None)):
    stated = dict(list(findings.facts["sensitivity"].items())[sensors])
    paged = pages_for_steps(model, stated, later, range(300, len(later) - 100, 250), (1.5, 1 / 3))
    assert len(paged) >= 30
    assert paged[:, 0].mean() >= 0.9
    assert paged[:, 1].mean() < 0.2


@pytest.mark.parametrize(
    ("kind", "phi", "rows"), [("pca", 0.5, 2000), ("pca", 0.9, 120), ("individuals", 0.5, 1000)]
)
def test_half_as_much_again_pages_and_a_third_does_not(kind, phi, rows):
    plant = Plant(0, sensors=4, phi=phi)
    model, findings = fit_and_check(kind, plant.batch(1e5 + UNITS * plant.rows(rows)))
    assert list(findings.facts["sensitivity"]) == list(plant.columns)
    assert_holds(model, findings, plant.batch(1e5 + UNITS * plant.rows(3000)))


def test_a_glitch_of_any_size_leaves_it_as_it_was():
    plant = Plant(0, sensors=4)
    values = plant.rows(1000)
    clean = fit_and_check("pca", plant.batch(values))[1].facts["sensitivity"]
    values[5, 1], values[9, 2] = 1e308, -1e20
    assert fit_and_check("pca", plant.batch(values))[1].facts["sensitivity"] == pytest.approx(clean, rel=0.3)


def test_it_holds_for_streams_at_different_levels():
    plant, level = Plant(1, sensors=4), np.array([0, 0, 20, 0])
    values = np.vstack([plant.rows(1000), plant.rows(1000) + level])
    model, findings = fit_and_check("pca", plant.batch(values, streams=["cool"] * 1000 + ["hot"] * 1000))
    assert findings.verdict.answer == Answer.YES
    assert_holds(model, findings, plant.batch(plant.rows(3000) + level, streams="hot"))


def test_of_wide_data_some_sensors_are_tried_and_the_rest_estimated(monkeypatch):
    monkeypatch.setattr(sensitivity, "BUDGET_CELLS", 0)
    plant = Plant(2, sensors=16)
    model, findings = fit_and_check("pca", plant.batch(plant.rows(1000)))
    assert len(findings.facts["sensitivity"]) == 16
    assert len(findings.facts["sensitivity_estimated"]) in (9, 10)
    assert_holds(model, findings, plant.batch(plant.rows(1200)))


def test_constants_and_covariates_have_no_step_and_a_sensor_with_gaps_has_one():
    plant = Plant(0, sensors=5)
    values = plant.rows(600)
    values[:, 0], values[::3, 2] = 7, np.nan
    stated = fit_and_check("pca", plant.batch(values), {"detrend": "ridge", "covariates": "s1"})[1].facts[
        "sensitivity"
    ]
    assert list(stated) == ["s2", "s3", "s4"]
    assert all(0.2 < step < 6 for step in stated.values())


def test_a_chart_that_cannot_page_is_not_trusted():
    plant = Plant(0, sensors=4)
    findings = fit_and_check("pca", plant.batch(plant.rows(600)), {"alarm_rule": "runs", "raise_after": 200})[
        1
    ]
    assert findings.facts["sensitivity"] == dict.fromkeys(plant.columns)
    assert findings.verdict.answer == Answer.NOT_YET
    assert "nearly blind to s0, s1, s2, s3" in findings.verdict.reasons[0]
