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
from .client import Reference, Registered, RegistryClient, SchemaId, SchemaWithheld
from .formats import FORMATS, ToJson

VALUE_HEADER, KEY_HEADER = "__value_schema_id", "__key_schema_id"
MAX_SCHEMAS, MAX_IMPORTS = 10_000, 500
RETRY_UNKNOWN_SECONDS = 60.0
MAX_WITHHELD_SECONDS = 3600.0
"""How long messages wait for a working registry to give their schema: time enough to mend a permission."""
_MAX_ID = 2**31 - 1
_APICURIO = "Apicurio 2's serializers need apicurio.registry.as-confluent=true"


def schema_id(framed: bytes, subject: str | None = None) -> tuple[SchemaId, int] | None:
    """The schema that some bytes name, and where their body starts. None where they are not framed."""
    if framed[:1] == b"\0" and len(framed) >= 5:
        return SchemaId(int.from_bytes(framed[1:5]), subject), 5
    if framed[:1] == b"\1" and len(framed) >= 17:
        return SchemaId(UUID(bytes=framed[1:17])), 17
    return None


def _subjects(messages: Messages) -> tuple[str | None, str | None]:
    """Of the keys and of the values, as serializers name them by default."""
    return (f"{messages.topic}-key", f"{messages.topic}-value") if messages.topic else (None, None)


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
        self._withheld_since: float | None = None
        """One clock for all schemas, or each stray record would hold its topic anew."""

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
        subjects = _subjects(messages)
        for place, parts in enumerate(_framed(messages)):
            for framed, subject in zip(parts, subjects, strict=True):
                if framed and (found := schema_id(framed, subject)) and found[0] not in self:
                    yield place, found[0]

    def fetch(self, schemas: Iterable[SchemaId]) -> None:
        """Afterwards each is known, if only as unusable. Raises `RegistryDown`."""
        withheld = None
        for schema in schemas:
            if schema in self:
                continue
            try:
                self._readers[schema] = self._reader(schema)
                self._withheld_since = None
            except LookupError as error:
                self._unusable[schema] = time.monotonic(), str(error)
            except SchemaWithheld as error:
                self._withheld_since = self._withheld_since or time.monotonic()
                if time.monotonic() - self._withheld_since < MAX_WITHHELD_SECONDS:
                    withheld = error
                else:
                    self._unusable[schema] = time.monotonic(), str(error)
        if withheld:
            raise withheld

    def _reader(self, schema: SchemaId) -> ToJson:
        if schema.id == 0:  # the first half of a number of eight bytes
            raise LookupError(f"it names schema 0, which no registry gives out. {_APICURIO}")
        found = None if isinstance(schema.id, int) and schema.id > _MAX_ID else self._client.by_id(schema)
        if found is None:
            raise LookupError(f"the Schema Registry has no schema {schema.id} that this login may read")
        imports: dict[str, str] = {}
        if found.schema_type != "JSON":
            self._gather(found, imports, set())
        try:
            return FORMATS[found.schema_type](found.schema, list(imports.items()))
        except MemoryError:
            raise
        except Exception as error:  # each library raises different errors
            raise LookupError(f"schema {schema.id} cannot be used: {error!r:.200}") from None

    def _gather(self, schema: Registered, imports: dict[str, str], visited: set[str]) -> None:
        references: list[Reference] = schema.references or []
        for reference in references:
            if reference.name not in visited and len(visited) < MAX_IMPORTS:
                visited.add(reference.name)
                if (found := self._client.by_reference(reference, schema)) is None:
                    raise LookupError(f"the Schema Registry has no subject {reference.subject!r:.200}")
                self._gather(found, imports, visited)
                imports[reference.name] = found.schema

    def in_json(self, messages: Messages, max_bytes: int) -> Messages:
        """The same messages in JSON. No schema may be lacking. Values above `max_bytes` stay as they are."""
        values, keys, unreadable = list(messages.values), list(messages.keys), list(messages.unreadable)
        key_subject, value_subject = _subjects(messages)
        for place, (key, value) in enumerate(_framed(messages)):
            try:
                if value and len(value) <= max_bytes:
                    values[place] = self.to_json(value, value_subject)
                if key and schema_id(key):
                    keys[place] = _unquoted(self.to_json(key, key_subject))
            except Refusal as refusal:
                values[place] = None
                unreadable.append(refusal.of(place))
        return replace(messages, values=values, keys=keys, unreadable=unreadable)

    def to_json(self, framed: bytes, subject: str | None = None) -> bytes:
        """Bytes that are not framed stay as they are. Raises `Refusal`."""
        if (found := schema_id(framed, subject)) is None:
            return framed
        schema, start = found
        if (reader := self._readers.get(schema)) is None:
            raise Refusal(Reason.UNKNOWN_SCHEMA, self._unusable[schema][1])
        try:
            return reader(framed[start:])
        except MemoryError:
            raise
        except Exception as error:
            raise Refusal(
                Reason.NOT_AS_SCHEMA, f"it does not fit its schema, {schema.id}: {error!r:.100}"
            ) from None
