"""Simulated processes for the everyday charts. Each gives so many observations in control."""

import numpy as np
from scipy.signal import lfilter

from spcmon import Batch, Engine, fit


def ar1(rng, n, phi):
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=n + 100))[100:]


def lots(defective, inspected):
    return Batch.of(np.c_[defective, inspected], columns=["defective", "inspected"])


def defects(counts, units=None):
    if units is None:
        return Batch.of(np.c_[counts], columns=["defects"])
    return Batch.of(np.c_[counts, units], columns=["defects", "units"])


def readings(values):
    return Batch.of(np.c_[values], columns=["x"])


def varying_lots(rng, n, shares, smallest, largest):
    sizes = rng.integers(smallest, largest, n)
    return lots(rng.binomial(sizes, shares), sizes)


def varying_units(rng, n, rates):
    units = rng.uniform(5, 15, n)
    return defects(rng.poisson(rates * units), units)


PROCESSES = {
    "xbar, normal": lambda rng, n: Batch.of(rng.normal(size=(n, 5))),
    "xbar, autocorrelated": lambda rng, n: Batch.of(ar1(rng, 5 * n, 0.8).reshape(n, 5)),
    "xbar, wandering means": lambda rng, n: Batch.of(rng.normal(size=(n, 5)) + ar1(rng, n, 0.8)[:, None]),
    "xbar, skewed": lambda rng, n: Batch.of(rng.lognormal(0, 0.7, (n, 5))),
    "xbar, lots that differ": lambda rng, n: Batch.of(rng.normal(size=(n, 5)) + rng.normal(size=(n, 1))),
    "individuals, normal": lambda rng, n: readings(rng.normal(size=n)),
    "individuals, autocorrelated": lambda rng, n: readings(ar1(rng, n, 0.8)),
    "individuals, skewed": lambda rng, n: readings(rng.lognormal(0, 0.7, n)),
    "p, binomial": lambda rng, n: varying_lots(rng, n, 0.1, 80, 120),
    "p, low counts": lambda rng, n: varying_lots(rng, n, 0.004, 30, 70),
    "p, overdispersed": lambda rng, n: varying_lots(rng, n, rng.beta(10, 190, n), 1000, 3000),
    "c, Poisson": lambda rng, n: defects(rng.poisson(20, n)),
    "c, low counts": lambda rng, n: defects(rng.poisson(0.3, n)),
    "c, overdispersed": lambda rng, n: defects(rng.negative_binomial(3, 0.2, n)),
    "u, autocorrelated": lambda rng, n: varying_units(rng, n, 3 * np.exp(0.3 * ar1(rng, n, 0.8))),
}


def false_signal_rates(name, length, baselines, **options):
    """The mean rate that the fits state, and the mean share of later observations that signal."""
    rng, rates = np.random.default_rng(length), []
    for _ in range(baselines):
        model, findings = fit(name.partition(",")[0], PROCESSES[name](rng, length), options)
        later = Engine("chart", model).process(PROCESSES[name](rng, 2000))
        rates.append((findings.facts["false_signal_rate"], later.observations.signal.mean()))
    return np.mean(rates, axis=0)
