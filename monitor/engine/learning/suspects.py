"""The observations that a refit must not learn, although no alarm is on.

A slow fault signals for a while before the evidence is enough to page anyone. A refit that learnt those rows
would move its limits along, and the page would never come. So on a steady plant a run of `raise_after`
signals is suspect, and so are the `clear_after` rows that follow it. A plant that wanders has such runs all
the time, and could not refit without them.
"""

from collections.abc import Sequence

import numpy as np

from spcmon._arrays import BoolArray

from ...charts.segments import Segments
from ..state.stream_status import StreamStatus
from ..state.streams import Stream, slots_of


def suspects(
    streams: Sequence[Stream], segments: Segments, signal: BoolArray, status: StreamStatus
) -> BoolArray:
    """Of a batch that is grouped by stream. `status` is that of all known streams, and is updated."""
    slots, options = slots_of(streams), [stream.source.options for stream in streams]
    long_run, lasts = np.array([(each.raise_after, each.clear_after) for each in options])[segments.stream].T
    steady = np.array([_is_steady(stream) for stream in streams])[segments.stream]
    run = segments.count_since(signal, ~signal, status.signal_run[slots])
    calm_rows = segments.count_since(~signal, run >= long_run, status.calm_since_long_run[slots])
    status.signal_run[slots], status.calm_since_long_run[slots] = run[segments.last], calm_rows[segments.last]
    return np.asarray(steady & (calm_rows < lasts))


def _is_steady(stream: Stream) -> bool:
    """False too where runs of signals raise the alarm themselves."""
    return stream.group is not None and stream.group.settings.margin < stream.group.settings.wander_margin
