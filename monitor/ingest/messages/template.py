"""Messages that differ only in their values, as those of one producer do, read without a JSON parser.

A template is the text of one message around its values. The compiled reader compares that text, and takes the
readings straight into an array, where a parser would make an object of each.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import msgspec
import numpy as np
from msgspec.structs import astuple

from spcmon._arrays import BoolArray, FloatArray

from ...core import kernels
from .message_type import Getter, MessageType, Scalar

_TOKEN = re.compile(rb'"(?:[^"\\]|\\.)*+"?(\s*:)?|[^\s{}\[\],:"]+')
"""A name with its colon, or a value."""
_decode_cells = msgspec.json.Decoder(list[Scalar]).decode


@dataclass(frozen=True, eq=False)
class TemplateRows:
    fits: BoolArray
    """For each message. The rest is of those that fit."""
    values: FloatArray
    cells: dict[Getter, list[Scalar]]
    """The values of each field that has a role, or holds a quality."""


@dataclass(frozen=True, eq=False)
class Template:
    pieces: list[bytes]
    """The text before, between and after the values."""
    column: list[int]
    """For each value, its sensor; or −1 for a cell, which is any other value."""
    sensors: int
    cell: dict[Getter, int | None]
    """The place of a field's value among the cells. None if the messages lack it."""

    @classmethod
    def of(cls, message: bytes, message_type: MessageType) -> Self | None:
        """None unless the message is of this type, whatever its values."""
        spans = [token.span() for token in _TOKEN.finditer(message) if not token[1]]
        ends = [0, *(end for span in spans for end in span), len(message)]
        pieces = [message[start:stop] for start, stop in zip(ends[::2], ends[1::2], strict=True)]
        # With its place standing for each value, the type itself tells what is where.
        text = b"".join(b"%b %d " % (piece, place) for place, piece in enumerate(pieces[:-1])) + pieces[-1]
        try:
            numbered = message_type.decode(text)
        except (msgspec.DecodeError, UnicodeDecodeError):
            return None
        sensors = astuple(message_type.body(numbered) if message_type.body else numbered)
        sensors = sensors[: len(message_type.columns)]
        if not all(type(place) is float for place in sensors):  # NaN for one that is absent
            return None
        column_at = {place: column for column, place in enumerate(sensors)}
        others = [place for place in range(len(spans)) if place not in column_at]
        fields = [*message_type.roles.values(), *(field for _, field in message_type.qualities)]
        places = {field: field(numbered) for field in fields}
        if not all(place is None or place in others for place in places.values()):
            return None
        cell = {field: None if place is None else others.index(place) for field, place in places.items()}
        return cls(pieces, [column_at.get(place, -1) for place in range(len(spans))], len(sensors), cell)

    def read(self, messages: Sequence[bytes]) -> TemplateRows:
        values = np.empty((len(messages), self.sensors))
        fits, others, used = kernels.call(
            "read_messages",
            text=np.frombuffer(b"\0".join([*messages, b""]), np.uint8),
            lengths=np.fromiter(map(len, messages), np.int64, len(messages)),
            fixed=np.frombuffer(b"".join(self.pieces), np.uint8),
            piece_length=np.array([len(piece) for piece in self.pieces]),
            column=np.array(self.column),
            values=values,
        )
        found, cells = int(fits.sum()), _decode_cells(b"[%b]" % others[: used[0]][:-1].tobytes())
        by_field: dict[Getter, list[Scalar]] = {
            field: [None] * found if place is None else cells[place :: self.column.count(-1)]
            for field, place in self.cell.items()
        }
        return TemplateRows(fits, values[:found], by_field)
