"""A message's outcome depends neither on its neighbours nor on the path that read it."""

import copy
import json
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from spcmon.monitor.core.batch import Batch, Inputs
from spcmon.monitor.core.times import EARLIEST, LATEST
from spcmon.monitor.ingest.messages import Decoder, MessageLimits, decoder, encode, typed
from tests.monitor.ingest.messages.reading import SENSORS, SUBGROUPS, decode, outcomes, rows_of

NAMES = ["ph", "PH", " ph", "flow", "Tank level", "new", "time", "Time", "timestamp", "values", "VALUES"]
NAMES += ["value", "fields", "tags", "censored", "state", "command", "id", "NaN", "null", 'a"b', "°C", ""]
CELLS = [
    7.25,
    -0.0,
    3,
    2**64,
    10**30,
    1e308,
    5e-324,
    0,
    1,
    True,
    False,
    None,
    np.nan,
    np.inf,
    "7",
    " 1e3",
    "inf",
]
CELLS += [
    "Bad",
    "NaN",
    "null",
    "",
    "relearn",
    "accept",
    "true",
    "2026-03-01T08:00:00Z",
    "\ud800",
    "\\NaN",
    [],
    {},
]
CELLS += [
    [1, 2],
    [1, None],
    [np.nan, 2],
    [True, False],
    ["1", 0],
    [1, 2, 3, 4],
    [[[[1]]]],
    {"ph": 1},
    {"state": 2},
]
ROWS = [
    {"time": 5, "state": "on", "values": {"ph": 7.1, "flow": 3}, "meta": {"a": [1]}},
    {"Time": "2026-03-01T08:00:00Z", "PH": 7.1, "flow": np.nan, "state": 1, "site": "x"},
    {"fields": {"ph": 7.1, "flow": "3"}, "tags": {"state": "on"}, "timestamp": 5},
]
LIVES = [
    {"time": 5, "values": [1, 2], "censored": [False, True]},
    {"values": [1, np.nan]},
    {"value": 1, "censored": False, "meta": [1]},
    {"fields": {"value": 1}, "tags": {}, "timestamp": 5},
]
CHARTS = [
    (SENSORS, ROWS),
    (Inputs.sensors(("ph", "PH", "time", "null", "value"), mode="state"), ROWS),
    (Inputs.sensors(("ph",), discover=True, mode="state"), ROWS),
    (Inputs.sensors(discover=True), ROWS),
    (SUBGROUPS, LIVES),
]


def changed(message, rng):
    """With one field set, added, dropped or moved to the end."""
    message = copy.deepcopy(message)
    target = rng.choice([message, *(cell for cell in message.values() if isinstance(cell, dict))])
    name = rng.choice(list(target) if target and rng.random() < 0.75 else NAMES)
    step = rng.random()
    if step < 0.7:
        target[name] = copy.deepcopy(rng.choice(CELLS))
    elif name in target:
        cell = target.pop(name)
        if step < 0.8:
            target[name] = cell
    return message


def as_bytes(message, rng):
    text = json.dumps(message, ensure_ascii=rng.random() < 0.5).encode(errors="surrogatepass")
    if rng.random() < 0.15:
        at = rng.randrange(len(text))
        text = text[:at] + rng.choice([b"", b"\\", b"NaN", b"\xff", b"-", b"0", b'"ph":1,']) + text[at + 1 :]
    return text


@pytest.mark.parametrize(("inputs", "seeds"), CHARTS)
def test_the_fast_path_agrees_with_each_message_read_alone(inputs, seeds, monkeypatch):
    rng, read, fast = random.Random(1), typed.MessageShape.read, []

    def counted(shape, values, places):
        found, rest = read(shape, values, places)
        fast.append(len(places) - len(rest))
        return found, rest

    monkeypatch.setattr(typed.MessageShape, "read", counted)
    for _ in range(60):
        limits = MessageLimits(max_depth=rng.choice([2, 3, 16]), max_subgroup_size=3, max_sensors=4)
        first = changed(rng.choice(seeds), rng)
        values = [as_bytes(m, rng) for m in [first, *(changed(first, rng) for _ in range(40))]]
        together = outcomes(decode(Decoder(inputs, limits=limits), values))
        with monkeypatch.context() as patch:
            patch.setattr(decoder, "compile_type", lambda *_: None)
            slow = Decoder(inputs, limits=limits)
            for value, got in zip(values, together, strict=True):
                assert [got] == outcomes(decode(slow, [value])), value
    assert sum(fast) > 300


def test_both_paths_round_decimals_alike():
    rng = np.random.default_rng(0)
    texts = [f"{x:.{d}e}" for x, d in zip(rng.lognormal(0, 99, 3000), rng.integers(0, 30, 3000), strict=True)]
    batch = decode(Decoder(SENSORS), [b'{"ph": %s}' % text.encode() for text in texts]).batch
    assert batch.values[:, 0].tolist() == list(map(float, texts))


def test_more_shapes_than_are_kept_still_decode():
    reader = Decoder(SENSORS)
    for turn in range(3):
        rows = [{"ph": i, f"extra{(turn * 7 + i) % 30}": 0} for i in range(2100)]
        assert decode(reader, rows).batch.values[:, 0].tolist() == list(range(2100))


@given(st.lists(st.tuples(st.none() | st.binary(), st.none() | st.binary(max_size=4))))
def test_any_bytes_are_accounted_for(records):
    values, keys = [value for value, _ in records], [key for _, key in records]
    assert len(outcomes(decode(Decoder(SENSORS), values, keys))) == len(records)


@given(
    values=arrays(float, (6, 3), elements=st.floats(allow_infinity=False)),
    time=arrays(float, 6, elements=st.floats(EARLIEST, LATEST - 1) | st.just(np.nan)),
    censored=arrays(bool, (6, 3)),
)
def test_encoding_loses_nothing(values, time, censored):
    common = {"streams": ["a", "é", "a", "b", "b", "a"], "time": time}
    censored &= ~np.isnan(values)
    modes = ["on", 2, None, "on", 1.5, "Off"]
    for inputs, batch in [
        (
            Inputs.sensors(SENSORS.columns, mode="m"),
            Batch.of(values, columns=SENSORS.columns, mode=modes, **common),
        ),
        (SUBGROUPS, Batch.of(values, censored=censored, **common)),
        (SUBGROUPS, Batch.of(values[:, 0], censored=censored[:, 0], **common)),
    ]:
        keys, messages = zip(*encode(batch, inputs), strict=True)
        back = decode(Decoder(inputs), messages, keys).batch
        assert list(rows_of(back)) == list(rows_of(batch))
        assert [back.keys[i] for i in back.stream] == common["streams"]
