"""Whether Phase I finds what is wrong with its data, and allows for what it cannot know.

python -m benchmarks.percentile.phase_one unlike|variation|choice [--scale X]
"""

import argparse
import time

import numpy as np

from spcmon.estimators.lifetime import Lifetimes
from spcmon.estimators.lifetime.lots import Population, check_lots
from spcmon.monitor.charts.percentile import PercentileOptions
from spcmon.monitor.charts.percentile.fitting import size_grid
from spcmon.monitor.charts.percentile.fitting.fit import fit_limits
from spcmon.monitor.core.batch import Batch
from spcmon.monitor.core.progress import silent
from tests.support.lifetime_reference import member

ALPHA = 0.0027
WEIBULL = member("weibull", 3)


def lots(truth, count, rng):
    return truth.typical.sample((count, 5), rng) * rng.lognormal(0, truth.lot_sd, (count, 1))


def unlike(scale, rng):
    """The share of fits to 25 Weibull lots of 5 that name a lot: of like ones, and with three at 0.3."""
    fits = int(400 * scale)
    named = [check_lots(Lifetimes.of(WEIBULL.sample((25, 5), rng))).unlike.any() for _ in range(fits)]
    print(f"like lots: {np.mean(named):.1%} of {fits} name any", flush=True)
    for shape in (3, 2):
        weak = np.where(np.arange(25) < 3, 0.3, 1)[:, None]
        tests = (Lifetimes.of(member("weibull", shape).sample((25, 5), rng) * weak) for _ in range(fits // 4))
        found = np.array([check_lots(it).unlike for it in tests])
        three, another = found[:, :3].all(axis=1).mean(), found[:, 3:].any(axis=1).mean()
        print(f"shape {shape}: {three:.0%} of {len(found)} name all three, {another:.0%} another", flush=True)


def false_signals(truth, subgroups, charts, rng, **options):
    """For each of many charts, its rate over alpha, by brute force on 100,000 subgroups."""
    later, estimates, rates = Lifetimes.of(lots(truth, 100_000, rng)), {}, []
    for seed in range(charts):
        given = PercentileOptions(smoothing=1, resamples=2000, seed=seed, **options)
        chart, _ = fit_limits(Batch.of(lots(truth, subgroups, rng)), given, silent)
        if (key := (chart.family, chart.statistic.min_shape)) not in estimates:
            estimates[key] = np.exp(chart.statistic.estimate(later)[0])
        lower, upper = chart.plain_limits(5)
        rates.append(np.mean((estimates[key] < lower) | (estimates[key] > upper)) / ALPHA)
    return np.array(rates)


def variation(scale, rng):
    """False signals over alpha, after 40 Weibull lots with a lot effect of 0.35."""
    for options in ({}, {"family": "weibull"}, {"lot_variation": "off", "screen": False}):
        rates = false_signals(Population(WEIBULL, 0.35), 40, int(40 * scale), rng, **options)
        print(
            f"{options!s:42} mean {rates.mean():.1f}, median {np.median(rates):.1f}, "
            f"within 3: {np.mean(rates <= 3):.0%} of {len(rates)}",
            flush=True,
        )


def choice(scale, rng):
    """The share of charts from 20 subgroups of 5 that keep --guarantee 0.9, with the family left open."""
    for family, shape in (("weibull", 3), ("lognormal", 2), ("loglogistic", 4), ("gpd", 2.5)):
        rates = false_signals(Population(member(family, shape)), 20, int(100 * scale), rng, guarantee=0.9)
        print(
            f"{family:12} {np.mean(rates <= 1):.0%} of {len(rates)}; worst {rates.max():.1f} times alpha",
            flush=True,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (unlike, variation, choice)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of fits")
    arguments = parser.parse_args()
    size_grid.GRID = (1,)  # other sizes are not judged
    print(parts[arguments.part].__doc__)
    parts[arguments.part](arguments.scale, np.random.default_rng(0))
    print(f"{time.process_time():.0f} s of CPU")
