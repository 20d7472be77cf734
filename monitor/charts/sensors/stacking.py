"""Scoring streams that each have a model of their own in one call.

A call costs as much as some hundred rows, however few it is given. So charts of one shape are joined into a
stack: a chart whose fitted vectors have a row for each model. `at` picks from those a row for each stream, as
compiled loops want, or for each row of data, over which NumPy broadcasts. Matrices are too large to copy,
and are used model by model. Sensors go by their places, as each model may have names of its own.

Whatever scoring reads of a chart must be in `SensorChart.shape`, or among a part's `per_model`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon._jit import inlined
from spcmon._stored import Stored


@dataclass(frozen=True, eq=False)
class Stackable(Stored):
    """A fitted part of a chart."""

    per_model: ClassVar[tuple[str, ...]] = ()
    """The numbers and vectors in which parts of one shape differ. In a stack each is (models, k)."""

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        first, fields = parts[0], dict[str, Any]()
        table, start = np.array([part._joined for part in parts]), 0
        for name in cls.per_model:
            if (value := getattr(first, name)) is not None:
                fields[name] = table[:, start : (start := start + np.size(value))].copy()
        return replace(first, **fields)

    @cached_property
    def _joined(self) -> FloatArray:
        """The `per_model` fields end to end. Each batch makes a stack, and one array is quicker to gather."""
        values = (getattr(self, name) for name in self.per_model)
        return np.concatenate([[], *(np.ravel(value) for value in values if value is not None)])

    def at(self, models: IntArray) -> Self:
        """For streams or rows of these models. A part that is no stack is the same for all rows."""
        if not self.per_model or np.ndim(getattr(self, self.per_model[0])) < 2:
            return self
        return replace(self, **{name: rows_of(getattr(self, name), models) for name in self.per_model})


def rows_of(table: Any, index: IntArray) -> Any:
    """`table[index]`. A number or a vector stands for every row, and stays."""
    return table.take(index, axis=0) if np.ndim(table) == 2 else table


@inlined
def row_of(table: FloatArray, stream: int) -> FloatArray:
    """In a compiled loop, a stream's row of a table that has one for each stream, or one for all."""
    row: FloatArray = table[stream if len(table) > 1 else 0]
    return row


def run_starts(models: IntArray) -> IntArray:
    """The first row of each run of rows that have the same model."""
    opens = np.ones(len(models), bool)
    opens[1:] = models[1:] != models[:-1]
    return np.flatnonzero(opens)


def by_model(models: IntArray) -> Iterator[tuple[int, slice]]:
    """The runs of rows that have the same model."""
    if len(models) == 1:
        return iter([(int(models[0]), slice(0, 1))])
    starts = run_starts(models)
    runs = (slice(*ends) for ends in pairwise([*starts.tolist(), len(models)]))
    return zip(models[starts].tolist(), runs, strict=True)
