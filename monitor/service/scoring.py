"""One chart at work: records in; events, rejections and counts out."""

from collections import Counter
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
import structlog
from numpy.typing import NDArray

from spcmon._arrays import IntArray

from ..engine import Engine, Outcome, Result
from ..ingest.messages import MessageReader, Reason
from ..ingest.messages.reader import MessageRows, Sources
from ..ingest.messages.schemas import Schemas
from .engine_registry import EngineRegistry
from .kafka.consumer import Record
from .metrics.daemon import ACCEPTED
from .outbox import Outbox, Rejection
from .reading.chart_state import ChartState
from .reading.messages import messages_of
from .reading.tag_counts import ReadingsWatch
from .settings.models import LoadedChart
from .stream_partitions import StreamPartitions

REFUSED = {
    Outcome.NO_MODEL: (Reason.NO_MODEL, "the chart has no model for this stream"),
    Outcome.TOO_MANY_STREAMS: (Reason.TOO_MANY_STREAMS, "the chart already has max_streams streams"),
}
CURRENT_LAG = 1000
"""A partition with no more messages to read has been read up to the present."""
SCATTERED = (
    "The tags of one stream come on several partitions of {}, so its rows will be incomplete. "
    "Key the messages by machine, or give the topic one partition."
)

log = structlog.get_logger()


class RunningChart:
    def __init__(
        self,
        loaded: LoadedChart,
        registry: EngineRegistry,
        executor: Executor,
        history: int,
        schemas: Schemas | None = None,
    ) -> None:
        self.name, self.topic = loaded.settings.name, loaded.settings.topic
        self.engine = Engine(
            self.name,
            loaded.models,
            max_streams=loaded.limits.max_streams,
            history=history,
            executor=executor,
        )
        self._state, self._schemas = ChartState(self.engine), schemas
        self.streams = StreamPartitions(self._state)
        self._registry, self._metrics = registry, registry.health.metrics
        self._adopt(loaded)

    def _adopt(self, loaded: LoadedChart) -> None:
        self.loaded = loaded
        self._reader = MessageReader(
            replace(self.engine.inputs, renamed=loaded.reading.renamed),
            loaded.reading.layout,
            fields=loaded.settings.fields,
            limits=loaded.limits,
            good=loaded.reading.good,
            schemas=self._schemas,
            alignment=loaded.reading.alignment,
            missing=loaded.models.missing,
            admit=self._admit,
            open_rows=self._state.open_rows,
            several_models=len(loaded.models.by_stream) > 1,
        )
        self._watch = ReadingsWatch(self.name, self._registry.health)

    def _admit(self, stream: str) -> tuple[Reason, str] | None:
        """The engine's verdict on a new stream, before it has a row."""
        if self.engine.models.of(stream) is None:
            return REFUSED[Outcome.NO_MODEL]
        known = max(len(self.engine), len(self._state.open_rows.streams))
        full = stream not in self.engine and known >= self.loaded.limits.max_streams
        return REFUSED[Outcome.TOO_MANY_STREAMS] if full else None

    def reload(self, loaded: LoadedChart) -> None:
        """Take other models and limits, for the same topic. Streams keep their alarms and counts."""
        with self._registry.lock:
            if loaded.version != self.loaded.version:
                self._state.reload(loaded.models)
            self.engine.max_streams = loaded.limits.max_streams
        self._adopt(loaded)

    @property
    def congested(self) -> bool:
        """Whether so many rows wait for fits that no more should be read."""
        return self.engine.held >= self.loaded.limits.max_held_rows

    def score(self, polled: Mapping[Any, list[Record]], outbox: Outbox) -> None:
        """Take in the fits that have finished, and then this chart's share of a poll."""
        with self._registry.lock:
            resumed = self.engine.resume()
        if resumed:
            self._report(resumed, outbox)
        by_partition = {
            source.partition: part for source, part in polled.items() if source.topic == self.topic
        }
        if by_partition:
            records = [record for part in by_partition.values() for record in part]
            partitions = np.repeat(list(by_partition), [len(part) for part in by_partition.values()])
            self._reject(self._process(records, partitions, outbox), records, partitions, outbox)

    def _process(
        self, records: list[Record], partitions: IntArray, outbox: Outbox
    ) -> list[tuple[int, Reason, str]]:
        """Returns the refusals, the reader's and the engine's, each with its record's index."""
        read = self._reader.read(messages_of(records))
        try:
            refused = self._score_rows(read, outbox)
        finally:  # the next checkpoint needs the partition of every stream that the engine has
            self._arrived(read.sources, partitions)
        by_place = {refusal[0]: refusal for refusal in (*read.rejected, *refused)}
        self._watch.add(self._reader.take_counts())
        # A message of single tags counts as gathered, besides each row that it closes.
        self._metrics.count(self.name, Outcome.GATHERED, len(records) - len(by_place.keys() | read.whole))
        return sorted(by_place.values())

    def _score_rows(self, read: MessageRows, outbox: Outbox) -> list[tuple[int, Reason, str]]:
        """Returns the messages whose rows the engine refused."""
        refused, first_row = [], 0
        for batch in read.batches:
            with self._registry.lock:
                result = self.engine.process(batch)
            self._report(result, outbox)
            for outcome, (reason, detail) in REFUSED.items():
                rows = first_row + np.flatnonzero(result.outcomes == outcome)
                if read.row_places is not None:
                    refused += [(place, reason, detail) for place in read.row_places[rows].tolist()]
                elif len(rows):  # as after a reload that took a stream's model
                    self._metrics.reject(self.name, reason, len(rows))
            first_row += len(batch)
        return refused

    def close_silent(self, lag: Mapping[Any, int], outbox: Outbox) -> None:
        """Score the open rows of streams that have gone silent.

        A replay closes them at the stream's next record, or at the end of the log, so it has the same rows.
        While a partition is behind, that record may be in it already.
        """
        seconds = min(self._reader.alignment.silence, self.loaded.settings.silent_after_seconds or inf)
        current = {p.partition for p, count in lag.items() if p.topic == self.topic and count <= CURRENT_LAG}
        silent = self._state.open_rows.newly_silent(
            seconds, lambda s: self.streams.partition_of(s) in current
        )
        for batch in self._reader.close(silent):
            with self._registry.lock:
                result = self.engine.process(batch)
            self._report(result, outbox)
        self._watch.add(self._reader.take_counts())

    def _arrived(self, sources: Sources, partitions: IntArray) -> None:
        with self._registry.lock:
            scattered = self.streams.arrived(sources.keys, sources.stream, partitions[sources.places])
        if scattered:
            self._metrics.scattered.labels(self.name).inc(scattered)
            if self._reader.aligns:
                self._registry.health.set_problem(f"partitions {self.name}", SCATTERED.format(self.topic))

    def _report(self, result: Result, outbox: Outbox) -> None:
        self._count(np.concatenate([result.outcomes, result.released]))
        for event in result.events:
            outbox.announce(event)
        for notice in result.notices:
            log.warning("notice from a chart", chart=self.name, detail=notice)

    def _count(self, outcomes: NDArray[np.uint8]) -> None:
        counts = np.bincount(outcomes, minlength=len(Outcome))
        for outcome in ACCEPTED:
            self._metrics.count(self.name, outcome, int(counts[outcome]))

    def _reject(
        self,
        refused: list[tuple[int, Reason, str]],
        records: list[Record],
        partitions: IntArray,
        outbox: Outbox,
    ) -> None:
        counts: Counter[Reason] = Counter()
        for place, reason, detail in refused:
            record = records[place]
            rejection = Rejection(self.name, reason.value, detail, self.topic, int(partitions[place]))
            outbox.reject(record, rejection, self.loaded.limits.max_rejected_bytes)
            if not counts[reason]:
                log.warning("message rejected", **rejection._asdict(), offset=record.offset)
            counts[reason] += 1
        for reason, count in counts.items():
            self._metrics.reject(self.name, reason, count)

    def keep_only(self, partitions: Iterable[Any]) -> None:
        """Forget the streams of all other partitions, and call off their fits."""
        with self._registry.lock:
            self.streams.keep_only([p.partition for p in partitions if p.topic == self.topic])

    def expire(self) -> None:
        with self._registry.lock:
            gone = self._state.expire(self.loaded.limits.expire_after_seconds)
        if gone:
            log.info("idle streams expired", chart=self.name, count=len(gone), streams=gone[:10])
