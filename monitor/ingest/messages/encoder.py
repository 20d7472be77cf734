"""Rows into the messages that a producer would have sent."""

from collections.abc import Iterator
from math import isnan
from typing import Any

import msgspec
import numpy as np

from ...core.batch import Batch, CommandNote, Inputs
from ...core.times import iso_time
from .cells import epoch_seconds
from .settings import Fields

RELEARN = b'{"command":"relearn"}'
"""The message that tells a stream to learn its chart anew."""
ACCEPT = b'{"command":"accept"}'
"""The message that adds what a stream does now to its normal."""
UNDO_ACCEPT = b'{"command":"undo-accept"}'
"""The message that takes back a stream's latest acceptance."""


def encode(batch: Batch, inputs: Inputs, fields: Fields | None = None) -> Iterator[tuple[bytes, bytes]]:
    """The key and value of each row. Decoding them gives the same streams, times and values, to the bit."""
    fields = fields or Fields()
    keys = [key.encode() for key in batch.keys]
    to_json = msgspec.json.Encoder().encode  # it writes NaN as null
    for i, (stream, time) in enumerate(zip(batch.stream.tolist(), batch.time.tolist(), strict=True)):
        message: dict[str, Any] = {} if isnan(time) else {fields.time: _exact_time(time)}
        if inputs.mode and batch.mode is not None and batch.mode[i]:
            message[inputs.mode] = batch.mode[i]
        if batch.relearn is not None and batch.relearn[i]:
            message["command"] = "relearn"
        elif batch.accept is not None and batch.accept[i]:
            message["command"] = "accept" if batch.accept[i] > 0 else "undo-accept"
            message |= CommandNote.from_text("" if batch.note is None else batch.note[i]).fields()
        elif inputs.in_subgroups:
            message |= _subgroup(batch, i, fields)
        else:
            message[fields.values] = dict(zip(batch.columns, batch.values[i].tolist(), strict=True))
        if batch.subgroup is not None and batch.subgroup[i]:
            message[fields.subgroup] = batch.subgroup[i]
        yield keys[stream], to_json(message)


def _exact_time(seconds: float) -> str | float:
    """ISO 8601, unless its microseconds would round the time."""
    text = iso_time(seconds)
    return text if text and epoch_seconds(text) == seconds else seconds


def _subgroup(batch: Batch, i: int, fields: Fields) -> dict[str, Any]:
    single = batch.single is not None and batch.single[i]
    units = np.flatnonzero(~np.isnan(batch.values[i]))
    part = 0 if single else slice(units[-1] + 1 if len(units) else 0)
    message = {fields.value if single else fields.values: batch.values[i, part].tolist()}
    if batch.censored is not None and batch.censored[i, part].any():
        message[fields.censored] = batch.censored[i, part].tolist()
    for name, times in ((fields.last_ok, batch.last_ok), (fields.entry, batch.entry)):
        if times is not None and not np.isnan(times[i, part]).all():
            message[name] = times[i, part].tolist()
    return message
