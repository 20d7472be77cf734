"""The fast path takes the messages of a known shape, and gives what each would give alone."""

import json

import numpy as np
import pytest

from spcmon.monitor.ingest.messages import Decoder, general
from tests.monitor.ingest.messages.reading import SENSORS, decode, outcomes

MESSAGE = b'{"time": %b, "site": %b, "values": {"flow": %b, "ph": 7.5}}'
VALUES = b"""1 -0 0.1 1E3 12345678901234567890123 -9223372036854775809 1e-300 1e999 01 1. - null true false
    NaN nan Infinity nul "2.5" "" "Bad" "1e3" "\\u0031" "\xc2\xb0" "\xff" "a\0" "2026-03-01T08:00:00Z" "1
    [] {} [1] 1,"ph":2 1}} 1\0""".split()


@pytest.fixture
def left(monkeypatch):
    """The messages that were left to the general reader."""
    parse, messages = general.parse, []

    def noting(message, max_depth):
        messages.append(message)
        return parse(message, max_depth)

    monkeypatch.setattr(general, "parse", noting)
    return messages


@pytest.mark.parametrize("slot", range(3))
def test_any_value_gives_what_it_gives_alone(slot, left):
    usual = [b"5", b'"x"', b"3"]
    odd = [MESSAGE % (*usual[:slot], value, *usual[slot + 1 :]) for value in VALUES]
    plain = MESSAGE % tuple(usual)
    odd += [plain[:end] for end in range(len(plain))] + [plain + b" ", plain + b"}", plain + b"\0"]
    together = outcomes(decode(Decoder(SENSORS), [plain] * 200 + odd))
    assert left.count(plain) == 1
    assert odd[0] not in left
    assert together[200:] == [outcomes(decode(Decoder(SENSORS), [message]))[0] for message in odd]


def test_producers_share_a_shape_and_the_order_is_kept(left):
    rows = np.random.default_rng(0).normal(size=(900, 2))
    writers = [
        lambda ph, flow: json.dumps({"ph": ph, "flow": flow}),
        lambda ph, flow: json.dumps({"flow": flow, "ph": ph}, indent=1),
        lambda ph, flow: json.dumps({"ph": str(ph), "flow": flow}, separators=(",", ":")),
    ]
    messages = [writers[number % 3](*row).encode() for number, row in enumerate(rows.tolist())]
    np.testing.assert_array_equal(decode(Decoder(SENSORS), messages).batch.values[:, :2], rows)
    assert left == messages[:1]
