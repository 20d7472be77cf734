"""Kafka's topics as a source of the daemon's loop."""

import contextlib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from ..ingest.messages import Reason
from ..ingest.messages.schemas import Schemas
from .checkpoint_size import CheckpointSize
from .engine_registry import EngineRegistry
from .kafka.clients import explain
from .kafka.cluster_probe import ClusterProbe
from .kafka.consumer import Record
from .kafka.hanging_transactions import TransactionWatcher
from .kafka.ranges import TopicMadeAnew
from .kafka.transaction import new_transactional_id
from .outbox import Rejection
from .reading.messages import messages_of
from .reading.schema_gate import SchemaGate
from .scoring import Delivery, RunningChart
from .session import Session
from .settings.kafka import KafkaSettings
from .shutdown import Shutdown
from .source import Poll
from .supervisor import Supervisor

# A batch costs far more than a row. So after a poll of fewer messages, the loop lets the next ones gather.
BUSY_POLL_MESSAGES, GATHER_SECONDS = 500, 0.025


class KafkaSource:
    """What outlasts a session."""

    exhausted, problem_key = False, "session"

    def __init__(
        self, settings: KafkaSettings, registry: EngineRegistry, shutdown: Shutdown, schemas: Schemas | None
    ) -> None:
        settings.client_options()  # an unusable secret or certificate is bad input, not an outage
        self.charts: dict[str, RunningChart] = {}
        self._settings, self._registry, self._shutdown = settings, registry, shutdown
        health = registry.health
        self._probe = ClusterProbe(settings)
        self._supervisor = Supervisor(settings, self.charts, health, self._probe)
        self._transactional_id = new_transactional_id(settings.group_id)
        self._size = CheckpointSize(settings)
        health.metrics.checkpoint_target.set_function(lambda: self._size.target_bytes)
        health.metrics.checkpoint_interval.set(settings.checkpoint_seconds)
        self._gate = SchemaGate(schemas, health) if schemas else None

    @property
    def available(self) -> bool:
        return self._probe.reachable

    def start(self) -> None:
        self._probe.start()
        TransactionWatcher(self._settings, self._registry.health, self._probe).start()

    @contextlib.contextmanager
    def session(self) -> Iterator["TopicReading"]:
        session = Session(
            self._settings, self.charts, self._registry, self._probe, self._shutdown, self._size
        )
        try:
            with contextlib.closing(session):
                session.open(self._transactional_id)
                yield TopicReading(session, self.charts, self._probe, self._supervisor, self._gate)
        finally:
            if session.in_doubt:
                self._transactional_id = new_transactional_id(self._settings.group_id)
            self._supervisor.ended()

    def explain(self, error: BaseException) -> str | None:
        # The next restore reports a topic that was made anew.
        return None if isinstance(error, TopicMadeAnew) else explain(error, self._settings)

    def update_health(self) -> str | None:
        if (topics := {chart.topic for chart in self.charts.values()}) != self._probe.topics:
            self._probe.topics = topics
        self._supervisor.update_health()
        return self._supervisor.first_problem


class TopicReading:
    """The turns of one session."""

    def __init__(
        self,
        session: Session,
        charts: Mapping[str, RunningChart],
        probe: ClusterProbe,
        supervisor: Supervisor,
        gate: SchemaGate | None,
    ) -> None:
        self.outbox, self.unsettle = session.outbox, session.unsettle
        self._session, self._charts, self._probe = session, charts, probe
        self._supervisor, self._gate = supervisor, gate
        self._polled: Collection[Any] = ()
        self._busy = False

    @property
    def settled(self) -> bool:
        return self._session.settled

    def poll(self) -> Poll:
        session = self._session
        session.subscribe({chart.topic for chart in self._charts.values()} & self._probe.sizes.keys())
        polled, asked = session.poll()
        self._polled, self._busy = (
            set(polled),
            sum(map(len, polled.values())) >= min(BUSY_POLL_MESSAGES, asked),
        )
        if self._gate and session.settled:
            polled = self._gate.admit(polled, session.positions.jump)
        topics = {partition.topic for partition, records in polled.items() if records}
        return Poll(
            {name: self._delivery(c, polled) for name, c in self._charts.items() if c.topic in topics},
            GATHER_SECONDS if self._polled and not self._busy else 0.0,
        )

    def _delivery(self, chart: RunningChart, polled: Mapping[Any, list[Record]]) -> Delivery:
        parts = {source.partition: part for source, part in polled.items() if source.topic == chart.topic}
        records = [record for part in parts.values() for record in part]
        partitions = np.repeat(list(parts), [len(part) for part in parts.values()])

        def reject(place: int, reason: Reason, detail: str) -> dict[str, object]:
            why = Rejection(chart.name, reason.value, detail, chart.topic, int(partitions[place]))
            self.outbox.reject(records[place], why, chart.loaded.limits.max_rejected_bytes)
            return {"topic": why.topic, "partition": why.partition, "offset": records[place].offset}

        return Delivery(messages_of(records), partitions, reject)

    def end_turn(self) -> None:
        session = self._session
        paused: Collection[Any] = ()
        if session.settled:
            session.checkpoints.start_if_due(quiet=not self._polled, busy=self._busy)
            # Back-pressure: a topic waits in Kafka for its chart's fits, or for a schema.
            congested = {chart.topic for chart in self._charts.values() if chart.congested}
            paused = session.pause_only(congested | (self._gate.waiting if self._gate else set()))
        self._supervisor.turn(session, self._polled, paused, busy=self._busy)
