"""One chart for each operating mode, used as a single chart. It takes any kind of chart of sensor rows."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._stored import Sizes

from ..alarms.acceptance import AcceptedNormal
from ..core.batch import Batch, Inputs, index_of
from ..core.errors import InputError
from ..core.progress import Progress
from .base import Chart, Limits, Scores, SuspectRun, Unscored
from .findings import Findings, Table
from .options import SensorOptions
from .protocols import MovingNormal, Refittable, Restartable, WatchesSensors, distance_between, succeeding
from .restarts import score_with_restarts
from .segments import Segments, State

MAX_MODES = 50
_NO_MODE = -1  # before a stream's first row


class _Visits:
    """The stays of a grouped batch's streams in one mode or another, and each row's age within its stay."""

    def __init__(self, batch: Batch, state: State, settle: int) -> None:
        labels, index = index_of([""] * len(batch) if batch.mode is None else batch.mode.tolist())
        self.code = np.array([_code(label) for label in labels])[index]
        segments = Segments(batch.stream)
        before = np.roll(self.code, 1)
        before[segments.first] = state["mode"]
        self.switched = self.code != before
        start = segments.latest(self.switched)
        # A stream's first mode, or one that follows a gap in the mode column, is no switch to settle from.
        head_start = np.where((before == _NO_MODE) | (before == _code("")), settle, 0)
        continued = state["age"][batch.stream] + segments.depth
        age = np.where(start >= 0, np.arange(len(batch)) - start + head_start[start], continued)
        self.settled = age >= settle
        self.fresh = self.switched | ((age == settle) & (settle > 0))
        """Where a mode's chart starts anew: lags and smoothers never reach across a switch."""
        self.opens = self.fresh.copy()
        self.opens[segments.first] = True
        state["mode"], state["age"] = self.code[segments.last], age[segments.last] + 1

    def rows(self, label: str) -> IntArray:
        return np.flatnonzero((self.code == _code(label)) & self.settled)


class _ModeScores(NamedTuple):
    rows: IntArray
    """Where the mode's rows lie in the batch."""
    columns: IntArray
    """Where the mode's columns lie among those of all modes."""
    scores: Scores


@dataclass(frozen=True)
class _JoinedScores:
    """The details of several modes' scores, by the rows and columns of the whole batch."""

    parts: list[_ModeScores]
    columns: int

    def contributions(self, rows: IntArray, statistics: IntArray) -> FloatArray:
        shares = np.zeros((len(rows), self.columns))
        for part in self.parts:
            if part.scores.contributions and (in_mode := np.isin(rows, part.rows)).any():
                found = part.scores.contributions(
                    np.searchsorted(part.rows, rows[in_mode]), statistics[in_mode]
                )
                shares[np.ix_(np.flatnonzero(in_mode), part.columns)] = found
        return shares

    def suspect_runs(self) -> list[SuspectRun]:
        return [
            run._replace(first=int(part.rows[run.first]), column=int(part.columns[run.column]))
            for part in self.parts
            for run in part.scores.suspect_runs()
        ]


@dataclass(frozen=True, eq=False)
class ModalChart(Chart[SensorOptions], Refittable, Restartable):
    """Scores each row with the chart of its own mode. A row in any other mode is left unscored."""

    inner: ClassVar[type[Chart]]

    options: SensorOptions
    charts: Mapping[str, Chart]
    """By mode, in the order of their labels."""
    rows: Mapping[str, int]
    """How many rows each chart was fitted to."""

    @classmethod
    def field_types(cls, options: SensorOptions) -> Mapping[str, Any]:
        return {"charts": cls.inner}

    def check(self, sizes: Sizes) -> None:
        if not self.charts or self.charts.keys() != self.rows.keys():
            raise ValueError("each mode must have a chart and a count of rows")

    @cached_property
    def _usual(self) -> Chart:
        return self.charts[max(self.rows, key=self.rows.__getitem__)]

    @cached_property
    def _columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for chart in self.charts.values() for name in chart.inputs.columns))

    @classmethod
    def fit(cls, data: Batch, options: SensorOptions, progress: Progress) -> tuple[Self, Findings]:
        labels = Counter([] if data.mode is None else data.mode.tolist())
        unlabelled = labels.pop("", 0)
        if not 0 < len(labels) <= MAX_MODES:
            raise InputError(
                f"the mode column {options.mode_column!r} has {len(labels):,} different values, "
                f"but must name from 1 to {MAX_MODES} modes"
            )
        state = {"mode": np.full(len(data.keys), _NO_MODE), "age": np.zeros(len(data.keys), np.int64)}
        visits = _Visits(data, state, options.mode_settle)
        charts, counts, found = {}, {}, {}
        problems = []
        for label in sorted(labels):
            rows = visits.rows(label)
            try:
                if not len(rows):
                    raise InputError("it never lasted longer than --mode-settle")
                chart, found[label] = cls.inner.fit(_apart(data, rows, visits.opens[rows]), options, progress)
                charts[label], counts[label] = chart, len(rows)
            except InputError as error:
                problems.append(f"mode {label!r} has no model, so its rows will be unscored: {error}")
        if not charts:
            raise InputError(problems[0])
        if unlabelled:
            problems.append(f"{unlabelled:,} rows name no mode, and were left out")
        modal_chart = cls(options, charts, counts)
        return modal_chart, _together(modal_chart, found, problems)

    @property
    def inputs(self) -> Inputs:
        return Inputs.sensors(self._columns, mode=self.options.mode_column)

    @property
    def limits(self) -> Mapping[str, Limits]:
        return self._usual.limits

    @property
    def parameters(self) -> Mapping[str, Any]:
        modes = {label: dict(chart.parameters) for label, chart in self.charts.items()}
        return {**self._usual.parameters, "modes": modes}

    def initial_state(self) -> State:
        state: State = {"mode": np.array(_NO_MODE), "age": np.array(0)}
        for label, chart in self.charts.items():
            state |= {state_prefix(label) + name: array for name, array in chart.initial_state().items()}
        return state

    def score(self, batch: Batch, state: State) -> Scores:
        return self.score_with_restarts(batch, state, np.zeros(len(batch), bool))

    def score_with_restarts(self, batch: Batch, state: State, restarts: BoolArray) -> Scores:
        visits = _Visits(batch, state, self.options.mode_settle)
        visits.fresh |= restarts
        values, lower, upper = np.full((3, len(batch), len(self.limits)), np.nan)
        known = np.isin(visits.code, [_code(label) for label in self.charts])
        unscored = np.where(known, Unscored.SETTLING, Unscored.UNKNOWN_MODE).astype(np.uint8)
        parts, watched = [], []
        for label, chart in self.charts.items():
            if len(rows := visits.rows(label)):
                scores = self._score_mode(label, batch.take(rows), state, visits.fresh[rows])
                values[rows], lower[rows], upper[rows] = scores.values, scores.lower, scores.upper
                unscored[rows] = scores.unscored
                columns = [self._columns.index(name) for name in chart.inputs.columns]
                parts.append(_ModeScores(rows, np.array(columns), scores))
                watched += [part._replace(rows=rows[part.rows], mode=label) for part in scores.watched]
        joined = _JoinedScores(parts, len(self._columns))
        return Scores(
            values, lower, upper, unscored, joined.contributions, joined.suspect_runs, watched=watched
        )

    def _score_mode(self, label: str, rows: Batch, state: State, restarts: BoolArray) -> Scores:
        chart, streams = self.charts[label], np.unique(rows.stream)
        of_mode = self._state_of(label, state, streams)
        scores = score_with_restarts(
            chart, rows.by_stream()[0].select(chart.inputs.columns), of_mode, restarts
        )
        for name, array in of_mode.items():
            state[state_prefix(label) + name][streams] = array
        return scores

    def _state_of(self, label: str, state: State, streams: IntArray) -> State:
        return {name: state[state_prefix(label) + name][streams] for name in self._state_names[label]}

    @cached_property
    def _state_names(self) -> dict[str, list[str]]:
        return {label: list(chart.initial_state()) for label, chart in self.charts.items()}

    def map(self, change: Callable[[str, Chart], Chart]) -> Self:
        """With each mode's chart replaced by `change(mode, chart)`."""
        return replace(self, charts={label: change(label, chart) for label, chart in self.charts.items()})

    def in_force(self, state: State) -> Iterator["InForce"]:
        for label, chart in self.charts.items():
            streams = np.flatnonzero(state["mode"] == _code(label))
            of_mode = {name: array[streams] for name, array in mode_state(label, state).items()}
            yield InForce(chart, label, streams, of_mode)

    def succeeding(self, previous: Self) -> Self:
        """Keep the old chart of a mode that the window saw too little of."""
        fair_share = sum(self.rows.values()) / len(previous.charts)
        charts, rows = dict(previous.charts), dict(previous.rows)
        for label, chart in self.charts.items():
            if label in charts and self.rows[label] >= min(rows[label], fair_share / 2):
                charts[label], rows[label] = succeeding(chart, charts[label]), self.rows[label]
        return replace(self, charts=charts, rows=rows)

    def distance_from(self, baseline: Self) -> float:
        shared = self.charts.keys() & baseline.charts.keys()
        return max((distance_between(self.charts[m], baseline.charts[m]) for m in shared), default=0.0)


class InForce(NamedTuple):
    """The chart that now judges some streams, with their part of the state."""

    chart: Chart
    mode: str
    """Empty for a chart without modes."""
    streams: IntArray
    state: State


def in_force(chart: Chart, state: State, streams: int) -> Iterator[InForce]:
    """The chart itself, or each mode's with the streams now in that mode, which may be none."""
    if isinstance(chart, ModalChart):
        yield from chart.in_force(state)
    else:
        yield InForce(chart, "", np.arange(streams), state)


def by_mode(chart: Chart) -> Mapping[str, Chart]:
    """A chart without modes is that of the mode with an empty name."""
    return chart.charts if isinstance(chart, ModalChart) else {"": chart}


def state_prefix(mode: str) -> str:
    """What the names of a mode's arrays begin with."""
    return f"{mode}/" if mode else ""


def mode_state(mode: str, state: State) -> State:
    """One mode's arrays, by their names without the prefix."""
    split = ((name.rpartition("/"), array) for name, array in state.items())
    return {name: array for (label, _, name), array in split if label == mode}


def prefixed(mode: str, state: State) -> State:
    """Undo `mode_state`."""
    return {state_prefix(mode) + name: array for name, array in state.items()}


def with_accepted(chart: Chart, normals: Sequence[AcceptedNormal]) -> Chart:
    """The chart, for which those are normal too, each in its own mode."""
    if isinstance(chart, ModalChart):
        return chart.map(lambda mode, inner: with_accepted(inner, [n for n in normals if n.mode == mode]))
    return chart.with_accepted(normals) if isinstance(chart, MovingNormal) else chart


def normal_ranges(chart: Chart) -> Mapping[str, Limits]:
    """By sensor, where its readings lay in training, over all modes together."""
    if not isinstance(chart, ModalChart):
        return chart.normal_ranges() if isinstance(chart, WatchesSensors) else {}
    ranges: dict[str, list[Limits]] = {}
    for inner in chart.charts.values():
        for name, limits in normal_ranges(inner).items():
            ranges.setdefault(name, []).append(limits)
    return {
        name: Limits(
            min((r.lower for r in each if r.lower is not None), default=None),
            float(np.mean([r.center for r in each])),
            max((r.upper for r in each if r.upper is not None), default=None),
        )
        for name, each in ranges.items()
    }


@cache
def modal(inner: type[Chart]) -> type[ModalChart]:
    """The class of a chart with one `inner` chart to a mode."""
    attributes = {"inner": inner, "kind": inner.kind, "options_type": inner.options_type}
    return type(f"Modal{inner.__name__}", (ModalChart,), attributes)


def _code(label: str) -> int:
    """A mode as a number for the state, the same under every model."""
    return zlib.crc32(label.encode(errors="replace"))


def _apart(data: Batch, rows: IntArray, opens: BoolArray) -> Batch:
    """The rows of one mode, with a row of NaN between one stay and the next."""
    breaks = np.flatnonzero(opens[1:] & (data.stream[rows[1:]] == data.stream[rows[:-1]])) + 1
    part = data.take(np.insert(rows, breaks, rows[breaks] - 1))
    part.values[breaks + np.arange(len(breaks))] = np.nan
    return replace(part, mode=None).by_stream()[0]


def _together(modal_chart: ModalChart, found: Mapping[str, Findings], problems: list[str]) -> Findings:
    charts, rows, statistics = modal_chart.charts, modal_chart.rows, list(modal_chart.limits)
    overview = Table(
        "Modes",
        ("mode", "rows", *(f"{name} limit" for name in statistics)),
        [(label, rows[label], *(limit.upper for limit in charts[label].limits.values())) for label in charts],
        "The limits below are those of the commonest mode.",
        in_terminal=True,
    )
    each = found.items()
    return Findings(
        notes=[f"Mode {label}: {note}" for label, f in each for note in f.notes],
        doubts=[replace(d, reason=f"Mode {label}: {d.reason}") for label, f in each for d in f.doubts],
        promises=[f"Mode {label}: {promise}" for label, f in each for promise in f.promises],
        warnings=[*problems, *(f"mode {label!r}: {warning}" for label, f in each for warning in f.warnings)],
        tables=[
            *(replace(t, title=f"Mode {label}: {t.title}") for label, f in each for t in f.tables),
            overview,
        ],
        figures=[replace(g, title=f"Mode {label}: {g.title}") for label, f in each for g in f.figures],
        facts={
            "modes": {
                label: {
                    "rows": rows[label],
                    "limits": {name: asdict(limits) for name, limits in chart.limits.items()},
                    **found[label].facts,
                }
                for label, chart in charts.items()
            }
        },
    )
