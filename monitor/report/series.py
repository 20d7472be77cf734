"""One stream's statistics and limits, in the form that `assets/control.js` draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from spcmon._arrays import FloatArray

from ..charts.model import Model
from ..charts.shewhart.chart import ShewhartChart
from ..core.text import digits_apart
from ..engine import Trace
from . import formatting
from .stretches import described

COUNT, TIME, ROW = range(3)
"""The columns of a stamp, which places an observation: its number in its stream, its time, its log row."""

GAP_STEPS = 20
"""A pause of this many usual steps breaks the line."""


def reach(values: FloatArray, lower: FloatArray, upper: FloatArray) -> FloatArray:
    """How far each value goes toward its limits, as a multiple: above 1 is outside. NaN without a value."""
    with np.errstate(all="ignore"):
        above = 1 + (values - upper) / np.abs(upper)
        if np.isnan(lower).all():
            return np.minimum(above, formatting.MAX_MAGNITUDE)
        below = np.where((values > 0) & (lower > 0), lower / values, 1 + (lower - values) / np.abs(lower))
    return np.minimum(np.fmax(above, below), formatting.MAX_MAGNITUDE)


@dataclass(frozen=True, eq=False)
class Axis:
    """What a stream is plotted against: time where it has times that run forward, or else rows."""

    kind: Literal["time", "row", "observation"]
    timed: FloatArray
    """The stamps that have a time, from which the others borrow one."""

    @classmethod
    def of(cls, stamps: FloatArray) -> Self:
        timed = stamps[~np.isnan(stamps[:, TIME])]
        steps = np.diff(timed[:, TIME])
        moves = len(stamps) == 1 or (steps > 0).sum() > len(steps) / 10
        if 2 * len(timed) > len(stamps) and moves and (steps < 0).sum() <= len(steps) / 100:
            return cls("time", timed)
        rows = stamps[:, ROW]
        return cls("row" if (rows >= 0).all() and (np.diff(rows) > 0).all() else "observation", timed)

    def x(self, stamps: FloatArray) -> FloatArray:
        """Milliseconds since the epoch, or a count."""
        if self.kind != "time":
            return stamps[:, ROW if self.kind == "row" else COUNT]
        borrowed = np.interp(stamps[:, COUNT], self.timed[:, COUNT], self.timed[:, TIME])
        return np.round(1000 * np.where(np.isnan(stamps[:, TIME]), borrowed, stamps[:, TIME]))

    def listed(self, stamps: FloatArray) -> list[int]:
        return list(self.x(stamps).astype(np.int64).tolist())


@dataclass(frozen=True, eq=False)
class Points:
    """Observations of one stream, oldest first. The last three arrays are (observations, statistics)."""

    stamps: FloatArray
    values: FloatArray
    lower: FloatArray
    upper: FloatArray


def stamps_of(trace: Trace) -> FloatArray:
    counts = np.arange(trace.count - len(trace.time), trace.count)
    return np.column_stack([counts, trace.time, np.full(len(counts), -1)])


def usual_step(stamps: FloatArray, axis: Axis) -> float:
    """Along the axis, from one observation to the next."""
    steps = np.diff(axis.x(stamps)) / np.diff(stamps[:, COUNT])
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 1000.0 if axis.kind == "time" else 1.0


def centre_line(model: Model | None) -> float | None:
    """Of a Shewhart chart's first statistic, which the run rules go by. None if refits move it."""
    if model is None or not isinstance(model.chart, ShewhartChart) or model.options.refit_every:
        return None
    return next(iter(model.chart.limits.values())).center


def series(
    points: Points,
    statistics: Sequence[str],
    axis: Axis,
    bands: FloatArray,
    *,
    regular: bool,
    centre: float | None,
) -> dict[str, Any]:
    """`bands` are rows of `stretches`. Where observations come at `regular` steps, pauses are shown."""
    x, step = axis.x(points.stamps), usual_step(points.stamps, axis)
    pauses = (np.diff(x) > GAP_STEPS * step * np.diff(points.stamps[:, COUNT])) & (
        regular and axis.kind == "time"
    )
    first, last, states = described(bands)
    return {
        "axis": axis.kind,
        "x": axis.listed(points.stamps),
        "step": step,
        "breaks": (np.flatnonzero(pauses) + 1).tolist(),
        "bands": list(zip(axis.listed(first), axis.listed(last), states, strict=True)),
        "statistics": _panels(points, statistics, centre),
    }


def _panels(points: Points, statistics: Sequence[str], centre: float | None) -> list[dict[str, Any]]:
    """One for each statistic, but for the run rules, which mark the points of the first."""
    panels: list[dict[str, Any]] = []
    rules = []
    for name, values, lower, upper in zip(
        statistics, points.values.T, points.lower.T, points.upper.T, strict=True
    ):
        signals = np.flatnonzero((values > upper) | (values < lower)).tolist()
        if name in formatting.RULE_MEANINGS:
            rules += [(formatting.run_rule(name, upper[signals[0]]), signals)] if signals else []
            continue
        digits = _digits(lower, upper)
        panels.append(
            {
                "name": formatting.statistic(name),
                "values": formatting.numbers(values, digits),
                "lower": _limit(lower, digits),
                "upper": _limit(upper, digits),
                "signals": signals,
            }
        )
    panels[0] |= {"centre": centre, "rules": rules}
    return panels


def _digits(lower: FloatArray, upper: FloatArray) -> int:
    """Enough for a thousand levels between the limits, which for a mean may be close for their size."""
    both = np.flatnonzero(upper > lower)
    return digits_apart([float(lower[both[0]]), float(upper[both[0]])], 3) + 2 if len(both) else 5


def _limit(limits: FloatArray, digits: int) -> list[tuple[int, float | None]]:
    """(index, limit) wherever the limit changes."""
    same = (limits[1:] == limits[:-1]) | (np.isnan(limits[1:]) & np.isnan(limits[:-1]))
    changes = np.flatnonzero(np.r_[True, ~same][: len(limits)])
    return list(zip(changes.tolist(), formatting.numbers(limits[changes], digits), strict=True))
