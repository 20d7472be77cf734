"""What a stream remembers for a diagnosis: its latest readings, and where its sensors stood before the alarm.

A level is a reading less what the covariates and the stream's offset explain. All is in the sensors' own
units, so it outlasts a refit. The averages stand still during an alarm.
"""

import math
from collections.abc import Sequence

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._jit import Bools1, Floats2, Floats3, Ints1, Written, compiled, inlined
from spcmon.estimators.recursions import clipped, larger

from ...alarms.baseline import Baseline, stacked
from ...charts.base import WatchedRows

STATE_NAME = "diagnosis_memory"
# The rows of a stream's memory, each with an entry per sensor.
READING, EXPLAINED, EARLIER = range(3)
"""The reading in the latest row, the part of it that is no level, and the level before it."""
RECENT, SLOW, SPREAD = range(3, 6)
"""The averages over `RECENT_ROWS` and `SLOW_ROWS`, and the standard deviation about the first."""
JUMP_SPREAD, JUMP = range(6, 8)
"""The standard deviation of the step between rows, and in those units the largest late step, which fades."""
LAST_READ = 8
"""The latest reading that there was, so that a page still has one if the newest rows lack the sensor."""
JUMP_ROWS, LARGEST_JUMP_SD, LEAST_JUMP_SPREAD = 16, 8.0, 0.05
RECENT_ROWS, SLOW_ROWS = 32, 512
LARGEST_STEP_SD = 3.0
"""A level counts as no further than this from the recent average, so a fault's first rows move it little."""
OVER_RANGE = 1e30
SD_PER_MEAN_DEVIATION = math.sqrt(math.pi / 2)


def initial_memory(baseline: Baseline, start: FloatArray | None = None) -> FloatArray:
    """Of a stream that has been at the levels `start`, by column. Where it has none, at its latest normal."""
    sensors = len(baseline.columns)
    level = baseline.mean + baseline.scale * (
        0 if baseline.normals is None else baseline.normals[-1, :sensors]
    )
    if start is not None:
        level = np.where(np.isnan(start[baseline.columns]), level, start[baseline.columns])
    unread = np.full(sensors, np.nan)
    return np.array(
        [unread, np.zeros(sensors), unread, level, level, baseline.scale, baseline.scale, 0 * level, unread]
    )


def follow(
    part: WatchedRows, slots: IntArray, alarm: BoolArray, wanted: BoolArray, memories: FloatArray
) -> FloatArray:
    """Bring `memories` up to date, and return a copy of the stream's memory after each `wanted` row.

    `slots` has each row's place in `memories`.
    """
    baselines, first = part.moments, part.moments[0]
    copies = np.empty((wanted.sum(), *memories.shape[1:]))
    models = np.cumsum(np.diff(slots, prepend=slots[0]) != 0) if len(baselines) > 1 else np.zeros_like(slots)
    explained = _by_covariates(baselines, part.readings, models)
    tables = stacked(baselines, "scale"), stacked(baselines, "period")
    _follow(
        *tables,
        first.columns,
        part.given,
        part.readings,
        explained,
        models,
        slots,
        alarm,
        wanted,
        memories,
        copies,
    )
    return copies


def _by_covariates(baselines: Sequence[Baseline], readings: FloatArray, models: IntArray) -> FloatArray:
    """(rows, sensors): what the covariates explain of each reading. It has no rows without covariates."""
    first = baselines[0]
    explained = np.zeros((len(readings) if len(first.covariates) else 0, len(first.columns)))
    if len(explained):
        means, slopes = stacked(baselines, "covariate_mean"), stacked(baselines, "slopes")
        for k, column in enumerate(first.covariates):
            change = (readings[:, column] - means[models, k]).clip(-OVER_RANGE, OVER_RANGE)
            explained += np.where(slopes[models, k] != 0, change[:, None] * slopes[models, k], 0.0)
    return explained


@compiled
def _follow(
    scales: Floats2,
    periods: Floats2,
    columns: Ints1,
    given: Floats2,
    aligned: Floats2,
    by_covariates: Floats2,
    models: Ints1,
    slots: Ints1,
    alarm: Bools1,
    wanted: Bools1,
    memories: Written[Floats3],
    copies: Written[Floats3],
) -> None:
    copied = 0
    for row in range(len(slots)):
        memory, model = memories[slots[row]], models[row]
        for j in range(len(columns)):
            reading = given[row, columns[j]]
            memory[EARLIER, j], memory[READING, j] = memory[READING, j] - memory[EXPLAINED, j], reading
            if not math.isnan(reading):
                memory[LAST_READ, j] = reading
            if abs(reading) < OVER_RANGE:  # any other has lost the digits of its offset
                covariates = by_covariates[row, j] if len(by_covariates) else 0.0
                turns = _whole_turns(
                    aligned[row, columns[j]] - covariates - memory[RECENT, j], periods[model, j]
                )
                memory[EXPLAINED, j] = reading - aligned[row, columns[j]] + covariates + turns
        _note_jumps(memory, scales[model], not alarm[row])
        if not alarm[row]:
            _move_averages(memory, scales[model])
        if wanted[row]:
            for field in range(len(memory)):
                for j in range(len(columns)):
                    copies[copied, field, j] = memory[field, j]
            copied += 1


@inlined
def _whole_turns(gap: float, period: float) -> float:
    """What lies between an angle that has wrapped and its recent average; 0 for any other sensor."""
    return period * float(np.rint(gap / period)) if period > 0 else 0.0


@inlined
def _note_jumps(memory: FloatArray, scale: FloatArray, learning: bool) -> None:
    for j in range(len(scale)):
        step = memory[READING, j] - memory[EXPLAINED, j] - memory[EARLIER, j]
        spread = larger(memory[JUMP_SPREAD, j], LEAST_JUMP_SPREAD * scale[j])
        jump = 0.0 if math.isnan(step) else clipped(step / spread, -LARGEST_JUMP_SD, LARGEST_JUMP_SD)
        faded = (1 - 1 / JUMP_ROWS) * memory[JUMP, j]
        memory[JUMP, j] = jump if abs(jump) > abs(faded) else faded if abs(faded) > 1 else 0.0
        weight = 1 / RECENT_ROWS if learning and not math.isnan(step) else 0.0
        memory[JUMP_SPREAD, j] = spread * (1 + weight * (SD_PER_MEAN_DEVIATION * abs(jump) - 1))


@inlined
def _move_averages(memory: FloatArray, scale: FloatArray) -> None:
    for j in range(len(scale)):
        gap = memory[READING, j] - memory[EXPLAINED, j] - memory[RECENT, j]
        largest = LARGEST_STEP_SD * larger(memory[SPREAD, j], scale[j])
        weight = 0.0 if math.isnan(gap) else 1.0
        step = 0.0 if math.isnan(gap) else clipped(gap, -largest, largest)
        memory[SLOW, j] += weight * (1 / SLOW_ROWS) * (memory[RECENT, j] + step - memory[SLOW, j])
        memory[SPREAD, j] += (
            weight * (1 / RECENT_ROWS) * (SD_PER_MEAN_DEVIATION * abs(step) - memory[SPREAD, j])
        )
        memory[RECENT, j] += (1 / RECENT_ROWS) * step
