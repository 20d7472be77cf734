"""The PCA chart's kernels beside the textbook's formulas, for stacks of unlike models."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spcmon.monitor.charts.pca.detector import PcaDetector
from spcmon.monitor.charts.pca.gaps import LEAST_SHARE, MOST_WILD, SLIGHT_SHRINKAGE, GapModel, Gaps
from spcmon.monitor.charts.pca.options import PcaOptions
from spcmon.monitor.charts.sensors import Rows, Sample, Segments

# Widths on both sides of one and of three vectors, and counts on both sides of a block and of a tile.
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
        detectors.append(PcaDetector.fit(Sample(z[:150], sensors, rng), options, None))
        windows.append(z[150:].clip(-2, 2))
    return detectors, np.vstack(windows), Segments(np.repeat(np.arange(len(counts)), counts))


@pytest.mark.parametrize("detrend", DETRENDS)
@shapes
def test_the_measures_of_whole_rows(detrend, counts, sensors, seed):
    detectors, window, segments = stack_of(counts, sensors, seed, detrend)
    found = PcaDetector.measure_each(detectors, Rows(window.copy(), segments)).values
    for stream, own in enumerate(detectors):
        x = z = window[rows := segments.stream == stream]
        if own.detrending:
            x = z[:, :sensors] - own.detrending.detrender.predict(z[:, sensors:])
        noise = np.square((x - own.pca.mean) / (1 if own.overfitted else own.pca.scale))
        level, precision = z[:, :sensors] - own.levels.mean, np.linalg.inv(own.levels.covariance)
        expected = {
            **dict(zip(("t2", "spe"), own.pca.statistics(x).T, strict=True)),
            "noise": noise.reshape(len(z), -1, sensors).sum(axis=1),
            "shift": np.hstack([level, level @ precision / np.sqrt(precision.diagonal())]),
        }
        for name, values in expected.items():
            np.testing.assert_allclose(found[name][rows], values, rtol=1e-8, atol=1e-10, err_msg=name)


@shapes
def test_a_whole_row_gets_the_same_bits_wherever_the_batch_is_cut(counts, sensors, seed):
    (detector,), window, segments = stack_of([sum(counts)], sensors, seed, "ridge")
    whole = detector.measure(Rows(window, segments), {}).values
    parts = np.split(window, np.cumsum(counts)[:-1])
    cut = [detector.measure(Rows(z, Segments(np.zeros(len(z), int))), {}).values for z in parts]
    for name, values in whole.items():
        assert (np.concatenate([part[name] for part in cut]) == values).all()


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
    gaps = Gaps.find(filled, segments, np.full((len(counts), 2 * sensors), np.inf), lags=1)
    assert sorted(gaps.rows) == np.flatnonzero(missing.any(axis=1)).tolist()
    models = [GapModel.of(detectors[s].detrending, detectors[s].pca) for s in gaps.segments.models]
    left = gaps.fill(filled, models)
    assert (filled[~missing] == window[~missing]).all()
    for i, row in list(enumerate(gaps.rows))[::3]:
        own = detectors[segments.stream[row]]
        slopes, mean, variance, share = what_remains(own, missing[row])
        centre = (own.detrending or own.pca).mean
        assert filled[row] == pytest.approx(centre + (window[row] - centre)[~missing[row]] @ slopes, abs=1e-7)
        assert left.mean[i] == pytest.approx(mean, abs=1e-7)
        assert left.variance[i] == pytest.approx(variance, abs=1e-7)
        assert left.error_share[i] == pytest.approx(np.maximum(share, LEAST_SHARE), abs=1e-7)


def test_a_wild_lag_is_a_gap_and_many_make_every_lag_one():
    window, trusted = np.zeros((4, 20)), np.r_[np.full(10, np.inf), np.full(10, 5.0)]
    window[0, 3] = 1e9
    window[1, 10 : 11 + MOST_WILD] = window[2, 10 : 10 + MOST_WILD] = -6
    window[3, 10:] = 5
    gaps = Gaps.find(window, Segments(np.zeros(4, int)), trusted[None], lags=1)
    found = {row: np.flatnonzero(own).tolist() for row, own in zip(gaps.rows, gaps.missing, strict=True)}
    assert found == {1: list(range(10, 20)), 2: list(range(10, 10 + MOST_WILD))}
