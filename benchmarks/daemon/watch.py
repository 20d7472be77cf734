"""`spcmon watch`: kills under rotation, the delay of a row, and the idle cost. Exits with 1 on a fault."""

import argparse
import json
import random
import statistics
import sys
import tempfile
import time
from pathlib import Path

from tests.monitor.service.files.loggers import kill_watchers
from tests.monitor.service.rig import fitted, readings, write_log
from tests.support.daemon import ForkedDaemon

ROTATIONS = ("rename", "copytruncate", "daily")


def cpu_seconds(pid):
    return (
        sum(int(task.read_text().split()[0]) for task in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9
    )


def delay_and_idle(folder, rows=20, idle_seconds=20):
    model, log = folder / "m.json", folder / "live.csv"
    fitted().save(model)
    write_log(log, readings("a", 1 + rows))
    header, first, *lines = log.read_text().splitlines(keepends=True)
    log.write_text(header + first)
    arguments, delays = ["watch", model, log, "--listen", "127.0.0.1:0", "--state", folder / "state.db"], []
    with ForkedDaemon(model, arguments=arguments) as daemon:
        daemon.wait_total("observations_total", 1)
        for count, line in enumerate(lines, 2):
            time.sleep(random.uniform(0, 0.3))
            with log.open("a") as file:
                file.write(line)
            written = time.monotonic()
            daemon.wait_total("observations_total", count)
            delays.append(time.monotonic() - written)
        time.sleep(2)
        before = cpu_seconds(daemon.process.pid)
        time.sleep(idle_seconds)
        share = (cpu_seconds(daemon.process.pid) - before) / idle_seconds
    return {"median_delay": statistics.median(delays), "longest_delay": max(delays), "idle_core_share": share}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=17, help="for each of the three ways of rotating")
    args, faults = parser.parse_args(), 0
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps(delay_and_idle(Path(folder))), flush=True)
    for seed, rotation in enumerate(ROTATIONS):
        with tempfile.TemporaryDirectory() as folder:
            found = kill_watchers(Path(folder), args.kills, rotation, seed)
        print(json.dumps({"rotation": rotation, **found}), flush=True)
        faults += any(found["faults"].values())
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
