"""Keeping the alarm rule's watch on single sensors, which has a state for each stream and mode.

That state lies beside the chart's, under the same prefix of the mode, and is checkpointed with it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spcmon._arrays import FloatArray, IntArray

from ..alarms import change, drift, memory
from ..alarms.baseline import Baseline
from ..alarms.settings import AlarmSettings
from ..charts.base import Chart, Scores
from ..charts.model import Model
from ..charts.modes import InForce, by_mode, mode_state, prefixed, state_prefix
from ..charts.protocols import HasBaseline
from ..charts.segments import State
from ..core.batch import Batch
from .diagnosis.memory import STATE_NAME, initial_memory

MAX_CATCH_UP_ROWS = 1000


@dataclass(eq=False, slots=True)
class FoundChanges:
    """In some `rows` of a batch, on these `sensors`."""

    rows: IntArray
    sensors: tuple[str, ...]
    changes: change.Changes


def _watched_modes(chart: Chart) -> Iterator[tuple[str, HasBaseline, Baseline, tuple[str, ...]]]:
    """The name, chart, baseline and columns of each mode that has a baseline."""
    for mode, inner in by_mode(chart).items():
        if isinstance(inner, HasBaseline) and inner.baselines:
            yield mode, inner, inner.baselines[0], inner.inputs.columns


def settings_of(model: Model) -> AlarmSettings:
    """A stream has one alarm, so with modes it goes by the settings of the most cautious."""
    learnt = [baseline.settings for _, _, baseline, _ in _watched_modes(model.chart)]
    runs = AlarmSettings.runs(model.options.raise_after, model.options.clear_after)
    return max(learnt, key=lambda settings: settings.margin, default=runs)


def initial_state(chart: Chart, chart_state: State) -> State:
    """Of one stream whose watch begins now. It expects each sensor where the chart does."""
    state: State = {}
    for mode, inner, baseline, _ in _watched_modes(chart):
        start = inner.expected_readings(mode_state(mode, chart_state))
        state |= prefixed(mode, memory.initial_state(baseline, start))
    for mode, of_mode in by_mode(chart).items():
        state |= _diagnosis_state(of_mode, mode, chart_state)
    return state


def _diagnosis_state(chart: Chart, mode: str, state: State) -> State:
    if not isinstance(chart, HasBaseline):
        return {}
    start = chart.expected_readings(mode_state(mode, state))
    return prefixed(mode, {STATE_NAME: initial_memory(chart.moments[0], start)})


def after_refit(chart: Chart, previous: Chart, state: State) -> State:
    """One stream's watch under a refitted chart, from its state under the `previous` one."""
    before = {mode: (baseline, columns) for mode, _, baseline, columns in _watched_modes(previous)}
    carried: State = {}
    for mode, _, baseline, columns in _watched_modes(chart):
        if mode in before:
            old_baseline, old_columns = before[mode]
            old = _watch_state(state, mode)
            carried |= prefixed(mode, memory.carried_over(baseline, old_baseline, columns, old_columns, old))
    return carried


def _watch_state(state: State, mode: str = "") -> State:
    return {name: state[state_prefix(mode) + name] for name in memory.STATE_NAMES}


def after_command(chart: Chart, state: State, changed_mode: str, undone: bool) -> State:
    """One stream's watch in a mode whose normals have changed."""
    anew = _diagnosis_state(by_mode(chart).get(changed_mode, chart), changed_mode, state)
    for mode, inner, baseline, _ in _watched_modes(chart):
        if mode == changed_mode:
            of_mode = mode_state(mode, state)
            if undone:
                return anew | prefixed(mode, memory.initial_state(baseline, inner.expected_readings(of_mode)))
            return anew | prefixed(mode, memory.accepted(_watch_state(of_mode)))
    return anew


def watch(scores: Scores, stream: IntArray, rows: IntArray, state: State) -> Iterator[FoundChanges]:
    """Look for changes in what a chart has scored, and update `state`.

    `stream` numbers each row's stream as `state` does, and `rows` places it in the whole batch.
    """
    ratio = np.fmax.reduce(scores.values / scores.upper, axis=1) if scores.watched else np.empty(0)
    for part in (part for part in scores.watched if part.baselines):
        counts, arrays = np.bincount(stream[part.rows]), _watch_state(state, part.mode)
        streams = counts.nonzero()[0]
        chosen = slice(len(counts)) if len(streams) == len(counts) else streams  # a slice needs no copy
        of_mode = {name: array[chosen] for name, array in arrays.items()}
        changes = change.watch(
            part.baselines, counts[streams], part.readings, ratio[part.rows], part.restarts, of_mode
        )
        for name, array in of_mode.items():
            arrays[name][chosen] = array
        if part.baselines[0].settings.plain_runs:  # then they only escalate
            changes.holds[:] = False
        yield FoundChanges(rows[part.rows], part.columns, changes)


def caught_up(chart: Chart, state: State, alarm_rows: Batch, alarm_age: int) -> State:
    """One stream's new watch, once it has seen the fault that stands, so that the fault holds the alarm.

    Only the latest rows of an alarm are kept. The slow averages need more, so those rows are repeated.
    """
    count = max(len(alarm_rows), min(alarm_age, MAX_CATCH_UP_ROWS))
    rows = chart.inputs.conform(alarm_rows.take(np.arange(-count, 0) % len(alarm_rows)))
    trial = {name: array[None].copy() for name, array in state.items()}
    list(watch(chart.score(rows, trial), rows.stream, np.arange(count), trial))
    return {name: array[0] for name, array in trial.items() if name.rpartition("/")[2] in memory.STATE_NAMES}


@dataclass(frozen=True, eq=False)
class SensorStanding:
    """Where the sensors of some streams stand now. Each array is (streams, columns), and negative if low."""

    distances: FloatArray
    """Of the slow averages from the nearest normal, in standard deviations."""
    holding: FloatArray
    """The parts of the sensors that hold an alarm, in any units; 0 for the rest."""


def standing(part: InForce) -> SensorStanding | None:
    """None under a chart without a baseline."""
    if not (isinstance(part.chart, HasBaseline) and (baselines := part.chart.baselines)):
        return None
    state = _watch_state(part.state)
    return SensorStanding(drift.distances(baselines, state), memory.holding(baselines[0], state))


def present_readings(part: InForce) -> FloatArray | None:
    """The level at which each column of the part's one stream stands. None without a baseline."""
    if not (isinstance(part.chart, HasBaseline) and (baselines := part.chart.baselines)):
        return None
    return np.asarray(memory.present_readings(baselines[0], _watch_state(part.state))[0])
