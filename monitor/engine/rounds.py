"""Taking a batch through the engine in steps, each of which ends where a stream's model may change."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import IntArray

from ..charts.base import Unscored
from ..charts.segments import Segments, runs
from ..charts.streams.refits import offsets_of
from ..core.batch import Batch
from . import commands, scoring
from .events import Event
from .fault_spells import FaultSpell
from .learning.fitting import FitQueue, FitResult
from .learning.suspects import suspects
from .results import Observations, Outcome, Result
from .snapshot import ESCALATIONS_KEPT
from .state.streams import KnownStreams, Stream

_OUTCOMES = np.array([Outcome.UNSCORED if reason else Outcome.SCORED for reason in Unscored], np.uint8)
"""By reason to be unscored."""


class ScoringRound:
    """One call of the engine. Under fixed models it is a single step."""

    def __init__(
        self,
        chart: str,
        known: KnownStreams,
        fits: FitQueue,
        holding: dict[str, int],
        now: float,
        report_fault_spells: bool,
    ) -> None:
        self._chart = chart
        self._known = known
        self._fits = fits
        self._holding = holding
        self._now = now
        self._report_fault_spells = report_fault_spells
        self._spells: list[FaultSpell] = []
        self._steps: list[tuple[IntArray, Observations]] = []
        self._events: list[tuple[int, Event]] = []
        self._notices: list[str] = []

    def score(self, batch: Batch, arrival: IntArray) -> NDArray[np.uint8]:
        """Score observations that are grouped by stream, and return their outcomes.

        `arrival` ranks them, so that the result can be put back in input order.
        """
        outcomes = np.full(len(batch), Outcome.HELD.value, np.uint8)
        if not len(batch):
            return outcomes
        streams = [self._known.by_name[key] for key in batch.keys]
        learners = [(place, stream.learner) for place, stream in enumerate(streams) if stream.learner]
        command_rows = batch.is_command.nonzero()[0]
        if not (learners or len(command_rows)):
            return self._step(batch, arrival)
        segments = Segments(batch.stream)
        cursor, end = segments.first.copy(), segments.last + 1
        stops = np.append(command_rows, len(batch))
        while (cursor < end).any():
            counts = np.minimum(end, stops[np.searchsorted(stops, cursor)]) - cursor
            for place, learner in learners:
                if cursor[place] < end[place] and (learner.held or not learner.counters.until_fit):
                    self._hold(streams[place], batch.of_one_stream(np.arange(cursor[place], end[place])))
                    cursor[place], counts[place] = end[place], 0
                counts[place] = min(counts[place], learner.counters.until_fit)
            for place in np.flatnonzero((cursor < end) & (counts == 0)).tolist():
                row = cursor[place]
                self._obey(streams[place], batch.of_one_stream(np.arange(row, row + 1)), arrival[row])
                outcomes[row] = Outcome.COMMAND
                cursor[place] += 1
            if counts.any():
                rows = runs(cursor, counts)
                part = batch if len(rows) == len(batch) else batch.take(rows).by_stream()[0]
                outcomes[rows] = self._step(part, arrival[rows])
                cursor += counts
        return outcomes

    def _step(self, batch: Batch, arrival: IntArray) -> NDArray[np.uint8]:
        streams = [self._known.by_name[key] for key in batch.keys]
        observations, events, charts = scoring.step(self._chart, self._known, streams, batch, self._now)
        self._steps.append((arrival, observations))
        self._events += [(arrival[row], event) for row, event in events.items()]
        for event in events.values():
            if event.type == "escalated":
                stream = self._known.by_name[event.stream]
                stream.escalated = (*stream.escalated, (event, self._now))[-ESCALATIONS_KEPT:]
        if self._report_fault_spells:
            self._spells += scoring.fault_spells(streams, batch, charts)
        if any(stream.learner for stream in streams):
            self._learn(streams, observations)
        return _OUTCOMES[observations.unscored]

    def _learn(self, streams: list[Stream], observations: Observations) -> None:
        segments = Segments(observations.batch.stream)
        faulty = observations.alarm | suspects(streams, segments, observations.signal, self._known.status)
        withheld = (faulty | (observations.unscored != Unscored.NO)) & (
            observations.unscored != Unscored.LEARNING
        )
        for stream, first, last in zip(streams, segments.first, segments.last, strict=True):
            if (learner := stream.learner) is None:
                continue
            rows = slice(first, last + 1)
            learner.observe(
                observations.batch.of_one_stream(np.arange(first, last + 1)),
                withheld[rows],
                faulty[rows],
            )
            if learner.counters.until_fit:
                continue
            if group := stream.group:
                learner.counters.offsets = offsets_of(group.model.chart, group.states.row(stream.group_slot))
            if fitted := self._fits.request(stream.name, learner.job):
                self.adopt(stream, fitted)

    def adopt(self, stream: Stream, fitted: FitResult) -> None:
        """Put a stream's due fit into force."""
        assert stream.learner is not None
        self._notices += [f"stream {stream.name!r}: {notice}" for notice in stream.learner.finish(fitted)]
        # A refit that has learnt enough of an accepted normal needs no widened limits for it.
        learnt_before = self._known.status.observations[stream.slot] - stream.learner.window.size // 4
        stream.accepted = tuple(
            msgspec.structs.replace(normal, widening={})
            if fitted.model and normal.observation <= learnt_before
            else normal
            for normal in stream.accepted
        )
        self._known.follow_model(stream, refitted=fitted.model is not None)

    def _hold(self, stream: Stream, rows: Batch) -> None:
        assert stream.learner is not None
        stream.learner.hold(rows)
        self._holding[stream.name] = self._holding.get(stream.name, 0) + len(rows)

    def _obey(self, stream: Stream, command: Batch, arrival: int) -> None:
        event, notice = commands.obey(self._chart, self._known, stream, command)
        if event:
            self._events.append((arrival, event))
            self._known.history.note(stream.slot, event)
        self._notices += [f"stream {stream.name!r}: {notice}"] if notice else []

    def result(self, outcomes: NDArray[np.uint8], released: NDArray[np.uint8], like: Batch) -> Result:
        events = [event for _, event in sorted(self._events, key=lambda pair: pair[0])]
        return Result(outcomes, self._observations(like), events, released, self._notices, self._spells)

    def _observations(self, given: Batch) -> Observations:
        if not self._steps:
            none = np.empty((0, len(self._known.statistics)))
            no_rows, flags = given.take(slice(0)), np.empty(0, bool)
            codes = np.empty(0, np.uint8)
            return Observations(
                no_rows, self._known.statistics, none, none, none, none > 0, flags, codes, flags
            )
        arrival = np.concatenate([arrival for arrival, _ in self._steps])
        parts = [part for _, part in self._steps]
        if len(parts) == 1 and (len(arrival) == 1 or (arrival[1:] > arrival[:-1]).all()):
            return parts[0]
        order = np.argsort(arrival)
        whole = len(arrival) == len(given) and given.single is None
        arrays = {
            name: np.concatenate([getattr(part, name) for part in parts])[order]
            for name in ("values", "lower", "upper", "outside", "alarm", "unscored", "escalated")
        }
        batch = given if whole else Batch.concat([part.batch for part in parts]).take(order)
        return Observations(batch, self._known.statistics, **arrays)
