"""By default each estimate and their EWMA are charted together, within one alpha."""

import numpy as np
import pytest

from spcmon.monitor.charts.model import fit
from spcmon.monitor.charts.percentile.options import PercentileOptions
from spcmon.monitor.charts.percentile.study import study_chart
from spcmon.monitor.core.batch import Batch
from tests.support.charts.percentile import fitted, new_state, scored, signals

LIVES = 1000 * np.random.default_rng(3).weibull(1.8, (200, 5))
pytestmark = pytest.mark.usefixtures("no_grid")


def default_chart(**options):
    model, findings = fit(
        "percentile", Batch.of(LIVES), {"family": "weibull", "resamples": 40_000, **options}
    )
    return model.chart, findings


def signals_by_stream(chart, truth, streams, length):
    values = truth.sample((streams * length, 5), np.random.default_rng(0))
    batch = Batch.of(values, streams=np.repeat(np.arange(streams), length).astype(str).tolist())
    return signals(chart.score(batch, new_state(chart, streams))).reshape(streams, length)


@pytest.mark.parametrize("side", ["both", "lower"])
def test_false_signals_keep_to_alpha(side):
    chart, _ = default_chart(side=side, alpha=0.01)
    found = signals_by_stream(chart, chart.statistic.in_control, 400, 800)
    assert found.mean() == pytest.approx(0.01, rel=0.2)
    assert found.argmax(axis=1).mean() + 1 == pytest.approx(100, rel=0.15)


def test_a_halving_is_seen_within_12_subgroups_as_the_fit_and_the_study_say():
    chart, findings = default_chart()
    halved = chart.statistic.in_control.scaled(np.log(0.5))
    delay = signals_by_stream(chart, halved, 1000, 80).argmax(axis=1).mean() + 1
    assert delay < 12
    assert findings.facts["run_length"]["halving"] == pytest.approx(delay, rel=0.08)
    in_control, shifted = study_chart(chart, [halved], resamples=40_000).run_lengths
    assert in_control.arl == pytest.approx(370, rel=0.15)
    assert shifted.arl == pytest.approx(delay, rel=0.08)


def test_the_percentile_is_still_each_subgroups_own_estimate():
    (chart, _), (papers, _) = default_chart(), fitted(LIVES, family="weibull")
    lots = np.vstack([LIVES[:10], LIVES[10] / 50])
    scores = scored(chart, lots)
    assert list(chart.limits) == ["percentile", "smoothed_percentile"]
    np.testing.assert_array_equal(scores.values[:, 0], scored(papers, lots).values[:, 0])
    assert scores.values[-1, 0] < scores.lower[-1, 0]


def test_a_guarantee_widens_the_limits_of_both():
    (plain, _), (widened, findings) = (
        default_chart(resamples=1000, guarantee=share) for share in (None, 0.9)
    )
    assert findings.facts["run_length"]["share_reaching_nominal"] == pytest.approx(0.9, abs=0.02)
    assert all(widened.limits[name].lower < limits.lower for name, limits in plain.limits.items())


@pytest.mark.parametrize("given", [{"smoothing": 1}, {"smoothing": 0.3}, {"limits": "shewhart"}])
def test_other_charts_have_one_statistic(given):
    assert PercentileOptions(**given).statistics == ("percentile",)
