"""For each kind of schema, a function from a message's body to JSON."""

import base64
import importlib
import io
import json
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import msgspec

from ..decimals import with_decimals
from .client import is_compiled

ToJson = Callable[[bytes], bytes]
Imports = Sequence[tuple[str, str]]
"""The name and text of each schema that another refers to, after those that it refers to itself."""

_WELL_KNOWN = "any duration empty field_mask struct timestamp wrappers descriptor source_context type api"
_DECIMAL = "confluent/type/decimal.proto"


def _json_schema(schema: str, imports: Imports) -> ToJson:
    return lambda body: body


def _avro(schema: str, imports: Imports) -> ToJson:
    import fastavro

    named: dict[str, Any] = {}
    for _, text in imports:
        fastavro.parse_schema(json.loads(text), named)
    # Only a record keeps the types that it refers to. A record of one field has that field's bytes.
    wrapper = {
        "type": "record",
        "name": "spcmon.Message",
        "fields": [{"name": "body", "type": json.loads(schema)}],
    }
    parsed = fastavro.parse_schema(wrapper, named)

    def to_json(body: bytes) -> bytes:
        wrapped: Any = fastavro.schemaless_reader(io.BytesIO(body), parsed, None)
        return msgspec.json.encode(wrapped["body"])

    return to_json


def _protobuf(schema: str, imports: Imports) -> ToJson:
    from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

    pool = descriptor_pool.DescriptorPool()
    described = descriptor_pb2.FileDescriptorProto
    modules = (importlib.import_module(f"google.protobuf.{name}_pb2") for name in _WELL_KNOWN.split())
    files = [*(described.FromString(module.DESCRIPTOR.serialized_pb) for module in modules), _decimal_file()]
    compiled = [(name, text) for name, text in imports if is_compiled(text)]
    for name, text in (*compiled, ("spcmon-message.proto", schema)):
        files.append(described.FromString(base64.b64decode(text, validate=True)))
        files[-1].name = name
    has_decimals = any(_DECIMAL in file.dependency for file in files)
    types: dict[str, set[str]] = {}
    for file in files:
        if file.name not in types:
            types[file.name] = {name for name, _ in _types(file)}
            _without_unknown_imports(file, types)
            pool.Add(file)
    main = files[-1]

    @lru_cache(64)
    def message_type(name: str) -> Any:
        return message_factory.GetMessageClass(pool.FindMessageTypeByName(name))

    def named_type(body: bytes) -> tuple[str, int]:
        """Apicurio starts with a small message that names the type, and Confluent with its indexes."""
        if len(body) > 3 and body[1] == 0x0A and body[2] == body[0] - 2:
            name = body[3 : 1 + body[0]].decode(errors="replace")
            for candidate in (name, f"{main.package}.{name}"):
                if f".{candidate}" in types[main.name]:
                    return candidate, 1 + body[0]
        indexes, start = _message_indexes(body)
        return indexed_type(indexes), start

    @lru_cache(64)
    def indexed_type(indexes: tuple[int, ...]) -> str:
        names, level = [main.package] if main.package else [], main.message_type
        for index in indexes:
            names.append(level[index].name)
            level = level[index].nested_type
        return ".".join(names)

    def to_json(body: bytes) -> bytes:
        """Protobuf does not send a plain field that is 0, so an absent one is 0."""
        name, start = named_type(body)
        fields = json_format.MessageToDict(
            message_type(name).FromString(body[start:]),
            always_print_fields_with_no_presence=True,
            preserving_proto_field_name=True,
            descriptor_pool=pool,
        )
        return msgspec.json.encode(with_decimals(fields) if has_decimals else fields)

    return to_json


def _decimal_file() -> Any:
    """The one type built into Confluent's registry that holds a reading."""
    from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto

    file = FileDescriptorProto(name=_DECIMAL, package="confluent.type", syntax="proto3")
    fields = file.message_type.add(name="Decimal").field
    fields.add(name="value", number=1, type=FieldDescriptorProto.TYPE_BYTES)
    fields.add(name="scale", number=3, type=FieldDescriptorProto.TYPE_INT32)
    return file


def _types(file: Any) -> Iterator[tuple[str, Any]]:
    """The full name and the fields of each message and enum of a file."""
    prefix = f".{file.package}" if file.package else ""
    scopes = [(prefix, file.message_type, file.enum_type)]
    for scope, messages, enums in scopes:
        yield from ((f"{scope}.{enum.name}", ()) for enum in enums)
        for message in messages:
            yield f"{scope}.{message.name}", message.field
            scopes.append((f"{scope}.{message.name}", message.nested_type, message.enum_type))


def _without_unknown_imports(file: Any, types: dict[str, set[str]]) -> None:
    """A registry does not list the imports that it has built in, such as `google.type.Date`.

    A field of such a type is no number, so it is read as plain bytes.
    """
    if all(name in types for name in file.dependency):
        return
    file.ClearField("public_dependency")
    file.ClearField("extension")
    file.dependency[:] = [name for name in types if name != file.name]
    known = set().union(*types.values())
    for _, fields in _types(file):
        for field in fields:
            suffix = f".{field.type_name.lstrip('.')}"
            if field.type_name and not any(name.endswith(suffix) for name in known):
                field.ClearField("type_name")
                field.type = field.TYPE_BYTES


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
