"""The three numbers that are watched of each sensor, row by row.

    level     z = (reading − mean − what the covariates explain) / scale
    relation  (P z)ⱼ / √Pⱼⱼ, with P the inverse covariance: the sensor's error, given the others
    scatter   2 (√(jump / usual jump) − 1), where the jump is from the nearer of the last two readings

One wild row moves none of them. A level or a relation is the median of its last three values, and a jump
counts only up to the fading peak of the jumps before it.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import FloatArray, IntArray
from spcmon._jit import Floats2, Floats3, Ints1, Written, compiled, inlined
from spcmon.estimators.missing_values import fill_row
from spcmon.estimators.recursions import clipped, dot, larger, smaller

from .baseline import (
    FURTHEST,
    INVERSE_JUMP,
    INVERSE_SCALE,
    KINDS,
    MEAN,
    PERIOD,
    RELATION_WEIGHT,
    Baseline,
    stacked,
)
from .settings import Records, as_records

Singles2 = Annotated[NDArray[np.float32], np.float32, 2]
Singles3 = Annotated[NDArray[np.float32], np.float32, 3]

WILDEST_JUMP = 64.0
"""In usual jumps. A larger one counts as this, so that it fades as soon."""


def channel_values(
    baselines: Sequence[Baseline], counts: IntArray, readings: FloatArray, earlier: Singles3
) -> Singles2:
    """(rows, channels), with NaN where a sensor was not read.

    It updates `earlier`, which is (streams, 2, channels): the last two values of each level and relation,
    and in the first row of each scatter the peak of its jumps.
    """
    first = baselines[0]
    values = np.empty((len(readings), KINDS * len(first.columns)), np.float32)
    if readings.shape[1] != first.width or earlier.shape != (len(counts), 2, values.shape[1]):
        raise ValueError("the readings or the state do not match the baseline")
    records = as_records([baseline.settings for baseline in baselines])
    tables = (stacked(baselines, name) for name in ("sensor_table", "precision", "covariate_mean", "slopes"))
    _channel_values(records, *tables, first.columns, first.covariates, counts, readings, earlier, values)
    return values


@compiled
def _channel_values(
    records: Records,
    sensor_tables: Floats3,
    precisions: Singles3,
    covariate_means: Floats2,
    slopes: Floats3,
    columns: Ints1,
    covariates: Ints1,
    counts: Ints1,
    readings: Floats2,
    earlier: Written[Singles3],
    values: Written[Singles2],
) -> None:
    sensors, stop = len(columns), 0
    offsets, levels, missing = np.empty(sensors), np.empty(sensors, np.float32), np.empty(sensors, np.bool_)
    for stream in range(len(counts)):
        start, stop = stop, stop + counts[stream]
        model = stream if len(records) > 1 else 0
        table, precision, last_two = sensor_tables[model], precisions[model], earlier[stream]
        for row in range(start, stop):
            for j in range(sensors):
                offsets[j] = readings[row, columns[j]] - table[MEAN, j]
            for k in range(len(covariates)):
                covariate = readings[row, covariates[k]] - covariate_means[model, k]
                for j in range(sensors):
                    offsets[j] -= slopes[model, k, j] * covariate if slopes[model, k, j] else 0.0
            gaps, channels = 0, values[row]
            for j in range(sensors):
                level = _within_half_a_turn(offsets[j], table[PERIOD, j]) * table[INVERSE_SCALE, j]
                channels[j] = levels[j] = clipped(level, -FURTHEST, FURTHEST)
                missing[j] = math.isnan(level)
                gaps += missing[j]
            _scatters(levels, table, 1 - 1 / records[model].same_page_rows, last_two, channels)
            if 0 < gaps < sensors:
                fill_row(levels, missing, precision)
            for j in range(sensors):
                weight = table[RELATION_WEIGHT, j]
                error = weight * dot(precision[j], levels) if weight else 0.0
                channels[sensors + j] = np.nan if missing[j] else error
            _medians(channels, 2 * sensors, last_two)


@inlined
def _within_half_a_turn(offset: float, period: float) -> float:
    """An angle the shorter way round. One that is turns away is a wild reading, and stays as it is."""
    half = period / 2
    return offset - math.copysign(period, offset) if half < abs(offset) <= 3 * half else offset


@inlined
def _scatters(levels: Any, table: Any, kept_share: float, last_two: Any, channels: Any) -> None:
    for j in range(len(levels)):
        channel = 2 * len(levels) + j
        nearer = smaller(abs(levels[j] - last_two[0, j]), abs(levels[j] - last_two[1, j]))
        jump, peak = np.float32(smaller(nearer * table[INVERSE_JUMP, j], WILDEST_JUMP)), last_two[0, channel]
        channels[channel] = 2 * np.sqrt(smaller(jump, peak)) - 2
        last_two[0, channel] = larger(larger(kept_share * peak, jump), np.float32(1))


@inlined
def _medians(channels: Any, count: int, last_two: Any) -> None:
    for c in range(count):
        value, last, before = channels[c], last_two[0, c], last_two[1, c]
        read = not math.isnan(value)
        channels[c] = clipped(value, smaller(last, before), larger(last, before))
        last_two[0, c], last_two[1, c] = value if read else last, last if read else before
