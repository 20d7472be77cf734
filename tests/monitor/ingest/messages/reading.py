"""Decoding a few messages, with the outcome of each in a form that compares with ==."""

import json

import numpy as np

from spcmon.monitor.core.batch import Inputs
from spcmon.monitor.ingest.messages import Decoder, Messages

SENSORS = Inputs.sensors(("ph", "flow", "Tank level"))
SUBGROUPS = Inputs.lifetimes()
EIGHT = 1772352000.0  # 2026-03-01T08:00:00Z


def decode(decoder, messages, keys=None):
    values = [m if m is None or isinstance(m, bytes) else json.dumps(m).encode() for m in messages]
    return decoder.decode(Messages(values, keys or [b"a"] * len(values), range(len(values))))


def rows_of(batch):
    for i in range(len(batch)):
        names = batch.columns or range(batch.values.shape[1])
        row = {"values": {n: x for n, x in zip(names, batch.values[i].tolist(), strict=True) if x == x}}
        if not np.isnan(batch.time[i]):
            row["time"] = float(batch.time[i])
        if batch.censored is not None and batch.censored[i].any():
            row["censored"] = np.flatnonzero(batch.censored[i]).tolist()
        if batch.last_ok is not None and not np.isnan(batch.last_ok[i]).all():
            row["last_ok"] = {n: x for n, x in enumerate(batch.last_ok[i].tolist()) if x == x}
        for name in ("single", "relearn", "accept", "subgroup", "mode"):
            if (array := getattr(batch, name)) is not None and array[i]:
                row[name] = array[i]
        yield row


def outcomes(decoded):
    """For each message, its row or its reason."""
    rows = [row for batch in decoded.batches for row in rows_of(batch)]
    found = list(zip(decoded.accepted.tolist(), rows, strict=True))
    assert [place for place, _ in found] == sorted(place for place, _ in found)
    found = sorted(
        found + [(place, reason) for place, reason, _ in decoded.rejected], key=lambda pair: pair[0]
    )
    assert [place for place, _ in found] == list(range(len(found)))
    return [outcome for _, outcome in found]


def outcome(message, inputs=SENSORS, **settings):
    """Sent twice, since the second of a shape takes the fast path."""
    first, second = outcomes(decode(Decoder(inputs, **settings), [message, message]))
    assert first == second
    return first
