"""One chart at work: records in; events, rejections and counts out."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple, Protocol

import numpy as np
import structlog
from numpy.typing import NDArray

from spcmon._arrays import IntArray

from ..core.batch import Batch
from ..engine import Engine, Event, Outcome, Result
from ..ingest.messages import MessageReader, Messages, Reason
from ..ingest.messages.reader import MessageForm, MessageRows, Sources
from ..ingest.messages.reasons import Rejection
from ..ingest.messages.schemas import Schemas
from .engine_registry import EngineRegistry
from .metrics.daemon import ACCEPTED
from .reading.chart_state import ChartState
from .reading.tag_counts import ReadingsWatch
from .settings.models import LoadedChart
from .stream_partitions import StreamPartitions

REFUSED = {
    Outcome.NO_MODEL: (Reason.NO_MODEL, "the chart has no model for this stream"),
    Outcome.TOO_MANY_STREAMS: (Reason.TOO_MANY_STREAMS, "the chart already has max_streams streams"),
}
EXPIRY_DELAY_SECONDS = 3600.0
"""Nothing expires sooner after a start, as an idle stream's next message may be waiting to be read."""
SCATTERED = (
    "The tags of one stream come on several partitions of {}, so its rows will be incomplete. "
    "Key the messages by machine, or give the topic one partition."
)

log = structlog.get_logger()


class Delivery(NamedTuple):
    """One chart's share of a poll."""

    messages: Messages
    partitions: IntArray
    """That of each message. A file has only partition 0."""
    reject: Callable[[int, Reason, str], Mapping[str, object]]
    """Keeps the message at a place among the rejected. Returns where it came from, for the log."""


class EventSink(Protocol):
    def announce(self, event: Event) -> None:
        """Keep an event until the next checkpoint publishes it."""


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
        self.loaded, self._watch = loaded, ReadingsWatch(self.name, self._registry.health)
        self._form: MessageForm | None = None
        self.read_as(MessageForm(loaded.reading.layout, loaded.settings.fields, loaded.reading.good))

    def read_as(self, form: MessageForm) -> None:
        """A topic's messages have the form that the settings say, while a file shows its own."""
        if form == self._form:
            return
        self._form, loaded = form, self.loaded
        self._reader = MessageReader(
            replace(self.engine.inputs, renamed=loaded.reading.renamed),
            form.layout,
            fields=form.fields,
            limits=loaded.limits,
            good=form.good,
            ignore=form.ignore,
            in_any_order=form.in_any_order,
            schemas=self._schemas,
            alignment=loaded.reading.alignment,
            missing=loaded.models.missing,
            admit=self._admit,
            open_rows=self._state.open_rows,
            several_models=len(loaded.models.by_stream) > 1,
        )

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

    def score(self, delivery: Delivery | None, outbox: EventSink) -> None:
        """Take in the fits that have finished, and then this chart's share of a poll."""
        with self._registry.lock:  # one hold, so that a scrape never finds the poll half counted
            if resumed := self.engine.resume():
                self._report(resumed, outbox)
            if delivery:
                self._reject(self._process(delivery, outbox), delivery)

    def _process(self, delivery: Delivery, outbox: EventSink) -> list[Rejection]:
        """Returns the refusals, the reader's and the engine's, each with its message's place."""
        read, partitions = self._reader.read(delivery.messages), delivery.partitions
        try:
            refused = self._score_rows(read, outbox)
        finally:  # the next checkpoint needs the partition of every stream that the engine has
            self._arrived(read.sources, partitions)
        by_place = {refusal[0]: refusal for refusal in (*read.rejected, *refused)}
        self._watch.add(self._reader.take_counts())
        # A message of single tags counts as gathered, besides each row that it closes.
        self._metrics.count(self.name, Outcome.GATHERED, len(partitions) - len(by_place.keys() | read.whole))
        return sorted(by_place.values())

    def _score_rows(self, read: MessageRows, outbox: EventSink) -> list[tuple[int, Reason, str]]:
        """Returns the messages whose rows the engine refused."""
        refused, first_row = [], 0
        for batch in read.batches:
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

    def close_silent(self, current: Collection[int], outbox: EventSink) -> None:
        """Score the open rows of streams that have gone silent.

        A replay closes them at the stream's next record, or at the end of the log, so it has the same rows.
        Only the `current` partitions are looked at, as one that is behind may hold that record already.
        """
        seconds = min(self._reader.alignment.silence, self.loaded.settings.silent_after_seconds or inf)
        silent = self._state.open_rows.newly_silent(
            seconds, lambda s: self.streams.partition_of(s) in current
        )
        self._score_closed(self._reader.close(silent), outbox)

    def finish(self, outbox: EventSink) -> None:
        """Score all the open rows, as no more messages will come."""
        self._score_closed(self._reader.close(list(self._state.open_rows.streams)), outbox)

    def _score_closed(self, batches: Iterable[Batch], outbox: EventSink) -> None:
        with self._registry.lock:
            for batch in batches:
                self._report(self.engine.process(batch), outbox)
            self._watch.add(self._reader.take_counts())

    def _arrived(self, sources: Sources, partitions: IntArray) -> None:
        if scattered := self.streams.arrived(sources.keys, sources.stream, partitions[sources.places]):
            self._metrics.scattered.labels(self.name).inc(scattered)
            if self._reader.aligns:
                self._registry.health.set_problem(f"partitions {self.name}", SCATTERED.format(self.topic))

    def _report(self, result: Result, outbox: EventSink) -> None:
        self._count(np.concatenate([result.outcomes, result.released]))
        for event in result.events:
            outbox.announce(event)
            facts = {"statistic": event.statistic, "value": event.value, "limit": event.limit}
            facts |= {"by": event.by, "why": event.reason} if event.by or event.reason else {}
            log.info(f"alarm {event.type}", chart=event.chart, stream=event.stream, **facts, id=event.id)
        for notice in result.notices:
            log.warning("notice from a chart", chart=self.name, detail=notice)

    def _count(self, outcomes: NDArray[np.uint8]) -> None:
        counts = np.bincount(outcomes, minlength=len(Outcome))
        for outcome in ACCEPTED:
            self._metrics.count(self.name, outcome, int(counts[outcome]))

    def _reject(self, refused: list[Rejection], delivery: Delivery) -> None:
        counts: Counter[Reason] = Counter()
        for place, reason, detail in refused:
            origin = delivery.reject(place, reason, detail)
            if not counts[reason]:
                log.warning("message rejected", chart=self.name, reason=reason.value, detail=detail, **origin)
            counts[reason] += 1
        for reason, count in counts.items():
            self._metrics.reject(self.name, reason, count)

    def keep_only(self, partitions: Iterable[Any]) -> None:
        """Forget the streams of all other partitions, and call off their fits."""
        with self._registry.lock:
            self.streams.keep_only([p.partition for p in partitions if p.topic == self.topic])

    def expire(self, reading_seconds: float) -> None:
        """Forget idle streams. `reading_seconds` is how long the source has been read without a break."""
        after = self.loaded.limits.expire_after_seconds
        if not after or reading_seconds <= min(after, EXPIRY_DELAY_SECONDS):
            return
        with self._registry.lock:
            gone = self._state.expire(after)
        if gone:
            log.info("idle streams expired", chart=self.name, count=len(gone), streams=gone[:10])
