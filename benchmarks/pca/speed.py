"""Time and memory of fitting, and the speed of scoring: `python -m benchmarks.pca.speed`."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.markdown import table
from spcmon.monitor.charts.sensors.chunks import for_streams
from tests.support.charts.pca import batch, fitted, plant


def best(work, repeats=5):
    """Seconds of CPU."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def large_fit(folder, gaps):
    """The whole command on a CSV file of 100,000 rows of 100 sensors, in a process of its own."""
    log = Path(folder, "large.csv")
    write = (
        "import sys, numpy as np, polars as pl; from tests.support.charts.pca import plant\n"
        "x = plant(0, 100_000, 100, 0.7, 'gamma').round(5)\n"
        f"x[np.random.default_rng(0).random(x.shape) < {gaps}] = np.nan\n"
        "pl.DataFrame(x).fill_nan(None).write_csv(sys.argv[1])"
    )  # elsewhere, as a child starts with the peak memory of its parent
    subprocess.run([sys.executable, "-c", write, log], check=True)
    start = time.perf_counter()
    command = [sys.executable, "-m", "spcmon", "fit", "pca", log, "-o", Path(folder, "large.json")]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("the large fit failed")
    seconds = f"{time.perf_counter() - start:.1f}", f"{usage.ru_utime + usage.ru_stime:.1f}"
    return [f"100,000 × 100, {gaps:.0%} missing", *seconds, f"{usage.ru_maxrss / 1024:.0f}"]


def scoring():
    x = plant(0, 31_500, 52, 0.7)
    model, live = fitted(x[:1500]), x[1500:]
    text = pl.DataFrame(live.round(5)).write_csv().encode()
    peer = len(live) / best(lambda: pl.read_csv(text))
    scattered = np.where(np.random.default_rng(0).random(live.shape) < 0.01, np.nan, live)
    cases = {
        "one stream": batch(live),
        "one sensor dead": batch(np.where(np.arange(52) == 0, np.nan, live)),
        "1% of readings missing": batch(scattered),
        "4,000 rows over 1,000 streams": batch(live[:4000], streams=[str(i // 4) for i in range(4000)]),
    }
    rows = []
    for name, rows_of in cases.items():
        state = for_streams(model.chart.initial_state(), len(rows_of.keys))
        rate = len(rows_of) / best(lambda: model.chart.score(rows_of, state))  # noqa: B023
        rows.append([name, f"{round(rate, -3):,.0f}", f"{rate / peer:.2f}"])
    table(["Scoring 52 sensors", "Rows per CPU second", "Over polars reading them as CSV"], rows)
    print(f"State of a stream: {sum(array.nbytes for array in model.chart.initial_state().values()):,} bytes")
    for sensors in (10, 52):
        print(f"Fitting 1,500 × {sensors}: {best(lambda: fitted(x[:1500, :sensors]), 3):.2f} s of CPU")  # noqa: B023


def main():
    with tempfile.TemporaryDirectory() as folder:
        table(
            ["`spcmon fit pca`", "Seconds", "CPU seconds", "Peak MiB"],
            [large_fit(folder, g) for g in (0, 0.02)],
        )
    scoring()


if __name__ == "__main__":
    main()
