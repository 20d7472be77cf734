"""The demo itself: fit both kinds of chart, then score the plant with the daemon's engine and HTTP side."""

import time
from collections.abc import Callable

import numpy as np

from ..charts.model import Model, fit
from ..core.batch import Batch
from ..engine import Engine, Event, Outcome
from ..service.engine_registry import EngineRegistry
from ..service.health import ChartInfo, DaemonHealth
from ..service.http.routes import serve
from .narration import Say, tell_event, tell_plant
from .plant import BEARINGS_PER_TEST, SENSORS, Reactors, Rigs, record
from .script import FIRST_FAULT, REACTORS, RIGS, TEST_EVERY, Script

TICK_SECONDS = 0.2
"""Seconds between ticks."""
HISTORY_POINTS = 600
TRAINING_ROWS, TRAINING_TESTS = 1000, 60

# An hour of the demo is 54,000 rows, which is weeks of a real plant, so it asks for rarer false signals.
REACTOR_OPTIONS = {"alpha": 1e-5}
BEARING_OPTIONS = {
    "family": "weibull",
    "resamples": 5000,
    "percentile": 0.1,
    "smoothing": 1,
    "side": "lower",
    "raise_after": 2,
    "clear_after": 2,
}


def fit_models() -> dict[str, Model]:
    """A model for each chart, from a stretch of normal running."""
    rng = np.random.default_rng(1)
    rows = record(Reactors(REACTORS[:1], rng), TICK_SECONDS * np.arange(TRAINING_ROWS, dtype=np.float64))
    tests = record(
        Rigs(RIGS[:1], rng), TICK_SECONDS * TEST_EVERY * np.arange(TRAINING_TESTS, dtype=np.float64)
    )
    return {
        Reactors.chart: fit("pca", rows, REACTOR_OPTIONS)[0],
        Rigs.chart: fit("percentile", tests, BEARING_OPTIONS)[0],
    }


def show(listen: str, say: Say, stopped: Callable[[], bool]) -> None:
    """Run until `stopped` says so."""
    registry = EngineRegistry(DaemonHealth())
    registry.health.accept_flag = None
    with serve(listen, registry) as server:
        say("spcmon demo: a simulated plant, watched live. Ctrl-C ends it.\n", "bold")
        say("Learning what normal looks like...", "")
        models = fit_models()
        engines = {chart: Engine(chart, model, history=HISTORY_POINTS) for chart, model in models.items()}
        for engine in engines.values():
            registry.add(engine)
        registry.health.set_charts(
            ChartInfo(chart, m.kind, m.inputs.of_sensors, m.version) for chart, m in models.items()
        )
        registry.health.ready = True
        say(_introduction(server.address), "")
        for tick in Script().play(TICK_SECONDS, stopped):
            tell_plant(tick, say)
            for chart, batch in tick.batches.items():
                for event in _score(registry, engines[chart], batch):
                    tell_event(event, say)
            registry.health.progress()


def _score(registry: EngineRegistry, engine: Engine, batch: Batch) -> list[Event]:
    started = time.perf_counter()
    with registry.lock:
        result = engine.process(batch)
    registry.health.metrics.batch_seconds.observe(time.perf_counter() - started)
    for outcome in (Outcome.SCORED, Outcome.UNSCORED):
        registry.health.metrics.count(engine.name, outcome, int((result.outcomes == outcome).sum()))
    return result.events


def _introduction(address: str) -> str:
    url = "http://" + address.replace("0.0.0.0:", "127.0.0.1:").replace("[::]:", "localhost:")
    return (
        f"  {Reactors.chart:<9} PCA chart of {len(SENSORS)} sensors on {len(REACTORS)} reactors, "
        f"from {TRAINING_ROWS:,} rows\n"
        f"  {Rigs.chart:<9} Weibull chart of B10 life on {len(RIGS)} rigs, "
        f"from {TRAINING_TESTS} tests of {BEARINGS_PER_TEST} bearings\n\n"
        f"  Status page  {url}/\n"
        f"  Metrics      {url}/metrics\n\n"
        f"Watching. The first fault comes in {FIRST_FAULT * TICK_SECONDS:.0f} seconds."
    )
