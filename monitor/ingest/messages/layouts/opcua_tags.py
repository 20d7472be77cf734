"""What OPC UA's JSON means beyond its paths: a data set's status, zeros that are left out, and heartbeats."""

from typing import Any

from ...align.readings import HEARTBEAT
from .paths import Envelope
from .tags import EntryHeader, Gathered, TagReader

_NUMERIC_TYPES = range(1, 12)
"""The built-in types from Boolean to Double."""


class OpcUaReader(TagReader):
    def _read_fields(self, entry: Any, message: Envelope, header: EntryHeader, gathered: Gathered) -> None:
        fields = self._fields(entry, message)
        if not header.good and type(fields) is dict:
            # OPC Publisher gives a data set the status of its first bad field.
            header.good = not all(self._is_good(cell, message) for cell in fields.values())
        if type(entry) is dict and entry.get("MessageType") == "ua-keepalive":
            gathered.understood = True
        first = len(gathered.readings)
        super()._read_fields(entry, message, header, gathered)
        # A heartbeat repeats a value with its first source time, so the aligner needs both times.
        for place, (stream, tag, time, value, origin) in enumerate(gathered.readings[first:], first):
            if time < header.time:
                gathered.readings[place] = stream, HEARTBEAT, header.time, (tag, time, value), origin

    def _field_is_good(self, cell: dict[str, Any], message: Envelope, header: EntryHeader) -> bool:
        has_status = self._quality(cell, message) is not None
        return self._is_good(cell, message) if has_status else header.good

    def _field_value(self, cell: dict[str, Any], message: Envelope) -> Any:
        """The compact encoding gives a value's type, and leaves out a value that is that type's default."""
        value = self._value(cell, message)
        if value is None or type(value) is dict:
            variant = value or cell
            if variant.get("UaType", variant.get("Type")) in _NUMERIC_TYPES and "Value" not in variant:
                return 0.0
        return value
