"""What the engine needs of a chart. A new kind is a subclass and an entry in `registry.KINDS`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, ClassVar, Generic, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypeVar

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._stored import Stored

from ..alarms.baseline import Baseline
from ..core.batch import Batch, Inputs
from ..core.progress import Progress
from .findings import Findings
from .options import FitOptions
from .segments import State

__all__ = ["Chart", "Limits", "Scores", "Unscored"]

Options = TypeVar("Options", bound=FitOptions, default=Any)
"""A kind of chart names its own, as in `Chart[PercentileOptions]`."""


class Unscored(IntEnum):
    """Why an observation has no statistic. The lower-case name is a metric label."""

    NO = 0
    TOO_FEW_VALUES = 1
    INVALID_VALUES = 2
    FIT_FAILED = 3
    UNKNOWN_MODE = 4
    LEARNING = 5
    UNSUPPORTED = 6
    """The chart's method cannot take it: censored units for an estimator other than ML, say."""
    SETTLING = 7
    """It came too soon after a switch of mode, or after a restart."""
    OFF = 8
    """The machine was off, by the condition of `off_when`."""


BY_DESIGN = (Unscored.LEARNING, Unscored.SETTLING, Unscored.OFF)
"""The reasons that do not count as being blind."""


@dataclass(frozen=True)
class Limits:
    """Finite numbers; None on a side that has no limit."""

    lower: float | None
    center: float
    upper: float | None


class SuspectRun(NamedTuple):
    """One sensor's run of missing, repeated or moved readings, as far as it lies in a batch."""

    first: int
    """The row of the first such reading."""
    column: int
    condition: str
    length: int
    continued: bool
    """Whether it goes on from the batch before."""
    faulty: bool
    """Whether it is long enough, by now, to be a fault."""
    lead: int = 0
    """Rows before `first` that belong to it: 1 for the reading that a frozen sensor repeats."""


class WatchedRows(NamedTuple):
    """Rows whose sensors the alarm rule is to watch one by one, against the same mode's baseline."""

    rows: IntArray
    """Where they lie in the batch."""
    columns: tuple[str, ...]
    readings: FloatArray
    restarts: BoolArray
    baselines: Sequence[Baseline]
    """One for all streams, or in a stack one for each. None where the statistics alone decide."""
    moments: Sequence[Baseline]
    """See `HasBaseline.moments`."""
    given: FloatArray
    """The readings as they came, with their stream's offset and their rounding."""
    mode: str = ""


@dataclass(frozen=True, eq=False)
class Scores:
    """A chart's statistics and limits. The first three arrays are (rows, statistics), and may be broadcast.

    A row signals where a value lies outside its limits. NaN is a value that could not be computed, or
    a side without a limit. The engine counts a row with no value at all as unscored, never as in control.
    """

    values: FloatArray
    lower: FloatArray
    upper: FloatArray
    unscored: NDArray[np.uint8] | Unscored = Unscored.NO
    """Why a row has no value, by row. Without a reason, such a row counts as `INVALID_VALUES`."""
    contributions: Callable[[IntArray, IntArray], FloatArray] | None = None
    """Given some rows and a statistic's index for each, the share of every column of `Chart.inputs` in
    that value: (rows, columns), negative where the sensor reads low, with magnitudes that sum to 1."""
    suspect_runs: Callable[[], list[SuspectRun]] = list
    """Finds the runs that are faults, and those that may become one in the next batch."""
    watched: Sequence[WatchedRows] = field(default=(), kw_only=True)
    normal_scores: FloatArray | None = field(default=None, kw_only=True)
    """Of each row's statistic among those in control. With them, an alarm clears on evidence of recovery."""


class Chart(Stored, ABC, Generic[Options]):
    """A fitted model with its limits. It never changes: what does is in the state of each stream.

    A subclass is a frozen dataclass, whose fields are what its model file stores: see `Stored`.
    What only some charts can do is in `protocols`.
    """

    kind: ClassVar[str]
    options_type: ClassVar[type[FitOptions]]

    @classmethod
    @abstractmethod
    def fit(cls, data: Batch, options: Options, progress: Progress) -> tuple[Self, Findings]:
        """Learn from in-control data, grouped by stream. The same input gives the same chart.

        A row of nothing but NaN marks a stretch that was withheld.
        Raises `InputError` where no sound chart can be had.
        """

    @property
    @abstractmethod
    def inputs(self) -> Inputs:
        """The columns that it reads."""

    @property
    @abstractmethod
    def limits(self) -> Mapping[str, Limits]:
        """By statistic, in the order of `Scores.values`. Where limits vary, those of the usual case."""

    @property
    def parameters(self) -> Mapping[str, Any]:
        """Any numbers that describe the fit in its report, as plain JSON values."""
        return {}

    def initial_state(self) -> State:
        """The state of one new stream, without the leading axis.

        It is checkpointed, so keep it small. When a refit or a reload replaces the chart, arrays of the
        same name and shape carry over, so hold them in units that outlast a fit. But see `MovingNormal`.
        """
        return {}

    @abstractmethod
    def score(self, batch: Batch, state: State) -> Scores:
        """Score a non-empty batch, and bring `state` up to date (assign to its keys, or write in place).

        The batch is grouped by stream (`Batch.by_stream`) and has the columns of `inputs`; single
        values are already gathered. Beyond rounding, no result may depend on where the batch was cut
        or on the other streams in it. No value, 1e308 included, may raise or leave NaN in a smoother.
        """
