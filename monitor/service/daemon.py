"""The loop: poll, score, checkpoint."""

import contextlib
import faulthandler
import gc
import math
import signal
import sqlite3
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import structlog
from kafka.errors import KafkaError

from spcmon._version import __version__

from ..charts.registry import compile_loops
from ..core.errors import InputError
from .engine_registry import EngineRegistry
from .files.session import FileSource
from .health import DaemonHealth
from .http.routes import serve
from .kafka.clients import BrokerProblem
from .kafka_source import KafkaSource
from .logs import configure_logs
from .scoring import RunningChart
from .settings.file import Settings, load_settings
from .settings.models import LoadedChart
from .settings.reload import Reloader
from .shutdown import Shutdown, Stopped
from .source import Source, SourceSession
from .systemd import SystemdNotifier
from .workers.pool import FitPool

UNAVAILABLE_SECONDS = 0.05
FIRST_RETRY_SECONDS, MAX_RETRY_SECONDS = 0.2, 15.0
EXPECTED_ERRORS = (BrokerProblem, InputError, KafkaError, MemoryError, OSError, sqlite3.Error)

log = structlog.get_logger()


def run(settings: Path | Settings) -> None:
    """Run until SIGTERM or SIGINT. Raises `InputError` if the settings do not allow a start."""
    configure_logs((load_settings(settings) if isinstance(settings, Path) else settings).log)
    faulthandler.enable(2)  # a watchdog ends a stuck daemon with SIGABRT, which then logs every stack
    # Compiling at the first message could outlast the poll interval. A reload may bring any kind of chart.
    compile_loops(lambda notice: log.info("compiling", detail=notice))
    daemon = Daemon(Reloader(settings))
    gc.freeze()  # modules and models stay, so the collector need not walk them again
    signal.signal(signal.SIGTERM, lambda *_: daemon.shutdown.request())
    signal.signal(signal.SIGINT, lambda *_: daemon.shutdown.request())
    if hasattr(signal, "SIGHUP"):  # on Windows, only a changed file causes a reload
        signal.signal(signal.SIGHUP, lambda *_: daemon.reloader.ask())
    daemon.run()


@dataclass
class Feed:
    """A source, with its session if it has one."""

    source: Source
    session: SourceSession | None = None
    closing: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)
    began: float = 0.0
    retry_seconds: float = FIRST_RETRY_SECONDS
    retry_at: float = -math.inf


class Daemon:
    def __init__(self, reloader: Reloader) -> None:
        self.reloader, self.settings = reloader, reloader.settings
        self.shutdown = Shutdown(self._keep_alive)
        self._health = DaemonHealth()
        self._health.accept_flag = (
            ("--config", str(reloader.path.absolute()))
            if reloader.path
            else ("--state", str(self.settings.files.state))
        )
        self._registry = EngineRegistry(self._health)
        self._systemd = SystemdNotifier()
        self._pool = FitPool(self.settings.limits.fit_workers)
        self._charts: dict[str, RunningChart] = {}
        self._schemas = self.settings.schema_registry.schemas() if self.settings.schema_registry else None
        self._feeds: dict[str, Feed] = {}
        """By `ChartSettings.source`. A reload adds none."""
        sources = {chart.source for chart in self.settings.chart}
        if "topic" in sources:
            kafka = KafkaSource(self.settings.kafka, self._registry, self.shutdown, self._schemas)
            self._feeds["topic"] = Feed(kafka)
        if "file" in sources:
            files = FileSource(self.settings.files, self._registry, alone="topic" not in sources)
            self._feeds["file"] = Feed(files)
        self._install(reloader.charts)

    def run(self) -> None:
        self._keep_alive()
        http, feeds = self.settings.http, self._feeds.values()
        with serve(http.listen, self._registry, allowed_hosts=http.allowed_hosts) as server, self._pool:
            log.info("started", version=__version__, listen=server.address, charts=list(self._charts))
            for feed in feeds:
                feed.source.start()
            self.reloader.watch()
            self._systemd.ready()
            while not (self.shutdown.requested or all(feed.source.exhausted for feed in feeds)):
                self._keep_alive()
                self._reload()
                self.shutdown.sleep(min([self._turn(feed) for feed in feeds]) - time.monotonic())
            self._unsettle()
            for feed in feeds:
                feed.closing.close()
            self._systemd.stopping()
        log.info("stopped")

    def _turn(self, feed: Feed) -> float:
        """Poll, score and checkpoint. Returns when the source's next turn is due, by the monotonic clock."""
        if feed.session is None and (time.monotonic() < feed.retry_at or not feed.source.available):
            return time.monotonic() + UNAVAILABLE_SECONDS
        with self._ending_on_failure(feed):
            if feed.session is None:
                feed.began = time.monotonic()
                feed.session = feed.closing.enter_context(feed.source.session())
            session = feed.session
            polled, began = session.poll(), time.monotonic()
            if session.settled:
                for name, chart in feed.source.charts.items():
                    chart.score(polled.deliveries.get(name), session.outbox)
            session.end_turn()
            if polled.deliveries:
                self._health.metrics.batch_seconds.observe(time.monotonic() - began)
            return began + polled.pause
        return time.monotonic()

    @contextlib.contextmanager
    def _ending_on_failure(self, feed: Feed) -> Iterator[None]:
        """The pause before the next session doubles while sessions keep failing early."""
        try:
            yield
        except Exception as error:
            feed.session = None
            feed.closing.close()
            self._failed(feed.source, error)
            failed_early = time.monotonic() - feed.began <= 60
            doubled = min(2 * feed.retry_seconds, MAX_RETRY_SECONDS)
            feed.retry_seconds = doubled if failed_early else FIRST_RETRY_SECONDS
            feed.retry_at = time.monotonic() + feed.retry_seconds

    def _failed(self, source: Source, error: BaseException) -> None:
        if error.__cause__ and type(error) is KafkaError:  # the client's wrapper of what a listener raised
            error = error.__cause__
        if not isinstance(error, Stopped) and (cause := source.explain(error)):
            self._health.set_problem(source.problem_key, f"Scoring stopped, and will be tried again: {cause}")
            log.error(
                "scoring stopped", cause=cause, exc_info=None if isinstance(error, EXPECTED_ERRORS) else error
            )

    def _unsettle(self) -> None:
        for feed in self._feeds.values():
            if feed.session:
                with self._ending_on_failure(feed):
                    feed.session.unsettle()

    def _keep_alive(self) -> None:
        self._health.progress()
        self._systemd.watchdog()
        problems = [problem for feed in self._feeds.values() if (problem := feed.source.update_health())]
        status = "Scoring" if self._health.serving else next(iter(problems), "Not ready")
        if error := self._health.reload_error:
            status += f". The last reload failed: {error}"
        self._systemd.status(status)

    def _reload(self) -> None:
        if (reload := self.reloader.take()) is None:
            return
        self._systemd.reloading()
        running = {(chart.name, chart.loaded.settings.origin) for chart in self._charts.values()}
        if running != {(chart.settings.name, chart.settings.origin) for chart in reload.charts}:
            self._unsettle()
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
            if name not in wanted or wanted[name].settings.origin != chart.loaded.settings.origin:
                self._registry.remove(self._charts.pop(name).engine)
                del self._feeds[chart.loaded.settings.source].source.charts[name]
                chart.keep_only([])
        for name, loaded in wanted.items():
            if name not in self._charts:
                self._charts[name] = RunningChart(
                    loaded, self._registry, self._pool, self.settings.http.history, self._schemas
                )
                self._feeds[loaded.settings.source].source.charts[name] = self._charts[name]
                self._registry.add(self._charts[name].engine)
            elif loaded is not self._charts[name].loaded:
                self._charts[name].reload(loaded)
        self._health.set_charts(chart.info for chart in wanted.values())
