"""What `fit percentile` says of the chart. Its words suit strengths as well as lifetimes."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from spcmon.estimators.lifetime import ESTIMATORS, Censoring, Inspections

from ....core.text import listing
from ..control_limits import ControlLimits
from ..fitting.fit import Evidence
from ..options import EWMA_WEIGHT
from .tables import estimate_digits, spell

SLOW_RUN_LENGTH = 5
"""Subgroups up to a signal, past which smoothing is advised."""


def notes(chart: ControlLimits, evidence: Evidence, facts: Mapping[str, Any]) -> Iterator[str]:
    yield from _fit(chart, evidence, facts)
    options, statistic, interval = chart.options, chart.statistic, facts["confidence_interval"]
    digits = estimate_digits(facts)
    now, low, high = (f"{at:.{digits}g}" for at in (facts["estimate"], interval["lower"], interval["upper"]))
    floor = f", with a shape of at least {statistic.min_shape:.4g}" if statistic.min_shape else ""
    yield (
        f"The chart watches the value that {100 * options.percentile:g}% of the units fall short of, as "
        f"estimated from each subgroup of {chart.size}{floor}. It is now {now}, with a "
        f"{interval['level']:.0%} confidence interval of {low} to {high}."
    )
    if options.combined:
        yield (
            f"Each estimate is charted, to catch a bad lot, and so is their EWMA ({options.weight:g}), "
            "to catch a lasting shift. The two share alpha."
        )
    elif chart.smoothed_limit:
        yield f"It plots an EWMA ({options.weight:g}) of the estimates' normal scores, in the data's unit."
    if not chart.shewhart:
        error = "" if statistic.discrete else f", with a standard error of {evidence.limit_error:.1%}"
        yield (
            f"The limits come from {evidence.resamples:,} simulated subgroups ({evidence.failed_fits:,} fits "
            f"failed){error}."
        )
    if options.clear_on_evidence:
        yield "An alarm is held until the subgroups give evidence of recovery."
    if evidence.training.in_order:
        phase_one = facts["phase_one"]
        names = (
            f" ({listing(map(evidence.training.subgroups.spelt, phase_one['signals']))})"
            if phase_one["signals"]
            else ""
        )
        signals = len(phase_one["signals"])
        yield f"Training subgroups that signal: {signals:,} of {phase_one['subgroups']:,}{names}."


def _fit(chart: ControlLimits, evidence: Evidence, facts: Mapping[str, Any]) -> Iterator[str]:
    options, phase_one, fitted = chart.options, facts["phase_one"], chart.statistic.in_control
    method = ESTIMATORS["mle" if chart.lot_sd else options.estimator].title
    yield (
        f"Fitted the {fitted.family.title} family ({chart.family}) by {method} "
        f"to {phase_one['units']:,} values: "
        f"{spell(chart.fitted)}{' in a typical lot' * bool(chart.lot_sd)}."
    )
    if fitted.shape >= 0.99 * fitted.family.coordinates.shapes[1]:
        yield "That shape is the largest there is: it stands for the family's limit, for gpd the exponential."
    if evidence.rivals and len(options.candidates) > 1:
        close = {rival.family.name for rival, _ in evidence.rivals}
        others = (
            f"{fit['family']} {fit['estimate']:.{estimate_digits(facts)}g}"
            for fit in facts["families"]
            if fit["family"] in close
        )
        yield (
            f"The data leave other families open, with other percentiles: {listing(others)}. The interval "
            "and the run lengths allow for that."
        )
    if stops := _stops(chart.censoring):
        asked = replace(
            options.plan, inspections=chart.censoring.inspections, entries=chart.censoring.entries
        )
        inferred = " The flags show this; no option said so." if chart.censoring != asked else ""
        yield f"{phase_one['censored']:,} units are censored. {stops}{inferred}"
    if chart.censoring.entries:
        yield (
            f"{phase_one['entered_late']:,} units were watched only from an age at entry. The fit and the "
            "limits allow for those that failed before it, and each subgroup's estimate keeps the "
            "fitted shape."
        )
    if chart.censoring.inspections:
        yield f"{_inspections(chart.censoring.inspections)} The fit test and the limits allow for this."


def _stops(censoring: Censoring) -> str:
    stops = [f"failure {censoring.max_failures}"] if censoring.max_failures else []
    stops += [f"{censoring.max_time:g}"] if censoring.max_time else []
    sentences = [f"Each test stops at {' or at '.join(stops)}."] if stops else []
    if censoring.removals:
        sentences.append(
            f"Units taken off test at each failure: {listing(map(str, censoring.removals), 30)}."
        )
    if censoring.withdrawals:
        what = "Tests are cut short" if censoring.withdrawals.together else "Units are withdrawn"
        sentences.append(f"{what} at random, as in the training data.")
    return " ".join(sentences)


def _inspections(inspections: Inspections) -> str:
    if inspections.step and inspections.rounded:
        return (
            f"The values are taken as rounded to a resolution of {inspections.step:g}; "
            "see also --inspect-every."
        )
    if inspections.step:
        return f"Failures are known only to an interval: there is an inspection every {inspections.step:g}."
    if inspections.widths:
        return "Failures are known only to an interval, of about the widths that training had."
    if len(inspections.times) == 1:
        return f"Values under {inspections.times[0]:g} are left-censored."
    times = listing(f"{time:g}" for time in inspections.times)
    return f"Failures are known only to an interval, between inspections at {times}."


def run_lengths(chart: ControlLimits, run: Mapping[str, Any]) -> Iterator[str]:
    """The evidence for the verdict: how often the chart signals falsely, and how soon rightly."""
    options, reach = chart.options, run["share_reaching_nominal"]
    advice = (
        "" if options.guarantee or chart.shewhart or reach >= 0.9 else " --guarantee 0.9 raises that to 90%."
    )
    yield (
        f"The aim is a false signal every {run['nominal']:,.0f} subgroups. With this much training data, the "
        f"real figure is between {run['p10']:,.0f} and {run['p90']:,.0f} for 8 charts in 10, and "
        f"{reach:.0%} reach the aim.{advice}"
    )
    shift = "halving" if "halving" in run else "doubling"
    slow = (
        run[shift] > max(SLOW_RUN_LENGTH, 1.3 * run["if_smoothed"])
        and options.weight == 1
        and not chart.shewhart
    )
    advice = f" With --smoothing {EWMA_WEIGHT:g} it would take {_count(run['if_smoothed'])}."
    yield f"A {shift} of every value takes {_count(run[shift])} subgroups to signal.{advice * slow}"


def _count(length: float) -> str:
    return f"{length:.1f}" if length < 10 else f"{length:,.0f}" if length < 1e5 else "over 100,000"
