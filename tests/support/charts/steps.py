"""Checking a stated sensitivity: steps in later data, each replayed from a fresh start."""

from dataclasses import replace
from functools import partial

import numpy as np

from spcmon import Engine

LEAD_ROWS, STEP_ROWS = 300, 100


def pages_for_steps(model, sensitivity, later, onsets, factors, most_sensors=None):
    """For each trial, whether a step of each multiple of a sensor's sensitivity pages within 100 rows, and
    then whether the stream was in alarm before it.

    Each onset tries the sensors that have readings there, or a random few of them. One at which the chart
    pages anyway is passed over.
    """
    rng, found = np.random.default_rng(0), []
    steps = {later.columns.index(sensor): step for sensor, step in sensitivity.items() if step}
    for onset in onsets:
        rows = later.take(np.arange(onset - LEAD_ROWS, onset + STEP_ROWS))
        read = [column for column in steps if not np.isnan(rows.values[LEAD_ROWS:, column]).all()]
        engine, stepped = Engine("steps", model), rows.take(slice(LEAD_ROWS, None))
        in_alarm = engine.process(rows.take(slice(LEAD_ROWS))).observations.alarm[-1]
        pages = partial(_pages, engine, engine.parts(rows.keys[rows.stream[0]]), stepped)
        for column in [] if pages(0, 0.0) else rng.permutation(read)[:most_sensors]:
            step = rng.choice([-1, 1]) * steps[column]
            found.append([*(pages(column, factor * step) for factor in factors), in_alarm])
    return np.array(found, bool).reshape(-1, len(factors) + 1)


def _pages(engine, state, rows, column, step):
    values = rows.values.copy()
    values[:, column] += step
    engine.restore(rows.keys[rows.stream[0]], state)
    return any(event.is_page for event in engine.process(replace(rows, values=values)).events)
