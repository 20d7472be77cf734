"""The further families and kinds of censoring beside scipy.stats for speed, and lifelines for agreement.

python -m benchmarks.percentile.peers        (after pip install lifelines, for the second part)
"""

import warnings

import numpy as np
from scipy import stats

from benchmarks.percentile.speed import rate
from spcmon.estimators.lifetime import Censoring, Lifetimes, fit_lifetimes
from tests.support.charts.percentile import RECORDS
from tests.support.lifetime_reference import member

SCIPY = {
    "gamma": (stats.gamma, {}),
    "birnbaum-saunders": (stats.fatiguelife, {}),
    "inverse-gaussian": (stats.invgauss, {}),
    "burr12": (stats.burr12, {"fd": 2}),
    "weibull": (stats.weibull_min, {}),
}


def for_scipy(units):
    low, high = units.last_ok, units.values
    if not (units.censored | units.in_interval).any():  # SciPy has closed forms for some plain arrays
        return high
    between = np.column_stack([low, high])[low > 0]
    return stats.CensoredData(
        high[units.failed & ~units.in_interval],
        left=high[low == 0],
        right=high[units.censored],
        interval=between,
    )


def race(name, family, tests):
    peer, fixed = SCIPY[family]
    theirs = rate(lambda: [peer.fit(for_scipy(tests.take(i)), floc=0, **fixed) for i in range(8)], 8, 1)
    own = rate(
        lambda: fit_lifetimes(tests.values, family, censored=tests.censored, last_ok=tests.last_ok),
        len(tests.values),
    )
    print(f"{family:18} {name:16} {theirs:8,.0f} {own:10,.0f} {own / theirs:8,.0f}", flush=True)


def speed(rng):
    print("Subgroups a second: scipy.stats, spcmon, and their ratio")
    for family in list(SCIPY)[:4]:
        truth = member(family, 2.5)
        race("15 of 25 fail", family, Lifetimes.of(*Censoring(15).apply(truth.sample((10_000, 25), rng))))
        race("5, complete", family, Lifetimes.of(truth.sample((20_000, 5), rng)))
    for name in ("left-censored", "inspected", "progressive"):
        race(name, "weibull", Lifetimes.of(*RECORDS[name](member("weibull", 3), 10_000, rng)))


def agreement(rng):
    import lifelines

    print("The largest relative difference from lifelines in the 10% and 50% points, for 300 units")
    fitters = {
        "weibull": lifelines.WeibullFitter,
        "lognormal": lifelines.LogNormalFitter,
        "loglogistic": lifelines.LogLogisticFitter,
    }
    for family, fitter in fitters.items():
        for name in ("left-censored", "inspected", "own inspections"):
            units = Lifetimes.of(*RECORDS[name](member(family, 3), 50, rng)).pooled.take(slice(300))
            peer = fitter()
            peer._scipy_fit_options = {"ftol": 1e-14}
            peer.fit_interval_censoring(
                np.where(units.in_interval, units.last_ok, units.values), units.values
            )
            own = fit_lifetimes(units.values, family, last_ok=units.last_ok).distribution.quantile([0.1, 0.5])
            theirs = [peer.percentile(0.9), peer.percentile(0.5)]  # of those that survive
            print(f"{family:12} {name:16} {np.abs(own / theirs - 1).max():.0e}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    speed(np.random.default_rng(0))
    agreement(np.random.default_rng(0))
