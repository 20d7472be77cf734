"""What the replay report holds, checked against the engine's own results."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spcmon.monitor.core.batch import Batch
from spcmon.monitor.engine import Engine, Models, SelfStart
from spcmon.monitor.report import ReplayReport, alarms, replay_data
from spcmon.monitor.report.page import PLOTLY, asset
from spcmon.monitor.report.series import Points
from spcmon.monitor.report.stretches import Stretches, stretches
from spcmon.monitor.report.thinning import Thinned, points
from tests.monitor.report.plants import START, data_of, fitted, log, readings, replay


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"


def at(row):
    return int(1000 * (START + 60 * row))


def test_an_alarm_has_its_times_sensors_and_readings(path):
    values = readings(900)
    values[300:350, 2] -= 5
    values[600:620] = np.nan
    replay(path, fitted()[0], log(values), size=64)
    data = data_of(path)
    (alarm,), (stream,) = data["alarms"], data["streams"]
    assert (alarm["raised"], alarm["end"], alarm["observations"], alarm["open"]) == (
        at(300),
        at(350),
        50,
        False,
    )
    assert (alarm["contributors"][0]["sensor"], alarm["contributors"][0]["direction"]) == ("level", "low")
    level = alarm["readings"]["sensors"][0]
    assert alarm["readings"]["x"] == [at(row) for row in range(200, 380)]
    assert level["values"] == pytest.approx(values[200:380, 2], rel=1e-6)
    assert level["normal"][0] < 10 < level["normal"][2]
    assert stream["bands"] == [[at(300), at(349), "alarm"], [at(600), at(619), "too few values"]]
    assert data["totals"]["reasons"] == {"too few values": 20}


@pytest.mark.parametrize(("refits", "cause"), [(0, "A sensor had wandered"), (2, "Refits had moved normal")])
def test_a_far_drift_is_told_with_its_cause(path, refits, cause):
    engine = Engine("plant", fitted()[0])
    report = ReplayReport("plant", engine.models, model_of=engine.model_of)
    report.add(engine.process(log(readings(50))))
    snapshot = replace(engine.snapshot(), drift=np.array([4.2]), refits=np.array([refits]))
    report.write(path, source="log.csv", snapshot=snapshot)
    assert f"{cause} by 4.2 standard deviations" in path.read_text(encoding="utf-8")


def test_a_sensor_that_strays_later_is_named_too(path):
    values = readings(900)
    values[300:305, 0] += 5
    values[305:, 4] += 9
    replay(path, fitted()[0], log(values), size=50)
    (alarm,) = data_of(path)["alarms"]
    assert (alarm["contributors"][0]["sensor"], alarm["open"]) == ("ph", True)
    assert alarm["readings"]["strays"] == [{"sensor": "speed", "direction": "high"}]
    assert "speed" in [sensor["name"] for sensor in alarm["readings"]["sensors"]]


def test_the_report_does_not_depend_on_where_batches_are_cut(path):
    values = readings(1200)
    values[500:, 1] += 4 * (np.arange(700) % 3 == 0)
    values[100:130] = np.nan
    batch, reports = log(values, streams=["a", "b", "c"] * 400), []
    for size in (7, 333, 1200):
        results = replay(path, fitted(alpha=0.02, clear_after=3)[0], batch, size=size)
        reports.append(data_of(path))
    assert reports[0] == reports[1] == reports[2]
    raised = [(e.stream, e.row) for e in results[0].events if e.type == "raised"]
    assert len(raised) > 10
    assert [(reports[0]["streams"][a["stream"]]["name"], a["row"]) for a in reports[0]["alarms"]] == raised
    assert sum(a["observations"] for a in reports[0]["alarms"]) == results[0].observations.alarm.sum()


def test_no_spike_is_lost_from_a_long_log(path):
    values = readings(200_000)
    spikes = np.r_[0, np.random.default_rng(0).choice(200_000, 200, replace=False), 5000, 5002, 199_999]
    values[spikes, 3] += np.linspace(4, 400, len(spikes))
    results = replay(path, fitted()[0], log(values, timed=False), size=30_000)
    (stream,) = data_of(path)["streams"]
    spe = np.concatenate([result.observations.values[:, 1] for result in results])
    drawn = dict(zip(stream["x"], stream["statistics"][1]["values"], strict=True))
    assert (stream["axis"], stream["observations"]) == ("row", 200_000)
    assert len(drawn) < 25_000
    assert [drawn[row] for row in spikes] == pytest.approx(spe[spikes], rel=1e-4)
    assert [stream["x"][i] for i in stream["statistics"][1]["signals"]] == sorted(set(spikes))


@given(st.integers(0, 10**6), st.integers(50, 700), st.integers(1, 4))
def test_thinning_keeps_each_stretchs_extremes_and_its_worst_signal(seed, size, streams):
    rng, n = np.random.default_rng(seed), 1024
    values, upper = rng.lognormal(size=(2, streams, n, 1))
    values[rng.random(values.shape) < 0.1] = np.nan
    thinned = Thinned(buckets=8 * streams, signals=0)
    for start in range(0, n, size):
        part = slice(start, start + size)
        for s in range(streams):
            stamps = np.arange(n)[part, None] * np.ones(3)
            thinned.add(
                np.full(len(stamps), s),
                Points(stamps, values[s, part], values[s, part] * np.nan, upper[s, part]),
            )
    table = thinned.table()
    assert len(table) <= streams * (8 * 3 + 2)
    for s in range(streams):
        kept = points(table[table[:, 0] == s]).stamps[:, 0]
        for key in (values[s], -values[s], values[s] / upper[s]):
            assert np.isin(np.nanargmax(key.reshape(8, -1), axis=1) + 128 * np.arange(8), kept).all()


def test_of_too_many_stretches_the_longest_stay_whole():
    state = np.tile([0, 1], 3000)
    state[1000:1500] = 1
    found, stamps = Stretches(most=5), np.arange(6000)[:, None] * np.ones(3)
    for start in range(0, 6000, 37):
        part = slice(start, start + 37)
        found.add(stretches(np.zeros(len(state[part]), int), state[part], stamps[part]))
    assert len(found.joined()) <= 6
    assert [999, 1499] in found.joined()[:, [2, 5]].tolist()


def test_of_thousands_of_alarms_the_first_and_the_most_severe_are_listed(path):
    values = readings(20_000)
    values[15_000:15_200, 0] += 6
    values[18_001, 1] += 1e6
    results = replay(path, fitted(alpha=0.1)[0], log(values), size=4000)
    raised = [event for result in results for event in result.events if event.type == "raised"]
    data = data_of(path)
    assert data["totals"]["alarms"] == len(raised) > 2500
    assert len(data["alarms"]) == alarms.MOST_ALARMS
    assert [alarm["row"] for alarm in data["alarms"][:20]] == [event.row for event in raised[:20]]
    assert all(
        alarm["readings"] and raised[alarm["number"] - 1].row == alarm["row"] for alarm in data["alarms"]
    )
    most_severe = sorted(data["alarms"], key=lambda alarm: -alarm["weight"])
    assert most_severe[0]["observations"] >= 200
    assert most_severe[1]["peak"] > 1e9
    assert path.stat().st_size < 15e6


def test_many_streams_with_long_names_fit_in_the_size_and_the_worst_comes_first(path, monkeypatch):
    most = len(asset(PLOTLY)) + 300_000
    monkeypatch.setattr(replay_data, "MOST_BYTES", most)
    names = [f"{'<流' * 100}{i}" for i in range(300)]
    values = readings(3000)
    values[234::300, 0] += 50
    replay(path, fitted(alpha=0.05)[0], log(values, streams=names * 10))
    data = data_of(path)
    assert data["totals"]["streams"] == 300 > len(data["streams"]) > 10
    assert data["streams"][0]["name"].endswith("234")
    assert path.stat().st_size < most + 100_000


def test_memory_does_not_grow_with_the_log():
    engine = Engine("plant", fitted()[0])
    result, report, held = engine.process(log(readings(50_000))), ReplayReport("plant", engine.models), []
    tracemalloc.start()
    for _ in range(40):
        report.add(result)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(held[20:]) < 1.5 * max(held[:10]) < 20e6


@pytest.mark.parametrize(
    ("change", "axis"),
    [
        (lambda t: np.where(np.arange(400) % 10 == 3, np.nan, t), "time"),
        (lambda t: t - 3600 * (np.arange(400) > 200), "time"),
        (lambda t: t * np.nan, "row"),
        (lambda t: t * 0 + START, "row"),
        (lambda t: np.random.default_rng(0).permutation(t), "row"),
    ],
)
def test_time_is_the_axis_only_where_it_runs_forward(path, change, axis):
    batch = log(readings(400))
    replay(path, fitted()[0], replace(batch, time=change(batch.time)))
    (stream,) = data_of(path)["streams"]
    assert (stream["axis"], stream["x"][3]) == (axis, at(3) if axis == "time" else 3)


def test_a_pause_in_the_log_breaks_the_line(path):
    batch = log(readings(400))
    replay(path, fitted()[0], replace(batch, time=batch.time + 86400 * (batch.row >= 250)))
    assert data_of(path)["streams"][0]["breaks"] == [250]


def test_a_stream_that_starts_itself_shows_its_learning_and_its_changing_limits(path):
    values = readings(1500)
    values[1400:, 5] += 8
    replay(path, SelfStart("pca", fitted(refit_every=300)[0].options, 400), log(values), size=100)
    data = data_of(path)
    upper = data["streams"][0]["statistics"][1]["upper"]
    assert [at(0), at(399), "learning"] in data["streams"][0]["bands"]
    assert upper[0] == [0, None]
    assert len({limit for _, limit in upper[1:]}) >= 3
    assert data["alarms"][-1]["readings"]["sensors"][0]["normal"][1] == pytest.approx(10, abs=0.3)


def test_rows_without_a_model_and_dead_sensors_are_pointed_out(path):
    values = readings(1200)
    values[:, 1] = np.nan
    replay(path, Models(by_stream={"a": fitted()[0]}), log(values, streams=["a", "b"] * 600))
    page = path.read_text(encoding="utf-8")
    assert "600 rows were left out" in page
    assert "giving no value: flow" in page


def test_an_alarm_ended_by_relearn_is_closed(path):
    values = readings(900)
    values[100:, 0] += 8
    batch = log(values)
    parts = [
        batch.take(slice(200)),
        replace(batch.take(slice(200, 201)), relearn=np.ones(1, bool)),
        batch.take(slice(201, None)),
    ]
    replay(path, fitted(refit_every=5000)[0], Batch.concat(parts))
    (alarm,) = data_of(path)["alarms"]
    assert (alarm["observations"], alarm["open"]) == (100, False)
