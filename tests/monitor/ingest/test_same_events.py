"""A CSV and the same rows as messages give the same events, however the sensor's name is spelt."""

import csv
import json
import unicodedata

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import spcmon
from spcmon.monitor.core.names import fold, tidy
from spcmon.monitor.core.times import iso_time
from spcmon.monitor.ingest.messages import Decoder, Messages

RNG = np.random.default_rng(5)
TRAINING = RNG.normal(size=(200, 2))
ROWS = RNG.normal(size=(30, 2))
ROWS[10:20, 1] += 9
TIMES = 1772352000.0 + 60 * np.arange(len(ROWS))

SPELLINGS = {
    "as it is": str,
    "decomposed": lambda name: unicodedata.normalize("NFD", name),
    "compatible": lambda name: unicodedata.normalize("NFKC", name),
    "upper case": str.upper,
    "padded": lambda name: f" {name.replace(' ', '  ')}\u00a0",
    "with a zero-width space": lambda name: f"{name}\u200b",
}
# A NUL in a text file is damage, and no part of a name.
NAMES = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), min_size=1, max_size=12)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("logs") / "log.csv"


def events_of(model, batch):
    return [event.to_json() for event in spcmon.Engine("tank", model).process(batch).events]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(name=NAMES, spelling=st.sampled_from(list(SPELLINGS)))
@example(name="température", spelling="decomposed")
@example(name="µS m³", spelling="compatible")
@example(name="values", spelling="upper case")
@example(name="id", spelling="as it is")
@example(name='a,"b";c', spelling="padded")
def test_a_csv_and_messages_give_the_same_events(path, name, spelling):
    spelt = SPELLINGS[spelling](name)
    assume(fold(spelt) == fold(name) and fold(name) not in ("", "time", "flow"))
    model, _ = spcmon.fit("individuals", spcmon.Batch.of(TRAINING, columns=("flow", tidy(name))))
    rows = [(iso_time(time), *row) for time, row in zip(TIMES, ROWS.tolist(), strict=True)]
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows([("time", "flow", spelt), *rows])
    messages = [json.dumps({"time": t, "values": {"flow": a, spelt: b}}).encode() for t, a, b in rows]

    inputs = model.chart.inputs
    from_log = events_of(model, spcmon.open_log(path, inputs).read())
    decoded = Decoder(inputs).decode(Messages(messages, [None] * len(rows), range(len(rows))))

    assert events_of(model, decoded.batch) == from_log
    assert json.loads(from_log[0])["contributors"][0]["sensor"] == tidy(name)
