"""False signals of the everyday charts, beside the textbook's limits, on data that breaks its assumptions.

    python -m benchmarks.quality_charts [--baselines 200]

Each cell is a mean over many simulated baselines, each followed by 2,000 observations in control.
"""

import argparse

import numpy as np

from benchmarks.markdown import table
from tests.support.charts.quality import PROCESSES, false_signal_rates


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baselines", type=int, default=200)
    parser.add_argument("--only", default="", help="a part of the processes' names")
    arguments = parser.parse_args()
    rows = []
    for name in filter(lambda name: arguments.only in name, PROCESSES):
        for length in (25, 200):
            stated, found = false_signal_rates(name, length, arguments.baselines)
            _, textbook = false_signal_rates(name, length, arguments.baselines, classic=True)
            rates = (f"{100 * rate:.2f}" for rate in (textbook, found, stated))
            rows.append([name, length, *rates, f"{np.divide(found, stated):.1f}"])
    table(["Chart and process", "Baseline", "Textbook, %", "spcmon, %", "Stated, %", "Ratio"], rows)


if __name__ == "__main__":
    main()
