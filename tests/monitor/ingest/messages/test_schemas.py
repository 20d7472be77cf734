"""Every valid kind of schema is read, and only a registry that fails holds messages back."""

import base64
import json
import struct

import pytest
from confluent_kafka.schema_registry.confluent.type.decimal_pb2 import Decimal
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto

from spcmon.monitor.core.batch import Inputs
from spcmon.monitor.ingest.messages import MessageReader, Messages
from spcmon.monitor.ingest.messages.schemas import RegistryClient, RegistryDown, Schemas, cache
from tests.support.schema_registry import Registry

AVRO_ROW, PROTOBUF_ROW = struct.pack("<d", 1.5), b"\x09" + struct.pack("<d", 1.5)
"""The field `a`."""
ROW_REFERENCE = {"name": "plant.Row", "subject": "row", "version": 1}


@pytest.fixture
def registry():
    with Registry() as registry:
        yield registry


def connect(registry):
    return Schemas(RegistryClient(registry.url, lambda: ("Bearer t0ken", None)))


def framed(registered, body):
    return b"\0" + registered["id"].to_bytes(4) + body


def read(schemas, values, keys=None, topic="plant"):
    """The readings of `a`, and the rejections."""
    messages = Messages(values, keys or [b"m"] * len(values), range(len(values)), topic=topic)
    schemas.fetch(schema for _, schema in schemas.lacking(messages))
    rows = MessageReader(Inputs.sensors(("a",)), schemas=schemas).read(messages)
    return [a for batch in rows.batches for (a,) in batch.values.tolist()], rows.rejected


def avro(field="a", **more):
    record = {"type": "record", "name": "plant.Row", "fields": [{"name": field, "type": "double"}]}
    return {"schema": json.dumps(record), **more}


def protobuf(message, imports=(), references=(), **fields):
    """Each field is a double, or has the name of its type."""
    file = FileDescriptorProto(package="plant", syntax="proto3", dependency=imports)
    described = file.message_type.add(name=message).field
    for number, (name, kind) in enumerate(fields.items(), 1):
        given = {"type_name": kind} if kind else {"type": FieldDescriptorProto.TYPE_DOUBLE}
        described.add(name=name, number=number, **given)
    schema = base64.b64encode(file.SerializeToString()).decode()
    return {"schemaType": "PROTOBUF", "schema": schema, "references": list(references)}


@pytest.mark.parametrize("deleted", [False, True])
def test_an_avro_union_of_references_even_if_softly_deleted(registry, deleted):
    registry.register("row", avro(deleted=deleted))
    union = registry.register("plant-value", {"schema": '["plant.Row"]', "references": [ROW_REFERENCE]})
    assert read(connect(registry), [framed(union, b"\0" + AVRO_ROW)]) == ([1.5], [])


def test_one_number_in_two_contexts_is_two_schemas_with_references_of_their_own(registry):
    registry.register("row", avro("other"))
    registry.register(":.east:row", avro())
    union = {"schema": '["plant.Row"]', "references": [ROW_REFERENCE], "id": 9}
    registry.register("plant-value", avro(id=9))
    registry.register(":.east:east-value", union)
    schemas = connect(registry)
    assert read(schemas, [framed(union, AVRO_ROW)]) == ([1.5], [])
    assert read(schemas, [framed(union, b"\0" + AVRO_ROW)], topic="east") == ([1.5], [])


def test_protobufs_built_in_types(registry):
    imports = ["confluent/type/decimal.proto", "google/type/date.proto"]
    row = registry.register(
        "plant-value", protobuf("Row", imports, a=".confluent.type.Decimal", day=".google.type.Date")
    )
    decimal = Decimal(value=(-250).to_bytes(2, signed=True), precision=5, scale=2).SerializeToString()
    body = b"\0\x0a" + bytes([len(decimal)]) + decimal + b"\x12\x02\x10\x03"
    assert read(connect(registry), [framed(row, body)]) == ([-2.5], [])


def test_karapace_compiles_an_import_only_by_its_id(registry):
    registry.karapace = True
    registry.register("row", protobuf("Row", a=None))
    references = [{**ROW_REFERENCE, "name": "row.proto"}]
    outer = registry.register(
        "plant-value", protobuf("Outer", ["row.proto"], references, values=".plant.Row")
    )
    assert read(connect(registry), [framed(outer, b"\0\x0a\x09" + PROTOBUF_ROW)]) == ([1.5], [])


def test_apicurios_type_name_is_read_and_its_long_id_gets_the_remedy(registry):
    row = registry.register("plant-value", protobuf("Row", a=None))
    values = [framed(row, b"\x05\x0a\x03Row" + PROTOBUF_ROW), b"\0" + (1).to_bytes(8) + PROTOBUF_ROW]
    readings, [(place, _, detail)] = read(connect(registry), values)
    assert (readings, place) == ([1.5], 1) and "as-confluent" in detail


@pytest.mark.parametrize("start", [b"\x00\x9c", b"\x00\x1c", b"\x01\x9c"])
def test_bytes_that_only_look_framed_are_rejected_alone(registry, start):
    registry.karapace = True  # which has no route for a GUID
    good, stray = framed(registry.register("plant-value", avro()), AVRO_ROW), start + bytes(range(16))
    readings, rejected = read(connect(registry), [stray, good, good], [b"m", stray, b"m"])
    assert readings == [1.5]
    assert [rejection[:2] for rejection in rejected] == [(0, "unknown_schema"), (1, "unknown_schema")]


def test_a_login_without_permission_holds_messages_until_it_has_one(registry):
    schemas, value = connect(registry), framed(registry.register("plant-value", avro()), AVRO_ROW)
    registry.unauthorized = True
    with pytest.raises(RegistryDown, match="no subject to this login"):
        read(schemas, [value])
    registry.unauthorized = False
    assert read(schemas, [value]) == ([1.5], [])


def test_a_withheld_schema_holds_messages_for_a_time_and_an_outage_for_good(registry, monkeypatch):
    schemas, value = connect(registry), framed({"id": 7}, AVRO_ROW)
    registry.failing = {"schemas/ids/7": 500, "schemas/ids/1": 403}
    with pytest.raises(RegistryDown, match="answered 500"):
        read(schemas, [value])
    monkeypatch.setattr(cache, "MAX_WITHHELD_SECONDS", 0)
    registry.status = 503
    with pytest.raises(RegistryDown, match="answered 503"):
        read(schemas, [value])
    registry.status = None
    assert [reason for _, reason, _ in read(schemas, [value])[1]] == ["unknown_schema"]
