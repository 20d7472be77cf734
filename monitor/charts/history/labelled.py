"""What the user's labels say of the training data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spcmon._arrays import BoolArray

from ...core.batch import Batch
from ...core.errors import InputError
from ...core.label_index import NO_TIMES, LabelIndex
from ...core.labels import NORMAL, Labels
from ...core.names import fold
from ...core.text import counted
from ..findings import Findings
from .periods import Span, as_labels, covered, unbroken


@dataclass(frozen=True, eq=False)
class Labelled:
    unwanted: BoolArray
    vouched: BoolArray
    """The rows that the user calls normal, by a label or by leaving them out of complete labels."""
    spans: list[Span]
    findings: Findings

    @classmethod
    def of(cls, data: Batch, labels: Labels | None) -> Self:
        if labels is None:
            return cls(np.zeros(len(data), bool), np.zeros(len(data), bool), [], Findings())
        if labels.by == "time" and (labels.periods or labels.normal) and np.isnan(data.when).all():
            raise InputError(NO_TIMES)
        index = LabelIndex(labels)
        unwanted = ~index.sort_rows(data, list(index.matches(data)))[0]
        spans, met = _spans(data, labels)
        as_periods = [replace(period, label="") for period in labels.normal]
        normal = [
            replace(span, reason=NORMAL, kept=True) for span in _spans(data, Labels(as_periods, labels.by))[0]
        ]
        rows, periods = counted(int(unwanted.sum()), "row"), counted(int(met.sum()), "labelled period")
        notes = [f"Left out {rows} ({unwanted.mean():.0%}) in {periods}."]
        if labels.complete:
            notes.append("The labels come from --write-labels, so all other rows are taken as normal.")
        vouched = ~unwanted & (labels.complete | covered(data, normal))
        return cls(unwanted, vouched, spans + normal, Findings(notes, index.warnings(met)))

    def called(self, label: str) -> list[Span]:
        return [span for span in self.spans if fold(span.reason) == label]


def joined_labels(data: Batch, of_streams: Sequence[Labels | None]) -> Labels:
    """The labels that fits gave for single streams of `data`, as one."""
    parts = [labels for labels in of_streams if labels]
    if len({labels.by for labels in parts}) == 1:
        periods = [period for labels in parts for period in (*labels.periods, *labels.normal)]
        return Labels(periods, parts[0].by, complete=True)
    data = data.by_stream()[0]
    return as_labels(data, [span for labels in parts for span in Labelled.of(data, labels).spans])


def _spans(data: Batch, labels: Labels) -> tuple[list[Span], BoolArray]:
    """The rows of the periods, and which periods have any."""
    spans, met = [], np.zeros(len(labels.periods), bool)
    for found in LabelIndex(labels).matches(data):
        met[found.periods] = True
        for number, start, stop in zip(found.periods, found.start, found.stop, strict=True):
            rows = np.sort(found.rows[start:stop])
            spans += [Span(*ends, labels.periods[number].label) for ends in unbroken(data, rows)]
    return spans, met
