"""Printed results that spcmon does not match: `python -m benchmarks.percentile.differences`."""

import numpy as np
from scipy import stats

from benchmarks.percentile.tables import TRUTH, bounded_estimates
from spcmon.estimators.lifetime import Distribution, fit_lifetimes
from spcmon.monitor.charts.percentile import PercentileOptions
from spcmon.monitor.charts.percentile.study import study_design
from tests.support.needs import data_file

PRINTED = {"lse": (188, 0.0065, 0.1970), "mmm": (102, 0.0016, 0.2247)}
"""The Pareto paper's Tables 2, 3, 6 and 7, at alpha 0.01, p 0.1 and 5 units: the ARL and the mean limits."""


def pareto(rng):
    lives = TRUTH.sample((60_000, 5), rng)
    by_ml = bounded_estimates(lives)[2]
    for estimator, (length, lower, upper) in PRINTED.items():
        print(f"{estimator}: printed ARL {length}, limits {lower} and {upper}")
        for floor in (None, 0):
            options = PercentileOptions(
                smoothing=1, subgroup_size=5, alpha=0.01, estimator=estimator, min_shape=floor, resamples=600
            )
            [study] = study_design(TRUTH, 20, options, charts=150)
            own = fit_lifetimes(
                lives, "gpd", estimator, min_shape=2 if floor is None else 0
            ).distribution.quantile(0.1)
            found, limits = study.run_lengths[0], study.limits.round(4)
            print(f"  floor {floor}: ARL {found.arl:.0f} ± {found.standard_error:.0f}, limits {limits}")
            print(f"    at the printed limits: ARL {between(own, lower, upper):.0f}", flush=True)
        print(f"  the bounded ML estimate at the printed limits: ARL {between(by_ml, lower, upper):.0f}")


def between(estimates, lower, upper):
    """The run length of fixed limits."""
    return 1 / np.mean((estimates < lower) | (estimates > upper))


def alloy():
    cycles, running = np.loadtxt(data_file("lifetime/alloy_t7987.csv"), delimiter=",", skiprows=1).T
    failures = cycles[running == 0] / 100
    fits = {
        "printed": Distribution.of("le", shape=4.31, rate=0.39),
        "67 failures": fit_lifetimes(failures, "le").distribution,
        "with the 5 survivors": fit_lifetimes(cycles / 100, "le", censored=running).distribution,
    }
    print(f"Alloy T7987, in 100,000 cycles. The median failure is at {np.median(failures):.2f}")
    for name, fit in fits.items():
        shape, rate = fit.parameters.values()
        median, p_value = fit.quantile(0.5), stats.kstest(failures, fit.cdf).pvalue
        print(f"  {name}: shape {shape:.3f}, rate {rate:.3f}, median {median:.2f}, KS p {p_value:.2f}")


if __name__ == "__main__":
    alloy()
    pareto(np.random.default_rng(0))
