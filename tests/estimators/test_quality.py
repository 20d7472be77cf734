"""The constants, run rules and capability, against tables, closed forms and simulation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from spcmon.estimators.quality import assumptions
from spcmon.estimators.quality.capability import Specification, normal_indices, percentile_indices
from spcmon.estimators.quality.run_rules import RULES, count_runs, false_alarm_rate, initial_runs
from spcmon.estimators.quality.sigma import c4, d2, d3, range_exceeds
from spcmon.thresholds.counts import CountModel
from tests.support.charts.quality import ar1


@pytest.mark.parametrize(
    ("size", "tabled"),
    [(2, (1.128, 0.853, 0.7979)), (10, (3.078, 0.797, 0.9727)), (25, (3.931, 0.708, 0.9896))],
)
def test_the_constants_are_those_of_the_tables(size, tabled):
    assert (d2(size), round(d3(size), 3), round(c4(size), 4)) == tabled


def test_the_range_has_the_distribution_that_scipy_gives_it():
    assert d3(2) == pytest.approx(np.sqrt(2 - 4 / np.pi), abs=1e-7)
    widths = np.array([1.0, 3.0, 6.0])
    assert range_exceeds(widths, 7) == pytest.approx(stats.studentized_range.sf(widths, 7, np.inf), rel=1e-5)


def by_definition(z):
    """Whether each of rules 2 to 8 holds at the last of these points."""
    steps, side = np.diff(z), np.sign(z[-1])

    def last(flags, count):
        return len(flags) >= count and bool(np.all(flags[len(flags) - count :]))

    return [
        last(z * side > 0, 9),
        last(steps > 0, 5) or last(steps < 0, 5),
        last(steps[1:] * steps[:-1] < 0, 12),
        abs(z[-1]) > 2 and (z[-3:] * side > 2).sum() >= 2,
        abs(z[-1]) > 1 and (z[-5:] * side > 1).sum() >= 4,
        last(abs(z) < 1, 15),
        last(abs(z) > 1, 8),
    ]


@given(seed=st.integers(0, 2**32))
def test_the_counts_follow_the_rules_definitions(seed):
    rng, turns = np.random.default_rng(seed), (-1.0) ** np.arange(20)
    shapes = [np.zeros(20), np.full(20, 1.7), np.linspace(-3, 3, 20), 0.5 * turns, 2 * turns]
    z = np.concatenate(
        [shapes[i] + rng.normal(0, rng.choice([0.1, 1]), 20) for i in rng.permutation(5)]
    ).round(1)
    counts = count_runs(np.array([len(z)]), z[:, None], initial_runs(1)[None])[:, 0]
    found = counts >= [rule.length for rule in RULES.values()]
    assert found.tolist() == [by_definition(z[: end + 1]) for end in range(len(z))]


@pytest.mark.parametrize(
    ("lengths", "run_length"), [({}, 370.4), ({5: 2}, 225.4), ({2: 8}, 152.7), ({2: 8, 5: 2, 6: 4}, 91.75)]
)
def test_false_alarm_rates_are_those_of_champ_and_woodall(lengths, run_length):
    scores = np.random.default_rng(0).normal(size=(4000, 300))
    assert 1 / false_alarm_rate(scores, np.abs(scores) > 3, lengths) == pytest.approx(run_length, rel=0.06)


def test_the_intervals_of_the_indices_cover_the_truth():
    rng, specification = np.random.default_rng(0), Specification(-3.0, 6.0, 1.0)
    truth = {"p": 1.5, "pk": 1.0, "pm": 1.5 / np.sqrt(2)}
    found = [normal_indices(specification, x.mean(), x.std(ddof=1), 50) for x in rng.normal(size=(600, 50))]
    for name, value in truth.items():
        assert np.mean([f[name].low < value < f[name].high for f in found]) == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize("process", [stats.lognorm(0.5), stats.gamma(2), stats.weibull_max(1.5, 9)])
def test_the_percentile_method_finds_a_skewed_processs_true_index(process):
    rng = np.random.default_rng(0)
    low, median, high = process.ppf([0.00135, 0.5, 0.99865])
    specification = Specification(median - 2 * (median - low), median + 1.5 * (high - median), None)
    indices, _ = percentile_indices(specification, process.rvs(20_000, random_state=rng), rng)
    assert (indices["pl"].value, indices["pk"].value) == pytest.approx((2, 1.5), rel=0.1)
    assert indices["pk"].low < indices["pk"].value < indices["pk"].high


def test_the_tests_of_the_assumptions_seldom_err():
    rng = np.random.default_rng(0)
    tests = assumptions.is_autocorrelated, assumptions.has_long_tail, assumptions.is_overdispersed
    normal = rng.normal(size=(150, 100))
    broken = [ar1(rng, 100, 0.6) for _ in normal], np.exp(normal), 1.6 * normal
    for test, series in zip(tests, broken, strict=True):
        assert np.mean([test(x) for x in normal]) < 0.06
        assert np.mean([test(x) for x in series]) > 0.95


@given(mean=st.floats(0.001, 400), binomial=st.booleans(), dispersion=st.sampled_from([1.0, 1.5, 8.0]))
def test_count_limits_keep_within_twice_alpha(mean, binomial, dispersion):
    model = CountModel(np.array([mean]), np.array([401.0]) if binomial else None, dispersion)
    lower, upper = model.limits(3 * np.sqrt(dispersion), 0.0027)
    counts = model.draw((100_000,), np.random.default_rng(0))
    assert np.mean((counts < lower) | (counts > upper)) < 0.0054 + 0.001
    assert lower <= mean <= upper
