"""Readings that are rounded, and columns that are no sensors."""

import numpy as np
import pytest

from spcmon import Batch, fit
from tests.monitor.engine.paging.plants import KINDS, assert_pages, batch, pages, watch
from tests.support.plants import Plant


def tight_plant(rows):
    """s0 is about 2.98, and s1 tells it to within a twentieth of its standard deviation of 0.006."""
    values = Plant(4, sensors=6).rows(rows)
    values[:, 0] = 2.98 + 0.006 * (values[:, 1] + 0.05 * values[:, 0])
    return values


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("start", [0, 300])
def test_fewer_decimals_than_in_training_are_no_fault_and_hide_none(kind, start):
    values = tight_plant(3500)
    chart, rows = fit(kind, batch(values[:2000]))[0], values[2000:]
    rows[1300:, 0] += 0.06
    rows[start:, 0] = rows[start:, 0].round(2)
    assert_pages(watch(chart, rows), ("raised", 1300, "s0 high"))


def test_without_the_rules_they_are_one():
    values = tight_plant(2500)
    chart = fit("pca", batch(values[:2000]), {"robust": False})[0]
    values[:, 0] = values[:, 0].round(2)
    assert watch(chart, values[2000:]).observations.alarm[20:].all()


def test_a_sensor_that_is_stuck_at_a_round_number_is_a_fault():
    values = Plant(4, sensors=6).rows(2300) + 5
    values[2100:, 3] = 0
    assert_pages(watch(fit("pca", batch(values[:2000]))[0], values[2000:]), ("raised", 100, "s3 low"))


@pytest.mark.parametrize("kind", KINDS)
def test_one_step_of_the_resolution_is_no_fault_and_several_are(kind):
    values = Plant(4, sensors=6).rows(3000)
    values[:, 0] = 20 + 0.1 * (np.random.default_rng(0).random(3000) < 0.06)
    values[2200:, 0] = 20.1
    values[2800:, 0] = 20.5
    chart = fit(kind, batch(values[:2000]))[0]
    assert_pages(watch(chart, values[2000:]), ("raised", 800, "s0 high"))


def test_a_new_slope_of_an_interpolated_tag_is_no_fault():
    values = Plant(4, sensors=6).rows(4000)
    knots = np.arange(0, 4001, 50)
    values[:, 0] = np.interp(np.arange(4000), knots, np.random.default_rng(0).normal(size=len(knots)))
    assert pages(watch(fit("pca", batch(values[:2000]))[0], values[2000:])) == []


RNG = np.random.default_rng(0)
FLOW = RNG.uniform(0.4, 0.6, 1000)


@pytest.mark.parametrize(
    ("name", "column", "why"),
    [
        ("FQ101", 5000 + FLOW.cumsum(), "a totaliser or counter"),
        ("FQ101", np.concatenate([part.cumsum() for part in np.split(FLOW, 2)]), "a totaliser or counter"),
        ("FQ101", np.concatenate([part.cumsum() for part in np.split(FLOW, 4)]), "a sawtooth"),
        ("starts", (RNG.random(1000) < 0.05).cumsum(), "a totaliser or counter"),
        ("run_hours", 100 + np.arange(1000) / 60, "a totaliser or counter"),
        ("Attack", np.zeros(1000), "a label"),
        ("is_anomaly", RNG.random(1000) < 0.1, "a label"),
        ("faultNumber", RNG.integers(0, 3, 1000), "a label"),
        ("pressure", np.round(80 + np.arange(1000) * 0.0137, 3), None),  # interpolated by a historian
        ("target", 50 + RNG.normal(size=1000), None),
        ("fault_current", RNG.integers(0, 9, 1000), None),
        ("particle_count", RNG.poisson(20, 1000), None),
    ],
)
def test_totalisers_and_labels_are_left_out_and_fit_says_so(name, column, why):
    values = np.c_[Plant(0, sensors=2).rows(1000), column]
    model, findings = fit("individuals", Batch.of(values, columns=("a", "b", name)))
    assert findings.facts["left_out"]["columns"].get(name) == why
    assert (name in model.inputs.columns) == (why in (None, "a sawtooth"))
    assert any(f"left {name} out" in warning for warning in findings.warnings) == bool(why)
