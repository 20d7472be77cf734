"""Rows of readings: against a plain reference, and under clocks that go wrong."""

import base64
import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spcmon.monitor.core.batch import Batch, Inputs
from spcmon.monitor.core.errors import InputError
from spcmon.monitor.ingest.align import Aligner, Alignment, Loss, checkpoint
from spcmon.monitor.ingest.align.checkpoint import AlignerStore
from spcmon.monitor.ingest.align.grid import MAX_HELD_ROWS
from spcmon.monitor.ingest.align.readings import ALIVE, COMMAND, DEATH, MODE
from tests.support.needs import ROOT

TAGS = ("a", "b", "c")
INPUTS = Inputs.sensors(TAGS)
GRID = Alignment(interval=10, hold=30, lateness=20)
WEEK, NOW = 7 * 86400, 1_772_352_000
nan = np.nan


def listed(batches):
    """Each row as its stream, time and values, with None for a missing one."""
    return [
        (batch.keys[stream], time, [None if x != x else x for x in values])
        for batch in batches
        for stream, time, values in zip(batch.stream, batch.time.tolist(), batch.values.tolist(), strict=True)
    ]


def run(readings, alignment=GRID, inputs=INPUTS):
    aligner = Aligner(inputs, alignment)
    given = [("m", tag, float(time), value, 0) for tag, time, value in readings]
    return [row[1:] for row in listed([*aligner.feed(given), *aligner.finish()])], aligner.counts


def steady(start, rows):
    return [(tag, start + 10 * i, float(i)) for i in range(rows) for tag in TAGS]


def reference(readings, interval, hold):
    """Every cell by itself, from all the readings at once."""
    rows = []
    times = [time for _, time, _ in readings]
    spoken, pauses, pace = sorted({time // interval * interval for time in times}), set(), 0
    for before, after in pairwise(spoken):
        if after - before >= (2 * pace or 6 * interval):
            pauses.update(range(before + interval, after))
        pace = np.clip(after - before, 0.9 * pace, 2 * pace) if pace else after - before
    for start in sorted(set(range(spoken[0], max(times) + 1, interval)) - pauses):
        cells, any_reading = [], False
        for tag in TAGS:
            own = sorted((time, value) for name, time, value in readings if name == tag)
            inside = [value for time, value in own if start <= time < start + interval]
            before = [value for time, value in own if start - hold <= time < start]
            good = [value for value in inside or before[-1:] if value == value]
            cells.append(pytest.approx(np.mean(good)) if good else None)
            any_reading |= bool(inside)
        if any_reading or cells != [None] * 3:
            rows.append((start, cells))
    return rows


VALUES = st.one_of(st.integers(-5, 5).map(float), st.just(nan))
STEPS = st.lists(
    st.tuples(st.sampled_from(TAGS), st.integers(1, 12), VALUES, st.integers(0, 20)), min_size=1, max_size=60
)


@settings(max_examples=150)
@given(STEPS, st.sampled_from([0, 7, 30]))
def test_rows_are_those_of_a_plain_reference_in_any_order_within_the_lateness(steps, hold):
    times = np.cumsum([step for _, step, _, _ in steps]).tolist()
    readings = [(tag, time, value) for (tag, _, value, _), time in zip(steps, times, strict=True)]
    arrival = sorted(range(len(steps)), key=lambda i: times[i] + steps[i][3])
    rows, counts = run([readings[i] for i in arrival], replace(GRID, hold=hold))
    assert rows == (expected := reference(readings, 10, hold))
    assert not counts.lost
    aligner = Aligner(INPUTS, replace(GRID, hold=hold))
    assert [row[1:] for row in listed(aligner.feed_sorted(("m", *r, 0) for r in readings))] == expected


WILD = st.one_of(
    st.integers(0, 200), st.sampled_from([100, 110]), st.integers(-3, 3).map(lambda weeks: 100 + WEEK * weeks)
)
ANYTHING = st.tuples(
    st.sampled_from(["m", "n"]),
    st.sampled_from([*TAGS, *TAGS, ALIVE, DEATH]),
    WILD.map(float),
    VALUES,
    st.just(0),
)


@settings(max_examples=150)
@given(
    st.lists(ANYTHING, max_size=80),
    st.lists(st.integers(0, 80), max_size=5),
    st.sampled_from([GRID, Alignment(), Alignment(hold=50, lateness=5)]),
)
def test_rows_depend_neither_on_cuts_and_checkpoints_nor_on_other_streams(readings, cuts, alignment):
    whole = listed(Aligner(INPUTS, alignment).feed(readings))
    stored, rows = {}, []
    for start, stop in pairwise([0, *sorted(cuts), 80]):
        store = AlignerStore()
        for stream, parts in stored.items():
            store.restore(stream, parts)
        rows += listed(Aligner(INPUTS, alignment, streams=store.streams).feed(readings[start:stop]))
        stored = {stream: store.parts(stream) for stream in store.streams}
    assert rows == whole
    singly = Aligner(INPUTS, alignment)
    assert [row for reading in readings for row in listed(singly.feed([reading]))] == whole
    alone = listed(Aligner(INPUTS, alignment).feed(r for r in readings if r[0] == "m"))
    assert alone == [row for row in whole if row[0] == "m"]


@pytest.mark.parametrize("alignment", [GRID, Alignment(), Alignment(10, 10**9)])
@pytest.mark.parametrize("tags", ["a", "abc"])
@pytest.mark.parametrize("wild", [0, NOW + 3600, NOW + WEEK, 4_000_000_000])
def test_a_wild_time_changes_no_row(alignment, tags, wild):
    clean = steady(NOW, 20)
    rows, counts = run([*clean[:31], *((tag, wild, 99.0) for tag in tags), *clean[31:]], alignment)
    assert rows == run(clean, alignment)[0]
    assert counts.lost == {Loss.WILD_TIME if wild else Loss.LATE: len(tags)}


@pytest.mark.parametrize("offset", [-WEEK, WEEK])
def test_a_tag_with_a_wrong_clock_does_not_blind_the_others(offset):
    readings = [(tag, time + offset * (tag == "a"), value) for tag, time, value in steady(NOW, 50)]
    rows, _ = run(readings)
    right = [row for row in rows if abs(row[0] - NOW) < 1000]
    assert [(time, values[1:]) for time, values in right] == [(NOW + 10 * i, [i, i]) for i in range(50)]
    assert len(rows) <= 50 + 2 + 3  # it comes first, so two of its own rows and their hold may be given


@pytest.mark.parametrize("alignment", [GRID, Alignment()])
def test_after_a_silent_week_it_goes_on_without_a_flood(alignment):
    aligner = Aligner(INPUTS, alignment)
    readings = [("m", *reading, 0) for reading in steady(NOW, 5) + steady(NOW + WEEK, 8)]
    times = [time - NOW for _, time, _ in listed(aligner.feed(readings))]
    assert times[:10] == [0, 10, 20, 30, 40, *range(WEEK, WEEK + 50, 10)]
    assert not aligner.counts.lost


def test_an_endless_hold_gives_a_bounded_number_of_rows():
    weekly = [reading for week in range(3) for reading in steady(NOW + week * WEEK, 1)]
    assert len(run(weekly, Alignment(10, 10**9))[0]) == 3 + MAX_HELD_ROWS


def test_the_usual_gaps_of_a_slow_source_are_filled_and_a_pause_is_not():
    readings = [reading for time in (0, 30, 60, 150, 180) for reading in steady(time, 1)]
    times = [time for time, _ in run(readings, Alignment(10, 1000))[0]]
    assert times == [*range(0, 70, 10), *range(150, 190, 10)]


def test_rows_that_are_sent_again_are_left_out_but_a_clock_put_back_is_followed():
    rows, counts = run(steady(NOW, 60) + steady(NOW, 20) + steady(NOW + 600, 5))
    assert [time - NOW for time, _ in rows] == list(range(0, 650, 10))
    assert counts.lost == {Loss.RESENT: 60}
    rows, counts = run(steady(NOW, 60) + steady(NOW - 3000, 40))
    assert rows[60:] == [(NOW - 3000 + 10 * i, [i] * 3) for i in range(40)]
    assert counts.set_back == 1


def test_a_clock_that_stands_still_fills_no_memory():
    aligner = Aligner(INPUTS, Alignment(lateness=5))
    assert len(listed(aligner.feed(("m", "a", 5.0, float(i), i) for i in range(5000)))) > 900


def test_a_late_change_is_in_no_row_but_is_held():
    rows, counts = run(
        [("a", 0, 1.0), *(("b", time, 1.0) for time in range(0, 50, 10)), ("a", 30, 5.0), ("b", 50, 3.0)],
        Alignment(10, 100),
    )
    assert [values[0] for _, values in rows] == [1, 1, 1, 1, 5, 5]
    assert (counts.lost, counts.longest_delay) == ({Loss.LATE: 1}, 10)


def test_a_whole_row_is_given_at_once_if_nothing_could_change_it():
    readings = [("m", *reading, 0) for reading in steady(NOW, 3)]
    assert len(listed(Aligner(INPUTS, Alignment()).feed(readings))) == 3
    assert len(listed(Aligner(INPUTS, Alignment(interval=10)).feed(readings))) == 2


def test_a_keep_alive_closes_rows_and_a_death_ends_the_hold():
    aligner = Aligner(INPUTS, Alignment(10, 1000))
    readings = [("node/pump", "a", 0.0, 1.0, 0), ("node/pump", ALIVE, 20.0, None, 0)]
    assert [row[1] for row in listed(aligner.feed(readings))] == [0]
    readings = [("node", DEATH, -500.0, 35.0, 0), ("node/pump", "b", 60.0, 2.0, 0)]
    rows = listed([*aligner.feed(readings), *aligner.finish()])
    assert [row[1:] for row in rows] == [(10, [1, None, None]), (20, [1, None, None]), (60, [None, 2, None])]


def test_a_command_follows_the_rows_of_the_readings_before_it():
    command = replace(Batch.of([[nan] * 3], columns=TAGS, streams="m"), accept=np.ones(1, np.int8))
    readings = [("m", *reading, 0) for reading in steady(NOW, 9)]
    readings.insert(12, ("m", COMMAND, nan, command, 0))
    batch = Batch.concat(list(Aligner(INPUTS, GRID).feed(readings)))
    assert batch.is_command.tolist() == [False] * 4 + [True] + [False] * 2


def test_the_mode_is_held_too_and_held_values_are_marked():
    aligner = Aligner(Inputs.sensors(("a", "b"), mode="grade"), GRID)
    readings = [("m", MODE, 0.0, "x", 0), ("m", "a", 0.0, 1.0, 0), ("m", "b", 10.0, 2.0, 0)]
    batch = Batch.concat([*aligner.feed(readings), *aligner.finish()])
    assert batch.mode.tolist() == ["x", "x"]
    assert batch.held.tolist() == [[False, False], [True, False]]


def test_discovery_takes_tags_with_numbers_up_to_a_limit():
    aligner = Aligner(Inputs.sensors(discover=True), Alignment(), max_tags=2)
    readings = [
        ("m", tag, 0.0, value, 0) for tag, value in (("text", nan), ("a", 1.0), ("b", 2.0), ("c", 3.0))
    ]
    assert Batch.concat([*aligner.feed(readings), *aligner.finish()]).columns == ("a", "b")
    assert aligner.counts.lost == {Loss.TOO_MANY_TAGS: 1}


def test_checkpoints_split_a_large_stream_and_delete_what_is_gone(monkeypatch):
    monkeypatch.setattr(checkpoint, "PART_BYTES", 100)
    store = AlignerStore()
    list(Aligner(INPUTS, GRID, streams=store.streams).feed(("m", *r, 0) for r in steady(NOW, 9)))
    store.touch(["m"])
    parts = {part: data for _, part, data in store.checkpoint()}
    assert len(parts) > 2 and store.checkpoint() == []
    other = AlignerStore()
    other.restore("m", parts)
    assert other.streams == store.streams
    assert other.expire(0) == ["m"]
    assert other.checkpoint() == [("m", part, None) for part in parts]
    with pytest.raises(InputError, match="open rows of stream 'm' cannot be read"):
        other.restore("m", {"readings": parts["readings"]})


def test_the_stored_format_goes_on_as_it_did():
    stored = json.loads((ROOT / "tests/fixtures/open-rows-1.json").read_text())
    store = AlignerStore()
    store.restore("m", {part: base64.b64decode(data) for part, data in stored["parts"].items()})
    rows = listed(Aligner(INPUTS, GRID, streams=store.streams).feed(map(tuple, stored["next"])))
    assert [list(row) for row in rows] == stored["rows"]
    assert store.streams["m"].aliases == {"7": "a"}
