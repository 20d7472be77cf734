"""News of a change in any channel, at several time scales.

Each channel has moving averages over 2, 8, 32, 128, 512 and 2,048 rows. At each of the four scales, one of
them is compared with the one that is 16 times slower:

    change = how far the faster lies outside the span of the slower, the normals, and what has paged already
    limit  = max(floor from training, noise_multiple × recent |faster − slower|, growth × the latest news)

A change beyond its limit is news, if the faster average is outside the channel's usual range. The channel
then holds the alarm until it is back.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._jit import Bools1, Floats1, Ints1, Written, compiled, inlined

from .baseline import KINDS, SCALES, Baseline, stacked
from .channels import Singles2, Singles3, channel_values
from .settings import Records
from .state_machine import State

# The rows of a stream's memory, each with an entry per channel.
AVERAGES = SCALES + 2
NOISE = AVERAGES
"""And the next three: the recent mean of |faster − slower| at each scale."""
HELD, ORIGIN, LOWEST, HIGHEST, REACHED, AGE, BACK = range(NOISE + SCALES, NOISE + SCALES + 7)
"""HELD is 0, or 1 + the scale at which the channel was news. ORIGIN is where it was before, LOWEST and HIGHEST
span what it has paged for since, and REACHED is the fading size of its latest news. AGE counts the rows since
that news, and BACK those for which it has been back."""
# The rows of `Baseline.limit_table`, after the floors.
USUAL_RANGE, LOWEST_NORMAL, HIGHEST_NORMAL = range(SCALES, SCALES + 3)


class Changes(NamedTuple):
    """Each has an entry per row."""

    size: FloatArray
    """The ratio of the greatest news to its limit; 0 where there is none."""
    holds: BoolArray
    judged: BoolArray
    """Whether any sensor was read."""
    parts: Singles2
    """(rows, columns): each sensor's part in the news, negative where it is low."""


def initial_state(baseline: Baseline, start: FloatArray | None = None) -> State:
    """Of a stream that has been at the readings `start`; by default at its latest normal."""
    channels = np.zeros(baseline.usual_range.size) if baseline.normals is None else baseline.normals[-1]
    if start is not None:
        normal = _readings(baseline, channels[None])
        channels = baseline.channels_at(np.where(np.isnan(start), normal, start))[0]
    memory = np.zeros((BACK + 1, len(channels)), np.float32)
    memory[:AVERAGES] = channels
    return {"change_memory": memory, "change_earlier": memory[:2, : 2 * len(baseline.columns)].copy()}


def watch(
    baselines: Sequence[Baseline], counts: IntArray, readings: FloatArray, restarts: BoolArray, state: State
) -> Changes:
    """Run a batch that has `counts` rows of each stream, and update `state`.

    `baselines` has one entry for all streams, or one for each, all of one shape.
    """
    for name in ("change_memory", "change_earlier"):
        state[name] = np.require(state[name], np.float32, ["C", "W"])
    values = channel_values(baselines, counts, readings, restarts, state["change_earlier"])
    rows, first = len(readings), baselines[0]
    parts = np.zeros((rows, first.width), np.float32)
    changes = Changes(np.zeros(rows), np.zeros(rows, bool), np.zeros(rows, bool), parts)
    records = np.frombuffer(b"".join(each.settings.record for each in baselines), first.settings.record.dtype)
    limits = stacked(baselines, "limit_table")
    _watch(records, limits, first.columns, counts, values, state["change_memory"], *changes)
    return changes


def holding(baseline: Baseline, state: State) -> FloatArray:
    """(streams, columns): the parts of the sensors that hold the alarm, negative where one is low."""
    memory = state["change_memory"].astype(np.float64)
    moved = np.where(memory[:, HELD] > 0, memory[:, 1] - memory[:, ORIGIN], 0.0)
    moved = moved.reshape(len(memory), KINDS, -1)
    return baseline.by_column(np.copysign(np.square(moved).sum(axis=1), moved.sum(axis=1)))


def present_readings(baseline: Baseline, state: State) -> FloatArray:
    """(streams, columns): the averages over 32 rows, at the covariates' mean. NaN for other columns."""
    return _readings(baseline, state["change_memory"][:, 2])


def accepted(baseline: Baseline, state: State) -> State:
    """The state of streams whose present has been accepted: nothing holds, and no change is under way."""
    memory = np.array(state["change_memory"])
    memory[..., 2:AVERAGES, :] = memory[..., 1:2, :]
    memory[..., HELD:, :] = 0
    return state | {"change_memory": memory}


def carried_over(
    baseline: Baseline, previous: Baseline, names: Sequence[str], previous_names: Sequence[str], state: State
) -> State:
    """The state of the same streams after a refit. Averages keep their meaning, and what has paged holds."""
    places = {previous_names[column]: j for j, column in enumerate(previous.columns)}
    source = np.array([places.get(names[column], -1) for column in baseline.columns])

    def taken(values: Any) -> Any:
        by_kind = values.reshape(*values.shape[:-1], -1, len(previous.columns))
        return np.where(source >= 0, by_kind[..., source], 0).reshape(*values.shape[:-1], -1)

    def rebased(values: Any) -> Any:
        readings = (values[..., : len(places)] * previous.scale + previous.mean)[..., source]
        readings = np.where(source >= 0, readings, np.nan).reshape(-1, len(source))
        channels = baseline.channels_at(baseline.by_column(readings))[:, : 2 * len(source)]
        return channels.reshape(*values.shape[:-1], -1)

    memory, located = taken(state["change_memory"]), slice(2 * len(source))
    before = memory[..., 1, :].copy()
    memory[..., :AVERAGES, located] = rebased(state["change_memory"][..., :AVERAGES, :])
    shift = (memory[..., 1, :] - before) * (memory[..., HELD, :] > 0)
    memory[..., ORIGIN : HIGHEST + 1, :] += shift[..., None, :]
    earlier = rebased(state["change_earlier"]).astype(np.float32)
    return state | {"change_memory": memory, "change_earlier": earlier}


def _readings(baseline: Baseline, channels: Any) -> FloatArray:
    return baseline.by_column(channels[:, : len(baseline.columns)] * baseline.scale + baseline.mean, np.nan)


@compiled
def _watch(
    records: Records,
    limit_tables: Singles3,
    columns: Ints1,
    counts: Ints1,
    values: Singles2,
    memories: Written[Singles3],
    size: Written[Floats1],
    holds: Written[Bools1],
    judged: Written[Bools1],
    parts: Written[Singles2],
) -> None:
    channels, stop = values.shape[1], 0
    ratios, origins = np.empty((SCALES, channels), np.float32), np.empty((SCALES, channels), np.float32)
    for stream in range(len(counts)):
        start, stop = stop, stop + counts[stream]
        model = stream if len(records) > 1 else 0
        settings, limits, memory = records[model], limit_tables[model], memories[stream]
        for row in range(start, stop):
            found = _compare(settings, limits, memory, values[row], ratios, origins)
            for channel in range(channels):
                if math.isnan(values[row, channel]):
                    holds[row] |= memory[HELD, channel] > 0
                    continue
                judged[row] = True
                if found:
                    for scale in range(SCALES):
                        if ratios[scale, channel] > 1:
                            change = _take_news(memory, channel, scale, origins[scale, channel])
                            size[row] = max(size[row], ratios[scale, channel])
                            column = columns[channel % len(columns)]
                            parts[row, column] += math.copysign(change**2, parts[row, column] or change)
                            break
                if memory[HELD, channel] > 0:
                    holds[row] |= _hold(settings, limits, memory, channel)


@inlined
def _compare(settings: Any, limits: Any, memory: Any, values: Any, ratios: Any, origins: Any) -> bool:
    """Move the averages by a row, and give each scale's ratio of change to limit. True if any is over 1."""
    zero, found = np.float32(0), False
    for scale in range(SCALES):
        weight = np.float32(0.5 / 4**scale)
        noise_weight = np.float32(1 / (settings.noise_rows * math.sqrt(2 * 4**scale)))
        for c in range(len(values)):
            read = not math.isnan(values[c])
            fast, slow, noise = memory[scale, c], memory[scale + 2, c], memory[NOISE + scale, c]
            fast += weight * (values[c] - fast) if read else zero
            lowest = min(slow, limits[LOWEST_NORMAL, c], memory[LOWEST, c])
            highest = max(slow, limits[HIGHEST_NORMAL, c], memory[HIGHEST, c])
            change = max(fast - highest, lowest - fast)
            limit = max(limits[scale, c], settings.noise_multiple * noise)
            distance = max(fast - limits[HIGHEST_NORMAL, c], limits[LOWEST_NORMAL, c] - fast)
            ratio = change / max(limit, settings.growth * memory[REACHED, c])
            ratio = ratio if distance > limits[USUAL_RANGE, c] else zero
            found |= ratio > 1
            ratios[scale, c], origins[scale, c], memory[scale, c] = ratio, slow, fast
            memory[NOISE + scale, c] = noise + (
                noise_weight * (min(abs(fast - slow), limit) - noise) if read else zero
            )
    for average in range(SCALES, AVERAGES):
        weight = np.float32(0.5 / 4**average)
        for c in range(len(values)):
            memory[average, c] += zero if math.isnan(values[c]) else weight * (values[c] - memory[average, c])
    return found


@inlined
def _take_news(memory: Any, channel: int, scale: int, origin: float) -> float:
    if memory[HELD, channel] == 0:
        memory[HELD, channel], memory[ORIGIN, channel] = 1 + scale, origin
    memory[AGE, channel] = memory[BACK, channel] = 0
    change: float = memory[scale, channel] - origin
    return change


@inlined
def _hold(settings: Any, limits: Any, memory: Any, c: int) -> bool:
    """One row of a channel that has been news. Returns whether it is still away."""
    now, origin = memory[int(memory[HELD, c]) - 1, c], memory[ORIGIN, c]
    memory[REACHED, c] *= 1 - 1 / settings.growth_rows
    if memory[AGE, c] < settings.same_page_rows:
        memory[AGE, c] += 1
        memory[LOWEST, c], memory[HIGHEST, c] = min(memory[LOWEST, c], now), max(memory[HIGHEST, c], now)
        memory[REACHED, c] = max(memory[REACHED, c], abs(now - origin))
    distance = max(now - limits[HIGHEST_NORMAL, c], limits[LOWEST_NORMAL, c] - now)
    away: bool = (
        distance > limits[USUAL_RANGE, c] and abs(now - origin) > settings.back_share * limits[SCALES - 1, c]
    )
    memory[BACK, c] = 0 if away else memory[BACK, c] + 1
    if memory[BACK, c] >= settings.clear_after:
        for average in range(int(memory[HELD, c]), AVERAGES):
            memory[average, c] = now
        for field in range(HELD, BACK + 1):
            memory[field, c] = 0
    return away
