"""Checking a stated sensitivity: steps in later data, each replayed from a fresh start."""

from dataclasses import replace

import numpy as np

from spcmon import Engine

LEAD_ROWS, STEP_ROWS = 300, 100


def pages_for_steps(model, sensitivity, later, onsets, factors, most_sensors=None):
    """(trials, factors): whether a step of that multiple of a sensor's sensitivity pages within 100 rows.

    Each onset tries the sensors that have readings there, or a random few of them. One at which the chart
    pages anyway is passed over.
    """
    rng, found = np.random.default_rng(0), []
    steps = {later.columns.index(sensor): step for sensor, step in sensitivity.items() if step}
    for onset in onsets:
        rows = later.take(np.arange(onset - LEAD_ROWS, onset + STEP_ROWS))
        read = [column for column in steps if not np.isnan(rows.values[LEAD_ROWS:, column]).all()]
        trials = [
            (column, sign * factor * steps[column])
            for column, sign in zip(
                rng.permutation(read)[:most_sensors], rng.choice([-1, 1], len(read)), strict=False
            )
            for factor in factors
        ]
        anyway, *paged = _pages(model, rows, [(0, 0.0), *trials])
        found += [] if anyway else paged
    return np.array(found, bool).reshape(-1, len(factors))


def _pages(model, rows, trials):
    """Each trial is a column and a step."""
    engine, paged = Engine("steps", model), []
    name = rows.keys[rows.stream[0]]
    engine.process(rows.take(slice(LEAD_ROWS)))
    state, stepped = engine.parts(name), rows.take(slice(LEAD_ROWS, None))
    for column, step in trials:
        values = stepped.values.copy()
        values[:, column] += step
        engine.restore(name, state)
        paged.append(any(event.is_page for event in engine.process(replace(stepped, values=values)).events))
    return paged
