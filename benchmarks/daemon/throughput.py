"""The daemon's rate over a backlog, beside a bare kafka-python poll loop and a Quix Streams pipeline.

The daemon is timed from the assignment of its partitions until its last checkpoint is committed.
"""

import argparse
import json
import re
import signal
import subprocess
import time
from collections import Counter
from pathlib import Path

from benchmarks.daemon.load import Bench, Load, cpu_seconds, megabytes, workplace  # isort: skip (sets BLAS threads)

import numpy as np
from kafka import KafkaConsumer

from spcmon._allocator import reuse_freed_memory
from spcmon.monitor.service.kafka.consumer import TUNING

STAGES = {
    "checkpoints": r"service/checkpoints.py|_transact |kafka/producer/",
    "decoding JSON": r"ingest/messages/",
    "the chart": r"monitor/charts/(pca|percentile|sensors)/",
    "the engine": r"monitor/engine/",
    "unpacking records": r"_unpack_records ",
    "the Kafka client": r"site-packages/kafka/",
}


def bare_loop(bench):
    """Records are only counted. The client is set for speed, as the daemon's is."""
    options = TUNING | {"auto_offset_reset": "earliest", "enable_auto_commit": False}
    with KafkaConsumer(bootstrap_servers=bench.broker.address, **options) as consumer:
        consumer.assign(bench.broker.partitions(bench.topic))
        wall, cpu, count = time.perf_counter(), time.process_time(), 0
        while count < bench.load.sent:
            count += sum(map(len, consumer.poll(100).values()))
        return count, time.perf_counter() - wall, time.process_time() - cpu


def daemon_timing(bench):
    with bench.daemon() as daemon:
        daemon.wait(lambda: daemon.logged("partitions assigned"), "the assignment", timeout=600, pause=0.01)
        wall, cpu = time.perf_counter(), cpu_seconds(daemon.process.pid)
        bench.wait_committed(daemon)
        timing = bench.load.sent, time.perf_counter() - wall, cpu_seconds(daemon.process.pid) - cpu
        scrape = daemon.scrape()
        bench.peak_megabytes = megabytes(daemon.process.pid, "VmHWM")
        daemon.stop()
    return timing, scrape


def daemon_run(bench):
    timing, scrape = daemon_timing(bench)
    assert scrape.total("messages_total", outcome="scored") == bench.load.sent
    return timing, scrape


def profile(bench, py_spy):
    """Each sample of a running thread counts for the first stage that is anywhere on its stack."""
    output = bench.folder / "stacks.txt"
    with bench.daemon() as daemon:
        daemon.wait(lambda: daemon.logged("partitions assigned"), "the assignment", pause=0.01)
        options = ["--format", "raw", "--full-filenames", "--gil", "--nonblocking", "--output", output]
        with subprocess.Popen(
            [py_spy, "record", "--pid", str(daemon.process.pid), *options], stdout=subprocess.DEVNULL
        ) as spy:
            bench.wait_committed(daemon)
            spy.send_signal(signal.SIGINT)
    shares = Counter()
    for line in output.read_text().splitlines():
        stack, _, count = line.rpartition(" ")
        shares[next((stage for stage, mark in STAGES.items() if re.search(mark, stack)), "other")] += int(
            count
        )
    for stage, count in shares.most_common():
        print(f"    {count / shares.total():4.0%}  {stage}")


def quix_run(bench, python, count):
    """The peer gets the chart's matrices, and its T² is checked against the engine's."""
    from spcmon.monitor.engine import Engine
    from spcmon.monitor.ingest.messages import Decoder, Messages

    chart = bench.load.model.chart
    detector, smoothers = chart.detector, [chart.smoothers[name] for name in ("t2", "spe")]
    np.savez(
        bench.folder / "chart.npz",
        columns=chart.lagged.columns,
        mean=chart.lagged.mean,
        scale=chart.lagged.scale,
        coefficients=detector.detrending.detrender.coefficients,
        intercept=detector.detrending.detrender.intercept + detector.pca.mean,
        projection=detector.pca.projection,
        components=detector.pca.components,
        smoothing=[
            [smoother.weight, smoother.centre, smoother.centre * smoother.cap] for smoother in smoothers
        ],
        limits=[chart.limits[name].upper for name in ("t2", "spe")],
        rule=[bench.load.model.options.raise_after, bench.load.model.options.clear_after],
    )
    script = Path(__file__).with_name("quix.py")
    command = [python, "-W", "ignore", script, bench.broker.address, bench.topic, bench.folder, str(count)]
    found = json.loads(subprocess.check_output(command))
    values = [json.dumps(message).encode() for message in found["messages"]]
    batch = Decoder(chart.inputs).decode(Messages(values, [None] * len(values), range(len(values)))).batch
    ours = Engine("plant", bench.load.model).process(batch).observations.values[-1, 0]
    assert abs(found["t2"] / ours - 1) < 0.02, f"the peer scores another model: {found['t2']} for {ours}"
    return found["count"], found["wall"], found["cpu"]


def show(name, timing, daemon=None):
    count, wall, cpu = timing
    line = f"  {name:18}{count / wall:>10,.0f} messages/s {1e6 * cpu / count:>8.1f} µs of CPU each"
    if daemon:
        ratios = (daemon[0] / daemon[i] / (count / timing[i]) for i in (1, 2))
        line += "   spcmon is {:.2f} times as fast ({:.2f} by CPU)".format(*ratios)
    print(line, flush=True)


def with_a_model_each(bench, repeats):
    """The same messages under one model and under many, in turns, as a shared host's speed drifts."""
    one, ratios, peak = bench.source, [], 0.0
    bench.give_each_stream_a_model()
    each = bench.source
    for _ in range(repeats):
        bench.source = one
        shared = daemon_run(bench)[0]
        bench.source = each
        separate = daemon_run(bench)[0]
        show("a model each", separate)
        show("one model", shared, separate)
        ratios.append(shared[1] / separate[1])
        peak = max(peak, bench.peak_megabytes)
    print(f"  It keeps {np.median(ratios):.2f} of its rate, as the median of {repeats}, in {peak:.0f} MB.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=1_000_000)
    parser.add_argument("--streams", type=int, default=1000)
    parser.add_argument("--kinds", default="pca,percentile")
    parser.add_argument("--quix", metavar="PYTHON", help="an interpreter that has quixstreams and numpy")
    parser.add_argument(
        "--profile", metavar="PY_SPY", help="py-spy, for a further run that shows where time goes"
    )
    parser.add_argument("--each", type=int, default=1000, help="streams of a last run with a model each")
    parser.add_argument("--repeats", type=int, default=3, help="of that last run")
    args = parser.parse_args()
    reuse_freed_memory()  # for the bare loop, as the daemon and the other peer do
    with workplace() as (broker, folder):
        for kind in args.kinds.split(","):
            bench = Bench(broker, folder, Load(kind, args.streams))
            bench.fill(args.messages)
            daemon, scrape = daemon_run(bench)
            alarms, checkpoints = (scrape.total(name) for name in ("alarms_total", "checkpoints_total"))
            print(f"{kind}: {args.messages:,} messages, {alarms:,.0f} alarms, {checkpoints:.0f} checkpoints")
            show("spcmon run", daemon)
            show("bare poll loop", bare_loop(bench), daemon)
            if kind == "pca" and args.quix:
                show("Quix Streams", quix_run(bench, args.quix, args.messages // 5), daemon)
            if args.profile:
                profile(bench, args.profile)
        if args.each:
            bench = Bench(broker, folder, Load("pca", args.each))
            bench.fill(args.messages)
            print(f"pca, with a model for each of {args.each:,} streams:")
            with_a_model_each(bench, args.repeats)


if __name__ == "__main__":
    main()
