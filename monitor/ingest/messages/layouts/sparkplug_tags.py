"""What Sparkplug B means beyond its paths: sessions, types from the birth, templates and history."""

from typing import Any

from ...align.readings import HISTORY
from ..incoming import Messages
from ..reasons import Reason
from .paths import Envelope, as_name
from .sparkplug import MAX_TYPES, TYPED_FIELDS, restore_sign, signed_bits
from .tags import EntryHeader, Gathered, TagReader

MAX_TEMPLATE_DEPTH = 8

_STATE_TOPICS = ("spBv1.0/STATE/", "STATE/")
"""Of a host application, in Sparkplug 3.0 and 2.2."""
_STATE_KEYS = tuple(topic.encode() for topic in _STATE_TOPICS)


class SparkplugReader(TagReader):
    def _is_control(self, messages: Messages, place: int) -> bool:
        return (messages.keys[place] or b"").startswith(_STATE_KEYS)

    def _read_message(self, message: Envelope, event: str | None, gathered: Gathered) -> None:
        document = message.document
        if type(document) is dict and str(document.get("topic")).startswith(_STATE_TOPICS):
            gathered.understood = True
            return
        if event in ("NBIRTH", "NDEATH"):
            gathered.understood = True
            node, session = self._opener.stream(document, message, gathered.stream), self._session(message)
            if event == "NBIRTH":
                # A node needs no model of its own to have devices that do.
                self._state(node, gathered, despite=Reason.NO_MODEL).session = session
            elif (
                (known := self._aligner.streams.get(node))
                and session
                and known.session not in (None, session)
            ):
                return  # the will of an earlier connection
        super()._read_message(message, event, gathered)

    def _session(self, message: Envelope) -> str | None:
        metrics = self._opener.listed(message)
        for metric in metrics if type(metrics) is list else ():
            if self._tag(metric, message) == "bdSeq":
                return (as_name(self._value(metric, message)) or "")[:20] or None
        return None

    def _read_tag(
        self, entry: Any, message: Envelope, tag: str, header: EntryHeader, gathered: Gathered, depth: int = 0
    ) -> None:
        if type(entry) is not dict:
            raise self._opener.misfit("a metric is no object", entry)
        if entry.get("is_historical") or entry.get("isHistorical"):
            gathered.understood = True
            if column := self._count(tag):
                gathered.readings.append((header.stream, HISTORY, header.time, column, gathered.origin))
            return
        template = entry.get("template_value") or entry.get("templateValue") or entry.get("value")
        if type(template) is dict and type(members := template.get("metrics")) is list:
            if template.get("is_definition") or template.get("isDefinition"):
                gathered.understood = True
            elif depth < MAX_TEMPLATE_DEPTH:
                for member in members:
                    if name := as_name(self._tag(member, message)):
                        inner = EntryHeader(
                            header.stream,
                            header.source,
                            self._member_time(member, message, header),
                            header.good and self._is_good(member, message),
                        )
                        self._read_tag(member, message, f"{tag}/{name}", inner, gathered, depth + 1)
            return
        if not TYPED_FIELDS.isdisjoint(entry) and self._column(tag):
            self._apply_type(entry, tag, header.stream, gathered)
        if entry.get("is_null") or entry.get("isNull"):
            gathered.understood = True
        super()._read_tag(entry, message, tag, header, gathered)

    def _member_time(self, member: dict[str, Any], message: Envelope, header: EntryHeader) -> float:
        return self._opener.time(member, message, header.time) if member.get("timestamp") else header.time

    def _apply_type(self, metric: dict[str, Any], tag: str, stream: str, gathered: Gathered) -> None:
        """Only the birth need give a metric's type, without which an integer's sign is unknown."""
        bits = signed_bits(metric)
        if bits is not None:
            types = self._state(stream, gathered).signed_bits
            if tag in types or len(types) < MAX_TYPES:
                types[tag] = bits
        elif known := self._aligner.streams.get(stream):
            bits = known.signed_bits.get(tag)
        if bits is not None:
            restore_sign(metric, bits)
