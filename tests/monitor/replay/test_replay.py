"""`spcmon replay`: its files, its summary and its refusals."""

import json

import numpy as np
import pytest

from spcmon.monitor.charts.model import Model
from spcmon.monitor.core.batch import Batch
from spcmon.monitor.core.text import text_cell
from spcmon.monitor.engine import Engine
from spcmon.monitor.ingest.files import delimited
from spcmon.monitor.replay import alarms, replay
from tests.monitor.replay.plant import NAMES, START, read_scores, readings, write_log
from tests.support.cli import spcmon


@pytest.fixture
def faulty(tmp_path):
    values = readings(300)
    values[100:120, 1] += 12
    values[250:, 0] -= 12
    values[10] = np.nan
    return write_log(tmp_path / "march.csv", values), values


def test_scores_and_events_are_the_engines(model, faulty, tmp_path):
    log, values = faulty
    spcmon(
        "replay", model, log, "--rows", "5:", "--scores", tmp_path / "s.csv", "--events", tmp_path / "e.jsonl"
    )
    batch = Batch.of(values, columns=NAMES, time=START + 60 * np.arange(300)).take(slice(5, None))
    expected = Engine("reactor", Model.load(model)).process(batch)
    scores = read_scores(tmp_path / "s.csv")
    assert list(scores[0]) == ["stream", "time", "row", "t2", "spe", "signal", "alarm", "escalated"]
    assert list(scores[5].values()) == ["default", "2026-03-01T08:10:00Z", "10", "", "", "0", "0", "0"]
    written = np.array([[float(line[name] or "nan") for name in ("t2", "spe")] for line in scores])
    np.testing.assert_allclose(written, expected.observations.values, rtol=1e-9)
    assert max(len(line["t2"]) for line in scores) < 17
    assert [line["alarm"] == "1" for line in scores] == expected.observations.alarm.tolist()
    assert (tmp_path / "e.jsonl").read_bytes().splitlines() == [event.to_json() for event in expected.events]
    assert len(expected.events) == 3


def test_the_summary_says_when_and_which_sensor(model, faulty):
    out = spcmon("replay", model, faulty[0]).out
    assert "300 rows: 299 scored, 1 unscored (too few values 1)." in out
    assert "Alarms: 2. Still in alarm at the end, held by " in out
    assert "First alarm: 2026-03-01T09:41:00Z (row 101), for 20 observations." in out
    assert (
        "Sensors: level high" in out
        and "(row 251), for 49 observations" in out
        and "Sensors: flow low" in out
    )


def test_json_and_the_report(model, faulty, tmp_path):
    done = spcmon(
        "replay", model, faulty[0], "--json", "--report", tmp_path / "r.html", "--chart", "c", "--key", "k"
    )
    found = done.json
    assert (found["chart"], found["rows"], found["alarms"], found["signals"]) == ("c", 300, 2, 70)
    assert [(a["row"], a["cleared_row"], a["observations"]) for a in found["alarm_periods"]] == [
        (101, 121, 20),
        (251, None, 49),
    ]
    assert found["streams"]["k"]["in_alarm"] and found["input"]["gap_texts"] == {"Bad": 5}
    assert "march.csv" in done.err and "march.csv" in (tmp_path / "r.html").read_text()


def test_the_summary_does_not_depend_on_where_the_file_is_cut(model, tmp_path, monkeypatch):
    values = readings(1200)
    values[100:400:2, 0] += 12
    values[501:700:2, 2] = np.nan
    values[800:900:2, 3] = 0.125
    values[1101, 4] = 8
    log = write_log(tmp_path / "log.csv", values, ["N", "S"])
    whole = replay(Model.load(model), log, scores=tmp_path / "whole.csv").to_dict()
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 3000)
    assert replay(Model.load(model), log, scores=tmp_path / "cut.csv").to_dict() == whole
    assert (tmp_path / "cut.csv").read_text() == (tmp_path / "whole.csv").read_text()
    assert [(a["stream"], a["row"], a["observations"]) for a in whole["alarm_periods"]] == [("N", 102, 150)]
    faults = [
        (f["stream"], f["sensor"], f["condition"], f["row"], f["at_end"]) for f in whole["sensor_faults"]
    ]
    assert faults == [
        ("S", "heat", "dead", 501, False),
        ("N", "speed", "frozen", 800, False),
        ("S", "setpoint", "moved", 1101, True),
    ]


def test_the_first_and_the_longest_alarms_are_kept(model, tmp_path, monkeypatch):
    monkeypatch.setattr(alarms, "FIRST_ALARMS_KEPT", 2)
    monkeypatch.setattr(alarms, "LONGEST_ALARMS_KEPT", 1)
    values = readings(200)
    for start, length in ((10, 3), (30, 3), (50, 4), (70, 9), (90, 5)):
        values[start : start + length, 0] += 12
    summary = replay(Model.load(model), write_log(tmp_path / "log.csv", values))
    assert summary.alarm_count == 5
    assert [(alarm.number, alarm.observations) for alarm in summary.alarms] == [(1, 3), (2, 3), (4, 9)]


def test_a_log_that_cannot_be_scored_does_not_look_healthy(model, tmp_path):
    done = spcmon("replay", model, write_log(tmp_path / "log.csv", np.full((30, 5), np.nan)))
    assert "Nothing was scored" in done.err and "dead" in done.out


@pytest.mark.parametrize("name", ["=cmd|' /C calc'!A0", "+1", "-2", "@SUM(A1)", 'a,"b"', "a;=1+1"])
def test_a_stream_stays_text_in_the_scores(model, tmp_path, name):
    spcmon(
        "replay",
        model,
        write_log(tmp_path / "log.csv", readings(3)),
        "--key",
        name,
        "--scores",
        tmp_path / "s.csv",
    )
    cell = read_scores(tmp_path / "s.csv")[0]["stream"]
    assert cell.replace("'", "") == name.replace("'", "")
    assert not any(part.startswith(tuple("=+-@")) for part in cell.split(";"))
    assert text_cell("line-1") == "line-1"


def test_every_lifetime_is_accounted_for(life_model, tmp_path):
    lines = [json.dumps({"value": 80 + i}) for i in range(13)]
    lines[3:3] = ["{broken", '{"value": null}']
    (log := tmp_path / "log.jsonl").write_text("\n".join(['{"command": "relearn"}', *lines]))
    done = spcmon("replay", life_model, log, "--json", "--scores", tmp_path / "s.csv")
    counts = {name: count for name, count in done.json["outcomes"].items() if count}
    assert counts == {"scored": 2, "gathered": 8, "waiting": 3, "empty": 1, "command": 1, "rejected": 1}
    assert [line["row"] for line in read_scores(tmp_path / "s.csv")] == ["7", "12"]
    assert "ends within a subgroup" in done.err and "line 5" in done.err


def test_a_command_for_another_chart_is_not_passed_over_in_silence(life_model, tmp_path):
    lines = [
        '{"command": "accept", "chart": "bearings"}',
        *(json.dumps({"value": 80 + i}) for i in range(5)),
    ]
    (log := tmp_path / "log.jsonl").write_text("\n".join(lines))
    assert "not obeyed: bearings" in spcmon("replay", life_model, log).err
    assert "not obeyed" not in spcmon("replay", life_model, log, "--chart", "bearings").err


def test_a_failure_leaves_earlier_outputs_alone(model, faulty, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "HEAD_BYTES", 1000)
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 1000)
    monkeypatch.setattr(delimited, "HEAD_ROWS", 10)
    with faulty[0].open("a") as log:
        log.write("2026-03-02T00:00:00Z,1,2,3,4,5,6\n")
    (scores := tmp_path / "s.csv").write_text("yesterday's")
    assert "march.csv, line 302" in spcmon("replay", model, faulty[0], "--scores", scores, status=2).err
    assert scores.read_text() == "yesterday's" and len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--rows", "5"], "--rows: must be a slice"),
        (["--time-zone", "Mars/Olympus"], "--time-zone: must be a zone"),
        (["--encoding", "rot13"], "--encoding: must be"),
        (["--set", "alpha=0.01"], "--set needs --learn"),
        (["--learn", "50", "--set", "alpha"], "must be NAME=VALUE"),
        (["--learn", "50", "--set", "alpah=0.01"], "alpah: unknown key"),
        (["--export", "models"], "--export has nothing to save"),
        (["--scores", "LOG"], "would overwrite an input"),
    ],
)
def test_bad_usage(model, faulty, arguments, message):
    arguments = [faulty[0] if argument == "LOG" else argument for argument in arguments]
    assert message in spcmon("replay", model, faulty[0], *arguments, status=2).err
