"""The alarm rule alone: arrays in, pages out."""

from dataclasses import fields

import numpy as np
import pytest
from scipy.ndimage import median_filter

from spcmon._stored import from_stored, to_stored
from spcmon.monitor.alarms import change, memory, state_machine
from spcmon.monitor.alarms.baseline import Baseline
from spcmon.monitor.alarms.channels import channel_values
from spcmon.monitor.alarms.learning import learn_baseline
from spcmon.monitor.alarms.settings import AlarmSettings

USUAL = AlarmSettings()


def plant(rows, seed=0):
    """Five sensors that share one factor, each with noise of a fifth of it."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(rows, 1)) + 0.2 * rng.normal(size=(rows, 5))


def baseline(seed=0, settings=USUAL):
    return learn_baseline(plant(2000, seed), None, settings)


def initial(base, streams=1):
    state = memory.initial_state(base) | state_machine.initial_state()
    return {name: np.repeat(array[None], streams, axis=0) for name, array in state.items()}


def run(bases, readings, state=None, counts=None):
    """The decisions on the changes alone, and the changes."""
    state, counts = state or initial(bases[0]), np.array(counts or [len(readings)])
    ratio, never = np.zeros(len(readings)), np.zeros(len(readings), bool)
    found = change.watch(bases, counts, readings, ratio, never, state)
    settings = [base.settings for base in bases]
    grounds = found.news_rows, found.stepped, found.holds, found.judged
    return state_machine.decide(settings, counts, ratio, *grounds, never, state), found


def on_ratios(ratio, settings=USUAL):
    """The decisions on the statistics alone."""
    never, state = np.zeros(len(ratio), bool), state_machine.initial_state()
    state = {name: array[None] for name, array in state.items()}
    return state_machine.decide(
        [settings], np.array([len(ratio)]), ratio, 0 * never, never, never, never, never, state
    )


def pages(decisions):
    return np.flatnonzero(decisions.raised | decisions.escalated).tolist()


def test_the_rule_has_at_most_thirty_constants():
    assert len(fields(AlarmSettings)) <= 30


def test_levels_and_relations_are_running_medians_of_scores_and_regression_errors():
    training, rows = plant(2000), plant(200, 1)
    base = learn_baseline(training, None, AlarmSettings(ridge=1e-9))
    values = channel_values([base], np.array([200]), rows, initial(base)["change_earlier"])
    z, later = ((x - training.mean(axis=0)) / training.std(axis=0) for x in (training, rows))
    slopes = np.linalg.lstsq(z[:, 1:], z[:, 0], rcond=None)[0]
    error = (later[:, 0] - later[:, 1:] @ slopes) / (z[:, 0] - z[:, 1:] @ slopes).std()
    for channel, expected in [(0, later[:, 0]), (5, error)]:
        np.testing.assert_allclose(values[2:, channel], median_filter(expected, 3)[1:-1], atol=1e-3)


@pytest.mark.parametrize(("raise_after", "clear_after"), [(1, 1), (3, 2), (5, 10)])
def test_plain_runs_count_signals_and_calm_rows(raise_after, clear_after):
    ratio = np.random.default_rng(0).choice([0.5, 1.0, 1.001, 9.0], 400).repeat(3)
    alarm, expected = False, []
    for row in range(len(ratio)):
        if (ratio[: row + 1][-raise_after:] > 1).sum() == raise_after:
            alarm = True
        elif (ratio[: row + 1][-clear_after:] <= 1).all():
            alarm = False
        expected.append(alarm)
    decisions = on_ratios(ratio, AlarmSettings.runs(raise_after, clear_after))
    assert decisions.active.tolist() == expected
    assert not decisions.escalated.any()


@pytest.mark.parametrize("ratio", [1.1, 1.5, 2.5, 100.0])
def test_evidence_pages_once_after_the_rows_that_its_formula_gives(ratio):
    rows = np.ceil(USUAL.evidence_limit / min(1, np.log(ratio) / np.log(USUAL.full_excess)))
    assert pages(on_ratios(np.full(500, ratio))) == [rows - 1]


def test_evidence_survives_calm_rows_and_escalates_on_a_rise():
    assert len(pages(on_ratios(np.tile([9.0, 0.5], 200)))) == 1
    assert len(pages(on_ratios(np.repeat([2.0, 30.0], 200)))) == 2
    assert pages(on_ratios(np.r_[0.5, 1e300, np.full(50, 0.5)])) == []


def test_the_example_of_the_manual():
    base = Baseline.from_moments(np.zeros(2), np.ones(2), np.eye(2), np.zeros(2), USUAL)
    rows = np.zeros((900, 2))
    rows[100:800, 0], rows[500:800, 1] = 10, -10
    decisions, found = run([base], rows)
    assert pages(decisions) == [101, 501]
    assert np.sign(found.parts[[101, 501]]).tolist() == [[1, 0], [0, -1]]
    assert np.flatnonzero(decisions.cleared).tolist() == [811]


def test_a_broken_relation_pages_within_the_usual_range_of_its_sensor():
    rows = plant(600, 1)
    rows[300:, 2] += 2
    decisions, found = run([baseline()], rows)
    (page,) = pages(decisions)
    assert 300 < page < 320
    assert np.flatnonzero(found.parts[page]).tolist() == [2]


@pytest.mark.parametrize("wild", [30.0, -9999.0, 1e308, np.inf])
def test_one_wild_row_pages_nobody_and_one_in_ten_pages_once(wild):
    rows = plant(900, 1)
    rows[100] = wild
    rows[400::10, 1] = wild
    decisions, _ = run([baseline()], rows)
    assert pages(decisions) == [410]
    assert decisions.active[410:].all()


@pytest.mark.parametrize("seed", range(3))
def test_neither_batch_cuts_nor_other_streams_matter(seed):
    rng, bases = np.random.default_rng(seed), [baseline(0), baseline(1)]
    logs = [plant(1500, seed + offset) for offset in (2, 9)]
    for log in logs:
        for start in rng.integers(0, 1400, 5):
            log[start : start + rng.integers(1, 200), rng.integers(5)] += rng.normal(0, 20)
        log[rng.random(log.shape) < 0.05] = np.nan
    alone = [np.array(run([base], log)[0]) for base, log in zip(bases, logs, strict=True)]
    state, parts = initial(bases[0], 2), []
    for rows in np.split(np.arange(1500), np.unique(rng.integers(1, 1500, 30))):
        decisions, _ = run(bases, np.vstack([log[rows] for log in logs]), state, [len(rows)] * 2)
        parts.append(np.stack(np.split(np.array(decisions), 2, axis=1)))
    assert all(flags[1].any() for flags in alone)
    np.testing.assert_array_equal(np.concatenate(parts, axis=2), alone)


def test_a_smaller_budget_gives_far_fewer_pages_on_heavy_tails():
    rows = plant(30_000, 1)
    rows[:, 0] += np.where(
        np.arange(30_000) % 200 < 10, np.random.default_rng(0).pareto(2, 150).repeat(200), 0
    )
    usual, strict = (
        len(pages(run([baseline(settings=AlarmSettings.for_budget(budget))], rows)[0]))
        for budget in (1e-4, 1e-5)
    )
    assert AlarmSettings.for_budget(1e-4) == USUAL
    assert 0 < strict < 0.7 * usual


def test_a_stored_baseline_is_the_same_and_a_damaged_one_is_refused():
    stored = to_stored(baseline())
    np.testing.assert_array_equal(from_stored(Baseline, stored).limit_table, baseline().limit_table)
    with pytest.raises(ValueError, match="do not match the columns"):
        from_stored(Baseline, stored | {"width": 3})


def test_on_a_steady_plant_a_sensor_at_its_normal_holds_no_alarm_wherever_it_was_before():
    noise = np.random.default_rng(0).normal(size=(4000, 2))
    steady = learn_baseline(noise[:2000], np.full(2000, 0.5), USUAL)
    offset = np.r_[np.linspace(0, 4.7, 1100), np.full(400, 4.7), np.full(20, -4.5), np.zeros(480)]
    decisions, _ = run([steady], 0.3 * noise[2000:] + np.c_[offset, 0 * offset])
    (page,) = pages(decisions)
    assert 1500 < page < 1520
    assert not decisions.active[1600:].any()
