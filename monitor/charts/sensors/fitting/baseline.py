"""Showing the alarm rule the training data, and how the fitted chart scores it."""

import numpy as np

from ....alarms.baseline import Baseline
from ....alarms.learning import learn_baseline
from ...base import Chart
from ...segments import Segments
from ..chunks import FIT_CELLS, chunk_rows, chunks, for_streams
from ..lagged_rows import usual_step
from ..options import CalibratedOptions
from .columns import MAX_READING
from .training import Training


def fit_baseline(chart: Chart, training: Training, options: CalibratedOptions) -> Baseline:
    """Glitch rows count, as a spike that comes every night must be no news."""
    lagged = training.lagged
    data, segments = training.data.select(lagged.columns), Segments(training.data.stream)
    state, ratio = for_streams(chart.initial_state(), len(segments.counts)), np.empty(len(data))
    for rows, _, chunk_state in chunks(data.stream, state, chunk_rows(lagged.width, FIT_CELLS)):
        scores = chart.score(data.take(rows).by_stream()[0], chunk_state)
        ratio[rows] = (scores.values / scores.upper).max(axis=1)
    return learn_baseline(
        np.where(np.abs(data.values) > MAX_READING, np.nan, data.values),
        segments.counts,
        ratio,
        options.alarm_settings(usual_step(data.when, segments)),
        covariates=tuple(range(lagged.sensors, lagged.width)),
    )
