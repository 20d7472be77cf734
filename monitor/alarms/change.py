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
    stop = 0
    ratios, origins = np.empty((2, SCALES, values.shape[1]), np.float32)
    for stream in range(len(counts)):
        start, stop = stop, stop + counts[stream]
        model = stream if len(records) > 1 else 0
        settings, limits, memory = records[model], limit_tables[model], memories[stream]
        for row in range(start, stop):
            channels, found = values[row], False
            for scale in range(SCALES):
                found |= _compare(settings, limits, memory, channels, scale, ratios, origins)
            judged[row], eventful = _move_on(settings, limits, memory, channels)
            if not (found or eventful):
                continue
            for c in range(len(channels)):
                if math.isnan(channels[c]):
                    holds[row] |= memory[HELD, c] > 0
                    continue
                scale, ratio, origin = _news(limits, memory, c, ratios, origins)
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
def _beyond(value: float, lowest: float, highest: float) -> float:
    """How far a value lies outside a span; 0 or less inside it."""
    return larger(value - highest, lowest - value)


@inlined
def _compare(settings: Any, limits: Any, memory: Any, values: Any, k: int, ratios: Any, origins: Any) -> bool:
    """Move the average of scale `k` by a row, and give each ratio of change to limit. True if one is over 1.

    It has no branches, so that the CPU does many channels at once.
    """
    zero, weight, found = np.float32(0), np.float32(1 / _span(k)), False
    noise_weight = np.float32(1 / (settings.noise_rows * math.sqrt(_span(k))))
    held_weight, sudden_levels = settings.held_speed * noise_weight, len(values) // KINDS if k < 2 else 0
    for c in range(len(values)):
        read, held = not math.isnan(values[c]), memory[HELD, c] > 0
        fast, slow, noise = memory[k, c], memory[k + 2, c], memory[NOISE + k, c]
        fast += weight * (values[c] - fast) if read else zero
        lowest, highest = limits[LOWEST_NORMAL, c], limits[HIGHEST_NORMAL, c]
        usual_range = settings.range_factor * limits[USUAL_RANGE, c]
        known_low, known_high = smaller(lowest, memory[LOWEST, c]), larger(highest, memory[HIGHEST, c])
        change = _beyond(fast, smaller(slow, known_low), larger(slow, known_high))
        change = change if _beyond(fast, lowest, highest) > usual_range else zero
        # A level that has drifted out unpaged is as much at fault if it jumps back.
        drifted = (c < sudden_levels) & (not held) & (_beyond(slow, lowest, highest) > usual_range)
        change = abs(fast - slow) if drifted else change
        limit = larger(limits[k, c], settings.noise_multiple * noise)
        ratios[k, c] = ratio = change / larger(limit, settings.growth * memory[REACHED, c])
        found |= ratio > 1
        step = (held_weight if held else noise_weight) * (smaller(abs(fast - slow), limit + limit) - noise)
        memory[k, c], origins[k, c], memory[NOISE + k, c] = fast, slow, noise + step if read else noise
    return found


@inlined
def _move_on(settings: Any, limits: Any, memory: Any, values: Any) -> tuple[bool, bool]:
    """Move the two slowest averages. Returns whether a channel was read, and if one is held or unbounded."""
    zero, kept = np.float32(0), np.float32(1 - 1 / settings.noise_rows)
    any_read, eventful = False, False
    for c in range(len(values)):
        read = not math.isnan(values[c])
        for k in range(SCALES, AVERAGES):
            memory[k, c] += np.float32(1 / _span(k)) * (values[c] - memory[k, c]) if read else zero
        memory[REACHED, c] = kept * memory[REACHED, c] if memory[REACHED, c] > 1 else zero
        any_read |= read
        eventful |= (memory[HELD, c] > 0) | (_distance(limits, c, memory[2, c]) > limits[BOUND, c])
    return any_read, eventful


@inlined
def _distance(limits: Any, c: int, value: float) -> float:
    """From the nearest normal, or from the way between two."""
    return _beyond(value, limits[LOWEST_NORMAL, c], limits[HIGHEST_NORMAL, c])


@inlined
def _news(limits: Any, memory: Any, c: int, ratios: Any, origins: Any) -> tuple[int, float, float]:
    """The fastest scale at which a channel is news, its ratio to the limit, and where it came from."""
    for scale in range(SCALES):
        if ratios[scale, c] > 1:
            return scale, ratios[scale, c], origins[scale, c]
    distance = smaller(_distance(limits, c, memory[0, c]), _distance(limits, c, memory[2, c]))
    return 2, np.float32(0) if memory[HELD, c] else distance / limits[BOUND, c], np.float32(0)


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
