"""The CPU time and peak memory of the five hardest fits, each in a process of its own.

    python -m benchmarks.commands.hard_fits [--command] [--only forest] [--beside OTHER/src]

It times `fit_and_check` on an array, or with --command all of `spcmon fit pca` on a CSV file.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from benchmarks.markdown import table


class Fit(NamedTuple):
    name: str
    sensors: int
    rows: int
    missing: float = 0.0
    detrend: str = "ridge"


FITS = (
    Fit("600 x 1,000", 600, 1000),
    Fit("200 x 5,000, 10% missing", 200, 5000, missing=0.1),
    Fit("10 x 500,000", 10, 500_000),
    Fit("50 x 500,000", 50, 500_000),
    Fit("10 x 1,000, random forest", 10, 1000, detrend="random-forest"),
)

IN_PYTHON = """
import sys, numpy, spcmon
values = numpy.load(sys.argv[1])
data = spcmon.Batch.of(values, columns=[f"s{i}" for i in range(values.shape[1])])
getattr(spcmon, "fit_and_check", spcmon.fit)("pca", data, {"detrend": sys.argv[2]})
"""


def write(fit, path):
    """Runs in a worker, since a child's peak memory starts from that of the process that made it."""
    import numpy as np
    import polars as pl

    from benchmarks.commands.inputs import readings

    values = readings(fit.rows, fit.sensors, fit.missing)
    if path.suffix == ".csv":
        frame = pl.DataFrame(values, schema=[f"s{i}" for i in range(fit.sensors)], nan_to_null=True)
        frame.write_csv(path, float_precision=4)
    else:
        np.save(path, values)


def measure(fit, path, source):
    """CPU seconds and MB, of the spcmon in the folder `source`, or else of this one."""
    with ProcessPoolExecutor(1) as worker:
        worker.submit(write, fit, path).result()
    arguments = ["-c", IN_PYTHON, path, fit.detrend]
    if path.suffix == ".csv":
        arguments = ["-m", "spcmon", "fit", "pca", path, "--detrend", fit.detrend, "-o", f"{path}.json"]
    environment = {**os.environ, "PYTHONPATH": source} if source else None
    with subprocess.Popen(
        [sys.executable, *arguments],
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"failed: {fit.name}\n{output}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--command", action="store_true", help="run the command, and not the Python call")
    parser.add_argument("--only", nargs="+", default=[""], metavar="TEXT", help="fits with this in the name")
    parser.add_argument(
        "--beside", metavar="FOLDER", help="also run the spcmon package that is in this folder"
    )
    args = parser.parse_args()
    fits = [fit for fit in FITS if any(text in fit.name for text in args.only)]
    if not fits:
        parser.error("no fit has such a name")

    def line(fit, path):
        seconds, megabytes = measure(fit, path, None)
        cells = [fit.name, f"{seconds:.1f}", f"{megabytes:,.0f}"]
        if args.beside:
            other_seconds, other_megabytes = measure(fit, path, args.beside)
            cells += [f"{other_seconds:.1f}", f"{other_megabytes:,.0f}", f"{other_seconds / seconds:.1f}"]
        return cells

    header = ["Sensors x rows", "CPU s", "Peak MB", *["Other's CPU s", "Its MB", "Ratio"] * bool(args.beside)]
    with tempfile.TemporaryDirectory(prefix="spcmon-fits-") as folder:
        path = Path(folder, "history.csv" if args.command else "history.npy")
        measure(Fit("compiling the loops", 4, 400, 0.05, "random-forest"), path, None)
        table(header, (line(fit, path) for fit in fits))


if __name__ == "__main__":
    main()
