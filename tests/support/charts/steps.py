"""Checking a stated sensitivity: steps in later data, each replayed from a fresh start."""

from dataclasses import replace

import numpy as np

from spcmon import Engine

LEAD_ROWS, STEP_ROWS = 300, 100


def pages_for_steps(model, sensitivity, later, onsets, factors):
    """(trials, factors): whether a step of that multiple of a sensor's sensitivity pages within 100 rows.

    Each onset tries each sensor that has readings there. One at which the chart pages anyway is passed over.
    """
    rng, found = np.random.default_rng(0), []
    for onset in onsets:
        rows = later.take(np.arange(onset - LEAD_ROWS, onset + STEP_ROWS))
        if _pages(model, rows, 0, 0.0):
            continue
        for sensor, step in sensitivity.items():
            column, sign = later.columns.index(sensor), rng.choice([-1, 1])
            if step and not np.isnan(rows.values[LEAD_ROWS:, column]).all():
                found.append([_pages(model, rows, column, sign * factor * step) for factor in factors])
    return np.array(found, bool).reshape(-1, len(factors))


def _pages(model, rows, column, step):
    values = rows.values.copy()
    values[LEAD_ROWS:, column] += step
    events = Engine("steps", model).process(replace(rows, values=values)).events
    return any(event.type != "cleared" and event.row >= rows.row[LEAD_ROWS] for event in events)
