"""The Pareto paper's study for one percentile and subgroup size, at its four false-signal rates.

python -m benchmarks.percentile.study [--charts 10000] [--resamples 10000] [--peer CHECKOUT_OR_PYTHON]

Each version runs in a process of its own, one after the other, on all the cores that it can use.
"""

import argparse
import inspect
import json
import os
import resource
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import spcmon

PAPER_HOURS = 16.5


def timed_study(charts, resamples):
    """With whichever version of spcmon this process imports. Release 0.1.0 takes no executor."""
    from spcmon.estimators.lifetime import Distribution
    from spcmon.monitor.charts.percentile import PercentileOptions
    from spcmon.monitor.charts.percentile.study import study_design
    from spcmon.monitor.cli.terminal import progress_bar

    options = PercentileOptions(smoothing=1, subgroup_size=5, percentile=0.1, resamples=resamples)
    truth = Distribution.of("gpd", shape=2.5, rate=1)
    began = time.perf_counter()
    with ExitStack() as stack:
        extras = {"progress": stack.enter_context(progress_bar())}
        if "executor" in inspect.signature(study_design).parameters:
            from spcmon.monitor.service.workers.pool import spare_cores

            extras["executor"] = stack.enter_context(spare_cores())
        studies = study_design(truth, 20, options, charts=charts, alphas=(0.1, 0.01, 0.0027, 0.002), **extras)
    own, workers = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return {
        "package": str(Path(spcmon.__file__).parent),
        "seconds": time.perf_counter() - began,
        "cpu": own.ru_utime + own.ru_stime + workers.ru_utime + workers.ru_stime,
        "memory": own.ru_maxrss / 1024,
        "failed_fits": studies[0].failed_fits,
        "table": [
            [s.alpha, *s.limits, s.run_lengths[0].arl, s.run_lengths[0].standard_error] for s in studies
        ],
    }


def measure(arguments, peer=None):
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}  # as the spcmon command sets it
    python = sys.executable
    if peer and peer.is_dir():
        environment["PYTHONPATH"] = str(peer / "src")
    elif peer:
        python = peer.absolute()
        environment.pop("PYTHONPATH", None)
    sizes = [f"--charts={arguments.charts}", f"--resamples={arguments.resamples}"]
    command = [python, "-P", __file__, "--json", *sizes]
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def show(found):
    print(f"\n{found['package']}\nalpha    lower   upper      ARL     SE")
    for alpha, lower, upper, arl, error in found["table"]:
        print(f"{alpha:<7} {lower:.4f}  {upper:.4f}  {arl:7.1f}  {error:5.2f}")
    print(
        f"{found['seconds'] / 60:.2f} minutes, {found['cpu'] / 60:.2f} of CPU, {found['memory']:.0f} MiB "
        f"in a process, and {found['failed_fits']} failed fits."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--charts", type=int, default=10_000)
    parser.add_argument("--resamples", type=int, default=10_000)
    parser.add_argument("--peer", type=Path, help="another checkout, or a Python that has another spcmon")
    parser.add_argument("--json", action="store_true", help="run in this process, and print JSON")
    arguments = parser.parse_args()
    peer = arguments.peer
    if peer and not (peer.is_file() or (peer / "src" / "spcmon").is_dir()):
        parser.error(f"{peer} is neither a checkout of spcmon nor an interpreter")
    if arguments.json:
        print(json.dumps(timed_study(arguments.charts, arguments.resamples)))
        return
    print(
        f"{arguments.charts:,} charts of {arguments.resamples:,} resamples. "
        f"The paper's 10,000 of 10,000 took {PAPER_HOURS} hours."
    )
    show(own := measure(arguments))
    if peer:
        show(other := measure(arguments, peer))
        difference = np.abs(np.divide(own["table"], other["table"]) - 1)[:, 1:4].max()
        print(f"\nThe study takes {own['seconds'] / other['seconds']:.2f} of the peer's time.")
        print(f"The largest relative difference in a limit or an ARL is {difference:.1e}.")


if __name__ == "__main__":
    main()
