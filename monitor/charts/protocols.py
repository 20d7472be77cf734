"""What some charts can do beyond scoring. A chart opts in by inheriting from one of these as well."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Self

from spcmon._arrays import BoolArray, FloatArray

from ..alarms.acceptance import AcceptedNormal
from ..alarms.baseline import Baseline
from ..core.batch import Batch
from .base import Chart, Limits, Scores
from .segments import State

__all__ = ["HasBaseline", "MovingNormal", "Refittable", "Restartable", "ScoresInStacks", "WatchesSensors"]


class Refittable(ABC):
    """Compares a refit with earlier fits. Any other chart is simply replaced, and reports no drift."""

    @abstractmethod
    def distance_from(self, baseline: Self) -> float:
        """How far this chart's normal lies from the baseline's, in the baseline's standard deviations."""

    def succeeding(self, previous: Self) -> Self:
        """This refitted chart, with whatever it must keep of the one that it replaces."""
        return self


def succeeding(refit: Chart, previous: Chart) -> Chart:
    return refit.succeeding(previous) if isinstance(refit, Refittable) else refit  # type: ignore[arg-type]


def distance_between(refit: Chart, baseline: Chart) -> float:
    return refit.distance_from(baseline) if isinstance(refit, Refittable) else 0.0  # type: ignore[arg-type]


class ScoresInStacks(ABC):
    """Scores the streams of many models in one call, which is faster where each has few rows."""

    @property
    @abstractmethod
    def shape(self) -> Hashable:
        """Equal for charts that `stack` can join, whose states are alike too. None if it joins no others."""

    @classmethod
    @abstractmethod
    def stack(cls, charts: Sequence[Self]) -> Self:
        """One chart that takes stream i by `charts[i]`, in `score`, `baselines` and `sensor_faults` alone."""


def stack(charts: Sequence[Chart]) -> Chart:
    """Join charts of one `ScoresInStacks.shape`."""
    first = charts[0]
    assert isinstance(first, ScoresInStacks)
    return first.stack(charts)  # type: ignore[arg-type]


class Restartable(ABC):
    """Keeps part of its state when a machine restarts. Any other chart goes back to its initial state."""

    @abstractmethod
    def score_with_restarts(self, batch: Batch, state: State, restarts: BoolArray) -> Scores:
        """As `Chart.score`, but lags and smoothers start anew at the flagged rows."""


class WatchesSensors(ABC):
    """Knows each sensor by itself, besides the statistics."""

    @abstractmethod
    def normal_ranges(self) -> Mapping[str, Limits]:
        """By sensor, where its readings lay in training."""

    @abstractmethod
    def sensor_faults(self, state: State) -> Mapping[str, BoolArray]:
        """By condition ("dead", "frozen", "moved"), which columns of which streams are in it."""


class HasBaseline(ABC):
    """Carries what the alarm rule has learnt of each sensor. Any other chart alarms on runs of signals."""

    @property
    @abstractmethod
    def baselines(self) -> Sequence[Baseline]:
        """With the accepted normals. One, or in a stack one for each stream; none under `--no-robust`."""

    @property
    @abstractmethod
    def moments(self) -> Sequence[Baseline]:
        """What a diagnosis goes by: the `baselines`, or else the chart's own means and covariances."""

    @abstractmethod
    def expected_readings(self, state: State) -> FloatArray:
        """For one stream, where each column has been followed to; NaN for one that stands at its normal."""


class MovingNormal(ABC):
    """Judges rows by a normal that can move after the fit, as an operator accepts what a stream does now."""

    @abstractmethod
    def accept(self, rows: Batch | None, present: FloatArray | None, state: State) -> AcceptedNormal | None:
        """What one stream does now, by its latest `rows` in alarm, or else by each column's `present` level.

        None without either.
        """

    @abstractmethod
    def with_accepted(self, normals: Sequence[AcceptedNormal]) -> Self:
        """This chart, for which those are normal too."""

    @abstractmethod
    def state_after(self, changed: AcceptedNormal | None = None, undone: bool = False) -> State:
        """The part of a stream's state that starts anew when a normal comes or goes, or the model is new."""
