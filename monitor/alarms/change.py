"""News of a change in any channel, at several time scales.

Each channel has moving averages over 2, 8, 32, 128, 512 and 2,048 rows. At each of the four scales, one of
them is compared with the one that is 16 times slower:

    change = how far the faster lies outside the span of the slower, the normals, and what has paged already
    limit  = max(floor from training, noise_multiple × recent |faster − slower|, growth × the latest news)

A change beyond its limit is news, if the channel is outside its usual range. So is a level beyond its bound.
The channel then holds the alarm until it is back. `memory` describes what a stream keeps of all this.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._jit import Bools1, Floats1, Ints1, Written, compiled, inlined
from spcmon.estimators.recursions import larger, smaller

from .baseline import (
    BOUND,
    FOLLOW_WEIGHT,
    HIGHEST_NORMAL,
    KINDS,
    LOWEST_NORMAL,
    SCALES,
    SCATTER,
    USUAL_RANGE,
    Baseline,
    stacked,
)
from .channels import Singles2, Singles3, channel_values
from .memory import AGE, AVERAGES, BACK_ROWS, HELD, HIGHEST, LOWEST, NOISE, ORIGIN, PEAK, REACHED
from .settings import Records, as_records
from .state_machine import State


class Changes(NamedTuple):
    """Each has an entry per row."""

    size: FloatArray
    """The ratio of the greatest news to its limit; 0 where there is none."""
    news_rows: IntArray
    """How many rows ago the most sudden news may have begun; 0 where there is none."""
    holds: BoolArray
    judged: BoolArray
    """Whether any sensor was read."""
    parts: Singles2
    """(rows, columns): each sensor's part in the news, negative where it is low."""


def watch(
    baselines: Sequence[Baseline], counts: IntArray, readings: FloatArray, signals: BoolArray, state: State
) -> Changes:
    """Run a batch that has `counts` rows of each stream, and update `state`.

    `baselines` has one entry for all streams, or one for each, all of one shape. `signals` says on which rows
    the chart's statistics are beyond a limit.
    """
    for name in ("change_memory", "change_earlier"):
        state[name] = np.require(state[name], np.float32, ["C", "W"])
    values = channel_values(baselines, counts, readings, state["change_earlier"])
    rows, first = len(readings), baselines[0]
    holds, judged = np.zeros((2, rows), bool)
    parts = np.zeros((rows, first.width), np.float32)
    changes = Changes(np.zeros(rows), np.zeros(rows, np.int64), holds, judged, parts)
    records = as_records([baseline.settings for baseline in baselines])
    limits = stacked(baselines, "limit_table")
    _watch(records, limits, first.columns, counts, values, signals, state["change_memory"], *changes)
    return changes


@compiled
def _watch(
    records: Records,
    limit_tables: Singles3,
    columns: Ints1,
    counts: Ints1,
    values: Singles2,
    signals: Bools1,
    memories: Written[Singles3],
    size: Written[Floats1],
    news_rows: Written[Ints1],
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
            judged[row] = _move_averages(settings, memory, values, row, speeds)
            if not _learn_noise(settings, limits, memory, speeds, notable):
                continue
            for c in range(channels):
                if not notable[c]:
                    continue
                if math.isnan(values[row, c]):
                    holds[row] |= memory[HELD, c] > 0
                    continue
                scale, ratio, origin = _news(settings, limits, memory, c, values[row, c])
                if ratio > 1:
                    change = _begin_hold(memory, c, scale, origin)
                    size[row] = max(size[row], ratio)
                    # A step takes up to eight spans of the faster average to stand out from the slower.
                    news_rows[row] = min(news_rows[row] or 1 << 30, 8 * _span(scale))
                    column = columns[c % len(columns)]
                    parts[row, column] += math.copysign(change**2, parts[row, column] or change)
                if memory[HELD, c]:
                    holds[row] |= _hold(settings, limits, memory, c, signals[row])


@inlined
def _span(average: int) -> int:
    return 2 << 2 * average


@inlined
def _move_averages(settings: Any, memory: Any, values: Any, row: int, speeds: Any) -> bool:
    """Returns whether any channel was read. `speeds` gets how fast each is to learn its noise from this row.

    The loops here and in `_learn_noise` are short and branchless, so that the CPU does many channels at once.
    """
    zero, one, any_read = np.float32(0), np.float32(1), False
    for k in range(AVERAGES):
        weight = np.float32(1 / _span(k))
        for c in range(len(speeds)):
            step = weight * (values[row, c] - memory[k, c])
            memory[k, c] += zero if math.isnan(step) else step
    held_speed, kept = settings.held_speed, np.float32(1 - 1 / settings.noise_rows)
    for c in range(len(speeds)):
        read, speed = not math.isnan(values[row, c]), held_speed if memory[HELD, c] > 0 else one
        speeds[c] = speed if read else zero
        any_read |= read
    for c in range(len(speeds)):
        memory[REACHED, c] *= kept if memory[REACHED, c] > one else zero
    return any_read


@inlined
def _learn_noise(settings: Any, limits: Any, memory: Any, speeds: Any, notable: Any) -> bool:
    """Also marks the few `notable` channels, which are held or may be news. Returns whether there are any.

    A change counts as noise up to twice its limit, so that a wild one leaves little behind.
    """
    for c in range(len(speeds)):
        notable[c] = (memory[HELD, c] > 0) | (abs(memory[2, c]) > limits[BOUND, c])
    multiple, count = settings.noise_multiple, np.int32(0)
    for k in range(SCALES):
        weight = np.float32(1 / (settings.noise_rows * math.sqrt(_span(k))))
        for c in range(len(speeds)):
            gap, noise = abs(memory[k, c] - memory[k + 2, c]), memory[NOISE + k, c]
            limit = larger(limits[k, c], multiple * noise)
            memory[NOISE + k, c] = noise + weight * speeds[c] * (smaller(gap, limit + limit) - noise)
            notable[c] |= gap > limit
    for c in range(len(speeds)):
        count |= notable[c]
    return bool(count)


@inlined
def _beyond(value: float, lowest: float, highest: float) -> float:
    """How far a value lies outside a span; 0 or less inside it."""
    return larger(value - highest, lowest - value)


@inlined
def _distance(limits: Any, c: int, value: float) -> float:
    """From the nearest normal, or from the way between two."""
    return _beyond(value, limits[LOWEST_NORMAL, c], limits[HIGHEST_NORMAL, c])


@inlined
def _news(settings: Any, limits: Any, memory: Any, c: int, value: float) -> tuple[int, float, float]:
    """The fastest scale at which a channel is news, its ratio to the limit, and where it came from."""
    usual_range, held = settings.range_factor * limits[USUAL_RANGE, c], memory[HELD, c] > 0
    lowest = smaller(limits[LOWEST_NORMAL, c], memory[LOWEST, c])
    highest = larger(limits[HIGHEST_NORMAL, c], memory[HIGHEST, c])
    for k in range(SCALES):
        fast, slow = memory[k, c], memory[k + 2, c]
        slow -= (value - slow) / (_span(k + 2) - 1)  # as it was before this row
        change = 0.0
        if _distance(limits, c, fast) > usual_range:
            change = _beyond(fast, smaller(slow, lowest), larger(slow, highest))
        if k < 2 and not held and c < memory.shape[1] // KINDS and _distance(limits, c, slow) > usual_range:
            change = abs(fast - slow)  # a level that has drifted out unpaged may also jump back
        noise, reached = memory[NOISE + k, c], memory[REACHED, c]
        limit = larger(limits[k, c], larger(settings.noise_multiple * noise, settings.growth * reached))
        if change > limit:
            return k, change / limit, slow
    distance = smaller(_distance(limits, c, memory[0, c]), _distance(limits, c, memory[2, c]))
    return 2, 0.0 if held else distance / limits[BOUND, c], 0.0


@inlined
def _begin_hold(memory: Any, c: int, scale: int, origin: float) -> float:
    """Returns the size of the change."""
    if not memory[HELD, c]:
        memory[HELD, c], memory[ORIGIN, c] = 1 + scale, origin
    memory[AGE, c] = memory[BACK_ROWS, c] = 0
    change: float = memory[scale, c] - origin
    return change


@inlined
def _hold(settings: Any, limits: Any, memory: Any, c: int, signals: bool) -> bool:
    """One row of a channel that has been news. Returns whether it is still away."""
    scale, usual_range = int(memory[HELD, c]) - 1, limits[USUAL_RANGE, c]
    now, origin = memory[scale, c], memory[ORIGIN, c]
    if memory[AGE, c] < settings.same_page_rows:
        memory[AGE, c] += 1
        memory[LOWEST, c], memory[HIGHEST, c] = (
            smaller(memory[LOWEST, c], now),
            larger(memory[HIGHEST, c], now),
        )
        memory[REACHED, c] = larger(memory[REACHED, c], abs(now - origin))
        memory[PEAK, c] = now - origin if abs(now - origin) > abs(memory[PEAK, c]) else memory[PEAK, c]
    if not signals:
        memory[ORIGIN, c] += limits[FOLLOW_WEIGHT, c] * (now - origin)

    distance, peak = _distance(limits, c, now), memory[PEAK, c]
    moved = abs(now - origin) > smaller(settings.back_share * abs(peak), usual_range)
    away = distance > limits[BOUND, c] or (moved and (signals or distance > usual_range))
    # Scatter shows only now and then, so it counts as away until it has been calm for a while.
    patience = settings.same_page_rows if c >= SCATTER * (memory.shape[1] // KINDS) else 0
    memory[BACK_ROWS, c] = -patience if away else memory[BACK_ROWS, c] + 1
    if memory[BACK_ROWS, c] >= settings.clear_after:
        # The slower averages forget the episode, so that it numbs nothing afterwards.
        for average in range(scale + 1, AVERAGES):
            memory[average, c] = now
        for field in range(HELD, BACK_ROWS + 1):
            memory[field, c] = 0
        memory[REACHED, c] = smaller(memory[REACHED, c], usual_range + usual_range)
        return False
    return bool(memory[BACK_ROWS, c] <= 0)
