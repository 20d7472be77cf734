import numpy as np
import pytest

from spcmon.monitor.charts.segments import Segments


@pytest.mark.parametrize("counts", [[1], [3, 1, 4], [200], [150, 1, 90]])
@pytest.mark.parametrize("gaps", [0, 0.2, 1])
def test_ewma_equals_the_recursion(counts, gaps):
    rng = np.random.default_rng(0)
    stream = np.repeat(np.arange(len(counts)), counts)
    values, start = rng.normal(size=(len(stream), 2)), rng.normal(size=(len(counts), 2))
    values[rng.random(values.shape) < gaps] = np.nan

    smoothed, levels = Segments(stream).ewma(values, 0.3, start)

    level, expected = start.copy(), np.full(values.shape, np.nan)
    for (row, column), value in np.ndenumerate(values):
        if not np.isnan(value):
            level[stream[row], column] += 0.3 * (value - level[stream[row], column])
            expected[row, column] = level[stream[row], column]
    np.testing.assert_allclose(smoothed, expected)
    np.testing.assert_allclose(levels, level)


def test_a_huge_value_leaves_no_trace_in_the_next_stream():
    values = np.array([[1e30], [1e30], [1.0], [1.0]])
    smoothed, _ = Segments(np.array([0, 0, 1, 1])).ewma(values, 0.5, np.zeros((2, 1)))
    assert smoothed[:, 0].tolist() == pytest.approx([5e29, 7.5e29, 0.5, 0.75])
