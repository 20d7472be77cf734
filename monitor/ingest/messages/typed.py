"""The fast path: messages of one known shape, straight into arrays.

It never refuses a message. Whatever is out of the ordinary, it hands back for `general` to judge.
"""

import struct
from collections.abc import Callable, Sequence
from functools import lru_cache
from math import nan
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import astuple

from ...core.batch import Batch, Inputs
from ..quality import spoils
from .blocks import block, padded
from .cells import censoring_flag, epoch_seconds, operating_mode, reading, subgroup_name
from .message_type import MessageType
from .reasons import Refusal

_UNUSUAL = (msgspec.DecodeError, UnicodeDecodeError, Refusal)


class MessageShape:
    """Reads the messages that fit one type."""

    def __init__(self, message_type: MessageType, inputs: Inputs, good: str | None) -> None:
        self._good = good
        self.hits = 0.0
        """Messages read lately."""
        self._type, self._rows = message_type, not inputs.in_subgroups
        self._extract = _row_packer(message_type) if self._rows else _subgroup_reader(message_type)
        self._nan_is_null = not any("null" in name for name in message_type.names)

    def read(self, values: Sequence[Any], places: list[int]) -> tuple[Batch | None, list[int]]:
        """The block of the messages at `places` that fit, and the places of the rest, in order."""
        rows, rest = self._parse(values, places)
        if rows is None:
            return None, rest
        self.hits += len(rows)
        # `general` judges an infinite value, and may take a row without numbers for something else.
        doubtful = np.asarray(np.isinf(rows.values).any(axis=1) | np.isnan(rows.values).all(axis=1))
        if doubtful.any():
            return rows.take(~doubtful), sorted(rest + rows.row[doubtful].tolist())
        return rows, rest

    def _parse(self, values: Sequence[Any], places: list[int]) -> tuple[Batch | None, list[int]]:
        """The daemon's hottest loop: it runs once for each message, so lookups are kept outside it."""
        decode, extract, qualities = self._type.decode, self._extract, self._type.qualities
        time_of, mode_of, lot_of = map(self._type.roles.get, ("time", "mode", "subgroup"))
        name_of = lru_cache(None, typed=True)(operating_mode)  # by type, as True == 1.0
        time, last_stamp = nan, None
        found, times, modes, lots, payloads, rest = [], [], [], [], [], []
        bare_nan = False  # a failed sensor stays failed, so a NaN in one message is expected in the next
        for place in places:
            try:
                if bare_nan:
                    message, bare_nan = self._with_bare_nan(values[place])
                else:
                    try:
                        message = decode(values[place])
                    except msgspec.DecodeError as error:
                        if "invalid character" not in str(error):
                            raise
                        message, bare_nan = self._with_bare_nan(values[place])
                # Neighbouring messages often share their time.
                if time_of and ((stamp := time_of(message)) != last_stamp or type(stamp) is bool):
                    time, last_stamp = epoch_seconds(stamp), stamp
                for name, quality_of in qualities:
                    if spoils(name, quality_of(message), self._good):
                        raise Refusal
                payload = extract(message)
                if mode_of:
                    modes.append(name_of(mode_of(message)))
            except _UNUSUAL:
                rest.append(place)
                continue
            if lot_of:
                lots.append(subgroup_name(lot_of(message)))
            found.append(place)
            times.append(time)
            payloads.append(payload)
        return self._block(found, times, modes, lots, payloads) if found else None, rest

    def _with_bare_nan(self, value: bytes) -> tuple[Any, bool]:
        """msgspec refuses NaN, so spell it null, unless that could change a name, an escape or a text."""
        repaired = value.replace(b"NaN", b"null") if self._nan_is_null else value
        message = self._type.decode(repaired)
        changed = len(repaired) != len(value)
        texts = (of(message) for role, of in self._type.roles.items() if role in ("mode", "subgroup"))
        if changed and ((b"\\" in value and b"\\N" in value) or any("null" in str(text) for text in texts)):
            raise Refusal
        return message, changed

    def _block(
        self, places: list[int], times: list[float], modes: list[str], lots: list[str], payloads: list[Any]
    ) -> Batch:
        if self._rows:
            values = np.frombuffer(bytearray().join(payloads)).reshape(len(places), -1)
            return block(places, times, values, columns=self._type.columns, mode=modes, subgroup=lots)
        units, flags = (list(map(itemgetter(part), payloads)) for part in range(2))  # zip(*) is slow
        values, censored = padded(units, flags)
        single = [] if "values" in self._type.roles else [True] * len(places)
        return block(places, times, values, mode=modes, censored=censored, subgroup=lots, single=single)


def _row_packer(message_type: MessageType) -> Callable[[Any], bytes]:
    """Packing each row as it is read is quicker than giving numpy a list, and frees its floats at once."""
    body, width = message_type.body, len(message_type.columns)
    pack = struct.Struct(f"{width}d").pack

    def extract(message: Any) -> bytes:
        cells = astuple(body(message) if body else message)[:width]
        try:
            return pack(*cells)
        except struct.error:  # a null or a text
            try:
                return np.fromiter(cells, np.float64, width).tobytes()
            except (TypeError, ValueError):  # a cell that holds no number
                return pack(*[cell if type(cell) is float else reading(cell) for cell in cells])

    return extract


def _subgroup_reader(message_type: MessageType) -> Callable[[Any], tuple[object, object]]:
    """Gives the values and their flags."""
    values_of, value_of, flags_of = map(message_type.roles.get, ("values", "value", "censored"))

    def whole(message: Any) -> tuple[list[Any], list[bool] | None]:
        assert values_of
        values, flags = values_of(message), flags_of(message) if flags_of else None
        if flags is None:
            return values, None
        if len(flags) != len(values):
            raise Refusal
        return values, [flag if type(flag) is bool else censoring_flag(flag) for flag in flags]

    def single(message: Any) -> tuple[list[Any], list[bool] | None]:
        assert value_of
        return [reading(value_of(message))], [censoring_flag(flags_of(message))] if flags_of else None

    return whole if values_of else single
