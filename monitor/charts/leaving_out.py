"""Taking rows and columns out of the training data before a chart sees it."""

from dataclasses import replace

import numpy as np

from spcmon._arrays import BoolArray

from ..core.batch import Batch, Inputs
from ..core.errors import InputError
from ..core.names import Lookup
from ..core.text import listing
from .options import FitOptions, SensorOptions


def columns_to_learn(data: Batch, options: FitOptions) -> Batch:
    """The columns that the chart declares; of sensors, all but those that only tell when it is off."""
    if options.inputs.columns and not options.inputs.discover:
        return _declared_columns(data, options.inputs)
    if not (isinstance(options, SensorOptions) and options.off_only and data.columns):
        return data
    unwatched = Lookup(options.off_only)
    columns = tuple(name for name in data.columns if name not in unwatched or name in options.unmonitored)
    if not columns:
        raise InputError("there is no sensor to monitor: every column is ignored")
    return data.select(columns)


def _declared_columns(data: Batch, inputs: Inputs) -> Batch:
    if lacking := [name for name in inputs.columns if name not in data.columns]:
        raise InputError(f"the data has no column {listing(lacking)}")
    data = data.select(inputs.columns)
    if len(wrong := np.argwhere(inputs.forbidden(data.values))):
        row, column = wrong[0]
        name = inputs.columns[column]
        raise InputError(
            f"row {data.row[row]}: {name} is {data.values[row, column]:g}, "
            f"but must be {inputs.types[name].value}"
        )
    return data


def without(data: Batch, unwanted: BoolArray) -> Batch:
    """Grouped data without some rows. A stretch of sensor rows leaves a row of NaN, which no lag crosses."""
    if not unwanted.any():
        return data
    marks = (
        unwanted & np.r_[False, ~unwanted[:-1] & (data.stream[1:] == data.stream[:-1])] & bool(data.columns)
    )
    rows = np.flatnonzero(~unwanted | marks)
    kept = data.take(rows)
    kept.values[marks[rows]] = np.nan
    if data.mode is not None:
        kept = replace(kept, mode=data.mode[rows - marks[rows]])
    return kept.by_stream()[0]
