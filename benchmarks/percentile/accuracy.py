"""Whether the percentile charts keep their promises.

python -m benchmarks.percentile.accuracy PART [--scale X] [--pairs FAMILY:ESTIMATOR,...]
"""

import argparse
import time

import numpy as np

from spcmon.estimators.lifetime import FAMILIES, Distribution
from spcmon.monitor.charts.percentile import PercentileOptions
from spcmon.monitor.charts.percentile.fitting import size_grid
from spcmon.monitor.charts.percentile.study import study_design
from tests.support.charts.percentile import RECORDS, fitted, life_tests, scored, signal_rate, signals
from tests.support.lifetime_reference import PAIRS, member, shortfalls

ALPHA = 0.0027
PARETO = Distribution.of("gpd", shape=2.5, rate=1)


def optimum(scale, rng):
    """Fits that fall short of a multi-start SciPy reference, and fits that fail."""
    count = int(1000 * scale)
    for family, estimator in PAIRS:
        short, failed = shortfalls(family, estimator, count, rng)
        print(f"{family:12} {estimator}  short {short}, failed {failed}, of {count:,}", flush=True)


def _plans(truth):
    """By name: the subgroup size, the options, and the latest time of withdrawal."""
    return {
        "type I": (5, {"max_time": float(truth.quantile(0.5))}, None),
        "type II": (8, {"max_failures": 4}, None),
        "hybrid": (10, {"max_failures": 6, "max_time": float(truth.quantile(0.6))}, None),
        "flags": (6, {}, 2 * float(truth.quantile(0.8))),
    }


def rates(scale, rng):
    """The false-signal rate over alpha, by brute force, after a Phase I of 10,000 subgroups."""
    count = int(100_000 * scale)
    print(f"Standard error of each ratio: {1 / np.sqrt(count * ALPHA):.2f}")
    for family, estimator in PAIRS:
        truth = member(family, 2.5)
        plans = {"complete": (5, {}, None), **(_plans(truth) if estimator == "mle" else {})}
        for name, (size, plan, withdrawn_by) in plans.items():
            training = life_tests(truth, (10_000, size), rng, withdrawn_by)
            chart, _ = fitted(*training, family=family, estimator=estimator, resamples=None, **plan)
            rate = signal_rate(chart, truth, count, rng, withdrawn_by=withdrawn_by)
            print(f"{family:12} {estimator}  {name:9} {rate / ALPHA:.2f}", flush=True)


def records(scale, rng):
    """The same ratio for Weibull tests with intervals or progressive censoring, after 4,000 subgroups."""
    truth, count = member("weibull", 3, np.log(1000)), int(100_000 * scale)
    print(f"Standard error of each ratio: {1 / np.sqrt(count * ALPHA):.2f}")
    for name, record in RECORDS.items():
        chart, _ = fitted(*record(truth, 4000, rng), family="weibull", resamples=40_000)
        print(
            f"{name:16} {signals(scored(chart, *record(truth, count, rng))).mean() / ALPHA:.2f}", flush=True
        )


def sizes(scale, rng):
    """The same ratio for sizes that Phase I did not have, on the grid and off it."""
    count = int(100_000 * scale)
    print(f"Standard error of each ratio: {1 / np.sqrt(count * ALPHA):.2f}")
    for family, plan in (("gpd", {}), ("weibull", {"max_failures": 4}), ("ge", {"max_time": 1.0})):
        truth = member(family, 2.5)
        chart, _ = fitted(truth.sample((2000, 6), rng), family=family, resamples=None, **plan)
        known = chart.statistic.in_control
        ratios = (
            f"{n}: {signal_rate(chart, known, count, rng, n) / ALPHA:.2f}" for n in (3, 11, 17, 38, 140)
        )
        print(f"{family:8} {plan!s:20}", *ratios, sep="  ", flush=True)


def seeds(scale, rng):
    """How far the default limits move with the seed, and what a default fit costs."""
    cases = [(family, 2.5, {}) for family in FAMILIES]
    cases += [("weibull", 0.8, {}), ("gpd", 2.5, {"estimator": "lse"}), ("gpd", 2.5, {"guarantee": 0.9})]
    for family, shape, options in cases:
        values, start = member(family, shape).sample((20, 5), rng), time.process_time()
        fits = [
            fitted(values, family=family, resamples=None, seed=s, **options) for s in range(int(4 * scale))
        ]
        limits = np.array([chart.plain_limits(5) for chart, _ in fits])
        print(
            f"{family:12} shape {shape} {options!s:22} furthest apart "
            f"{np.ptp(np.log(limits), axis=0).max():.1%}, {fits[0][1].facts['resamples']:,} resamples, "
            f"{(time.process_time() - start) / len(fits):.1f} s a fit",
            flush=True,
        )


def smoothing(scale, rng):
    """Run lengths with and without smoothing, after a long Phase I and after 20 subgroups."""
    exponential = Distribution.of("le", shape=4.31, rate=0.39)
    cases = [(PARETO, 6, Distribution.of("gpd", shape=5, rate=1))]
    cases += [(exponential, 5, Distribution.of("le", shape=3.51, rate=0.39))]
    # A short Phase I costs a smoothed chart more of its in-control run length. The last row buys that back.
    designs = [
        (10_000, 1.0, ALPHA),
        (10_000, 0.2, ALPHA),
        (20, 1.0, ALPHA),
        (20, 0.2, ALPHA),
        (20, 0.2, 0.0012),
    ]
    for truth, size, shifted in cases:
        for subgroups, weight, alpha in designs:
            charts, resamples = (500, None) if subgroups == 20 else (20, 20_000)
            options = PercentileOptions(
                subgroup_size=size, smoothing=weight, alpha=alpha, resamples=resamples
            )
            [study] = study_design(truth, subgroups, options, [shifted], charts=int(charts * scale))
            lengths = (f"{found.arl:6.1f} ± {found.standard_error:4.1f}" for found in study.run_lengths)
            print(
                f"{truth.family.name:4} {subgroups:6,} subgroups, weight {weight}, alpha {alpha}:",
                *lengths,
                flush=True,
            )


def guarantee(scale, rng):
    """The share of charts from 20 subgroups of 5 that reach the nominal run length, when 90% should."""
    cases = [(family, {}) for family in FAMILIES] + [
        ("gpd", {"smoothing": 0.2}),
        ("weibull", {"max_time": 1.1}),
    ]
    for family, more in cases:
        charts = int((100 if more else 300) * scale)
        options = PercentileOptions(
            subgroup_size=5, guarantee=0.9, resamples=2000, **{"smoothing": 1, **more}
        )
        [study] = study_design(member(family, 2.5), 20, options, charts=charts)
        print(
            f"{family:12} {more!s:20} {np.mean(study.run_lengths[0].by_chart >= 1 / ALPHA):.1%} of {charts}",
            flush=True,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (optimum, rates, records, sizes, seeds, smoothing, guarantee)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of samples")
    parser.add_argument("--pairs", help="for optimum and rates, only these, as in gamma:mle,burr12:mle")
    arguments = parser.parse_args()
    if arguments.pairs:
        PAIRS[:] = [tuple(pair.split(":")) for pair in arguments.pairs.split(",")]
    if arguments.part in ("rates", "records"):  # they judge one size
        size_grid.GRID, size_grid.CLOSER_GRID = (1,), ()
    print(parts[arguments.part].__doc__)
    parts[arguments.part](arguments.scale, np.random.default_rng(0))
    print(f"{time.process_time():.0f} s of CPU")
