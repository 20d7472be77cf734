"""Whole rows inside an envelope, such as Debezium's: each is taken out and read as an ordinary message."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from math import nan
from typing import Any

import msgspec
import numpy as np

from ....core import names
from ..decoder import Decoded, Decoder
from ..incoming import Messages
from ..reasons import Reason, Refusal, Rejection, excerpt
from ..settings import MessageLimits
from .layout import Layout
from .opening import FROM_CONNECT, Opener, is_ordinary, unbatched
from .paths import Envelope, alternatives, getter, steps

_BASE64 = re.compile(r"[A-Za-z0-9+/]{2,}==?")


class RowReader:
    def __init__(self, decoder: Decoder, layout: Layout, limits: MessageLimits) -> None:
        self._decoder, self._opener = decoder, Opener(layout, limits, decoder.inputs)
        self._skipped, self._quality = alternatives(layout.skip), getter(layout.quality)
        roles = (steps(path) for role in (layout.time, layout.stream) for path in alternatives(role))
        self._roles = {path[0] for path in roles if len(path) == 1} - {*decoder.inputs.columns}
        self._may_be_decimal = decoder.inputs.columns if layout.preset in FROM_CONNECT else ()

    def read(self, messages: Messages) -> Decoded:
        """A message may give several rows, or none if the layout skips it."""
        places: list[int] = []
        inner: list[tuple[bytes | None, bytes | None]] = []
        rejected: list[Rejection] = []
        for place in range(len(messages.values)):
            try:
                found = self._unwrapped(messages, place)
            except Refusal as refusal:
                rejected.append(refusal.of(place))
            else:
                inner += found
                places += [place] * len(found)
        values, keys = [value for value, _ in inner], [key for _, key in inner]
        decoded = self._decoder.decode(replace(messages.take(places), values=values, keys=keys))
        refused = {places[i]: (places[i], reason, detail) for i, reason, detail in reversed(decoded.rejected)}
        accepted = np.array(places, np.int64)[decoded.accepted]
        return replace(decoded, accepted=accepted, rejected=sorted([*rejected, *refused.values()]))

    def _unwrapped(self, messages: Messages, place: int) -> Sequence[tuple[bytes | None, bytes | None]]:
        if messages.values[place] is None and self._skipped:  # a tombstone follows each deletion
            return []
        message = self._opener.open(messages, place)
        if is_ordinary(message.document):
            return [(messages.values[place], messages.keys[place])]
        batch = unbatched(message)
        kept = [part for part in batch if not self._opener.skips(part, self._opener.event(part))]
        rows = [self._row(entry, part) for part in kept for entry in self._opener.entries(part)]
        if not rows and (kept or not batch):
            raise Refusal(Reason.WRONG_SHAPE, "its list of rows is empty")
        return rows

    def _row(self, entry: Any, message: Envelope) -> tuple[bytes, bytes]:
        if type(entry) is not dict:
            raise self._opener.misfit("an entry is no object", entry)
        for name in self._may_be_decimal:
            if type(cell := entry.get(name)) is str and _BASE64.fullmatch(cell):
                remedy = "Have the connector send schemas, or set decimal.handling.mode=double"
                raise Refusal(Reason.WRONG_SHAPE, f"{excerpt(name)} is a decimal without its scale. {remedy}")
        stream, time = self._opener.stream(entry, message, ""), self._opener.time(entry, message, nan)
        self._opener.check_stream(stream)
        row = {name: cell for name, cell in entry.items() if name not in self._roles}
        if self._decoder.inputs.discover:
            row = {name: cell for name, cell in row.items() if not names.names_timestamp(name)}
        if time == time:
            row[self._decoder.fields.time] = time
        if (quality := self._quality(entry, message)) is not None:
            row = {**row, "values": row.get("values", row), "quality": quality}
        try:
            return msgspec.json.encode(row), stream.encode()
        except (ValueError, RecursionError):  # half a surrogate pair
            return json.dumps(row).encode(), stream.encode()
