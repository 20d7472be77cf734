"""False signals of the everyday charts, beside the textbook's limits, on data that breaks its assumptions.

    python -m benchmarks.quality_charts [--baselines 200]

Each cell is a mean over many simulated baselines, each followed by 2,000 observations in control.
The rate that the fits state is in brackets.
"""

import argparse

from benchmarks.markdown import table
from tests.support.charts.quality import PROCESSES, false_signal_rates

BASELINES = (25, 200)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baselines", type=int, default=200)
    parser.add_argument("--only", default="", help="a part of the processes' names")
    arguments = parser.parse_args()
    rows = []
    for name in filter(lambda name: arguments.only in name, PROCESSES):
        _, textbook = false_signal_rates(name, BASELINES[-1], arguments.baselines, classic=True)
        rates = (false_signal_rates(name, length, arguments.baselines) for length in BASELINES)
        cells = (f"{100 * found:.2f} ({100 * stated:.2f})" for stated, found in rates)
        rows.append([name, *cells, f"{100 * textbook:.2f}"])
    lengths = (f"From {length}, %" for length in BASELINES)
    table(["Chart and process", *lengths, f"Textbook from {BASELINES[-1]}, %"], rows)


if __name__ == "__main__":
    main()
