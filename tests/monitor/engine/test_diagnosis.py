"""A page names the faulty sensors, with their readings and what they should have read."""

import json
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

from spcmon import Batch, Contributor, Engine, fit
from spcmon.monitor.core.batch import CommandNote
from spcmon.monitor.core.packing import pack_batch, unpack_batch
from spcmon.monitor.engine import expectations
from tests.monitor.engine.harness import Store, order_to_accept

COLUMNS = ("speed", "flow", "head", "current", "vib", "bearing", "ambient")
SPEED, FLOW, BEARING, TRAINING, ONSET = 0, 1, 5, 2000, 150


def pump(rows, seed):
    """The bearing follows the weather so closely that one row cannot tell which of the two is wrong."""
    rng = np.random.default_rng(seed)
    load = lfilter([0.3], [1, -0.95], rng.normal(size=rows))
    weather = 3 * np.sin(np.arange(rows) * np.pi / 12)
    sizes = np.array([[1450, 120, 39, 57, 2.4, 60, 20], [115, 9.6, 6, 8.6, 0.09, 0.5, 0]])
    values = sizes[0] + load[:, None] * sizes[1] + np.outer(weather, [0, 0, 0, 0, 0, 1, 1])
    return values + rng.normal(size=values.shape) * [5, 1, 0.4, 0.8, 0.08, 0.25, 0.2]


def batch(values, **more):
    return Batch.of(values, columns=COLUMNS, **more)


@cache
def model(kind="pca", **options):
    return fit(kind, batch(pump(TRAINING, 0)), options)[0]


def biased(column, bias, rows=250):
    healthy = pump(rows, 1)
    values = healthy.copy()
    values[ONSET:, column] += bias
    return healthy, values


def assert_blames(contributors, sensor, values, healthy, within):
    (part,) = contributors
    column = COLUMNS.index(sensor)
    assert (part.sensor, part.share, part.reading) == (sensor, 1, values[column])
    assert part.direction == ("high" if values[column] > healthy[column] else "low")
    assert part.expected == pytest.approx(healthy[column], abs=within)


@pytest.mark.parametrize("kind", ["pca", "mewma", "mcusum", "individuals"])
def test_one_biased_instrument_is_named_alone_with_its_size(kind):
    healthy, values = biased(BEARING, 4)
    engine = Engine("c", model(kind))
    (page,) = engine.process(batch(values)).events
    assert page.explained_by == ("bearing",)
    assert_blames(page.contributors, "bearing", values[page.row], healthy[page.row], 1)
    assert_blames(engine.snapshot().contributors[0], "bearing", values[-1], healthy[-1], 1)


@pytest.mark.parametrize("options", [{"classic": True}, {"covariates": ("speed",)}, {}])
@pytest.mark.parametrize("bias", [-60, sys.float_info.max / 2])
def test_the_expected_value_follows_the_load(options, bias):
    healthy, values = biased(FLOW, bias)
    page = Engine("c", model(**options)).process(batch(values)).events[0]
    assert_blames(page.contributors, "flow", values[page.row], healthy[page.row], 3.5)
    assert json.loads(page.to_json())["contributors"][0]["reading"] == values[page.row, FLOW]


def test_a_missing_sensor_is_not_named_and_misleads_no_other():
    healthy, values = biased(FLOW, 60)
    values[ONSET - 5 :, SPEED] = np.nan
    page = Engine("c", model()).process(batch(values)).events[0]
    assert_blames(page.contributors, "flow", values[page.row], healthy[page.row], 4)


@pytest.mark.parametrize("lacking", [[FLOW], slice(-1)])
def test_a_standing_alarm_keeps_the_reading_of_a_sensor_that_the_newest_rows_lack(lacking):
    healthy, values = biased(FLOW, -60)
    values[-3:, lacking] = np.nan
    engine = Engine("c", model())
    engine.process(batch(values))
    assert_blames(engine.snapshot().contributors[0], "flow", values[-4], healthy[-4], 20)


def test_a_sensor_that_spiked_in_training_is_named_if_it_jumps_with_the_one_that_pages():
    spikes = np.random.default_rng(2).normal(size=TRAINING + 250)
    spikes[:TRAINING][np.arange(TRAINING) % 150 < 2] += 12
    columns = (*COLUMNS, "spiky")
    chart = fit("pca", Batch.of(np.c_[pump(TRAINING, 0), spikes[:TRAINING]], columns=columns))[0]
    for step, named in [(0, {"flow"}), (11, {"flow", "spiky"})]:
        values = np.c_[biased(FLOW, 60)[1], spikes[TRAINING:] + step * (np.arange(250) >= ONSET)]
        page = Engine("c", chart).process(Batch.of(values, columns=columns)).events[0]
        assert {part.sensor for part in page.contributors} == named


def test_a_stop_is_led_by_the_sensors_that_fell_to_zero():
    values = pump(200, 1)
    values[ONSET:, :5], values[ONSET:, BEARING] = 0.01, values[ONSET:, -1]
    page = Engine("c", model()).process(batch(values)).events[0]
    assert {part.sensor: part.reading for part in page.contributors} == dict.fromkeys(COLUMNS[:5], 0.01)
    assert page.explained_by == ()


def test_an_escalation_names_what_is_new_and_both_explain_the_alarm():
    healthy, values = biased(FLOW, 60, rows=400)
    values[300:, BEARING] -= 20
    _, page = Engine("c", model()).process(batch(values)).events
    assert_blames(page.contributors, "bearing", values[page.row], healthy[page.row], 1)
    assert set(page.explained_by) == {"flow", "bearing"}


def test_each_mode_and_each_pooled_stream_has_its_own_expected_value():
    offset, halves = np.array([0, 200, 0, 0, 0, 0, 0]), ["a"] * 1000 + ["b"] * 1000
    training = pump(TRAINING, 0) + np.repeat([0, 1], 1000)[:, None] * offset
    healthy, values = (rows + offset for rows in biased(FLOW, -60))
    for history, options, later in [
        (batch(training, streams=halves), {}, batch(values, streams="b")),
        (batch(training, mode=halves), {"mode_column": "mode"}, batch(values, mode=["b"] * len(values))),
    ]:
        page = Engine("c", fit("pca", history, options)[0]).process(later).events[0]
        assert_blames(page.contributors, "flow", values[page.row], healthy[page.row], 4)


def test_a_fault_is_measured_from_an_accepted_normal():
    _, accepted = biased(FLOW, 60, rows=500)
    values = accepted.copy()
    values[400:, FLOW] += 90
    engine = Engine("c", model())
    engine.process(batch(values[:300]))
    engine.process(order_to_accept(batch(values[:1])))
    (page,) = engine.process(batch(values[300:])).events
    assert_blames(page.contributors, "flow", values[300 + page.row], accepted[300 + page.row], 4)


def test_a_diagnosis_outlasts_cuts_and_checkpoints():
    rows, whole, store, events = batch(biased(BEARING, 4)[1]), Engine("c", model()), Store(), []
    for start in range(0, len(rows), 19):
        engine = store.load(Engine("c", model()))
        events += engine.process(rows.take(slice(start, start + 19))).events
        store.save(engine)
    assert [e.to_json() for e in events] == [e.to_json() for e in whole.process(rows).events] != []
    restored = store.load(Engine("c", model())).snapshot()
    assert (restored.contributors, restored.explained_by) == (
        whole.snapshot().contributors,
        {0: ("bearing",)},
    )


def test_the_band_holds_the_healthy_readings_before_and_after_the_onset():
    healthy, values = biased(FLOW, 60)
    alarm = Engine("c", model()).process(batch(values)).observations.alarm
    expected, margin = expectations(model(), batch(values), ["flow", "unknown"], alarm)
    assert (np.abs(healthy[:, FLOW] - expected[:, 0]) < margin[:, 0]).mean() > 0.97
    assert margin[:, 0].max() < 5 and np.isnan(expected[:, 1]).all()


@pytest.mark.parametrize(
    ("reading", "expected", "text"),
    [
        (71.23456, 68.10213, "reads 71.23, expected 68.1"),
        (1250.0312345, 1249.9981234, "reads 1250.031, expected 1249.998"),
        (np.inf, 5.0, "reads over range, expected 5"),
        (0.0, np.nan, "reads 0"),
        (np.nan, 5.0, ""),
    ],
)
def test_values_have_the_digits_that_tell_them_apart(reading, expected, text):
    assert Contributor.of("x", 1.0, reading, expected).values_text() == text


def noted(value=1, **note):
    command = order_to_accept(batch(pump(1, 0)), value)
    command = replace(command, note=np.array([CommandNote.of(note).to_text()], object))
    return unpack_batch(pack_batch(command))  # as when it is held for a fit


def test_an_acceptance_acts_on_the_named_chart_alone_and_says_who_and_why():
    command = noted(chart="candidate", by="Ann\x1b[2J", reason="<b>" + "x" * 600)
    live, candidate = (Engine(name, model()) for name in ("live", "candidate"))
    for engine in (live, candidate):
        engine.process(batch(biased(FLOW, 60)[1]))
    result = live.process(command)
    assert (result.events, result.notices, live.snapshot().alarm[0]) == ([], [], True)
    (event,) = (event.to_dict() for event in candidate.process(command).events)
    assert (event["type"], event["by"], event["reason"]) == ("cleared", "Ann [2J", "<b>" + "x" * 497)


def test_every_command_with_an_id_is_answered():
    worn = np.random.default_rng(0).normal(size=(3500, 7))
    worn[:, 4] = 0.1 * worn[:, 4] + np.r_[np.sin(np.arange(2000) / 200), np.arange(1500) / 400]
    engine = Engine("c", fit("pca", batch(worn[:2000]))[0])
    engine.process(batch(worn[2000:]))
    assert engine.snapshot().drifting[0]
    commands = [noted(value, by="Bo", command_id=f"c{i}") for i, value in enumerate((1, -1, -1))]
    events = [event for command in commands for event in engine.process(command).events]
    assert [(e.type, e.by, e.command_id) for e in events] == [
        ("accepted", "Bo", "c0"),
        ("undone", "Bo", "c1"),
        ("ignored", "Bo", "c2"),
    ]
    assert engine.process(noted(-1)).events == []
