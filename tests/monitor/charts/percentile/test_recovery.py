"""An alarm lasts as long as the shift does, and not much longer."""

from functools import cache

import numpy as np
import pytest

from spcmon.monitor.charts.model import fit
from spcmon.monitor.core.batch import Batch
from spcmon.monitor.engine import Engine

pytestmark = pytest.mark.usefixtures("no_grid")
STREAMS = 100


@cache
def model(**options):
    lives = np.random.default_rng(0).weibull(2, (500, 5))
    return fit("percentile", Batch.of(lives), {"family": "weibull", "resamples": 4000, **options})[0]


def alarms(factors, **options):
    """(streams, subgroups): whether each is in alarm, with its lives multiplied by these factors in turn."""
    lives = np.random.default_rng(1).weibull(2, (STREAMS, len(factors), 5)) * np.array(factors)[:, None]
    batch = Batch.of(lives.reshape(-1, 5), streams=np.repeat(np.arange(STREAMS), len(factors)).astype(str))
    return Engine("c", model(**options)).process(batch).observations.alarm.reshape(STREAMS, -1)


def raised(alarm):
    return (np.diff(alarm.astype(int), prepend=0) > 0).sum(axis=1)


@pytest.mark.parametrize("factor", [0.35, 2.5])
def test_a_lasting_shift_is_one_alarm(factor):
    assert np.mean(raised(alarms([factor] * 100)) == 1) >= 0.9
    assert raised(alarms([factor] * 100, clear_on_evidence=False, smoothing=1)).mean() > 3


@pytest.mark.parametrize(
    ("factors", "smoothing", "within"),
    [([0.35] * 100, None, 10), ([0.02] * 10, 1, 3), ([0.02] * 10, None, 10), ([0.02], None, 5)],
)
def test_the_alarm_clears_soon_after_the_shift_ends(factors, smoothing, within):
    """After a long and deep fall, the EWMA takes some subgroups to come back within its limits."""
    alarm = alarms(factors + [1] * 40, smoothing=smoothing)[:, len(factors) - 1 :]
    assert alarm[:, 0].mean() > 0.9
    assert np.median(alarm.argmin(axis=1)) <= within


def test_holding_does_not_depend_on_where_a_batch_is_cut():
    lives = np.random.default_rng(2).weibull(2, (200, 5)) * np.repeat([0.3, 1, 0.1, 1], 50)[:, None]
    batch, engine = Batch.of(lives, streams=["a", "b"] * 100), Engine("c", model())
    parts = [engine.process(batch.take(slice(at, at + 7))).observations.alarm for at in range(0, 200, 7)]
    whole = Engine("c", model()).process(batch).observations
    assert np.concatenate(parts).tolist() == whole.alarm.tolist() != whole.signal.tolist()
