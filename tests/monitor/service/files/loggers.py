"""A logger that rotates its file and writes half lines, and a watcher that is killed again and again."""

import json
import random
import shutil
import time

from tests.monitor.service.rig import fitted, json_lines, readings, write_log
from tests.support.cli import spcmon
from tests.support.daemon import ForkedDaemon


class Logger:
    """`rotation` is rename, copytruncate or daily. After a truncation it writes no header again."""

    def __init__(self, folder, header, rotation):
        self.folder, self.header, self.rotation, self.rotations = folder, header, rotation, 0
        self.watched = folder / ("day-*.csv" if rotation == "daily" else "live.csv")
        self.path = folder / "day-0.csv" if rotation == "daily" else self.watched
        self.write(header)

    def write(self, text):
        with self.path.open("ab") as file:
            file.write(text)

    def rotate(self):
        time.sleep(0.02)  # files are ordered by their times, which the kernel keeps in ticks
        self.rotations += 1
        if self.rotation == "daily":
            self.path = self.folder / f"day-{self.rotations}.csv"
            return self.write(self.header)
        for number in range(self.rotations - 1, 0, -1):
            (self.folder / f"live.csv.{number}").rename(self.folder / f"live.csv.{number + 1}")
        if self.rotation == "rename":
            self.path.rename(self.folder / "live.csv.1")
            return self.write(self.header)
        shutil.copy(self.path, self.folder / "live.csv.1")
        return self.path.write_bytes(b"")


def kill_watchers(folder, kills, rotation, seed=0):
    """Returns the counts of what happened, with `lost`, `extra` and `miscounted` against a replay."""
    rng, model, whole, events = (
        random.Random(seed),
        folder / "m.json",
        folder / "all.csv",
        folder / "out.jsonl",
    )
    fitted().save(model)
    write_log(whole, readings("a", rows := 120 * kills, seed=seed))
    header, *lines = whole.read_bytes().splitlines(keepends=True)
    logger = Logger(folder, header, rotation)
    flags = ["--listen", "127.0.0.1:0", "--state", folder / "state.db", "--events", events]
    arguments, rest = ["watch", model, logger.watched, *flags], b""

    def write(count):
        """Stops within a line."""
        nonlocal rest
        logger.write(rest)
        if rng.random() < 0.3:
            logger.rotate()
        *written, last = [lines.pop(0) for _ in range(count)]
        cut = rng.randrange(len(last))
        logger.write(b"".join(written) + last[:cut])
        rest = last[cut:]

    for _ in range(kills):
        with ForkedDaemon(model, arguments=arguments) as daemon:
            daemon.wait_ready()
            for _ in range(4):
                write(20)
                time.sleep(rng.uniform(0, 0.3))
        write(20)
        write(20)
    logger.write(rest)
    with ForkedDaemon(model, arguments=arguments) as daemon:
        daemon.wait(lambda: daemon.scrape().total("observations_total") >= rows, "the last row", timeout=30)
        miscounted = daemon.scrape().total("observations_total") - rows
        daemon.stop()
    replayed = spcmon("replay", model, whole, "--events", "-").out.splitlines()
    written = [json.dumps(event) for event in json_lines(events)]
    return {
        "kills": kills,
        "rotations": logger.rotations,
        "events": len(replayed),
        "repeated": len(written) - len(set(written)),
        "faults": {
            "lost": len(set(replayed) - set(written)),
            "extra": len(set(written) - set(replayed)),
            "miscounted": miscounted,
        },
    }
