"""Streams with models of one shape are scored in one call, and each gets what it would get alone."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from spcmon import Batch, Engine, fit
from spcmon.monitor.charts.pca import PcaChart
from spcmon.monitor.engine import Models
from tests.support.plants import Plant

TRAINING, LIVE, STREAMS = 600, 360, 6
CASES = {
    "steady": {},
    "wandering": {},
    "own names": {},
    "covariate": {"covariates": ("s5",)},
    "classic": {"classic": True},
    "off": {"off_when": "s0 < -500", "off_settle": 3},
}


@cache
def plant(case, number):
    """A model and later rows, in units and at a pace that no other plant has."""
    source = Plant(number, sensors=6)
    values = source.rows(TRAINING + LIVE)
    values = values / values.std(axis=0)
    if case in ("wandering", "own names"):
        values[:, 0] = 0.3 * values[:, 0] + np.arange(len(values)) / 150
    time, live = (number + 1.0) * np.arange(len(values)), values[TRAINING:]
    live[60 + 10 * number :, 1] += 12
    live[250:, 2 + number] -= 15
    live[source.rng.random(live.shape) < 0.005] = np.nan
    live[20 + 8 * number :][:12] = np.nan
    live[300:, 5] = live[299, 5]
    if case == "off":
        live[150 + 20 * number :][:5, 0] = -1000
    values = (number + 1) * values + 7 * number
    values[TRAINING + 30 : TRAINING + 50, 4] = values[TRAINING + 30 : TRAINING + 50, 4].round()
    time[TRAINING + 100 :] += 2  # a pause for the quicker plants alone
    rows = source.batch(values, time=time)
    if case == "own names":
        rows = replace(rows, columns=tuple(f"m{number}.{name}" for name in rows.columns))
    accept = np.zeros(LIVE, np.int8)
    accept[200] = 1
    return fit("pca", rows.take(slice(TRAINING)), CASES[case])[0], replace(
        rows.take(slice(TRAINING, None)), accept=accept
    )


def watch(models, rows, step):
    engine = Engine("c", Models(by_stream=models), history=50)
    engine.report_fault_spells = True
    results = [
        engine.process(Batch.concat([own.take(slice(start, start + step)) for own in rows]))
        for start in range(0, LIVE, step)
    ]
    return engine, results


def of_stream(name, engine, results):
    snapshot, readings = engine.snapshot(), engine.trace(name).readings
    seen, place = [result.observations for result in results], snapshot.streams.index(name)
    values = np.concatenate([own.values[np.array(own.batch.keys)[own.batch.stream] == name] for own in seen])
    told = (
        [event for result in results for event in result.events if event.stream == name],
        [spell for result in results for spell in result.fault_spells if spell.stream == name],
        [fault[1:] for fault in snapshot.sensor_faults if fault[0] == place],
        snapshot.contributors.get(place),
        snapshot.drifted.get(place),
        (readings.columns, readings.values.tobytes()),
    )
    return np.append(values, snapshot.drift[place]), told


@pytest.mark.parametrize("case", CASES)
def test_a_stream_in_a_stack_gets_what_it_would_alone(case, monkeypatch):
    models = {f"k{i}": plant(case, i % 3)[0] for i in range(STREAMS)}
    rows = {name: replace(plant(case, i % 3)[1], keys=[name]) for i, name in enumerate(models)}
    sizes, stack = [], PcaChart.stack
    monkeypatch.setattr(PcaChart, "stack", staticmethod(lambda own: sizes.append(len(own)) or stack(own)))
    monkeypatch.setattr("spcmon.monitor.charts.sensors.chunks.CHUNK_CELLS", 1)  # cuts streams in two
    together = watch(models, list(rows.values()), 45)
    assert max(sizes) == STREAMS
    for name in list(models)[2:5]:
        values, told = of_stream(name, *together)
        expected_values, expected = of_stream(name, *watch({name: models[name]}, [rows[name]], 45))
        np.testing.assert_allclose(values, expected_values, rtol=1e-8, atol=1e-10)
        assert told == expected
        assert told[0]


def test_a_snapshot_of_a_stack_holds_when_a_stream_has_left_and_come_back():
    models = {f"k{i}": plant("steady", i)[0] for i in range(3)}
    rows = [replace(plant("steady", i)[1].take(slice(150)), keys=[name]) for i, name in enumerate(models)]
    engine = Engine("c", Models(by_stream=models))
    engine.process(Batch.concat(rows))
    before = engine.snapshot()
    engine.drop(["k0"])
    engine.process(rows[0])
    after = engine.snapshot()
    assert after.streams == ["k1", "k2", "k0"]
    assert (
        after.contributors == {(place - 1) % 3: named for place, named in before.contributors.items()} != {}
    )
    np.testing.assert_allclose(after.drift, np.roll(before.drift, -1))
