"""Many messages into a batch, with a reason for each that is refused."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spcmon._arrays import IntArray

from ...core.batch import Batch, Inputs
from . import general
from .blocks import blocks_of, merge
from .field_map import Document, FieldMap, Locator, at
from .incoming import Messages, size_refusal
from .message_type import compile_type
from .reasons import Reason, Refusal, Rejection
from .settings import Fields, MessageLimits
from .typed import MessageShape

MAX_SHAPES = 8
HITS_DECAY = 0.9
"""At each call, so that the shapes are ranked by their recent use."""
# Compiling a shape costs as much as reading some hundreds of messages, so it is rationed.
MESSAGES_PER_COMPILE = 2000


@dataclass(frozen=True, eq=False)
class Decoded:
    """Every message given is either in `accepted` or in `rejected`."""

    batches: list[Batch]
    """The accepted messages, in order. There is one batch, which may be empty, unless sensors are being
    discovered and the messages name more than `max_sensors` between them."""
    accepted: IntArray
    """The place of the message behind each row of the batches."""
    rejected: list[Rejection]
    """In order."""
    bad_readings: int = 0
    """Those that were taken as missing for their quality."""

    @cached_property
    def batch(self) -> Batch:
        """The batches as one, however wide. Where the producers are not trusted, use `batches`."""
        return Batch.concat(self.batches)


class Decoder:
    """Reads one chart's messages. Keep it: it gets faster once it has seen their shapes.

    What a message gives depends on nothing but that message. Not thread-safe. `good` says which
    quality codes are good.
    """

    def __init__(
        self,
        inputs: Inputs,
        fields: Fields | None = None,
        limits: MessageLimits | None = None,
        *,
        good: str | None = None,
    ) -> None:
        self.inputs, self.fields = inputs, fields or Fields()
        self._limits = limits or MessageLimits()
        self._locator = Locator(inputs, self.fields, good)
        self._shapes: dict[Hashable, MessageShape] = {}
        self._compiles = float(MAX_SHAPES)

    @property
    def unknown_tags(self) -> dict[str, None]:
        """The first fields that held a number, and that are none of the chart's sensors."""
        return self._locator.unknown_tags

    def decode(self, messages: Messages) -> Decoded:
        """Never raises, whatever the bytes."""
        names, streams, bad_keys = self._streams(messages.keys, messages.default_stream)
        places, rejected = self._screen(messages, bad_keys)
        blocks, bad_readings = self._read(messages.values, places, rejected)
        merged = merge(blocks, self.inputs, self._limits.max_sensors)
        offsets = np.asarray(messages.rows, np.int64)
        stamps = None if messages.received is None else np.asarray(messages.received, np.float64)
        batches = [
            replace(
                part,
                keys=names,
                stream=streams[part.row],
                row=offsets[part.row],
                received=None if stamps is None else stamps[part.row],
            )
            for part in merged
        ]
        return Decoded(batches, np.concatenate([part.row for part in merged]), sorted(rejected), bad_readings)

    def _streams(
        self, keys: Sequence[bytes | None], default: str
    ) -> tuple[list[str], IntArray, dict[bytes | None, str]]:
        """The streams' names, each message's index among them, and what is wrong with each bad key."""
        max_bytes = self._limits.max_key_bytes
        names: dict[str, int] = {}
        index: dict[bytes | None, int] = dict.fromkeys(keys, 0)
        bad: dict[bytes | None, str] = {}
        for key in index:
            if key and len(key) > max_bytes:
                bad[key] = f"the key's {len(key):,} bytes are more than max_key_bytes, {max_bytes:,}"
                continue
            try:
                index[key] = names.setdefault(key.decode() if key else default, len(names))
            except UnicodeDecodeError:
                bad[key] = "the key is not UTF-8"
        return list(names), np.fromiter(map(index.__getitem__, keys), np.int64, len(keys)), bad

    def _screen(
        self, messages: Messages, bad_keys: dict[bytes | None, str]
    ) -> tuple[list[int], list[Rejection]]:
        """The places of the messages that are worth parsing, and the refusals of the rest."""
        keys, max_bytes = messages.keys, self._limits.max_message_bytes
        places: list[int] = []
        rejected: list[Rejection] = []
        for place, value in enumerate(messages.values):
            if bad_keys and keys[place] in bad_keys:
                rejected.append((place, Reason.BAD_KEY, bad_keys[keys[place]]))
            elif value is None or len(value) > max_bytes:
                rejected.append(size_refusal(value, max_bytes).of(place))
            else:
                places.append(place)
        return places, rejected

    def _read(
        self, values: Sequence[Any], places: list[int], rejected: list[Rejection]
    ) -> tuple[list[Batch], int]:
        """Try the known shapes, commonest first. Read what is left one by one, and learn from it.

        Returns the blocks, and how many readings were of bad quality.
        """
        self._compiles = min(MAX_SHAPES, self._compiles + len(places) / MESSAGES_PER_COMPILE)
        blocks: list[Batch | None] = []
        for known in sorted(self._shapes.values(), key=lambda shape: -shape.hits):
            known.hits *= HITS_DECAY
            if places:
                rows, places = known.read(values, places)
                blocks.append(rows)
        one_by_one = {}
        places.reverse()
        while places:
            place = places.pop()
            try:
                document = general.parse(values[place], self._limits.max_depth)
                field_map = self._locator.locate(document)
                one_by_one[place] = message = general.interpret(
                    document, field_map, self._locator, self._limits
                )
            except Refusal as refusal:
                rejected.append(refusal.of(place))
                continue
            if not (message.relearn or message.accept) and (shape := self._learn(document, field_map)):
                rows, places = shape.read(values, places[::-1])
                blocks.append(rows)
                places.reverse()
        bad_readings = sum(message.bad_readings for message in one_by_one.values())
        return [*filter(None, blocks), *blocks_of(one_by_one, self.inputs)], bad_readings

    def _learn(self, document: Document, field_map: FieldMap) -> MessageShape | None:
        if self._compiles < 1:
            return None
        signature = tuple((path, frozenset(at(document, path))) for path in field_map.searched)
        if signature in self._shapes:
            return None
        self._compiles -= 1
        message_type = compile_type(document, field_map, self._locator, self._limits)
        if message_type is None:
            return None
        if len(self._shapes) == MAX_SHAPES:
            del self._shapes[min(self._shapes, key=lambda known: self._shapes[known].hits)]
        self._shapes[signature] = MessageShape(message_type, self.inputs, self._locator.good)
        return self._shapes[signature]
