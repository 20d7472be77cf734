"""The name that a Kafka key gives. Kafka Connect writes keys as JSON, or a struct as `Struct{id=5}`."""

import re
from typing import Any

import msgspec

from ....core.names import word
from ..reasons import Reason, Refusal
from .paths import as_name

_MACHINE = re.compile(r"(stream|machine|device|asset|equipment|station|line|plc|site|plant)(id|name|no)?")
_STRUCT = re.compile(r"Struct\{(.*)\}", re.DOTALL)
_SERIAL = re.compile(r"-?\d.*|[0-9a-f]{8}-.*|.*\d\d:\d\d.*", re.DOTALL | re.IGNORECASE)
"""A number, a UUID or a time."""


def key_name(key: bytes) -> str | None:
    """A primary key names one row, and no stream, apart from its columns that name a machine.

    >>> [key_name(key) for key in (b'"pump"', b'{"id": 5}', b"Struct{id=5}", b"Struct{machine_id=2,id=5}")]
    ['pump', None, None, '2']
    >>> key_name(b"Struct{name=pump}")
    'Struct{name=pump}'
    """
    try:
        text = key.decode()
    except UnicodeDecodeError:
        raise Refusal(Reason.BAD_KEY, "the key is not UTF-8") from None
    if struct := _STRUCT.fullmatch(text):
        columns = dict(part.partition("=")[::2] for part in struct[1].split(","))
        serials = (name for name, cell in columns.items() if _SERIAL.fullmatch(cell))
        return text if all(map(_names_machine, serials)) else _machine(columns)
    try:
        parsed = msgspec.json.decode(key) if text[0] in '{"' else text
    except (ValueError, RecursionError):
        return text
    parsed = parsed.get("payload", parsed) if isinstance(parsed, dict) else parsed
    return _machine(parsed) if isinstance(parsed, dict) else as_name(parsed)


def _names_machine(column: str) -> bool:
    return _MACHINE.fullmatch(word(column)) is not None


def _machine(columns: dict[str, Any]) -> str | None:
    parts = (as_name(cell) for name, cell in columns.items() if _names_machine(name))
    return "/".join(filter(None, parts)) or None
