"""Simulated logs and models. Files are written to the working folder, once each."""

import shutil
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
from scipy.signal import lfilter

import spcmon
from benchmarks.commands.running import command

SENSORS, TRAINING_ROWS, STREAM_ROWS, SUBGROUP_SIZE = 20, 2000, 500, 5
START = 1_767_225_600  # 2026-01-01, with a row each second


def readings(rows, sensors=SENSORS, missing=0.0):
    """Correlated, autocorrelated sensors. Those of one number are always of the same plant."""
    loadings, rng = np.random.default_rng(0).normal(size=(3, sensors)), np.random.default_rng(rows)
    shocks = rng.normal(size=(rows, 3)) @ loadings + rng.normal(size=(rows, sensors))
    values = 50 + lfilter([1], [1, -0.5], shocks, axis=0)
    values[rng.random(values.shape) < missing] = np.nan
    return values


def batch(values):
    return spcmon.Batch.of(values, columns=[f"s{i}" for i in range(values.shape[1])])


def frame(rows, streams=1):
    whole = pl.DataFrame(readings(rows), schema=[f"s{i}" for i in range(SENSORS)])
    seconds, stream = np.tile(np.arange(rows // streams), streams), np.arange(rows) // (rows // streams)
    whole = whole.with_columns(time=pl.Series(1000 * (START + seconds)).cast(pl.Datetime("ms")))
    if streams > 1:
        whole = whole.with_columns(machine="m" + pl.Series(stream).cast(pl.String)).sort("time", "machine")
    return whole


@cache
def sensor_log(rows, streams=1):
    path = Path(f"sensors-{rows}-{streams}.csv")
    frame(rows, streams).write_csv(path, float_precision=4, datetime_format="%FT%TZ")
    return path


def fleet_log(streams):
    return sensor_log(streams * STREAM_ROWS, streams)


@cache
def subgroup_log(subgroups):
    path, rng = Path(f"subgroups-{subgroups}.csv"), np.random.default_rng(0)
    numbers = np.arange(subgroups).repeat(SUBGROUP_SIZE)
    pl.DataFrame({"subgroup": numbers, "value": 30 * rng.weibull(3, len(numbers))}).write_csv(path)
    return path


@cache
def lot_log(lots, columns):
    path, rng = Path(f"lots-{lots}-{'-'.join(columns)}.csv"), np.random.default_rng(0)
    counts = rng.binomial(200, 0.05, lots), np.full(lots, 200)
    pl.DataFrame(dict(zip(columns, counts, strict=False))).write_csv(path)
    return path


@cache
def model_file(kind="pca", *flags):
    path = Path("-".join([kind, *flags]) + ".json")
    log = subgroup_log(40) if kind == "percentile" else sensor_log(TRAINING_ROWS)
    command("fit", kind, log, "-o", path, *flags)()
    return path


@cache
def model_folder(models):
    folder = Path(f"models-{models}")
    folder.mkdir()
    for number in range(models):
        shutil.copy(model_file(), folder / f"m{number}.json")
    return folder


def settings_file(models):
    path = Path(f"settings-{models}.toml")
    chart = f'[[chart]]\nname = "plant"\ntopic = "plant"\nmodels = "{model_folder(models)}"\n'
    path.write_text(f'[kafka]\nbootstrap_servers = "localhost:9092"\n{chart}')
    return path
