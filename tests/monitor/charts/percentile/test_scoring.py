"""What becomes of each kind of subgroup. No odd one may pass for being in control."""

import json
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spcmon._packed import unpack
from spcmon._stored import from_stored, to_stored
from spcmon.estimators.lifetime import fit_lifetimes, newton
from spcmon.estimators.lifetime.lots import Population
from spcmon.monitor.charts.base import Unscored
from spcmon.monitor.charts.percentile import PercentileChart
from spcmon.monitor.charts.percentile.fitting.simulation import Simulation
from spcmon.monitor.core.batch import Batch
from tests.support.charts.percentile import fitted, life_tests, new_state, scored, signals
from tests.support.lifetime_reference import member

pytestmark = pytest.mark.filterwarnings("error")
TRUTH = member("weibull", 2, np.log(100))
KINDS = {
    "plain": {},
    "smoothed": {"smoothing": 0.2},
    "lower": {"side": "lower", "max_time": 300},
    "upper": {"side": "upper"},
    "spacings": {"estimator": "mps"},
    "shewhart": {"limits": "shewhart", "family": "gpd"},
    "withdrawn": {"guarantee": 0.8},
}


@cache
def chart(kind="plain"):
    training = life_tests(TRUTH, (100, 5), np.random.default_rng(0), 300 if kind == "withdrawn" else None)
    return fitted(*training, **{"family": "weibull", **KINDS[kind]})[0]


def outcome(kind, values, censored=None):
    scores = scored(chart(kind), [values], None if censored is None else [censored])
    if signals(scores)[0]:
        assert np.isfinite(scores.values[0, 0])
        assert scores.unscored[0] == Unscored.NO
        return "low" if scores.values[0, 0] < scores.lower[0, 0] else "high"
    assert np.isnan(scores.values[0, 0]) == (scores.unscored[0] != Unscored.NO)
    return Unscored(scores.unscored[0]).name.lower().replace("no", "in control")


@pytest.mark.parametrize("kind", ["plain", "smoothed"])
@pytest.mark.parametrize(
    ("values", "censored", "expected"),
    [
        ([40, 70, 90, 110, 150], None, "in control"),
        ([40, 90, 90, 90, 150], None, "in control"),
        ([80] * 5, None, "invalid_values"),
        ([0.5] * 5, None, "low"),
        ([500] * 5, None, "high"),
        ([80], None, "too_few_values"),
        ([0.5], None, "low"),
        ([500], None, "high"),
        ([np.nan] * 5, None, "too_few_values"),
        ([30] * 5, [True] * 5, "too_few_values"),
        ([130] * 5, [True] * 5, "high"),
        ([0, 70, 90, 110, 150], None, "low"),
        ([0] * 5, None, "low"),
        ([0, 70, 90, 110, 150], [True] + [False] * 4, "in control"),
        ([-1, 70, 90, 110, 150], None, "invalid_values"),
        ([-1, 0, 90, 110, 150], None, "invalid_values"),
    ],
)
def test_odd_subgroups(kind, values, censored, expected):
    assert outcome(kind, values, censored) == expected


@pytest.mark.parametrize(
    ("kind", "values", "censored", "expected"),
    [
        ("upper", [0, 70, 90], None, "invalid_values"),
        ("shewhart", [0, 70, 90], None, "invalid_values"),
        ("lower", [300, 400, 500], None, "too_few_values"),
        ("spacings", [40, 70, 90], [False, False, True], "unsupported"),
    ],
)
def test_what_a_chart_cannot_signal_is_unscored(kind, values, censored, expected):
    assert outcome(kind, values, censored) == expected


def test_a_failed_fit_is_unscored_and_counted_in_simulation(monkeypatch):
    statistic = chart("plain").statistic  # cached as `outcome` asks for it, before fits are made to fail
    monkeypatch.setattr(newton, "MAX_STEPS", 1)
    assert outcome("plain", [40, 70, 90, 110, 150]) == "fit_failed"
    simulation = Simulation(statistic, Population(TRUTH), 5, np.random.default_rng(0))
    assert np.isfinite(simulation(simulation.rng.standard_normal((100, 5)))).all()
    assert simulation.failed == 100


def test_each_subgroup_meets_the_limits_of_its_own_size_without_simulating(monkeypatch):
    plain, sizes = chart(), np.array([3, 5, 11, 77, 1000])
    monkeypatch.setattr(Simulation, "__call__", None)
    values = np.where(
        np.arange(1000) < sizes[:, None], TRUTH.sample((5, 1000), np.random.default_rng(1)), np.nan
    )
    scores = scored(plain, values)
    assert (np.diff(scores.lower[:, 0]) > 0).all()
    assert (np.diff(scores.upper[:, 0]) < 0).all()
    assert scores.lower[1, 0] == plain.limits["percentile"].lower
    np.testing.assert_allclose(
        scores.values[:, 0], fit_lifetimes(values, "weibull").distribution.quantile(0.1)
    )


def test_censoring_that_the_limits_did_not_allow_for_gets_those_of_a_smaller_subgroup():
    values, censored = [[40, 70, 90, 90, 90]], [[False, False, False, True, True]]
    assert scored(chart(), values, censored).lower[0, 0] == chart().plain_limits(3)[0]
    assert scored(chart("withdrawn"), values, censored).lower[0, 0] == chart("withdrawn").plain_limits(5)[0]


def test_smoothing_does_not_depend_on_cuts_or_other_streams():
    rng, smoothed = np.random.default_rng(2), chart("smoothed")
    values = np.where(rng.random((60, 6)) < 0.3, np.nan, TRUTH.sample((60, 6), rng))
    values[[7, 40], 0] = -1, 0
    together = smoothed.score(Batch.of(values, streams=["a"] * 30 + ["b"] * 30), new_state(smoothed, 2))
    alone = []
    for stream in (values[:30], values[30:]):
        state = new_state(smoothed)
        alone += [smoothed.score(Batch.of(part), state).values for part in np.split(stream, [1, 8, 11])]
    np.testing.assert_allclose(together.values, np.vstack(alone), rtol=1e-9)


@given(
    st.sampled_from(list(KINDS)),
    st.lists(
        st.tuples(st.floats(allow_infinity=False) | st.floats(0, 400), st.booleans()), min_size=1, max_size=7
    ),
)
def test_any_subgroup_has_a_finite_value_or_a_reason(kind, units):
    (values, censored), state = zip(*units, strict=True), new_state(chart(kind))
    scores = chart(kind).score(Batch.of([values], censored=[censored]), state)
    assert np.isfinite(scores.values[0, 0]) == (scores.unscored[0] == Unscored.NO)
    assert all(np.isfinite(level).all() for level in state.values())


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_chart_scores_exactly_alike(kind):
    stored = json.loads(json.dumps(to_stored(chart(kind)), allow_nan=False))
    loaded = from_stored(PercentileChart, stored, chart(kind).options)
    values = TRUTH.sample((50, 11), np.random.default_rng(3))
    assert json.dumps(to_stored(loaded)) == json.dumps(stored)
    assert loaded.limits == chart(kind).limits
    for name in ("values", "lower", "upper"):
        np.testing.assert_array_equal(*(getattr(scored(c, values), name) for c in (loaded, chart(kind))))


@pytest.mark.parametrize(
    "damage",
    [
        lambda stored: stored.update(family="cauchy"),
        lambda stored: stored["fitted"].update(shape=-1),
        lambda stored: stored.update(size=0),
        lambda stored: stored.update(smoothed_limit=1),
        lambda stored: stored.update(zero=-1),
        lambda stored: stored.update(lot_sd=-1),
        lambda stored: stored["table"]["quantiles"].pop(),
        lambda stored: stored["table"]["quantiles"][3].reverse(),
        lambda stored: stored["table"]["sizes"].reverse(),
    ],
)
def test_a_damaged_record_is_refused(damage):
    stored = to_stored(chart())
    stored["table"]["quantiles"] = unpack(stored["table"]["quantiles"]).tolist()
    damage(stored)
    with pytest.raises(ValueError, match=r"\w+"):
        from_stored(PercentileChart, stored, chart().options)


@pytest.mark.usefixtures("no_grid")
def test_distance_is_in_standard_deviations_of_the_baseline_estimate():
    values = member("lognormal", 1).sample((100, 4), np.random.default_rng(4))
    baseline, moved = (
        fitted(v, family="lognormal", percentile=0.5, resamples=20_000)[0] for v in (values, values * np.e)
    )
    assert baseline.distance_from(baseline) == 0
    assert moved.distance_from(baseline) == pytest.approx(2 / baseline.parameters["sigma"], rel=0.05)
