"""The file of `--labels`: a table of periods, saved in any way that a log may be."""

import os

from ...core.labels import Labels
from ..request import RememberedLog
from .log import Log

__all__ = ["read_labels"]


def read_labels(path: str | os.PathLike[str], log: Log | None = None) -> Labels:
    """Read `first_row,last_row,label` or `start,end,label`, with `stream` if needed. Raises `InputError`.

    The `log` that they describe supplies the time zone, the order of dates and the stream column's name.
    """
    from ..tables.periods import read_periods  # it imports polars

    return read_periods(os.fspath(path), RememberedLog.of(log.remembered() if log else None).options)
