"""What a fit has to show, in shapes that the terminal and the report can draw for any kind of chart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from spcmon._arrays import FloatArray

__all__ = ["Figure", "Findings", "Series", "Table"]


@dataclass(frozen=True)
class Table:
    """Printed by `fit`, which cuts a long one short, and shown whole in the report."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | float | None]]
    note: str = ""


@dataclass(frozen=True)
class Series:
    name: str
    x: FloatArray
    y: FloatArray
    style: Literal["line", "dashed", "step", "points", "bars", "marks"] = "line"
    """Marks are points that stand out, each with its label beside it."""
    labels: Sequence[str] = ()
    """For each point, or for none."""


@dataclass(frozen=True)
class Figure:
    """Shown in the report only."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_x: bool = False
    log_y: bool = False
    note: str = ""


@dataclass(frozen=True)
class Findings:
    notes: Sequence[str] = ()
    """A few sentences on what was fitted."""
    warnings: Sequence[str] = ()
    tables: Sequence[Table] = ()
    figures: Sequence[Figure] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)
    """Further keys of `fit --json`, as plain JSON values."""
    left_out: Sequence[int] = ()
    """The places in the training data of rows that no refit should learn from either."""
    verdict: Sequence[str] = ()
    """Whether the chart can be trusted, and what to do next. It is shown before all else."""
    promises: Sequence[str] = ()
    """Sentences that promise a false-signal rate. A forward check that fails withdraws them."""

    @property
    def statements(self) -> list[str]:
        return [*self.notes, *self.promises]
