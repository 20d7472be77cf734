"""A stopped machine is not learnt, scored or paged for."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spcmon._stored import to_stored
from spcmon.monitor.charts.base import Unscored
from spcmon.monitor.charts.model import fit, fit_options
from spcmon.monitor.charts.off.condition import parse_condition
from spcmon.monitor.charts.off.rule import OFF_STATE, OffRule, parse_settling
from spcmon.monitor.charts.segments import Segments
from spcmon.monitor.core.batch import Batch
from spcmon.monitor.core.errors import InputError
from spcmon.monitor.engine import Engine, SelfStart
from spcmon.monitor.ingest.messages import Decoder, Messages
from spcmon.monitor.service.settings.file import load_settings
from spcmon.monitor.service.settings.models import load_chart
from tests.monitor.engine.harness import pieces
from tests.monitor.replay.plant import NAMES, START, readings, write_log
from tests.support.cli import spcmon
from tests.support.plants import Plant

OFF = {"off_when": "s0 < -20"}


def stopping(plant, n, *stops, **more):
    """While stopped, one sensor is frozen, one is dead, and the rest are far from normal."""
    values = plant.rows(n)
    for first, end in stops:
        values[first:end] -= 30
        values[first:end, :2] = -50, np.nan
    return plant.batch(values, **more)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a<1", [1, 0, 0, 0.5]),
        ("A >= 1e0", [0, 1, 1, 0.5]),
        ("a = true", [0, 1, 0, 0.5]),
        ('"motor speed" != -5', [1, 1, 0, 0]),
        ("a > 0 AND `Motor  Speed` > 0", [0, 1, 0, 0]),
        ("a == 0 or a == 1 and 'motor speed' < 0", [1, 0, 0, 0.5]),
        ("(a == 0 or a == 2) and 'motor speed' < 0", [0, 0, 1, 0.5]),
        ("a < 0 or 'motor speed' < 0", [0, 0, 1, 1]),
        ("state == 'Idle'", [1, 0, 0.5, 0]),
        ("state < 3", [0, 1, 0.5, 0]),
    ],
)
def test_a_condition_is_true_false_or_unknown(text, expected):
    values = [[0, 5], [1, 5], [2, -5], [np.nan, -5]]
    batch = Batch.of(values, columns=("a", "motor speed"), mode=["idle", 2, None, "run"])
    assert parse_condition(text).truth(batch, "state").tolist() == expected


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"off_when": ""}, "a column's name, but found the end"),
        ({"off_when": "motor speed < 1"}, "after 'motor', but found 'speed' at character 7"),
        ({"off_when": "a < b"}, "a number after <"),
        ({"off_when": "100 > a"}, "a column's name"),
        ({"off_when": "a < 1 && b < 2"}, "'and' or 'or'"),
        ({"off_when": "(a < 1"}, "a closing bracket"),
        ({"off_when": "'a < 1"}, "a quote that is not closed"),
        ({"off_when": "(" * 900}, "more than 20 deep"),
        ({"off_when": "a == 'idle'"}, "only the --mode-column can hold text"),
        ({"off_when": "a < 1", "off_settle": "10ms"}, "a number of rows, or a duration"),
        ({"off_settle": 5}, "no effect without --off-when"),
        ({"off_when": "speed < 1"}, "names 'speed', which has no number"),
        ({"off_when": "s0 < 99"}, "leave no row"),
        ({"off_when": "s0 < -1", "off_settle": "1h"}, "the log has no times"),
    ],
)
def test_a_bad_rule_is_refused_with_its_cause(options, words):
    with pytest.raises(InputError, match=words):
        fit("pca", stopping(Plant(0), 100), options)


def test_settling_times_are_spelt_in_the_usual_ways():
    spellings = ["90s", "1.5min", "1.5 minutes", "90 secs", "0.025h", "1.5m"]
    assert {parse_settling(text) for text in spellings} == {(0, 90)}


@given(
    st.lists(st.tuples(st.sampled_from([0, 1, 1, np.nan]), st.integers(1, 13)), min_size=1, max_size=12),
    st.sampled_from(["0", "3", "150s"]),
    st.lists(st.integers(0, 60), max_size=6),
)
def test_periods_are_those_of_a_loop_wherever_batches_are_cut(spells, settle, cuts):
    speed = np.repeat(*zip(*spells, strict=True))
    expected, off, doubt, left = [], False, 0, 0
    for value in speed:
        doubt = doubt + 1 if np.isnan(value) else 0
        off = (off and doubt <= 10) if doubt else value == 0
        expected.append((off, off or left > 0))
        left = (0 if settle == "0" else 3) if off else left - 1

    batch = Batch.of(
        np.c_[speed, np.ones(len(speed))], columns=("speed", "x"), time=60 * np.arange(len(speed))
    )
    rule, state = OffRule.of("speed == 0", settle, None), {k: np.array([v]) for k, v in OFF_STATE.items()}
    found = [rule.follow(part, Segments(part.stream), state) for part in pieces(batch, cuts) if len(part)]
    assert [pair for flags in found for pair in zip(flags.off, flags.stopped, strict=True)] == expected


@pytest.mark.parametrize("kind", ["pca", "mewma", "mcusum", "individuals"])
def test_a_stop_is_learnt_as_one_withheld_row_and_never_pages(kind):
    plant = Plant(1)
    training = stopping(plant, 900, (300, 500))
    model, findings = fit(kind, training, {**OFF, "off_settle": 5})
    by_hand = plant.batch(np.r_[training.values[:300], np.full((1, 8), np.nan), training.values[505:]])
    assert to_stored(model.chart) == to_stored(fit(kind, by_hand)[0].chart)
    assert "Left out 200 rows (22%) in which the machine was off, and 5 in" in findings.notes[-1]

    engine, log = Engine("c", model), stopping(plant, 200, (50, 150))
    log.values[150:155] += 9
    first, second = map(engine.process, pieces(log, [140]))
    assert first.events == second.events == []
    assert second.observations.unscored[9:16].tolist() == [Unscored.OFF, *[Unscored.SETTLING] * 5, 0]


def test_going_off_clears_the_alarm_and_hides_sensor_faults_and_a_restart_starts_anew():
    plant = Plant(2)
    model, _ = fit("pca", stopping(plant, 800), OFF)
    log = stopping(plant, 200, (80, 150))
    log.values[40:80, 3] += 12
    log.values[40:80, 4] = np.nan
    engine = Engine("c", model)
    before, during, after = pieces(log, [80, 140])
    assert engine.process(before).events[0].type == "raised"
    assert engine.snapshot().sensor_faults == [(0, "s4", "dead")]
    assert [(event.type, event.row) for event in engine.process(during).events] == [("cleared", 80)]
    state = engine.snapshot()
    assert (state.off[0], state.alarm[0], state.unscored_run[0], state.sensor_faults) == (True, False, 0, [])
    result = engine.process(after)
    fresh = Engine("c", model).process(log.take(slice(150, None)))
    np.testing.assert_allclose(result.observations.values[10:], fresh.observations.values)
    assert not result.events and not engine.snapshot().off[0]


@pytest.mark.parametrize("onset", [40, 150])
def test_a_fault_pages_once_and_is_a_ticket_if_it_outlasts_a_stop(onset):
    plant = Plant(2)
    engine = Engine("c", fit("pca", stopping(plant, 800), OFF)[0])
    log = stopping(plant, 200, (80, 150))
    log.values[onset:, 3] += 8
    (page,) = (event for event in engine.process(log).events if event.type != "cleared")
    assert (page.type, page.contributors[0].sensor) == ("raised", "s3") and onset <= page.row < onset + 10
    state = engine.snapshot()
    assert (state.alarm[0], state.drifting[0]) == (onset == 150, onset == 40)
    assert (state.contributors if onset == 150 else state.drifted)[0][0].sensor == "s3"


def test_learning_periods_and_refit_windows_skip_a_stop():
    options = fit_options("pca", {**OFF, "refit_every": 200, "window": 300})
    engine = Engine("c", SelfStart("pca", options, 150))
    result = engine.process(stopping(Plant(3), 900, (100, 300), (450, 600)))
    assert np.flatnonzero(result.observations.unscored == Unscored.NO)[0] == 350
    assert engine.snapshot().refits[0] == 2 and not result.events
    assert min(limits.lower for limits in engine.model_of("default").chart.normal_ranges().values()) > -5


def test_a_mode_that_is_off_gets_no_model():
    log = stopping(Plant(4), 600, (200, 300), mode=["run"] * 200 + ["Idle"] * 100 + ["run"] * 300)
    model, findings = fit("pca", log, {"mode_column": "state", "off_when": "state == 'idle'"})
    assert list(model.chart.parameters["modes"]) == ["run"]
    assert not any("idle" in warning for warning in findings.warnings)
    assert (Engine("c", model).process(log).observations.unscored == Unscored.OFF).sum() == 100


def test_a_reload_without_the_rule_ends_the_stop():
    plant = Plant(5)
    model, _ = fit("pca", stopping(plant, 300), OFF)
    engine = Engine("c", model)
    engine.process(stopping(plant, 20, (10, 20)))
    engine.reload(replace(model, options=fit_options("pca", {})))
    assert not engine.process(stopping(plant, 5)).observations.unscored.any()
    assert not engine.snapshot().off[0]


@pytest.mark.parametrize(
    ("column", "flags", "watched"),
    [
        ("speed", [], True),
        ("SPEED", ["--covariates", "speed"], False),
        ("speed", ["--ignore", "speed"], False),
        ("speed", ["--columns", "flow,level,heat"], False),
        ("setpoint", [], True),
    ],
)
def test_the_column_may_have_any_role(tmp_path, column, flags, watched):
    values = readings(700)
    values[200:300] = -50
    values[600:] = -50
    log, model = write_log(tmp_path / "log.csv", values), tmp_path / "m.json"
    spcmon("fit", "pca", log, "-o", model, "--off-when", f"{column} < -20", "--off-settle", "10min", *flags)
    reading = [] if "--covariates" in flags else flags
    found = spcmon("replay", model, log, "--json", *reading).json
    assert (found["unscored"], found["alarms"], found["warnings"]) == ({"off": 200, "settling": 10}, 0, [])
    assert found["streams"]["default"]["off"] and not found["sensor_faults"]

    values[400:450, 3 if column != "setpoint" else 4] += 30
    found = spcmon("replay", model, write_log(log, values), "--json").json
    named = [part["sensor"] for alarm in found["alarm_periods"] for part in alarm["contributors"]]
    assert (column.lower() in [*named, *(fault["sensor"] for fault in found["sensor_faults"])]) == watched
    assert "The machine was off for 28.6% of the observations. It was off" in spcmon("replay", model, log).out


def test_a_stream_that_starts_itself_reads_an_ignored_column(tmp_path):
    values = readings(400)
    values[50:100] = -50
    values[300:, 3] += 30
    log = write_log(tmp_path / "log.csv", values)
    flags = ["--learn", 200, "--set", "off_when=speed < -20", "--ignore", "speed", "--json"]
    found = spcmon("replay", "pca", log, *flags).json
    assert (found["unscored"], found["alarms"]) == ({"learning": 200, "off": 50}, 0)


def test_messages_under_chart_fit_give_what_a_wide_and_a_long_log_do(tmp_path):
    values = readings(400)
    values[50:100], values[330:340] = -50, -50
    values[300:330, 1] += 12
    values[350:, 3] += 30
    (config := tmp_path / "spcmon.toml").write_text(
        '[[chart]]\nname = "pca"\ntopic = "t"\nlearn = 200\n[chart.fit]\nkind = "pca"\n'
        'columns = ["flow", "level", "heat"]\noff-when = "speed < -20"\noff_settle = 3\n'
    )
    settings = load_settings(config)
    engine = Engine("pca", load_chart(settings.chart[0], settings.limits).models)
    rows = [(START + 60 * i, dict(zip(NAMES, row, strict=True))) for i, row in enumerate(values.tolist())]
    messages = [json.dumps({"time": time, "values": row}).encode() for time, row in rows]
    events = engine.process(
        Decoder(engine.inputs).decode(Messages(messages, [None] * 400, range(400))).batch
    ).events
    assert (events[-1].type, events[-1].row) == ("cleared", 330)

    lines = (f"{time},{tag},{value}\n" for time, row in rows for tag, value in row.items())
    (tmp_path / "long.csv").write_text("time,tag,value\n" + "".join(lines))
    flags = [
        "--learn",
        200,
        "--set",
        "off_when=speed < -20",
        "--set",
        "off_settle=3",
        "--columns",
        "flow,level,heat",
    ]
    for log in (write_log(tmp_path / "wide.csv", values), tmp_path / "long.csv"):
        spcmon("replay", "pca", log, *flags, "--events", tmp_path / "events")
        assert (tmp_path / "events").read_bytes().splitlines() == [event.to_json() for event in events]


def test_a_stop_is_timed_from_its_first_row_wherever_the_batches_are_cut():
    plant = Plant(2)
    engine = Engine("c", fit("pca", stopping(plant, 800), OFF)[0])
    log = stopping(plant, 200, (80, 150))
    log.time[:] = 1e9 + np.arange(200)
    since = []
    for piece in pieces(log, [70, 100, 140]):
        engine.process(piece)
        since.append(engine.snapshot().off_since[0])
    np.testing.assert_array_equal(since, [np.nan, 1e9 + 80, 1e9 + 80, np.nan])
