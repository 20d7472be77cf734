"""The lines of a file as the Kafka records that they were, or would be: bare messages, or a dump."""

from collections.abc import Sequence
from contextlib import suppress
from math import nan
from typing import Any

from ...core.batch import DEFAULT_STREAM
from ...core.errors import InputError
from ...core.names import Lookup, fold
from ...core.text import quoted
from ...core.times import LATEST
from ..files.encoding import Text
from ..files.json_lines import Document, document, line_blocks
from ..files.table import SAMPLE_ROWS
from ..messages import MessageLimits, Messages
from ..messages.layouts import parse_layout
from ..messages.layouts.opening import Opener
from ..messages.layouts.paths import Envelope
from ..messages.reasons import Refusal
from ..request import ReadRequest
from .dumped_record import DumpedRecord


class MessageLines:
    def __init__(self, text: Text, documents: Sequence[Document], request: ReadRequest) -> None:
        self.text, self._request = text, request
        self.is_dump = 2 * sum(map(DumpedRecord.is_one, documents)) > len(documents)
        self.stream_field: str | None = None
        """The field of a message that stands for its key."""
        self.documents = (
            [m.document for m in self.sample() if isinstance(m.document, dict)] if self.is_dump else documents
        )
        self.known = Lookup(list({name: None for message in self.documents for name in labels(message)}))
        remembered = request.remembered.options.stream_column
        usual_names = () if self.is_dump else ("stream", "key")
        self.stream_field = self.field(request.options.stream_column, remembered, *usual_names)

    def field(self, *candidates: str | None) -> str | None:
        """The first that the messages have, and that is no sensor."""
        wanted = Lookup(self._request.inputs.columns)
        return next((name for name in candidates if name and name in self.known and name not in wanted), None)

    def require(self, name: str | None, option: str) -> None:
        if name and name not in self.known:
            raise InputError(f"{self.text.source.name}: has no field {quoted(name)} for {option}")

    def sample(self) -> list[Envelope]:
        numbers, lines, _ = next(line_blocks(self.text), ([], [], 0))
        return envelopes(self.messages(lines[:SAMPLE_ROWS], numbers[:SAMPLE_ROWS]))

    def messages(self, lines: Sequence[bytes], rows: Sequence[int]) -> Messages:
        stream = self._request.stream
        default = None if stream == DEFAULT_STREAM else stream.encode()
        if not self.is_dump:
            keys = (
                [self._key(line) or default for line in lines]
                if self.stream_field
                else [default] * len(lines)
            )
            return Messages(lines, keys, rows, default_stream=stream)
        records, values = zip(*map(DumpedRecord.of, lines), strict=True) if lines else ((), ())
        keys = [
            (self.stream_field and value and self._key(value))
            or (record.key and record.key.encode())
            or default
            for record, value in zip(records, values, strict=True)
        ]
        received = [r.ts / 1000 if r.ts is not None and 0 <= r.ts < 1000 * LATEST else nan for r in records]
        return Messages(values, keys, rows, received, lambda place, name: records[place].header(name), stream)

    def _key(self, line: bytes) -> bytes | None:
        found, wanted = labels(document(line) or {}), self.stream_field or ""
        key = found.get(wanted)
        if key is None:
            key = next((cell for name, cell in found.items() if fold(name) == fold(wanted)), None)
        return None if key is None else str(key).encode(errors="replace")


def envelopes(messages: Messages) -> list[Envelope]:
    """Those of the messages that are JSON."""
    opener, found = Opener(parse_layout("list=."), MessageLimits()), []
    for place in range(len(messages.values)):
        with suppress(Refusal):
            found.append(opener.open(messages, place))
    return found


def labels(message: Document) -> dict[str, Any]:
    """A message's top-level fields, and Telegraf's."""
    inner = [part for name in ("fields", "tags") if isinstance(part := message.get(name), dict)]
    return {name: cell for part in (*inner, message) for name, cell in part.items()}
