"""What the engine gives back for a batch."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ..charts.base import Scores
from ..charts.segments import State
from ..core.batch import Batch
from .events import Event
from .fault_spells import FaultSpell
from .watching import FoundChanges

__all__ = ["Observations", "Outcome", "Result"]


class Outcome(IntEnum):
    """What became of an input row. The lower-case name is a metric label."""

    SCORED = 0
    UNSCORED = 1
    """It is an observation without a statistic; that includes a stream that is still learning."""
    GATHERED = 2
    """A single value that went into a subgroup, and was not its last."""
    HELD = 3
    """Its stream waits for a fit. The row is in the checkpoint, and comes out of a later result."""
    COMMAND = 4
    NO_MODEL = 5
    """Refused: the chart has no model for its stream."""
    TOO_MANY_STREAMS = 6
    """Refused: it would have started a stream past the limit."""


@dataclass(eq=False, slots=True)
class ChartScores:
    """One chart's scores for the `rows` of a batch whose streams use it."""

    rows: IntArray
    places: list[int]
    """Where each of the chart's statistics stands among the engine's."""
    columns_of: list[tuple[str, ...]]
    """For each of `streams`, its names for the chart's columns. The scores have those of the first."""
    scores: Scores
    changes: list[FoundChanges]
    """What the alarm rule found in the single sensors of those rows."""
    streams: IntArray
    """The batch's streams that have those rows, rising."""
    slots: IntArray
    """Where each of them lies in `states`."""
    states: State


@dataclass(frozen=True, eq=False)
class Observations:
    """Sensor rows or whole subgroups with their scores, in input order."""

    batch: Batch
    """Stream, time, row and readings. A gathered subgroup has the row and time of its last value."""
    statistics: tuple[str, ...]
    values: FloatArray
    """(observations, statistics), as are the next three. NaN where there is none."""
    lower: FloatArray
    upper: FloatArray
    outside: BoolArray
    alarm: BoolArray
    """Whether the stream is in alarm after each observation."""
    unscored: NDArray[np.uint8]
    """A member of `Unscored` for each observation."""
    escalated: BoolArray
    """Whether the observation showed something new in a stream that was already in alarm."""

    def __len__(self) -> int:
        return len(self.batch)

    @property
    def signal(self) -> BoolArray:
        return np.asarray(self.outside.any(axis=1))


@dataclass(frozen=True, eq=False)
class Result:
    outcomes: NDArray[np.uint8]
    """A member of `Outcome` for each row of the batch that was given."""
    observations: Observations
    events: list[Event]
    """In input order."""
    released: NDArray[np.uint8]
    """The final outcomes of rows that an earlier result had as held."""
    notices: list[str]
    """What an operator should hear of, such as a refit that failed."""
    fault_spells: list[FaultSpell]
    """With `Engine.report_fault_spells`, those that these rows began or made longer."""
