"""The three numbers that are watched of each sensor, row by row.

    level     z = (reading − mean − what the covariates explain) / scale
    relation  (P z)ⱼ / √Pⱼⱼ, with P the inverse covariance: the sensor's error, given the others
    scatter   log((1 + jump / usual step) / 2), where the jump is from the nearer of the last two readings

A level or a relation is the median of its last three values, and the scatter is capped. So one wild row
moves no channel far.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._jit import Bools1, Floats2, Floats3, Ints1, Written, compiled, inlined
from spcmon.estimators.missing_values import fill_row
from spcmon.estimators.recursions import clipped, dot

from .baseline import FURTHEST, KINDS, SENSOR, Baseline, stacked

Singles2 = Annotated[NDArray[np.float32], np.float32, 2]
Singles3 = Annotated[NDArray[np.float32], np.float32, 3]

SCATTER_UNIT = 4.0
WILDEST_JUMP = 30.0


def channel_values(
    baselines: Sequence[Baseline],
    counts: IntArray,
    readings: FloatArray,
    restarts: BoolArray,
    earlier: Singles3,
) -> Singles2:
    """(rows, channels), with NaN where a sensor was not read.

    `earlier` is (streams, 2, levels and relations): the last two values of each, which it updates.
    """
    first = baselines[0]
    if readings.shape[1] != first.width:
        raise ValueError(f"the rows have {readings.shape[1]} columns, and the baseline {first.width}")
    values = np.empty((len(readings), KINDS * len(first.columns)), np.float32)
    tables = (stacked(baselines, name) for name in ("sensor_table", "precision", "covariate_mean", "slopes"))
    _channel_values(*tables, first.covariates, counts, readings, restarts, earlier, values)
    return values


@compiled
def _channel_values(
    sensor_tables: Annotated[NDArray[Any], SENSOR, 2],
    precisions: Singles3,
    covariate_means: Floats2,
    slopes: Floats3,
    covariates: Ints1,
    counts: Ints1,
    readings: Floats2,
    restarts: Bools1,
    earlier: Written[Singles3],
    values: Written[Singles2],
) -> None:
    sensors, stop = sensor_tables.shape[1], 0
    levels, missing = np.empty(sensors), np.empty(sensors, np.bool_)
    for stream in range(len(counts)):
        start, stop = stop, stop + counts[stream]
        model = stream if len(sensor_tables) > 1 else 0
        table, precision, last_two = sensor_tables[model], precisions[model], earlier[stream]
        for row in range(start, stop):
            gaps = False
            for j in range(sensors):
                offset = readings[row, table[j].columns] - table[j].mean
                for k in range(len(covariates)):
                    if slopes[model, k, j] != 0:
                        offset -= slopes[model, k, j] * (
                            readings[row, covariates[k]] - covariate_means[model, k]
                        )
                if table[j].period > 0 and abs(offset) < 2 * table[j].period:
                    offset -= table[j].period * np.rint(offset / table[j].period)
                level = clipped(offset / table[j].scale, -FURTHEST, FURTHEST)
                jump = min(abs(level - last_two[0, j]), abs(level - last_two[1, j])) / table[j].usual_step
                values[row, 2 * sensors + j] = SCATTER_UNIT * math.log(
                    np.float32((1 + min(jump, WILDEST_JUMP)) / 2)
                )
                values[row, j] = levels[j] = level
                missing[j] = math.isnan(level)
                gaps |= missing[j]
            if gaps:
                fill_row(levels, missing, precision)
            for j in range(sensors):
                weight = table[j].relation_weight
                error = weight * dot(precision[j], levels) if weight > 0 else 0.0
                values[row, sensors + j] = np.nan if missing[j] else error
            for channel in range(2 * sensors):
                value, last, before = values[row, channel], last_two[0, channel], last_two[1, channel]
                if not math.isnan(value):
                    values[row, channel] = _median(value, last, before)
                    last_two[0, channel], last_two[1, channel] = value, last


@inlined
def _median(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))
