"""Sorting the columns of the training data into those that a model can use and those that it cannot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spcmon._arrays import BoolArray, FloatArray
from spcmon.estimators.long_tables import has_one_value, known

from ....alarms.moments import STEADY_SHARE
from ....core.batch import MAX_READING
from ....core.errors import InputError

LEAST_COVERAGE = 0.5
"""A column needs a reading in this share of as many rows as the fullest one."""

EMPTY, SPARSE, CONSTANT, STEADY = "empty", "mostly missing", "constant", "nearly constant"


@dataclass(frozen=True)
class ColumnChoice:
    sensors: tuple[str, ...]
    left_out: dict[str, str]
    """The reason, by name."""
    fixed: dict[str, tuple[float, float]]
    """The least and greatest reading of each column that was left out as constant or nearly so."""


def sort_columns(
    values: FloatArray,
    names: Sequence[str],
    rows: BoolArray,
    unmonitored: Sequence[str],
    no_sensors: Mapping[str, str],
    *,
    strict: bool,
) -> ColumnChoice:
    """Judge each column by the chosen rows. `strict` also leaves out those that hardly ever move."""
    fullest = int(max(np.count_nonzero(rows & ~np.isnan(column)) for column in values.T))
    left_out, fixed = {}, {}
    for name, column in zip(names, values.T, strict=True):
        readings = known(column if rows.all() else column[rows])
        if reason := no_sensors.get(name) or _unusable(readings, fullest, strict and name not in unmonitored):
            if name in unmonitored:
                raise InputError(
                    f"covariate {name!r} is {reason} in the training data, so it explains nothing"
                )
            left_out[name] = reason
            if reason in (CONSTANT, STEADY):
                fixed[name] = float(readings.min()), float(readings.max())
    sensors = tuple(name for name in names if name not in left_out and name not in unmonitored)
    if not sensors:
        reasons = sorted({*left_out.values(), *(["a covariate"] if unmonitored else [])})
        raise InputError(f"there is no sensor to monitor: every column is {' or '.join(reasons)}")
    return ColumnChoice(sensors, left_out, fixed)


def _unusable(readings: FloatArray, fullest: int, strict: bool) -> str | None:
    if not len(readings):
        return EMPTY
    if len(readings) < LEAST_COVERAGE * fullest:
        return SPARSE
    low, high = readings.min(), readings.max()
    if high - low <= max(1e-13 * max(-low, high), 1 / MAX_READING):
        return CONSTANT
    return STEADY if strict and has_one_value(readings, STEADY_SHARE) else None
