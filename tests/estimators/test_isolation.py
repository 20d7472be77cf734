import numpy as np
import pytest

from spcmon.estimators.isolation import isolate


def plant(seed, sensors=8):
    loadings = np.random.default_rng(seed).normal(size=(sensors, 2))
    return loadings @ loadings.T + 0.1 * np.eye(sensors)


def run(rows, covariance, suspects=None, limit=None, hints=None):
    suspects = np.zeros(rows.shape, bool) if suspects is None else suspects
    limits = limit and np.full(rows.shape, limit)
    return isolate(rows, np.linalg.inv(covariance)[None], np.zeros(len(rows), int), suspects, limits, hints)


@pytest.mark.parametrize("seed", range(5))
def test_expected_values_are_the_conditional_normals(seed):
    covariance, row = plant(seed), np.random.default_rng(seed).normal(size=8)
    row[5] = np.nan
    found = run(row[None], covariance, np.isin(np.arange(8), [1, 2])[None])
    for j in range(8):
        others = [k for k in (0, 3, 4, 6, 7) if k != j]
        weights = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, j])
        assert found.expected[0, j] == pytest.approx(weights @ row[others])
        assert found.deviation[0, j] ** 2 == pytest.approx(covariance[j, j] - weights @ covariance[others, j])
    assert np.flatnonzero(found.faulty).tolist() == [1, 2]


@pytest.mark.parametrize("biased", [[], [3], [0, 6]])
def test_the_biased_sensors_are_found_and_a_wrong_suspect_is_cleared(biased):
    covariance = plant(1)
    rows = np.random.default_rng(0).multivariate_normal(np.zeros(8), covariance, 300)
    rows[:, biased] += 6 * np.sqrt(covariance.diagonal()[biased])
    found = run(rows, covariance, np.tile(np.arange(8) == 1, (300, 1)), 4.0)
    assert (found.faulty == np.isin(np.arange(8), biased)).all(axis=1).mean() > 0.97


@pytest.mark.parametrize(("hints", "chosen"), [([3, 0], [0]), ([0, -3], [1]), ([-3, -1], [1])])
def test_a_hint_of_the_right_sign_decides_between_twins(hints, chosen):
    found = run(np.array([[1.0, -1.0]]), np.array([[1, 0.99], [0.99, 1]]), limit=3.5, hints=np.array([hints]))
    assert np.flatnonzero(found.faulty).tolist() == chosen
