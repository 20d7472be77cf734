"""Live data: batches, gaps, wild values and failing sensors."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spcmon.monitor.charts.base import Unscored
from spcmon.monitor.charts.sensors.chunks import for_streams
from spcmon.monitor.engine import Engine
from tests.support.charts.pca import batch, fitted, plant, scores

pytestmark = pytest.mark.filterwarnings("error")


def readings(seed, rows):
    """Eight sensors and a constant."""
    return np.column_stack([plant(0, 1000 + rows + seed, 8)[-rows:], np.full(rows, 7.0)])


@pytest.fixture(scope="module")
def models():
    x = np.column_stack([plant(0, 1000, 8), np.full(1000, 7.0)])
    options = ({}, {"classic": True, "lags": 1, "smoothing": 0.3}, {"detrend": "none"}, {"covariates": "s0"})
    return [fitted(x, 60.0 * np.arange(1000), **each) for each in options]


@settings(max_examples=24)
@given(st.integers(0, 1000), st.integers(0, 3), st.lists(st.integers(1, 149), max_size=8, unique=True))
def test_nothing_depends_on_batches_or_other_streams(models, seed, which, cuts):
    rng, x = np.random.default_rng(seed), readings(seed, 150)
    x[rng.random(x.shape) < 0.05] = np.nan
    x[rng.random(150) < 0.05] = np.nan
    x[rng.random(x.shape) < 0.01] = rng.choice([1e308, -1e308, 40])
    x[60:, 1], x[90:, 2] = 0.5, np.nan
    time, streams = np.cumsum(rng.choice([20, 20, 20, 500, -100], 150)), rng.choice(["a", "b"], 150)
    rows = batch(x, time=time, streams=streams.tolist())
    mixed, apart = Engine("c", models[which]), Engine("c", models[which])
    together = [
        mixed.process(rows.take(part)).observations.values for part in np.split(np.arange(150), sorted(cuts))
    ]
    expected = np.empty_like(np.vstack(together))
    for key in dict.fromkeys(streams):
        expected[streams == key] = apart.process(rows.take(streams == key)).observations.values
    assert np.allclose(np.vstack(together), expected, rtol=1e-7, equal_nan=True)
    assert not np.isinf(expected).any()
    assert mixed.snapshot().sensor_faults == apart.snapshot().sensor_faults


def test_a_long_batch_is_scored_and_explained_as_short_ones(models, monkeypatch):
    monkeypatch.setattr("spcmon.monitor.charts.sensors.chunks.CHUNK_CELLS", 60_000)  # 2,400 rows
    x = readings(0, 20_000)
    x[7000:9000, 3] += 5
    x[::97] = np.nan
    whole, state = scores(models[0], x), for_streams(models[0].chart.initial_state(), 1)
    parts = [models[0].chart.score(batch(part), state) for part in np.split(x, 20)]
    assert np.allclose(whole.values, np.vstack([part.values for part in parts]), equal_nan=True)
    rows = np.arange(1000)
    for i in (2, 7, 8):
        assert np.allclose(
            whole.contributions(1000 * i + rows, 0 * rows), parts[i].contributions(rows, 0 * rows)
        )


def test_a_row_needs_half_of_its_sensors(models):
    x = readings(0, 4)
    x[1, :4], x[2, :5] = np.nan, np.nan
    found = scores(models[0], x)
    assert found.unscored.tolist() == [Unscored.NO, Unscored.NO, Unscored.TOO_FEW_VALUES, Unscored.NO]
    assert np.isnan(found.values).any(axis=1).tolist() == [False, False, True, False]


@pytest.mark.parametrize(("step", "resets"), [(60, False), (80, False), (0, False), (120, True), (-1, True)])
def test_a_gap_in_time_resets_the_lags(step, resets):
    x = plant(0, 510, 5, 0.9)
    model = fitted(x[:500], 60.0 * np.arange(500), smoothing=1)
    time = 60.0 * np.arange(10) + (step - 60) * (np.arange(10) >= 5)
    expected = scores(model, x[505:]).values if resets else scores(model, x[500:]).values[5:]
    assert scores(model, x[500:], time=time).values[5:] == pytest.approx(expected)


def test_times_are_ignored_if_training_had_none():
    x = plant(0, 510, 5)
    model = fitted(x[:500])
    assert np.array_equal(
        scores(model, x[500:], time=np.arange(10.0) ** 5).values, scores(model, x[500:]).values
    )


def test_classic_smoothing_is_the_plain_ewma():
    x = plant(0, 800, 6)
    x[700:, 0] += 3
    raw, smooth = (scores(fitted(x[:500], classic=True, smoothing=w), x[500:]).values for w in (1, 0.3))
    assert smooth[1:] == pytest.approx(0.3 * raw[1:] + 0.7 * smooth[:-1])


def test_dead_frozen_and_moved_sensors_are_reported_until_they_recover(models):
    x, engine = readings(0, 1200), Engine("c", models[0])
    x[50:100, 1], x[50:100, 2], x[60, 8] = np.nan, 0.25, 8.0
    x[75, 2] = np.nan
    engine.process(batch(x[:55]))
    assert engine.snapshot().sensor_faults == []
    engine.process(batch(x[55:100]))
    assert engine.snapshot().sensor_faults == [(0, "s1", "dead"), (0, "s2", "frozen"), (0, "s8", "moved")]
    engine.process(batch(x[100:102]))
    assert engine.snapshot().sensor_faults == [(0, "s8", "moved")]
    engine.process(batch(x[102:]))
    assert engine.snapshot().sensor_faults == []


def test_a_sensor_that_holds_its_value_in_training_is_not_frozen():
    x = plant(0, 1400, 4)
    x[:, 0] = np.repeat(x[::100, 0], 100)
    engine = Engine("c", fitted(x[:1000]))
    engine.process(batch(x[1000:]))
    assert engine.snapshot().sensor_faults == []


def test_distance_and_ranges_are_in_the_sensors_own_terms():
    x = 10 + 3 * plant(0, 1000, 4)
    before, after = fitted(x).chart, fitted(x + np.array([0, 6, 0, 0])).chart
    assert after.distance_from(before) == pytest.approx(6 / x[:, 1].std(ddof=1))
    assert before.normal_ranges()["s2"].center == np.median(x[:, 2])
