"""The CPU time of every command and Python call that needs no broker, beside its peer, and how it grows.

    python -m benchmarks.commands [--only replay "fit pca"]

Exits with 1 if ten times the rows, streams or models cost more than twelve times the CPU.
"""

import argparse
import contextlib
import resource
import sys
import tempfile
from dataclasses import replace

from benchmarks.commands.cases import fit_cases, log_cases, other_cases
from benchmarks.commands.inputs import model_file
from benchmarks.markdown import table

MOST_GROWTH = 12
REPEAT_SECONDS = 0.5
"""Work that takes less is done again, and its least time counts."""


def cpu_seconds():
    """Of this process's threads, and of the processes that it has waited for."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def timed(work):
    times = []
    while sum(times) < REPEAT_SECONDS and len(times) < 5:
        began = cpu_seconds()
        work()
        times.append(cpu_seconds() - began)
    return min(times)


def measure(case):
    """The case's line of the table, and whether it grows too fast."""
    if len(case.sizes) > 1:
        case.work(case.sizes[0])()  # imports its modules, and loads its compiled loops
    works = [case.work(size) for size in case.sizes]
    *small, seconds = times = [timed(work) for work in works]
    if small and seconds > MOST_GROWTH * small[0]:  # other work on the machine may have slowed that run
        *small, seconds = (
            min(first, timed(work), timed(work)) for first, work in zip(times, works, strict=True)
        )
    growth = seconds / small[0] if small else 0.0
    too_fast = growth > MOST_GROWTH
    line = [case.name, f"{case.sizes[-1]:,} {case.unit}", f"{seconds:.3g}"]
    line.append(f"{growth:.1f}{' (too much)' * too_fast}" if small else "")
    if case.peer is None:
        return [*line, "", "", ""], too_fast
    peer_seconds = timed(case.peer(case.sizes[-1]))
    return [*line, case.peer_name, f"{peer_seconds:.3g}", f"{seconds / peer_seconds:,.1f}"], too_fast


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", nargs="+", default=[""], metavar="TEXT", help="cases with this in the name")
    parser.add_argument("--small", action="store_true", help="try only the small input of the cases with two")
    args = parser.parse_args()
    cases = [*fit_cases(), *log_cases(), *other_cases()]
    cases = [case for case in cases if any(text in case.name for text in args.only)]
    if args.small:
        cases = [replace(case, sizes=case.sizes[:1]) for case in cases if len(case.sizes) > 1]
    if not cases:
        parser.error("no case has such a name")
    flagged = []

    def lines():
        for case in cases:
            line, too_fast = measure(case)
            flagged.extend([case.name] * too_fast)
            yield line

    with tempfile.TemporaryDirectory(prefix="spcmon-commands-") as folder, contextlib.chdir(folder):
        model_file()  # a first fit imports the libraries, and compiles the loops
        table(["Work", "Input", "CPU s", "Growth from a tenth", "Peer", "Its CPU s", "Ratio"], lines())
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6:.0f} MB")
    if flagged:
        sys.exit(f"grew more than {MOST_GROWTH} times: {'; '.join(flagged)}")


if __name__ == "__main__":
    main()
