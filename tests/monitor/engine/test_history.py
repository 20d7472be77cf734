"""What the engine keeps of a stream for the status page."""

import tracemalloc

import numpy as np

from spcmon.monitor.engine import Engine
from spcmon.monitor.engine.state.history import ALARMS_KEPT
from tests.monitor.report.plants import START, fitted, log, readings


def test_an_onset_is_kept_wherever_the_batches_are_cut_and_through_a_reload():
    values = readings(1200)
    values[601::2, 2] -= 9
    batch = log(values, streams=["a", "b"] * 600)
    for size in (7, 1200):
        engine = Engine("plant", fitted()[0], history=90)
        for start in range(0, 1200, size):
            engine.process(batch.take(slice(start, start + size)))
        engine.reload(fitted()[0])
        trace = engine.trace("b")
        (onset,) = trace.onsets
        assert (onset.count, trace.count, engine.trace("a").onsets) == (331, 600, ())
        assert onset.alarm.tolist() == [False] * 59 + [True] * 31
        np.testing.assert_allclose(onset.readings.values, values[1::2][241:331], rtol=1e-6)
        np.testing.assert_allclose(trace.readings.values, values[1::2][-90:], rtol=1e-6)
        assert onset.readings.time[59] == START + 60 * 601


def test_only_the_recent_alarms_are_kept_and_memory_stays_level():
    values = readings(200)
    values[50::100, 0] += 30
    engine, held = Engine("plant", fitted()[0], history=100), []
    engine.process(log(values))
    tracemalloc.start()
    for _ in range(16):
        engine.process(log(values))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert [[event.type for event in alarm] for alarm in engine.trace("default").alarms] == [
        ["raised", "cleared"]
    ] * ALARMS_KEPT
    assert min(held[-4:]) - min(held[4:8]) < 15_000
    engine.drop(["default"])
    engine.process(log(values[:3], streams="another"))
    assert (engine.trace("another").alarms, len(engine.trace("another").readings)) == ((), 3)
