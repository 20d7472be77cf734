"""For each kind of schema, a function from a message's body to JSON."""

import base64
import importlib
import io
import json
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import msgspec

ToJson = Callable[[bytes], bytes]
Imports = Sequence[tuple[str, str]]
"""The name and text of each schema that another refers to, after those that it refers to itself."""

_WELL_KNOWN = "any duration empty field_mask struct timestamp wrappers descriptor source_context type api"


def _json_schema(schema: str, imports: Imports) -> ToJson:
    return lambda body: body


def _avro(schema: str, imports: Imports) -> ToJson:
    import fastavro

    named: dict[str, Any] = {}
    for _, text in imports:
        fastavro.parse_schema(json.loads(text), named)
    parsed = fastavro.parse_schema(json.loads(schema), named)
    return lambda body: msgspec.json.encode(fastavro.schemaless_reader(io.BytesIO(body), parsed, None))


def _protobuf(schema: str, imports: Imports) -> ToJson:
    from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

    pool = descriptor_pool.DescriptorPool()
    for name in _WELL_KNOWN.split():
        pool.AddSerializedFile(
            importlib.import_module(f"google.protobuf.{name}_pb2").DESCRIPTOR.serialized_pb
        )
    known = {f"google/protobuf/{name}.proto" for name in _WELL_KNOWN.split()}
    for name, text in (*imports, ("spcmon-message.proto", schema)):
        file = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
        file.name = name
        # A registry does not list the imports that it has built in. They only hold options.
        needed = [other for other in file.dependency if other in known]
        file.ClearField("public_dependency")
        file.dependency[:] = needed
        if name not in known:
            pool.Add(file)
            known.add(name)

    @lru_cache(64)
    def message_type(indexes: tuple[int, ...]) -> Any:
        names, level = [file.package] if file.package else [], file.message_type
        for index in indexes:
            names.append(level[index].name)
            level = level[index].nested_type
        return message_factory.GetMessageClass(pool.FindMessageTypeByName(".".join(names)))

    def to_json(body: bytes) -> bytes:
        """Protobuf does not send a plain field that is 0, so an absent one is 0."""
        indexes, start = _message_indexes(body)
        fields = json_format.MessageToDict(
            message_type(indexes).FromString(body[start:]),
            always_print_fields_with_no_presence=True,
            preserving_proto_field_name=True,
            descriptor_pool=pool,
        )
        return msgspec.json.encode(fields)

    return to_json


def _message_indexes(body: bytes) -> tuple[tuple[int, ...], int]:
    """Which message of the file it is, as a count and so many places, in zigzag. Count 0 is the first."""
    numbers: list[int] = []
    at = 0
    while not numbers or len(numbers) <= numbers[0]:
        number = shift = 0
        while body[at] & 0x80 and shift < 28:
            number, shift, at = number | (body[at] & 0x7F) << shift, shift + 7, at + 1
        number, at = number | body[at] << shift, at + 1
        if number & 1:
            raise ValueError("a message index is negative")
        numbers.append(number >> 1)
    return tuple(numbers[1:]) or (0,), at


FORMATS: dict[str, Callable[[str, Imports], ToJson]] = {
    "AVRO": _avro,
    "PROTOBUF": _protobuf,
    "JSON": _json_schema,
}
