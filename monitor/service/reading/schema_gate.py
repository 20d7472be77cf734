"""Keeping a topic in Kafka until the schemas of its next messages have been fetched."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from functools import partial
from typing import Any

import structlog

from ...ingest.messages.schemas import Schemas
from ...ingest.messages.schemas.client import SchemaId
from ..health import DaemonHealth
from ..kafka.consumer import Record
from ..shutdown import in_background
from .messages import messages_of

FIRST_RETRY, LAST_RETRY = 0.25, 8.0

log = structlog.get_logger()


class SchemaGate:
    """The loop never waits for the registry, so other topics go on, and so does the group's membership."""

    def __init__(self, schemas: Schemas, health: DaemonHealth) -> None:
        self._schemas, self._health = schemas, health
        self._wanted: dict[str, dict[SchemaId, None]] = {}
        """By topic."""
        self._fetch: Future[None] | None = None
        self._retry, self._retry_at = 0.0, 0.0

    @property
    def waiting(self) -> set[str]:
        """The topics to pause."""
        return set(self._wanted)

    def admit(
        self, polled: Mapping[Any, list[Record]], rewind: Callable[[Any, int], None]
    ) -> dict[Any, list[Record]]:
        """Each partition's records up to the first that lacks its schema. The rest will be read again."""
        self._collect()
        admitted = {}
        for partition, records in polled.items():
            if lacking := list(self._schemas.lacking(messages_of(records))):
                self._wanted.setdefault(partition.topic, {}).update((schema, None) for _, schema in lacking)
                rewind(partition, records[lacking[0][0]].offset)
                records = records[: lacking[0][0]]
            if records:
                admitted[partition] = records
        if self._wanted and self._fetch is None and time.monotonic() >= self._retry_at:
            wanted = [schema for schemas in self._wanted.values() for schema in schemas]
            self._fetch = in_background(partial(self._schemas.fetch, wanted))
        return admitted

    def _collect(self) -> None:
        """Take in the outcome of a fetch that has ended."""
        if self._fetch is None:
            self._schemas.forget_some()
            return
        if not self._fetch.done():
            return
        error, self._fetch = self._fetch.exception(), None
        self._wanted = {
            topic: schemas
            for topic, schemas in self._wanted.items()
            if not all(schema in self._schemas for schema in schemas)
        }
        if error:
            if not self._retry:
                log.error("schema registry unavailable", cause=str(error), topics=sorted(self._wanted))
            self._health.metrics.registry_failures.inc()
        elif self._retry:
            log.info("schema registry available")
        self._retry = min(max(FIRST_RETRY, 2 * self._retry), LAST_RETRY) if error else 0.0
        self._retry_at = time.monotonic() + self._retry
        topics = ", ".join(sorted(self._wanted))
        self._health.set_problem("schemas", f"Topic {topics} is on hold, as {error}." if error else None)
