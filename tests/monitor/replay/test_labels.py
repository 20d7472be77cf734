"""Known periods: reading them, fitting without them, and judging a replay by them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spcmon as api
from spcmon import Batch, Engine, InputError, Labels, Period, read_labels
from spcmon._stored import to_stored
from spcmon.monitor.replay.labels.counts import LabelCounts
from tests.monitor.engine.harness import pieces
from tests.monitor.engine.toy import rows, toy
from tests.monitor.replay.plant import START, readings, write_log
from tests.support.cli import spcmon
from tests.support.plants import Plant, lifetimes

HOUR = (Period(START, START + 3600, "leak"),)


def written(tmp_path, text, encoding="utf-8"):
    (tmp_path / "labels.csv").write_text(text, encoding)
    return tmp_path / "labels.csv"


@pytest.mark.parametrize(
    ("text", "by", "expected"),
    [
        ("first_row,last_row,label\n", "row", ()),
        ("first_row,last_row\n1.200e+02,１３０\n", "row", (Period(120, 130),)),
        ("first_row,last_row\n0,0\n7,\n", "row", (Period(0, 0), Period(7, math.inf))),
        (
            "Label;First Row;Last Row;Stream\r\nIgnore;1.200;1300,0;7\r\n;;;\r\n",
            "row",
            (Period(1200, 1300, "Ignore", "7"),),
        ),
        ("start,end,label\n2026-03-01T08:00:00Z,2026-03-01T10:00:00+01:00,leak\n", "time", HOUR),
        (
            "Faults of March\n\nStart\tEnd\tLabel\tNote\n01.03.2026 08:00\t01.03.2026 09:00\tleak\tseal\n",
            "time",
            HOUR,
        ),
        ("start,end,label\n1772352000000,1772355600000,leak\n", "time", HOUR),
        (
            "start,end\n03/01/2026 08:00,03/13/2026\n",
            "time",
            (Period(START, START + 12 * 86400 + 16 * 3600 - 1e-6),),
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_any_ordinary_table_is_read(tmp_path, text, by, expected, encoding):
    labels = read_labels(written(tmp_path, text, encoding))
    assert (labels.by, labels.periods) == (by, expected)


def test_times_follow_the_log_in_zone_order_and_stream_column(tmp_path):
    (tmp_path / "log.csv").write_text("time,pump,a\n03/13/2026 08:00,p,1\n03/14/2026 08:00,q,2\n")
    options = api.ReadOptions(time_zone="Europe/Berlin", stream_column="pump")
    log = api.open_log(tmp_path / "log.csv", api.Inputs.sensors(discover=True), options)
    path = written(tmp_path, "start,end,label,pump\n03/01/2026 09:00,03/01/2026 10:00,leak,p\n")
    assert read_labels(path, log).periods == (replace(HOUR[0], stream="p"),)
    with pytest.raises(InputError, match="order of day and month"):
        read_labels(path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,b,label\n1,2,x\n", "need the columns first_row,last_row,label or start,end,label. It has a, b"),
        ("first_row,last_row\n1,2\n9,3\n", "line 3: the period ends before it begins"),
        ("first_row,last_row\n1,2\n-4,3\n", "line 3: '-4' is no row number"),
        ("first_row,last_row\n11,12\nsoon,later\n5,6\n", "line 3: 'soon' is no row number"),
        ("first_row,last_row,label\n1,2,a\n,3,b\n", "line 3: the period has no first_row"),
        ("first_row;last_row\n1;2.000\n", "line 2: the row '2.000' may have decimals or thousands"),
        ("first_row,last_row\n1,1.23E+04\n", "is no row number"),
        ("start,end\n100,200\n", "line 2: '100' is no time"),
        ("start,end,label\n2026-03-01,2026-03-02,b\nyesterday,today,a\n", "line 3: 'yesterday' is no time"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read_labels(written(tmp_path, text))


def test_a_first_line_of_words_is_not_lost_in_silence(tmp_path):
    labels = read_labels(written(tmp_path, "start,end,label\nyesterday,today,a\n2026-03-01,2026-03-02,b\n"))
    assert "'yesterday,today,a', below the header, is taken as no period" in labels.doubts[0]


@pytest.mark.parametrize("kind", ["pca", "mewma", "individuals"])
def test_fit_learns_nothing_of_a_period_and_no_lag_across_it(kind):
    plant = Plant(0)
    values = plant.rows(600)
    values[200:260] += 3
    model, findings = api.fit(kind, plant.batch(values), labels=Labels([Period(200, 259), Period(900, 999)]))
    by_hand = plant.batch(np.r_[values[:200], np.full((1, 8), np.nan), values[260:]])
    assert to_stored(model.chart) == to_stored(api.fit(kind, by_hand)[0].chart)
    assert "Left out 60 rows (10%) in 1 labelled period." in findings.notes
    assert "1 of 2 labelled periods cover no row of the log" in findings.warnings[-1]
    with pytest.raises(InputError, match="the log has none"):
        api.fit(kind, plant.batch(values), labels=Labels(HOUR, "time"))
    with pytest.raises(InputError, match="leave no row"):
        api.fit(kind, plant.batch(values), labels=Labels([Period(0)]))


def test_fit_leaves_out_labelled_subgroups():
    groups, options = lifetimes(np.random.default_rng(0), (40, 5)), {"family": "weibull", "resamples": 2000}
    model, _ = api.fit("percentile", Batch.of(groups), options, labels=Labels([Period(10, 19, "ignore")]))
    clean, _ = api.fit("percentile", Batch.of(np.delete(groups, np.s_[10:20], axis=0)), options)
    assert (model.observations, model.chart.limits) == (30, clean.chart.limits)


@given(
    st.lists(st.tuples(st.sampled_from("ab"), st.sampled_from([0, 0, 2])), min_size=40, max_size=60),
    st.lists(
        st.tuples(
            st.integers(0, 70),
            st.integers(0, 15),
            st.sampled_from(["x", "ignore"]),
            st.sampled_from([None, "a"]),
        ),
        max_size=5,
    ),
    st.lists(st.integers(0, 40), max_size=6),
    st.sampled_from(["row", "time"]),
)
def test_the_score_is_that_of_a_loop_wherever_batches_are_cut(log, given_periods, cuts, by):
    streams, values = zip(*log, strict=True)
    batch = replace(rows(values, streams=streams), time=np.arange(len(log), dtype=float))
    periods = [Period(first, first + length, *rest) for first, length, *rest in given_periods]
    counts, engine = LabelCounts(Labels(periods, by)), Engine("c", toy())
    for part in pieces(batch, cuts):
        result = engine.process(part)
        seen = result.observations
        counts.add(
            replace(result, observations=replace(seen, escalated=seen.alarm & (seen.batch.row % 7 == 0)))
        )
    score, whole = counts.score(), Engine("c", toy()).process(batch)

    alarm = {row for row in range(len(log)) if whole.observations.alarm[row]}
    pages = {event.row for event in whole.events if event.type == "raised"} | {r for r in alarm if r % 7 == 0}
    normal, faulty = set(range(len(log))), set()
    for period, found in zip(periods, score.periods, strict=True):
        own = [
            r
            for r, name in enumerate(streams)
            if period.first <= r <= period.last and period.stream in (None, name)
        ]
        normal -= set(own)
        faulty |= set(own) if period.is_fault else set()
        page = min(pages & set(own), default=None)
        assert (found.observations, found.in_alarm, found.page_row) == (len(own), len(alarm & set(own)), page)
        if page is not None:
            assert (found.delay, found.delay_seconds) == (own.index(page), page - own[0])
    assert (score.normal, score.normal_in_alarm, score.false_pages) == (
        len(normal),
        len(normal & alarm),
        len(normal & pages),
    )
    assert (score.faulty, score.faulty_in_alarm) == (len(faulty), len(faulty & alarm))


def test_a_pause_in_the_log_is_no_normal_time():
    time = 60.0 * np.arange(101)
    time[50:] += 1e6
    counts = LabelCounts(Labels([]))
    counts.add(Engine("c", toy()).process(replace(rows([0] * 100 + [2]), time=time)))
    assert (counts.score().normal_seconds, counts.score().false_pages_per_week) == (6000, 100.8)


def test_replay_tells_faults_paged_delays_and_false_pages(model, tmp_path):
    values = readings(1441)
    values[104:130, 1] += 12
    values[700:710, 2] += 12
    log = write_log(tmp_path / "log.csv", values)
    labels = written(tmp_path, "first_row,last_row,label\n100,129,leak\n130,139,ignore\n300,309,wear\n")
    found = spcmon("replay", model, log, "--labels", labels, "--json").json["labels"]
    assert (found["faults"], found["faults_paged"], found["median_delay"]) == (2, 1, 5)
    assert found["normal"] == {"observations": 1391, "seconds": 1390 * 60, "signals": 10, "in_alarm": 10}
    out = spcmon("replay", model, log, "--labels", labels).out
    assert "Labelled faults paged: 1 of 2. The median delay was 5 min." in out
    assert "False pages: 1, which is 7.3 per week over 23.2 h of normal running." in out
    assert "In alarm: 0.7% of normal time, and 62.5% of fault time." in out
    assert "7.2 per 10,000" in spcmon("replay", model, log, "--labels", labels, "--time-column", "none").out
    assert "labels.csv" in spcmon("replay", model, log, "--labels", labels, "--scores", labels, status=2).err


def test_a_standing_alarm_is_warned_of_unless_the_labels_explain_it(model, tmp_path):
    values = readings(400)
    values[200:, 1] += 12
    log = write_log(tmp_path / "log.csv", values)
    (warning,) = spcmon("replay", model, log, "--json").json["warnings"]
    for words in (
        "covers 50% of the log",
        "spcmon accept",
        "--off-when",
        "--mode-column",
        "--ignore 'level'",
    ):
        assert words in warning
    labels = written(tmp_path, "start,end\n2026-03-01 11:20,\n")
    assert spcmon("replay", model, log, "--labels", labels, "--json").json["warnings"] == []
    fitted = spcmon("fit", "pca", log, "-o", tmp_path / "m.json", "--labels", labels)
    assert "Left out 200 rows (50%)" in fitted.out
