"""The large-sample standard error of a fitted percentile."""

import numpy as np

from spcmon._arrays import BoolArray, FloatArray

from .distribution import Distribution
from .methods.likelihood import log_likelihood
from .newton import evaluate
from .samples import Samples

# The step of the numerical gradient, and the distance kept from a bound, where derivatives lose digits.
GRADIENT_STEP = 1e-4


@np.errstate(all="ignore")
def percentile_error(
    fitted: Distribution,
    p: float,
    values: FloatArray | None = None,
    censored: BoolArray | None = None,
    last_ok: FloatArray | None = None,
    entry: FloatArray | None = None,
) -> float:
    """The standard error of the ML estimate of the p-quantile, times the root of the number of units.

    It is the delta method on the Fisher information: the expected one, or if lifetimes are given, the
    observed one. NaN where that is not positive definite.
    """
    low, high = fitted.family.bounds()
    form = np.clip(fitted.form, low + 2 * GRADIENT_STEP, high - 2 * GRADIENT_STEP).reshape(1)
    if values is None:
        samples, origin, units = _population(fitted), fitted.location, 1
    else:
        samples, origin = Samples.of(
            values[None],
            None if censored is None else censored[None],
            None if last_ok is None else last_ok[None],
            None if entry is None else entry[None],
        )
        units = len(values)
    location = np.reshape(fitted.location - origin, 1)
    ff, fl, ll = -evaluate(log_likelihood, fitted.family, samples, form, location)[3:, 0] / units
    if not (ll > 0 and ff * ll > fl * fl):
        return np.nan
    below, above = fitted.family.log_quantile(
        -np.log1p(-np.array(p)), form + np.array([-GRADIENT_STEP, GRADIENT_STEP])
    )
    by_form = (above - below) / (
        2 * GRADIENT_STEP
    )  # of the log quantile, whose derivative by the location is 1
    variance = (by_form * by_form * ll - 2 * by_form * fl + ff) / (ff * ll - fl * fl)
    return float(fitted.quantile(p) * np.sqrt(variance))


def _population(fitted: Distribution) -> Samples:
    """A weighted sample whose sums are expectations: the trapezoid rule in the log of the hazard."""
    hazard = np.exp(np.linspace(-30, 3.5, 135))[:, None]
    weight = hazard * np.exp(-hazard)
    none = np.empty((0, 1))
    return Samples(
        fitted.family.log_quantile(hazard, fitted.form), weight / weight.sum(), np.ones(1), none, none
    )
