"""Whole rows inside an envelope, such as Debezium's: each is taken out and read as an ordinary message."""

import json
from dataclasses import replace
from math import nan
from typing import Any

import msgspec
import numpy as np

from ....core import names
from ..decoder import Decoded, Decoder
from ..incoming import Messages
from ..reasons import Refusal, Rejection
from ..settings import MessageLimits
from .layout import Layout
from .opening import Opener, is_ordinary
from .paths import Envelope, alternatives, getter, steps


class RowReader:
    def __init__(self, decoder: Decoder, layout: Layout, limits: MessageLimits) -> None:
        self._decoder, self._opener = decoder, Opener(layout, limits)
        self._skipped, self._quality = alternatives(layout.skip), getter(layout.quality)
        roles = (steps(path) for role in (layout.time, layout.stream) for path in alternatives(role))
        self._roles = {path[0] for path in roles if len(path) == 1} - {*decoder.inputs.columns}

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

    def _unwrapped(self, messages: Messages, place: int) -> list[tuple[bytes | None, bytes | None]]:
        if messages.values[place] is None and self._skipped:  # a tombstone follows each deletion
            return []
        message = self._opener.open(messages, place)
        if is_ordinary(message.document):
            return [(messages.values[place], messages.keys[place])]
        if self._opener.event(message) in self._skipped:
            return []
        return [self._row(entry, message) for entry in self._opener.entries(message)]

    def _row(self, entry: Any, message: Envelope) -> tuple[bytes, bytes]:
        if type(entry) is not dict:
            raise self._opener.misfit("an entry is no object", entry)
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
