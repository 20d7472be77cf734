"""Faults that anyone would see in a plot page on every kind of chart, and name their sensor."""

from dataclasses import replace

import numpy as np
import pytest

from spcmon import Engine, Unscored, fit, open_log
from tests.monitor.engine.harness import Store
from tests.monitor.engine.paging.plants import KINDS, assert_pages, batch, command, later, model, pages, watch
from tests.support.charts.pca import plant
from tests.support.plants import Plant

pytestmark = pytest.mark.parametrize("kind", KINDS)
TRAINING, ONSET = 1000, 100


def with_column(kind, column, training=TRAINING):
    """A chart of four ordinary sensors and this fifth, s4; and the rows after its training."""
    values = np.c_[Plant(7, sensors=4).rows(len(column)), column]
    return fit(kind, batch(values[:training]))[0], values[training:]


def noise(rows=1400):
    return np.random.default_rng(3).normal(size=rows)


def assert_one_standing_page(chart, rows, sensor, onset=ONSET, within=25):
    engine = Engine("c", chart)
    result = engine.process(batch(rows))
    assert_pages(result, ("raised", onset, sensor), within=within)
    assert result.observations.alarm[onset + within :].all()
    holder = engine.snapshot().contributors[0][0]
    assert f"{holder.sensor} {holder.direction}" == sensor
    return engine


def test_a_leak_on_a_sensor_that_was_constant_pages_and_can_be_accepted(kind):
    chart, rows = with_column(kind, 25.0 * (np.arange(1400) >= TRAINING + ONSET))
    engine = assert_one_standing_page(chart, rows, "s4 high", within=1)
    engine.process(command(1))
    assert engine.process(batch(rows[ONSET:])).events == []


def test_a_rare_flag_that_becomes_common(kind):
    chance = np.where(np.arange(1400) < TRAINING + ONSET, 0.018, 0.8)
    assert_one_standing_page(*with_column(kind, np.random.default_rng(3).random(1400) < chance), "s4 high")


def test_a_tag_that_is_read_on_every_fifth_row(kind):
    ph = 7 + 0.05 * noise() + 2 * (np.arange(1400) >= TRAINING + ONSET)
    assert_one_standing_page(*with_column(kind, np.where(np.arange(1400) % 5, np.nan, ph)), "s4 high")


def test_an_angle_that_wraps(kind):
    angle = 2 + 4 * noise() + 90 * (np.arange(1400) >= TRAINING + ONSET)
    assert_one_standing_page(*with_column(kind, angle % 360), "s4 high")


def test_a_sawtooth_that_is_not_reset(kind):
    """A filter's pressure drop, which a cleaning brings down every 100 rows until one is missed."""
    row = np.arange(1900)
    chart, rows = with_column(kind, np.where(row < 1300, row % 100, row - 1200) + 0.2 * noise(1900))
    first = min(row for _, row, sensor in pages(watch(chart, rows)) if sensor == "s4 high")
    assert 300 < first < 500


def test_a_bearing_that_slowly_warms_far_beyond_its_daily_cycle(kind):
    row = np.arange(9000)
    warming = 30 * np.clip((row - 3240) / 5760, 0, None)
    chart, rows = with_column(
        kind, 55 + 2 * np.sin(2 * np.pi * row / 1440) + 0.1 * noise(9000) + warming, 3000
    )
    result = watch(chart, rows)
    (first, at, sensor), *_ = pages(result)
    assert (first, sensor) == ("raised", "s4 high")
    assert 0 < warming[3000 + at] < 20
    assert result.observations.alarm[-1000:].all()


def test_a_row_with_one_sensor_left_is_judged_on_that(kind):
    rows = later(400)
    rows[ONSET:, 1:] = np.nan
    assert watch(model(kind), rows).events == []
    rows[ONSET:300, 0] += 30
    result = watch(model(kind), rows)
    assert_pages(result, ("raised", ONSET, "s0 high"), within=3)
    assert (result.observations.unscored[ONSET:] == Unscored.TOO_FEW_VALUES).all()
    assert result.observations.alarm[ONSET + 3 : 300].all()
    assert not result.observations.alarm[-1]


@pytest.mark.parametrize(
    ("cell", "side"), [(">150", "high"), ("< -40", "low"), ("inf", "high"), ("-Inf", "low")]
)
def test_a_reading_over_range_counts_as_out(kind, cell, side, tmp_path):
    cells = later(200).round(3).astype(str)
    cells[ONSET:, 2] = cell
    (log := tmp_path / "log.csv").write_text("\n".join(map(",".join, [model(kind).inputs.columns, *cells])))
    rows = open_log(log, model(kind).inputs).read().values
    result = Engine("c", model(kind)).process(replace(batch(later(200)), values=rows))
    assert_pages(result, ("raised", ONSET, f"s2 {side}"), within=1)


def test_an_infinite_reading_counts_as_out_and_is_not_learnt(kind):
    rows = later(1200)
    rows[500, 2] = rows[1100:, 2] = np.inf
    assert_pages(watch(fit(kind, batch(rows[:1000]))[0], rows[1000:]), ("raised", 100, "s2 high"), within=1)


def test_every_fourth_part_far_out(kind):
    bore = 20 + 0.01 * noise()[:, None]
    bore[TRAINING + 50 :: 4] += 0.5
    assert_one_standing_page(fit(kind, batch(bore[:TRAINING]))[0], bore[TRAINING:], "s0 high", 50, within=8)


def test_a_lasting_step_of_two_and_a_half_deviations(kind):
    bore = 20 + 0.01 * noise()[:, None]
    bore[TRAINING + 50 :] += 0.025
    assert_one_standing_page(fit(kind, batch(bore[:TRAINING]))[0], bore[TRAINING:], "s0 high", 50, within=15)


def swinging(rows):
    """Six sensors, of which s0 swings slowly, and so wanders in a training of 2,000 rows."""
    values = Plant(1, sensors=6).rows(rows)
    values[:, 0] += 2 * np.sin(np.arange(rows) / 300)
    return values


def test_most_small_steps_on_a_quiet_wanderer_page(kind):
    """The step is 6 times the sensor's noise, but its swing makes that only 3.5 standard deviations."""
    values = plant(1, 3200, 6, phi=0.4)
    values[:, 0] += 2 * np.sin(np.arange(3200) / 300)
    chart, paged = fit(kind, batch(values[:2000]))[0], 0
    for onset in range(200, 1200, 100):
        rows = values[2000:].copy()
        rows[onset : onset + 100, 0] += 6
        paged += any(onset <= row < onset + 30 for _, row, _ in pages(watch(chart, rows)))
    assert paged >= 8


def test_a_marker_for_no_value_numbs_nothing_afterwards(kind):
    values = swinging(2800)
    chart, rows = fit(kind, batch(values[:2000]))[0], values[2000:]
    rows[500:600, 0] += 6
    ((_, undisturbed, _),) = pages(watch(chart, rows))
    for marker, count in [(-9999, 2), (-9999, 30), (3.4e38, 5)]:
        disturbed = rows.copy()
        disturbed[100 : 100 + count, 0] = marker
        _, (second, row, sensor) = pages(watch(chart, disturbed))
        assert (second, sensor) == ("raised", "s0 high")
        assert 500 <= row <= undisturbed + 3


@pytest.mark.parametrize("restart", [False, True])
def test_a_new_model_starts_from_its_own_normal(kind, restart):
    values = swinging(5000)
    values[2200:4500, 0] += 30  # a new set point, from which it falls back
    old, new = (fit(kind, batch(values[start : start + 2000]))[0] for start in (0, 2300))
    engine, store = Engine("c", old), Store()
    engine.process(batch(values[2000:4300]))
    if restart:
        store.save(engine)
        engine = store.load(Engine("c", new))
    else:
        engine.reload(new)
    assert [event.type for event in engine.process(batch(values[4300:4450])).events] == ["cleared"]
    assert not engine.snapshot().drifting[0]
    assert_pages(engine.process(batch(values[4450:])), ("raised", 50, "s0 low"), within=3)


def test_a_fault_that_stands_under_a_new_model_too_does_not_page_again(kind):
    rows = later(900)
    rows[ONSET:, 2] += 8
    engine = Engine("c", model(kind))
    engine.process(batch(rows[:400]))
    engine.reload(model(kind, seed=1))
    assert engine.process(batch(rows[400:])).events == []
    assert engine.snapshot().contributors[0][0].sensor == "s2"


def test_a_fault_that_the_statistics_miss_stands_under_a_new_model_too(kind):
    """A flag's rate takes dozens of rows to show, and the alarm must not clear meanwhile."""
    flags = np.random.default_rng(3).random(1900) < np.where(np.arange(1900) < TRAINING + ONSET, 0.018, 0.8)
    (old, rows), (new, _) = with_column(kind, flags), with_column(kind, flags, TRAINING - 1)
    engine = Engine("c", old)
    assert engine.process(batch(rows[:500])).observations.alarm[-1]
    engine.reload(new)
    assert engine.snapshot().contributors[0][0].sensor == "s4"
    rows[500:506, 4] = 0
    assert engine.process(batch(rows[500:])).events == []


def test_a_rest_does_not_make_the_same_change_page_again_and_hides_no_other(kind):
    rows = later(1500)
    rows[ONSET:, 2] += 8
    rows[1300:, 4] -= 8
    rows[np.arange(1500) % 400 >= 350, 0] = -100
    result = watch(model(kind, off_when="s0 < -50"), rows)
    assert [(row // 50, sensor) for _, row, sensor in pages(result)] == [(2, "s2 high"), (26, "s4 low")]


def test_a_fault_that_trips_the_machine_and_is_repaired_pages_once(kind):
    for size in (12, 20, 40):
        rows = later(400)
        rows[ONSET:120, 4] -= size
        rows[120:140, 0] = -100
        assert_pages(watch(model(kind, off_when="s0 < -50"), rows), ("raised", ONSET, "s4 low"))
