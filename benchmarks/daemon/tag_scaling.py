"""How the CPU time grows with the machines: with tags of their own, and as they die."""

import argparse
import json
import re
import time
from functools import partial

import numpy as np

from spcmon.monitor.charts.model import Model, fit
from spcmon.monitor.cli.main import tune_memory
from spcmon.monitor.core.batch import Batch
from spcmon.monitor.engine import Engine
from spcmon.monitor.engine.models import Models
from spcmon.monitor.ingest.align import Alignment
from spcmon.monitor.ingest.messages import MessageReader, Messages
from spcmon.monitor.ingest.messages.layouts import parse_layout
from spcmon.monitor.service.settings.file import HttpSettings

EPOCH, STEP = 1_772_352_000, 10
SENSORS = tuple(f"s{j}" for j in range(10))
READINGS = np.random.default_rng(0).normal(size=(800, len(SENSORS)))
ROUNDS = 12
HISTORY = HttpSettings().history


def cpu_seconds(models, layout, rounds):
    """Of each round, in which every machine sends one message."""
    engine, alignment = Engine("c", models, history=HISTORY), Alignment(STEP, hold=300)
    reader = MessageReader(engine.inputs, parse_layout(layout), alignment=alignment, several_models=True)
    for documents in rounds:
        keys, values = (
            [key.encode() for key in documents],
            [json.dumps(d).encode() for d in documents.values()],
        )
        began = time.process_time()
        read = reader.read(Messages(values, keys, range(len(keys))))
        for batch in read.batches:
            engine.process(batch)
        yield time.process_time() - began
        assert not read.rejected
    assert len(engine) == len(rounds[0])


def own_tags(model, machines, prefix="{}."):
    text, names = model.to_json().decode(), [f"m{number}" for number in range(machines)]
    models = {
        name: Model.from_json(re.sub(r'"(s\d)"', rf'"{prefix.format(name)}\1"', text).encode())
        for name in names
    }

    def message(name, row):
        cells = zip(SENSORS, READINGS[row].tolist(), strict=True)
        return {
            "values": [
                {"id": prefix.format(name) + s, "v": v, "t": 1000 * (EPOCH + STEP * row)} for s, v in cells
            ]
        }

    rounds = [{name: message(name, row) for name in names} for row in range(ROUNDS)]
    return sum(cpu_seconds(Models(by_stream=models), "kepware", rounds))


def deaths(model, devices):
    def messages(kind, row, metrics):
        document = {"timestamp": 1000 * (EPOCH + STEP * row), "metrics": metrics}
        return {f"spBv1.0/plant/{kind}/node{n // 50}/device{n}": document for n in range(devices)}

    metrics = [{"name": sensor, "value": 0.0} for sensor in SENSORS]
    rounds = [*(messages("DDATA", row, metrics) for row in range(2)), messages("DDEATH", 2, [])]
    return list(cpu_seconds(model, "sparkplug", rounds))[-1]


def ratio(first, second, runs):
    """Of their CPU times. They take turns, as a shared host's speed drifts."""
    return np.median([first() / second() for _ in range(runs)])


def growth(load, count, runs):
    """The small load is run ten times, so that both are timed for as long."""
    return ratio(lambda: load(10 * count), lambda: np.mean([load(count) for _ in range(10)]), runs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--machines", type=int, default=40)
    parser.add_argument("--devices", type=int, default=1000)
    parser.add_argument("--runs", type=int, default=5, help="of which the median counts")
    args = parser.parse_args()
    tune_memory()  # as the daemon does
    model, _ = fit("pca", Batch.of(READINGS, columns=SENSORS))
    for load, count in ((own_tags, args.machines), (deaths, args.devices)):
        load(model, 3)
        factor = growth(partial(load, model), count, args.runs)
        print(f"{load.__name__}: {10 * count:,} cost {factor:.1f} times as much as {count:,}")
    fleet = partial(own_tags, model, 10 * args.machines)
    factor = ratio(fleet, partial(fleet, prefix=""), args.runs)
    print(f"Tag names of their own cost {factor:.1f} times as much as shared names")


if __name__ == "__main__":
    main()
