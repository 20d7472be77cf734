"""Events and rejected messages, as they wait for the next checkpoint."""

from typing import NamedTuple

from ..engine import Event
from .kafka.consumer import Record
from .settings.kafka import KafkaSettings

FULL_BYTES = 8 * 2**20
RECORD_OVERHEAD = 1000  # generous: for headers on the wire, and for the objects in memory
MAX_KEY_BYTES = 1024


class Outgoing(NamedTuple):
    """In the order of the arguments of `KafkaProducer.send`."""

    topic: str
    value: bytes | None
    key: bytes | None
    headers: list[tuple[str, bytes]] | None = None
    partition: int | None = None

    @property
    def size(self) -> int:
        return (
            len(self.value or b"") + len(self.key or b"") + sum(len(text) for _, text in self.headers or ())
        )


class RecordOrigin(NamedTuple):
    """What caused a record: a chart's stream, or a topic's partition."""

    name: str
    stream: str | None = None
    partition: int | None = None


class Rejection(NamedTuple):
    chart: str
    reason: str
    detail: str
    topic: str
    partition: int


class Outbox:
    def __init__(self, settings: KafkaSettings, record_bytes: int) -> None:
        """`record_bytes` is the most that the topics take."""
        self.urgent = False
        """Whether it holds an event."""
        self.origins: set[RecordOrigin] = set()
        self._settings = settings
        self._room = max(0, record_bytes - MAX_KEY_BYTES - 2 * RECORD_OVERHEAD)
        self._records: list[tuple[RecordOrigin, Outgoing]] = []
        self._bytes = 0

    @property
    def full(self) -> bool:
        return self._bytes >= FULL_BYTES

    def announce(self, event: Event) -> None:
        self.urgent = True
        self._add(
            RecordOrigin(event.chart, event.stream),
            Outgoing(self._settings.events_topic, event.to_json(), event.stream.encode()),
        )

    def reject(self, record: Record, why: Rejection, max_bytes: int) -> None:
        """Forward a message as it came, but cut to `max_bytes`, with its reason and origin as headers."""
        key = record.key and record.key[:MAX_KEY_BYTES]
        value = record.value and record.value[: min(max_bytes, self._room)]
        facts = {
            **why._asdict(),
            "detail": why.detail[:300],
            "offset": record.offset,
            "timestamp": record.timestamp,
            "size": -1 if record.value is None else len(record.value),
            "truncated": "false" if (key, value) == (record.key, record.value) else "true",
        }
        headers = [(name, str(fact).encode(errors="backslashreplace")) for name, fact in facts.items()]
        self._add(
            RecordOrigin(why.topic, partition=why.partition),
            Outgoing(self._settings.rejected_topic, value or b"", key, headers),
        )

    def resend(self, topic: str, partition: int, records: list[Outgoing]) -> None:
        """What the last owner of a partition sent, but was not seen committed."""
        for record in records:
            self._add(RecordOrigin(topic, partition=partition), record)

    def take(self) -> list[tuple[RecordOrigin, Outgoing]]:
        records, self._records, self._bytes = self._records, [], 0
        self.urgent, self.origins = False, set()
        return records

    def _add(self, origin: RecordOrigin, record: Outgoing) -> None:
        self.origins.add(origin)
        self._records.append((origin, record))
        self._bytes += len(record.value or b"") + RECORD_OVERHEAD
