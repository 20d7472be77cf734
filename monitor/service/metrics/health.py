"""The gauges that are read from the daemon's health at each scrape."""

import platform
from collections.abc import Callable, Iterator, Mapping, Sequence

from prometheus_client import Metric

from spcmon._version import __version__

from ...engine import Snapshot
from ..health import DaemonHealth
from .family import MetricFamily

Values = Callable[[DaemonHealth], Mapping[tuple[str, ...], float] | float | None]
"""Gives the values by their labels; without labels, the value, or None for no series."""
_VALUES: dict[MetricFamily, Values] = {}


def _define(name: str, text: str, values: Values, *labels: str) -> None:
    _VALUES[MetricFamily(f"spcmon_{name}", "gauge", labels, text)] = values


# fmt: off
_define("build_info", "Always 1.",
        lambda _: {(__version__, platform.python_version()): 1}, "version", "python")
_define("live", "1 while the loop makes progress, as /healthz.", lambda h: h.live)
_define("ready", "1 while the daemon can score, as /readyz.", lambda h: h.serving)
_define("loop_idle_seconds", "Time since the loop's last turn.", lambda h: h.idle_seconds)
_define("broker_reachable", "1 while Kafka answers, else 0.", lambda h: h.broker_reachable)
_define("model_info", "Always 1; the version changes with the chart's models.",
        lambda h: {(c.name, c.kind, c.topic, c.version): 1 for c in h.charts},
        "chart", "kind", "topic", "version")
_define("silent_after_seconds", "Time without a message after which a stream counts as silent.",
        lambda h: {(c.name,): c.silent_after for c in h.charts}, "chart")
_define("consumer_lag_messages", "Messages still to read, in each partition of this instance.",
        lambda h: {(topic, str(number)): n for (topic, number), n in h.lag.items()}, "topic", "partition")
_define("uncommitted_seconds", "Time since the oldest message that no checkpoint holds was first read.",
        lambda h: h.uncommitted_seconds)
_define("stable_offset_stuck_seconds", "How long one open transaction has held up a topic's readers.",
        lambda h: {(topic,): seconds for topic, seconds in h.stuck_seconds.items()}, "topic")
_define("topic_available", "0 while a topic is missing or forbidden, else 1.",
        lambda h: {(c.topic,): c.topic not in h.unavailable_topics for c in h.charts if c.topic}, "topic")
_define("last_reload_successful", "0 from a failed reload until one succeeds, else 1.",
        lambda h: h.reload_error is None)
# fmt: on

STREAMS = MetricFamily("spcmon_streams", "gauge", ("chart",), "Streams that this instance watches.")
FAMILIES = (*_VALUES, STREAMS)


def collect(health: DaemonHealth, snapshots: Sequence[Snapshot]) -> Iterator[Metric]:
    for family, read in _VALUES.items():
        values = read(health)
        if isinstance(values, Mapping):
            yield family.metric(values.items())
        else:
            yield family.metric([] if values is None else [((), values)])
    streams = {chart.name: 0 for chart in health.charts} | {s.chart: len(s.streams) for s in snapshots}
    yield STREAMS.metric(((chart,), count) for chart, count in streams.items())
