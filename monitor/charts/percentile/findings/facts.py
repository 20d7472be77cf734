"""The figures that a fit reports, as the keys of `fit --json`."""

from typing import Any

import msgspec
import numpy as np
from scipy.special import chdtrc

from spcmon._arrays import BoolArray, FloatArray
from spcmon.estimators.lifetime.goodness import fit_test
from spcmon.thresholds.run_length import Response, calibrated_rule, run_lengths

from ..control_limits import ControlLimits
from ..fitting.fit import Evidence
from ..fitting.phase_one import PhaseOne
from ..fitting.simulation import Simulation
from ..options import EWMA_WEIGHT

CONFIDENCE = 0.95


def facts_of(chart: ControlLimits, evidence: Evidence, signals: list[int]) -> dict[str, Any]:
    """`signals` are places among all the training subgroups."""
    training, plan, gain = evidence.training, chart.censoring, evidence.chosen.lot_gain
    tails = np.array([1 - CONFIDENCE, 1 + CONFIDENCE]) / 2
    low, high = np.exp(np.clip(np.nanquantile(evidence.log_percentiles, tails), -700, 700)).tolist()
    return {
        "family": chart.family,
        "estimate": float(np.exp(chart.statistic.population.log_quantile(chart.options.percentile))),
        "confidence_interval": {"level": CONFIDENCE, "lower": low, "upper": high},
        "subgroup_size": chart.size,
        "min_shape": chart.statistic.min_shape,
        "censoring": {
            "max_failures": plan.max_failures,
            "max_time": plan.max_time,
            "random": plan.withdrawals is not None,
            "removals": list(plan.removals),
            "inspections": plan.inspections and msgspec.to_builtins(plan.inspections),
        },
        "phase_one": _phase_one(training, signals),
        "unlike_subgroups": _labels(training, training.screening.unlike),
        "lot_variation": {
            "sd": chart.lot_sd,
            "p_value": None if gain is None else float(chdtrc(1, max(gain, 0)) / 2),
        },
        "resamples": evidence.resamples,
        "failed_fits": evidence.failed_fits,
        "limit_error": evidence.limit_error,
        "run_length": _run_lengths(chart, evidence),
        "families": _families(chart, evidence),
    }


def plain(value: FloatArray | float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _labels(training: PhaseOne, chosen: BoolArray) -> list[str | int]:
    return [training.subgroups.label(place) for place in np.flatnonzero(chosen).tolist()]


def _phase_one(training: PhaseOne, signals: list[int]) -> dict[str, Any]:
    tests, subgroups = training.tests, training.subgroups
    return {
        "subgroups": len(tests.values),
        "units": int(tests.sizes.sum()),
        "censored": int(tests.censored.sum()),
        "entered_late": int(tests.entered_late.sum()),
        "in_intervals": int(tests.in_interval.sum()),
        "signals": signals,
        "left_out": _labels(training, ~training.screening.kept),
        "changes": [
            {
                "kind": "trend" if change.step_at is None else "step",
                "stream": subgroups.keys[subgroups.stream[places[0]]],
                "at": None if change.step_at is None else subgroups.label(places[change.step_at]),
                "ratio": float(np.exp(change.size)),
                "p_value": change.p_value,
            }
            for change, places in training.screening.changes
        ],
    }


def _run_lengths(chart: ControlLimits, evidence: Evidence) -> dict[str, Any]:
    options, usual, rule = chart.options, chart.table[chart.size], chart.rule(chart.size)
    lengths, nominal = evidence.run_lengths, 1 / options.alpha
    low, median, high = np.quantile(lengths, [0.1, 0.5, 0.9]).tolist()
    factor = 2.0 if options.side == "upper" else 0.5
    shifted = chart.statistic.population.scaled(np.log(factor))
    simulation = Simulation(chart.statistic, shifted, chart.size, np.random.default_rng([options.seed, 0, 6]))
    resamples = min(simulation.affordable(100_000, 1000), max(options.resamples or 10**9, 1000))
    after = Response.of(usual, simulation.distribution(resamples))
    smoothed = calibrated_rule(
        options.alpha, options.side, EWMA_WEIGHT, blank=usual.blank, beyond=usual.beyond
    )
    return {
        "nominal": nominal,
        "if_exact": float(run_lengths(rule, Response.of(usual, usual))[0][0]),
        "p10": low,
        "median": median,
        "p90": high,
        "share_reaching_nominal": float(np.mean(lengths >= nominal * (1 - 2e-3))),
        "doubling" if factor > 1 else "halving": float(run_lengths(rule, after)[0][0]),
        "if_smoothed": float(run_lengths(smoothed.widened(chart.widening), after)[0][0]),
    }


def _families(chart: ControlLimits, evidence: Evidence) -> list[dict[str, Any]]:
    options, tests = chart.options, evidence.training.tests
    rng, resamples = (
        np.random.default_rng([options.seed, 0, 1]),
        min(499, max(99, (options.resamples or 10**9) // 40)),
    )
    if_true, found = dict(evidence.rivals), []
    for candidate in evidence.ranking:
        population, lots = candidate.population, candidate.population.lot_sd
        fewer = resamples if candidate is evidence.chosen else max(99, resamples // candidate.family.cost)
        distance, p_value = fit_test(population.typical, tests, chart.censoring, fewer, rng, lots)
        parameters = {name: plain(value) for name, value in population.typical.parameters.items()}
        found.append(
            {
                "family": candidate.family.name,
                "parameters": parameters | ({"lot_sd": lots} if lots else {}),
                "estimate": float(np.exp(min(population.log_quantile(options.percentile), 700))),
                "log_likelihood": candidate.log_likelihood,
                "aic": candidate.aic,
                "bic": candidate.aic + candidate.parameter_count * (float(np.log(tests.sizes.sum())) - 2),
                "ks": plain(distance),
                "p_value": p_value,
                "run_length_if_true": if_true.get(candidate),
            }
        )
    return found
