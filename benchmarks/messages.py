"""Messages decoded into arrays per second of CPU, beside `json.loads` alone on the same bytes."""

import argparse
import json
import time
import timeit

import numpy as np

from spcmon.monitor.core.batch import Inputs
from spcmon.monitor.ingest.messages import MessageReader, Messages

NAMES = tuple(f"sensor_{i:02}" for i in range(52))
SENSORS = Inputs.sensors(NAMES)
TIME = "2026-03-01T08:00:00Z"
POLL = 2000


def workloads(rng):
    """By name: the chart's inputs, and one poll's messages."""
    rows = [
        {n: float(f"{x:.6g}") for n, x in zip(NAMES, rng.normal(50, 9, 52), strict=True)} for _ in range(POLL)
    ]
    lives = rng.exponential(30, (POLL, 5)).round(3).tolist()

    def each(make, items=rows):
        return [json.dumps(make(item)).encode() for item in items]

    def nested(change):
        return each(lambda row: {"time": TIME, "values": change(row)})

    plain = nested(dict)
    bad = [lambda m: m[:-40], lambda m: b"[1, 2]", lambda m: m.replace(b"sensor", b"x"), lambda m: None]
    bad.append(lambda m: m.replace(TIME.encode(), b"noon"))
    telegraf = {"name": "plant", "tags": {"host": "a"}, "timestamp": 1772352000}
    return {
        "52 sensors": (SENSORS, plain),
        "flat": (SENSORS, each(lambda row: {"time": TIME, "site": "north", **row})),
        "Telegraf": (SENSORS, each(lambda row: {"fields": row, **telegraf})),
        "names in upper case": (SENSORS, nested(lambda row: {k.upper(): v for k, v in row.items()})),
        "sensors discovered": (Inputs.sensors(discover=True), plain),
        "17 digits": (SENSORS, nested(lambda row: {k: v / 3 for k, v in row.items()})),
        "5% malformed": (SENSORS, [m if i % 20 else bad[i // 20 % 5](m) for i, m in enumerate(plain)]),
        "a null in each": (SENSORS, nested(lambda row: row | {NAMES[20]: None})),
        "a bare NaN in each": (SENSORS, nested(lambda row: row | {NAMES[20]: np.nan})),
        "numbers as strings": (SENSORS, nested(lambda row: {k: str(v) for k, v in row.items()})),
        "subgroups of 5": (Inputs.lifetimes(), each(lambda x: {"time": TIME, "values": x}, lives)),
    }


def parse_only(values):
    for value in values:
        try:
            json.loads(value)
        except (TypeError, ValueError):
            continue


def contenders(inputs, values):
    reader, keys = MessageReader(inputs), [b"line-%d" % (i % 1000) for i in range(POLL)]
    return lambda: reader.read(Messages(values, keys, range(POLL))), lambda: parse_only(values)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=15)
    repeats = parser.parse_args().repeats
    jobs = {name: contenders(*load) for name, load in workloads(np.random.default_rng(0)).items()}
    # In rounds, so that a busy spell of the machine falls on every line alike.
    spent = [
        [[timeit.timeit(job, "gc.enable()", time.process_time, 1) for job in pair] for pair in jobs.values()]
        for _ in range(repeats)
    ]
    print("| Messages | spcmon, a second | `json.loads` alone | Ratio |\n| --- | ---: | ---: | ---: |")
    for name, (ours, peer) in zip(jobs, POLL / np.min(spent, axis=0), strict=True):
        print(f"| {name} | {round(ours, -3):,.0f} | {round(peer, -3):,.0f} | {ours / peer:.1f} |")


if __name__ == "__main__":
    main()
