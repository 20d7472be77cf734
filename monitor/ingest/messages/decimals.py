"""Decimals that travel as bytes: a big-endian two's complement integer in base64, and a scale."""

import base64
from typing import Any

CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"
MAX_DEPTH = 6


def with_decimals(cell: Any, schema: Any = None, depth: int = MAX_DEPTH) -> Any:
    """The same JSON with a number for each decimal. One that is damaged stays as it is.

    The scale is in Kafka Connect's `schema`, or beside the bytes, as in Debezium and Confluent's Protobuf.

    >>> with_decimals({"flow": {"scale": 2, "value": "/wY="}})
    {'flow': -2.5}
    """
    schema = schema if type(schema) is dict else {}
    if schema.get("name") == CONNECT_DECIMAL and type(parameters := schema.get("parameters")) is dict:
        return _number(cell, parameters.get("scale"), otherwise=cell)
    if type(cell) is not dict or not depth:
        return cell
    if cell.keys() - {"precision"} == {"scale", "value"}:
        return _number(cell["value"], cell["scale"], otherwise=cell)
    fields = schema["fields"] if type(schema.get("fields")) is list else ()
    schemas = {str(field.get("field")): field for field in fields if type(field) is dict}
    return {name: with_decimals(inner, schemas.get(name), depth - 1) for name, inner in cell.items()}


def _number(text: Any, scale: Any, otherwise: Any) -> Any:
    try:
        unscaled = int.from_bytes(base64.b64decode(text, validate=True), signed=True)
        return float(f"{unscaled}e{-int(scale)}")
    except (TypeError, ValueError, OverflowError):
        return otherwise
