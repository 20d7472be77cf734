"""The file of `--labels`: a table of periods, saved in any way that a log may be."""

import math
import os
from pathlib import Path

from ...core.files import atomic_write
from ...core.labels import FOUND_COLUMN, Labels
from ...core.text import text_cell
from ...core.times import iso_time
from ..request import RememberedLog
from .log import Log

__all__ = ["read_labels", "write_labels"]


def read_labels(path: str | os.PathLike[str], log: Log | None = None) -> Labels:
    """Read `first_row,last_row,label` or `start,end,label`, with `stream` if needed. Raises `InputError`.

    The `log` that they describe supplies the time zone, the order of dates and the stream column's name.
    """
    from ..tables.periods import read_periods  # it imports polars

    return read_periods(os.fspath(path), RememberedLog.of(log.remembered() if log else None).options)


def write_labels(path: str | os.PathLike[str], labels: Labels) -> None:
    """Save labels, such as a fit's `Findings.labels`, as a CSV file for `read_labels`."""
    timed = labels.by == "time"
    header = [*(("start", "end") if timed else ("first_row", "last_row")), "label", "stream"]
    lines = [[*header, FOUND_COLUMN if labels.complete else "note"]]
    for period in sorted([*labels.periods, *labels.normal], key=lambda it: (it.stream or "", it.first)):
        ends = [
            "" if math.isinf(end) else str(iso_time(end) if timed else int(end))
            for end in (period.first, period.last)
        ]
        lines.append([*ends, *map(text_cell, (period.label, period.stream or "", period.note))])
    text = "".join(",".join(line) + "\n" for line in lines)
    with atomic_write(Path(path)) as file:
        # Without the byte order mark, a spreadsheet takes the file for one in the local code page.
        file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
