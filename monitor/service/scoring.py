"""One chart at work: records in; events, rejections and counts out."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import structlog
from numpy.typing import NDArray

from spcmon._arrays import IntArray

from ..core.batch import index_of
from ..engine import Engine, Outcome, Result
from ..ingest.align import Aligner, Loss
from ..ingest.messages import Decoder, Reason
from ..ingest.messages.layouts.opening import Messages
from ..ingest.messages.layouts.tags import TagReader
from ..ingest.messages.layouts.whole_rows import RowReader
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
        inputs, layout, limits = self.engine.inputs, loaded.reading.layout, loaded.limits
        decoder = Decoder(inputs, loaded.settings.fields, limits, good=loaded.reading.good)
        self._reader: RowReader | TagReader
        if layout is None or layout.whole_rows:
            self._reader = RowReader(decoder, layout, limits)
            return
        aligner = Aligner(inputs, loaded.reading.alignment, limits.max_sensors, self._state.open_rows.streams)
        self._reader = TagReader(
            decoder, layout, limits, aligner, missing=loaded.models.missing, admit=self._admit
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
                self.engine.reload(loaded.models)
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
        mine = {source.partition: got for source, got in polled.items() if source.topic == self.topic}
        if mine:
            records = [record for got in mine.values() for record in got]
            partitions = np.repeat(list(mine), [len(got) for got in mine.values()])
            self._reject(self._process(records, partitions, outbox), records, partitions, outbox)

    def _process(
        self, records: list[Record], partitions: IntArray, outbox: Outbox
    ) -> list[tuple[int, Reason, str]]:
        """Returns the refusals, the decoder's and the engine's, each with its record's index."""
        messages, undecodable = messages_of(records, self._schemas, self.loaded.limits.max_message_bytes)
        if isinstance(self._reader, TagReader):
            refused, as_rows = self._process_tags(self._reader, messages, partitions, outbox)
        else:
            refused, as_rows = self._process_rows(self._reader, messages, partitions, outbox)
        by_place = {refusal[0]: refusal for refusal in (*refused, *undecodable)}
        self._metrics.count(self.name, Outcome.GATHERED, len(records) - len(by_place.keys() | as_rows))
        return sorted(by_place.values())

    def _process_rows(
        self, reader: RowReader, messages: Messages, partitions: IntArray, outbox: Outbox
    ) -> tuple[list[tuple[int, Reason, str]], Iterable[int]]:
        """Returns the refusals, and the places of the messages that were counted by their rows."""
        decoded = reader.read(messages)
        refused, done = list(decoded.rejected), 0
        if decoded.bad_readings:
            self._metrics.readings_lost.labels(self.name, Loss.BAD_QUALITY.value).inc(decoded.bad_readings)
        for batch in filter(len, decoded.batches):
            places = decoded.accepted[done : (done := done + len(batch))]
            with self._registry.lock:
                try:
                    result = self.engine.process(batch)
                finally:
                    self._arrived(batch.keys, batch.stream, partitions[places])
            self._report(result, outbox)
            for outcome, why in REFUSED.items():
                refused += [(place, *why) for place in places[result.outcomes == outcome].tolist()]
        return refused, decoded.accepted.tolist()

    def _process_tags(
        self, reader: TagReader, messages: Messages, partitions: IntArray, outbox: Outbox
    ) -> tuple[list[tuple[int, Reason, str]], Iterable[int]]:
        """Likewise. A message of single tags counts as gathered, besides each row that it closes."""
        read = reader.read(messages)
        names, places = zip(*read.sources, strict=True) if read.sources else ((), ())
        keys, stream = index_of(names)
        with self._registry.lock:
            self._arrived(keys, stream, partitions[list(places)])
        self._state.open_rows.touch([*keys, *read.dead])
        for batch in reader.aligner.feed(read.readings):
            with self._registry.lock:
                result = self.engine.process(batch)
            self._report(result, outbox)
            for outcome, (reason, _) in REFUSED.items():  # as after a reload that took a stream's model
                if count := int(np.count_nonzero(result.outcomes == outcome)):
                    self._metrics.reject(self.name, reason, count)
        self._watch.add(reader.aligner.take_counts(), reader.unused)
        return read.rejected, read.ordinary

    def _arrived(self, keys: Sequence[str], stream: IntArray, partitions: IntArray) -> None:
        if scattered := self.streams.arrived(keys, stream, partitions):
            self._metrics.scattered.labels(self.name).inc(scattered)
            if isinstance(self._reader, TagReader):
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
            why = Rejection(self.name, reason.value, detail, self.topic, int(partitions[place]))
            outbox.reject(record, why, self.loaded.limits.max_rejected_bytes)
            if not counts[reason]:
                log.warning("message rejected", **why._asdict(), offset=record.offset)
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
