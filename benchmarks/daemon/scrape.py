"""The cost of a scrape of a large fleet, beside prometheus_client alone, given the samples ready made.

python -m benchmarks.daemon.scrape [--streams N]
"""

import argparse
import time
import urllib.request
from types import SimpleNamespace

import numpy as np
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from spcmon.monitor.charts.model import fit
from spcmon.monitor.core.batch import Batch
from spcmon.monitor.engine import Engine
from spcmon.monitor.service.engine_registry import EngineRegistry
from spcmon.monitor.service.health import DaemonHealth
from spcmon.monitor.service.http.routes import serve
from spcmon.monitor.service.metrics.scrape import scrape

SENSORS = [f"sensor_{i}" for i in range(52)]


def best(work, clock=time.process_time, runs=3, pause=0.0):
    times = []
    for _ in range(runs):
        time.sleep(pause)
        started = clock()
        work()
        times.append(clock() - started)
    return min(times)


def over_http(registry):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with serve("127.0.0.1:0", registry) as server:
        request = urllib.request.Request(
            f"http://{server.address}/metrics", headers={"Accept-Encoding": "gzip"}
        )
        return best(lambda: direct.open(request).read(), time.perf_counter, pause=1.0)  # as the server rests


def report(title, registry):
    body = scrape(registry)
    families = list(text_string_to_metric_families(body.decode()))
    whole = best(lambda: scrape(registry))
    peer = best(lambda: generate_latest(SimpleNamespace(collect=lambda: families)))
    print(
        f"| {title} | {sum(len(family.samples) for family in families):,} | {len(body) / 1e6:.0f} MB "
        f"| {1000 * best(registry.snapshots):.0f} ms | {whole:.2f} s | {over_http(registry):.2f} s "
        f"| {peer:.2f} s |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=10_000)
    streams = [f"line-{i:05}" for i in range(parser.parse_args().streams)]
    rng = np.random.default_rng(0)
    model, _ = fit("pca", Batch.of(rng.normal(size=(2000, len(SENSORS))), columns=SENSORS))
    engine, registry = Engine("plant", model), EngineRegistry(DaemonHealth())
    registry.add(engine)

    def feed(rows, offset):
        for _ in range(rows):
            now = np.full(len(streams), time.time())
            values = offset + rng.normal(size=(len(streams), len(SENSORS)))
            engine.process(Batch.of(values, columns=SENSORS, streams=streams, time=now))

    print(
        "| Fleet | Series | Size | Lock held | Scrape | Over HTTP | prometheus_client |\n"
        + "| --- " * 7
        + "|"
    )
    feed(5, 0.0)
    report("In control", registry)
    feed(12, np.r_[np.full(12, np.nan), np.full(len(SENSORS) - 12, 8.0)])
    report("All in alarm, each with 12 dead sensors", registry)


if __name__ == "__main__":
    main()
