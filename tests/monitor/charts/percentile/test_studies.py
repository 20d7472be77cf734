"""Run lengths against checked values, and the promises of smoothing and of the guarantee."""

import numpy as np
import pytest

from spcmon.estimators.lifetime import Distribution
from spcmon.monitor.charts.percentile import PercentileOptions, study
from spcmon.monitor.service.workers.pool import FitPool
from tests.support.lifetime_reference import member

pytestmark = pytest.mark.filterwarnings("error")


def pareto(shape, rate):
    return Distribution.of("gpd", shape=shape, rate=rate)


@pytest.fixture(autouse=True)
def _quick_truth(monkeypatch):
    monkeypatch.setattr(study, "BATCH_UNITS", 20_000)


def known(truth, shifts, **options):
    """The limits and run lengths after so long a Phase I that the parameters are as good as known."""
    [found] = study.study_design(
        truth, 5000, PercentileOptions(**{"resamples": 5000, "smoothing": 1, **options}), shifts, charts=10
    )
    return found.limits, [length.arl for length in found.run_lengths]


@pytest.mark.parametrize(
    ("floor", "limits", "lengths"),
    [(0, (0.0019, 0.228), (46, 296, 229)), (2, (0.0065, 0.232), (3.2, 46, 53))],
)
def test_the_floor_is_what_makes_the_pareto_chart_see(floor, limits, lengths):
    found = known(
        pareto(2.5, 1), [pareto(5, 2.5), pareto(5, 1), pareto(2.5, 2)], subgroup_size=6, min_shape=floor
    )
    assert found[0] == pytest.approx(limits, rel=0.1)
    assert found[1] == pytest.approx((370, *lengths), rel=0.2)


def test_smoothing_finds_a_small_pareto_shift_within_ten_subgroups():
    _, (in_control, shifted) = known(pareto(2.5, 1), [pareto(5, 1)], subgroup_size=6, smoothing=0.2)
    assert in_control == pytest.approx(370, rel=0.15)
    assert shifted <= 10


def test_smoothing_beats_the_plain_chart_on_a_shift_of_shape_alone():
    truth, shifted = (Distribution.of("le", shape=shape, rate=0.39) for shape in (4.31, 3.51))
    plain, smoothed = (known(truth, [shifted], subgroup_size=5, smoothing=weight)[1] for weight in (1, 0.2))
    assert smoothed[0] == pytest.approx(plain[0], rel=0.2)
    assert smoothed[1] < 0.8 * plain[1]


def test_twenty_subgroups_give_a_fair_mean_but_a_wide_spread():
    options = PercentileOptions(subgroup_size=5, smoothing=1, resamples=1000)
    [found] = study.study_design(pareto(2.5, 1), 20, options, charts=250)[0].run_lengths
    assert found.arl == pytest.approx(339, rel=0.15)
    assert found.sdrl > 1.1 * found.arl
    assert 0.25 < np.mean(found.by_chart >= 1 / 0.0027) < 0.45


def test_the_guarantee_holds_for_nine_charts_in_ten():
    options = PercentileOptions(subgroup_size=5, smoothing=1, guarantee=0.9, resamples=1000)
    [found] = study.study_design(pareto(2.5, 1), 20, options, charts=150)[0].run_lengths
    assert 0.85 <= np.mean(found.by_chart >= 1 / 0.0027) <= 0.97


def test_phase_ones_that_give_no_chart_are_counted():
    options = PercentileOptions(subgroup_size=5, max_time=0.33, resamples=300)
    [found] = study.study_design(member("weibull", 2), 10, options, charts=40)
    assert 5 < found.failed_charts < 30
    assert len(found.run_lengths[0].by_chart) == 40 - found.failed_charts


def test_a_design_does_not_depend_on_who_makes_its_parts(monkeypatch):
    monkeypatch.undo()  # a worker would not have the smaller budget
    monkeypatch.setattr(study, "CHARTS_PER_PART", 6)
    design = (member("weibull", 2), 10, PercentileOptions(subgroup_size=5, resamples=300))
    with FitPool(1) as pool:
        pool.submit(int).result()  # started, so that it gets to a part before the caller does
        alone, shared = (study.study_design(*design, charts=15, executor=own)[0] for own in (None, pool))
    np.testing.assert_array_equal(alone.run_lengths[0].by_chart, shared.run_lengths[0].by_chart)
    assert len(set(alone.run_lengths[0].by_chart)) == 15


def test_every_result_of_a_design_is_the_same_on_any_number_of_cores(monkeypatch):
    monkeypatch.undo()  # a worker would not have the smaller budget
    monkeypatch.setattr(study, "CHARTS_PER_PART", 4)
    options = PercentileOptions(subgroup_size=5, smoothing=1, percentile=0.1, resamples=300)

    def results(pool):
        studies = study.study_design(
            member("weibull", 2), 20, options, charts=10, alphas=(0.1, 0.002), executor=pool
        )
        return [
            (s.limits.tolist(), s.failed_fits, s.failed_charts, r.by_chart.tolist(), r.sdrl, r.standard_error)
            for s in studies
            for r in s.run_lengths
        ]

    with FitPool(2) as pool:
        assert results(pool) == results(None)
