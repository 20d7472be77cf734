"""Simulated fleets of pumps."""

import numpy as np
import polars as pl

from spcmon.monitor.core.batch import Batch

SENSORS = ("speed", "flow", "current", "temp", "vib")
START = 1_767_225_600  # 2026-01-01


def pump(rng, rows, **offsets):
    """Speed, flow and current follow the load. Alone, temp has a standard deviation of 1, and vib of 0.1."""
    load, noise = rng.normal(size=rows), rng.normal(size=(rows, 5))
    values = [1450, 120, 56, 60, 2.4] + np.outer(load, [40, 5, 3, 0, 0]) + noise * [4, 0.5, 0.2, 1, 0.1]
    return (values + [offsets.get(name, 0.0) for name in SENSORS]).round(3)


def batch_of(pumps):
    """From the rows of each pump by name, with a row every hour."""
    return Batch.of(
        np.concatenate(list(pumps.values())),
        columns=SENSORS,
        streams=[name for name, rows in pumps.items() for _ in rows],
        time=np.concatenate([START + 3600 * np.arange(len(rows)) for rows in pumps.values()]),
    )


def table_of(pumps):
    """The same as an export, in order of time."""
    batch = batch_of(pumps)
    time = pl.from_epoch(pl.Series(batch.time.astype(int))).dt.to_string("%Y-%m-%d %H:%M")
    labels = {"time": time, "pump": [batch.keys[i] for i in batch.stream]}
    return pl.DataFrame(labels | dict(zip(SENSORS, batch.values.T, strict=True))).sort(
        "time", maintain_order=True
    )
