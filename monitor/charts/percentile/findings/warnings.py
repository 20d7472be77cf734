"""What may make a percentile chart mislead. A warning that bears on the verdict comes with a doubt."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.special import bdtrc

from spcmon.estimators.lifetime import Lifetimes

from ....core.text import counted, listing
from ...findings import Answer, Doubt
from ..control_limits import ControlLimits
from ..fitting.fit import Evidence
from ..fitting.phase_one import PhaseOne

SIGNIFICANCE_LEVEL = 0.01
CLEAR_AIC_LEAD = 8.0
"""A lead in AIC that chance seldom gives to any of nine other families."""
MAX_ALPHA_RATIO = 5
"""A false-signal rate of more than this many times alpha gets a warning."""
MAX_SHORT_DATA_RATIO = 10
"""The same for the rate that one chart in ten has, as its training data is a sample."""
BLIND_RUN_LENGTH = 50
BLIND_TO_FALLS = "The chart is blind to a fall: no lower value can signal."


def warnings(chart: ControlLimits, evidence: Evidence, facts: Mapping[str, Any]) -> Iterator[str | Doubt]:
    yield from evidence.training.warnings
    yield from _unlike(evidence.training)
    yield from _changes(evidence.training, facts)
    yield from _variation(chart, facts)
    yield from _family(chart, evidence, facts)
    yield from _limits(chart, evidence, facts)
    yield from _first_inspection(chart)
    if evidence.training.in_order:
        yield from _signals(chart, evidence.training, facts["phase_one"])


def _unlike(training: PhaseOne) -> Iterator[str | Doubt]:
    screening = training.screening
    if not (places := np.flatnonzero(screening.unlike).tolist()):
        return
    names = listing(
        f"{training.subgroups.spelt(i)} at {np.exp(screening.levels[i]):.2g} times the usual level"
        for i in places
    )
    odd = f"{counted(len(places), 'training subgroup')} unlike the rest ({names})"
    if screening.kept[places[0]]:
        given = ",".join(str(training.subgroups.label(place)) for place in places[:20])
        yield f"kept {odd}, which may blind the chart. --exclude {given} leaves such subgroups out"
        yield Doubt(
            Answer.WITH_CARE,
            f"The limits were widened by {counted(len(places), 'subgroup')} unlike the rest.",
            f"If they were not normal production, leave them out with `--exclude {given}`.",
        )
    else:
        yield f"left out {odd}. --no-screen keeps every subgroup, and --exclude leaves out more"


def _changes(training: PhaseOne, facts: Mapping[str, Any]) -> Iterator[str | Doubt]:
    for (change, places), told in zip(training.screening.changes, facts["phase_one"]["changes"], strict=True):
        stream = f" of stream {told['stream']}" * (len(training.subgroups.keys) > 1)
        if change.step_at is None:
            what = f"a trend: they end at {told['ratio']:.2g} times the level at which they start"
        else:
            place = training.subgroups.spelt(places[change.step_at])
            what = f"a step or trend: from {place} on, the level is {told['ratio']:.2g} times as high"
        survivors = (
            " Failures from the field rise like this when the units that are still running are missing."
            * (change.size > 0 and not facts["phase_one"]["censored"])
        )
        yield (
            f"the training subgroups{stream} show {what} (p = {change.p_value:.2g}).{survivors} Limits "
            "that span the change suit neither end: train on the part that is normal now, with --rows"
        )
        yield Doubt(
            Answer.NOT_YET,
            f"The level of the training subgroups{stream} changes, so the limits suit neither end.",
            "Train on the part that is normal now, with `--rows`.",
        )


def _variation(chart: ControlLimits, facts: Mapping[str, Any]) -> Iterator[str]:
    if chart.lot_sd and chart.options.lot_variation == "auto":
        p_value = max(facts["lot_variation"]["p_value"], 1e-9)
        yield (
            f"there is variation between subgroups, beyond that within them: lots differ by about "
            f"{np.expm1(chart.lot_sd):.0%} (p = {p_value:.2g}). The limits include it, and are the wider "
            "for it. If it is itself a fault, give --lot-variation off"
        )


def _family(chart: ControlLimits, evidence: Evidence, facts: Mapping[str, Any]) -> Iterator[str | Doubt]:
    best, chosen = facts["families"][0], facts["families"][evidence.ranking.index(evidence.chosen)]
    if chosen["p_value"] <= SIGNIFICANCE_LEVEL:
        yield (
            f"poor fit: {chart.family} is up to {chosen['ks'] or 1:.3f} from the data's distribution "
            f"(Kolmogorov–Smirnov p = {chosen['p_value']:.3f}), "
            "so the false-signal rate may be far from alpha"
        )
        yield Doubt(
            Answer.WITH_CARE,
            f"The {chart.family} family fits the data poorly.",
            "Look at the probability plot in `--report`, and try another `--family`.",
        )
    if (lead := chosen["aic"] - best["aic"]) > CLEAR_AIC_LEAD:
        name = best["family"]
        yield f"{name} fits clearly better than {chart.family}, by {lead:.1f} in AIC: try --family {name}"
        yield Doubt(Answer.WITH_CARE, f"The {name} family fits clearly better.", f"Try `--family {name}`.")
    rival, length = min(evidence.rivals, key=lambda pair: pair[1], default=(evidence.chosen, np.inf))
    if (
        length * chart.options.alpha < 1 / MAX_ALPHA_RATIO
        and not chart.shewhart
        and rival.family.name != chart.family
    ):
        remedy = "a higher --guarantee" if chart.options.guarantee else "--guarantee 0.9"
        yield (
            f"the limits depend on the choice of family: {rival.family.name} is not ruled out beside "
            f"{chart.family}, and if it is the true one, a false signal comes every {length:,.0f} subgroups. "
            f"Give the --family that suits the product, or {remedy}"
        )
        yield Doubt(
            Answer.WITH_CARE,
            f"The data leave the family open. If it is {rival.family.name}, false signals will be frequent.",
            f"Give the `--family` that suits the product, or {remedy}.",
        )
    if chart.statistic.min_shape > (shape := float(chart.statistic.in_control.shape)) * (1 + 1e-9):
        yield f"--min-shape is above the fitted shape of {shape:.4g}, so the subgroups' estimates are biased"


def _limits(chart: ControlLimits, evidence: Evidence, facts: Mapping[str, Any]) -> Iterator[str | Doubt]:
    options, run = chart.options, facts["run_length"]
    if -np.inf < chart.plotted_limits(chart.size)[0] <= 0:
        advice = ": use --limits bootstrap" if chart.shewhart else ""
        yield f"the lower limit is not above 0, so lower values can never signal{advice}"
        yield Doubt(Answer.NOT_YET, BLIND_TO_FALLS, "Use `--limits bootstrap`, or test more units.")
    if chart.shewhart and not 0.8 < run["if_exact"] * options.alpha < 1.25:
        yield (
            f"the normal approximation is poor here: a false signal comes every {run['if_exact']:,.0f} "
            f"subgroups, not every {run['nominal']:,.0f}. Bootstrap limits keep the rate"
        )
        yield Doubt(Answer.WITH_CARE, "The limits miss their false-signal rate.", "Use `--limits bootstrap`.")
    if not (chart.shewhart or chart.statistic.discrete) and evidence.limit_error > 0.01:
        yield f"another seed would move a limit by about {1.4 * evidence.limit_error:.0%}: raise --resamples"
    if options.guarantee and run["share_reaching_nominal"] < options.guarantee - 0.02:
        yield (
            "the guarantee is out of reach: even with the widest limits, only "
            f"{run['share_reaching_nominal']:.0%} of charts keep the run length. More training data would "
            "help"
        )
        yield Doubt(Answer.WITH_CARE, "The guarantee is out of reach.", "Train on more subgroups.")
    if run["p10"] * options.alpha < 1 / MAX_SHORT_DATA_RATIO:
        yield Doubt(
            Answer.WITH_CARE,
            f"With so little data, a false signal may come as often as every {run['p10']:,.0f} subgroups.",
            "Train on more subgroups, or widen the limits with `--guarantee 0.9`.",
        )
    shift = "halving" if "halving" in run else "doubling"
    if run[shift] > BLIND_RUN_LENGTH:
        yield Doubt(
            Answer.WITH_CARE,
            f"The chart is slow: even a {shift} takes over {BLIND_RUN_LENGTH} subgroups to signal.",
            "Test more units in each subgroup"
            + ("." if chart.smoothed_limit else ", or give `--smoothing 0.2`."),
        )
    if evidence.failed_fits > 0.001 * evidence.resamples:
        yield f"{evidence.failed_fits:,} simulated fits did not converge, and count at their best point"
    if (blank := chart.table[chart.size].blank) > 0.05:
        yield (
            f"{blank:.0%} of in-control subgroups will have no failure, and so no estimate. "
            "They are counted as unscored: test more units, or for longer"
            + ("" if options.side == "lower" else ". An upper limit says little here: consider --side lower")
        )


def _first_inspection(chart: ControlLimits) -> Iterator[str | Doubt]:
    if chart.censoring.inspections is None or chart.options.side == "upper" or chart.smoothed_limit:
        return
    worst = chart.censoring.recorded(Lifetimes.of(np.full((1, chart.size), 1e-200)))
    if (
        worst.last_ok[0, 0] == 0
        and np.exp(chart.statistic.estimate(worst)[0][0]) >= chart.plain_limits(chart.size)[0]
    ):
        yield (
            f"even in control, all {chart.size} units often fail by {worst.values[0, 0]:g}, the least that "
            "can be recorded, so lower values can never signal. Inspect sooner, test more units, or give "
            "--smoothing 0.2"
        )
        yield Doubt(
            Answer.NOT_YET, BLIND_TO_FALLS, "Inspect sooner, test more units, or give `--smoothing 0.2`."
        )


def _signals(chart: ControlLimits, training: PhaseOne, phase_one: Mapping[str, Any]) -> Iterator[str | Doubt]:
    signals = phase_one["signals"]
    # A smoothed chart signals in runs, so each run counts once.
    repeats = int(np.sum(np.diff(signals) <= 1 / chart.options.weight)) if chart.smoothed_limit else 0
    if (
        signals
        and bdtrc(len(signals) - repeats - 1, phase_one["subgroups"], chart.options.alpha)
        <= SIGNIFICANCE_LEVEL
    ):
        yield (
            f"{counted(len(signals), 'training subgroup signals', 'training subgroups signal')} "
            f"({listing(map(training.subgroups.spelt, signals))}): were all in control? See --exclude"
        )
        yield Doubt(
            Answer.NOT_YET,
            "More training subgroups signal than chance allows.",
            "Leave out those with a known cause, with `--exclude`.",
        )
