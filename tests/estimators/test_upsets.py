import numpy as np
import pytest
from scipy.signal import lfilter

from spcmon.estimators.upsets import find_upsets

KINDS = ("white", "autocorrelated", "wandering", "cyclic", "heavy-tailed", "coarse")


def history(kind="white", n=2000, seed=0, sensors=6):
    """Related sensors with a standard deviation of 1."""
    rng = np.random.default_rng(seed)
    sources = (
        rng.standard_t(3, (n, sensors + 2)) if kind == "heavy-tailed" else rng.normal(size=(n, sensors + 2))
    )
    if kind in ("autocorrelated", "coarse"):
        sources = lfilter([1], [1, -0.95], sources, axis=0)
    elif kind == "wandering":
        sources = sources.cumsum(axis=0) / 4 + rng.normal(size=sources.shape)
    elif kind == "cyclic":
        sources[:, :2] = 3 * np.sin(2 * np.pi * np.arange(n)[:, None] / rng.uniform(10, n / 2, 2))
    angles = np.linspace(0.2, 2.5, sensors)
    x = sources[:, :2] @ [np.cos(angles), np.sin(angles)] + 0.15 * sources[:, 2:]
    x /= x.std(axis=0)
    return np.round(x) if kind == "coarse" else x


def summary(excursions):
    return [(it.nature, set(it.sensors)) for it in excursions]


def ends(excursions):
    return [end for it in excursions for end in (it.start, it.stop)]


@pytest.mark.parametrize("kind", KINDS)
def test_at_most_one_clean_history_in_twenty_loses_a_period(kind):
    searches = (find_upsets(history(kind, (150, 600, 3000)[seed % 3], seed)) for seed in range(60))
    assert sum(any(not it.may_be_normal for it in found) for found in searches) <= 3


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [500, 5000])
def test_three_upsets_do_not_hide_each_other(kind, n):
    x, expected = history(kind, n), []
    for start, sensors, size in ((0.15, [0, 3], 12), (0.45, [1], -12), (0.8, [2, 4], 12)):
        expected += [int(start * n), int((start + 0.03) * n)]
        x[expected[-2] : expected[-1], sensors] += size
    found = find_upsets(x)
    assert summary(found) == [("upset", {0, 3}), ("upset", {1}), ("upset", {2, 4})]
    overshoot = np.subtract(ends(found), expected) * np.tile([-1, 1], 3)
    assert 0 <= overshoot.min() <= overshoot.max() <= 20  # a wanderer may be on its way there already


def test_a_broken_relation_is_found_though_the_level_is_usual():
    x = history()
    x[700:800, 2] += 1.7
    found = find_upsets(x)
    assert summary(found) == [("upset", {2})]
    assert ends(found) == pytest.approx([700, 800], abs=3)


def test_added_noise_is_one_upset():
    x = history("autocorrelated")
    x[700:900, 2] += np.random.default_rng(1).normal(size=200)
    found = find_upsets(x)
    assert summary(found) == [("upset", {2})]
    assert ends(found) == pytest.approx([700, 900], abs=12)


def test_gaps_constants_and_glitches_do_not_hide_an_upset():
    x = np.c_[history(), np.ones(2000), np.full(2000, np.nan)]
    x[700:800, 2] += 8
    x[np.random.default_rng(1).random(x.shape) < 0.1] = np.nan
    x[1200:1500, 0], x[::400, 2] = np.nan, 1e30
    found = find_upsets(x)
    assert summary(found) == [("upset", {2})]
    assert ends(found) == pytest.approx([700, 800], abs=3)


def test_a_short_upset_is_found_in_a_long_history():
    x = history(n=150_000)
    x[90_000:90_500, 1] += 12
    assert ends(find_upsets(x)) == pytest.approx([90_000, 90_500], abs=3)


def test_a_warm_up_goes_with_its_flank():
    x = history()
    x[:, 0] -= 30 * np.exp(-np.arange(2000) / 50)
    (found,) = find_upsets(x)
    assert (found.nature, found.start) == ("transient", 0)
    left = 30 * np.exp(-found.stop / 50)
    assert 0.2 < left < 2  # within twice the sensor's spread, and still beyond its error given the others


@pytest.mark.parametrize(
    ("starts", "rows", "nature"),
    [(range(50, 2000, 200), 25, "recurring"), ([300, 900, 1500], 60, "recurring"), ([0], 500, "lasting")],
)
def test_a_state_that_recurs_or_lasts_may_be_normal(starts, rows, nature):
    x = history()
    for start in starts:
        x[start : start + rows, 0] += 12
    x[1700:1760, 4] -= 12
    found = find_upsets(x)
    assert summary(it for it in found if not it.may_be_normal) == [("upset", {4})]
    assert summary(it for it in found if it.may_be_normal) == [(nature, {0})] * len(starts)


@pytest.mark.parametrize(("sensors", "nature"), [([0], "upset"), ([0, 1, 2], "lasting")])
def test_a_long_excursion_that_ended_is_a_fault_if_it_is_of_one_sensor(sensors, nature):
    x = history()
    x[600:1100, sensors] += 12
    assert summary(find_upsets(x)) == [(nature, set(sensors))]


def test_a_fault_that_comes_and_goes_is_no_recurring_state():
    x = history()
    for start in range(600, 800, 40):
        x[start : start + 20, 0] += 12
    assert {it.nature for it in find_upsets(x)} == {"upset"}


def test_the_units_do_not_matter():
    x = history()
    x[700:800, 2] += 8
    assert find_upsets(x * 10.0 ** np.arange(-9, 9, 3) + 1) == find_upsets(x) != []


@pytest.mark.parametrize("x", [np.ones((500, 2)), np.full((500, 2), np.nan), history(n=30)])
def test_a_history_that_says_nothing_has_no_upset(x):
    assert find_upsets(x) == []
