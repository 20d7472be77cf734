"""Units that are in the data only because they reached their age at entry."""

import json

import numpy as np
import pytest
from scipy import optimize, stats

import spcmon
from spcmon.estimators.lifetime import Lifetimes, fit_lifetimes
from spcmon.estimators.lifetime.censoring import kaplan_meier
from spcmon.estimators.lifetime.pooled import total_log_likelihood
from spcmon.monitor.core.batch import Batch
from spcmon.monitor.core.errors import InputError
from tests.support.charts.percentile import new_state, signals

TRUTH = stats.weibull_min(2, scale=1000)
pytestmark = pytest.mark.usefixtures("no_grid")


def field_units(shape, seed, truth=TRUTH, watched=np.inf):
    """By rejection: the units that failed before their entry are never seen."""
    rng, count = np.random.default_rng(seed), int(np.prod(shape))
    lives, entry = truth.rvs(4 * count, random_state=rng), rng.uniform(0, 800, 4 * count)
    lives, entry = (part[lives > entry][:count].reshape(shape) for part in (lives, entry))
    return np.minimum(lives, entry + watched), lives > entry + watched, entry


@pytest.mark.parametrize(
    ("family", "peer"), [("weibull", stats.weibull_min), ("lognormal", stats.lognorm), ("gamma", stats.gamma)]
)
def test_the_fit_is_the_maximum_of_scipys_likelihood(family, peer):
    values, censored, entry = field_units(300, 0, watched=900)
    entry[:30] = 0
    last_ok = np.where(~censored & (np.arange(300) % 3 == 0), np.maximum(0.8 * values, entry), np.nan)

    def log_likelihood(logs):
        member = peer(np.exp(logs[0]), scale=np.exp(logs[1]))
        failed = np.where(last_ok > 0, np.log(member.sf(last_ok) - member.sf(values)), member.logpdf(values))
        return np.sum(np.where(censored, member.logsf(values), failed) - member.logsf(entry))

    best = optimize.minimize(lambda logs: -log_likelihood(logs), [0.3, 6.5], method="Nelder-Mead", tol=1e-6)
    found = fit_lifetimes(values, family, censored=censored, last_ok=last_ok, entry=entry).distribution
    assert found.quantile(0.1) == pytest.approx(peer.ppf(0.1, np.exp(best.x[0]), 0, np.exp(best.x[1])), 1e-4)
    units = Lifetimes.of(values, censored, last_ok, entry)
    assert total_log_likelihood(found, units) == pytest.approx(-best.fun, abs=1e-5)


def test_the_share_failed_counts_only_the_units_at_risk():
    shares = kaplan_meier(np.array([2.0, 4, 6, 8]), np.ones(4, bool), np.array([np.nan, 1, 3, 5]))[2]
    np.testing.assert_allclose(shares, [1 / 2, 3 / 4, 7 / 8, 1])


@pytest.mark.parametrize("watched", [np.inf, 900])
def test_the_interval_and_the_limits_allow_for_it(watched):
    values, censored, entry = field_units((150, 6), 1, watched=watched)
    options = {"family": "weibull", "alpha": 0.02, "resamples": 10_000, "smoothing": 1}
    model, findings = spcmon.fit("percentile", Batch.of(values, censored=censored, entry=entry), options)
    interval = findings.facts["confidence_interval"]
    assert 250 < interval["lower"] < TRUTH.ppf(0.1) < interval["upper"] < 400
    chart = model.chart
    as_fitted = stats.weibull_min(chart.fitted["shape"], scale=chart.fitted["scale"])
    values, censored, entry = field_units((30_000, 6), 2, as_fitted, watched)
    scores = chart.score(Batch.of(values, censored=censored, entry=entry), new_state(chart))
    assert signals(scores).mean() == pytest.approx(0.02, rel=0.2)


def test_a_table_and_messages_give_the_same_scores(tmp_path):
    values, _, entry = field_units(100, 3)
    units = list(zip(entry.tolist(), values.tolist(), strict=True))
    (tmp_path / "a.csv").write_text("entry,hours\n" + "".join(f"{age},{life}\n" for age, life in units))
    messages = (json.dumps({"value": life, "entry_age": age}) for age, life in units)
    (tmp_path / "a.jsonl").write_text("\n".join(messages))
    model, _ = spcmon.fit(
        "percentile", Batch.of(values, entry=entry), {"family": "weibull", "resamples": 500}
    )
    model.save(tmp_path / "model.json")
    whole = Batch.of(values.reshape(20, 5), entry=entry.reshape(20, 5))
    expected = model.chart.score(whole, new_state(model.chart)).values
    for name in ("a.csv", "a.jsonl"):
        engine = spcmon.Engine("c", spcmon.Model.load(tmp_path / "model.json"))
        batch = spcmon.open_log(tmp_path / name, model.inputs).read()
        np.testing.assert_allclose(engine.process(batch).observations.values, expected)


@pytest.mark.parametrize("options", [{"max_failures": 3}, {"estimator": "lse"}])
def test_what_does_not_go_with_it_is_refused(options):
    values, _, entry = field_units((20, 5), 4)
    with pytest.raises(InputError, match="late entry needs"):
        spcmon.fit("percentile", Batch.of(values, entry=entry), options)
