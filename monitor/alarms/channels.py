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
from spcmon.estimators.recursions import clipped, larger, smaller

from .baseline import (
    FURTHEST,
    INVERSE_JUMP,
    INVERSE_SCALE,
    KINDS,
    MEAN,
    PERIOD,
    RELATION_WEIGHT,
    SCATTER,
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
    names = "sensor_table", "precision", "covariate_mean", "slopes"
    tables, precisions, means, slopes = (stacked(baselines, name) for name in names)
    _channel_values(
        records,
        tables,
        precisions,
        means,
        slopes,
        first.columns,
        first.covariates,
        counts,
        readings,
        earlier,
        values,
    )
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
    offsets, missing = np.empty(sensors), np.empty(sensors, np.bool_)
    levels: Any = np.empty(sensors, np.float32)
    errors = np.empty(sensors, np.float32)
    for stream in range(len(counts)):
        start, stop = stop, stop + counts[stream]
        model = stream if len(records) > 1 else 0
        table, precision, last_two = sensor_tables[model], precisions[model], earlier[stream]
        kept = np.float32(1 - 1 / records[model].same_page_rows)
        for row in range(start, stop):
            for j in range(sensors):
                offsets[j] = readings[row, np.uint64(columns[j])]
            for k in range(len(covariates)):
                covariate = readings[row, covariates[k]] - covariate_means[model, k]
                for j in range(sensors):
                    offsets[j] -= slopes[model, k, j] * covariate if slopes[model, k, j] else 0.0
            gaps = 0
            for j in range(sensors):
                offset = _within_half_a_turn(offsets[j] - table[MEAN, j], table[PERIOD, j])
                levels[j] = clipped(offset * table[INVERSE_SCALE, j], -FURTHEST, FURTHEST)
                gaps += math.isnan(offset)
            _scatters(levels, table, kept, last_two, values[row, SCATTER * sensors :])
            _medians(levels, last_two[0], last_two[1], values[row])
            if gaps:
                for j in range(sensors):
                    missing[j] = math.isnan(levels[j])
                fill_row(levels, missing, precision)
            np.dot(precision, levels, errors)
            for j in range(sensors):
                errors[j] *= np.nan if math.isnan(offsets[j]) else table[RELATION_WEIGHT, j]
            _medians(errors, last_two[0, sensors:], last_two[1, sensors:], values[row, sensors:])


@inlined
def _within_half_a_turn(offset: float, period: float) -> float:
    """An angle the shorter way round. One that is turns away is a wild reading, and stays as it is."""
    wraps = (2 * abs(offset) > period) & (2 * abs(offset) <= 3 * period)
    return offset - math.copysign(period if wraps else 0.0, offset)


@inlined
def _scatters(levels: Any, table: Any, kept: Any, last_two: Any, scatters: Any) -> None:
    one: Any = np.float32(1)
    wildest: Any = np.float32(WILDEST_JUMP)
    for j in range(len(levels)):
        nearer = smaller(abs(levels[j] - last_two[0, j]), abs(levels[j] - last_two[1, j]))
        inverse_jump: Any = np.float32(table[INVERSE_JUMP, j])
        scatters[j] = smaller(nearer * inverse_jump, wildest)
    peaks = last_two[0, SCATTER * len(levels) :]
    for j in range(len(levels)):
        jump, peak = scatters[j], peaks[j]
        scatters[j] = np.float32(2) * (np.sqrt(smaller(jump, peak)) - one)
        peaks[j] = larger(larger(kept * peak, jump), one)


@inlined
def _medians(new: Any, lasts: Any, befores: Any, medians: Any) -> None:
    for j in range(len(new)):
        value, last, before = new[j], lasts[j], befores[j]
        read = not math.isnan(value)
        medians[j] = clipped(value, smaller(last, before), larger(last, before))
        lasts[j], befores[j] = value if read else last, last if read else before
