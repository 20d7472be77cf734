"""Where the loop's engines meet the threads that read them."""

import threading

from prometheus_client import Metric

from ..engine import Engine, Snapshot, Trace
from .health import DaemonHealth

__all__ = ["EngineRegistry"]


class EngineRegistry:
    """The engine of each chart, as a `report.StatusSource`. Hold `lock` while touching one.

    A reader holds the lock only for the copy. If it cannot have it within `patience` seconds it gets the
    previous copy, so that a stuck loop can still be reported.
    """

    def __init__(self, health: DaemonHealth, *, patience: float = 3.0) -> None:
        self.health = health
        self.lock = threading.RLock()
        self._patience = patience
        self._engines: dict[str, Engine] = {}
        self._previous: list[Snapshot] = []

    def add(self, engine: Engine) -> None:
        with self.lock:
            self._engines[engine.name] = engine

    def remove(self, engine: Engine) -> None:
        with self.lock:
            del self._engines[engine.name]

    def snapshots(self) -> list[Snapshot]:
        """One for each chart, by name."""
        return self.snapshots_and_counts()[0]

    def snapshots_and_counts(self) -> tuple[list[Snapshot], list[Metric]]:
        """With the daemon's metrics at the same moment, so that a message shows in both or in neither."""
        locked = self.lock.acquire(timeout=self._patience)
        try:
            if locked:
                self._previous = [self._engines[chart].snapshot() for chart in sorted(self._engines)]
            return self._previous, list(self.health.metrics.registry.collect())
        finally:
            if locked:
                self.lock.release()

    def trace(self, chart: str, stream: str) -> Trace | None:
        """A stream's recent observations."""
        if not self.lock.acquire(timeout=self._patience):
            return None
        try:
            return self._engines[chart].trace(stream) if chart in self._engines else None
        finally:
            self.lock.release()

    def problems(self) -> list[str]:
        return self.health.problems()
