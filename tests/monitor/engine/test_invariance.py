"""Scores and events depend on the order of each stream's rows, and on nothing else."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spcmon.monitor.charts.model import Model, fit, fit_options
from spcmon.monitor.charts.options import SensorOptions
from spcmon.monitor.charts.registry import KINDS, chart_type
from spcmon.monitor.core.batch import Batch
from spcmon.monitor.engine import Engine, Outcome, SelfStart
from tests.monitor.engine.harness import (
    ManualExecutor,
    Store,
    assert_same,
    interleave,
    numbered,
    order_to_accept,
    order_to_relearn,
    pieces,
)
from tests.support.plants import Plant, lifetimes

QUICK = {"family": "weibull", "resamples": 2000}
CASES = {
    **{kind: (kind, {}) for kind in KINDS},
    "classic": ("pca", {"classic": True}),
    "dynamic": ("pca", {"classic": True, "lags": 2, "smoothing": 0.3}),
    "modes": ("pca", {"mode_column": "mode", "mode_settle": 2}),
    "refits": ("pca", {"refit_every": 100, "window": 150}),
    "self-starting": ("pca", {"refit_every": 120, "learn": 100}),
    "off": ("pca", {"off_when": "s0 < -20", "off_settle": 3}),
    "off-in-modes": (
        "pca",
        {"off_when": "s0 < -20 or mode == 9", "off_settle": "4min", "mode_column": "mode"},
    ),
    "off-self-starting": ("pca", {"off_when": "s0 < -20", "off_settle": 2, "refit_every": 60, "learn": 100}),
    "eventful": ("pca", {}),
    "eventful-with-refits": ("mewma", {"refit_every": 200}),
    "eventful-in-modes": ("pca", {"mode_column": "mode"}),
    "individuals-with-rules": ("individuals", {"rules": "nelson", "moving_range": True}),
    "xbar-with-rules": ("xbar", {"rules": "nelson", "spread": "sd"}),
    "smoothed-xbar": ("xbar", {"smoothing": 0.2}),
    "u-with-rules-and-refits": ("u", {"rules": "nelson", "refit_every": 15}),
    "smoothed-percentile": ("percentile", {**QUICK, "smoothing": 0.2}),
    "self-starting-percentile": ("percentile", {**QUICK, "learn": 20}),
}


def sensor_rows(plant, n, stream, *, troubled):
    values, time = plant.rows(n), 60.0 * np.arange(n)
    mode = np.arange(n) // 35 % 2
    if troubled:
        values[160:175, 3] += 8
        values[plant.rng.random(values.shape) < 0.01] = np.nan
        values[190:193] = np.nan
        values[220, 0] = 1e308
        time[130:] += 7200
        time[140] -= 500
        mode[200:203] = 9
    return plant.batch(values, streams=stream, time=time, mode=mode)


def eventful(plant, stream):
    """s0 wanders on, s5 loses its decimals, and a standing alarm escalates, is accepted, and comes back."""
    rows = sensor_rows(plant, 420, stream, troubled=True)
    rows.values[:, 0] += 6 + np.arange(420) / 100
    rows.values[60:110, 5] = rows.values[60:110, 5].round()
    rows.values[150:, 1] += 12
    rows.values[290:, 2] -= 12
    if stream == "b":
        return rows
    accept, undo = (order_to_accept(rows.take([at]), value) for at, value in ((340, 1), (390, -1)))
    return numbered(
        rows.take(slice(340)), accept, rows.take(slice(340, 390)), undo, rows.take(slice(390, None))
    )


def life_test(rng, stream):
    groups = lifetimes(rng, (40, 6))
    groups[:, 5] = np.nan
    groups[25:30] *= 0.05
    groups[31, 3:] = np.nan
    groups[33, 5] = 1.0
    whole = Batch.of(groups, streams=stream, censored=rng.random(groups.shape) < 0.02)
    return numbered(whole, Batch.of(lifetimes(rng, 23, 0.05), streams=stream))


def inspections(rng, options, stream, *, troubled):
    counts = np.c_[rng.poisson(12, 60), rng.integers(90, 110, 60)].astype(float)
    if troubled:
        counts[25:30, 0] += 40
        counts[[31, 33, 35], [0, 1, 0]] = np.nan, 0, 1e308
    columns = options.inputs.columns
    return Batch.of(counts[:, : len(columns)], columns=columns, streams=stream)


@cache
def case(name):
    kind, given_options = CASES[name]
    learn = given_options.get("learn")
    options = fit_options(kind, {key: value for key, value in given_options.items() if key != "learn"})
    if issubclass(chart_type(kind).options_type, SensorOptions):
        plant = Plant(5, sensors=6)
        training = sensor_rows(plant, 600, "train", troubled=False)
        streams = [sensor_rows(plant, 260, stream, troubled=True) for stream in "abc"]
        if name.startswith("eventful"):
            training.values[:, 0] += np.arange(600) / 100
            streams = [eventful(plant, stream) for stream in "ab"]
    elif not options.inputs.in_subgroups:
        rng = np.random.default_rng(5)
        training = inspections(rng, options, "train", troubled=False)
        streams = [inspections(rng, options, stream, troubled=True) for stream in "abc"]
    else:
        rng = np.random.default_rng(5)
        training = Batch.of(lifetimes(rng, (40, 5)))
        streams = [life_test(rng, stream) for stream in "abc"]
        if not options.inputs.of_lifetimes:
            streams[0].values[12] += 50
    if "off_when" in given_options:
        for stop in (slice(20, 45), slice(47, 50), slice(170, 186), slice(240, 241)):
            for rows in (training, *streams):
                rows.values[stop, 0] -= 50
        streams[1].values[25:40, 0] = np.nan
    if learn:
        first = streams[0]
        cut = int(len(first) * (0.65 if first.columns else 0.45))
        order = order_to_relearn(first.take(slice(cut, cut + 1)))
        streams[0] = numbered(first.take(slice(cut)), order, first.take(slice(cut, None)))
    source = SelfStart(kind, options, learn) if learn else fit(kind, training, options)[0]
    batch = numbered(*streams)
    expected = Engine("c", source).process(batch)
    assert {event.type for event in expected.events} >= {"raised", "cleared"}
    if name.startswith("eventful"):
        assert expected.observations.escalated.any()
        assert [" accepted as normal" in notice for notice in expected.notices] == [True, False]
    return source, batch, expected


@pytest.mark.parametrize("name", CASES)
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32))
def test_cuts_interleaving_restarts_and_slow_fits_change_nothing(name, seed):
    source, batch, expected = case(name)
    rng = np.random.default_rng(seed)
    executor, store, results = ManualExecutor(), Store(), []
    engine = Engine("c", source, executor=executor)
    for part in pieces(interleave(batch, rng), rng.integers(0, len(batch), rng.choice([3, 60]))):
        results.append(engine.process(part))
        if rng.random() < 0.3:
            executor.finish()
        results.append(engine.resume())
        store.save(engine)
        if rng.random() < 0.2:
            executor = ManualExecutor()
            engine = store.load(Engine("c", source, executor=executor))
    while engine.held:
        executor.finish()
        results.append(engine.resume())
    results = [result for result in results if result]

    assert_same(results, [expected])
    final = np.concatenate([np.r_[r.outcomes[r.outcomes != Outcome.HELD], r.released] for r in results])
    assert sorted(final) == sorted(expected.outcomes)


@pytest.mark.parametrize("name", [name for name, (_, options) in CASES.items() if "learn" not in options])
def test_row_by_row_through_the_model_file_equals_one_batch(name):
    model, batch, expected = case(name)
    loaded = Model.from_json(model.to_json())
    assert (loaded.version, loaded.to_json()) == (model.version, model.to_json())
    engine = Engine("c", loaded)
    first_stream = range(1, np.sum(batch.stream == 0) + 1)
    assert_same([engine.process(part) for part in pieces(batch, first_stream)], [expected])


def test_observations_come_back_in_input_order():
    model, batch, _ = case("refits")
    mixed = replace(interleave(batch, np.random.default_rng(0)), row=np.arange(len(batch)))
    result = Engine("c", model).process(mixed)
    assert result.observations.batch.row.tolist() == list(range(len(batch)))
    assert [event.row for event in result.events] == sorted(event.row for event in result.events)
