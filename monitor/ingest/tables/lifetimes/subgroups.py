"""Rows of single lifetimes that name their subgroup, gathered into whole subgroups."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from spcmon._arrays import FloatArray, IntArray

from ....core.batch import Batch
from ....core.errors import InputError
from ....core.names import tidy
from ....core.subgroups import as_subgroups
from ....core.text import quoted
from ...files.table import CHUNK_CELLS, Chunk
from ...logs.sorting import sorted_by_key
from ...messages.cells import MAX_NAME
from ...read_report import ReadReport, Trouble
from ..plan import Plan

MAX_SUBGROUP = 100_000
REMEMBERED_NAMES = 100_000


class SubgroupNumbers:
    """Numbers each subgroup by its first row.

    Where a subgroup's rows follow each other, a name that comes again later is a new subgroup: "night
    shift", or 1 to 20 each day. Where they are scattered, all the rows of a name are one subgroup.
    """

    def __init__(self, plan: Plan, report: ReadReport, *, in_runs: bool = False) -> None:
        self._plan, self._report = plan, report
        self._numbers: dict[tuple[str, str], int] = {}
        self._open: dict[str, str] = {}
        self._spelt: dict[str, str] = {}
        sample = plan.columns.sample
        labels = self._labels(sample)
        streams = [""] * len(sample) if plan.stream is None else sample.text(plan.stream).to_list()
        last: dict[str, str] = {}
        runs = 0
        for stream, label in zip(streams, labels, strict=True):
            if label is not None and last.get(stream) != label:
                last[stream], runs = label, runs + 1
        self._in_runs = in_runs or runs < 0.6 * len(labels)

    def _labels(self, chunk: Chunk) -> list[str | None]:
        plan = self._plan
        if plan.subgroup is None or (plan.timestamps and plan.subgroup in plan.timestamps.columns[1:]):
            assert plan.timestamps is not None
            return plan.timestamps.text(chunk).to_list()
        return [text and (tidy(text) or None) for text in chunk.text(plan.subgroup).to_list()]

    def number(self, batch: Batch, chunk: Chunk) -> tuple[FloatArray, Batch]:
        """Also names the rows. An empty cell continues the subgroup above, as with merged cells."""
        numbers, names = [], []
        rows = zip(
            batch.stream.tolist(), self._labels(chunk), batch.row.tolist(), chunk.lines.tolist(), strict=True
        )
        for index, text, row, line in rows:
            stream = batch.keys[index]
            label = self._open.get(stream, "") if text is None else text.casefold()
            if (
                self._in_runs
                and self._open.get(stream) != label
                and self._numbers.pop((stream, label), -1) >= 0
            ):
                first = f"{quoted(text)} at {self._plan.columns.table.place(line)}"
                self._report.trouble(Trouble.LABEL_REUSED, 1, first)
            self._open[stream], self._spelt[stream] = label, text or self._spelt.get(stream, "")
            names.append(self._spelt[stream][:MAX_NAME])
            numbers.append(self._numbers.setdefault((stream, label), row))
        if self._in_runs and (excess := len(self._numbers) - REMEMBERED_NAMES) > 0:
            for stream, label in list(islice(self._numbers, excess)):
                if self._open[stream] != label:
                    del self._numbers[stream, label]
        named = batch if self._plan.subgroup is None else replace(batch, subgroup=np.array(names, object))
        return np.array(numbers, np.float64), named


def gather(numbered: Iterable[tuple[FloatArray, Batch]], source: str, report: ReadReport) -> Iterator[Batch]:
    """Subgroups in the order of their first rows, each with its last row's number and its latest time."""
    for numbers, batch in sorted_by_key(numbered):
        starts = np.flatnonzero(np.diff(numbers, prepend=-1))
        sizes = np.diff(starts, append=len(batch))
        units = int(sizes.max()) * batch.values.shape[1]
        if units > MAX_SUBGROUP:
            raise InputError(
                f"{source}: the subgroup that starts at row {batch.row[starts[sizes.argmax()]]} has "
                f"{units:,} values, and at most {MAX_SUBGROUP:,} are taken. Check --subgroup-column"
            )
        report.merged += len(batch) - len(starts)
        edges = [*starts[:: CHUNK_CELLS // units].tolist(), len(batch)]
        for first, last in pairwise(edges):
            yield _gathered(
                batch.take(slice(first, last)), starts[(starts >= first) & (starts < last)] - first
            )


def _gathered(batch: Batch, starts: IntArray) -> Batch:
    return replace(as_subgroups(batch, starts), time=np.fmax.reduceat(batch.time, starts))
