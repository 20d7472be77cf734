"""Simulated logs, and the reports that they give."""

import json
import re
from dataclasses import replace
from functools import cache

import numpy as np

from spcmon.monitor.charts.model import fit
from spcmon.monitor.core.batch import Batch
from spcmon.monitor.engine import Engine
from spcmon.monitor.report import ReplayReport
from spcmon.monitor.service.engine_registry import EngineRegistry
from spcmon.monitor.service.health import DaemonHealth

START = 1772352000.0  # 2026-03-01T08:00:00Z
SENSORS = ("ph", "flow", "level", "heat", "speed", "load")
MARKUP = (
    '<img src="http://127.0.0.1:9/x" onerror="window.ran=1">',
    "</script><script>window.ran=1</script>",
    '<a href="http://127.0.0.1:9/">$a$ %{x}</a>',
    "<!-- &amp; {{ 7 * 7 }}",
    "Zulauf °C 流量",
    "long " * 80,
)


def readings(n, seed=1):
    rng = np.random.default_rng(seed)
    return 10 + rng.normal(size=(n, 1)) + 0.3 * rng.normal(size=(n, len(SENSORS)))


def log(values, *, names=SENSORS, streams="default", timed=True):
    time = START + 60.0 * np.arange(len(values)) if timed else None
    return Batch.of(values, columns=names, streams=streams, time=time)


@cache
def fitted(names=SENSORS, **options):
    """A textbook chart, on which each row stands by itself, and false signals are very rare."""
    options = {
        "classic": True,
        "threshold": "parametric",
        "alpha": 1e-9,
        "raise_after": 1,
        "clear_after": 1,
        **options,
    }
    return fit("pca", log(readings(1000, seed=0), names=names), options)


@cache
def monitoring():
    """A chart with the defaults, which escalates an alarm and takes an acceptance."""
    return fit("pca", log(readings(1000, seed=0)), {})[0]


def registry_of(*engines):
    registry = EngineRegistry(DaemonHealth())
    registry.health.ready = True
    for engine in engines:
        registry.add(engine)
    return registry


class LivePlant:
    """Streams that each give a row a minute from `START`, behind a registry."""

    def __init__(self):
        self.engine, self.rows = Engine("plant", monitoring(), history=100), {}
        self.registry = registry_of(self.engine)

    def run(self, stream, rows, **biases):
        first = self.rows.get(stream, 0)
        values = readings(rows, seed=first + 1) + [biases.get(name, 0) for name in SENSORS]
        self._process(log(values, streams=stream))

    def accept(self, stream, **note):
        command = log(np.full((1, len(SENSORS)), np.nan), streams=stream)
        notes = np.array([json.dumps(note)], object)
        self._process(replace(command, accept=np.ones(1, np.int8), note=notes))

    def _process(self, batch):
        first = self.rows.get(batch.keys[0], 0)
        self.rows[batch.keys[0]] = first + len(batch)
        with self.registry.lock:
            self.engine.process(replace(batch, time=batch.time + 60 * first))


def replay(path, models, batch, *, size=1000, **texts):
    """Write the report, and give the engine's results."""
    engine = Engine("plant", models)
    engine.report_fault_spells = engine.inputs.of_sensors
    report = ReplayReport("plant", engine.models, model_of=engine.model_of)
    results = [engine.process(batch.take(slice(i, i + size))) for i in range(0, len(batch), size)]
    for result in results:
        report.add(result)
    report.write(path, **{"source": "log.csv", **texts}, snapshot=engine.snapshot())
    return results


def data_of(path):
    text = path.read_text(encoding="utf-8")
    return json.loads(re.search(r'<script id="data" type="application/json">(.*?)</script>', text)[1])
