"""Histories as users have them: what a fit leaves out, and what its chart then does."""

import csv

import numpy as np
import pytest

from spcmon import (
    Batch,
    Engine,
    Inputs,
    Labels,
    Model,
    Period,
    SelfStart,
    Unscored,
    fit,
    fit_options,
    open_log,
)
from tests.support.cli import spcmon
from tests.support.needs import data_file
from tests.support.plants import Plant

NAMES = ("flow", "main pressure", "temp", "current")
LEVEL, SPREAD = np.array([50, 4, 60, 12.0]), np.array([2, 0.1, 0.7, 0.3])
STOPS = [(300, 400), (800, 900), (1300, 1400)]


def pump(n=1600, seed=0, stops=()):
    values = LEVEL + SPREAD * Plant(0, sensors=4).rows(2000 * seed + n)[-n:]
    for start, stop in stops:
        values[start:stop] += [0, 0, 22, 0] - LEVEL
        values[start:stop, [0, 1, 3]] /= 50
    return values


def batch(values, **more):
    return Batch.of(values, columns=NAMES, **more)


def periods(findings, which="periods"):
    return [(it["reason"], it["first_row"], it["last_row"]) for it in findings.facts["left_out"][which]]


def near(reason, first, last, rows=3):
    return reason, pytest.approx(first, abs=rows), pytest.approx(last, abs=rows)


def first_page(model, values):
    alarm = Engine("c", Model.from_json(model.to_json())).process(batch(values)).observations.alarm
    return int(alarm.argmax()) if alarm.any() else None


def hot(values, start, stop=None):
    values[start:stop, 2] += 10
    return values


@pytest.mark.parametrize("kind", ["pca", "mewma", "mcusum", "individuals"])
def test_a_fault_in_training_is_left_out_and_pages_later(kind):
    model, findings = fit(kind, batch(hot(pump(), 400, 520)))
    assert periods(findings) == [near("upset", 400, 519)]
    assert findings.facts["left_out"]["periods"][0]["sensors"] == ["temp"]
    assert 100 <= first_page(model, hot(pump(200, 1), 100)) <= 105


@pytest.mark.parametrize("options", [{"classic": True}, {"screen": False}])
def test_a_textbook_chart_keeps_every_row(options):
    model, findings = fit("pca", batch(hot(pump(stops=STOPS), 500, 600)), options)
    assert (len(findings.learnt_from), model.options.off_when) == (1600, None)


def test_a_code_that_recurs_is_missing_later_too_but_only_in_its_sensor():
    values = pump()
    values[::14, 2] = -127
    model, findings = fit("pca", batch(values))
    assert any("--missing -127" in warning for warning in findings.warnings)
    later = hot(pump(200, 1), 100)
    later[20:26, 2] = -127
    assert 100 <= first_page(model, later) <= 105
    later[40:46, 0] = -127
    assert 40 <= first_page(model, later) <= 45

    later[:, 2] = -127
    engine = Engine("c", model)
    engine.process(batch(later))
    assert "dead" in str(engine.snapshot().sensor_faults)


def test_an_overload_that_came_once_pages_when_it_comes_again():
    values, later = pump(), pump(200, 1)
    values[500:900, 3] = later[100:, 3] = 32767
    model, findings = fit("pca", batch(values))
    assert np.nanmax(findings.learnt_from.values) < 100
    assert 100 <= first_page(model, later) <= 105


@pytest.fixture(scope="module")
def stopping():
    return fit("pca", batch(pump(stops=STOPS)))


def test_stops_that_recur_give_an_off_condition(stopping):
    model, findings = stopping
    assert periods(findings) == [("stop", start, stop - 1) for start, stop in STOPS]
    assert model.options.off_when == 'flow < 4 and "main pressure" < 0.32 and current < 0.96'
    assert any(model.options.off_when in note and "trip" in note for note in findings.notes)
    later = pump(300, 1, [(100, 200)])
    assert first_page(model, later) is None
    assert (Engine("c", model).process(batch(later)).observations.unscored == Unscored.OFF).sum() == 100


@pytest.mark.parametrize("shares", [(0.7, 0.7, 1, 0.7), (0.15, 0.15, 1, 0.15), (0, 0, 1, 1)])
def test_a_fault_that_is_less_than_a_stop_pages(stopping, shares):
    later = pump(200, 1)
    later[100:] *= shares
    assert 100 <= first_page(stopping[0], later) <= 105


@pytest.mark.parametrize(
    ("stops", "options", "labels"),
    [
        (STOPS[:1], {}, None),
        (STOPS, {"off_when": "never"}, None),
        (STOPS, {}, Labels([Period(start, stop - 1, "trip") for start, stop in STOPS])),
    ],
)
def test_a_trip_pages_unless_stops_are_a_habit(stops, options, labels):
    model, findings = fit("pca", batch(pump(stops=stops)), options, labels=labels)
    assert np.nanmin(findings.learnt_from.values[:, 0]) > 30
    assert 100 <= first_page(model, pump(200, 1, [(100, 200)])) <= 105


def test_a_machine_that_is_mostly_off_is_learnt_running():
    findings = fit("pca", batch(pump(stops=[(100, 700), (800, 1500)])))[1]
    assert periods(findings) == [("stop", 100, 699), ("stop", 800, 1499)]


def test_warm_ups_after_stops_give_a_time_to_settle():
    values, later = pump(stops=STOPS), pump(400, 1, [(100, 200)])
    for rows in (*(values[stop : stop + 100] for _, stop in STOPS), later[200:300]):
        rows[:, 2] -= 38 * np.exp(-np.arange(100) / 10)
    model, findings = fit("pca", batch(values))
    assert periods(findings)[1::2] == [near("transient", stop, stop + 32, rows=10) for _, stop in STOPS]
    assert 30 <= int(model.options.off_settle) <= 45
    assert first_page(model, later) is None


def test_a_mild_warm_up_after_many_stops_is_not_learnt_either():
    stops = [(start, start + 30) for start in range(100, 1500, 200)]
    values = pump(stops=stops)
    assert fit("pca", batch(values))[0].options.off_settle == "0"
    for _, stop in stops:
        values[stop : stop + 100, 2] -= 8 * SPREAD[2] * np.exp(-np.arange(100) / 12)
    model, findings = fit("pca", batch(values))
    assert int(model.options.off_settle) == pytest.approx(12 * np.log(8), abs=8)
    assert not periods(findings, "doubtful")


@pytest.mark.parametrize("columns", [[1], [0, 1, 2, 3]])
def test_a_frozen_stretch_is_left_out_so_that_the_next_is_noticed(columns):
    values, later = pump(), pump(300, 1)
    values[500:700, columns], later[100:, columns] = values[500, columns], later[100, columns]
    model, findings = fit("pca", batch(values))
    assert periods(findings) == [("frozen", 501, 699)]
    assert findings.facts["left_out"]["periods"][0]["sensors"] == [NAMES[column] for column in columns]
    engine = Engine("c", model)
    engine.process(batch(later))
    assert "frozen" in str(engine.snapshot().sensor_faults)


def test_a_sensor_that_rests_at_its_limit_or_a_set_value_or_is_interpolated_is_not_frozen():
    values = pump()
    values[:, 0], values[500:700, 0] = values[:, 0].clip(max=54), 54
    values[100:200, 1] = values[900:1000, 1] = 4
    logged = values[::20, 2].copy()
    logged[30:36] = logged[30]
    values[:, 2] = np.interp(np.arange(1600), np.arange(0, 1600, 20), logged)
    assert not periods(fit("pca", batch(values))[1])


def test_a_small_machine_in_a_fleet_is_not_taken_for_a_stopped_one():
    values = np.r_[pump(stops=STOPS), pump(600, 1) / 20]
    model, findings = fit("pca", batch(values, streams=["large"] * 1600 + ["small"] * 600))
    assert model.options.off_when is None
    assert periods(findings) == [("stop", start, stop - 1) for start, stop in STOPS]


def test_a_night_setback_is_kept_and_the_fit_says_that_it_cannot_tell():
    values = pump()
    values[np.arange(1600) % 200 < 30, 2] -= 10
    model, findings = fit("pca", batch(values))
    assert not periods(findings)
    assert periods(findings, "doubtful") == [near("recurring", n, n + 29) for n in range(0, 1600, 200)]
    assert any("cannot tell" in doubt.reason for doubt in findings.doubts)
    assert first_page(model, values[:600]) is None


@pytest.mark.parametrize(("second", "which"), [(920, "doubtful"), (1100, "periods")])
def test_a_state_that_comes_twice_is_kept_if_it_keeps_to_the_clock(second, which):
    values = hot(hot(pump(), 200, 250), second, second + 50)
    findings = fit("pca", batch(values, time=120.0 * np.arange(1600)))[1]
    assert len(periods(findings, which)) == 2
    assert any("cannot tell" in doubt.reason for doubt in findings.doubts)


def test_an_upset_that_ends_the_data_may_be_the_new_normal():
    findings = fit("pca", batch(hot(pump(), 1500)))[1]
    assert any("new normal" in doubt.reason for doubt in findings.doubts)


def test_a_state_that_every_stream_has_once_is_kept():
    values = np.vstack([hot(pump(400, day), 100, 140) for day in range(4)])
    findings = fit("pca", batch(values, streams=np.repeat(list("abcd"), 400).tolist()))[1]
    assert not periods(findings)
    assert len(periods(findings, "doubtful")) == 4


def test_each_stream_and_mode_is_judged_by_its_own_level():
    values = hot(np.stack([pump(), pump(seed=1) + 20], axis=1).reshape(-1, 4), 1000, 1200)
    values[1000:1200:2, 2] -= 10
    findings = fit("pca", batch(values, streams=["a", "b"] * 1600))[1]
    assert periods(findings) == [near("upset", 1001, 1199, rows=6)]
    assert findings.facts["left_out"]["periods"][0]["stream"] == "b"

    values, modes = hot(pump(), 200, 260), np.where(np.arange(1600) < 1400, "full", "low")
    values[1400:] *= 0.6
    assert periods(fit("pca", batch(values, mode=modes), {"mode_column": "m"})[1]) == [
        near("upset", 200, 259)
    ]


def test_a_stream_that_starts_itself_leaves_out_an_upset():
    values = hot(hot(pump(900), 200, 260), 800)
    engine = Engine("c", SelfStart("pca", fit_options("pca", {}), 600))
    pages = [event.row for event in engine.process(batch(values)).events if event.type == "raised"]
    assert pages == [pytest.approx(802, abs=3)]


def test_labels_of_ones_own_leave_the_search_on_and_may_vouch_for_rows():
    values = hot(hot(pump(), 200, 260), 700, 760)
    values[1200:1260, 0] -= 30
    findings = fit("pca", batch(values), labels=Labels([Period(200, 259), Period(700, 759, "Normal")]))[1]
    assert periods(findings) == [near("upset", 1200, 1259)]
    assert np.isin(range(700, 760), findings.learnt_from.row).all()


@pytest.fixture
def fitted(tmp_path):
    """Fits a log with three stops and two upsets, and gives the model and the rows that were learnt."""

    def run(*flags, timed=True, streams=("=pump;+1",)):
        values = hot(pump(stops=STOPS), 500, 560)
        values[1100:1160, 0] += 30
        with (tmp_path / "log.csv").open("w", newline="") as file:
            csv.writer(file).writerows(
                [["time"] * timed + ["unit", *NAMES]]
                + [
                    [1.8e9 + 60 * i] * timed + [name, *row]
                    for i, row in enumerate(values)
                    for name in streams
                ]
            )
        reading = ("--stream-column", "unit", "--no-check", "--json")
        return spcmon("fit", "pca", tmp_path / "log.csv", "-o", tmp_path / "m", *reading, *flags).json

    return run


@pytest.mark.parametrize("timed", [True, False])
def test_written_labels_give_the_same_chart_and_can_be_edited(fitted, tmp_path, timed):
    path = tmp_path / "periods.csv"
    first = fitted("--write-labels", path, timed=timed)
    lines = path.read_text().splitlines()
    rows = list(csv.reader(lines))
    assert rows[0][0] == ("start" if timed else "first_row")
    assert [row[2] for row in rows[1:]] == ["stop", "upset", "stop", "upset", "stop"]
    assert {row[3] for row in rows[1:]} == {"'=pump;'+1"}
    again = fitted("--labels", path, timed=timed)
    assert (again["limits"], again["options"]) == (first["limits"], first["options"])

    path.write_text("\n".join([*lines[:2], lines[3], lines[4].replace("upset", "normal"), lines[5]]))
    edited = fitted("--labels", path, timed=timed)
    assert edited["rows_used"] >= first["rows_used"] + 120
    assert edited["options"]["off_when"] == first["options"]["off_when"]

    path.write_text(lines[0])
    emptied = fitted("--labels", path, timed=timed)
    assert (emptied["options"]["off_when"], emptied["left_out"]["periods"]) == (None, [])


def test_a_fleet_has_one_file_of_labels(fitted, tmp_path):
    path = tmp_path / "periods.csv"
    fitted("--each-stream", "--write-labels", path, streams="ab")
    lines = path.read_text().splitlines()
    assert [row[3] for row in csv.reader(lines[1:])] == ["a"] * 5 + ["b"] * 5
    path.write_text("\n".join(lines[:6]))
    streams = fitted("--each-stream", "--labels", path, streams="ab")["streams"]
    assert streams["a"]["rows_used"] < 1200 < 1500 < streams["b"]["rows_used"]


def test_the_severe_pump_leaks_of_a_real_rig_page_though_its_history_opens_hot():
    training, later = (
        open_log(data_file(f"plants/hydraulic/rig.{part}.csv.gz"), Inputs.sensors(discover=True)).read()
        for part in ("train", "test")
    )
    model, findings = fit("pca", training)
    assert periods(findings)[0][:2] == ("transient", 0)
    pages = [event.row for event in Engine("rig", model).process(later).events if event.is_page]
    for leak in (3600, 11580, 19560, 27540):
        assert any(leak <= row < leak + 60 for row in pages)  # within one load cycle
