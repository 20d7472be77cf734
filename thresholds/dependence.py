"""Serial dependence of a statistic: its AR(1) or ARMA(1,1) fit, effective sample size and block length.

Source: Grimm, Newhart and Hering (2023).
"""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from spcmon._arrays import FloatArray

DEPENDENCE_MODELS = ("ar1", "arma11", "auto")

NEGLIGIBLE_AUTOCORRELATION = 0.05
"""The autocorrelation at which a block may end."""
FEWEST_FOR_ARMA = 20
MAX_COEFFICIENT = 0.9999


@dataclass(frozen=True)
class Dependence:
    """z[t] = phi·z[t−1] + e[t] + theta·e[t−1], for a series of n values.

    >>> slides = Dependence("ar1", n=1235, phi=0.4)
    >>> int(slides.n_eff), slides.block_length
    (529, 4)
    """

    model: str
    """What was fitted in the end: "ar1" or "arma11"."""
    n: int
    phi: float
    theta: float = 0.0

    def __post_init__(self) -> None:
        if not (abs(self.phi) < 1 and abs(self.theta) <= 1):
            raise ValueError(f"phi and theta must lie between -1 and 1, not {self.phi} and {self.theta}")

    def autocorrelation(self, lags: ArrayLike) -> FloatArray:
        """The model's autocorrelation at these whole lags."""
        lag, phi, theta = np.abs(np.asarray(lags, dtype=np.int64)), self.phi, self.theta
        first = (1 + theta * phi) * (phi + theta) / (1 + 2 * theta * phi + theta**2)
        return np.where(lag == 0, 1.0, first * phi ** np.maximum(lag - 1, 0))

    @cached_property
    def n_eff(self) -> float:
        """n / (1 + 2·Σ (1 − j/n)·ρ_j): so many independent values would fix the mean as well.

        Negative autocorrelation makes it larger than n.
        """
        lags = np.arange(1, self.n)
        return float(self.n / (1 + 2 * ((1 - lags / self.n) * self.autocorrelation(lags)).sum()))

    @cached_property
    def block_length(self) -> int:
        """The first lag with |ρ| ≤ 0.05, and at most n / 2."""
        lags = np.arange(1, self.n // 2)
        return 1 + int(
            (np.abs(self.autocorrelation(lags)) > NEGLIGIBLE_AUTOCORRELATION).sum()
        )  # |ρ| never rises


def fit_dependence(z: ArrayLike, model: str = "ar1") -> Dependence:
    """Fit "ar1" or "arma11" to a series in time order, or with "auto" the one of lower BIC.

    No series makes it fail. Values that are not finite are left out, a constant series is independent,
    and where ARMA(1,1) cannot be fitted the answer is AR(1), as its `model` then says.
    """
    if model not in DEPENDENCE_MODELS:
        raise ValueError(f"unknown dependence model {model!r}: choose from {', '.join(DEPENDENCE_MODELS)}")
    series = np.asarray(z, dtype=np.float64)
    if series.ndim != 1:
        raise ValueError(f"the series must have one dimension, not shape {series.shape}")
    series = series[np.isfinite(series)]
    n = len(series)
    if n < 3 or series.min() == series.max():
        return Dependence("ar1", n, 0.0)
    series = series / np.abs(series).max()  # so that no square overflows
    series = (series - series.mean()) / series.std()
    ar1 = Dependence("ar1", n, _stationary(series[1:] @ series[:-1] / (series @ series)))
    if model == "ar1" or n < FEWEST_FOR_ARMA:
        return ar1
    try:
        with warnings.catch_warnings(record=True), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            arma = _fit_arma11(series)
            return arma if model == "arma11" or _bic(series, arma) < _bic(series, ar1) else ar1
    except (ArithmeticError, ValueError, np.linalg.LinAlgError):
        return ar1


def _stationary(coefficient: float) -> float:
    return float(np.clip(coefficient, -MAX_COEFFICIENT, MAX_COEFFICIENT))


def _fit_arma11(series: FloatArray) -> Dependence:
    """Exact Gaussian maximum likelihood, of a standardised series."""
    from scipy.optimize import minimize

    found = minimize(
        lambda point: _deviance(series, *point),
        _least_squares_start(series),
        method="L-BFGS-B",
        bounds=[(-MAX_COEFFICIENT, MAX_COEFFICIENT)] * 2,
        options={"maxfun": 150},
    )
    return Dependence("arma11", len(series), *map(_stationary, found.x))


def _least_squares_start(series: FloatArray) -> tuple[float, float]:
    """The best (phi, theta) over a grid of theta, as the likelihood often has two maxima."""
    from scipy.signal import lfilter

    fits = []
    for theta in np.sin(np.linspace(-1.4, 1.4, 21)):
        undone = lfilter([1], [1, theta], series)
        phi = _stationary(undone[1:] @ undone[:-1] / (undone[:-1] @ undone[:-1]))
        fits.append((np.square(undone[1:] - phi * undone[:-1]).sum(), phi, theta))
    return min(fits)[1:]


def _deviance(series: FloatArray, phi: float, theta: float) -> float:
    """−2·log-likelihood / n, less a constant, at the best innovation variance."""
    from statsmodels.tsa.innovations.arma_innovations import arma_innovations

    errors, variances = arma_innovations(series, np.array([phi]), np.array([theta]))
    return float(np.log(np.mean(errors**2 / variances)) + np.mean(np.log(variances)))


def _bic(series: FloatArray, fitted: Dependence) -> float:
    coefficients = 1 if fitted.model == "ar1" else 2
    return float(fitted.n * _deviance(series, fitted.phi, fitted.theta) + coefficients * np.log(fitted.n))
