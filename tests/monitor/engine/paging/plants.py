"""A steady plant and one that wanders, each with a chart of any kind."""

from dataclasses import replace
from functools import cache

import numpy as np

from spcmon import Batch, Engine, fit
from tests.support.plants import Plant

KINDS = ("pca", "mewma", "mcusum", "individuals")
TRAINING = 2000


@cache
def _rows(wandering):
    plant = Plant(1, sensors=6)
    values = plant.rows(TRAINING + 6000)
    if wandering:  # a season, of which training sees one slope
        values[:, 0] = 0.3 * values[:, 0] + 14 * np.sin(np.arange(len(values)) / 8000)
    return (values - values[:TRAINING].mean(axis=0)) / values[:TRAINING].std(axis=0)


def batch(values, **more):
    return Batch.of(values, columns=[f"s{i}" for i in range(values.shape[1])], **more)


def later(rows, wandering=False):
    return _rows(wandering)[TRAINING : TRAINING + rows].copy()


@cache
def model(kind="pca", wandering=False, **options):
    return fit(kind, batch(_rows(wandering)[:TRAINING]), options)[0]


def command(value):
    """1 accepts, and -1 undoes."""
    return replace(batch(np.full((1, 6), np.nan)), accept=np.array([value], np.int8))


def pages(result):
    """Each as its type, row, and first sensor with its direction."""
    return [
        (event.type, event.row, f"{event.contributors[0].sensor} {event.contributors[0].direction}")
        for event in result.events
        if event.type != "cleared"
    ]


def watch(chart, values, **more):
    return Engine("c", chart).process(batch(values, **more))


def assert_pages(result, *expected, within=25):
    """Each of `expected` is a type, the fault's first row, and its sensor with the direction."""
    found = pages(result)
    assert [(kind, sensor) for kind, _, sensor in found] == [
        (kind, sensor) for kind, _, sensor in expected
    ], found
    for (_, row, _), (_, onset, _) in zip(found, expected, strict=True):
        assert onset <= row <= onset + within, found
