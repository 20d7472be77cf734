"""What is timed, on which inputs, and beside which peer."""

import json
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge

import spcmon
from benchmarks.commands.inputs import (
    TRAINING_ROWS,
    batch,
    fleet_log,
    frame,
    lot_log,
    model_file,
    model_folder,
    readings,
    sensor_log,
    settings_file,
    subgroup_log,
)
from benchmarks.commands.running import command, process

SPCMON = [sys.executable, "-m", "spcmon"]

Work = Callable[[], object]


@dataclass(frozen=True)
class Case:
    name: str
    unit: str
    sizes: tuple[int, ...]
    """One size, or a small one and ten times that."""
    work: Callable[[int], Work]
    """Prepares the input of a size, and returns what is timed. So does `peer`."""
    peer_name: str = ""
    peer: Callable[[int], Work] | None = None


def watch(rows):
    model, log = model_file(), sensor_log(rows)

    def work():
        with tempfile.TemporaryDirectory() as folder:
            flags = "--listen", "127.0.0.1:0", "--state", Path(folder, "state.db")
            process(*SPCMON, "watch", model, "-", *flags, given=log)()

    return work


def engine():
    return spcmon.Engine("plant", spcmon.Model.load(model_file()))


def row_by_row(rows):
    whole, scorer = batch(readings(rows)), engine()
    single_rows = [whole.take(slice(row, row + 1)) for row in range(rows)]
    return lambda: [scorer.process(row) for row in single_rows]


def frame_to_frame(rows):
    given, scorer = frame(rows), engine()
    return lambda: spcmon.to_polars(scorer.process(given))


def replay_of_frame(rows):
    return partial(spcmon.replay, spcmon.Model.load(model_file()), frame(rows))


# The peers.


def regress_and_rotate(values, regression=Ridge):
    values = np.nan_to_num(values - np.nanmean(values, axis=0))
    return lambda: PCA().fit(values[1:] - regression().fit(values[:-1], values[1:]).predict(values[:-1]))


def t2_and_spe(rows, rows_a_call=None):
    pca, values = PCA(3).fit(readings(TRAINING_ROWS)), readings(rows)

    def statistics(some):
        scores = pca.transform(some)
        errors = some - pca.inverse_transform(scores)
        return (scores**2 / pca.explained_variance_).sum(axis=1), (errors**2).sum(axis=1)

    parts = np.split(values, rows // (rows_a_call or rows))
    return lambda: list(map(statistics, parts))


# The cases.


def log_case(name, unit, size, log, *before, after=()):
    """A command that reads a log, beside polars merely reading it. A callable argument is given the size."""

    def work(size):
        arguments = (*before, log, *after)
        return command(*(argument(size) if callable(argument) else argument for argument in arguments))

    return Case(name, unit, (size, 10 * size), work, "read_csv", lambda size: partial(pl.read_csv, log(size)))


def fit_case(kind, unit, size, log, *flags, name=None, output="fitted.json"):
    return log_case(name or f"fit {kind}", unit, size, log, "fit", kind, after=("-o", output, *flags))


def hard_fit_case(name, sizes, sensors, missing=0.0, options=None, regression=Ridge):
    return Case(
        f"fit_and_check, {name}",
        "rows",
        sizes,
        lambda rows: partial(spcmon.fit_and_check, "pca", batch(readings(rows, sensors, missing)), options),
        "scikit-learn",
        lambda rows: regress_and_rotate(readings(rows, sensors, missing), regression),
    )


def fit_cases():
    for kind in ("pca", "mewma", "mcusum", "individuals"):
        yield fit_case(kind, "rows", 2000, sensor_log)
    yield fit_case("pca", "rows", 2000, sensor_log, "--report", "fit.html", name="fit pca --report")
    flags, folder = ("--stream-column", "machine", "--each-stream"), "fleet-{}".format
    yield fit_case("pca", "streams", 2, fleet_log, *flags, name="fit pca --each-stream", output=folder)
    for kind, subgroups in (("percentile", 40), ("xbar", 4000)):
        yield fit_case(kind, "subgroups", subgroups, subgroup_log, "--subgroup-column", "subgroup")
    lots = ("defective", "inspected")
    for kind, columns in {"p": lots, "np": lots, "c": ("defects",), "u": ("defects", "units")}.items():
        yield fit_case(kind, "lots", 10_000, partial(lot_log, columns=columns))
    yield hard_fit_case("600 sensors", (1000,), 600)
    yield hard_fit_case("200 sensors, 10% missing", (5000,), 200, missing=0.1)
    yield hard_fit_case("10 sensors", (50_000, 500_000), 10)
    yield hard_fit_case("50 sensors", (50_000, 500_000), 50)
    forest = {"options": {"detrend": "random-forest"}, "regression": RandomForestRegressor}
    yield hard_fit_case("10 sensors, random forest", (1000,), 10, **forest)


def log_cases():
    def model(*arguments):
        return lambda _: model_file(*arguments)

    outputs, fleet = ("--scores", "scores.csv", "--events", "events.jsonl"), ("--stream-column", "machine")
    for name, flags in (("replay", outputs), ("replay --report", ("--report", "replay.html"))):
        yield log_case(name, "rows", 30_000, sensor_log, "replay", model(), after=flags)
    for name, unit, models in (("one model", "streams", model()), ("a model each", "models", model_folder)):
        yield log_case(f"replay, {name}", unit, 30, fleet_log, "replay", models, after=fleet)
    yield log_case("replay, lifetimes", "subgroups", 4000, subgroup_log, "replay", model("percentile"))
    yield log_case("compare", "rows", 30_000, sensor_log, "compare", model(), model("pca", "--classic"))
    yield log_case("peek", "rows", 30_000, sensor_log, "peek")


def other_cases():
    def read_log(rows):
        return partial(pl.read_csv, sensor_log(rows))

    def read_models(models):
        paths = list(model_folder(models).iterdir())
        return lambda: [json.loads(path.read_bytes()) for path in paths]

    def imports(_):
        return process(sys.executable, "-c", "import numpy, polars, numba")

    def start_up(rows):
        return process(*SPCMON, "replay", model_file(), sensor_log(rows))

    def show(models):
        return command("show", model_folder(models))

    def check(models):
        return command("check", "--config", settings_file(models))

    def arl(resamples):
        return command("arl", model_file("percentile"), "--shift", "shape=2", "--resamples", resamples)

    rows, models = (30_000, 300_000), (30, 300)
    yield Case("start-up", "rows", (100,), start_up, "its libraries' import", imports)
    yield Case("watch, with start-up", "rows", rows, watch, "read_csv", read_log)
    yield Case("show", "models", models, show, "json.loads", read_models)
    yield Case("check", "models", models, check, "json.loads", read_models)
    yield Case("arl", "resamples", (10_000, 100_000), arl)
    yield Case("process, frame to frame", "rows", rows, frame_to_frame, "scikit-learn", t2_and_spe)
    yield Case("replay of a frame", "rows", rows, replay_of_frame, "scikit-learn", t2_and_spe)
    one_row = partial(t2_and_spe, rows_a_call=1)
    yield Case("process, one row a call", "calls", (100, 1000), row_by_row, "scikit-learn", one_row)
