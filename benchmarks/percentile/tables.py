"""The Pareto paper's Tables 1, 4, 8 and 13 to 15, regenerated and printed beside the paper's.

python -m benchmarks.percentile.tables [--charts 600]

Each cell has the paper's figure, then spcmon's with its default floor on the shape, then that of a plain
bootstrap whose ML fits keep the rate between 0.05 and 10. The paper states no such bounds: they are those
that best match its Table 8 at p = 0.1. They depend on the unit of time, so spcmon does not offer them.
"""

import argparse
import time

import numpy as np
from scipy.special import ndtri

from benchmarks.percentile.printed import ALPHAS, MISPRINTS, PERCENTILES, SIZES, TABLES
from spcmon.estimators.lifetime import Distribution, percentile_error
from spcmon.monitor.charts.percentile import PercentileOptions
from spcmon.monitor.charts.percentile.study import study_design
from spcmon.monitor.cli.terminal import progress_bar

SUBGROUPS = 20
TRUTH, *SHIFTS = (Distribution.of("gpd", shape=a, rate=b) for a, b in ((2.5, 1), (5, 2.5), (5, 1), (2.5, 2)))
RATES = np.geomspace(0.05, 10, 24, dtype=np.float32)[:, None]


def by_spcmon(percentile, size, charts):
    """(table, alpha)"""
    common = {"subgroup_size": size, "percentile": percentile}
    options = PercentileOptions(smoothing=1, resamples=1500, **common)
    studies = study_design(TRUTH, SUBGROUPS, options, SHIFTS, charts=charts, alphas=ALPHAS)
    options = PercentileOptions(limits="shewhart", **common)
    normal = study_design(TRUTH, SUBGROUPS, options, charts=charts // 3, alphas=ALPHAS)
    rows = []
    for shewhart, study in zip(normal, studies, strict=True):
        in_control, *shifted = (found.arl for found in study.run_lengths)
        rows.append([shewhart.run_lengths[0].arl, in_control, *study.limits, *shifted])
    return np.transpose(rows)


def bounded_fits(values):
    """The shape and rate of each row, from the profile likelihood on a grid of rates."""
    units = values.shape[1]
    totals = sum(np.log1p(RATES * column) for column in values.T.astype(np.float32))
    best = np.argmax(units * np.log(RATES / totals) - totals, axis=0)
    return units / totals[best, np.arange(len(values))], RATES[best, 0]


def bounded_estimates(values):
    """(percentile, rows)"""
    shape, rate = bounded_fits(values)
    return np.expm1(-np.log1p(-np.array(PERCENTILES))[:, None] / shape) / rate


def by_bounded_rate(size, charts, rng):
    """(table, alpha, percentile), by the paper's own steps."""
    true = [
        np.sort(np.hstack([bounded_estimates(d.sample((10_000, size), rng)) for _ in range(100)]))
        for d in (TRUTH, *SHIFTS)
    ]
    tails = np.array([np.divide(ALPHAS, 2), 1 - np.divide(ALPHAS, 2)])
    bootstrap, shewhart = [], []
    for values in TRUTH.sample((charts, SUBGROUPS, size), rng):
        shape, rate = bounded_fits(values.reshape(1, -1))
        fitted = Distribution.of("gpd", shape=shape[0], rate=rate[0])
        bootstrap.append(np.quantile(bounded_estimates(fitted.sample((10_000, size), rng)), tails, axis=1))
        errors = np.array([percentile_error(fitted, p) for p in PERCENTILES]) / np.sqrt(size)
        shewhart.append(bounded_estimates(values).mean(axis=1) + ndtri(tails)[..., None] * errors)
    in_control, *shifted = (mean_run_length(np.array(bootstrap), estimates) for estimates in true)
    return np.array(
        [mean_run_length(np.array(shewhart), true[0]), in_control, *np.mean(bootstrap, axis=0), *shifted]
    )


def mean_run_length(limits, estimates):
    """From (charts, side, alpha, percentile) limits, and sorted estimates for each percentile."""
    below = np.stack([np.searchsorted(row, limits[..., i]) / len(row) for i, row in enumerate(estimates)], -1)
    return np.mean(1 / (below[:, 0] + 1 - below[:, 1]), axis=0)


def show(title, printed, found):
    """Print one table. `found` is (method, alpha, percentile, size)."""
    print(f"\n{title}\n{'alpha':7}{'p':5}" + "".join(f"{f'n = {size}':>27}" for size in SIZES))
    sound = np.ones(printed.shape, dtype=bool)
    for i, j in np.ndindex(printed.shape[:2]):
        line = f"{ALPHAS[i]:<7}{PERCENTILES[j]:<5}"
        for k, size in enumerate(SIZES):
            sound[i, j, k] = (ALPHAS[i], PERCENTILES[j], size) not in MISPRINTS.get(title, ())
            digits = ".4f" if "limit" in title else ".2f"
            line += f"{printed[i, j, k]:10{digits}}{' ' if sound[i, j, k] else '?'}"
            line += "".join(f"{value:8{digits}}" for value in found[:, i, j, k])
        print(line)
    for name, cells in zip(("spcmon", "bounded rate"), found, strict=True):
        gaps = np.abs(cells / printed - 1)[sound]
        print(
            f"{name}: {np.sum(gaps <= 0.15)} of {gaps.size} within 15%, median {np.median(gaps):.0%}, worst "
            f"{gaps.max():.0%}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--charts", type=int, default=600)
    charts, rng = parser.parse_args().charts, np.random.default_rng(0)
    found = np.empty((len(TABLES), 2, len(ALPHAS), len(PERCENTILES), len(SIZES)))
    with progress_bar() as progress:
        for k, size in enumerate(SIZES):
            found[:, 1, :, :, k] = by_bounded_rate(size, charts, rng)
            for j, percentile in enumerate(PERCENTILES):
                progress("designs", k * len(PERCENTILES) + j, len(SIZES) * len(PERCENTILES))
                found[:, 0, :, j, k] = by_spcmon(percentile, size, charts)
    print(
        "Each cell: the paper, spcmon, bounded rate. A ? marks a misprint, which is left out of the counts."
    )
    for (title, printed), cells in zip(TABLES.items(), found, strict=True):
        show(title, printed, cells)
    print(f"\n{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
