"""Showing the alarm rule the training data, and how the fitted chart scores it."""

import numpy as np

from spcmon._arrays import FloatArray
from spcmon.estimators.long_tables import sampled_rows

from ....alarms.baseline import Baseline
from ....alarms.learning import learn_baseline
from ....core.batch import Batch, without_absurd
from ...base import Chart
from ...segments import Segments
from ..chunks import FIT_CELLS, chunk_rows, chunks, for_streams
from ..lagged_rows import usual_step
from ..options import CalibratedOptions
from .training import Training

STRETCH_ROWS = 1000
"""Far longer than the memory of a statistic."""


def fit_baseline(chart: Chart, training: Training, options: CalibratedOptions, wanders: bool) -> Baseline:
    """Glitch rows count, as a spike that comes every night must be no news."""
    lagged = training.lagged
    data, segments = training.data.select(lagged.columns), Segments(training.data.stream)
    return learn_baseline(
        without_absurd(data.values),
        None if wanders else _ratio(chart, data),
        options.alarm_settings(usual_step(data.when, segments)),
        covariates=tuple(range(lagged.sensors, lagged.width)),
    )


def _ratio(chart: Chart, data: Batch) -> FloatArray:
    """Each row's highest of a statistic to its limit. Only its usual height counts, so a sample will do."""
    data = data.take(sampled_rows(len(data), STRETCH_ROWS)).by_stream()[0]
    state, ratio = for_streams(chart.initial_state(), len(Segments(data.stream).counts)), np.empty(len(data))
    for rows, _, chunk_state in chunks(data.stream, state, chunk_rows(len(data.columns), FIT_CELLS)):
        scores = chart.score(data.take(rows).by_stream()[0], chunk_state)
        ratio[rows] = (scores.values / scores.upper).max(axis=1)
    return ratio
