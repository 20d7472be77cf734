import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from spcmon.estimators.lifetime import Censoring
from spcmon.estimators.lifetime.censoring import Withdrawals
from tests.support.lifetime_reference import member

TRUTH = member("weibull", 2)
PLANS = [Censoring(max_time=0.8), Censoring(max_failures=4), Censoring(4, 0.8)]


def by_hand(values, most, until):
    """Step through one test, failure by failure."""
    failures = [value for value in sorted(values) if value < until][:most]
    stop = failures[-1] if len(failures) == most else until
    return failures, [stop] * (len(values) - len(failures))


@given(st.lists(st.integers(1, 9), min_size=1, max_size=8), st.integers(1, 9), st.integers(1, 10))
def test_a_plan_shows_what_the_test_would_have_shown(values, most, until):
    plan = Censoring(most, until)
    times, flags = plan.apply([*values, np.nan])
    assert not flags[-1]
    assert (sorted(times[:-1][~flags[:-1]]), times[flags].tolist()) == by_hand(values, most, until)
    np.testing.assert_equal(plan.apply(times, flags), (times, flags))
    assert not plan.unplanned(times, flags).any()


def test_a_unit_withdrawn_early_is_no_failure_towards_the_plan():
    times, flags = Censoring(max_failures=2).apply([1, 2, 3, 4], [True, False, False, False])
    assert (times.tolist(), flags.tolist()) == ([1, 2, 3, 3], [True, False, False, True])


@pytest.mark.parametrize("plan", PLANS)
def test_simulated_tests_are_like_censored_samples(plan):
    rng = np.random.default_rng(0)
    times, flags = plan.run(TRUTH, 8, rng.standard_normal((4000, plan.draws(8))), rng)
    expected_times, expected_flags = plan.apply(TRUTH.sample((4000, 8), rng))
    assert flags.mean() == pytest.approx(expected_flags.mean(), abs=0.01)
    assert stats.ks_2samp(times.sum(axis=1), expected_times.sum(axis=1)).pvalue > 0.001


@pytest.mark.parametrize("plan", PLANS)
def test_a_plan_is_recognised_from_its_flags(plan):
    assert Censoring().completed_by(*plan.apply(TRUTH.sample((40, 8), np.random.default_rng(1)))) == plan


@pytest.mark.parametrize("together", [False, True])
def test_random_censoring_is_estimated_without_the_bias_of_the_observed_times(together):
    rng = np.random.default_rng(2)
    lives, limits = TRUTH.sample((3000, 5), rng), rng.uniform(0, 1.5, (3000, 1 if together else 5))
    found = Censoring().completed_by(np.minimum(lives, limits), lives > limits)
    assert found.withdrawals.together == together
    np.testing.assert_allclose(
        np.quantile(found.withdrawals.times, [0.2, 0.5, 0.8]), [0.3, 0.75, 1.2], atol=0.05
    )
    flags = found.run_pooled(TRUTH, np.full(3000, 5), 1, rng).censored
    assert flags.mean() == pytest.approx(np.mean(lives > limits), abs=0.02)


def test_withdrawals_are_added_to_a_stated_plan():
    values, flags = np.array([[1.0, 2, 5], [3, 5, 5]]), np.array([[True, False, True], [False, True, True]])
    found = Censoring(max_time=5).completed_by(values, flags)
    assert (found.max_time, set(found.withdrawals.times)) == (5, {1})
    assert found.withdrawals.share == pytest.approx(1 / 6)


@pytest.mark.parametrize(
    "make", [lambda: Censoring(0), lambda: Censoring(None, -1), lambda: Withdrawals((), 1)]
)
def test_an_impossible_plan_is_refused(make):
    with pytest.raises(ValueError, match=r"must be|need"):
        make()
