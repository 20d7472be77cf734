"""What one stream has learnt, and when it next fits: self-starting, and refits on a moving window."""

from dataclasses import replace

import msgspec
import numpy as np

from spcmon._arrays import BoolArray

from ...charts.model import Model
from ...charts.modes import normal_ranges
from ...charts.protocols import distance_between, succeeding
from ...charts.streams.refits import Offsets, less_offsets
from ...core.batch import Batch
from ...core.gather import gather
from ..models import ModelSource
from .fitting import FitJob, FitResult
from .origin import StreamOrigin
from .training_window import CHUNK, TrainingWindow

NEVER = 2**62
LAGGING_ALARM_SHARE = 0.05
"""A larger share of rows in alarm suggests a drift that the chart is not keeping up with."""


class LearnerCounters(msgspec.Struct):
    """The numbers of a learner that go into its stream's checkpoint."""

    origin: StreamOrigin
    until_fit: int
    """Observations to go before the next fit. At 0 the stream waits for that fit."""
    learning: bool
    refits: int = 0
    failures: int = 0
    drift: float = 0.0
    fresh: int = 0
    """Observations added to the window since the last fit."""
    alarmed: int = 0
    """Observations in alarm, or suspect, since a fit last fell due."""
    allow_drift: bool = False
    """Whether the fit that is due makes room for a drift."""
    offsets: Offsets = {}
    """The stream's when a fit last fell due, under a model that keeps a level for each stream."""


class Learner:
    """A fit falls due at a fixed count of observations and takes effect on the next one, however long it
    takes. That is what makes a replay equal the daemon."""

    def __init__(self, counters: LearnerCounters, window: TrainingWindow) -> None:
        self.counters = counters
        self.window = window
        self.baseline: Model | None = None
        """The first model that it learnt, if it did not start from a file."""
        self.learnt: Model | None = None
        self.held: list[Batch] = []
        """Rows that wait for the fit."""
        self.lost_sensors: set[str] = set()
        self.source: ModelSource

    @classmethod
    def under(cls, source: ModelSource, earlier: "Learner | None") -> "Learner | None":
        """The learner of a stream with this source, or None if it needs none.

        What was learnt from another source is dropped; the rows that were held never are.
        """
        every = source.options.refit_every
        learner = earlier
        if learner is None or not learner.counters.origin.matches(source):
            learning = source.fitted is None
            if not (learning or every or (earlier and earlier.held)):
                return None
            period = _period(source)
            counters = LearnerCounters(
                StreamOrigin.of(source), period if learning else every or NEVER, learning
            )
            learner = cls(counters, TrainingWindow(period if learning else source.options.window or period))
            learner.held = earlier.held if earlier else []
        learner.source, learner.counters.origin = source, StreamOrigin.of(source)
        learner.lost_sensors = learner._lost()
        return learner

    @property
    def model(self) -> Model | None:
        """The model in force."""
        if self.counters.learning:
            return None
        return self.learnt or self._phase_one

    @property
    def _phase_one(self) -> Model | None:
        return self.baseline or self.source.fitted

    @property
    def adaptive(self) -> bool:
        return self.source.fitted is None or self.source.options.refit_every is not None

    def _lost(self) -> set[str]:
        """The baseline's sensors that the last refit had to leave out, for want of readings."""
        if self.learnt is None or self._phase_one is None:
            return set()
        return set(normal_ranges(self._phase_one.chart)) - set(normal_ranges(self.learnt.chart))

    @property
    def share_learnt(self) -> float:
        return max(0.0, 1 - self.counters.until_fit / _period(self.source)) if self.counters.learning else 1.0

    def observe(self, rows: Batch, withheld: BoolArray, alarm: BoolArray) -> None:
        """Take note of the stream's next observations, which must not run past the next fit."""
        counters, every = self.counters, self.source.options.refit_every
        if not (counters.learning or every):
            return
        self.window.add(self._columns_to_learn(rows), withheld)
        # A learning period waits while the machine is off.
        counters.until_fit -= int((~withheld).sum()) if counters.learning else len(rows)
        counters.alarmed += int(alarm.sum())
        counters.fresh += int((~withheld).sum())
        if counters.until_fit or counters.learning or every is None:
            return
        lagging = alarm[-1] or counters.alarmed > every * max(
            LAGGING_ALARM_SHARE, 10 * self.source.options.alpha
        )
        counters.allow_drift, counters.alarmed = bool(lagging and self.source.inputs.of_sensors), 0
        # A refit needs something new to learn, and one on fewer rows than Phase I had would be less precise.
        available = self.window.added + len(self._training_rows() or ())
        if not counters.fresh or available < min(self.window.size, _period(self.source)):
            counters.until_fit = every

    def _training_rows(self) -> Batch | None:
        """The rows that came with the model file, unless the stream has since learnt a new normal."""
        if self.source.fitted is None or self.baseline or self.counters.learning:
            return None
        rows = self.source.fitted.recent
        if rows is not None and rows.single is not None:
            rows, _ = gather(rows, [[]], [self.source.subgroup_size])
        return rows

    def _window_rows(self, earlier: Batch | None = None) -> Batch | None:
        """The window without the stream's offsets, filled up from the end of `earlier`, which has none."""
        rows = self.window.rows(earlier)
        if rows is None or not self.counters.offsets:
            return rows
        return less_offsets(rows, self.counters.offsets, first=max(len(rows) - self.window.added, 0))

    def _columns_to_learn(self, rows: Batch) -> Batch:
        inputs = (self._phase_one or self.source).inputs
        return _sensors_sent(rows) if inputs.discover else inputs.conform(rows)

    def job(self) -> FitJob:
        """The fit that is due."""
        rows = self._window_rows(self._training_rows())
        if rows is not None:
            rows = self._columns_to_learn(rows)
        source, counters = self.source, self.counters
        unjudged = counters.learning or (
            self.baseline is not None and self.window.added < self.window.size + _period(source)
        )
        return FitJob(source.kind, source.options, rows, source.layout, counters.allow_drift, unjudged)

    def finish(self, fitted: FitResult) -> list[str]:
        """Put the due fit into force, or carry on as before if it failed. Returns news for the operator."""
        options, counters, previous = self.source.options, self.counters, self.model
        counters.fresh, counters.allow_drift = 0, False
        if fitted.model is None:
            counters.failures += 1
            retry = max(1, _period(self.source) // 4) if counters.learning else options.refit_every
            counters.until_fit = retry or NEVER
            outcome = "it goes on learning" if counters.learning else "it keeps its model"
            return [f"the fit failed, so {outcome} and tries again in {retry} observations: {fitted.error}"]
        model = Model.from_json(fitted.model)
        if previous is None:
            self.baseline, self.learnt, counters.learning, counters.drift = model, None, False, 0.0
            self.window.size = options.window or self.window.size
        else:
            assert self._phase_one is not None
            self.learnt = replace(model, chart=succeeding(model.chart, previous.chart))
            self.lost_sensors = self._lost()
            counters.refits += 1
            counters.drift = float(distance_between(self.learnt.chart, self._phase_one.chart))
        counters.until_fit = options.refit_every or NEVER
        if options.refit_every is None:
            self.window = TrainingWindow(self.window.size)
        return [f"its first fit warns: {warning}" for warning in model.warnings] if previous is None else []

    def hold(self, rows: Batch) -> None:
        if self.held and len(self.held[-1]) < CHUNK:
            rows = Batch.concat([self.held.pop(), rows])
        self.held.append(rows)

    def exported(self) -> Model | None:
        """What it has learnt, as a model that goes on refitting from the same window."""
        model = self.learnt or self.baseline
        return replace(model, recent=self._window_rows()) if model and model.options.refit_every else model

    def restart(self) -> None:
        """Forget the old normal, and begin a new learning period."""
        self.baseline = self.learnt = None
        self.lost_sensors = set()
        self.window = TrainingWindow(_period(self.source))
        self.counters = msgspec.structs.replace(
            self.counters, until_fit=_period(self.source), learning=True, drift=0.0, alarmed=0, offsets={}
        )


def _period(source: ModelSource) -> int:
    """The observations of a learning period."""
    if source.fitted is None:
        return source.observations
    return min(source.observations, source.options.window or source.observations)


def _sensors_sent(rows: Batch) -> Batch:
    """Only the sensors with a reading, by name: the other streams of a batch must leave no mark."""
    names = sorted(rows.columns[i] for i in np.flatnonzero(~np.isnan(rows.values).all(axis=0)))
    return rows.select(tuple(names) or rows.columns[:1])
