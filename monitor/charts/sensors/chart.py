"""A chart of sensor rows, around any detector."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Annotated, Any, ClassVar, Self

import msgspec
import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._stored import NOT_STORED, Shape, Sizes

from ...core.batch import Batch, Inputs
from ...core.progress import Progress
from ..acceptance import AcceptedNormal, Drift, MovingNormal
from ..base import Chart, Limits, Scores, Unscored
from ..findings import Findings
from ..protocols import Refittable, Restartable, ScoresInStacks, WatchesSensors
from ..restarts import score_stretches
from ..segments import Segments, State
from ..streams.levels import StreamLevels
from .budget import alarms_per_row, alpha_for
from .chunks import chunk_rows, chunks, for_streams
from .contributions import ChunkContributions, Contributions, normalised
from .detector import Detector, Rows
from .lagged_rows import LaggedRows, usual_step
from .normals import accepting
from .normals.corrections import Corrections
from .normals.levels import SensorLevels
from .normals.offsets import offsets_to_normal
from .options import CalibratedOptions, Options
from .robust import RobustRules
from .sensor_faults import FaultRules
from .smoothers import Smoother
from .stacking import by_model, rows_of


@dataclass(frozen=True, eq=False)
class SensorChart(Chart[Options], Refittable, ScoresInStacks, Restartable, WatchesSensors, MovingNormal):
    """A subclass sets `kind`, `options_type` (a `CalibratedOptions`) and `detector_type`."""

    detector_type: ClassVar[type[Detector]]
    wander_margin: ClassVar[float] = 2.0
    """On a plant that wanders, a statistic must pass so many times its limit to raise an alarm. Training has
    not shown all that such a plant does, and a lesser excess is reported as drift."""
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
    robust: RobustRules | None = None
    accepted: tuple[AcceptedNormal, ...] = ()
    stream_levels: StreamLevels | None = None
    """If the training streams differ. All else in the chart is of readings without their stream's offset."""
    members: Annotated[Sequence["SensorChart[Any]"], NOT_STORED] = ()
    """In a stack, the chart of each stream. See `stacking`."""

    @classmethod
    def fit(cls, data: Batch, options: Options, progress: Progress) -> tuple[Self, Findings]:
        # Imported here, as a daemon that only scores has no use for them.
        from .fitting.calibration import calibrate
        from .fitting.findings import describe
        from .fitting.robust import fit_rules
        from .fitting.training import prepare

        progress("screening the training data", 0, 1)
        if options.false_alarms:
            alarms = alarms_per_row(options.false_alarms, usual_step(data.when, Segments(data.stream)))
            alpha = alpha_for(alarms, len(options.statistics), options.raise_after, options.smoothing < 1)
            options = options.model_copy(update={"alpha": alpha})
        # A refit is of one stream's own readings, and so could not go on from the state of aligned ones.
        stream_levels = None
        if options.robust and not options.refit_every:
            stream_levels = StreamLevels.fit(data, options.unmonitored)
        if stream_levels:
            data = stream_levels.aligned(data, for_streams(stream_levels.initial_state(), len(data.keys)))
        training = prepare(data, options)
        found = calibrate(cls.detector_type, training, options, progress)
        robust = fit_rules(training, cls.wander_margin, options.seed) if options.robust else None
        chart = cls(
            training.lagged,
            training.fault_rules,
            found.detector,
            found.smoothers,
            {name: statistic.limits for name, statistic in found.statistics.items()},
            training.ranges,
            options.mode_column,
            options,
            robust,
            stream_levels=stream_levels and stream_levels.among(training.lagged.columns),
        )
        return chart, describe(training, found, options, robust)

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
        return (
            self.robust.levels
            if self.robust
            else SensorLevels.plain(self.lagged, self.detector.window_precision)
        )

    @property
    def _level_names(self) -> list[str]:
        return [self.lagged.columns[column] for column in self.levels.columns]

    @cached_property
    def _normals(self) -> FloatArray:
        """(normals, models, levels): each accepted one, after the level that the plant had wandered to."""
        readings = [
            named for normal in self.accepted for named in (normal.replaced, normal.readings) if named
        ]
        if not readings:
            return np.empty((0, 0, 0))
        if self.members:
            return np.concatenate([chart._normals for chart in self.members], axis=1)
        return np.array(
            [[accepting.as_levels(named, self.lagged.columns, self.levels)] for named in readings]
        )

    @cached_property
    def _upper(self) -> FloatArray:
        """The upper limits; in a stack, (models, statistics)."""
        if self.members:
            return np.array([chart._upper for chart in self.members])
        return np.array([limits.upper for limits in self.limits.values()])

    @property
    def shape(self) -> Hashable:
        if not (self.stackable and self.options) or self.stream_levels or (self.accepted and not self.robust):
            return None
        lagged, robust = self.lagged, self.robust and self.robust.shape
        return (
            (type(self), self.options.model_dump_json(exclude={"alpha", "seed"})),
            (lagged.columns, lagged.sensors, lagged.width, lagged.longest_step is None),
            (self.fault_rules.shape, robust, len(self._normals)),
        )

    @classmethod
    def stack(cls, charts: Sequence[Self]) -> Self:
        first, rules = charts[0], [chart.robust for chart in charts if chart.robust]
        return replace(
            first,
            lagged=LaggedRows.stack([chart.lagged for chart in charts]),
            fault_rules=FaultRules.stack([chart.fault_rules for chart in charts]),
            smoothers={
                name: smoother.stack([chart.smoothers[name] for chart in charts])
                for name, smoother in first.smoothers.items()
            },
            robust=RobustRules.stack(rules) if rules else None,
            members=charts,
        )

    def initial_state(self) -> State:
        robust = self.robust.initial_state(self.robust.home(self._normals)[0]) if self.robust else {}
        robust |= self.stream_levels.initial_state() if self.stream_levels else {}
        return {**self._restarted(), **robust, **({"time_tracked": np.array(np.nan)} if robust else {})}

    def _restarted(self) -> State:
        """The part of the state that starts anew at a restart."""
        return {**self.lagged.initial_state(), **self.fault_rules.initial_state(), **self._memory()}

    def _memory(self) -> State:
        """The part of the state that only rows with a statistic move."""
        levels = {f"smoothed_{name}": smoother.start() for name, smoother in self.smoothers.items()}
        return {**levels, **self.detector.initial_state()}

    def score(self, batch: Batch, state: State) -> Scores:
        return self.score_with_restarts(batch, state, np.zeros(len(batch), bool))

    def score_with_restarts(self, batch: Batch, state: State, restarts: BoolArray) -> Scores:
        if self.stream_levels:
            batch = self.stream_levels.aligned(batch, state)
        batch = replace(batch, values=np.ascontiguousarray(batch.values))
        segments, tracked = Segments(batch.stream), []
        if self.robust:
            paused = self.lagged.paused(batch.values, batch.when, state["time_tracked"], segments)
            state["time_tracked"] = batch.when[segments.last]
            tracked = self.robust.track(batch.values, paused, restarts, batch.stream, self._normals, state)
            corrections = Corrections.joined([(part, track.corrections) for part, track in tracked])
        elif self.accepted:
            normals = list(self._normals)
            corrections = Corrections(offsets_to_normal(self.levels.of(batch.values), normals, self.levels))
        else:
            corrections = Corrections()
        score = partial(self._statistics, corrections)
        if restarts.any():
            scores = score_stretches(score, self._restarted(), batch, state, restarts)
        else:
            scores = score(batch, state)
        if not (self.robust and self.options):
            return scores
        ratio = reduce(np.maximum, (scores.values / scores.upper).T)
        columns = len(self.lagged.columns)
        alarming, hold, changes = self.robust.judge(tracked, ratio, segments, self.options, columns, state)
        return replace(scores, alarming=alarming, changes=changes, hold=hold)

    def _statistics(self, corrections: Corrections, batch: Batch, state: State) -> Scores:
        whole = Segments(batch.stream)
        suspect_runs = self.fault_rules.update(batch.values, whole, state, batch.held)
        depth = self.lagged.depths(batch.when, whole, state)
        values, done = np.empty((len(batch), len(self.bounds)), order="F"), []
        upper = np.broadcast_to(rows_of(self._upper, batch.stream), values.shape)
        moving = {name: np.array(state[name]) for name in ("recent", *self._memory())}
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
            lower=np.broadcast_to(np.nan, values.shape),
            upper=upper,
            unscored=np.isnan(values[:, 0]) * np.uint8(Unscored.TOO_FEW_VALUES),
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
        if not (self.robust and previous.robust):
            return self
        return replace(
            self, robust=self.robust.succeeding(previous.robust, self.lagged.columns, previous.lagged.columns)
        )

    def drift(self, state: State) -> Drift | None:
        return self.robust.drift(self._normals, len(self.lagged.columns), state) if self.robust else None

    def accept(self, rows: Batch | None, state: State) -> AcceptedNormal | None:
        names = self._level_names
        replaced = accepting.by_name(names, state["followed"]) if "followed" in state else {}
        if rows is not None:
            rows = rows.select(self.lagged.columns)
            if self.stream_levels:
                offset = self.stream_levels.row_of(state["stream_offset"], len(rows.columns))
                rows = replace(rows, values=rows.values - offset)
            normal = replace(self, stream_levels=None)._normal_of(rows, state)
            return msgspec.structs.replace(normal, replaced=replaced)
        if not self.robust:
            return None
        now = self.levels.to_state(self.robust.present_levels(state))
        return AcceptedNormal(accepting.by_name(names, now), replaced=replaced)

    def _normal_of(self, rows: Batch, state: State) -> AcceptedNormal:
        levels, names, latest = self.levels, self._level_names, rows.values[len(rows) // 2 :]
        others = accepting.by_name(self.lagged.columns, accepting.median(latest))
        now = accepting.median(levels.of(latest))
        before, slopes = self._normals[-1, 0] if self.accepted else np.zeros(len(names)), np.zeros(len(names))
        if self.robust and (wander := self.robust.wander):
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
        margin = self.robust.margin if self.robust else 1.0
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
        if not (self.robust and (wander := self.robust.wander)):
            return chart
        paces = [max((n.paces.get(name, 0.0) for n in normals), default=0.0) for name in self._level_names]
        wander = replace(wander, pace=np.maximum(wander.pace, paces / self.levels.scale))
        return replace(chart, robust=replace(self.robust, wander=wander))

    def judged_anew(self, state: State, changed: AcceptedNormal, undone: bool) -> State:
        fresh = {**self._memory(), "moved": np.zeros_like(state["moved"])}
        if self.robust:
            start = self.robust.home(self._normals)[0]
            if undone and changed.replaced:
                start = accepting.as_levels(changed.replaced, self.lagged.columns, self.levels)
            fresh |= self.robust.judgement_state(start)
        return state | fresh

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
        wanted = (
            self.options.statistics,
            self.options.history,
            len(self.options.unmonitored),
            self.options.robust,
        )
        if (tuple(self.bounds), self.lagged.lags, sizes["covariates"], bool(self.robust)) != wanted:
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
