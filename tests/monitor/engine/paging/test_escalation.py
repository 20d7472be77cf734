"""A lasting fault pages once, and whatever comes on top of it pages again."""

import numpy as np
import pytest

from spcmon import Engine, fit
from tests.monitor.engine.paging.plants import KINDS, assert_pages, batch, later, model, pages, watch
from tests.support.plants import Plant


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [6, -40, 1e6])
def test_a_lasting_step_pages_once(kind, size):
    rows = later(4000)
    rows[100:, 2] += size
    result = watch(model(kind), rows)
    assert_pages(result, ("raised", 100, "s2 high" if size > 0 else "s2 low"))
    assert result.observations.alarm[130:].all()


def test_a_lasting_fault_of_any_size_or_kind_pages_once():
    rng = np.random.default_rng(0)
    for size in np.geomspace(2, 30, 12):
        step, noise = later(1500), later(1500)
        step[100:, rng.integers(6)] += size
        noise[100:, rng.integers(6)] += rng.normal(0, size, 1400)
        assert [[kind for kind, *_ in pages(watch(model(), x))] for x in (step, noise)] == [["raised"]] * 2


@pytest.mark.parametrize("kind", KINDS)
def test_a_second_fault_escalates_each_time_and_its_end_does_not(kind):
    rows = later(2500)
    rows[100:, 2] += 20
    rows[500:700, 4] -= 6
    rows[1800:1900, 4] -= 6
    result = watch(model(kind), rows)
    assert_pages(
        result, ("raised", 100, "s2 high"), ("escalated", 500, "s4 low"), ("escalated", 1800, "s4 low")
    )
    assert np.flatnonzero(result.observations.escalated).tolist() == [row for _, row, _ in pages(result)[1:]]
    assert len({event.id for event in result.events}) == 3


@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_in_another_sensor_pages_soon_after_an_escalation(kind):
    rows = later(900)
    rows[100:, 2] += 20
    rows[500:, 4] -= 8
    rows[560:, 0] += 8
    expected = ("raised", 100, "s2 high"), ("escalated", 500, "s4 low"), ("escalated", 560, "s0 high")
    assert_pages(watch(model(kind), rows), *expected)


def test_a_quiet_relation_that_breaks_a_little_escalates_a_standing_alarm():
    """The load cycle is 200 times the noise, so the leak is under a fifth of a deviation of its sensor."""
    rng = np.random.default_rng(0)
    load = np.tile([-1.0, 1.0, 0.3, -0.4], 1000)
    values = np.c_[load[:, None] + rng.normal(0, 0.005, (4000, 3)), rng.normal(size=(4000, 2))]
    chart, _ = fit("pca", batch(values[:2000]))
    values[2100:, 4] += 30
    values[3000:, 1] -= 0.13
    assert_pages(
        watch(chart, values[2000:]), ("raised", 100, "s4 high"), ("escalated", 1000, "s1 low"), within=60
    )


def test_the_sensors_of_an_escalation_stay_named_beside_the_first():
    rows = later(800)
    rows[100:, 2] += 30
    rows[500:, 4] -= 6
    engine = Engine("c", model())
    engine.process(batch(rows))
    snapshot = engine.snapshot()
    assert [page.contributors[0].sensor for page in snapshot.recent_escalations[0]] == ["s4"]
    first, *others = ((holder.sensor, holder.direction) for holder in snapshot.contributors[0])
    assert first == ("s2", "high") and ("s4", "low") in others


def test_more_noise_a_slow_ramp_and_a_much_worse_fault_escalate():
    standing = later(3000)
    standing[100:, 2] += 6
    noisy, ramp, worse = standing.copy(), standing.copy(), standing.copy()
    noisy[1000:, 4] += np.random.default_rng(0).normal(0, 6, 2000)
    ramp[1000:, 4] += np.linspace(0, 8, 2000)
    worse[1000:, 2] += 20
    assert [(kind, name[:2]) for kind, _, name in pages(watch(model(), noisy))[1:]] == [("escalated", "s4")]
    assert_pages(
        watch(model(), ramp), ("raised", 100, "s2 high"), ("escalated", 1000, "s4 high"), within=1500
    )
    assert_pages(watch(model(), worse), ("raised", 100, "s2 high"), ("escalated", 1000, "s2 high"))


def test_a_sensor_that_dies_during_an_alarm_is_no_escalation():
    rows = later(1500)
    rows[100:, 2] += 6
    rows[600:1000, [0, 4]] = np.nan
    assert_pages(watch(model(), rows), ("raised", 100, "s2 high"))


@pytest.mark.parametrize("kind", KINDS)
def test_two_huge_rows_page_and_one_does_not(kind):
    rows = later(600)
    rows[100, 1] = 1e9
    rows[400:402, 3] -= 40
    result = watch(model(kind), rows)
    assert not result.observations.alarm[:130].any()
    assert pages(result)[-1] == ("raised", 401, "s3 low")


def test_a_spike_that_training_had_every_night_is_no_sudden_change():
    values = Plant(2, sensors=6).rows(6000)
    for night in range(200, 6000, 500):
        values[night : night + 2, 1] += 25
    chart, _ = fit("pca", batch(values[:4000]))
    alarm = watch(chart, values[4000:]).observations.alarm
    assert not alarm[203::500].any()
    assert watch(fit("pca", batch(values[202:700]))[0], values[4000:]).observations.alarm[203::500].all()


def test_a_change_that_the_covariate_explains_is_none():
    rng = np.random.default_rng(0)
    load = np.r_[rng.uniform(-1, 1, 20).repeat(100), np.full(300, -1.0), np.full(300, 3.0)]
    values = np.c_[50 * load[:, None] + rng.normal(size=(2600, 3)), load]
    values[2500:, 1] += 6
    chart, _ = fit("pca", batch(values[:2000]), {"covariates": "s3", "lags": 0})
    assert_pages(watch(chart, values[2000:]), ("raised", 500, "s1 high"))


def test_a_switch_of_mode_during_an_alarm_is_no_escalation_and_hides_none():
    values, mode = Plant(3, sensors=6).rows(3500), np.arange(3500) // 20 % 2
    values += 10 * mode[:, None]
    chart, _ = fit("pca", batch(values[:2000], mode=mode[:2000]), {"mode_column": "mode"})
    values[2100:, 2] += 8
    values[3000:3020, 4] -= 12
    result = watch(chart, values[2000:], mode=mode[2000:])
    assert_pages(result, ("raised", 100, "s2 high"), ("escalated", 1000, "s4 low"))


def test_raise_after_gives_the_plain_rule_and_no_robust_the_plain_chart():
    rows = later(900)
    rows[100:, 2] += 40
    rows[500:, 4] -= 6
    assert_pages(watch(model(raise_after=9), rows), ("raised", 108, "s2 high"), ("escalated", 500, "s4 low"))
    assert pages(watch(model(robust=False), rows))[-1] == ("raised", 104, "s2 high")
