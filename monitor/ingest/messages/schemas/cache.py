"""Confluent's framing, and the schemas that have been fetched.

A message starts with a zero byte and a schema's number in four bytes, or with a one and its GUID in sixteen.
Newer clients may put that start in the header `__value_schema_id` instead.
"""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from uuid import UUID

import msgspec

from ..incoming import Messages
from ..reasons import Reason, Refusal
from .client import Reference, Registered, RegistryClient, SchemaId
from .formats import FORMATS, ToJson

VALUE_HEADER, KEY_HEADER = "__value_schema_id", "__key_schema_id"
MAX_SCHEMAS, MAX_IMPORTS = 10_000, 500
RETRY_UNKNOWN_SECONDS = 60.0


def schema_id(framed: bytes) -> tuple[SchemaId, int] | None:
    """The schema that some bytes name, and where their body starts. None where they are not framed."""
    if framed[:1] == b"\0" and len(framed) >= 5:
        return int.from_bytes(framed[1:5]), 5
    if framed[:1] == b"\1" and len(framed) >= 17:
        return UUID(bytes=framed[1:17]), 17
    return None


def _framed(messages: Messages) -> Iterator[tuple[bytes | None, bytes | None]]:
    """Each message's key and value, after the header that names its schema if there is one."""
    header = messages.header
    for place, (key, value) in enumerate(zip(messages.keys, messages.values, strict=True)):
        if header and key:
            key = (header(place, KEY_HEADER) or b"") + key
        if header and value is not None:
            value = (header(place, VALUE_HEADER) or b"") + value
        yield key, value


def _unquoted(key: bytes) -> bytes:
    """A key that is a JSON string names the stream by its text."""
    try:
        return msgspec.json.decode(key, type=str).encode()
    except ValueError:
        return key


class Schemas:
    """A schema never changes, so it is fetched once. `fetch` may run in another thread than the rest."""

    def __init__(self, client: RegistryClient) -> None:
        self._client = client
        self._readers: dict[SchemaId, ToJson] = {}
        self._unusable: dict[SchemaId, tuple[float, str]] = {}
        """Since when, and why."""

    def __contains__(self, schema: SchemaId) -> bool:
        return schema in self._readers or schema in self._unusable

    def forget_some(self) -> None:
        """Keep memory bounded, and let an unknown schema be asked for again. Not while `fetch` runs."""
        since = time.monotonic() - RETRY_UNKNOWN_SECONDS
        while self._unusable and next(iter(self._unusable.values()))[0] < since:
            del self._unusable[next(iter(self._unusable))]
        if len(self._readers) > MAX_SCHEMAS:
            self._readers = {}

    def lacking(self, messages: Messages) -> Iterator[tuple[int, SchemaId]]:
        """Each schema that is yet to be fetched, with the place of the message that needs it."""
        for place, parts in enumerate(_framed(messages)):
            for framed in parts:
                if framed and (found := schema_id(framed)) and found[0] not in self:
                    yield place, found[0]

    def fetch(self, schemas: Iterable[SchemaId]) -> None:
        """Afterwards each is known, if only as unusable. Raises `RegistryDown`."""
        for schema in schemas:
            if schema not in self:
                try:
                    self._readers[schema] = self._reader(schema)
                except LookupError as error:
                    self._unusable[schema] = time.monotonic(), str(error)

    def _reader(self, schema: SchemaId) -> ToJson:
        found = self._client.by_id(schema)
        if found is None:
            raise LookupError(f"the Schema Registry has no schema {schema}")
        imports: dict[str, str] = {}
        if found.schema_type != "JSON":
            self._gather(found, imports, set())
        try:
            return FORMATS[found.schema_type](found.schema, list(imports.items()))
        except Exception as error:  # each library raises different errors
            raise LookupError(f"schema {schema} cannot be used: {error!r:.200}") from None

    def _gather(self, schema: Registered, imports: dict[str, str], visited: set[str]) -> None:
        references: list[Reference] = schema.references or []
        for reference in references:
            if reference.name not in visited and len(visited) < MAX_IMPORTS:
                visited.add(reference.name)
                if (found := self._client.by_reference(reference)) is None:
                    raise LookupError(f"the Schema Registry has no subject {reference.subject!r:.200}")
                self._gather(found, imports, visited)
                imports[reference.name] = found.schema

    def in_json(self, messages: Messages, max_bytes: int) -> Messages:
        """The same messages in JSON. No schema may be lacking. Values above `max_bytes` stay as they are."""
        values, keys, unreadable = list(messages.values), list(messages.keys), list(messages.unreadable)
        for place, (key, value) in enumerate(_framed(messages)):
            try:
                if value and len(value) <= max_bytes:
                    values[place] = self.to_json(value)
                if key and schema_id(key):
                    keys[place] = _unquoted(self.to_json(key))
            except Refusal as refusal:
                values[place] = None
                unreadable.append(refusal.of(place))
        return replace(messages, values=values, keys=keys, unreadable=unreadable)

    def to_json(self, framed: bytes) -> bytes:
        """Bytes that are not framed stay as they are. Raises `Refusal`."""
        if (found := schema_id(framed)) is None:
            return framed
        schema, start = found
        if (reader := self._readers.get(schema)) is None:
            raise Refusal(Reason.UNKNOWN_SCHEMA, self._unusable[schema][1])
        try:
            return reader(framed[start:])
        except Exception as error:
            raise Refusal(
                Reason.NOT_AS_SCHEMA, f"it does not fit its schema, {schema}: {error!r:.100}"
            ) from None
