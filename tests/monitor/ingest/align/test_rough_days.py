"""Bad days through the reader and the engine: no false page, no lost fault, nothing uncounted."""

import json
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from spcmon.monitor.charts.model import fit
from spcmon.monitor.core.batch import Batch, Inputs
from spcmon.monitor.engine import Engine
from spcmon.monitor.ingest.align import Alignment, Loss
from spcmon.monitor.ingest.align.checkpoint import AlignerStore
from spcmon.monitor.ingest.align.grid import BATCH_CELLS
from spcmon.monitor.ingest.align.readings import ReadingCounts
from spcmon.monitor.ingest.messages import MessageReader, Messages
from spcmon.monitor.ingest.messages.layouts import parse_layout
from tests.support.rough_day import Sent, rough_day

START, STEP = 1_772_352_000, 10
SENSORS = tuple(f"s{j}" for j in range(6))
HOW_TO = Alignment(interval=STEP, hold=1800, lateness=30)
WHOLE = None
"""In place of an alignment: each message is a whole row."""
FORMS = pytest.mark.parametrize("alignment", [HOW_TO, Alignment(STEP), WHOLE], ids=["held", "bare", "whole"])


def plant(rows, seed):
    """Sensors about 50, with a standard deviation of about 1, that follow two slow factors."""
    loadings = np.random.default_rng(99).normal(size=(2, len(SENSORS)))
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(rows, 2))
    for row in range(1, rows):
        factors[row] = 0.6 * factors[row - 1] + 0.8 * factors[row]
    common = factors @ (loadings / np.linalg.norm(loadings, axis=0))
    return (50 + 0.85 * common + 0.5 * rng.normal(size=common.shape)).round(4)


def with_fault(values, rows, size=6):
    values = values.copy()
    values[rows, 2] += size
    return values


@pytest.fixture(scope="module")
def model():
    return fit("pca", Batch.of(plant(3000, 1), columns=SENSORS, time=START + STEP * np.arange(3000)))[0]


def in_order(rows):
    return [Sent(row, START + STEP * row) for row in rows]


def encoded(values, sent, alignment, wrong_tag=0):
    for row, time, fast_by in sent:
        cells = dict(zip(SENSORS, values[row].tolist(), strict=True))
        if alignment is WHOLE:
            yield json.dumps({"time": time, **cells}).encode()
            continue
        times = [1000 * (time + fast_by * (j == wrong_tag)) for j in range(len(SENSORS))]
        entries = [{"id": tag, "v": cells[tag], "t": t} for tag, t in zip(SENSORS, times, strict=True)]
        yield json.dumps({"values": entries}).encode()


class Monitor:
    def __init__(self, model, alignment):
        self.engine, self.alignment = Engine("c", model), alignment
        self.store, self.counts, self.events, self.rows = AlignerStore(), ReadingCounts(), [], []

    @property
    def reader(self):
        layout = self.alignment and parse_layout("kepware")
        kept = {"open_rows": self.store, "counts": self.counts}
        return MessageReader(self.engine.inputs, layout, alignment=self.alignment, **kept)

    def send(self, values, received=None):
        values = list(values)
        read = self.reader.read(Messages(values, [b"m"] * len(values), range(len(values)), received))
        assert not read.rejected
        return self.score(read.batches)

    def score(self, batches):
        for batch in batches:
            self.rows += zip(batch.time.tolist(), np.nan_to_num(batch.values).tolist(), strict=True)
            self.events += self.engine.process(batch).events
        return self

    def restart(self):
        parts, self.store = self.store.parts("m"), AlignerStore()
        self.store.restore("m", parts)

    @property
    def story(self):
        return [str(event.type) for event in self.events]

    @property
    def pages(self):
        return sum(kind in ("raised", "escalated") for kind in self.story)


def replay(model, values, sent, alignment, wrong_tag=0):
    monitor = Monitor(model, alignment).send(encoded(values, sent, alignment, wrong_tag))
    return monitor.score(monitor.reader.finish())


@FORMS
@pytest.mark.parametrize("seed", range(6))
def test_a_rough_day_adds_no_page_and_a_fault_pages_once(model, alignment, seed):
    rng, healthy = np.random.default_rng(seed), plant(1000, 100 + seed)
    sent = rough_day(rng, START + STEP * np.arange(1000))
    calm = replay(model, healthy, in_order(range(1000)), alignment)
    rough = replay(model, healthy, sent, alignment, wrong_tag=seed)
    assert rough.pages <= calm.pages
    onset = int(rng.integers(200, 600))
    faulty = replay(model, with_fault(healthy, slice(onset, onset + 250)), sent, alignment, wrong_tag=seed)
    assert faulty.story.count("raised") == rough.story.count("raised") + 1
    assert faulty.story[-1] == "cleared"


def rows_missing(alignment, sent, wrong_tag=0):
    """Those that were sent live, and are in no row. Every reading is its row's number."""
    values = np.arange(1, 2001)[:, None] + np.zeros(len(SENSORS))
    layout = alignment and parse_layout("kepware")
    reader = MessageReader(Inputs.sensors(SENSORS), layout, alignment=alignment)
    messages = list(encoded(values, sent, alignment, wrong_tag))
    read = reader.read(Messages(messages, [b"m"] * len(messages), range(len(messages))))
    scored = np.nanmedian(Batch.concat([*read.batches, *reader.finish()]).values, axis=1) - 1
    return sorted(set(np.maximum.accumulate([each.row for each in sent]).tolist()) - set(scored.tolist()))


@FORMS
@pytest.mark.parametrize("seed", [5, 25, 45, 51, 81, 89])
def test_a_rough_day_loses_no_live_row(alignment, seed):
    sent = rough_day(np.random.default_rng(seed), START + STEP * np.arange(1000))
    assert rows_missing(alignment, sent, wrong_tag=seed % len(SENSORS)) == []


@FORMS
@pytest.mark.parametrize("backfilled", [False, True])
def test_a_clock_that_is_put_back_loses_no_row_wherever_it_lands(alignment, backfilled):
    """Before a pause, at its start, in it, or only a few rows back."""
    before = in_order([*range(20), *range(40, 50), *range(20, 40 * backfilled), *range(50, 70)])
    for landing in (0, 17, 20, 21, 25, 36, 39, 40, 50, 60, 63):
        after = [Sent(70 + row, START + STEP * (landing + row)) for row in range(75)]
        assert rows_missing(alignment, before + after) == [], landing


@FORMS
def test_a_log_that_ends_soon_after_a_clock_is_put_back_loses_no_row(alignment):
    sent = in_order(range(900)) + [Sent(row, START + STEP * (row - 890)) for row in range(900, 940)]
    assert rows_missing(alignment, sent) == []


@FORMS
def test_a_rough_day_has_the_same_rows_across_restarts(model, alignment):
    rng, values = np.random.default_rng(7), plant(1200, 7)
    messages = list(encoded(values, rough_day(rng, START + STEP * np.arange(1200)), alignment))
    whole, cut = Monitor(model, alignment).send(messages), Monitor(model, alignment)
    for start, stop in pairwise([0, *np.unique(rng.integers(1, len(messages), 60)), len(messages)]):
        cut.send(messages[start:stop]).restart()
    assert (cut.rows, cut.counts.lost) == (whole.rows, whole.counts.lost)


@pytest.mark.parametrize("alignment", [Alignment(), WHOLE])
@pytest.mark.parametrize("seed", range(4))
def test_each_reading_is_in_a_row_or_is_counted(model, alignment, seed):
    sent = rough_day(np.random.default_rng(seed), START + STEP * np.arange(1000))
    monitor = replay(model, plant(1000, seed), sent, alignment)
    used, readings = np.count_nonzero([values for _, values in monitor.rows]), len(SENSORS)
    lost = monitor.counts.lost.total() * (readings if alignment is WHOLE else 1)
    assert used + lost == readings * len(sent)


@pytest.mark.parametrize("gap", [6, 12, 30])
def test_an_outage_is_a_pause_that_has_no_rows(model, gap):
    rows = [*range(100), *range(100 + gap, 160 + gap)]
    monitors = [replay(model, plant(200, 100 + seed), in_order(rows), HOW_TO) for seed in range(10)]
    assert [time for time, _ in monitors[0].rows] == [START + STEP * row for row in rows]
    assert not any(monitor.pages for monitor in monitors)


@pytest.mark.parametrize("wrong_tag", [0, 2, 4])
@pytest.mark.parametrize(
    ("alignment", "fast_by"),
    [(Alignment(STEP), 15), (Alignment(STEP), -15), (HOW_TO, 45), (HOW_TO, 7200), (HOW_TO, -7200)],
)
def test_one_wrong_clock_is_corrected_and_makes_no_other_tag_late(model, alignment, fast_by, wrong_tag):
    values = with_fault(plant(400, 2), slice(250, 300))
    sent = [each._replace(fast_by=fast_by * (each.row >= 100)) for each in in_order(range(400))]
    monitor = replay(model, values, sent, alignment, wrong_tag)
    assert [row for _, row in monitor.rows[105:400]] == values[105:].tolist()
    assert monitor.counts.lost.total() <= 4 and monitor.counts.retimed >= 296
    assert monitor.story == ["raised", "cleared"]


@FORMS
@pytest.mark.parametrize("rows", [3, 40, 200, 950])
def test_a_resend_changes_nothing(model, alignment, rows):
    values = with_fault(plant(1100, 2), slice(800, 900))
    once = replay(model, values, in_order(range(1100)), alignment)
    twice = replay(model, values, in_order([*range(950), *range(950 - rows, 1100)]), alignment)
    assert (twice.rows, twice.story) == (once.rows, once.story) and twice.story.count("raised") == 1
    assert twice.counts.lost.keys() <= {Loss.RESENT}


@FORMS
def test_a_backfill_among_live_rows_loses_none_of_them(model, alignment):
    rows = [*range(100)]
    for live in range(400, 500):
        rows += [live, *range(100, 400)[10 * (live - 400) :][:10]]
    values = plant(500, 2)
    monitor = replay(model, values, in_order(rows), alignment)
    assert [row for time, row in monitor.rows if time >= START + STEP * 400] == values[400:].tolist()
    assert not monitor.pages and monitor.counts.lost.keys() == {Loss.LATE}


@FORMS
@pytest.mark.parametrize("between", [[], range(200, 220)], ids=["one outage", "two"])
def test_a_long_backfill_does_not_clear_a_live_alarm(model, alignment, between):
    values = with_fault(plant(600, 2), slice(500, None))
    backfill = [row for row in range(100, 500) if row not in between]
    rows = [*range(100), *between, *range(500, 540), *backfill, *range(540, 600)]
    assert replay(model, values, in_order(rows), alignment).story == ["raised"]


@FORMS
@pytest.mark.parametrize("seconds", [3600, 3603, START - 86400])
def test_a_clock_that_is_put_back_leaves_no_row_unscored(model, alignment, seconds):
    values = with_fault(plant(800, 2), slice(520, None))
    values[:, 0] = 50  # a constant would match its past readings
    sent = [each._replace(time=each.time - seconds * (each.row >= 500)) for each in in_order(range(800))]
    if seconds > 1e6 and alignment:  # so small a number of milliseconds would be read as seconds
        sent = [each._replace(time=each.time + 1e9 * (each.row >= 500)) for each in sent]
    monitor = Monitor(model, alignment).send(encoded(values, sent[:650], alignment))
    assert monitor.counts.set_back == 1 and not monitor.counts.lost
    assert [row for _, row in monitor.rows[:640]] == values[:640].tolist()


@pytest.mark.parametrize("alignment", [Alignment(), WHOLE])
def test_a_clock_that_stops_in_the_past_leaves_no_row_unscored(model, alignment):
    sent = in_order(range(100)) + [Sent(row, START - 10**8) for row in range(100, 140)]
    assert len(Monitor(model, alignment).send(encoded(plant(140, 2), sent, alignment)).rows) == 140


def test_a_stream_that_trips_and_goes_silent_has_the_rows_of_its_replay(model):
    values = with_fault(plant(130, 2), slice(100, 104), size=40)
    sent = in_order([*range(104), *range(120, 130)])
    messages, received = list(encoded(values, sent, HOW_TO)), [each.time for each in sent]
    daemon = Monitor(model, HOW_TO).send(messages[:104], received[:104])
    assert not daemon.pages and daemon.store.newly_silent(100, bool) == []
    assert daemon.score(daemon.reader.close(daemon.store.newly_silent(0, bool))).pages == 1
    # A straggler after the silence is too late for its row, in both.
    messages[104:104], received[104:104] = encoded(values, sent[101:102], HOW_TO), [received[104]]
    daemon.send(messages[104:], received[104:])
    replayed = Monitor(model, HOW_TO).send(messages, received)
    assert (daemon.rows, daemon.story) == (replayed.rows, replayed.story)
    assert daemon.counts.lost.total() == replayed.counts.lost.total() == len(SENSORS)


def test_accept_does_not_wait_behind_open_rows(model):
    values = with_fault(plant(200, 3), slice(100, None))
    monitor = Monitor(model, HOW_TO).send(encoded(values, in_order(range(200)), HOW_TO))
    assert monitor.engine.snapshot().alarm[0]
    monitor.send([b'{"command": "accept"}'])
    assert not monitor.engine.snapshot().alarm[0] and len(monitor.rows) == 201


def test_streams_with_tags_of_their_own_come_in_bounded_batches():
    names = {f"m{i}": [f"m{i}.s{j}" for j in range(10)] for i in range(200)}
    inputs = Inputs.sensors(tag for tags in names.values() for tag in tags)
    reader = MessageReader(inputs, parse_layout("kepware"), alignment=Alignment(STEP), several_models=True)
    values = [
        json.dumps(
            {"values": [{"id": tag, "v": row, "t": 1000 * (START + STEP * row)} for tag in tags]}
        ).encode()
        for row in (1, 2, 3)
        for tags in names.values()
    ]
    batches = list(reader.read(Messages(values, [name.encode() for name in names] * 3, range(600))).batches)
    assert len(batches) > 1 and max(batch.values.size for batch in batches) < 1.05 * BATCH_CELLS
    totals = Counter()
    for batch in batches:
        for row, index in enumerate(batch.stream):
            totals[batch.keys[index]] += batch.select(tuple(names[batch.keys[index]])).values[row].sum()
    assert totals == dict.fromkeys(names, 30)


def read_all(layout, alignment, keys, documents):
    reader = MessageReader(Inputs.sensors(("flow", "level")), parse_layout(layout), alignment=alignment)
    values = [json.dumps(document).encode() for document in documents]
    read = reader.read(Messages(values, [key.encode() for key in keys], range(len(keys))))
    return Batch.concat([*read.batches, *reader.finish()]), reader.take_counts()


def sparkplug(row, historical=False, **metrics):
    time = 1000 * (START + STEP * row)
    flagged = {"timestamp": time, "is_historical": historical}
    return {"timestamp": time, "metrics": [{"name": n, "value": v, **flagged} for n, v in metrics.items()]}


def test_flagged_history_never_moves_the_clock():
    live = [sparkplug(row, flow=9, level=9) for row in range(100, 140)]
    documents = live[:20] + [sparkplug(row, True, flow=1, level=1) for row in range(40, 100)] + live[20:]
    rows, counts = read_all("sparkplug", Alignment(STEP), ["spBv1.0/g/DDATA/n/d"] * 100, documents)
    assert rows.values.tolist() == [[9, 9]] * 40
    assert counts.lost == {Loss.HISTORY: 120}


@pytest.mark.parametrize(("session", "rows_with_level"), [(1, 60), (2, 21)])
def test_only_the_death_of_the_present_session_ends_the_holds(session, rows_with_level):
    sent = [("NBIRTH/n", sparkplug(0, bdSeq=2)), ("DBIRTH/n/d", sparkplug(0, flow=0, level=30))]
    sent += [("DDATA/n/d", sparkplug(row, flow=row)) for row in range(1, 60)]
    sent.insert(22, ("NDEATH/n", sparkplug(21, bdSeq=session)))
    keys = [f"spBv1.0/g/{topic}" for topic, _ in sent]
    rows, _ = read_all("sparkplug", Alignment(STEP, 3600), keys, [document for _, document in sent])
    assert (len(rows), (rows.values[:, 1] == 30).sum()) == (60, rows_with_level)


@pytest.mark.parametrize("steady_since", [0, -9000])
def test_a_heartbeat_renews_a_hold(steady_since):
    def field(value, row):
        return {"Value": value, "SourceTimestamp": f"{np.datetime64(START + STEP * row, 's')}Z"}

    documents = []
    for row in range(120):
        payload = {"flow": field(row, row)} | ({} if row % 6 else {"level": field(30, steady_since)})
        documents.append({"Messages": [{"Timestamp": field(0, row)["SourceTimestamp"], "Payload": payload}]})
    rows, counts = read_all("opcua", Alignment(STEP, 180), ["m"] * 120, documents)
    assert rows.values.tolist() == [[row, 30] for row in range(120)] and not counts.lost
