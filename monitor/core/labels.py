"""Known periods of a log: faults, and stretches that are not to be judged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from .errors import InputError
from .names import fold

__all__ = ["Labels", "Period"]

IGNORE, NORMAL = "ignore", "normal"
FOUND_COLUMN = "fit_found"
"""Marks a file of `--write-labels`, and holds its notes."""


@dataclass(frozen=True)
class Period:
    first: float
    last: float = math.inf
    """Both ends are included. They are data rows from 0, or epoch seconds."""
    label: str = "fault"
    """`ignore` is not judged, and `normal` is normal running. Any other label is a fault."""
    stream: str | None = None
    """None for all streams."""
    note: str = ""

    def __post_init__(self) -> None:
        if not self.first <= self.last:
            raise InputError("the period ends before it begins")

    @property
    def is_fault(self) -> bool:
        return fold(self.label) != IGNORE


@dataclass(frozen=True, eq=False)
class Labels:
    """Periods may overlap. A row that none of them covers is normal."""

    periods: Sequence[Period]
    by: Literal["row", "time"] = "row"
    doubts: Sequence[str] = ()
    """Warnings from the reading of their file."""
    complete: bool = False
    """They list every period to leave out, as those of a fit do. So a fit looks for no others."""
    normal: Sequence[Period] = ()
    """The periods labelled `normal` move here. A fit learns them, however unusual they are."""

    def __post_init__(self) -> None:
        if normal := [period for period in self.periods if fold(period.label) == NORMAL]:
            others = tuple(period for period in self.periods if fold(period.label) != NORMAL)
            object.__setattr__(self, "normal", (*self.normal, *normal))
            object.__setattr__(self, "periods", others)
