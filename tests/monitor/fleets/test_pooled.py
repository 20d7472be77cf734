"""One model for streams that run at different levels."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from spcmon.monitor.charts.model import Model, fit
from spcmon.monitor.charts.streams.levels import StreamLevels
from spcmon.monitor.charts.streams.unlike import unlike_streams
from spcmon.monitor.checking import fit_and_check
from spcmon.monitor.core.batch import Batch
from spcmon.monitor.engine import Engine
from tests.support.fleets import SENSORS, batch_of, pump

TEMP = SENSORS.index("temp")


def two_pumps():
    rng = np.random.default_rng(0)
    return batch_of({"cool": pump(rng, 600), "warm": pump(rng, 600, temp=20)})


@pytest.fixture(scope="module")
def model():
    return Model.from_json(fit("pca", two_pumps())[0].to_json())


def alarms(model, name, rows):
    return Engine("c", model).process(batch_of({name: rows})).observations.alarm


@pytest.mark.parametrize("name", ["cool", "never met", "default"])
def test_a_pump_that_runs_as_hot_as_its_neighbour_stays_in_alarm(model, name):
    rows = pump(np.random.default_rng(1), 400)
    rows[100:, TEMP] += 18
    alarm = alarms(model, name, rows)
    assert not alarm[:100].any()
    assert alarm[105:].all()


def test_new_pumps_at_any_level_of_the_fleet_do_not_page(model):
    rng = np.random.default_rng(2)
    pumps = {str(i): pump(rng, 300, temp=rng.uniform(-10, 30)) for i in range(100)}
    assert Engine("c", model).process(batch_of(pumps)).events == []


@pytest.mark.parametrize(
    ("name", "offset"), [("cool", {"temp": 20}), ("new", {"temp": 100}), ("new", {"vib": 1})]
)
def test_a_pump_that_is_wrong_from_its_first_row_is_in_alarm(model, name, offset):
    assert alarms(model, name, pump(np.random.default_rng(3), 400, **offset))[30:].all()


def test_a_new_pump_learns_nothing_from_a_glitch_or_a_gap(model):
    rows = pump(np.random.default_rng(4), 400, temp=20)
    rows[0], rows[1:15, TEMP], rows[40, TEMP] = 1e308, np.nan, 40
    assert not alarms(model, "new", rows)[150:].any()


def test_what_a_new_pump_learns_does_not_depend_on_cuts_or_checkpoints(model):
    batch = batch_of({"new": pump(np.random.default_rng(5), 260, temp=7)})
    whole, engine, parts = Engine("c", model).process(batch).observations.values, Engine("c", model), []
    for start in range(0, 260, 13):
        parts.append(engine.process(batch.take(slice(start, start + 13))).observations.values)
        saved, engine = engine.parts("new"), Engine("c", model)
        engine.restore("new", saved)
    np.testing.assert_allclose(np.concatenate(parts), whole, rtol=1e-9)


def test_an_accepted_normal_is_that_of_the_streams_own_readings(model):
    rng, engine = np.random.default_rng(6), Engine("c", model)
    engine.process(batch_of({"warm": np.r_[pump(rng, 100, temp=20), pump(rng, 100, temp=35)]}))
    command = batch_of({"warm": np.full((1, 5), np.nan)})
    engine.process(Batch(**vars(command) | {"accept": np.ones(1, np.int8)}))
    assert not engine.process(batch_of({"warm": pump(rng, 200, temp=35)})).observations.alarm.any()


def test_the_stated_sensitivity_is_that_of_one_pump():
    assert fit_and_check("pca", two_pumps())[1].facts["sensitivity"]["temp"] < 6


def test_like_pumps_and_pumps_that_only_wander_get_no_levels():
    rng = np.random.default_rng(7)
    assert StreamLevels.fit(batch_of({str(i): pump(rng, 50) for i in range(30)}))[0] is None
    walk = pump(rng, 2000) + np.outer(np.sin(np.arange(2000) / 150), [0, 0, 0, 10, 0])
    assert StreamLevels.fit(batch_of(dict(zip("abcd", np.split(walk, 4), strict=True))))[0] is None


def fleet(rng, pumps):
    return {f"P{i}": pump(rng, 200, temp=rng.normal(0, 2), vib=rng.normal(0, 0.05)) for i in range(pumps)}


@pytest.mark.parametrize(
    ("sensor", "kind", "change"),
    [
        ("vib", "level", lambda x: x + 0.9),
        ("current", "relation", lambda x: x + 2),
        ("temp", "spread", lambda x: 4 * x - 3 * x.mean()),
    ],
)
def test_fit_names_the_odd_pump_and_its_sensor(sensor, kind, change):
    pumps, column = fleet(np.random.default_rng(8), 10), SENSORS.index(sensor)
    pumps["P7"][:, column] = change(pumps["P7"][:, column])
    _, findings = fit("pca", batch_of(pumps))
    [odd] = findings.facts["unlike_streams"]
    assert (odd["stream"], odd["sensors"], odd["differences"][0]["kind"]) == ("P7", [sensor], kind)
    assert any("'P7' is unlike" in doubt.reason for doubt in findings.doubts)


@pytest.mark.parametrize("pumps", [4, 10, 40])
def test_a_fleet_of_like_pumps_seldom_has_one_named(pumps):
    rng = np.random.default_rng(pumps)
    assert sum(bool(unlike_streams(batch_of(fleet(rng, pumps)))) for _ in range(40)) <= 2


def test_a_reload_does_not_make_a_new_pumps_fault_its_level(model):
    rng, engine = np.random.default_rng(9), Engine("c", model)
    engine.process(batch_of({"new": np.r_[pump(rng, 250), pump(rng, 50, temp=18)]}))
    engine.reload(fit("pca", batch_of({"a": pump(rng, 600, temp=5), "b": pump(rng, 600, temp=35)}))[0])
    assert engine.process(batch_of({"new": pump(rng, 200, temp=18)})).observations.alarm.all()
    assert not engine.process(batch_of({"new": pump(rng, 200)})).observations.alarm[-100:].any()


def test_new_pumps_that_swing_slowly_do_not_page_under_a_fleet_of_short_histories():
    rng = np.random.default_rng(10)

    def pumps(prefix, count, rows):
        swings = lfilter([0.243], [1, -0.97], rng.normal(size=(count, rows + 200)))[:, 200:, None]
        levels = ({"temp": rng.normal(0, 10), "vib": rng.normal(0, 0.6)} for _ in swings)
        return {
            f"{prefix}{i}": pump(rng, rows, **level) + swing * [0, 0, 0, 2, 0.1]
            for i, (level, swing) in enumerate(zip(levels, swings, strict=True))
        }

    model = fit("pca", batch_of(pumps("known", 40, 100)))[0]
    assert model.chart.stream_levels
    events = Engine("c", model).process(batch_of(pumps("new", 40, 1000))).events
    assert sum(event.type != "cleared" for event in events) <= 4


@pytest.mark.parametrize("modes", [False, True])
def test_a_model_that_refits_keeps_each_streams_level(modes):
    def in_modes(batch):
        return replace(batch, mode=np.where(np.arange(len(batch)) // 50 % 2, "a", "b")) if modes else batch

    options = {"refit_every": 250} | ({"mode_column": "grade"} if modes else {})
    model, rng = fit("pca", in_modes(two_pumps()), options)[0], np.random.default_rng(11)
    levels = {"cool": 0, "warm": 20, "new": 9}
    engine = Engine("c", Model.from_json(model.to_json()))
    healthy = in_modes(batch_of({name: pump(rng, 600, temp=level) for name, level in levels.items()}))
    assert not engine.process(healthy).observations.alarm.any()
    assert all(engine.model_of(name).digest != model.digest for name in levels)
    assert np.nanstd(engine.model_of("warm").recent.values[:, TEMP]) < 3

    restored = Engine("c", model)
    for name in levels:
        restored.restore(name, engine.parts(name))
    hot = in_modes(batch_of({name: pump(rng, 300, temp=level + 11) for name, level in levels.items()}))
    assert restored.process(hot).observations.alarm.reshape(3, -1)[:, 30:].all()
