"""Giving a chart the kind of limits that its options ask for."""

from dataclasses import replace

import numpy as np

from spcmon.estimators.lifetime import Lifetimes
from spcmon.thresholds.run_length import Response, guaranteed_widening

from ....core.errors import InputError
from ..control_limits import ControlLimits
from ..limits import Shewhart, smoothed_rule


def with_limits(chart: ControlLimits, tests: Lifetimes) -> ControlLimits:
    """Turn a chart with plain bootstrap limits into a smoothed or a Shewhart-type one, if it is to be one."""
    options = chart.options
    if options.weight < 1:
        rule = smoothed_rule(options, chart.table[chart.size])
        return replace(chart, smoothed_limit=min(-rule.lower, rule.upper))
    if options.limits != "shewhart":
        return chart
    shewhart = Shewhart.fit(chart.statistic, tests)
    if not np.isfinite(shewhart.center + shewhart.error):
        raise InputError("the Fisher information gives no standard error here: use --limits bootstrap")
    if options.side == "lower" and shewhart.limits(options, chart.size)[0] <= 0:
        raise InputError(
            "the Shewhart-type lower limit is not above 0, so the chart could never signal: "
            "use --limits bootstrap"
        )
    return replace(chart, shewhart=shewhart)


def with_guarantee(chart: ControlLimits, plausible: Response, margin: float = 0.0) -> ControlLimits:
    """Widen the limits until the promised share of the plausible charts keep the in-control run length.

    `margin` is the part of the charts that may miss it which is held in reserve.
    """
    options = chart.options
    if options.guarantee is None:
        return chart
    share = options.guarantee + margin * (1 - options.guarantee)
    widening = guaranteed_widening(chart.rule(chart.size), plausible, options.alpha, share)
    return replace(chart, widening=widening)
