"""What a chart of sensor rows has to supply: a model of normal rows, and its statistics."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Self

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._stored import Stored
from spcmon.estimators.covariance import Moments

from ..findings import Findings
from ..segments import Segments, State
from .options import Options
from .smoothers import Smoother
from .stacking import by_model


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows to fit on: screened, standardised, complete, and in time order."""

    z: FloatArray
    """(rows, width): the sensors, then any unmonitored columns; then all that again for each lag."""
    sensors: int
    rng: np.random.Generator
    moments: Moments
    """Of `z`. A fold's are pooled from those of the other folds, so they cost far less than a pass."""
    in_fold: BoolArray | None = None
    """In a fold, which rows of the whole sample it has."""
    shared: dict[str, FloatArray] = field(default_factory=dict)
    """Tables with a row for each of the whole sample, which the first fit leaves for the folds."""


@dataclass(eq=False, slots=True)
class Rows:
    """Rows to measure, grouped by stream. Each has at least half of its sensors."""

    z: FloatArray
    """Laid out as `Sample.z`. NaN is missing; no other value lies beyond ±1e9. It may be overwritten."""
    segments: Segments


@dataclass(eq=False, slots=True)
class Measures:
    values: Mapping[str, FloatArray]
    """By statistic: finite, and larger where worse. (rows,), or what the statistic's smoother takes."""
    contributions: Callable[[IntArray, Mapping[str, FloatArray]], FloatArray]
    """Gives the contributions to some of the rows: (rows, sensors) in any units, negative for a low reading.

    It is also given each smoother's `Smoothed.detail` for those rows. It runs after the state has moved on.
    """


class Detector(Stored, ABC, Generic[Options]):
    """A fitted model: a frozen dataclass, whose fields are stored. `LaggedRows.check` names its sizes."""

    @classmethod
    @abstractmethod
    def fit(cls, sample: Sample, options: Options, like: Self | None) -> Self:
        """Fit once to all rows, with `like` None; then to each fold, with `like` that first fit.

        A fold should reuse the first fit's tuning. In a fold, a column can be constant.
        """

    @abstractmethod
    def measure(self, rows: Rows, state: State) -> Measures:
        """Measure at least one row. `state` has one entry for each stream of `rows`: bring it up to date."""

    @classmethod
    def measure_each(cls, detectors: Sequence[Self], rows: Rows) -> Measures:
        """`measure` for a stack, where each stream has a separate detector. None may have state."""
        segments, found = rows.segments, []
        alone = {count: Segments(np.zeros(count, np.int64)) for count in set(segments.counts.tolist())}
        for model, part in by_model(segments.row_models):
            found.append(detectors[model].measure(Rows(rows.z[part], alone[part.stop - part.start]), {}))
        values = {
            name: np.concatenate([measures.values[name] for measures in found]) for name in found[0].values
        }

        def contributions(stream: int, some: IntArray, smoothed: Mapping[str, FloatArray]) -> FloatArray:
            return found[stream].contributions(segments.depth[some], smoothed)

        return Measures(values, contributions_by_stream(contributions, segments))

    def initial_state(self) -> State:
        """As `Chart.initial_state`."""
        return {}

    @classmethod
    def smoothers(cls, options: Options) -> Mapping[str, type[Smoother]]:
        """The statistics that are smoothed with the weight `options.smoothing`, and by what."""
        return {}

    @property
    def window_precision(self) -> FloatArray | None:
        """The inverse covariance of a row with its lags, if the model has one. Else they count as independent
        where rounding is taken out."""
        return None

    def textbook_limit(self, statistic: str, rows: int, alpha: float) -> float | None:
        """The `parametric` limit of an unsmoothed in-sample statistic, where it is no scaled chi-square."""
        return None

    @property
    def parameters(self) -> Mapping[str, Any]:
        """As `Chart.parameters`."""
        return {}

    def findings(self) -> Findings:
        """What this model adds to the findings that every chart of sensor rows has."""
        return Findings()


def contributions_by_stream(
    contributions: Callable[[int, IntArray, Mapping[str, FloatArray]], FloatArray], segments: Segments
) -> Callable[[IntArray, Mapping[str, FloatArray]], FloatArray]:
    """`Measures.contributions` for a stack, from a function that takes one stream's number and its rows."""

    def of_all(some: IntArray, smoothed: Mapping[str, FloatArray]) -> FloatArray:
        parts = [
            contributions(stream, some[part], {name: detail[part] for name, detail in smoothed.items()})
            for stream, part in by_model(segments.stream[some])
        ]
        return np.concatenate(parts)

    return of_all
