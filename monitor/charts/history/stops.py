"""The stops of a machine in its training data, and the off condition that they give."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from spcmon._arrays import BoolArray, IntArray
from spcmon.estimators.stops import RestLimit, at_rest, rest_limits

from ...core.batch import Batch, index_of
from ..off.condition import spelt_column
from .labelled import Labelled
from .periods import STOP, Span, covered, unbroken

MIN_STOPS, MIN_STOP_ROWS = 2, 3
"""So many stops, each at least so long, give an off condition. Shorter ones may be a logger's dropouts."""
GLITCH_SHARE = 0.02
"""Dropouts in fewer rows than this are left to the screen for glitches."""
ALWAYS_OFF_SHARE = 0.98
"""A stream or a mode that meets the condition so often may be running at a low level. It would go
unwatched."""


@dataclass(frozen=True)
class Stops:
    spans: list[Span] = field(default_factory=list)
    """Those that the labels do not settle."""
    condition: str | None = None


def find_stops(data: Batch, labelled: Labelled) -> Stops:
    """Labels have the last word: a stop that is called a fault does not count, and one that is called normal
    rules out a condition."""
    if not (limits := rest_limits(data.values)):
        return Stops()
    off = at_rest(data.values, limits)
    groups = [data.stream] if data.mode is None else [data.stream, index_of(data.mode.tolist())[1]]
    if (always_off := np.any([_always(off, group) for group in groups], axis=0)).any():
        if not (limits := rest_limits(data.values[~always_off])):
            return Stops()
        off = at_rest(data.values, limits) & ~always_off
    sensors = tuple(data.columns[limit.column] for limit in limits)
    spans = [Span(*ends, STOP, sensors) for ends in unbroken(data, np.flatnonzero(off))]
    long = [span for span in spans if len(span) >= MIN_STOP_ROWS]
    faults = labelled.unwanted & ~covered(data, labelled.called(STOP))
    recur = sum(not faults[span.rows].all() for span in long) >= MIN_STOPS
    denied = always_off.any() or any(labelled.vouched[span.rows].all() for span in long)
    condition = _condition(data, limits) if recur and not denied else None
    listed = covered(data, spans if condition or off.mean() >= GLITCH_SHARE else long)
    unsettled = np.flatnonzero(listed & ~labelled.unwanted & ~labelled.vouched)
    return Stops([Span(*ends, STOP, sensors) for ends in unbroken(data, unsettled)], condition)


def _always(off: BoolArray, group: IntArray) -> BoolArray:
    """The rows of the groups that are off throughout."""
    return np.asarray((np.bincount(group, off) >= ALWAYS_OFF_SHARE * np.bincount(group))[group])


def _condition(data: Batch, limits: Sequence[RestLimit]) -> str | None:
    parts = []
    for limit in limits:
        if (name := spelt_column(data.columns[limit.column])) is None:
            return None
        parts.append(f"{name} {'<' if limit.limit > 0 else '>'} {limit.limit:g}")
    return " and ".join(parts)
