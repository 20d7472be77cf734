"""Watching every channel of every sensor for a change, at several time scales.

Row by row, the `channels` move their `averages`. A channel that is `news` can page, and it is then `holding`
the alarm until it is back. `memory` describes what a stream keeps of all this.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._jit import Bools1, Floats1, Ints1, Written, compiled

from .averages import learn_noise, move_averages
from .baseline import SCATTER, Baseline, stacked
from .channels import Singles2, Singles3, channel_values
from .holding import begin_hold, hold
from .memory import HELD, STATE_NAMES
from .news import is_new_step, longest_delay, news
from .settings import Records, as_records
from .state_machine import State


class Changes(NamedTuple):
    """Each has an entry per row."""

    size: FloatArray
    """The ratio of the greatest news to its limit; 0 where there is none."""
    news_rows: IntArray
    """How many rows ago the most sudden news may have begun; 0 where there is none."""
    stepped: BoolArray
    """Whether a level that held no alarm has just stepped. That is a further fault, and no growth of one."""
    holds: BoolArray
    judged: BoolArray
    """Whether any sensor was read."""
    parts: Singles2
    """(rows, columns): each sensor's part in the news, negative where it is low."""


def watch(
    baselines: Sequence[Baseline],
    counts: IntArray,
    readings: FloatArray,
    ratio: FloatArray,
    restarts: BoolArray,
    state: State,
) -> Changes:
    """Run a batch that has `counts` rows of each stream, and update `state`.

    `baselines` has one entry for all streams, or one for each, all of one shape. `ratio` is each row's
    highest of the chart's statistics to its limit, or NaN.
    """
    for name in STATE_NAMES:
        state[name] = np.ascontiguousarray(state[name], np.float32)
    values = channel_values(baselines, counts, readings, state["change_earlier"])
    rows, first = len(readings), baselines[0]
    values[restarts, SCATTER * len(first.columns) :] = np.nan  # a jump across a stop is no scatter
    stepped, holds, judged = np.zeros((3, rows), bool)
    parts = np.zeros((rows, first.width), np.float32)
    changes = Changes(np.zeros(rows), np.zeros(rows, np.int64), stepped, holds, judged, parts)
    outputs: tuple[Any, ...] = changes
    records = as_records([baseline.settings for baseline in baselines])
    tables = stacked(baselines, "limit_table"), stacked(baselines, "precision")
    _watch(records, *tables, first.columns, counts, values, ratio, state["change_memory"], *outputs)
    return changes


@compiled
def _watch(
    records: Records,
    limit_tables: Singles3,
    precisions: Singles3,
    columns: Ints1,
    counts: Ints1,
    values: Singles2,
    ratio: Floats1,
    memories: Written[Singles3],
    size: Written[Floats1],
    news_rows: Written[Ints1],
    stepped: Written[Bools1],
    holds: Written[Bools1],
    judged: Written[Bools1],
    parts: Written[Singles2],
) -> None:
    stop, channels = 0, values.shape[1]
    speeds, notable = np.empty(channels, np.float32), np.empty(channels, np.int32)
    for stream in range(len(counts)):
        start, stop = stop, stop + counts[stream]
        model = stream if len(records) > 1 else 0
        settings, limits, memory = records[model], limit_tables[model], memories[stream]
        for row in range(start, stop):
            judged[row] = move_averages(settings, memory, values, row, speeds)
            if not learn_noise(settings, limits, memory, speeds, notable):
                continue
            for c in range(channels):
                if not notable[c]:
                    continue
                if math.isnan(values[row, c]):
                    holds[row] |= memory[HELD, c] > 0
                    continue
                scale, excess, origin = news(settings, limits, precisions[model], memory, c, values[row, c])
                if excess > 1:
                    stepped[row] |= c < len(columns) and is_new_step(settings, memory, c, scale, origin)
                    begin_hold(memory, c, scale, origin)
                    size[row] = max(size[row], excess)
                    news_rows[row] = min(news_rows[row] or 1 << 30, longest_delay(scale))
                    column, change = columns[c % len(columns)], memory[scale, c] - origin
                    parts[row, column] += math.copysign(change**2, parts[row, column] or change)
                if memory[HELD, c]:
                    holds[row] |= hold(settings, limits, memory, c, ratio[row])
