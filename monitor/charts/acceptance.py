"""A normal that moves after the fit: by drift, or because an operator accepts what a stream does now."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import msgspec

from spcmon._arrays import BoolArray, FloatArray

from ..core.batch import Batch
from .base import Chart
from .modes import ModalChart
from .segments import State


@dataclass(frozen=True, eq=False)
class Drift:
    """Movement that is too slow or too small for an alarm. The arrays have an entry per stream."""

    distance: FloatArray
    """The furthest that a wandering sensor has been followed, in standard deviations."""
    drifting: BoolArray
    parts: FloatArray
    """(streams, columns): how far each sensor is out, in any units; negative where it reads low."""


class AcceptedNormal(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """What a stream was doing when an operator accepted it. Checkpoints and model files store this."""

    readings: dict[str, float]
    widening: dict[str, float] = {}
    """By statistic, the factor on its limit."""
    replaced: dict[str, float] = {}
    """Where the wandering sensors had been followed to, which stays normal. An undo goes back there."""
    paces: dict[str, float] = {}
    """How far a sensor that was on a steady slope may move in a row from now on."""
    mode: str = ""
    observation: int = 0
    """The stream's count of observations at the time."""


class MovingNormal(ABC):
    """A chart that follows drift and takes accepted normals."""

    @abstractmethod
    def drift(self, state: State) -> Drift | None:
        """None under options that do not look for it."""

    @abstractmethod
    def accept(self, rows: Batch | None, state: State) -> AcceptedNormal | None:
        """What one stream does now, from its state and its latest `rows` in alarm. None if that cannot be."""

    @abstractmethod
    def with_accepted(self, normals: Sequence[AcceptedNormal]) -> Self:
        """This chart, for which those are normal too."""

    @abstractmethod
    def judged_anew(self, state: State, changed: AcceptedNormal, undone: bool) -> State:
        """One stream's state, from which it goes on under this chart after a normal came or went."""


def with_accepted(chart: Chart, normals: Sequence[AcceptedNormal]) -> Chart:
    """The chart, for which those are normal too, each in its own mode."""
    if isinstance(chart, ModalChart):
        return chart.map(lambda mode, inner: with_accepted(inner, [n for n in normals if n.mode == mode]))
    return chart.with_accepted(normals) if isinstance(chart, MovingNormal) else chart


def judged_anew(chart: Chart, state: State, changed: AcceptedNormal, undone: bool) -> State:
    """One stream's state after a normal came or went, which concerns only the mode of that normal."""
    prefix = ""
    if isinstance(chart, ModalChart):
        chart, prefix = chart.charts.get(changed.mode, chart), f"{changed.mode}/"
    if not isinstance(chart, MovingNormal):
        return state
    inner = {name: state[prefix + name] for name in chart.initial_state()}
    return state | {prefix + name: array for name, array in chart.judged_anew(inner, changed, undone).items()}
