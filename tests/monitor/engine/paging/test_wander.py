"""Slow movement of a sensor that wandered in training is drift. Anything else is a fault."""

import numpy as np
import pytest

from spcmon import Engine, fit
from tests.monitor.engine.paging.plants import KINDS, assert_pages, batch, later, model, pages, watch
from tests.support.charts.pca import plant
from tests.support.charts.pca_measures import INDEPENDENT
from tests.support.plants import Plant


@pytest.mark.parametrize("kind", KINDS)
def test_wander_is_drift_and_no_page(kind):
    rows = later(6000, wandering=True)
    assert rows[-1, 0] > 8
    engine = Engine("c", model(kind, wandering=True))
    result = engine.process(batch(rows))
    assert len(pages(result)) <= (kind == "mcusum")  # whose false signals come in one long run
    assert result.observations.signal.mean() < 0.05
    snapshot = engine.snapshot()
    assert snapshot.drifting[0]
    assert snapshot.drift[0] == pytest.approx(rows[-100:, 0].mean(), rel=0.1)
    assert (snapshot.drifted[0][0].sensor, snapshot.drifted[0][0].direction) == ("s0", "high")
    assert watch(model(kind, wandering=True, robust=False), rows).observations.alarm.mean() > 0.5


@pytest.mark.parametrize(("sensor", "size"), [(0, 6), (3, 6), (3, -6)])
def test_a_step_on_a_drifted_plant_stays_in_alarm_until_it_ends(sensor, size):
    rows = later(5000, wandering=True)
    rows[3000:4500, sensor] += size
    result = watch(model(wandering=True), rows)
    assert_pages(result, ("raised", 3000, f"s{sensor} {'high' if size > 0 else 'low'}"))
    assert result.observations.alarm[3030:4500].all()
    assert not result.observations.alarm[4800:].any()


@pytest.mark.parametrize("noise", [0.4, INDEPENDENT])
@pytest.mark.parametrize("seed", [3, 5, 7])
def test_a_step_among_slow_sensors_pages_once_and_is_never_followed(seed, noise):
    values = plant(seed, 4700, 10, phi=0.995, noise=noise)
    values[1700:, 7] -= 6
    result = watch(fit("pca", batch(values[:1500]))[0], values[1500:])
    if noise == INDEPENDENT:  # unrelated sensors wander up to 4 deviations, which is a change like any other
        assert pages(result)[0][::2] == ("raised", "s7 low")
        assert len(pages(result)) <= 2
        assert result.observations.alarm[230:].mean() > 0.99
    else:
        assert_pages(result, ("raised", 200, "s7 low"))
        assert result.observations.alarm[230:].all()


def test_a_step_back_towards_the_training_pages():
    rows = later(4200, wandering=True)
    rows[4000:, 0] -= 6
    assert_pages(watch(model(wandering=True), rows), ("raised", 4000, "s0 low"))


@pytest.mark.parametrize(("sensor", "rows_per_sd"), [(0, 100), (3, 500)])
def test_a_ramp_is_a_fault_on_a_steady_sensor_and_if_too_fast_for_a_wanderer(sensor, rows_per_sd):
    rows = later(4000, wandering=True)
    rows[500:, sensor] += np.arange(3500) / rows_per_sd
    kind, row, name = pages(watch(model(wandering=True), rows))[0]
    assert (kind, name) == ("raised", f"s{sensor} high")
    assert 500 < row < 500 + 7 * rows_per_sd


def test_an_excess_that_is_too_small_to_page_shows_as_drift():
    rows = later(1000, wandering=True)
    rows[300:, 3] += 1.5
    engine = Engine("c", model(wandering=True))
    assert pages(engine.process(batch(rows))) == []
    assert [part.sensor for part in engine.snapshot().drifted[0][:2]] == ["s0", "s3"]  # s0 has wandered


def test_the_wander_during_a_pause_is_made_up():
    rows, kept = later(6000, wandering=True), np.r_[0:500, 3500:6000]
    rows[500:3500] = np.nan
    assert not watch(model(wandering=True), rows).observations.alarm[kept][800:].any()


def test_a_steady_plant_is_scored_as_without_the_rules():
    rows = later(3000)
    robust, plain = (watch(model(robust=flag), rows).observations.values for flag in (True, False))
    np.testing.assert_array_equal(robust, plain)


def test_streams_that_only_differ_from_one_another_do_not_wander():
    values = Plant(0, sensors=6).rows(2000) + np.repeat([0, 1, 2, 3], 500)[:, None]
    assert fit("pca", batch(values, streams=list(np.repeat(list("abcd"), 500))))[1].facts["wandering"] == []
    assert fit("pca", batch(values))[1].facts["wandering"]


def test_refits_go_on_while_the_plant_wanders():
    engine = Engine("c", model(wandering=True, refit_every=1000))
    assert pages(engine.process(batch(later(6000, wandering=True)))) == []
    assert engine.snapshot().refits[0] == 6


@pytest.mark.parametrize("kind", KINDS)
def test_a_long_fault_leaves_no_drift_once_it_is_repaired(kind):
    rows = later(1300)
    rows[100:900, 3] -= 6
    engine = Engine("c", model(kind))
    assert engine.process(batch(rows[:900])).observations.alarm[-1]
    for start in range(900, 1300, 20):
        engine.process(batch(rows[start : start + 20]))
        assert not engine.snapshot().drifting[0]
    assert not engine.snapshot().alarm[0]


def test_weak_signals_on_most_rows_are_drift_though_no_level_has_moved_far():
    rows = later(700, wandering=True)
    rows[100:, 3] += 1.5
    engine = Engine("c", model(wandering=True))
    result = engine.process(batch(rows))
    assert pages(result) == []
    assert result.observations.signal[-200:].mean() > 0.5
    assert engine.snapshot().drift[0] < 3
    assert engine.snapshot().drifting[0]
