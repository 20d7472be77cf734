"""Fitting and scoring percentile charts, for tests and benchmarks."""

import numpy as np

from spcmon.monitor.charts.model import fit
from spcmon.monitor.core.batch import Batch


def fitted(values, censored=None, last_ok=None, **options):
    """The chart and its findings. The papers' chart from few resamples, unless the options say otherwise."""
    model, findings = fit(
        "percentile",
        Batch.of(values, censored=censored, last_ok=last_ok),
        {"resamples": 1000, "smoothing": 1, **options},
    )
    return model.chart, findings


def new_state(chart, streams=1):
    return {name: np.repeat(value[None], streams, axis=0) for name, value in chart.initial_state().items()}


def scored(chart, values, censored=None, last_ok=None):
    return chart.score(Batch.of(values, censored=censored, last_ok=last_ok), new_state(chart))


def signals(scores):
    return ((scores.values < scores.lower) | (scores.values > scores.upper)).any(axis=1)


def life_tests(truth, shape, rng, withdrawn_by=None):
    """Lifetimes and their flags. Each unit is withdrawn at a uniform time up to `withdrawn_by`."""
    values = truth.sample(shape, rng)
    if withdrawn_by is None:
        return values, None
    withdrawn = rng.uniform(0, withdrawn_by, shape)
    return np.minimum(values, withdrawn), values > withdrawn


def signal_rate(chart, truth, count, rng, size=None, withdrawn_by=None):
    """By brute force, which shares nothing with the chart's own simulation. The chart applies its plan."""
    size = size or chart.subgroup_size
    pieces = -(-count * size // 1_000_000)
    tests = (life_tests(truth, (count // pieces, size), rng, withdrawn_by) for _ in range(pieces))
    return np.mean([signals(scored(chart, *test)).mean() for test in tests])


def _left_censored(truth, count, rng):
    lives, limit = truth.sample((count, 6), rng), truth.quantile(0.15)
    return np.maximum(lives, limit), None, np.where(lives < limit, 0, np.nan)


def _inspected(truth, count, rng):
    step = truth.quantile(0.5) / 6
    found = np.ceil(truth.sample((count, 8), rng) / step)
    return found * step, None, (found - 1) * step


def _inspected_each_by_itself(truth, count, rng):
    logs, phase = np.log(truth.sample((count, 6), rng)), rng.uniform(0, 0.3, (count, 6))
    found = np.ceil((logs - phase) / 0.3) * 0.3 + phase
    return np.exp(found), None, np.exp(found - 0.3)


def _rounded(truth, count, rng):
    step = float(f"{(truth.quantile(0.75) - truth.quantile(0.25)) / 5:.1g}")
    return np.round(truth.sample((count, 8), rng) / step) * step, None, None


def _progressive(truth, count, rng):
    """The units come in random order, so the first that are still running are a random choice."""
    values = truth.sample((count, 10), rng)
    running, removed = np.ones((2, *values.shape), bool)
    for removals in (2, 0, 0, 1, 2):
        failed = np.arange(count), np.where(running, values, np.inf).argmin(axis=1)
        running[failed] = removed[failed] = False
        leaving = running & (np.cumsum(running, axis=1) <= removals)
        values, running = np.where(leaving, values[failed][:, None], values), running & ~leaving
    return values, removed, None


RECORDS = {
    "left-censored": _left_censored,
    "inspected": _inspected,
    "own inspections": _inspected_each_by_itself,
    "rounded": _rounded,
    "progressive": _progressive,
}
"""Ways to record life tests, written without spcmon's plans. Each gives values, flags and last_ok."""
