"""The replay and fit reports in a real browser."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from spcmon.monitor.charts.findings import Figure, Findings, Series, Table
from spcmon.monitor.charts.model import fit
from spcmon.monitor.core.batch import Batch
from spcmon.monitor.report import write_fit_report
from tests.monitor.report.plants import MARKUP, SENSORS, data_of, fitted, log, readings, replay
from tests.support.cli import spcmon
from tests.support.needs import data_file

pytestmark = pytest.mark.xdist_group("browser")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"


def layout(page):
    return page.evaluate("document.querySelector('#plot .js-plotly-plot').layout")


def test_a_replay_says_when_and_which_sensor_and_can_be_explored(visit, path):
    values = readings(2000)
    values[300:305, 0] += 4
    values[1200:1500, 2] -= 40
    values[700:760] = np.nan
    replay(path, fitted()[0], log(values))
    page = visit(path)
    expect(page.locator("h1")).to_have_text("2 alarms; the most severe began at 2 Mar 2026, 04:00")
    expect(page.locator("#verdict p")).to_contain_text(re.compile(r"led by level \(low: reads -.*lasted 5 h"))
    expect(page.locator("#plot .legend")).to_contain_text("Not scored")
    assert layout(page)["yaxis2"]["type"] == "log"
    page.get_by_role("button", name="Log scale").click()
    assert layout(page)["yaxis2"]["type"] == "linear"

    page.locator("#alarm-table tbody tr").first.click()
    expect(page.locator("#alarm .story")).to_contain_text("Raised at 1 Mar 2026, 13:00 (row 300)")
    expect(page.locator("#alarm h3").first).to_have_text("ph")
    page.get_by_role("button", name="Zoom to alarm").click()
    assert [edge[:16] for edge in layout(page)["xaxis"]["range"]] == ["2026-03-01T12:40", "2026-03-01T13:25"]
    assert layout(page)["yaxis2"]["range"][1] < 100, "the scale follows what is in view"

    page.get_by_role("button", name="Reset zoom").click()
    page.locator("#plot").scroll_into_view_if_needed()
    box = page.locator("#plot .nsewdrag").first.bounding_box()
    middle = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + 0.5 * box["width"], middle)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.9 * box["width"], middle, steps=3)
    page.mouse.up()
    expect(page.get_by_role("button", name="Reset zoom")).to_be_enabled()
    assert layout(page)["xaxis"]["range"][0].startswith("2026-03-02T00:")
    page.wait_for_timeout(400)  # or plotly takes the next click for a double click
    page.mouse.move(box["x"] + 0.4 * box["width"], middle)
    expect(page.locator("#plot .hovertext").first).to_contain_text("limit")
    page.mouse.click(box["x"] + 0.4 * box["width"], middle)
    expect(page.locator("#alarm h2")).to_have_text("Alarm 2 of 2")


def test_names_stay_text_among_several_streams_on_a_phone(visit, path):
    values = readings(1200)
    values[600::6, 0] += 9
    values[901::6, 1] = 1e308
    batch = log(values, names=MARKUP, streams=MARKUP * 200)
    replay(path, fitted(MARKUP)[0], batch, source=MARKUP[1], notes=MARKUP, warnings=MARKUP)
    page = visit(path, width=375)
    expect(page.locator("#warnings li").first).to_have_text(MARKUP[0])
    page.locator("#find").fill("IMG src")
    page.locator("#stream-table tbody tr").click()
    expect(page.locator("#chart-title small")).to_have_text(MARKUP[0])
    expect(page.locator("#alarm h3").first).to_have_text(MARKUP[0])
    assert page.locator("main img, main a").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


@pytest.mark.parametrize(
    ("rows", "gaps", "headline"),
    [
        (1, 0, "No alarm"),
        (300, 150, "No alarm, but 50% of the log was not scored"),
        (300, 300, "Nothing was scored"),
        (0, 0, "Nothing was scored"),
    ],
)
def test_silence_is_not_taken_for_health(visit, path, rows, gaps, headline):
    values = readings(rows)
    values[:gaps] = np.nan
    replay(path, fitted()[0], log(values, timed=rows == 1))
    page = visit(path)
    expect(page.locator("h1")).to_have_text(headline)
    expect(page.locator("#alarms")).to_be_hidden()


def test_subgroups_of_varying_size_have_their_own_limits(visit, path):
    rng = np.random.default_rng(0)
    options = {"family": "weibull", "percentile": 0.1, "resamples": 4000}
    model, _ = fit("percentile", Batch.of(rng.weibull(3, (40, 6))), options)
    lives = rng.weibull(3, (30, 6)) * np.where(np.arange(30) >= 20, 0.02, 1)[:, None]
    lives[::2, 4:] = np.nan
    replay(path, model, Batch.of(lives))
    data = data_of(path)
    assert len(data["streams"][0]["statistics"][0]["lower"]) == 30
    median = data["alarms"][-1]["readings"]["sensors"][1]["values"]
    assert median == pytest.approx(np.nanmedian(lives, axis=1), rel=1e-6)
    expect(visit(path).locator("#verdict")).to_contain_text(re.compile("Percentile was .*, below its limit"))


def test_the_fit_report_draws_any_findings(visit, path):
    x = np.arange(100_000.0)
    y = np.where(x == 77_777, 1e6, 1.0)
    styles = ("line", "dashed", "step", "points", "bars")
    few = [
        Series(name, x[:4], np.array([0, 1, np.nan, np.inf]), s)
        for name, s in zip(MARKUP, styles, strict=False)
    ]
    findings = Findings(
        notes=MARKUP,
        warnings=["too short"],
        tables=[Table(MARKUP[0], ("sensor", "share"), [(name, 0.5) for name in MARKUP] + [("none", None)])],
        figures=[
            Figure("Styles", MARKUP[2], MARKUP[3], few, log_y=True),
            Figure("Long", "row", "value", [Series("spike", x, y)]),
            Figure("Empty", "", "", [], log_x=True),
        ],
    )
    write_fit_report(path, fitted(MARKUP)[0], findings, source=MARKUP[1], reading=["1,000 rows"])
    spike = data_of(path)["figures"][1]["series"][0]
    assert len(spike["x"]) < 3000
    assert spike["y"][spike["x"].index(77_777)] == 1e6
    page = visit(path, width=375)
    expect(page.locator(".legendtext")).to_have_text(list(MARKUP[:5]))
    expect(page.locator(".xtitle").first).to_have_text(MARKUP[2])
    expect(page.locator("#warnings")).to_have_text("too short")
    assert page.locator("main img, main a").count() == 0


def test_the_fit_report_leads_with_the_verdict_and_draws_the_log_against_time(visit, tmp_path):
    values, start = np.random.default_rng(0).normal(50, 1, (1200, 2)), 1.77e9
    values[300:400, 0] = 0  # a stop, after which a place among the rows learnt would be 100 too early
    values[1000:, 1] += 8
    table = np.c_[start + 60 * np.arange(1200), values]
    np.savetxt(log := tmp_path / "log.csv", table, "%.3f", ",", header="time,speed,flow", comments="")
    flags = "--off-when", "speed < 5", "--no-screen", "--report", tmp_path / "fit.html"
    spcmon("fit", "pca", log, "-o", tmp_path / "m.json", *flags)
    data = data_of(tmp_path / "fit.html")
    assert data["leftOut"] == [[1000 * (start + 60 * 300), 1000 * (start + 60 * 399)]]
    speed, _, statistic = data["figures"][:3]
    assert (speed["series"][1]["name"], set(speed["series"][1]["y"])) == ("left out", {0})
    assert statistic["series"][0]["x"][-1] == 1000 * (start + 60 * 1199)
    page = visit(tmp_path / "fit.html", width=390)
    expect(page.locator("#verdict.alarm .answer")).to_have_text("Not yet.")
    expect(page.locator("#verdict .next code", has_text="--labels")).to_be_visible()
    assert "`" not in page.locator("main").inner_text()
    expect(page.locator("#sensors h3")).to_have_text(["speed", "flow"])
    assert page.locator("#sensors .shapelayer path").count() == 2


def test_both_reports_of_a_real_plant_from_the_command_line(visit, tmp_path):
    plant, model = data_file("mines-park/ph-fault.csv"), tmp_path / "mines.json"
    spcmon("fit", "pca", plant, "--rows", ":1235", "-o", model, "--report", tmp_path / "fit.html")
    spcmon("replay", model, plant, "--rows", "1235:", "--report", tmp_path / "replay.html")
    page = visit(tmp_path / "fit.html")
    for words in ("Scree plot", "Autocorrelation", "adj-silverman", "left out"):
        expect(page.locator("main")).to_contain_text(words)
    assert page.locator(".figure .scatterlayer").count() == page.locator(".figure").count()
    page = visit(tmp_path / "replay.html")
    expect(page.locator("h1")).to_contain_text("Apr 2010")
    assert page.locator("#alarm .js-plotly-plot").count() >= 3


def test_labels_escalations_and_stops_are_drawn_and_a_fault_can_be_picked(visit, path, tmp_path):
    values = np.round(readings(3000), 4)
    values[1300:1900, 0] += 5
    values[1600:1900, 2] -= 12
    values[2200:2400] = 0
    for name, rows in (("normal", values[:1000]), ("log", values)):
        np.savetxt(tmp_path / f"{name}.csv", rows, delimiter=",", header=",".join(SENSORS), comments="")
    labels = tmp_path / "labels.csv"
    labels.write_text(f"first_row,last_row,label\n1300,1899,leak\n1900,1999,ignore\n2600,2650,{MARKUP[1]}\n")
    spcmon("fit", "pca", tmp_path / "normal.csv", "-o", tmp_path / "m.json", "--off-when", "speed < 1")
    arguments = ("replay", tmp_path / "m.json", tmp_path / "log.csv", "--labels", labels, "--report", path)
    found = spcmon(*arguments, "--json", "--scores", tmp_path / "s.csv").json
    (escalation,) = found["alarm_periods"][0]["escalations"]
    assert 1600 <= escalation["row"] < 1610 and escalation["contributors"][0]["sensor"] == "level"
    escalated = np.genfromtxt(tmp_path / "s.csv", delimiter=",", names=True, usecols=("escalated",))
    assert np.flatnonzero(escalated["escalated"]).tolist() == [escalation["row"]]
    assert [span[:2] for span in data_of(path)["streams"][0]["labels"]] == [
        [1300, 1899],
        [1900, 1999],
        [2600, 2650],
    ]

    page = visit(path, width=390)
    expect(page.locator("#labels .tiles")).to_contain_text("Faults paged1 of 2")
    expect(page.locator("#plot .legend")).to_have_text(
        "LimitSignalIn alarmEscalatedOffLabelled faultNot judged"
    )
    expect(page.locator(".escalations")).to_contain_text(
        f"Escalated at row {escalation['row']:,} by level (low: reads"
    )
    page.get_by_text(MARKUP[1]).click()
    assert layout(page)["xaxis"]["range"] == [2580, 2670]
    expect(page.locator("#alarm")).to_be_hidden()
