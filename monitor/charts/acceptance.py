"""A normal that moves after the fit: by drift, or because an operator accepts what a stream does now."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

from ..core.batch import Batch
from .base import AcceptedNormal, Chart, Drift
from .modes import ModalChart
from .segments import State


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
