"""Pooled moments and samples, against the whole table."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spcmon.estimators.covariance import Moments
from spcmon.estimators.long_tables import SAMPLED_ROWS, by_column, has_one_value, least_step, sampled_rows


@pytest.mark.parametrize("shape", [(7, 20), (40, 20), (500, 20)])
def test_pooled_moments_are_those_of_all_rows(shape):
    x = np.random.default_rng(0).normal(size=shape).cumsum(axis=0) * np.geomspace(1e-9, 1e9, shape[1])
    x[:, 0], x[:, 5] = 0.1, 3 * x[:, 4] - x[:, 3]
    pooled = Moments.pooled([Moments.of(part) for part in np.array_split(x, 5)])
    assert (pooled.n, pooled.mean[0], pooled.sums_of_squares[0]) == (len(x), 0.1, 0.0)
    assert pooled.mean == pytest.approx(x.mean(axis=0), rel=1e-9, abs=0)
    units = np.outer(*[x[:, 1:].std(axis=0, ddof=1)] * 2)
    assert pooled.covariance[1:, 1:] / units == pytest.approx(np.corrcoef(x[:, 1:].T), abs=1e-10)


@pytest.mark.parametrize("rows", [SAMPLED_ROWS + 1, 10 * SAMPLED_ROWS])
@pytest.mark.parametrize("stretch", [1, 1000])
def test_a_sample_is_even_over_the_table_and_over_a_cycle(rows, stretch):
    chosen = sampled_rows(rows, stretch)
    assert (np.diff(chosen, prepend=-1, append=rows) > 0).all()
    cycle = 10 * stretch  # a fixed stride would always meet the same phase
    for tenth in (10 * chosen // rows, chosen % cycle // stretch):
        assert np.bincount(tenth) == pytest.approx([SAMPLED_ROWS / 10] * 10, rel=0.2)


def test_the_step_of_a_long_column():
    flag, rounded = np.zeros(400_000), np.random.default_rng(0).normal(size=400_000).round(2)
    flag[np.setdiff1d(np.arange(100), sampled_rows(len(flag)))[0]] = 2.0
    assert [least_step(flag), least_step(rounded), least_step(0 * flag)] == pytest.approx([2, 0.01, 0])


@given(st.integers(1, 400), st.lists(st.integers(0, 20), max_size=12))
def test_one_value_is_found_wherever_the_exceptions_lie(length, exceptions):
    values = np.zeros(length)
    values[np.array(exceptions, int) % length] = 1.0
    assert has_one_value(values, 0.98) == (np.unique(values, return_counts=True)[1].max() / length >= 0.98)


def test_a_copy_by_column():
    table = np.arange(150_000.0).reshape(-1, 5)
    copy = by_column(table, np.array([4, 1]))
    assert copy.flags.f_contiguous
    assert (copy == table[:, [4, 1]]).all()
