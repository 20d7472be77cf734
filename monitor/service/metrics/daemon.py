"""What the daemon counts as it works. Unlike a stream's counters, these start at 0 with the process."""

from collections.abc import Callable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from ...engine import Outcome
from ...ingest.align import Loss
from ...ingest.messages import Reason
from .family import MetricFamily

ACCEPTED = (Outcome.SCORED, Outcome.UNSCORED, Outcome.GATHERED, Outcome.COMMAND)
BATCH_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0)


class DaemonMetrics:
    """Any thread may count."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self.registry = CollectorRegistry()
        self.families: list[MetricFamily] = []
        self._clock = clock
        counter, gauge = self._counter, self._gauge

        self.messages = counter(
            "messages_total", "Messages read, by what became of them.", "chart", "outcome"
        )
        self.rejected = counter("rejected_total", "Messages refused.", "chart", "reason")
        self.last_rejected = gauge(
            "last_rejected_timestamp_seconds", "When a message was last refused.", "chart", "reason"
        )
        self.scattered = counter(
            "scattered_messages_total", "Messages whose key has also come on another partition.", "chart"
        )
        self.readings = counter("readings_total", "Single readings of the chart's sensors.", "chart")
        self.readings_lost = counter(
            "readings_lost_total", "Readings that gave no value to a row.", "chart", "reason"
        )
        self.unknown_tag = gauge(
            "unknown_tag",
            "1 for each of the first tags that a chart has got and does not read.",
            "chart",
            "tag",
        )
        self.readings_retimed = counter(
            "readings_retimed_total",
            "Readings whose time was corrected, as their tag's clock is wrong.",
            "chart",
        )
        self.registry_failures = counter(
            "schema_registry_failures_total", "Attempts to fetch a schema that got no answer."
        )
        self.held = gauge("held_messages", "Messages that wait for their stream's fit.")

        self.offset_resets = counter("offset_resets_total", "Times that an offset was out of range.", "topic")
        self.offsets_skipped = counter(
            "offsets_skipped_total", "Offsets that Kafka had deleted before they were read.", "topic"
        )
        self.last_offset_reset = gauge(
            "last_offset_reset_timestamp_seconds", "When an offset was last out of range.", "topic"
        )
        self.rebalances = counter("rebalances_total", "Changes of this instance's partitions.")
        self.partitions = gauge("partitions", "Partitions that this instance owns.")

        self.checkpoints = counter("checkpoints_total", "Checkpoints committed.")
        self.checkpoint_seconds = counter("checkpoint_seconds_total", "Time spent committing.")
        self.checkpoint_failures = counter(
            "checkpoint_failures_total", "Checkpoints that failed, whose messages are read again."
        )
        self.checkpoint_interval = gauge("checkpoint_interval_seconds", "The setting `checkpoint_seconds`.")
        self.checkpoint_target = gauge("checkpoint_target_bytes", "The size that checkpoints are held to.")
        self.resent = counter("resent_total", "Events and rejected messages that were sent again.")
        self.restore_failures = counter(
            "restore_failures_total", "Streams whose checkpoint could not be read."
        )
        self.transactions_ended = counter(
            "transactions_mended_total", "Aborts made to end a transaction that hangs."
        )

        self.reloads = counter("reloads_total", "Reloads of the charts and models.", "result")
        self.last_reload = gauge("last_reload_timestamp_seconds", "When the running models were loaded.")
        self.last_reload.set(clock())
        for result in ("success", "failure"):
            self.reloads.labels(result)

        batch = MetricFamily(
            "spcmon_batch_duration_seconds", "histogram", (), "Time to work through one batch."
        )
        self.families.append(batch)
        self.batch_seconds = Histogram(batch.name, batch.help, buckets=BATCH_BUCKETS, registry=self.registry)

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        self.families.append(MetricFamily(f"spcmon_{name}", "counter", labels, text))
        return Counter(f"spcmon_{name}", text, labels, registry=self.registry)

    def _gauge(self, name: str, text: str, *labels: str) -> Gauge:
        self.families.append(MetricFamily(f"spcmon_{name}", "gauge", labels, text))
        return Gauge(f"spcmon_{name}", text, labels, registry=self.registry)

    def start_at_zero(self, chart: str, topic: str) -> None:
        """Give a series to all that has not happened yet, as a rate needs a sample from before."""
        for outcome in ACCEPTED:
            self.count(chart, outcome, 0)
        self.messages.labels(chart, "rejected")
        for reason in Reason:
            self.rejected.labels(chart, reason.value)
        self.scattered.labels(chart)
        self.readings.labels(chart)
        self.readings_retimed.labels(chart)
        for loss in Loss:
            self.readings_lost.labels(chart, loss.value)
        if topic:
            self.offset_resets.labels(topic)
            self.offsets_skipped.labels(topic)

    def count(self, chart: str, outcome: Outcome, messages: int) -> None:
        self.messages.labels(chart, outcome.name.lower()).inc(messages)

    def reject(self, chart: str, reason: Reason, messages: int) -> None:
        self.messages.labels(chart, "rejected").inc(messages)
        self.rejected.labels(chart, reason.value).inc(messages)
        self.last_rejected.labels(chart, reason.value).set(self._clock())

    def offset_reset(self, topic: str, skipped: int) -> None:
        """An offset was out of range, and `skipped` messages will never be read."""
        self.offset_resets.labels(topic).inc()
        self.offsets_skipped.labels(topic).inc(max(0, skipped))
        self.last_offset_reset.labels(topic).set(self._clock())
