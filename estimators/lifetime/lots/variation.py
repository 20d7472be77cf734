"""Fitting a `Population` by maximum likelihood, with each lot's own level integrated out.

A lot's likelihood is ∫ L(location + lot_sd · z) φ(z) dz. It is summed by a three-point Gauss–Hermite
rule about the integrand's peak, which suits lots of any size and any censoring.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from spcmon._arrays import FloatArray

from ..distribution import Distribution
from ..families import Family
from ..fit import fit_tests
from ..lifetimes import Lifetimes
from ..methods.likelihood import log_likelihood
from ..newton import evaluate
from ..pooled import total_log_likelihood
from ..samples import Samples
from .population import Population

CRITICAL_DEVIANCE = 3.84
"""Twice the gain in log-likelihood that shows variation between lots, at the 2.5% level."""
GRADIENT_STEP = 1e-3
LOG_LIKELIHOOD_FLOOR = -1e9


@dataclass(frozen=True, eq=False)
class LotFit:
    population: Population
    log_likelihood: float
    gain: float = 0.0
    """Twice the log-likelihood ratio against lots that do not vary."""
    covariance: FloatArray | None = None
    """Of the form, the location and the lot_sd, where lots vary and it was asked for."""


class Lots:
    """(lots, units) laid out for the solver."""

    @np.errstate(all="ignore")
    def __init__(self, tests: Lifetimes) -> None:
        self.samples, self.origin = Samples.of(*tests)
        self.sizes = tests.sizes
        self.level = np.nanmean(np.log(tests.middles), axis=1)
        """The mean log lifetime of each lot."""
        self._unit_of_time = -np.sum(np.log(tests.values), axis=1, where=tests.failed & ~tests.in_interval)

    @np.errstate(all="ignore")
    def slopes(self, fitted: Distribution) -> tuple[FloatArray, FloatArray]:
        """The first two derivatives of each lot's log-likelihood by its location."""
        form = np.full(len(self.origin), fitted.form)
        derivatives = evaluate(
            log_likelihood, fitted.family, self.samples, form, fitted.location - self.origin
        )
        return derivatives[2], derivatives[5]

    @np.errstate(all="ignore")
    def integrated(self, family: Family, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For (points, 3) of form, location and lot_sd: each lot's log-likelihood and likeliest location."""
        count = len(self.origin)
        lots = np.tile(np.arange(count), len(points))
        samples, origin = self.samples.take(lots), self.origin[lots]
        typical = Distribution(family, points[:, 0], points[:, 1])
        form, centre, sd, spread, median = (
            np.repeat(part, count) for part in (*points.T, typical.spread, typical.log_quantile(0.5))
        )
        z = (self.level[lots] - median) * sd / (sd**2 + spread**2 / self.sizes[lots])
        reach, step = spread / np.maximum(np.abs(sd), 1e-12), np.zeros(len(z))
        for _ in range(40):
            derivatives = evaluate(log_likelihood, family, samples, form, centre + sd * z - origin)
            stiffness = 1 + sd**2 * np.maximum(-derivatives[5], 0)
            wanted = np.nan_to_num((sd * derivatives[2] - z) / stiffness)
            if np.max(wanted**2 * stiffness) < 1e-10:
                break
            reach = np.where(wanted * step < 0, reach / 2, reach)
            z += (step := np.clip(wanted, -reach, reach))
        log_likelihoods = [derivatives[0] - z**2 / 2 + np.log(2 / 3)]
        for side in z + np.multiply.outer([-1, 1], np.sqrt(3 / stiffness)):
            at_side = evaluate(log_likelihood, family, samples, form, centre + sd * side - origin)[0]
            log_likelihoods.append(np.nan_to_num(at_side, nan=-np.inf) - side**2 / 2 + 1.5 + np.log(1 / 6))
        lot_log_likelihood = np.logaddexp.reduce(log_likelihoods) - np.log(stiffness) / 2
        lot_log_likelihood = np.maximum(
            np.nan_to_num(lot_log_likelihood + self._unit_of_time[lots], nan=LOG_LIKELIHOOD_FLOOR),
            LOG_LIKELIHOOD_FLOOR,
        )
        return lot_log_likelihood.reshape(-1, count), (centre + sd * z).reshape(-1, count)


def fit_lots(
    tests: Lifetimes,
    family: Family,
    *,
    skip_if_alike: bool = False,
    alike: bool = False,
    errors: bool = False,
) -> LotFit:
    """Fit to (lots, units). `errors` asks for the covariance.

    With `alike`, lots are taken not to vary. With `skip_if_alike`, so are those that pass a score test.

    >>> rng = np.random.default_rng(0)
    >>> lives = rng.weibull(3, (400, 5)) * rng.lognormal(0, 0.3, (400, 1))
    >>> from spcmon.estimators.lifetime import FAMILIES
    >>> round(fit_lots(Lifetimes.of(lives), FAMILIES["weibull"]).population.lot_sd, 1)
    0.3
    """
    units = tests.pooled
    pooled = fit_tests(units, family).distribution
    plain = LotFit(
        Population(pooled), float(np.fmax(total_log_likelihood(pooled, units), LOG_LIKELIHOOD_FLOOR))
    )
    if alike or plain.log_likelihood == LOG_LIKELIHOOD_FLOOR:
        return plain
    lots = Lots(tests)
    slope, curvature = lots.slopes(pooled)
    excess = slope**2 + curvature  # twice the derivative by lot_sd², at 0
    if skip_if_alike and not excess.sum() > 0.8 * np.linalg.norm(excess):
        return plain
    point, maximum = _maximise(lots, pooled, _start(tests, lots, pooled))
    if not maximum > plain.log_likelihood:
        return plain
    population = Population(
        Distribution(family, np.asarray(point[0]), np.asarray(point[1])), abs(float(point[2]))
    )
    covariance = _covariance(lots, population) if errors else None
    return LotFit(population, maximum, 2 * (maximum - plain.log_likelihood), covariance)


def lots_log_likelihood(tests: Lifetimes, population: Population) -> float:
    """The log-likelihood of (lots, units) under a population."""
    point = np.array([[population.typical.form, population.typical.location, population.lot_sd]])
    return float(Lots(tests).integrated(population.typical.family, point)[0].sum())


def _start(tests: Lifetimes, lots: Lots, pooled: Distribution) -> Population:
    """A start: the fit of the lots once most of the differences between them are taken out."""
    offsets = 0.7 * (lots.level - lots.level.mean())
    factor = np.exp(-offsets)[:, None]
    units = Lifetimes(
        tests.values * factor, tests.censored, tests.last_ok * factor, tests.entry * factor
    ).pooled
    fit = fit_tests(units, pooled.family)
    typical = fit.distribution if fit.converged else pooled
    return Population(typical, max(float(offsets.std()), 0.2 * float(typical.spread)))


def _step_scales(population: Population) -> FloatArray:
    """Steps in the form, the location and the lot_sd that change the likelihood about alike."""
    size = float(np.hypot(population.typical.spread, 2 * population.lot_sd))
    return np.array([1.0, size, size])


def _maximise(lots: Lots, pooled: Distribution, start: Population) -> tuple[FloatArray, float]:
    from scipy.optimize import minimize

    family, unit = pooled.family, _step_scales(start) / np.sqrt(lots.sizes.sum())
    first = np.array([start.typical.form, start.typical.location, start.lot_sd])
    low, high = (np.array(family.bounds()) - first[0]) / unit[0]
    stencil = GRADIENT_STEP * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])

    def negative_log_likelihood(moved: FloatArray) -> tuple[float, FloatArray]:
        around = moved + stencil
        around[:, 0] = np.clip(around[:, 0], low, high)
        total = -lots.integrated(family, first + unit * around)[0].sum(axis=1)
        return total[0], (total[1:4] - total[4:]) / np.diag(around[1:4] - around[4:])

    bounds = [(low, high), (None, None), (None, None)]
    options = {"gtol": 3e-3, "ftol": 0, "maxfun": 60}
    found = minimize(
        negative_log_likelihood, np.zeros(3), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return first + unit * found.x, -float(found.fun)


def _covariance(lots: Lots, fitted: Population) -> FloatArray:
    """The inverse of the observed information. A direction that is left open gets a modest variance."""
    family, unit = fitted.typical.family, _step_scales(fitted)
    step = 0.3 / np.sqrt(lots.sizes.sum())
    low, high = family.bounds()
    form = np.clip(fitted.typical.form, low + 2.1 * step, high - 2.1 * step)
    signs = np.array(list(product((1, -1), repeat=2)))
    moves = np.array([a * i + b * j for i in np.eye(3) for j in np.eye(3) for a, b in signs])
    points = np.array([form, fitted.typical.location, fitted.lot_sd]) + step * unit * moves
    log_likelihoods = np.array([lots.integrated(family, part)[0].sum(axis=1) for part in np.split(points, 9)])
    values, vectors = np.linalg.eigh(-(log_likelihoods @ signs.prod(axis=1)).reshape(3, 3) / (4 * step**2))
    covariance: FloatArray = (vectors / np.maximum(values, 4.0)) @ vectors.T * np.outer(unit, unit)
    return covariance


def some_lots(tests: Lifetimes, units: int = 10_000) -> Lifetimes:
    """Evenly spaced lots with about so many units, and at least 40. More would only slow a fit down."""
    count = len(tests.values)
    kept = min(count, max(40, count * units // int(tests.sizes.sum())))
    return tests.take(np.arange(kept) * count // kept)
