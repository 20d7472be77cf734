"""The replay report as people use it: by keyboard, through links, and on a phone."""

import numpy as np
import pytest
from playwright.sync_api import expect

from spcmon.monitor.charts.model import fit
from spcmon.monitor.core.batch import Batch
from tests.monitor.report.plants import data_of, fitted, log, monitoring, readings, replay

pytestmark = pytest.mark.xdist_group("browser")


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Three alarms, of which the second is the most severe, and escalates late."""
    values = readings(2400)
    values[200:230, 0] += 7
    values[600:1600, 2] -= 6
    values[1300:1600, 3] += 9
    values[2000:2030, 5] -= 7
    path = tmp_path_factory.mktemp("replay") / "report.html"
    replay(path, monitoring(), log(values), size=170)
    return path


def x_range(page):
    return page.evaluate("document.querySelector('#plot .js-plotly-plot').layout.xaxis.range")


def test_the_sensors_of_an_alarm_and_its_escalation_lead_against_what_was_expected(visit, report):
    page = visit(report)
    expect(page.locator("#verdict p")).to_contain_text("led by level (low: reads")
    expect(page.locator("#alarm h3")).to_have_text(["level", "heat"])
    expect(page.locator("#alarm small")).to_contain_text(["At the onset: reads", "At the escalation: reads"])
    expect(page.locator("#alarm .legend")).to_contain_text("Expected, with its band")
    assert page.locator("#alarm").bounding_box()["y"] < page.locator("#chart").bounding_box()["y"]
    alarm = data_of(report)["alarms"][1]
    x, heat = np.array(alarm["readings"]["x"]), alarm["readings"]["sensors"][1]
    gap, (escalation,) = np.subtract(heat["values"], heat["expected"]), alarm["escalations"]
    healthy = x < escalation["at"] - 5 * 60_000
    assert np.mean(np.abs(gap[healthy]) < np.array(heat["margin"])[healthy]) > 0.95
    assert np.median(gap[x >= escalation["at"]][:30]) == pytest.approx(9, abs=0.5)

    page.get_by_role("button", name="Local time").click()
    expect(page.locator("h1")).to_contain_text("began at 1 Mar 2026, 23:3")
    expect(page.locator("#alarm-table tbody tr").first).to_contain_text("1 Mar 2026, 16:5")
    zoom = {"xaxis.range[0]": "2026-03-01 20:00", "xaxis.range[1]": "2026-03-01 22:00"}
    page.locator("#plot .js-plotly-plot").evaluate(
        "(plot, zoom) => Plotly.relayout(plot, zoom).then(() => 0)", zoom
    )
    assert x_range(page) == ["2026-03-01T20:00:00.000", "2026-03-01T22:00:00.000"]


def test_the_keyboard_goes_through_it_and_the_address_keeps_the_alarm(visit, report):
    page = visit(report, width=390)
    heading, rows = page.locator("#alarm h2"), page.locator("#alarm-table tbody tr")
    for name in ("Later ›", "Zoom to alarm", "Reset zoom", "Most severe first", "In order"):
        page.get_by_role("button", name=name).press("Enter")
        expect(page.get_by_role("button", name=name)).to_be_focused()
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    expect(rows.last).to_be_focused()
    page.keyboard.press("Home")
    page.keyboard.press("Enter")
    expect(heading).to_have_text("Alarm 1 of 3")
    expect(heading).to_be_in_viewport()
    expect(page.locator("#alarm .reading").first).to_be_in_viewport(ratio=0.99)
    assert rows.first.bounding_box()["height"] >= 44
    page.keyboard.press("Shift+Tab")
    expect(page.get_by_role("button", name="Most severe first")).to_be_focused()
    page.go_back()
    expect(heading).to_have_text("Alarm 3 of 3")
    assert page.url.endswith("#alarm=3")
    page.reload()
    expect(heading).to_have_text("Alarm 3 of 3")


def test_a_dead_sensor_is_in_the_headline(visit, tmp_path):
    values = readings(100)
    values[10:91, 2] = np.nan
    replay(tmp_path / "report.html", fitted()[0], log(values))
    page = visit(tmp_path / "report.html")
    expect(page.locator("#verdict.warn h1")).to_have_text(
        "No alarm, but level gave no value for 81 observations"
    )


def test_a_short_chart_of_counts_marks_its_run_and_zooms_in(visit, tmp_path):
    rng, columns = np.random.default_rng(0), ("defective", "inspected")
    baseline = Batch.of(np.c_[rng.binomial(200, 0.1, 40), np.full(40, 200)], columns=columns)
    lots = np.c_[np.r_[np.tile([18, 22], 10), np.full(10, 25)], np.tile([200, 190, 210], 10)]
    replay(tmp_path / "report.html", fit("p", baseline, {"rules": "1,2"})[0], Batch.of(lots, columns=columns))
    page = visit(tmp_path / "report.html")
    expect(page.locator("#verdict p")).to_contain_text("9 points in a row on one side of the centre")
    expect(page.locator("#plot .annotation")).to_have_text(["Proportion"])
    expect(page.locator("#plot .legend")).to_have_text("LimitCentreSignalRun rule brokenIn alarm")
    whole = x_range(page)
    page.get_by_role("button", name="Zoom to alarm").click()
    assert whole[0] + 10 < x_range(page)[0] < x_range(page)[1] <= whole[1]
