"""Each fast routine against a slow, obvious one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter

from spcmon.estimators.covariance import choose_shrinkage
from spcmon.estimators.ewma import variance_freedom
from spcmon.estimators.missing_values import fill_gaps, fill_gaps_with_loss, impute
from spcmon.estimators.outliers import gross_outliers
from spcmon.estimators.pca import fit_pca
from spcmon.monitor.charts.segments import Segments
from spcmon.thresholds.auto import auto_limit
from tests.support.charts.pca import KINDS, plant


def test_pca_against_a_singular_value_decomposition():
    x = plant(0, 300, 8) * np.arange(1, 9) + 5
    z = stats.zscore(x, ddof=1)
    _, singular, vectors = np.linalg.svd(z, full_matrices=False)
    kept = z @ vectors[:3].T
    t2 = (kept**2 / singular[:3] ** 2 * 299).sum(axis=1)
    spe = np.square(z - kept @ vectors[:3]).sum(axis=1)
    assert fit_pca(x, components=3).statistics(x) == pytest.approx(np.column_stack([t2, spe]))
    distance = np.einsum("ij,jk,ik->i", z, np.linalg.inv(np.corrcoef(x.T)), z)
    assert fit_pca(x, weighted=True).statistics(x).sum(axis=1) == pytest.approx(distance)


@pytest.mark.parametrize("x", [[[1.0, 2.0]], [[1.0, np.nan], [2.0, 3.0]], [1.0, 2.0]])
def test_pca_refuses_what_is_no_table_of_numbers(x):
    with pytest.raises(ValueError, match="PCA needs"):
        fit_pca(x)


def test_shrinkage_grows_as_rows_get_scarce():
    x = plant(0, 2000, 40, phi=0)
    assert choose_shrinkage(x) < 0.02 < 0.1 < choose_shrinkage(x[:30])


@pytest.mark.parametrize("share", [0.0, 0.03, 0.4])
def test_gaps_are_filled_with_conditional_means(share):
    rng = np.random.default_rng(0)
    x = plant(0, 200, 9)
    covariance, missing = np.cov(x.T), rng.random(x.shape) < share
    missing[:, 2] = True
    gappy, precision, weights = (
        np.where(missing, np.nan, x),
        np.linalg.inv(covariance),
        rng.normal(size=(9, 5)),
    )
    filled, lost = fill_gaps_with_loss(gappy, missing, precision, weights, np.array([0, 2, 5]))
    assert (fill_gaps(gappy, missing, precision) == filled).all()
    for row, m, got, diagonal, squares in zip(x, missing, filled, *lost, strict=True):
        slopes = covariance[m][:, ~m] @ np.linalg.inv(covariance[~m][:, ~m])
        assert got[m] == pytest.approx(slopes @ row[~m])
        assert (got[~m] == row[~m]).all()
        unknown = weights[m].T @ (covariance[m][:, m] - slopes @ covariance[~m][:, m]) @ weights[m]
        assert diagonal == pytest.approx(unknown.diagonal())
        assert squares == pytest.approx([np.square(unknown[:2, :2]).sum(), np.square(unknown[2:, 2:]).sum()])


def test_imputing_keeps_the_eigenvalues():
    rng = np.random.default_rng(0)
    x = plant(0, 2000, 8, phi=0, noise=0.2)
    filled = impute(np.where(rng.random(x.shape) < 0.15, np.nan, x), rng)
    assert np.linalg.eigvalsh(np.cov(filled.T)) == pytest.approx(np.linalg.eigvalsh(np.cov(x.T)), rel=0.12)


@given(st.lists(st.integers(1, 400), min_size=1, max_size=5), st.sampled_from([1e-4, 0.1, 0.7, 1 - 1e-12, 1]))
def test_ewma_of_many_streams(counts, weight):
    rng = np.random.default_rng(0)
    segments = Segments(np.repeat(np.arange(len(counts)), counts))
    values, level = rng.normal(size=(sum(counts), 3)), rng.normal(size=(len(counts), 3))
    parts = np.split(values.copy(), np.cumsum(counts)[:-1])
    expected = [
        lfilter([weight], [1, weight - 1], part, axis=0, zi=(1 - weight) * start[None])[0]
        for part, start in zip(parts, level, strict=True)
    ]
    assert np.allclose(segments.ewma(values, weight, level)[0], np.vstack(expected), rtol=0, atol=1e-10)
    assert (values == np.vstack(parts)).all()


@pytest.mark.parametrize("phi", [0.0, 0.6, 0.95])
def test_degrees_of_freedom_of_a_smoothed_series(phi):
    response = lfilter([1], np.convolve([1, -phi], [1, -0.9]), np.eye(1, 1000)[0])
    rho = np.correlate(response, response, "full") / (response @ response)
    assert variance_freedom(5000, rho[1000:1001], 0.1) == pytest.approx(5000 / np.square(rho).sum())


def test_auto_limit_keeps_its_rate_where_the_sample_quantile_does_not():
    z = lfilter([0.19**0.5], [1, -0.9], np.random.default_rng(0).normal(size=(300, 600)))[:, 100:] ** 2
    rate = np.mean([stats.chi2.sf(auto_limit(series, 0.001), 1) for series in z])
    assert 0.0005 < rate < 0.003 < 0.005 < stats.chi2.sf(np.quantile(z, 0.999, axis=1), 1).mean()


@pytest.mark.parametrize("kind", KINDS)
def test_screening_spares_honest_tails(kind):
    found = [len(gross_outliers(plant(seed, 1500, 15, 0.3, kind)).rows) for seed in range(10)]
    assert np.mean(found) < 1


def test_screening_spares_one_heavy_tailed_sensor_among_normal_ones():
    found = []
    for seed in range(10):
        x = np.column_stack([plant(seed, 1500, 15), np.random.default_rng(seed).standard_t(3, 1500)])
        found.append(len(gross_outliers(x).rows))
    assert np.mean(found) < 2


@pytest.mark.parametrize("sensors", [[3], [0, 1, 2, 3, 4, 5, 6, 7, 8, 9], None])
def test_screening_finds_gross_outliers(sensors):
    x, rng = plant(0, 1500, 10), np.random.default_rng(1)
    rows = np.sort(rng.choice(1500, 30, replace=False))
    x[rows[:, None], sensors or rng.integers(10, size=(30, 1))] += 10
    assert gross_outliers(x).rows.tolist() == rows.tolist()
