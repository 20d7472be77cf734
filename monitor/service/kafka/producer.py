"""Sending messages for a command or the demo: every one is delivered, or the error says why not."""

import contextlib
import logging
from collections import deque
from collections.abc import Iterator
from typing import Any

from kafka import KafkaProducer
from kafka.errors import KafkaError, KafkaTimeoutError

from ...core.errors import InputError
from ..settings.kafka import KafkaSettings
from .clients import connected, explain

CONNECT_MS, TOPIC_MS, DELIVERY_MS = 5000, 10_000, 30_000
MAX_IN_FLIGHT_BYTES = 8 * 2**20  # kafka-python's own buffer has no bound
OPTIONS = {
    "bootstrap_timeout_ms": CONNECT_MS,
    "max_block_ms": TOPIC_MS,
    "delivery_timeout_ms": DELIVERY_MS,
    "request_timeout_ms": DELIVERY_MS // 2,
    "batch_size": 2**17,
    "linger_ms": 5,
    "metrics_enabled": False,
}


class Sender:
    """Sends in order, and counts what the broker has acknowledged."""

    def __init__(self, producer: Any) -> None:
        self.delivered = 0
        self._producer = producer
        self._in_flight: deque[tuple[Any, int]] = deque()
        self._bytes = 0

    def send(self, topic: str, key: bytes, value: bytes, partition: int | None = None) -> None:
        size = len(value) + 1000  # with the client's objects
        self._in_flight.append((self._producer.send(topic, value, key, partition=partition), size))
        self._bytes += size
        while self._in_flight and (self._bytes > MAX_IN_FLIGHT_BYTES or self._in_flight[0][0].is_done):
            self._await_oldest()

    def finish(self) -> None:
        while self._in_flight:
            self._await_oldest()

    def _await_oldest(self) -> None:
        future, size = self._in_flight.popleft()
        future.get(timeout=DELIVERY_MS / 1000 + 5)
        self._bytes -= size
        self.delivered += 1


@contextlib.contextmanager
def sending(settings: KafkaSettings, *topics: str) -> Iterator[Sender]:
    """The block ends once the broker has every message. Any failure says how many it had by then."""
    logging.getLogger("kafka").addHandler(logging.NullHandler())
    sender = None
    try:
        with connected(KafkaProducer, settings, **OPTIONS) as producer:
            for topic in topics:
                try:
                    producer.partitions_for(topic)
                except KafkaTimeoutError:
                    raise OSError(f"the broker has no topic {topic!r}, and did not create it") from None
            sender = Sender(producer)
            try:
                yield sender
            except (InputError, KeyboardInterrupt) as error:
                sender.finish()
                kind = InputError if isinstance(error, InputError) else OSError
                raise kind(
                    f"{str(error) or 'interrupted'}\n{sender.delivered:,} messages had been sent"
                ) from None
            sender.finish()
    except KafkaError as error:
        done = f"; it confirmed the first {sender.delivered:,} messages" if sender else ""
        raise OSError(f"cannot send to {' and '.join(topics)}: {explain(error, settings)}{done}") from error
