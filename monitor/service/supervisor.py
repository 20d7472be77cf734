"""Watching over a session: its readiness and lag, idle streams, and stalls that raise no error."""

import math
import time
from collections.abc import Collection, Mapping
from typing import Any

import structlog

from .health import DaemonHealth
from .kafka.clients import BrokerProblem
from .kafka.cluster_probe import ClusterProbe
from .scoring import RunningChart
from .session import Session
from .settings.kafka import KafkaSettings

UPDATE_SECONDS = 0.5
REBALANCE_SECONDS = 5.0  # a shorter rebalance does not end readiness
STALL_SECONDS = 60.0
EXPIRY_MAX_LAG = 20_000  # further behind, an idle stream's next message may be waiting in Kafka
CURRENT_LAG = 1000
"""A partition with no more messages to read has been read up to the present."""

log = structlog.get_logger()


class StallDetector:
    """Each check raises `BrokerProblem` once a session has gone quietly wrong. Times are monotonic."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._joining_since = math.inf
        self._stuck: dict[Any, float] = {}
        """Since when each partition with a lag has given nothing."""

    def broker_silent(self, seconds: float) -> None:
        if seconds > self._settings.session_timeout_seconds:
            raise BrokerProblem("the broker has not answered for longer than the session timeout")

    def joining(self, now: float) -> None:
        """A rebalance waits for dead members to time out, and for the others to commit."""
        self._joining_since, self._stuck = min(self._joining_since, now), {}
        timeouts = self._settings.session_timeout_seconds + self._settings.transaction_timeout_seconds
        if now - self._joining_since > STALL_SECONDS + timeouts:
            raise BrokerProblem(f"joining the group has taken {now - self._joining_since:.0f} seconds")

    def polled(self, partitions: Collection[Any], *, busy: bool) -> None:
        """While polls are full, a partition may only be waiting for its turn."""
        self._joining_since = math.inf
        self._stuck = {} if busy else {p: since for p, since in self._stuck.items() if p not in partitions}

    def behind(self, now: float, lag: Mapping[Any, int], paused: Collection[Any]) -> None:
        self._stuck = {p: self._stuck.get(p, now) for p, count in lag.items() if count and p not in paused}
        for (topic, number), since in self._stuck.items():
            if now - since > STALL_SECONDS:
                raise BrokerProblem(f"messages wait in {topic}:{number}, but none has come for a minute")


class Supervisor:
    def __init__(
        self,
        settings: KafkaSettings,
        charts: Mapping[str, RunningChart],
        health: DaemonHealth,
        probe: ClusterProbe,
    ) -> None:
        self._settings, self._charts, self._health, self._probe = settings, charts, health, probe
        self._problems: dict[str, str] = {}
        self._due = 0.0
        self._stalls = StallDetector(settings)
        self._settled_at = self._scored_at = -math.inf
        self._settled_since = math.inf

    @property
    def first_problem(self) -> str | None:
        return next(iter(self._problems.values()), None)

    def update_health(self) -> None:
        """Keep the daemon's health true, also while the loop waits."""
        probe, health = self._probe, self._health
        if probe.reachable and not health.broker_reachable:
            log.info("broker reachable", servers=self._settings.bootstrap_servers)
        if probe.reachable or probe.error or health.broker_reachable:  # unknown until the first answer
            health.broker_reachable = probe.reachable
        health.ready = (
            time.monotonic() - self._settled_at < REBALANCE_SECONDS or self._settled_since < math.inf
        )
        if probe.reachable:
            problems = {f"topic {topic}": why for topic, why in probe.unreadable.items()}
        else:
            problems = {"broker": probe.error} if probe.error else {}
        if problems != self._problems:
            for key in problems.keys() | self._problems.keys():
                health.set_problem(key, f"Kafka: {problems[key]}." if key in problems else None)
            for key, why in problems.items() - self._problems.items():
                log.warning("broker unreachable" if key == "broker" else "topic unreadable", cause=why)
            self._problems = problems
            health.unavailable_topics = probe.unreadable

    def ended(self) -> None:
        """Streams stay on show as they last were, so that an outage resolves no alarm. But if the broker is
        there and sessions keep failing, they have gone to another instance."""
        if self._probe.reachable and time.monotonic() - self._scored_at > STALL_SECONDS:
            for chart in self._charts.values():
                chart.keep_only([])
            self._health.uncommitted.clear()
        self._settled_at = -math.inf
        self._settled_since = math.inf
        self._stalls = StallDetector(self._settings)
        self._health.metrics.partitions.set(0)
        self._probe.partitions = ()
        self._health.lag = {}
        self._health.set_problem("restore", None)
        self.update_health()

    def turn(self, session: Session, polled: Collection[Any], paused: Collection[Any], *, busy: bool) -> None:
        now = time.monotonic()
        if not self._probe.reachable:
            self._stalls.broker_silent(self._probe.silent_seconds)
        if session.joining:
            self._settled_since = math.inf
            self._stalls.joining(now)
            return
        self._stalls.polled(polled, busy=busy)
        if session.restoring or not session.settled:
            self._settled_since = math.inf
        else:
            if self._settled_since == math.inf:
                self._settled_since = now
                self._health.set_problem("session", None)
            self._settled_at = now
        waiting = len(session.restoring)
        self._health.set_problem(
            "restore", f"Partitions still being restored: {waiting}." if waiting else None
        )
        if not session.settled:
            return
        self._scored_at = now
        if now >= self._due:
            self._due = now + UPDATE_SECONDS
            session.positions.pass_gaps()
            self._health.lag = lag = session.positions.lag()
            self._health.metrics.partitions.set(len(session.positions.owned))
            self._health.metrics.held.set(sum(chart.engine.held for chart in self._charts.values()))
            self._stalls.behind(now, lag, {*paused, *session.restoring})
            topics = ", ".join(sorted({chart.topic for chart in self._charts.values() if chart.congested}))
            self._health.set_problem("fits", f"Fits are behind, so {topics} is on hold." if topics else None)
            self._expire(now, lag)
            if self._probe.reachable and not session.restoring:
                current = [p for p, count in lag.items() if count <= CURRENT_LAG and p not in paused]
                for chart in self._charts.values():
                    chart.close_silent({n for topic, n in current if topic == chart.topic}, session.outbox)

    def _expire(self, now: float, lag: Mapping[Any, int]) -> None:
        for chart in self._charts.values():
            behind = sum(count for (topic, _), count in lag.items() if topic == chart.topic)
            if behind < EXPIRY_MAX_LAG:
                chart.expire(now - self._settled_since)
