"""The engine's CPU time for a row of 52 sensors, without Kafka or a log: `python -m benchmarks.engine`."""

import argparse
import os
import resource
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks.markdown import table
from spcmon import Batch, Engine, Model, fit
from spcmon.monitor.engine import Models
from tests.support.plants import Plant

SENSORS, TRAINING, ROWS, BATCH = 52, 3000, 48_000, 4000
COLUMNS = tuple(f"s{i}" for i in range(SENSORS))


def batches(values, streams, size=BATCH):
    """Each stream gets its own stretch of the values, and they take turns."""
    turns = values.reshape(streams, -1, SENSORS).swapaxes(0, 1)
    names = [f"k{i}" for i in range(streams)] * len(turns)
    whole = Batch.of(turns.reshape(-1, SENSORS), columns=COLUMNS, streams=names)
    return [whole.take(slice(start, start + size)) for start in range(0, len(whole), size)]


def microseconds(models, given):
    """For a row, with a checkpoint after every third batch. The first third only starts the streams."""
    engine, warm = Engine("plant", models, history=100), len(given) // 3
    for number, batch in enumerate(given):
        if number == warm:
            began = time.process_time()
        engine.process(batch)
        if number % 3 == 2:
            engine.checkpoint()
    return 1e6 * (time.process_time() - began) / sum(map(len, given[warm:]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=1000, choices=(100, 200, 500, 1000))
    streams = parser.parse_args().streams
    steady = Plant(0, sensors=SENSORS).rows(TRAINING + ROWS)
    steady = 50 + steady / steady.std(axis=0)
    wandering = steady + 2 * np.sin(np.arange(len(steady)) / 700)[:, None] * (np.arange(SENSORS) < 8)
    model, wanders = (fit("pca", Batch.of(x[:TRAINING], columns=COLUMNS))[0] for x in (steady, wandering))
    live = steady[TRAINING:]
    faulty = live + 10 * np.outer(np.arange(ROWS) < ROWS // 2, np.arange(SENSORS) == 3)
    cases = {
        "One stream": lambda: (model, batches(live, 1)),
        "One stream that wanders": lambda: (wanders, batches(wandering[TRAINING:], 1)),
        "One stream, rounded to 1 decimal": lambda: (model, batches(live.round(1), 1)),
        "One row a call": lambda: (model, batches(live[:150], 1, 1)),
        f"{streams:,} streams": lambda: (model, batches(live, streams)),
        f"{streams:,} streams, half of them in alarm": lambda: (model, batches(faulty, streams)),
    }
    rows = [[name, f"{microseconds(*case()):,.1f}"] for name, case in cases.items()]
    stored = model.to_json()
    own = Models(by_stream={f"k{i}": Model.from_json(stored) for i in range(streams)})
    for name, values in (("a model each", live), ("a model each, half in alarm", faulty)):
        rows.append([f"{streams:,} streams, {name}", f"{microseconds(own, batches(values, streams)):,.1f}"])
    table(["Batches of 4,000 rows", "µs of CPU a row"], rows)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
