"""A chart of sensor rows, around any detector."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, Self

import msgspec
import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._stored import NOT_STORED, Shape, Sizes

from ...alarms.acceptance import AcceptedNormal, normal_readings, with_accepted
from ...alarms.baseline import Baseline
from ...core.batch import Batch, Inputs
from ...core.progress import Progress
from ..base import Chart, Limits, Scores, Unscored, WatchedRows
from ..findings import Findings
from ..protocols import HasBaseline, MovingNormal, Refittable, Restartable, ScoresInStacks, WatchesSensors
from ..restarts import score_stretches
from ..segments import Segments, State
from ..streams.levels import StreamLevels
from .budget import alarms_per_row, alpha_for
from .chunks import chunk_rows, chunks, for_streams
from .contributions import ChunkContributions, Contributions, normalised
from .detector import Detector, Rows
from .lagged_rows import LaggedRows, usual_step
from .moments import baseline_from_moments
from .normals import accepting
from .normals.allowances import Allowances
from .normals.corrections import Corrections
from .normals.levels import SensorLevels
from .normals.offsets import offsets_to_normal
from .options import CalibratedOptions, Options
from .sensor_faults import FaultRules
from .smoothers import Smoother
from .stacking import by_model, rows_of


@dataclass(frozen=True, eq=False)
class SensorChart(
    Chart[Options], Refittable, ScoresInStacks, Restartable, WatchesSensors, HasBaseline, MovingNormal
):
    """A subclass sets `kind`, `options_type` (a `CalibratedOptions`) and `detector_type`."""

    detector_type: ClassVar[type[Detector]]
    stackable: ClassVar[bool] = False
    """May be true if the detector has no state, and the smoothers list their `per_model` fields."""

    lagged: LaggedRows
    fault_rules: FaultRules
    detector: Detector
    smoothers: Mapping[str, Smoother]
    bounds: Mapping[str, Limits]
    ranges: Annotated[FloatArray, Shape(3, "width")]
    """(3, columns that the detector sees): where nearly all training readings lay, and their median."""
    mode_column: str | None
    options: CalibratedOptions | None = None
    allowances: Allowances | None = None
    baseline: Baseline | None = None
    """What the alarm rule has learnt of every column that is a sensor."""
    accepted: tuple[AcceptedNormal, ...] = ()
    stream_levels: StreamLevels | None = None
    """If the training streams differ. All else in the chart is of readings without their stream's offset."""
    members: Annotated[Sequence["SensorChart[Any]"], NOT_STORED] = ()
    """In a stack, the chart of each stream. See `stacking`."""

    @classmethod
    def fit(cls, data: Batch, options: Options, progress: Progress) -> tuple[Self, Findings]:
        # Imported here, as a daemon that only scores has no use for them.
        from .fitting.allowances import fit_allowances
        from .fitting.baseline import fit_baseline
        from .fitting.calibration import calibrate
        from .fitting.findings import describe
        from .fitting.training import prepare

        progress("screening the training data", 0, 1)
        if options.false_alarms:
            alarms = alarms_per_row(options.false_alarms, usual_step(data.when, Segments(data.stream)))
            alpha = alpha_for(alarms, len(options.statistics), options.raise_after, options.smoothing < 1)
            options = options.model_copy(update={"alpha": alpha})
        stream_levels = None
        if options.robust:
            stream_levels, data = StreamLevels.fit(data, options.unmonitored)
        training = prepare(data, options)
        found = calibrate(cls.detector_type, training, options, progress)
        allowances = fit_allowances(training) if options.robust else None
        chart = cls(
            training.lagged,
            training.fault_rules,
            found.detector,
            found.smoothers,
            {name: statistic.limits for name, statistic in found.statistics.items()},
            training.ranges,
            options.mode_column,
            options,
            allowances,
        )
        if options.robust:
            wanders = bool(allowances and allowances.wander)
            chart = replace(chart, baseline=fit_baseline(chart, training, options, wanders))
        if stream_levels:  # last, as the training data is without the offsets already
            chart = replace(chart, stream_levels=stream_levels.among(training.lagged.columns))
        return chart, describe(training, found, options, allowances)

    @cached_property
    def inputs(self) -> Inputs:
        return Inputs.sensors(self.lagged.columns, mode=self.mode_column)

    @cached_property
    def limits(self) -> Mapping[str, Limits]:
        return {
            name: replace(bound, upper=bound.upper and bound.upper * accepting.widest(self.accepted, name))
            for name, bound in self.bounds.items()
        }

    @property
    def parameters(self) -> Mapping[str, Any]:
        return {**self.detector.parameters, "sensors": self.lagged.sensors}

    @cached_property
    def levels(self) -> SensorLevels:
        if self.allowances:
            return self.allowances.levels
        return SensorLevels.plain(self.lagged, self.detector.window_precision)

    @property
    def _level_names(self) -> list[str]:
        return [self.lagged.columns[column] for column in self.levels.columns]

    @cached_property
    def _normals(self) -> FloatArray:
        """(normals, models, levels): each accepted one, after the level that the plant had wandered to."""
        readings = normal_readings(self.accepted)
        if not readings:
            return np.empty((0, 0, 0))
        if self.members:
            return np.concatenate([chart._normals for chart in self.members], axis=1)
        return np.array(
            [[accepting.as_levels(named, self.lagged.columns, self.levels)] for named in readings]
        )

    @cached_property
    def baselines(self) -> Sequence[Baseline]:
        if self.members:
            return [baseline for chart in self.members for baseline in chart.baselines]
        return [with_accepted(self.baseline, self.accepted, self.lagged.columns)] if self.baseline else []

    @cached_property
    def moments(self) -> Sequence[Baseline]:
        if self.baselines:
            return self.baselines
        if self.members:
            return [chart.moments[0] for chart in self.members]
        assert self.options
        baseline = baseline_from_moments(
            self.lagged, self.levels, self.fault_rules, self.allowances, self.options
        )
        return [with_accepted(baseline, self.accepted, self.lagged.columns)]

    @cached_property
    def _upper(self) -> FloatArray:
        """The upper limits; in a stack, (models, statistics)."""
        if self.members:
            return np.array([chart._upper for chart in self.members])
        return np.array([limits.upper for limits in self.limits.values()])

    @property
    def shape(self) -> Hashable:
        if (
            not (self.stackable and self.options)
            or self.stream_levels
            or (self.accepted and not self.allowances)
        ):
            return None
        lagged, allowances = self.lagged, self.allowances and self.allowances.shape
        return (
            (type(self), self.options.model_dump_json(exclude={"alpha", "seed"})),
            (len(lagged.columns), lagged.sensors, lagged.width, lagged.longest_step is None),
            (self.fault_rules.shape, allowances, len(self._normals)),
            tuple(baseline.shape for baseline in self.moments),
        )

    @classmethod
    def stack(cls, charts: Sequence[Self]) -> Self:
        first, allowances = charts[0], [chart.allowances for chart in charts if chart.allowances]
        return replace(
            first,
            lagged=LaggedRows.stack([chart.lagged for chart in charts]),
            fault_rules=FaultRules.stack([chart.fault_rules for chart in charts]),
            smoothers={
                name: smoother.stack([chart.smoothers[name] for chart in charts])
                for name, smoother in first.smoothers.items()
            },
            allowances=Allowances.stack(allowances) if allowances else None,
            members=charts,
        )

    def initial_state(self) -> State:
        state = self._restarted()
        if self.allowances:
            state |= self.allowances.initial_state(self._normals) | {"time_tracked": np.array(np.nan)}
        return state | (self.stream_levels.initial_state() if self.stream_levels else {})

    def _restarted(self) -> State:
        """The part of the state that starts anew at a restart."""
        return {**self.lagged.initial_state(), **self.fault_rules.initial_state(), **self._memory()}

    def _memory(self) -> State:
        """The part of the state that only rows with a statistic move."""
        levels = {f"smoothed_{name}": smoother.start() for name, smoother in self.smoothers.items()}
        return {**levels, **self.detector.initial_state()}

    @cached_property
    def _moving_names(self) -> tuple[str, ...]:
        """Of the part of the state that goes from chunk to chunk."""
        return "recent", *self._memory()

    def score(self, batch: Batch, state: State) -> Scores:
        return self.score_with_restarts(batch, state, np.zeros(len(batch), bool))

    def score_with_restarts(self, batch: Batch, state: State, restarts: BoolArray) -> Scores:
        given = batch.values
        if self.stream_levels:
            batch = self.stream_levels.aligned(batch, state)
        if not batch.values.flags.c_contiguous:
            batch = replace(batch, values=np.ascontiguousarray(batch.values))
        segments = Segments.of(batch.stream)
        corrections = self._corrections(batch, segments, state)
        score = partial(self._statistics, corrections)
        if np.count_nonzero(restarts):
            scores = score_stretches(score, self._restarted(), batch, state, restarts)
        else:
            scores = score(batch, state)
        readings = batch.values
        if self.allowances:
            usual_steps = self.allowances.rounding.step
            readings = corrections.unrounded(readings, usual_steps, self.levels, segments)
        watched = WatchedRows(
            np.arange(len(batch)),
            self.lagged.columns,
            readings,
            restarts,
            self.baselines,
            self.moments,
            given,
        )
        return replace(scores, watched=[watched])

    def _corrections(self, batch: Batch, segments: Segments, state: State) -> Corrections:
        if self.allowances:
            paused = self.lagged.paused(batch.values, batch.when, state["time_tracked"], segments)
            state["time_tracked"] = batch.when[segments.last]
            return self.allowances.corrections(batch.values, paused, batch.stream, self._normals, state)
        if self.accepted:
            return Corrections(
                offsets_to_normal(self.levels.of(batch.values), list(self._normals), self.levels)
            )
        return Corrections()

    def _statistics(self, corrections: Corrections, batch: Batch, state: State) -> Scores:
        whole = Segments.of(batch.stream)
        suspect_runs = self.fault_rules.update(batch.values, whole, state, batch.held)
        depth = self.lagged.depths(batch.when, whole, state)
        values, done = np.empty((len(batch), len(self.bounds)), order="F"), []
        lower, upper = np.empty((2, *values.T.shape)).swapaxes(1, 2)
        lower[:], upper[:] = np.nan, rows_of(self._upper, batch.stream)
        moving = {name: np.array(state[name]) for name in self._moving_names}
        for part, segments, chunk_state in chunks(batch.stream, moving, chunk_rows(self.lagged.window_width)):
            run = partial(self._score_chunk, batch.values[part], depth[part], corrections.of(part), segments)
            before = {name: array.copy() for name, array in chunk_state.items()}
            values[part], contributions = run(chunk_state)
            signals = np.flatnonzero((values[part] > upper[part]).any(axis=1))
            again = partial(_score_again, run, before)
            keep = part.stop == len(batch) or bool(self.members)
            done.append(ChunkContributions(part, signals, contributions, again, keep))
        state.update(moving)
        return Scores(
            values,
            lower=lower,
            upper=upper,
            unscored=np.isnan(values[:, 0]) * np.uint8(Unscored.TOO_FEW_VALUES.value),
            contributions=lambda rows, _: normalised(rows, done, len(self.lagged.columns)),
            suspect_runs=suspect_runs,
        )

    def _score_chunk(
        self,
        readings: FloatArray,
        depth: IntArray,
        corrections: Corrections,
        segments: Segments,
        state: State,
    ) -> tuple[FloatArray, Contributions]:
        z = self.lagged.windows(readings, depth, segments, state)
        if corrections:
            models = segments.row_models
            each = ((self.members[model].detector, rows) for model, rows in by_model(models))
            detectors = each if self.members else [(self.detector, slice(None))]
            corrections.apply(z, self.lagged.at(models), self.levels.at(models), detectors)
        scorable = self.lagged.scorable(readings)
        if scorable.all():
            return self._measure(Rows(z, segments), state)
        values, found = np.full((len(z), len(self.bounds)), np.nan), []
        # One chunk, or none.
        for _, fewer, chunk_state in chunks(segments.stream[scorable], state, len(z), segments.models):
            values[scorable], contributions = self._measure(Rows(z[scorable], fewer), chunk_state)
            found.append(contributions)

        def of_scored(rows: IntArray) -> FloatArray:
            parts = np.zeros((len(rows), self.lagged.sensors))
            if (scored := scorable[rows]).any():
                parts[scored] = found[0]((np.cumsum(scorable) - 1)[rows[scored]])
            return parts

        return values, of_scored

    def _measure(self, rows: Rows, state: State) -> tuple[FloatArray, Contributions]:
        if self.members:
            measures = self.detector_type.measure_each([chart.detector for chart in self.members], rows)
        else:
            measures = self.detector.measure(rows, state)
        values, details, contributions = dict(measures.values), {}, measures.contributions
        for name, smoother in self.smoothers.items():
            smoothed = smoother.of_streams(rows.segments).run(
                values[name], rows.segments, state[f"smoothed_{name}"]
            )
            values[name], details[name] = smoothed.statistic, smoothed.detail
            state[f"smoothed_{name}"] = smoothed.level
        table = np.array([values[name] for name in self.bounds]).T
        return table, lambda some: contributions(
            some, {name: detail[some] for name, detail in details.items()}
        )

    def sensor_faults(self, state: State) -> Mapping[str, BoolArray]:
        return self.fault_rules.faults(state)

    def succeeding(self, previous: Self) -> Self:
        """A slow fault in the window must neither become wander, nor make the alarm rule more cautious."""
        allowances, baseline = self.allowances, self.baseline
        if allowances and previous.allowances:
            allowances = allowances.succeeding(
                previous.allowances, self.lagged.columns, previous.lagged.columns
            )
        if baseline and previous.baseline:
            baseline = replace(baseline, settings=previous.baseline.settings)
        stream_levels = previous.stream_levels and previous.stream_levels.among(self.lagged.columns)
        return replace(self, allowances=allowances, baseline=baseline, stream_levels=stream_levels)

    def expected_readings(self, state: State) -> FloatArray:
        readings = np.full(len(self.lagged.columns), np.nan)
        if "followed" in state:
            readings[self.levels.columns] = state["followed"]
        return readings

    def accept(self, rows: Batch | None, present: FloatArray | None, state: State) -> AcceptedNormal | None:
        replaced = accepting.by_name(self.lagged.columns, self.expected_readings(state))
        if rows is not None:
            rows = rows.select(self.lagged.columns)
            if self.stream_levels:
                offset = self.stream_levels.row_of(state["stream_offset"], len(rows.columns))
                rows = replace(rows, values=rows.values - offset)
            normal = replace(self, stream_levels=None)._normal_of(rows, state)
            return msgspec.structs.replace(normal, replaced=replaced)
        if present is None:
            return None
        return AcceptedNormal(accepting.by_name(self.lagged.columns, present), replaced=replaced)

    def _normal_of(self, rows: Batch, state: State) -> AcceptedNormal:
        levels, names, latest = self.levels, self._level_names, rows.values[len(rows) // 2 :]
        others = accepting.by_name(self.lagged.columns, accepting.median(latest))
        now = accepting.median(levels.of(latest))
        before, slopes = self._normals[-1, 0] if self.accepted else np.zeros(len(names)), np.zeros(len(names))
        if self.allowances and (wander := self.allowances.wander):
            before = np.where((wander.pace > 0) & ~np.isnan(now), now, wander.followed(before, levels, state))
            slopes = accepting.slopes(levels.of(rows.values))
        paces = accepting.paces(names, slopes * levels.scale)

        def normal(level: FloatArray) -> AcceptedNormal:
            return AcceptedNormal(others | accepting.by_name(names, levels.to_state(level)), paces=paces)

        def highest(level: FloatArray) -> FloatArray:
            # Start at the slope's first row, so that the followed level lags as it will from now on.
            chart = self.with_accepted([normal(level - 0.75 * len(rows) * slopes)])
            values = chart.score(rows, for_streams(chart.initial_state(), 1)).values
            return accepting.sustained(values / np.array([bound.upper for bound in self.bounds.values()]))

        move = levels.filled(np.nan_to_num(now - before)[None], np.isnan(now)[None])[0]
        level = accepting.fewest_moved(before + move, before, levels, highest)
        margin = self.baseline.settings.margin if self.baseline else 1.0
        return msgspec.structs.replace(
            normal(level), widening=accepting.widening(highest(level), list(self.bounds), margin)
        )

    def with_accepted(self, normals: Sequence[AcceptedNormal]) -> Self:
        fixed = dict(self.fault_rules.fixed)
        for normal in normals:
            for column, (low, high) in fixed.items():
                value = normal.readings.get(self.lagged.columns[column], low)
                fixed[column] = min(low, value), max(high, value)
        chart = replace(
            self, accepted=(*self.accepted, *normals), fault_rules=replace(self.fault_rules, fixed=fixed)
        )
        if not (self.allowances and (wander := self.allowances.wander)):
            return chart
        paces = [max((n.paces.get(name, 0.0) for n in normals), default=0.0) for name in self._level_names]
        wander = replace(wander, pace=np.maximum(wander.pace, paces / self.levels.scale))
        return replace(chart, allowances=replace(self.allowances, wander=wander))

    def state_after(self, changed: AcceptedNormal | None = None, undone: bool = False) -> State:
        state = {"moved": self.fault_rules.initial_state()["moved"], **(self._memory() if changed else {})}
        if self.allowances and self.allowances.wander:
            start = self.allowances.latest_normal(self._normals)[0]
            if changed and undone and changed.replaced:
                start = accepting.as_levels(changed.replaced, self.lagged.columns, self.levels)
            state |= self.allowances.wander.initial_state(self.levels, start)
        if self.stream_levels and not changed:
            state |= self.stream_levels.state_for_new_model()
        return state

    def normal_ranges(self) -> Mapping[str, Limits]:
        names = self.lagged.columns
        fixed = {
            names[j]: Limits(low, low / 2 + high / 2, high)
            for j, (low, high) in self.fault_rules.fixed.items()
        }
        ranges = {name: Limits(*ends) for name, ends in zip(names, self.ranges.T.tolist(), strict=False)}
        if self.stream_levels:
            ranges = {name: self.stream_levels.widened(name, limits) for name, limits in ranges.items()}
        return ranges | fixed

    def distance_from(self, baseline: Self) -> float:
        """The furthest that any sensor's mean has moved."""
        now = dict(zip(self.lagged.columns[: self.lagged.sensors], self.lagged.mean.tolist(), strict=False))
        now |= {self.lagged.columns[j]: low for j, (low, _) in self.fault_rules.fixed.items()}
        old = baseline.lagged
        moves = (
            abs(now[n] - old.mean[j]) / old.scale[j]
            for j, n in enumerate(old.columns[: old.sensors])
            if n in now
        )
        return float(max(moves, default=0.0))

    @classmethod
    def field_types(cls, options: Options) -> Mapping[str, Any]:
        return {"detector": cls.detector_type, "smoothers": cls.detector_type.smoothers(options)}

    def check(self, sizes: Sizes) -> None:
        """Measure one row, so that parts that do not fit together fail on loading and not in the daemon."""
        assert self.options
        wanted = self.options.statistics, self.options.history, len(self.options.unmonitored)
        if (tuple(self.bounds), self.lagged.lags, sizes["covariates"]) != wanted:
            raise ValueError("its chart is not of the kind that its options name")
        row = Rows(np.zeros((1, self.lagged.window_width)), Segments(np.zeros(1, np.int64)))
        with np.errstate(all="ignore"):
            values, _ = self._measure(
                row, {name: array[None].copy() for name, array in self._memory().items()}
            )
        if not np.isfinite(values).all():
            raise ValueError("its chart gives no statistic for an ordinary row")


def _score_again(
    run: Callable[[State], tuple[FloatArray, Contributions]], before: State, rows: IntArray
) -> FloatArray:
    return run({name: array.copy() for name, array in before.items()})[1](rows)
