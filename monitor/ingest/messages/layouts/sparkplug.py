"""Sparkplug B's own Protobuf payload, as the JSON that a bridge would have made of it."""

from functools import cache
from typing import Any

from ..reasons import Reason, Refusal

# The fields that a reading needs, by message: name, number, type, and whether it is repeated.
_MESSAGES = {
    "Payload": [
        ("timestamp", 1, "uint64", False),
        ("metrics", 2, "Metric", True),
        ("seq", 3, "uint64", False),
    ],
    "Metric": [
        ("name", 1, "string", False),
        ("alias", 2, "uint64", False),
        ("timestamp", 3, "uint64", False),
        ("datatype", 4, "uint32", False),
        ("is_null", 7, "bool", False),
        ("properties", 9, "PropertySet", False),
        ("int_value", 10, "uint32", False),
        ("long_value", 11, "uint64", False),
        ("float_value", 12, "float", False),
        ("double_value", 13, "double", False),
        ("boolean_value", 14, "bool", False),
        ("string_value", 15, "string", False),
    ],
    "PropertySet": [("keys", 1, "string", True), ("values", 2, "PropertyValue", True)],
    "PropertyValue": [("int_value", 3, "uint32", False), ("long_value", 4, "uint64", False)],
}
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
"""By data type. Signed numbers travel in unsigned fields."""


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
    try:
        from google.protobuf.message import DecodeError
    except ImportError:
        raise Refusal(Reason.NOT_JSON, "it is not JSON, and Protobuf needs spcmon[schemas]") from None
    try:
        payload = _payload_type().FromString(value)
    except DecodeError:
        raise Refusal(Reason.NOT_JSON, "it is neither JSON nor a Sparkplug B payload") from None
    return {
        "timestamp": payload.timestamp or None,
        "seq": payload.seq,
        "metrics": list(map(_metric, payload.metrics)),
    }


def _metric(metric: Any) -> dict[str, Any]:
    found = {field.name: value for field, value in metric.ListFields() if field.name != "properties"}
    for name, width in (("int_value", 32), ("long_value", 64)):
        # Without a type, a number with its top bit set is far likelier negative than that large.
        if name in found and (bits := _SIGNED_BITS.get(metric.datatype) if metric.datatype else width):
            found[name] = (found[name] + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)
    for key, value in zip(metric.properties.keys, metric.properties.values, strict=False):
        if key == "Quality":
            found["properties"] = {"Quality": value.int_value or value.long_value}
    return {n: cell for n, cell in found.items() if not (metric.is_null and n.endswith("_value"))}
