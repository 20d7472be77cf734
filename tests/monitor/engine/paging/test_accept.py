"""What a stream does now joins its normal: at once, beside the old one, and until that is undone."""

import numpy as np
import pytest

from spcmon import Batch, Engine, Model, fit
from spcmon.monitor.charts.sensors.normals import accepting
from tests.monitor.engine.harness import Store
from tests.monitor.engine.paging.plants import KINDS, assert_pages, batch, command, later, model, pages
from tests.support.plants import Plant, lifetimes


def accepted(chart, rows, at=300):
    engine = Engine("c", chart)
    assert engine.process(batch(rows[:at])).observations.alarm[-1]
    assert [event.type for event in engine.process(command(1)).events] == ["cleared"]
    return engine


def stepped(n=2000, size=6, **more):
    rows = later(n, **more)
    rows[100:, 2] += size
    return rows


@pytest.mark.parametrize("kind", KINDS)
def test_both_normals_are_quiet_and_a_fault_in_either_pages(kind):
    rows = stepped()
    rows[900:1500, 2] -= 6
    rows[1200:1250, 4] += 6
    rows[1800:, 2] += 6
    result = accepted(model(kind), rows).process(batch(rows[300:]))
    assert_pages(result, ("raised", 900, "s4 high"), ("raised", 1500, "s2 high"))
    assert not result.observations.unscored.any()


@pytest.mark.parametrize(("sensor", "size"), [(0, -12), (2, 6)])
def test_the_old_normal_stays_normal_on_a_plant_that_wanders(sensor, size):
    rows = later(5000, wandering=True)
    rows[3000:3900, sensor] += size
    rows[4300:, sensor] += size
    assert pages(accepted(model(wandering=True), rows, at=3200).process(batch(rows[3200:]))) == []


def test_a_steady_slope_is_accepted_with_the_level():
    rows = later(2000, wandering=True)
    rows[100:, 0] += 0.05 * np.arange(1900)
    rows[1800:, 4] += 6
    result = accepted(model(wandering=True), rows, at=330).process(batch(rows[330:]))
    assert_pages(result, ("raised", 1470, "s4 high"))


def test_a_sensor_that_stands_still_has_no_slope():
    """The product that gives the slope leaves a rounding error, and the variance may be exactly 0."""
    still = np.tile(np.random.default_rng(0).normal(size=200), (100, 1))
    for layout in "CF":
        assert not accepting.slopes(np.array(still, order=layout)).any()


def test_a_small_fault_right_after_it_is_found():
    rows = stepped(400)
    rows[302:, 4] += 3
    assert_pages(accepted(model(), rows).process(batch(rows[300:])), ("raised", 2, "s4 high"), within=12)


@pytest.mark.parametrize("options", [{"robust": False}, {"classic": True}])
def test_it_works_on_a_chart_without_the_rules_for_real_plants(options):
    rows = stepped()
    rows[1000:, 2] -= 6
    rows[1800:, 4] += 6
    alarm = accepted(model(**options), rows).process(batch(rows[300:])).observations.alarm
    assert alarm[:1500].mean() < 0.03
    assert alarm[1520:].all()


def test_more_noise_widens_the_limits_and_a_later_fault_still_pages():
    rows = later(2000)
    rows[100:, 2] += np.random.default_rng(0).normal(0, 2, 1900)
    rows[1800:, 4] += 6
    engine = accepted(model(), rows)
    result = engine.process(batch(rows[300:]))
    assert_pages(result, ("raised", 1500, "s4 high"))
    assert result.observations.alarm[1530:].all()
    assert engine.model_of("default").chart.limits["noise"].upper > 2 * model().chart.limits["noise"].upper


def test_undo_brings_the_alarm_back_and_keeps_the_wander():
    rows = later(4000, wandering=True)
    rows[2500:3500, 2] += 6
    engine = accepted(model(wandering=True), rows, at=2800)
    assert pages(engine.process(batch(rows[2800:3000]))) == []
    engine.process(command(-1))
    result = engine.process(batch(rows[3000:]))
    assert_pages(result, ("raised", 0, "s2 high"))
    assert not result.observations.alarm[600:].any()
    assert engine.snapshot().acceptances[0] == 0
    assert "no accepted normal" in engine.process(command(-1)).notices[0]


def test_accepting_a_drift_ends_its_ticket():
    rows, engine = later(5000, wandering=True), Engine("c", model(wandering=True))
    engine.process(batch(rows[:4500]))
    assert engine.snapshot().drifting[0]
    engine.process(command(1))
    assert pages(engine.process(batch(rows[4500:]))) == []
    assert not engine.snapshot().drifting[0]


def test_it_outlasts_a_restart_and_an_export_but_not_another_model():
    rows, store = stepped(900), Store()
    engine = accepted(model(), rows)
    store.save(engine)
    exported = Model.from_json(engine.model_of("default").to_json())
    for quiet in (store.load(Engine("c", model())), Engine("c", exported)):
        assert pages(quiet.process(batch(rows[300:]))) == []
    assert pages(store.load(Engine("c", model(alpha=0.001))).process(batch(rows[300:])))


def test_it_holds_for_one_stream_alone():
    rows = stepped(600)
    engine = accepted(model(), rows)
    assert pages(engine.process(batch(rows[300:], streams="other")))
    assert engine.snapshot().alarm.tolist() == [False, True]


def test_refits_go_on_after_it():
    rows = stepped(2500)
    engine = accepted(model(refit_every=500), rows, at=1100)
    before = engine.snapshot().refits[0]
    assert pages(engine.process(batch(rows[1100:]))) == []
    assert engine.snapshot().refits[0] == before + 3


def test_it_holds_for_the_mode_that_the_stream_is_in():
    values, mode = Plant(3, sensors=6).rows(3000), np.arange(3000) // 250 % 2
    chart, _ = fit("pca", batch(values[:2000], mode=mode[:2000]), {"mode_column": "mode"})
    values[2050:, 2] += 6 * (mode[2050:] == 0)
    engine = Engine("c", chart)
    engine.process(batch(values[2000:2200], mode=mode[2000:2200]))
    assert engine.process(command(1)).events
    assert pages(engine.process(batch(values[2200:], mode=mode[2200:]))) == []


def test_it_is_ignored_with_a_reason_where_there_is_nothing_to_accept():
    engine = Engine("c", model())
    engine.process(batch(later(50)))
    assert "neither in alarm nor drifting" in engine.process(command(1)).notices[0]
    lives = Batch.of(lifetimes(np.random.default_rng(0), (30, 5)))
    engine = Engine("c", fit("percentile", lives, {"family": "weibull", "resamples": 2000})[0])
    order = Batch(
        ["a"], *np.zeros((2, 1), int), np.full(1, np.nan), np.full((1, 5), np.nan), accept=np.ones(1, np.int8)
    )
    assert "only a chart of sensor rows" in engine.process(order).notices[0]
