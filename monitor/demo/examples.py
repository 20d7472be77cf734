"""The simulation as CSV logs, to try `fit`, `replay` and `send` on."""

import csv
import io
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from ..core.batch import Batch
from ..core.errors import InputError
from ..core.files import atomic_write
from ..core.times import iso_time
from .plant import BEARINGS_PER_TEST, SENSORS, Reactors, Rigs, record
from .script import BAD_STEEL, STICKING_VALVE

MINUTE, DAY = 60.0, 86400.0
START_TIME = 1772323200.0  # 2026-03-01


def write_examples(folder: str | PathLike[str]) -> list[Path]:
    """Write four logs, the same every time, and return their paths.

    `reactor_normal.csv` has 1,000 rows, a minute apart; in `reactor_fault.csv` the cooling valve sticks at
    row 120 of 200. `bearings_normal.csv` has 40 daily tests; in `bearings_fault.csv` bad steel arrives at
    test 12 of 20. A file of one of these names with other content is refused, not replaced.
    """
    rng = np.random.default_rng(0)
    reactor, rig = Reactors([STICKING_VALVE.stream], rng), Rigs([BAD_STEEL.stream], rng)
    minutes, days = START_TIME + MINUTE * np.arange(1200), START_TIME + DAY * np.arange(60)
    lives = [f"life_{i + 1}" for i in range(BEARINGS_PER_TEST)]
    logs = {
        "reactor_normal.csv": _csv(record(reactor, minutes[:1000]), list(SENSORS)),
        "reactor_fault.csv": _csv(record(reactor, minutes[1000:], STICKING_VALVE, 120), list(SENSORS)),
        "bearings_normal.csv": _csv(record(rig, days[:40]), lives),
        "bearings_fault.csv": _csv(record(rig, days[40:], BAD_STEEL, 12), lives),
    }
    files = {Path(folder, name): content for name, content in logs.items()}
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        taken = [path for path, content in files.items() if path.exists() and path.read_bytes() != content]
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder: {error.strerror}") from error
    if taken:
        raise InputError(f"{taken[0]}: exists with other content; remove it, or choose another folder")
    for path, content in files.items():
        with atomic_write(path) as file:
            file.write(content)
    return list(files)


def _csv(log: Batch, names: Sequence[str]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time", *names])
    writer.writerows(
        [iso_time(t), *row] for t, row in zip(log.time.tolist(), log.values.tolist(), strict=True)
    )
    return text.getvalue().encode()
