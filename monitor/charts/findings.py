"""What a fit has to show, in shapes that the terminal and the report can draw for any kind of chart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, ClassVar, Literal, Self

import numpy as np

from spcmon._arrays import FloatArray

from ..core.batch import Batch
from ..core.labels import Labels

__all__ = ["Answer", "Doubt", "Figure", "Findings", "Series", "Table", "Verdict"]


@dataclass(frozen=True)
class Table:
    """Shown in the report, and by `fit --details`."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | float | None]]
    note: str = ""
    in_terminal: bool = False
    """Whether `fit` prints its first rows in any case."""


@dataclass(frozen=True)
class Series:
    name: str
    x: FloatArray
    y: FloatArray
    style: Literal["line", "dashed", "step", "points", "bars", "marks", "faint"] = "line"
    """Marks are points that stand out, each with its label beside it. Faint points recede."""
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
    over_log: bool = False
    """Whether x is a place on `log_axis`. The report then shades the periods that were left out."""


def log_axis(data: Batch) -> tuple[Literal["time", "row"], FloatArray]:
    """Each row's place in its log: its time in epoch seconds or, unless all rows have one, its number."""
    return ("row", data.row.astype(float)) if np.isnan(data.when).any() else ("time", data.when)


class Answer(StrEnum):
    """From the best to the worst."""

    YES = "yes"
    WITH_CARE = "with care"
    UNCHECKED = "unchecked"
    NOT_YET = "not yet"

    @property
    def rank(self) -> int:
        return list(Answer).index(self)

    @property
    def sentence(self) -> str:
        longer = {"yes": "Yes, as far as the data goes", "unchecked": "That could not be checked"}
        return f"{longer.get(self, self.value.capitalize())}."


@dataclass(frozen=True)
class Doubt:
    """A reason not to answer "Yes". The texts are whole sentences, with commands and flags in backticks."""

    answer: Answer
    """The best answer that it leaves."""
    reason: str
    next_step: str


@dataclass(frozen=True)
class Verdict:
    """Whether a chart can be trusted, why, and what to do next."""

    question: ClassVar[str] = "Can this chart be trusted?"

    answer: Answer
    reasons: Sequence[str]
    """What speaks against the chart, the gravest first. A "Yes" has none."""
    evidence: Sequence[str]
    """What the checks measured."""
    next_step: str

    @classmethod
    def weighing(cls, doubts: Sequence[Doubt], evidence: Sequence[str], next_step: str) -> Self:
        """The gravest doubt gives the answer and the next step. `next_step` is for a chart without any."""
        ranked = sorted(doubts, key=lambda doubt: -doubt.answer.rank)
        if not ranked:
            return cls(Answer.YES, [], evidence, next_step)
        return cls(ranked[0].answer, [doubt.reason for doubt in ranked], evidence, ranked[0].next_step)

    @property
    def headline(self) -> str:
        return f"{self.question} {self.answer.sentence}"

    def to_dict(self) -> dict[str, Any]:
        return {
            "answer": self.answer.value,
            "reasons": list(self.reasons),
            "evidence": list(self.evidence),
            "next_step": self.next_step,
        }

    def __str__(self) -> str:
        return "\n".join([self.headline, *self.reasons, *self.evidence, f"Next: {self.next_step}"])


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
    learnt_from: Batch | None = field(default=None, repr=False, compare=False)
    """The training data as the chart got it: grouped by stream, and without the periods left out."""
    labels: Labels | None = field(default=None, repr=False, compare=False)
    """The periods that were labelled or found, for `write_labels` or for another fit."""
    doubts: Sequence[Doubt] = ()
    """What speaks against trusting the chart. Any part of a fit may add one, and the verdict weighs them."""
    evidence: Sequence[str] = ()
    """A sentence or two for the verdict, on the false signals to expect and on what the chart can see."""
    verdict: Verdict | None = None
    """Whether the chart can be trusted, and what to do next. Only `fit_and_check` gives one."""
    promises: Sequence[str] = ()
    """Sentences that promise a false-signal rate. A forward check that fails withdraws them."""

    def joined(self, more: "Findings") -> Self:
        """These findings, followed by those of a check."""
        lists = ("notes", "warnings", "tables", "figures", "doubts", "evidence", "promises")
        longer: dict[str, Any] = {name: [*getattr(self, name), *getattr(more, name)] for name in lists}
        return replace(self, facts={**self.facts, **more.facts}, **longer)

    @property
    def statements(self) -> list[str]:
        return [*self.notes, *self.promises]
