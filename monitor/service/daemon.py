"""The loop: poll, score, checkpoint."""

import contextlib
import gc
import signal
import time
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import structlog
from kafka.errors import KafkaError

from spcmon._version import __version__

from ..charts.registry import compile_loops
from ..core.errors import InputError
from .checkpoint_size import CheckpointSize
from .engine_registry import EngineRegistry
from .health import DaemonHealth
from .http.routes import serve
from .kafka.clients import BrokerProblem, explain
from .kafka.cluster_probe import ClusterProbe
from .kafka.hanging_transactions import TransactionWatcher
from .kafka.ranges import TopicMadeAnew
from .kafka.transaction import new_transactional_id
from .logs import configure_logs
from .reading.schema_gate import SchemaGate
from .scoring import RunningChart
from .session import Session
from .settings.file import load_settings
from .settings.models import LoadedChart
from .settings.reload import Reloader
from .shutdown import Shutdown, Stopped
from .supervisor import Supervisor
from .systemd import SystemdNotifier
from .workers.pool import FitPool

# A batch costs far more than a row. So after a poll of fewer messages, the loop lets the next ones gather.
BUSY_POLL_MESSAGES, GATHER_SECONDS = 500, 0.025
FIRST_RETRY_SECONDS, MAX_RETRY_SECONDS = 0.2, 15.0
EXPECTED_ERRORS = (BrokerProblem, InputError, KafkaError, MemoryError, OSError, Stopped)

log = structlog.get_logger()


def run(path: Path) -> None:
    """Run until SIGTERM or SIGINT. Raises `InputError` if the settings do not allow a start."""
    configure_logs(load_settings(path).log)
    # Compiling at the first message could outlast the poll interval. A reload may bring any kind of chart.
    compile_loops(lambda notice: log.info("compiling", detail=notice))
    daemon = Daemon(Reloader(path))
    gc.freeze()  # modules and models stay, so the collector need not walk them again
    signal.signal(signal.SIGTERM, lambda *_: daemon.shutdown.request())
    signal.signal(signal.SIGINT, lambda *_: daemon.shutdown.request())
    if hasattr(signal, "SIGHUP"):  # on Windows, only a changed file causes a reload
        signal.signal(signal.SIGHUP, lambda *_: daemon.reloader.ask())
    daemon.run()


class Daemon:
    def __init__(self, reloader: Reloader) -> None:
        self.reloader, self.settings = reloader, reloader.settings
        self.settings.kafka.client_options()  # an unusable secret or certificate is bad input, not an outage
        self.shutdown = Shutdown(self._keep_alive)
        self._health = DaemonHealth()
        self._health.settings_file = str(reloader.path.absolute())
        self._registry = EngineRegistry(self._health)
        self._systemd = SystemdNotifier()
        self._probe = ClusterProbe(self.settings.kafka)
        self._pool = FitPool(self.settings.limits.fit_workers)
        self._charts: dict[str, RunningChart] = {}
        self._supervisor = Supervisor(self.settings.kafka, self._charts, self._health, self._probe)
        self._transactional_id = new_transactional_id(self.settings.kafka.group_id)
        self._checkpoint_size = CheckpointSize(self.settings.kafka)
        self._health.metrics.checkpoint_target.set_function(lambda: self._checkpoint_size.target_bytes)
        self._health.metrics.checkpoint_interval.set(self.settings.kafka.checkpoint_seconds)
        self._retry = FIRST_RETRY_SECONDS
        self._schemas = self.settings.schema_registry.schemas() if self.settings.schema_registry else None
        self._gate = SchemaGate(self._schemas, self._health) if self._schemas else None
        self._install(reloader.charts)

    def run(self) -> None:
        self._keep_alive()
        http = self.settings.http
        with serve(http.listen, self._registry, allowed_hosts=http.allowed_hosts) as server, self._pool:
            log.info("started", version=__version__, listen=server.address, charts=list(self._charts))
            self._probe.start()
            TransactionWatcher(self.settings.kafka, self._health, self._probe).start()
            self.reloader.watch()
            self._systemd.ready()
            while not self.shutdown.requested:
                self._reload(None)
                if self._probe.reachable:
                    self._attempt()
                else:
                    self.shutdown.sleep(0.05)
            self._systemd.stopping()
        log.info("stopped")

    def _consume(self, session: Session) -> None:
        while not self.shutdown.requested:
            self._keep_alive()
            session.subscribe(self._topics())
            polled, asked = session.poll()
            began, busy = time.monotonic(), sum(map(len, polled.values())) >= min(BUSY_POLL_MESSAGES, asked)
            paused: Collection[Any] = ()
            if session.settled:
                readable = self._gate.admit(polled, session.positions.jump) if self._gate else polled
                for chart in self._charts.values():
                    chart.score(readable, session.outbox)
                session.checkpoints.start_if_due(quiet=not polled, busy=busy)
                # Back-pressure: a topic waits in Kafka for its chart's fits, or for a schema.
                congested = {chart.topic for chart in self._charts.values() if chart.congested}
                paused = session.pause_only(congested | (self._gate.waiting if self._gate else set()))
            if polled:
                self._health.metrics.batch_seconds.observe(time.monotonic() - began)
            self._supervisor.turn(session, polled, paused, busy=busy)
            self._reload(session)
            if polled and not busy:
                self.shutdown.sleep(began + GATHER_SECONDS - time.monotonic())
        session.unsettle()

    def _attempt(self) -> None:
        """One session, and then a pause that doubles while sessions keep failing early."""
        began = time.monotonic()
        session = Session(
            self.settings.kafka,
            self._charts,
            self._registry,
            self._probe,
            self.shutdown,
            self._checkpoint_size,
        )
        try:
            with contextlib.closing(session):
                session.open(self._transactional_id)
                self._consume(session)
        except Exception as error:
            self._failed(error)
            failed_early = time.monotonic() - began <= 60
            self._retry = min(2 * self._retry, MAX_RETRY_SECONDS) if failed_early else FIRST_RETRY_SECONDS
        if session.in_doubt:
            self._transactional_id = new_transactional_id(self.settings.kafka.group_id)
        self._supervisor.ended()
        self.shutdown.sleep(self._retry)

    def _failed(self, error: BaseException) -> None:
        if error.__cause__ and type(error) is KafkaError:  # the client's wrapper of what a listener raised
            error = error.__cause__
        if not isinstance(error, Stopped | TopicMadeAnew):  # the next restore reports the topic
            cause = explain(error, self.settings.kafka)
            self._health.set_problem("session", f"Scoring stopped, and will be tried again: {cause}")
            log.error(
                "scoring stopped", cause=cause, exc_info=None if isinstance(error, EXPECTED_ERRORS) else error
            )

    def _topics(self) -> set[str]:
        """Those of the charts that can be read now."""
        return {chart.topic for chart in self._charts.values()} & self._probe.sizes.keys()

    def _keep_alive(self) -> None:
        self._health.progress()
        self._systemd.watchdog()
        self._supervisor.update_health()
        self._systemd.status(self._supervisor.summary)

    def _reload(self, session: Session | None) -> None:
        if (reload := self.reloader.take()) is None:
            return
        self._systemd.reloading()
        running = {(chart.name, chart.topic) for chart in self._charts.values()}
        try:
            if session and running != {(c.settings.name, c.settings.topic) for c in reload.charts}:
                session.unsettle()
        finally:
            self._install(reload.charts)
            self._systemd.ready()
        self._health.reloaded("; ".join(reload.errors))
        if reload.errors:
            log.error("reload failed", errors=reload.errors)
        else:
            log.info("reloaded", versions={chart.settings.name: chart.version for chart in reload.charts})
        changed = ", ".join(reload.needs_restart)
        self._health.set_problem("restart", f"A restart is needed for {changed}." if changed else None)
        if changed:
            log.warning("a restart is needed", settings=reload.needs_restart)

    def _install(self, charts: Iterable[LoadedChart]) -> None:
        wanted = {chart.settings.name: chart for chart in charts}
        for name, chart in list(self._charts.items()):
            if name not in wanted or wanted[name].settings.topic != chart.topic:
                self._registry.remove(self._charts.pop(name).engine)
                chart.keep_only([])
        for name, loaded in wanted.items():
            if name not in self._charts:
                self._charts[name] = RunningChart(
                    loaded, self._registry, self._pool, self.settings.http.history, self._schemas
                )
                self._registry.add(self._charts[name].engine)
            elif loaded is not self._charts[name].loaded:
                self._charts[name].reload(loaded)
        self._health.set_charts(chart.info for chart in wanted.values())
        self._probe.topics = {chart.topic for chart in self._charts.values()}
