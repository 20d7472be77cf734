"""Sparkplug B's own Protobuf payload, as the JSON that a bridge would have made of it."""

import zlib
from functools import cache
from typing import Any

from ..reasons import Reason, Refusal

# The fields that a reading needs, by message: name, number, type, and whether it is repeated.
_MESSAGES = {
    "Payload": [
        ("timestamp", 1, "uint64", False),
        ("metrics", 2, "Metric", True),
        ("seq", 3, "uint64", False),
        ("uuid", 4, "string", False),
        ("body", 5, "bytes", False),
    ],
    "Metric": [
        ("name", 1, "string", False),
        ("alias", 2, "uint64", False),
        ("timestamp", 3, "uint64", False),
        ("datatype", 4, "uint32", False),
        ("is_historical", 5, "bool", False),
        ("is_null", 7, "bool", False),
        ("properties", 9, "PropertySet", False),
        ("int_value", 10, "uint32", False),
        ("long_value", 11, "uint64", False),
        ("float_value", 12, "float", False),
        ("double_value", 13, "double", False),
        ("boolean_value", 14, "bool", False),
        ("string_value", 15, "string", False),
        ("template_value", 18, "Template", False),
    ],
    "Template": [("metrics", 2, "Metric", True), ("is_definition", 5, "bool", False)],
    "PropertySet": [("keys", 1, "string", True), ("values", 2, "PropertyValue", True)],
    "PropertyValue": [("int_value", 3, "uint32", False), ("long_value", 4, "uint64", False)],
}
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64, 5: 0, 6: 0, 7: 0, 8: 0, 13: 0}
"""By data type: Int8 to Int64, then the unsigned ones and DateTime. All travel in unsigned fields."""
_FIELD_BITS = {"int_value": 32, "intValue": 32, "long_value": 64, "longValue": 64}
_COMPRESSED = "SPBV1.0_COMPRESSED"
"""The `uuid` of a payload whose body is another, in zlib's or gzip's format."""

NAMESPACE = "spBv1.0/"
TYPED_FIELDS = frozenset(("datatype", *_FIELD_BITS))
"""The fields of a metric that give its type, or need it."""
MAX_TYPES = 50_000
"""Of one device."""
MAX_INFLATED_BYTES = 16 * 2**20


@cache
def _payload_type() -> Any:
    from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto")
    for message, fields in _MESSAGES.items():
        described = file.message_type.add(name=message)
        for name, number, kind, repeated in fields:
            label = kinds.LABEL_REPEATED if repeated else kinds.LABEL_OPTIONAL
            field = described.field.add(name=name, number=number, label=label)
            if kind in _MESSAGES:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


def payload_of(value: bytes) -> dict[str, Any]:
    """Raises `Refusal`."""
    payload = _parsed(value)
    if payload.uuid == _COMPRESSED:
        payload = _parsed(_inflated(payload.body))
    return {
        "timestamp": payload.timestamp or None,
        "seq": payload.seq,
        "metrics": list(map(_metric, payload.metrics)),
    }


def _parsed(value: bytes) -> Any:
    try:
        from google.protobuf.message import DecodeError
    except ImportError:
        raise Refusal(Reason.NOT_JSON, "it is not JSON, and Protobuf needs spcmon[schemas]") from None
    try:
        return _payload_type().FromString(value)
    except DecodeError:
        raise Refusal(Reason.NOT_JSON, "it is neither JSON nor a Sparkplug B payload") from None


def _inflated(body: bytes) -> bytes:
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)  # either header
    try:
        inflated = inflater.decompress(body, MAX_INFLATED_BYTES)
    except zlib.error:
        raise Refusal(Reason.NOT_JSON, "its compression is neither GZIP nor DEFLATE, or is damaged") from None
    if len(inflated) == MAX_INFLATED_BYTES:
        raise Refusal(Reason.TOO_LARGE, f"its compressed body inflates to over {MAX_INFLATED_BYTES:,} bytes")
    if not inflater.eof:
        raise Refusal(Reason.NOT_JSON, "its compressed body is cut short")
    return inflated


def _metric(metric: Any) -> dict[str, Any]:
    found = {field.name: value for field, value in metric.ListFields() if field.name != "properties"}
    if "int_value" in found or "long_value" in found:
        restore_sign(found, signed_bits(found))
    elif "template_value" in found:
        template = metric.template_value
        members = list(map(_metric, template.metrics))
        found["template_value"] = {"metrics": members, "is_definition": template.is_definition}
    for key, value in zip(metric.properties.keys, metric.properties.values, strict=False):
        if key == "Quality":
            found["properties"] = {"Quality": value.int_value or value.long_value}
    return {n: cell for n, cell in found.items() if not (metric.is_null and n.endswith("_value"))}


def signed_bits(metric: dict[str, Any]) -> int | None:
    """The width of a signed integer, and 0 for an unsigned one. None if its type is not known to be one."""
    datatype = metric.get("datatype")
    return _SIGNED_BITS.get(datatype) if type(datatype) is int else None


def restore_sign(metric: dict[str, Any], bits: int | None) -> None:
    """Read a metric's integer as its type says, whatever it was taken for before.

    Without a type, a number with its top bit set is far likelier negative than that large.
    """
    for name, width in _FIELD_BITS.items():
        if type(number := metric.get(name)) is int:
            size = 1 << (bits or width)
            lowest = 0 if bits == 0 else -size // 2
            metric[name] = (number - lowest) % size + lowest


class BirthTypes:
    """Gives the integers in a topic's payloads the types that their devices' births announced."""

    def __init__(self) -> None:
        self._bits: dict[tuple[object, ...], int | None] = {}

    def apply(self, topic: str, payload: dict[str, Any]) -> None:
        parts = topic.split("/")
        self._apply((*parts[:2], *parts[3:]), payload["metrics"])

    def _apply(self, owner: tuple[object, ...], metrics: list[dict[str, Any]]) -> None:
        for metric in metrics:
            name = (*owner, metric.get("alias", metric.get("name")))
            if "datatype" in metric:
                self._bits[name] = signed_bits(metric)
            restore_sign(metric, self._bits.get(name))
            self._apply(name, metric.get("template_value", {}).get("metrics", []))
