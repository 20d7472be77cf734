"""One chart over many streams."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from spcmon._arrays import IntArray

from ..charts.history.codes import without_codes
from ..charts.model import Model
from ..core.batch import Batch, Inputs
from ..core.gather import gather
from ..ingest.logs.log import DataFrame, open_log
from .learning.fitting import FitQueue
from .models import Models, ModelSource
from .results import Outcome, Result
from .rounds import ScoringRound
from .snapshot import Snapshot, Trace
from .state import checkpoint
from .state.streams import KnownStreams, SavedStream, Stream, slots_of
from .state.take_snapshot import snapshot_of

__all__ = ["Engine"]


class Engine:
    """Scores batches, keeps each stream's state, and raises and clears alarms. Not thread-safe.

    Results depend on the order of each stream's rows, and on nothing else: not on where batches are
    cut, how streams interleave, how long a fit takes, or whether the state went through a checkpoint.

    Args:
        name: The chart's name in events.
        models: One model for all streams, a `SelfStart`, or `Models` by stream.
        max_streams: Rows that would start a further stream are refused.
        history: Observations of each stream to keep for `trace`.
        executor: Runs fits; call `resume` often. Without one, `process` fits and holds no row back.
        clock: This machine's time, for `expire` and the snapshot.
    """

    def __init__(
        self,
        name: str,
        models: ModelSource | Models,
        *,
        max_streams: int | None = None,
        history: int = 0,
        executor: Executor | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.name = name
        self.max_streams = max_streams
        self.models = models if isinstance(models, Models) else Models(models)
        self.report_fault_spells = False
        """Whether to fill `Result.fault_spells`. A snapshot has the faults of the moment at less cost."""
        self._history = history
        self._clock = clock
        self._known = KnownStreams(self.models.statistics, history)
        self._fits = FitQueue(executor)
        self._writer = checkpoint.CheckpointWriter()
        self._changed: dict[str, None] = {}  # since the last checkpoint
        self._holding: dict[str, int] = {}  # rows held, by stream
        self._ready: dict[str, None] = {}  # hold rows, but wait for no fit any more

    @property
    def inputs(self) -> Inputs:
        """What to read from a log or a message."""
        return self.models.inputs

    @property
    def statistics(self) -> tuple[str, ...]:
        return self._known.statistics

    @property
    def held(self) -> int:
        """Rows that wait for a fit. They are part of the checkpoint."""
        return sum(self._holding.values())

    @property
    def waiting_values(self) -> dict[str, int]:
        """By stream, the single values in its part-filled subgroup, if it has one."""
        return {name: len(stream.gathered) for name, stream in self._known.by_name.items() if stream.gathered}

    def __len__(self) -> int:
        return len(self._known.by_name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._known.by_name)

    def __contains__(self, stream: str) -> bool:
        return stream in self._known.by_name

    def model_of(self, stream: str) -> Model | None:
        """The model that scores a stream now; None for one that is unknown or still learning."""
        found = self._known.by_name.get(stream)
        if found is None or found.group is None:
            return None
        learnt = found.learner.exported() if found.learner else None
        return learnt.with_accepted(found.accepted) if learnt else found.group.model

    def process(self, batch: Batch | DataFrame) -> Result:
        """Score the next rows of any streams. Sensors are matched by name; an absent one is missing.

        A pandas or polars frame is read as the model's training log was, and its rows count from 0.
        """
        if not isinstance(batch, Batch):
            if not len(batch):
                return self.process(
                    Batch.of(np.empty((0, len(self.inputs.columns))), columns=self.inputs.columns)
                )
            log = open_log(batch, self.inputs, remembered=self.models.layout(), partial=True)
            result = self.process(log.read())
            return replace(result, notices=[*log.warnings, *result.notices])
        if self.models.missing:
            missing = np.isin(batch.values, self.models.missing)
            batch = replace(batch, values=np.where(missing, np.nan, batch.values))
        batch = without_codes(batch, self.models.error_codes)
        outcomes = np.full(len(batch), Outcome.GATHERED.value, np.uint8)
        grouped, rows = batch.by_stream()
        if refused := self._admit(grouped, rows):
            refusals = np.array([refused.get(key, Outcome.SCORED) for key in grouped.keys])[grouped.stream]
            outcomes[rows] = np.where(refusals, refusals, Outcome.GATHERED)
            grouped, rows = grouped.take(refusals == 0).by_stream()[0], rows[refusals == 0]
        streams = self._touch(grouped.keys)
        self._known.status_arrays["last_seen"][slots_of(streams)] = self._clock()
        if grouped.single is not None:
            sizes = [stream.source.subgroup_size for stream in streams]
            grouped, kept = gather(grouped, [stream.gathered for stream in streams], sizes)
            grouped, rows = grouped.by_stream()[0], rows[kept]
        scoring = self._round()
        outcomes[rows] = scoring.score(grouped, rows)
        return scoring.result(outcomes, released=outcomes[:0], like=batch)

    def resume(self) -> Result | None:
        """Put finished fits into force, and score the rows that waited for them. None if there is no news."""
        scoring = self._round()
        for name, fitted in self._fits.finished():
            scoring.adopt(self._known.by_name[name], fitted)
            self._ready[name] = None
        if not self._ready:
            return None
        held = [Batch.of(np.empty((0, 0)))]
        for stream in self._touch(self._ready):
            assert stream.learner is not None
            held += stream.learner.held
            stream.learner.held = []
            self._holding.pop(stream.name, None)
        self._ready = {}
        batch = Batch.concat(held)
        outcomes = scoring.score(*batch.by_stream())
        return scoring.result(outcomes[:0], released=outcomes[outcomes != Outcome.HELD], like=batch)

    def _round(self) -> ScoringRound:
        return ScoringRound(
            self.name, self._known, self._fits, self._holding, self._clock(), self.report_fault_spells
        )

    def _touch(self, names: Iterable[str]) -> list[Stream]:
        self._changed.update(dict.fromkeys(names))
        return [self._known.by_name[name] for name in names]

    def _admit(self, grouped: Batch, rows: IntArray) -> dict[str, Outcome]:
        """Start the new streams, in order of arrival, and say why any is refused."""
        new = [place for place, key in enumerate(grouped.keys) if key not in self._known.by_name]
        if not new:
            return {}
        arrivals = rows[np.searchsorted(grouped.stream, new)]
        refused = {}
        for index in np.argsort(arrivals).tolist():
            name = grouped.keys[new[index]]
            if (source := self.models.of(name)) is None:
                refused[name] = Outcome.NO_MODEL
            elif self.max_streams is not None and len(self) >= self.max_streams:
                refused[name] = Outcome.TOO_MANY_STREAMS
            else:
                self._known.add(name, source)
        return refused

    def reload(self, models: ModelSource | Models) -> None:
        """Go on under other models. Alarms and counts stay; what was learnt stays if its source is the same.

        A stream that is left without a model is forgotten.
        """
        old = self._known
        self.models = models if isinstance(models, Models) else Models(models)
        self._known = KnownStreams(self.models.statistics, self._history)
        for name, stream in old.by_name.items():
            self._forget_work(name)
            moved = self._take_over(name, old.save(stream))
            if moved and old.statistics == self.statistics:
                self._known.history.take_over(moved.slot, old.history, stream.slot)
            self._changed[name] = None

    def _take_over(self, name: str, saved: SavedStream) -> Stream | None:
        source = self.models.of(name)
        if source is None:
            return None
        stream = self._known.add(name, source, saved)
        if learner := stream.learner:
            if learner.held:
                self._holding[name] = sum(map(len, learner.held))
            if not learner.counters.until_fit:
                self._fits.queue(name, learner.job)
            elif learner.held:
                self._ready[name] = None
        return stream

    def snapshot(self) -> Snapshot:
        return snapshot_of(self.name, self.models, self._known)

    def trace(self, stream: str) -> Trace | None:
        """A stream's last `history` observations and its recent alarms; None for an unknown stream."""
        found = self._known.by_name.get(stream)
        return replace(self._known.history.trace(found.slot), model=self.model_of(stream)) if found else None

    def checkpoint(self, only: Callable[[str], bool] | None = None) -> list[tuple[str, str, bytes | None]]:
        """What changed since the last call, as (stream, part, bytes), where None deletes the part.

        Store all of it or none. No part is over 500,000 bytes. Streams for which `only` is false are left
        for a later call.
        """
        changed = list(filter(only, self._changed) if only else self._changed)
        for name in changed:
            del self._changed[name]
        known = self._known.by_name
        changes = [change for name in changed if name not in known for change in self._writer.deletions(name)]
        changes += self._writer.changes(self._known, [known[name] for name in changed if name in known])
        return changes

    def parts(self, stream: str) -> dict[str, bytes]:
        """All the parts of one stream as they are now, whether changed or not."""
        changes = checkpoint.CheckpointWriter().changes(self._known, [self._known.by_name[stream]])
        return {part: data for _, part, data in changes if data is not None}

    def restore(self, stream: str, parts: Mapping[str, bytes]) -> None:
        """Carry on a stream from its stored parts. Raises `InputError` if they cannot be read."""
        saved = checkpoint.read(stream, parts, self.models.of(stream))
        self.drop([stream])
        if self._take_over(stream, saved):
            self._writer.restored(stream, parts, saved)

    def drop(self, streams: Iterable[str]) -> None:
        """Forget streams and leave their stored parts alone, as when another instance takes them over."""
        for name in list(streams):
            self._remove(name)
            self._changed.pop(name, None)
            self._writer.forget(name)

    def expire(self, idle_seconds: float) -> list[str]:
        """Forget the streams that have been idle so long, and delete their parts at the next checkpoint.

        One that is in alarm, holds rows or has an accepted normal stays.
        """
        streams = list(self._known.by_name.values())
        slots, status = slots_of(streams), self._known.status
        idle = (status.last_seen[slots] <= self._clock() - idle_seconds) & ~status.alarm[slots]
        gone = (streams[i] for i in np.flatnonzero(idle))
        names = [stream.name for stream in gone if stream.name not in self._holding and not stream.accepted]
        for name in names:
            self._remove(name)
            self._changed[name] = None
        return names

    def _remove(self, name: str) -> None:
        if stream := self._known.by_name.get(name):
            self._forget_work(name)
            self._known.remove(stream)

    def _forget_work(self, name: str) -> None:
        self._fits.cancel(name)
        self._holding.pop(name, None)
        self._ready.pop(name, None)
