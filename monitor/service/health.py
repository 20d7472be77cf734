"""The daemon's own state: the loop writes it, and the metrics, the probes and the status page read it."""

import time
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from .metrics.daemon import DaemonMetrics

__all__ = ["ChartInfo", "DaemonHealth"]

SENSORS_SILENT_AFTER, SAMPLES_SILENT_AFTER = 15 * 60.0, 3 * 86400.0
"""By default. Sensors send all the time, while a life test takes days."""


@dataclass(frozen=True)
class ChartInfo:
    """A configured chart, whether or not this instance has any of its partitions."""

    name: str
    kind: str
    of_sensors: bool
    version: str
    """Changes whenever the chart's models do."""
    topic: str = ""
    silent_after_setting: float | None = None

    @property
    def silent_after(self) -> float:
        """Seconds without a message after which a stream counts as silent."""
        return self.silent_after_setting or (
            SENSORS_SILENT_AFTER if self.of_sensors else SAMPLES_SILENT_AFTER
        )


class Uncommitted(NamedTuple):
    """A partition's oldest message that has been read, but not committed."""

    offset: int
    read_at: float
    """By the monotonic clock."""


class DaemonHealth:
    """Safe to use from any thread, and never blocked by an engine. Readers copy what they walk through."""

    def __init__(
        self,
        stall_seconds: float = 120.0,
        *,
        clock: Callable[[], float] = time.time,
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self.stall_seconds = stall_seconds
        self.clock = clock
        self.metrics = DaemonMetrics(clock)
        self.ready = False
        self.files_readable = True
        """False while a chart's file is there and cannot be read, or no checkpoint can be written."""
        self.broker_reachable: bool | None = None
        """None without a broker, and until the first attempt to reach it has ended."""
        self.charts: tuple[ChartInfo, ...] = ()
        self.lag: Mapping[tuple[str, int], int] = {}
        """Messages still to read, by topic and partition."""
        self.uncommitted: dict[tuple[str, int], Uncommitted] = {}
        self.stuck_seconds: Mapping[str, float] = {}
        """By topic, how long an open transaction has held up one of its partitions."""
        self.unavailable_topics: Collection[str] = ()
        self.unknown_tags: dict[str, tuple[str, ...]] = {}
        """By chart, the first tags that it has got since it was loaded, and does not read."""
        self.reload_error: str | None = None
        self.accept_flag: tuple[str, str] | None = ("--config", "spcmon.toml")
        """How `spcmon accept` reaches this daemon; None if it takes no commands."""
        self._monotonic = monotonic
        self._progressed = monotonic()
        self._problems: dict[str, str] = {}

    def progress(self) -> None:
        """The loop has made a turn, with or without a broker."""
        self._progressed = self._monotonic()

    @property
    def idle_seconds(self) -> float:
        """Since the loop's last turn."""
        return max(0.0, self._monotonic() - self._progressed)

    @property
    def uncommitted_seconds(self) -> float:
        now = self._monotonic()
        return max((now - oldest.read_at for oldest in self.uncommitted.copy().values()), default=0.0)

    @property
    def live(self) -> bool:
        return self.idle_seconds <= self.stall_seconds

    @property
    def serving(self) -> bool:
        """What /readyz says: ready, live, and not known to be cut off from the broker."""
        return self.ready and self.files_readable and self.live and self.broker_reachable is not False

    def set_charts(self, charts: Iterable[ChartInfo]) -> None:
        """Name the charts in force: at the start, and after each reload."""
        self.charts = tuple(charts)
        for name in self.unknown_tags.keys() - {chart.name for chart in self.charts}:
            self.set_unknown_tags(name, ())
        for chart in self.charts:
            self.metrics.start_at_zero(chart.name, chart.topic)

    def reloaded(self, error: str | None = None) -> None:
        """A reload was tried. The error is shown on the status page, so it must hold no secret."""
        self.reload_error = error or None
        self.metrics.reloads.labels("failure" if error else "success").inc()
        if not error:
            self.metrics.last_reload.set(self.clock())

    def set_unknown_tags(self, chart: str, tags: tuple[str, ...]) -> None:
        for gone in set(self.unknown_tags.pop(chart, ())) - set(tags):
            self.metrics.unknown_tag.remove(chart, gone)
        if tags:
            self.unknown_tags[chart] = tags
        for tag in tags:
            self.metrics.unknown_tag.labels(chart, tag).set(1)

    def set_problem(self, key: str, text: str | None) -> None:
        """Show a line on the status page and /readyz, until the same key is set to None."""
        if text is None:
            self._problems.pop(key, None)
        else:
            self._problems[key] = text

    def problems(self) -> list[str]:
        """What is wrong with the daemon itself, worst first, in words."""
        found = []
        if not self.live:
            found.append(f"The scoring loop has made no progress for {self.idle_seconds:.0f} seconds.")
        if self.broker_reachable is False:
            found.append("The Kafka broker is unreachable, so nothing is being scored.")
        elif not self.ready:
            found.append("Not ready: nothing is being scored yet.")
        found += self._problems.copy().values()
        if self.reload_error:
            found.append(f"The last reload failed, so the earlier models still run: {self.reload_error}")
        return found
