"""Records as messages in JSON, whatever they were written in."""

import time
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from ...core.times import LATEST
from ...ingest.messages.decoder import Rejection
from ...ingest.messages.layouts.opening import Messages
from ...ingest.messages.reasons import Reason, Refusal
from ...ingest.messages.schemas import Schemas, schema_id
from ...ingest.messages.schemas.cache import KEY_HEADER, VALUE_HEADER
from ...ingest.messages.schemas.client import SchemaId
from ..kafka.consumer import DamagedRecord, Record, header


def messages_of(
    records: Sequence[Record], schemas: Schemas | None, most_bytes: int
) -> tuple[Messages, list[Rejection]]:
    """The schemas must have been fetched. A damaged record, or one that its schema refuses, has no value."""
    values, keys = [record.value for record in records], [record.key for record in records]
    refused = [
        (place, Reason.CORRUPT, record.damage)
        for place, record in enumerate(records)
        if isinstance(record, DamagedRecord)
    ]
    for place, record in enumerate(records) if schemas else ():
        assert schemas
        key, value = _framed(record)
        try:
            if value and len(value) <= most_bytes:
                values[place] = schemas.to_json(value)
            if key and schema_id(key):
                keys[place] = _key(schemas.to_json(key))
        except Refusal as refusal:
            values[place] = None
            refused.append(refusal.of(place))
    stamps = np.array([record.timestamp for record in records], np.float64)
    received = np.where((stamps >= 0) & (stamps < 1000 * LATEST), stamps / 1000, time.time())
    offsets = [record.offset for record in records]
    return Messages(
        values, keys, offsets, received.tolist(), lambda i, name: header(records[i], name)
    ), refused


def _key(json: bytes) -> bytes:
    """A key that is a string names the stream."""
    try:
        return msgspec.json.decode(json, type=str).encode()
    except ValueError:
        return json


def _framed(record: Record) -> tuple[bytes | None, bytes | None]:
    """The key and the value, each after its header of a schema if it has one."""
    if not record.headers:
        return record.key, record.value
    key, value = record.key, record.value
    return (
        key and (header(record, KEY_HEADER) or b"") + key,
        None if value is None else (header(record, VALUE_HEADER) or b"") + value,
    )


def lacking_schemas(records: Sequence[Record], schemas: Schemas) -> Iterator[tuple[int, SchemaId]]:
    """Each schema that is yet to be fetched, with the place of the record that needs it."""
    for place, record in enumerate(records):
        for framed in _framed(record):
            if framed and (found := schema_id(framed)) and found[0] not in schemas:
                yield place, found[0]
