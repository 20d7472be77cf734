"""One chart for each operating mode, used as a single chart. It takes any kind of chart of sensor rows."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._stored import Sizes

from ..core.batch import Batch, Inputs, index_of
from ..core.errors import InputError
from ..core.progress import Progress
from .base import Changes, Chart, Limits, Scores, SuspectRun, Unscored
from .findings import Findings, Table
from .options import SensorOptions
from .protocols import Refittable, Restartable, WatchesSensors, distance_between, succeeding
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
    rows: int
    columns: int

    def by_row(self, arrays: list[NDArray[Any] | None]) -> NDArray[Any] | None:
        """One array from that of each part, with zeros for the other rows. None if no part has one."""
        joined = None
        for part, array in zip(self.parts, arrays, strict=True):
            if array is not None:
                joined = np.zeros(self.rows, array.dtype) if joined is None else joined
                joined[part.rows] = array
        return joined

    def _shares(
        self, functions: list[Callable[..., FloatArray] | None], rows: IntArray, *per_row: IntArray
    ) -> FloatArray:
        """Ask each part's function for the contributions to those of `rows` that it scored."""
        shares = np.zeros((len(rows), self.columns))
        for part, function in zip(self.parts, functions, strict=True):
            if function and (in_mode := np.isin(rows, part.rows)).any():
                arguments = np.searchsorted(part.rows, rows[in_mode]), *(array[in_mode] for array in per_row)
                shares[np.ix_(np.flatnonzero(in_mode), part.columns)] = function(*arguments)
        return shares

    def contributions(self, rows: IntArray, statistics: IntArray) -> FloatArray:
        return self._shares([part.scores.contributions for part in self.parts], rows, statistics)

    def suspect_runs(self) -> list[SuspectRun]:
        return [
            run._replace(first=int(part.rows[run.first]), column=int(part.columns[run.column]))
            for part in self.parts
            for run in part.scores.suspect_runs()
        ]

    def changes(self) -> Changes | None:
        each = [part.scores.changes for part in self.parts]
        size = self.by_row([changes.size if changes else None for changes in each])
        new = self.by_row([changes.new if changes else None for changes in each])
        if size is None or new is None:
            return None
        functions = [changes.contributions if changes else None for changes in each]
        return Changes(size, new, lambda rows: self._shares(functions, rows))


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
            state |= {f"{label}/{name}": array for name, array in chart.initial_state().items()}
        return state

    def score(self, batch: Batch, state: State) -> Scores:
        return self.score_with_restarts(batch, state, np.zeros(len(batch), bool))

    def score_with_restarts(self, batch: Batch, state: State, restarts: BoolArray) -> Scores:
        visits = _Visits(batch, state, self.options.mode_settle)
        visits.fresh |= restarts
        values, lower, upper = np.full((3, len(batch), len(self.limits)), np.nan)
        known = np.isin(visits.code, [_code(label) for label in self.charts])
        unscored = np.where(known, Unscored.SETTLING, Unscored.UNKNOWN_MODE).astype(np.uint8)
        parts = []
        for label, chart in self.charts.items():
            if len(rows := visits.rows(label)):
                scores = self._score_mode(label, batch.take(rows), state, visits.fresh[rows])
                values[rows], lower[rows], upper[rows] = scores.values, scores.lower, scores.upper
                unscored[rows] = scores.unscored
                columns = [self._columns.index(name) for name in chart.inputs.columns]
                parts.append(_ModeScores(rows, np.array(columns), scores))
        joined = _JoinedScores(parts, len(batch), len(self._columns))
        return Scores(
            values,
            lower,
            upper,
            unscored,
            joined.contributions,
            joined.suspect_runs,
            hold=joined.by_row([part.scores.hold for part in parts]),
            alarming=joined.by_row([part.scores.alarming for part in parts]),
            changes=joined.changes(),
        )

    def _score_mode(self, label: str, rows: Batch, state: State, restarts: BoolArray) -> Scores:
        chart, streams = self.charts[label], np.unique(rows.stream)
        mode_state = self._state_of(label, state, streams)
        scores = score_with_restarts(
            chart, rows.by_stream()[0].select(chart.inputs.columns), mode_state, restarts
        )
        for name, array in mode_state.items():
            state[f"{label}/{name}"][streams] = array
        return scores

    def _state_of(self, label: str, state: State, streams: IntArray) -> State:
        return {name: state[f"{label}/{name}"][streams] for name in self._state_names[label]}

    @cached_property
    def _state_names(self) -> dict[str, list[str]]:
        return {label: list(chart.initial_state()) for label, chart in self.charts.items()}

    def map(self, change: Callable[[str, Chart], Chart]) -> Self:
        """With each mode's chart replaced by `change(mode, chart)`."""
        return replace(self, charts={label: change(label, chart) for label, chart in self.charts.items()})

    def in_force(self, state: State) -> Iterator["InForce"]:
        for label, chart in self.charts.items():
            streams = np.flatnonzero(state["mode"] == _code(label))
            yield InForce(chart, label, streams, self._state_of(label, state, streams))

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
