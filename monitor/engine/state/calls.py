"""Which streams go through one call of a chart: those of one model, or of several models of one shape."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spcmon._arrays import BoolArray, IntArray

from ...charts.base import Chart
from ...charts.protocols import stack
from .arrays import StateArrays
from .streams import ModelGroup, Stream, by_group

MOST_STREAMS = 8
"""A model with more streams than this is scored faster by itself than in a stack."""


@dataclass(eq=False, slots=True)
class Call:
    chart: Chart
    group: ModelGroup
    """That of the first stream. The others have the same statistics, alarm rule and `states`."""
    columns_of: list[tuple[str, ...]]
    """Each stream's names for the chart's columns. In a stack they may differ."""
    places: list[int]
    """Of its streams among those given, rising."""
    slots: IntArray
    """Of its streams in `group.states`."""

    @property
    def stacked(self) -> bool:
        return self.chart is not self.group.model.chart


def calls(streams: Sequence[Stream], alone: BoolArray | None = None) -> Iterator[Call]:
    """Every stream that has a model is in one call. The model of one that is `alone` joins no stack."""
    stacks: dict[StateArrays, list[tuple[int, ModelGroup]]] = {}
    unstacked = set(() if alone is None else alone.nonzero()[0].tolist())
    for group, places in by_group(streams).items():
        if group is None:
            continue
        if len(places) <= MOST_STREAMS and unstacked.isdisjoint(places):
            stacks.setdefault(group.states, []).extend((place, group) for place in places)
        else:
            yield _call(group.model.chart, group, [group.columns] * len(places), places, streams)
    for members in stacks.values():
        places, groups = map(list, zip(*sorted(members), strict=True))
        chart = groups[0].model.chart
        if len(set(groups)) > 1:
            chart = stack([group.model.chart for group in groups])
        yield _call(chart, groups[0], [group.columns for group in groups], places, streams)


def _call(
    chart: Chart,
    group: ModelGroup,
    columns_of: list[tuple[str, ...]],
    places: list[int],
    streams: Sequence[Stream],
) -> Call:
    return Call(chart, group, columns_of, places, np.array([streams[place].group_slot for place in places]))
