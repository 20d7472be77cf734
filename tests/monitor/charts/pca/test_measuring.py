"""The PCA chart's measures beside the textbook's formulas, for stacks of unlike models."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spcmon.estimators.covariance import Moments
from spcmon.monitor.charts.pca.detector import PcaDetector
from spcmon.monitor.charts.pca.gaps import LEAST_SHARE, MOST_WILD_LAGS, SLIGHT_SHRINKAGE, find_gaps
from spcmon.monitor.charts.pca.options import PcaOptions
from spcmon.monitor.charts.segments import Segments
from spcmon.monitor.charts.sensors import Rows, Sample
from spcmon.monitor.charts.sensors.normals.levels import SensorLevels

# Widths on both sides of the CPU's vectors, and counts on both sides of a tile.
shapes = given(
    st.lists(st.integers(1, 70), min_size=1, max_size=3),
    st.sampled_from([1, 2, 3, 4, 7, 8, 9, 12, 13, 23, 24, 25, 33]),
    st.integers(0, 99),
)
DETRENDS = ["none", "ridge", "knn"]


def stack_of(counts, sensors, seed, detrend):
    """A detector for each stream, and windows of a row and one lag."""
    rng, width = np.random.default_rng(seed), 2 * sensors
    options, detectors, windows = PcaOptions(lags=1, detrend=detrend), [], []
    for count in counts:
        z = rng.normal(size=(150 + count, width)) @ (np.eye(width) + 0.2 * rng.normal(size=(width, width)))
        z = z / z.std(axis=0) + 0.3 * rng.normal(size=width)
        detectors.append(PcaDetector.fit(Sample(z[:150], sensors, rng, Moments.of(z[:150])), options, None))
        windows.append(z[150:].clip(-2, 2))
    return detectors, np.vstack(windows), Segments(np.repeat(np.arange(len(counts)), counts))


@pytest.mark.parametrize("detrend", DETRENDS)
@shapes
def test_the_measures_of_whole_rows(detrend, counts, sensors, seed):
    detectors, window, segments = stack_of(counts, sensors, seed, detrend)
    found = PcaDetector.measure_each(detectors, Rows(window.copy(), segments)).values
    for stream, detector in enumerate(detectors):
        x = z = window[rows := segments.stream == stream]
        if detector.detrending:
            x = z[:, :sensors] - detector.detrending.detrender.predict(z[:, sensors:])
        noise = np.square((x - detector.pca.mean) / (1 if detector.overfitted else detector.pca.scale))
        level, precision = z[:, :sensors] - detector.levels.mean, np.linalg.inv(detector.levels.covariance)
        expected = {
            **dict(zip(("t2", "spe"), detector.pca.statistics(x).T, strict=True)),
            "noise": noise.reshape(len(z), -1, sensors).sum(axis=1),
            "shift": np.hstack([level, level @ precision / np.sqrt(precision.diagonal())]),
        }
        for name, values in expected.items():
            np.testing.assert_allclose(found[name][rows], values, rtol=1e-8, atol=1e-10, err_msg=name)


@shapes
def test_a_whole_row_gets_the_same_measures_wherever_the_batch_is_cut(counts, sensors, seed):
    """Up to rounding: the order in which BLAS adds depends on the number of rows."""
    (detector,), window, segments = stack_of([sum(counts)], sensors, seed, "ridge")
    whole = detector.measure(Rows(window, segments), {}).values
    parts = np.split(window, np.cumsum(counts)[:-1])
    cut = [detector.measure(Rows(z, Segments(np.zeros(len(z), int))), {}).values for z in parts]
    for name, values in whole.items():
        np.testing.assert_allclose(np.concatenate([part[name] for part in cut]), values, 1e-11, 1e-12)


def same_quantile(value, mean, variance, whole_mean, whole_variance):
    """From one scaled chi-square to another, by Wilson and Hilferty's normal cube roots."""
    if not whole_mean:
        return value
    mean = max(mean, LEAST_SHARE**2 * whole_mean)
    spread, whole_spread = np.clip(variance / mean**2, 9e-6, 2) / 9, whole_variance / whole_mean**2 / 9
    score = (np.cbrt(value / mean) - (1 - spread)) / np.sqrt(spread)
    return whole_mean * max(1 - whole_spread + score * np.sqrt(whole_spread), 0) ** 3


def what_remains(detector, missing):
    """By the covariance of a window: its slopes on what is known, and the moments of the filled one."""
    pca, covariance = detector.pca, np.linalg.inv(detector.window_precision)
    slopes = np.linalg.solve(covariance[~missing][:, ~missing], covariance[~missing])
    unknown = covariance - covariance[:, ~missing] @ slopes
    linear_map = detector.detrending.linear_map if detector.detrending else np.eye(len(missing))
    variances = pca.eigenvalues if pca.shrinkage < SLIGHT_SHRINKAGE else pca.variances
    weights = linear_map @ pca.projection * np.sqrt(variances / pca.variances)
    terms = np.diag(variances * pca.weights) - weights.T @ unknown @ weights
    blocks = terms[: pca.components, : pca.components], terms[pca.components :, pca.components :]
    share = 1 - (linear_map.T @ unknown @ linear_map).diagonal() / pca.scale**2
    return slopes, [np.trace(c) for c in blocks], [2 * np.trace(c @ c) for c in blocks], share


@pytest.mark.parametrize("detrend", DETRENDS)
@shapes
def test_gaps_get_their_conditional_means_and_leave_the_moments_of_theory(detrend, counts, sensors, seed):
    detectors, window, segments = stack_of(counts, sensors, seed, detrend)
    rng = np.random.default_rng(seed)
    patterns = rng.random((4, 2 * sensors)) < [[0], [0.05], [0.3], [0.3]]
    patterns[1, -1], patterns[2, sensors:], patterns[:, 0] = True, True, False
    missing = patterns[np.r_[1, rng.integers(4, size=len(window) - 1)]]
    filled = np.where(missing, np.nan, window)
    measures = PcaDetector.measure_each(detectors, Rows(filled, segments)).values
    assert (filled[~missing] == window[~missing]).all()
    for row in np.flatnonzero(missing.any(axis=1))[::3]:
        detector = detectors[segments.stream[row]]
        pca, centre = detector.pca, (detector.detrending or detector.pca).mean
        slopes, mean, variance, share = what_remains(detector, missing[row])
        assert filled[row] == pytest.approx(centre + (window[row] - centre)[~missing[row]] @ slopes, abs=1e-7)

        residual = filled[row] - centre
        residual = residual @ detector.detrending.linear_map if detector.detrending else residual
        _, whole_mean, whole_variance, _ = what_remains(detector, np.zeros(2 * sensors, bool))
        small = pca.statistics(residual[None] + pca.mean)[0]
        for name, *parts in zip(
            ("t2", "spe"), small, mean, variance, whole_mean, whole_variance, strict=True
        ):
            assert measures[name][row] == pytest.approx(same_quantile(*parts), rel=1e-5, abs=1e-7)
        noise = np.where(missing[row, : len(share)], pca.scale**2, residual**2 / share.clip(LEAST_SHARE))
        noise /= 1 if detector.overfitted else pca.scale**2
        assert measures["noise"][row] == pytest.approx(noise.reshape(-1, sensors).sum(axis=0), abs=1e-7)


def test_a_wild_lag_is_a_gap_and_many_make_every_lag_one():
    window, trusted = np.zeros((4, 20)), np.r_[np.full(10, np.inf), np.full(10, 5.0)]
    window[0, 3] = 1e9
    window[1, 10 : 11 + MOST_WILD_LAGS] = window[2, 10 : 10 + MOST_WILD_LAGS] = -6
    window[3, 10:] = 5
    gaps = find_gaps(window, Segments(np.zeros(4, int)), trusted[None], lags=1)[0]
    found = {row: np.flatnonzero(gaps.missing[row]).tolist() for row in gaps.rows}
    assert found == {1: list(range(10, 20)), 2: list(range(10, 10 + MOST_WILD_LAGS))}


def test_a_stack_fills_each_level_by_the_covariance_of_its_model():
    rng, none = np.random.default_rng(0), np.arange(0)
    covariances = [np.cov(rng.normal(size=(4, 8))) for _ in range(3)]
    parts = [
        SensorLevels(np.arange(4), np.zeros(4), np.ones(4), none, np.empty(0), np.empty((0, 4)), covariance)
        for covariance in covariances
    ]
    models, levels = np.array([0, 0, 2, 2, 2, 1]), rng.normal(size=(6, 4))
    missing = rng.random(levels.shape) < [0, 0.5, 0.5, 1]
    filled = SensorLevels.stack(parts).at(models).filled(np.where(missing, np.nan, levels), missing)
    for model, given_row, known, found in zip(models, levels, ~missing, filled, strict=True):
        covariance = covariances[model]
        slopes = np.linalg.solve(covariance[known][:, known], covariance[known])
        assert found == pytest.approx(given_row[known] @ slopes)
