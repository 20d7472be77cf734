import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from spcmon.thresholds import Dependence, dependence, fit_dependence
from spcmon.thresholds.dependence import DEPENDENCE_MODELS


def arma(n, phi, theta, seed=0):
    return lfilter([1, theta], [1, -phi], np.random.default_rng(seed).chisquare(5, n + 500))[500:]


def test_values_of_the_case_study():
    assert Dependence("ar1", 1235, 0.40).n_eff == pytest.approx(529, abs=1)
    assert Dependence("ar1", 1235, 0.40).block_length == 4
    assert Dependence("ar1", 1235, 0.28).block_length == 3


@pytest.mark.parametrize(
    ("phi", "theta"), [(0, 0), (0.9, 0), (-0.6, 0), (0.97, -0.83), (0.1, -0.9), (0, 0.5)]
)
def test_agrees_with_the_process_itself(phi, theta):
    response = lfilter([1, theta], [1, -phi], np.eye(1, 2000)[0])
    expected = np.correlate(response, response, "full")[1999:2299] / (response @ response)
    model = Dependence("arma11", 300, phi, theta)
    assert model.autocorrelation(np.arange(300)) == pytest.approx(expected)
    assert model.n_eff == pytest.approx(1 / toeplitz(expected).mean())
    assert model.block_length == np.argmax(np.abs(expected) <= 0.05)


def test_a_block_is_at_most_half_the_series():
    assert Dependence("ar1", 101, 0.999).block_length == 50


@pytest.mark.parametrize(("phi", "theta"), [(0.97, -0.83), (0.5, 0.5), (0.1, -0.9)])
def test_arma_agrees_with_a_state_space_fit_from_the_truth(phi, theta):
    from statsmodels.tsa.arima.model import ARIMA

    z = arma(1200, phi, theta)
    with warnings.catch_warnings(action="ignore"):
        expected = ARIMA(z - z.mean(), order=(1, 0, 1), trend="n").fit([phi, theta, 10]).params[:2]
    fitted = fit_dependence(z, "arma11")
    assert [fitted.phi, fitted.theta] == pytest.approx(expected, abs=0.005)


def test_auto_picks_the_true_model():
    simple, rich = fit_dependence(arma(3000, 0.6, 0), "auto"), fit_dependence(arma(3000, 0.95, -0.7), "auto")
    assert (simple.model, rich.model) == ("ar1", "arma11")
    assert simple.phi == pytest.approx(0.6, abs=0.04)


@pytest.mark.parametrize("model", ["arma11", "auto"])
def test_a_fit_that_fails_leaves_ar1(model, monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(dependence, "_deviance", fail)
    z = arma(500, 0.9, -0.5)
    assert fit_dependence(z, model) == fit_dependence(z, "ar1")


AWKWARD = [np.arange(50.0), np.tile([0.0, 1.0], 25), np.eye(1, 50)[0], np.eye(1, 50, 49)[0], np.ones(50), []]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", DEPENDENCE_MODELS)
@given(z=st.sampled_from(AWKWARD) | st.lists(st.floats(), max_size=5) | st.lists(st.floats(), min_size=25))
def test_no_series_makes_it_fail(model, z):
    fitted = fit_dependence(z, model)
    assert 0 <= fitted.n_eff < np.inf
    assert 1 <= fitted.block_length <= max(len(z) // 2, 1)


def test_refuses_what_is_no_model():
    with pytest.raises(ValueError, match="choose from ar1"):
        fit_dependence([1, 2, 3], "ar2")
    with pytest.raises(ValueError, match="between -1 and 1"):
        Dependence("ar1", 100, 1.0)


def test_ar1_does_without_statsmodels():
    code = "import sys, spcmon.thresholds as t; t.fit_dependence(range(99))\n"
    code += "sys.exit('statsmodels' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
