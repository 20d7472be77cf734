"""Following which streams are off. It comes before any chart, as a stream that still learns has none."""

from collections.abc import Sequence

import numpy as np

from ...charts.off.rule import OFF_STATE, OffFlags
from ...charts.options import off_rule
from ...charts.segments import Segments
from ...core.batch import Batch
from .streams import KnownStreams, Stream, slots_of


def follow_off(known: KnownStreams, streams: Sequence[Stream], batch: Batch) -> OffFlags:
    """Judge a batch that is grouped by stream, each by its own rule, and bring the status up to date."""
    flags, status = OffFlags(*np.zeros((3, len(batch)), bool)), known.status_arrays
    by_source: dict[int, list[int]] = {}
    for place, stream in enumerate(streams):
        by_source.setdefault(id(stream.source), []).append(place)
    always_on: list[int] = []
    for places in by_source.values():
        if (rule := off_rule(streams[places[0]].source.options)) is None:
            always_on += places
            continue
        slots = slots_of(streams[place] for place in places)
        rows = np.isin(batch.stream, places) if len(by_source) > 1 else slice(None)
        part, state = batch.take(rows).by_stream()[0], {name: status[name][slots] for name in OFF_STATE}
        found = rule.follow(part, Segments(part.stream), state)
        flags.off[rows], flags.stopped[rows], flags.restarts[rows] = found.off, found.stopped, found.restarts
        for name, array in state.items():
            status[name][slots] = array
    slots = slots_of(streams[place] for place in always_on)
    status["off"][slots] = status["stopped"][slots] = False  # a reload may have taken the rule away
    return flags
