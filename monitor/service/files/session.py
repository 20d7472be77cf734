"""Files as a source of the daemon's loop."""

import contextlib
import math
import time
from collections.abc import Iterator, Mapping

import msgspec
import structlog

from ...core.files import STANDARD_STREAM
from ..engine_registry import EngineRegistry
from ..kafka.state import StoredStream
from ..scoring import RunningChart
from ..settings.file import FileSettings
from ..source import Poll
from .follower import Follower
from .outputs import FileOutbox
from .pipe import PipeTail
from .store import StateStore, claim

POLL_SECONDS = 0.25
CHECKPOINT_SECONDS = 1.0
PARTITION = 0

log = structlog.get_logger()


class FileSource:
    """What outlasts a session. Raises `InputError` if the state or an output cannot be written."""

    available, problem_key = True, "files"

    def __init__(self, settings: FileSettings, registry: EngineRegistry, *, alone: bool) -> None:
        """Unless it is `alone`, the other source says when the daemon is ready."""
        self.charts: dict[str, RunningChart] = {}
        self._settings, self._registry, self._alone = settings, registry, alone
        self._lock = claim(settings.state)
        StateStore(settings.state, create=True).close()
        FileOutbox(settings).check()
        self._pipe = PipeTail()
        self._session: FileSession | None = None
        if alone:
            registry.health.metrics.checkpoint_interval.set(CHECKPOINT_SECONDS)

    @property
    def exhausted(self) -> bool:
        return self._session is not None and self._session.exhausted

    def start(self) -> None:
        if any(chart.loaded.settings.file == STANDARD_STREAM for chart in self.charts.values()):
            self._pipe.start()

    @contextlib.contextmanager
    def session(self) -> Iterator["FileSession"]:
        with contextlib.closing(StateStore(self._settings.state, create=True)) as store:
            outbox = FileOutbox(self._settings)
            self._session = FileSession(self.charts, self._registry, store, outbox, self._pipe)
            try:
                yield self._session
            finally:
                self._session = None

    def explain(self, error: BaseException) -> str | None:
        return f"{error or type(error).__name__} (the state is in {self._settings.state})"

    def update_health(self) -> str | None:
        health, session = self._registry.health, self._session
        if self._alone:
            health.ready = session is not None and session.settled
        health.files_readable = session is not None and not any(f.unreadable for f in session.followers)
        if session and session.settled:
            health.set_problem(self.problem_key, None)
        return None if health.files_readable else next(iter(health.problems()), None)


class FileSession:
    def __init__(
        self,
        charts: Mapping[str, RunningChart],
        registry: EngineRegistry,
        store: StateStore,
        outbox: FileOutbox,
        pipe: PipeTail,
    ) -> None:
        self.settled, self.outbox = False, outbox
        self.followers: list[Follower] = []
        self._charts, self._registry, self._store, self._pipe = charts, registry, store, pipe
        self._health, self._began = registry.health, time.monotonic()
        self._due = -math.inf
        self._unpublished = True

    @property
    def exhausted(self) -> bool:
        """Rows that wait for a fit are still to be scored."""
        return bool(self.followers) and all(f.tail.ended and not f.chart.engine.held for f in self.followers)

    def _restore(self) -> None:
        for follower in self.followers:
            follower.close()
        self._pipe.rewind()
        self.followers, store = [], self._store
        with store.transaction():
            store.name_charts(
                {
                    name: c.loaded.settings.model_dump_json(exclude_defaults=True)
                    for name, c in self._charts.items()
                }
            )
        for name, chart in self._charts.items():
            with self._registry.lock:
                chart.keep_only([])
                for stream in store.stream_names(name):
                    if not chart.streams.restore(PARTITION, stream, StoredStream(store.parts(name, stream))):
                        self._health.metrics.restore_failures.inc()
                chart.streams.restored.add(PARTITION)
            pipe = self._pipe if chart.loaded.settings.file == STANDARD_STREAM else None
            self.followers.append(Follower(chart, store, self.outbox, self._health, pipe))
        self._checkpoint()
        self.settled = True

    def poll(self) -> Poll:
        if not self.settled:
            self._restore()
        deliveries = {f.chart.name: delivery for f in self.followers if (delivery := f.poll())}
        hurry = any(follower.behind and not follower.chart.congested for follower in self.followers)
        return Poll(deliveries, 0.0 if hurry else POLL_SECONDS)

    def end_turn(self) -> None:
        now = time.monotonic()
        for follower in self.followers:
            if follower.tail.ended:
                follower.chart.finish(self.outbox)
            elif now >= self._due and not follower.behind:
                follower.chart.close_silent({PARTITION}, self.outbox)
                follower.chart.expire(now - self._began)
        if self.outbox.lines or now >= self._due or self._pipe.full:
            self._checkpoint()

    def unsettle(self) -> None:
        if self.settled:
            self.settled = False
            self._checkpoint()

    def _checkpoint(self) -> None:
        store, metrics, began = self._store, self._health.metrics, time.monotonic()
        self._unpublished |= bool(self.outbox.lines)
        try:
            with store.transaction():
                changed = [self._save(follower) for follower in self.followers]
                if self.outbox.lines:
                    self.outbox.store(store)
        except Exception:
            metrics.checkpoint_failures.inc()
            raise
        self._pipe.saved()
        if any(changed):
            metrics.checkpoints.inc()
            metrics.checkpoint_seconds.inc(time.monotonic() - began)
        if self._unpublished:
            if problem := self.outbox.publish(store):
                log.error("an output cannot be written", cause=problem)
            self._health.set_problem("outputs", problem)
            self._unpublished = problem is not None
        self._due = time.monotonic() + CHECKPOINT_SECONDS

    def _save(self, follower: Follower) -> bool:
        """Returns whether anything had changed. An idle chart writes nothing."""
        chart, position = follower.chart, msgspec.json.encode(follower.position)
        with self._registry.lock:
            changes = chart.streams.changes()
        for _, stream, part, data in changes:
            self._store.set_part(chart.name, stream, part, data)
        if moved := position != follower.saved:
            self._store.set_position(chart.name, position)
            self._store.remove_commands(chart.name, follower.position.command)
            follower.saved = position
        return moved or bool(changes)
