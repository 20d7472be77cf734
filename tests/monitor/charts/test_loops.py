"""Each compiled recursion beside a slow and obvious one, for several streams."""

from dataclasses import replace
from itertools import product
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import norm

from spcmon.monitor.alarms import recovery
from spcmon.monitor.charts.segments import Segments
from spcmon.monitor.charts.sensors.chunks import for_streams
from spcmon.monitor.charts.sensors.lagged_rows import LaggedRows
from spcmon.monitor.charts.sensors.normals import averages, wander
from spcmon.monitor.charts.sensors.normals.levels import SensorLevels
from spcmon.monitor.charts.sensors.normals.rounding import Rounding
from spcmon.monitor.charts.sensors.per_sensor import LargestMean, LargestVariance
from spcmon.monitor.charts.sensors.sensor_faults import MOVED_FOR, FaultRules

# Widths on both sides of a vector's, so that the loops' remainders are met too.
shapes = given(st.lists(st.integers(1, 150), min_size=1, max_size=4), st.integers(1, 19), st.integers(0, 99))


def streams_of(counts):
    segments = Segments(np.repeat(np.arange(len(counts)), counts))
    return segments, list(map(slice, segments.first, segments.last + 1))


def smooth(x, weight, start=0.0):
    return lfilter([weight], [1, weight - 1], x, axis=0, zi=np.full((1, x.shape[1]), (1 - weight) * start))[0]


def frame_of(k, lags=0):
    return LaggedRows(tuple(map(str, range(k))), k, np.zeros(k), np.ones(k), lags, None)


def levels_of(k, rng):
    mixing = rng.normal(size=(2, k))
    return SensorLevels.plain(frame_of(k), np.linalg.inv(mixing.T @ mixing + 0.05 * np.eye(k)))


@shapes
def test_counting_since_an_end(counts, _, seed):
    (segments, parts), rng = streams_of(counts), np.random.default_rng(seed)
    adds, ends = rng.random((2, sum(counts))) < [[0.7], [0.05]]
    carried, expected = rng.integers(100, size=len(counts)), []
    for part, count in zip(parts, carried, strict=True):
        for add, end in zip(adds[part], ends[part], strict=True):
            expected.append(count := 0 if end else count + add)
    assert segments.count_since(adds, ends, carried).tolist() == expected


@shapes
def test_the_latest_flagged_row(counts, _, seed):
    (segments, parts), flags = streams_of(counts), np.random.default_rng(seed).random(sum(counts)) < 0.05
    flagged = np.where(flags, np.arange(len(flags)), -1)
    expected = np.concatenate([np.maximum.accumulate(flagged[part]) for part in parts])
    assert segments.latest(flags).tolist() == expected.tolist()


@shapes
def test_a_window_has_the_rows_before_it_as_far_as_they_go(counts, k, seed):
    (segments, parts), rng = streams_of(counts), np.random.default_rng(seed)
    frame = replace(frame_of(k, lags=3), mean=rng.normal(size=k), scale=rng.uniform(1, 2, k))
    values, recent = rng.normal(size=(sum(counts), k)), rng.normal(size=(len(counts), 3, k))
    depth = rng.integers(4, size=sum(counts))
    found = frame.windows(values, depth, segments, {"recent": recent})
    for part, before in zip(parts, recent, strict=True):
        z = (np.vstack([before[::-1], values[part]]) - frame.mean) / frame.scale
        lags = [np.where(depth[part, None] < lag, np.nan, z[3 - lag : len(z) - lag]) for lag in range(4)]
        np.testing.assert_allclose(found[part], np.hstack(lags))


@pytest.mark.parametrize("kind", [LargestMean, LargestVariance])
@shapes
def test_the_largest_average(kind, counts, k, seed):
    (segments, parts), rng = streams_of(counts), np.random.default_rng(seed)
    values = rng.standard_t(1, (sum(counts), k)) ** (1 + kind.CENTRE)
    smoother = kind(0.2, *rng.uniform(1, 2, (2, k)), *[100.0] * (kind is LargestVariance))
    found = smoother.run(values, segments, np.tile(smoother.start(), (len(counts), 1)))
    for part, level in zip(parts, found.level, strict=True):
        ratios = values[part] / smoother.usual
        over = np.maximum(np.abs(ratios).max(axis=1) / kind.CAP, 1)
        average = smooth(ratios / over[:, None], 0.2, kind.CENTRE)
        largest = np.abs(kind.CENTRE + (average - kind.CENTRE) / smoother.spread).max(axis=1)
        np.testing.assert_allclose(found.statistic[part], largest + 0.2 * kind.CAP * np.log(over))
        np.testing.assert_allclose(level, average[-1])


@shapes
def test_the_averages_of_a_level(counts, k, seed):
    (segments, parts), rng = streams_of(counts), np.random.default_rng(seed)
    levels, x = levels_of(k, rng), 10 * rng.standard_t(2, (sum(counts), k))
    x[rng.random(x.shape) < 0.1] = np.nan
    state = for_streams(averages.initial_averages(levels, np.zeros(k)), len(counts))
    seen = averages.moving_averages(x, levels, segments, state)
    for part in parts:
        held = np.vstack([np.zeros((2, k)), x[part]])
        for row, column in np.argwhere(np.isnan(held)):
            held[row, column] = held[row - 1, column]
        fast = smooth(np.median([held[2:], held[1:-1], held[:-2]], axis=0), averages.FAST_WEIGHT)
        expected = fast, smooth(fast, averages.SLOW_WEIGHT)
        np.testing.assert_allclose([seen.fast[part], seen.slow[part]], expected, atol=1e-9)


@shapes
def test_a_step_is_that_of_the_least_round_of_four_readings(counts, k, seed):
    (segments, parts), rng = streams_of(counts), np.random.default_rng(seed)
    digits = np.repeat(rng.choice([0, 1, 5, 5], (sum(counts), 1)), 6, axis=0)[: sum(counts)]
    readings = (10 * rng.integers(100, size=(sum(counts), k)) + 3) / 10.0**digits
    rounding = Rounding(np.full(k, 0.001), np.full(k, 0.1), np.full(k, 5.0))
    found = rounding.steps(readings, segments, for_streams(rounding.initial_state(), len(counts)))
    for part in parts:
        own = np.select([digits[part] == 0, digits[part] == 1], [1.0, 0.1], 0.001)
        least = [own[max(0, row - 3) : row + 1].min() for row in range(len(own))]
        np.testing.assert_allclose(found[part], np.tile(np.c_[least], k))


def followed_levels(slow, paused=0.0, missing=None, pace=0.01):
    """What each row of one stream meets, for independent sensors: the followed levels, and the far ones."""
    rows, k = slow.shape
    levels = SensorLevels.plain(frame_of(k), None)
    rule = wander.Wander(np.full(k, pace), np.ones(k), 100.0)
    state = for_streams(rule.initial_state(levels, np.zeros(k)), 1)
    seen, segments = averages.Averages(slow, slow, missing), Segments(np.zeros(rows, int))
    found = rule.follow(seen, np.broadcast_to(paused, rows), np.zeros((1, k)), levels, segments, state)
    return found.table[found.entry], found.stopped[found.entry]


def test_a_slow_drift_is_followed_a_quicker_one_at_the_pace_and_a_step_never():
    row = np.arange(1.0, 322)
    missing = np.tile([False, False, False, True], (len(row), 1))
    followed, far = followed_levels(np.c_[row / 200, -row / 60, 6 + 0 * row, row / 200], missing=missing)
    assert followed[-1] == pytest.approx([320 / 200, -320 * 0.01, 0, 0])
    assert far[-1].tolist() == [False, False, True, False]


@pytest.mark.parametrize(("pause", "credited"), [(0, 0), (50, 50), (1e9, 300)])
def test_a_pause_counts_as_rows_of_wander_up_to_three_stretches(pause, credited):
    followed, _ = followed_levels(np.full((33, 1), 3.9), np.eye(33)[0] * pause)
    assert followed[-1] == pytest.approx([0.01 * (32 + credited)])


@shapes
def test_the_runs_of_missing_repeated_and_moved_readings(counts, k, seed):
    (segments, parts), rng = streams_of(counts), np.random.default_rng(seed)
    values = np.repeat(rng.choice([np.nan, 0, 1, 2], (sum(counts), k)), 3, axis=0)[: sum(counts)]
    values += rng.random(values.shape) * (rng.random((len(values), 1)) < seed / 99)
    held = rng.random(values.shape) < 0.1
    rules = FaultRules(np.full(k, 4.0), np.full(k, 3.0), {0: (0.0, 2.5)})
    before = {name: rng.integers(3, size=(len(counts), k)) for name in rules.initial_state()}
    state = before | {"recent": np.ones((len(counts), 1, k))}
    with patch("spcmon.monitor.charts.sensors.sensor_faults.RUN_CAPACITY", 50):  # some cases have more
        found, expected = rules.update(values, segments, state, held)(), []
    for (stream, part), j in product(enumerate(parts), range(k)):
        x, rows = values[part, j], np.arange(len(values))[part]
        then, outside, left = np.r_[1, x[:-1]], (x > 2.5) & (j == 0), [before["moved"][stream, j] * (j == 0)]
        for out in outside:
            left.append(MOVED_FOR if out else max(left[-1] - 1, 0))
        assert state["moved"][stream, j] == left[-1]
        for condition, counter, adds, resets, fault_at in [
            ("dead", "missing", np.isnan(x), ~np.isnan(x), 4),
            ("frozen", "repeats", (x == then) & ~held[part, j], np.abs(x - then) > 0, 3),
            ("moved", "moved", outside, np.array(left[1:]) == 0, 1),
        ]:
            run = np.cumsum(resets)
            for number in np.unique(run[adds]):
                own, earlier = rows[adds & (run == number)], before[counter][stream, j] * (number == 0)
                if (faulty := earlier + len(own) >= fault_at) or number == run[-1]:
                    expected.append(
                        (own[0], j, condition, len(own), earlier > 0, faulty, counter == "repeats")
                    )
            count = adds[run == run[-1]].sum() + before[counter][stream, j] * (run[-1] == 0)
            assert counter == "moved" or state[counter][stream, j] == count
    assert sorted(found) == sorted(expected)


def test_the_evidence_for_a_small_shift_is_its_log_likelihood_ratio():
    scores, state = np.array([1.2, 0.9, np.nan, 1.4, 1.1]), np.zeros((2, 2, 4))
    held = recovery.holds(np.r_[scores, -scores], np.repeat([0, 1], 5), state)
    evidence = np.nansum(norm.logpdf(scores, 1) - norm.logpdf(scores))
    high = [evidence, 4, np.nanmean(scores), np.nanvar(scores)]
    np.testing.assert_allclose(state, [[[0] * 4, high], [high, [0] * 4]])
    assert held.tolist() == [False, False, False, True, True] * 2
