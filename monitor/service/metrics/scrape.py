"""A scrape: built afresh from snapshots, so that a stream which moves away leaves no stale series."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import Metric, ProcessCollector, generate_latest
from prometheus_client.registry import Collector

from ..engine_registry import EngineRegistry
from . import health, streams
from .daemon import DaemonMetrics
from .family import MetricFamily, representable

__all__ = ["CONTENT_TYPE", "FAMILIES", "scrape"]

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

FAMILIES: tuple[MetricFamily, ...] = (*streams.FAMILIES, *health.FAMILIES, *DaemonMetrics(time.time).families)
"""Every metric of spcmon's own."""

_PROCESS = ProcessCollector(registry=None)


def scrape(registry: EngineRegistry) -> bytes:
    """The body of /metrics."""
    return generate_latest(_Collector(registry))


@dataclass
class _Collector(Collector):
    engines: EngineRegistry

    def collect(self) -> Iterator[Metric]:
        daemon, (snapshots, counts) = self.engines.health, self.engines.snapshots_and_counts()
        yield from streams.collect(snapshots, daemon.clock())
        yield from health.collect(daemon, snapshots)
        yield from _PROCESS.collect()
        for metric in counts:
            # Without the `_created` series that the library adds to each counter.
            metric.samples = [
                sample._replace(labels={name: representable(text) for name, text in sample.labels.items()})
                for sample in metric.samples
                if not sample.name.endswith("_created")
            ]
            yield metric
