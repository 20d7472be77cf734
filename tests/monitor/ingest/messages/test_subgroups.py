"""Intervals and names in messages, from the decoder through gathering and checkpoints."""

import numpy as np
import pytest

from spcmon.monitor.core.batch import Batch
from spcmon.monitor.core.gather import gather
from spcmon.monitor.core.packing import pack_batch, unpack_batch
from spcmon.monitor.ingest.messages import Decoder, encode
from tests.monitor.ingest.messages.reading import SUBGROUPS, decode, outcome, outcomes, rows_of

nan = np.nan


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ({"values": ["<300", 800]}, {"values": {0: 300, 1: 800}, "last_ok": {0: 0}}),
        ({"values": ["100..200", "55+"]}, {"values": {0: 200, 1: 55}, "last_ok": {0: 100}, "censored": [1]}),
        ({"values": [300, 9], "last_ok": [250, None]}, {"values": {0: 300, 1: 9}, "last_ok": {0: 250}}),
        ({"values": [None, 9], "last_ok": [250, 9]}, {"values": {0: 250, 1: 9}, "censored": [0]}),
        ({"value": "<3"}, {"values": {0: 3}, "last_ok": {0: 0}, "single": True}),
        ({"value": 3, "last_ok": 2, "censored": True}, {"values": {0: 3}, "censored": [0], "single": True}),
        ({"values": [1], "lot": " L\u00a07 "}, {"values": {0: 1}, "subgroup": "L 7"}),
        ({"values": [1], "subgroup": 12, "lot": "a"}, {"values": {0: 1}, "subgroup": "12"}),
        ({"values": [1], "batch": {"size": 3}}, {"values": {0: 1}}),
        (b'{"values": [1, NaN], "lot": "BaNaNa"}', {"values": {0: 1}, "subgroup": "BaNaNa"}),
        ({"values": [300], "last_ok": [400]}, "wrong_shape"),
        ({"values": [300, 400], "last_ok": 0}, "wrong_shape"),
    ],
)
def test_intervals_and_names(message, expected):
    assert outcome(message, SUBGROUPS) == expected


def test_they_outlast_sending_and_packing():
    batch = Batch.of([[3, 5], [4, nan]], last_ok=[[0, nan], [1, nan]], subgroup=["L1", ""])
    messages = [value for _, value in encode(batch, SUBGROUPS)]
    assert outcomes(decode(Decoder(SUBGROUPS), messages)) == list(rows_of(batch))
    assert list(rows_of(unpack_batch(pack_batch(batch)))) == list(rows_of(batch))


def test_gathered_units_keep_their_intervals_across_batches():
    singles, waiting = Batch.of([3, 5, 4], last_ok=[0, nan, 1], subgroup="abc"), [[]]
    assert not len(gather(singles.take(slice(2)), waiting, [3])[0])
    [subgroup] = rows_of(gather(singles.take(slice(2, 3)), waiting, [3])[0])
    assert subgroup == {"values": {0: 3, 1: 5, 2: 4}, "last_ok": {0: 0, 2: 1}, "subgroup": "c"}
