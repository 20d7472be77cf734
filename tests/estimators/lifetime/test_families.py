"""Every family against its textbook formula, and against itself."""

import numpy as np
import pytest
from scipy import stats

from spcmon.estimators.lifetime import FAMILIES, Distribution
from spcmon.estimators.lifetime.families.parts.cdfs import Linked
from tests.support.lifetime_reference import member

every_family = pytest.mark.parametrize("family", FAMILIES)
X = np.geomspace(1e-3, 30, 25)


@pytest.mark.parametrize(
    ("family", "parameters", "cdf"),
    [
        ("gpd", {"shape": 2.5, "rate": 0.7}, stats.lomax(2.5, scale=1 / 0.7).cdf),
        ("le", {"shape": 1.7, "rate": 0.4}, lambda x: 1 / (1 + np.expm1(0.4 * x) ** -1.7)),
        ("ge", {"shape": 5.5, "rate": 0.3}, stats.exponweib(5.5, 1, scale=1 / 0.3).cdf),
        ("weibull", {"shape": 1.5, "scale": 4}, stats.weibull_min(1.5, scale=4).cdf),
        ("lognormal", {"mu": -0.5, "sigma": 1.3}, stats.lognorm(1.3, scale=np.exp(-0.5)).cdf),
        ("loglogistic", {"shape": 3, "scale": 2}, stats.fisk(3, scale=2).cdf),
        ("gamma", {"shape": 2.5, "rate": 0.7}, stats.gamma(2.5, scale=1 / 0.7).cdf),
        ("birnbaum-saunders", {"alpha": 1.5, "beta": 2}, stats.fatiguelife(1.5, scale=2).cdf),
        ("inverse-gaussian", {"mean": 2, "lambda": 0.8}, stats.invgauss(2 / 0.8, scale=0.8).cdf),
        ("burr12", {"shape": 1.5, "scale": 2, "tail": 3}, stats.burr12(1.5, 3, scale=2).cdf),
    ],
)
def test_the_cdf_is_the_textbook_one(family, parameters, cdf):
    found = Distribution.of(family, **parameters)
    np.testing.assert_allclose(found.cdf(X), cdf(X), rtol=1e-10)
    assert found.parameters == pytest.approx(parameters)


@every_family
@pytest.mark.parametrize("shape", [0.4, 1, 20])
def test_quantile_survival_and_density_follow_from_the_cdf(family, shape):
    found, p = member(family, shape, 1.5), np.array([1e-9, 0.01, 0.3, 0.9, 0.9999])
    x = found.quantile(p)
    np.testing.assert_allclose(found.cdf(x), p, rtol=1e-9)
    np.testing.assert_allclose(found.log_survival(x), np.log1p(-p), rtol=1e-9)
    slope = (found.cdf(x * (1 + 1e-6)) - found.cdf(x * (1 - 1e-6))) / (2e-6 * x)
    np.testing.assert_allclose(np.exp(found.log_density(x)), slope, rtol=1e-4)


@every_family
def test_samples_and_first_failures_follow_the_distribution(family):
    found, rng = member(family, 2.5), np.random.default_rng(0)
    assert stats.kstest(found.sample(3000, rng), found.cdf).pvalue > 0.001
    third_of_ten = found.first_failures(rng.standard_normal((3000, 4)), 10)[:, 2]
    assert stats.kstest(found.cdf(third_of_ten), stats.beta(3, 8).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("family", "parameters", "message"),
    [
        ("cauchy", {}, "unknown family"),
        ("gpd", {"shape": 2, "scale": 1}, "are shape and rate"),
        ("gpd", {"shape": -2, "rate": 1}, "outside the range"),
        ("weibull", {"shape": 2, "scale": 0}, "outside the range"),
        ("lognormal", {"mu": np.nan, "sigma": 1}, "outside the range"),
    ],
)
def test_bad_parameters_are_refused(family, parameters, message):
    with pytest.raises(ValueError, match=message):
        Distribution.of(family, **parameters)


@pytest.mark.parametrize("shape", [(1, 50), (5, 1), (5, 1000), (200, 7)])
def test_the_pareto_sums_are_the_general_ones_in_every_bit(shape):
    rng, cdf = np.random.default_rng(0), FAMILIES["gpd"].standard_cdf
    a, t = rng.uniform(-7, 16, shape[1]), rng.normal(0, 10, shape)
    general = Linked(cdf.link, cdf.transform).log_density_sums(a, t, 1.0)
    np.testing.assert_array_equal(cdf.log_density_sums(a, t, 1.0), general)
