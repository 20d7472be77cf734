"""A second chart, fitted to the first part of the training data, and the later rows that it has not met.

The folds that set the limits have training rows on both sides, so they hide a drift. Going forward in time
shows it. The forward check and the trials of sensitivity share this chart.
"""

from dataclasses import dataclass, replace

import numpy as np

from spcmon._arrays import BoolArray
from spcmon.estimators.long_tables import is_sampled

from ..charts.leaving_out import columns_to_learn, without
from ..charts.model import Model
from ..charts.segments import Segments
from ..core.batch import Batch, index_of
from ..core.errors import InputError
from ..core.progress import Progress

TRAINING_SHARE = 2 / 3
MIN_ROWS = 150
LONG_STREAM_ROWS = 250
"""Streams that long are each cut in two. Of shorter ones, the last are held out whole."""
MAX_CELLS, MIN_SAMPLED_ROWS, MIN_ROWS_PER_SENSOR = 500_000, 20_000, 50
"""Of a history with more readings than the first, the second chart learns a sample."""
STRETCH_ROWS = 1000
"""The sample is of stretches so long, as the alarm rule learns from averages over hundreds of rows."""


@dataclass(frozen=True, eq=False)
class HeldOut:
    model: Model
    data: Batch
    """The later rows, grouped."""


def hold_out(model: Model, data: Batch, progress: Progress) -> HeldOut:
    """Of the grouped data that `model` learnt from. An `InputError` says why there is no second chart."""
    if len(data) < MIN_ROWS:
        raise InputError(f"it needs {MIN_ROWS} rows")
    late = _last_part(data)
    early = columns_to_learn(without(data, late | ~_sampled(data, ~late)), model.options)
    try:
        chart, _ = model.chart.fit(early, model.options, lambda _, *done: progress("checking forward", *done))
    except InputError as error:
        raise InputError(f"the first two thirds of the data gave no chart ({error})") from error
    return HeldOut(replace(model, chart=chart), without(data, ~late))


def _last_part(data: Batch) -> BoolArray:
    segments = Segments(data.stream)
    if np.median(segments.counts) >= LONG_STREAM_ROWS:
        return np.asarray(segments.depth >= TRAINING_SHARE * segments.counts[data.stream])
    return np.arange(len(data)) >= TRAINING_SHARE * len(data)


def _sampled(data: Batch, early: BoolArray) -> BoolArray:
    """Stretches from all over the early rows, with the last of each stream and mode among them."""
    sensors = len(data.columns)
    share = max(MAX_CELLS / sensors, MIN_SAMPLED_ROWS, MIN_ROWS_PER_SENSOR * sensors) / early.sum()
    if share >= 1:
        return early
    modes, mode = index_of([""] if data.mode is None else data.mode.tolist())
    group, sampled = data.stream * len(modes) + mode, np.zeros(len(data), bool)
    rows = np.flatnonzero(early)[::-1]
    rows = rows[np.argsort(group[rows], kind="stable")]
    stretch = Segments(np.unique(group[rows], return_inverse=True)[1]).depth // STRETCH_ROWS
    sampled[rows] = is_sampled(stretch, share)
    return sampled
