"""The status page as people use it: over time, by keyboard, through links, and when things fail."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from spcmon.monitor.charts.model import fit
from spcmon.monitor.core.batch import Batch
from spcmon.monitor.engine import Engine
from spcmon.monitor.service.http.routes import serve
from tests.monitor.report.plants import MARKUP, START, LivePlant

pytestmark = pytest.mark.xdist_group("browser")


@pytest.fixture
def plant():
    plant = LivePlant()
    for stream in ("a", "b", "c"):
        plant.run(stream, 100)
    return plant


@pytest.fixture
def watch(visit, plant):
    """Serves the plant and opens its page, on a clock that `refreshed` moves on."""
    visit.page.clock.install(time=START)
    visit.page.clock.pause_at(START + 3600)
    with contextlib.ExitStack() as running:
        address = running.enter_context(serve("127.0.0.1:0", plant.registry)).address
        yield lambda link="", width=1280: visit(f"http://{address}/{link}", width)
        visit.page.goto("about:blank")


def refreshed(page):
    """Moves the clock on to the next refresh, and waits for its answer."""
    answered = """() => new Promise((done) => {
      const { port1, port2 } = new MessageChannel(); // timers are stopped
      port1.onmessage = () => (poll.deadline === null ? done() : port2.postMessage(0));
      port2.postMessage(0);
    })"""
    page.evaluate(answered)
    page.clock.fast_forward(2000)
    page.evaluate(answered)


def drawn(page, place, name):
    """The x and y of a sensor's traces of this name, stretch by stretch."""
    plot = page.locator("#readings .js-plotly-plot").nth(place)
    return plot.evaluate(
        "(plot, name) => plot.data.filter((t) => t.name === name).map((t) => [t.x, t.y])", name
    )


def test_an_old_alarm_leads_with_its_onset_and_keeps_both_causes_when_it_clears(watch, plant):
    plant.run("b", 400, level=-6)
    plant.run("b", 400, level=-6, heat=9)
    page = watch()
    expect(page.locator("#verdict p")).to_contain_text("level (low: reads")
    expect(page.locator("#verdict p")).to_contain_text("heat (high: reads")
    expect(page.locator("#readings h3")).to_have_text(["level", "heat"])
    expect(page.locator("#readings small").first).to_contain_text("Now: reads")
    expect(page.locator("#readings .annotation")).to_have_text(["Onset", "Escalation", "Latest"] * 2)
    assert page.locator("#readings").bounding_box()["y"] < page.locator("#plot").bounding_box()["y"]
    actual, expected = drawn(page, 0, "actual"), drawn(page, 0, "expected")
    onset = actual[0][0].index("2026-03-01T09:40:00.000")
    gaps = [np.subtract(a[1], e[1]) for a, e in zip(actual, expected, strict=True)]
    assert onset > 50 and np.mean(gaps[0][:onset]) == pytest.approx(0, abs=0.3)
    assert [np.mean(gap) for gap in (gaps[0][onset:], *gaps[1:])] == pytest.approx([-6] * 3, abs=0.5)

    page.get_by_role("button", name="At the onset").click()
    first, last = page.locator("#plot .js-plotly-plot").evaluate("(plot) => plot.layout.xaxis.range")
    assert first < "2026-03-01T09:40" < last

    plant.run("b", 300)
    refreshed(page)
    expect(page.locator("h1")).to_have_text("No alarm now; 1 of 3 streams lately cleared")
    story = ["Raised 1 Mar 2026, 09:4", "Escalated 1 Mar 2026, 16:2", "Cleared 1 Mar 2026, 23:"]
    expect(page.locator("#latest li")).to_contain_text(story)
    expect(page.locator("#latest li").first).to_contain_text("level (low")
    expect(page.locator("#latest li").nth(1)).to_contain_text("heat (high")

    plant.run("b", 20, ph=7)
    refreshed(page)
    expect(page.locator("#earlier li")).to_contain_text(story)
    expect(page.locator("#readings h3")).to_have_text(["ph"])


def test_an_acceptance_says_who_and_why_as_text(watch, plant):
    plant.run("a", 60, level=-6)
    plant.accept("a", by=MARKUP[0], reason=MARKUP[1])
    page = watch(width=390)
    expect(page.locator("#latest li").last).to_contain_text(f"Accepted by {MARKUP[0]} 1 Mar 2026")
    expect(page.locator("#latest q")).to_have_text(MARKUP[1])
    assert page.locator("main img").count() == 0


def test_a_hung_daemon_turns_the_page_grey_however_often_one_clicks(watch):
    page = watch()
    page.route("**/status.json*", lambda route: None)
    for stream in ("b", "c"):
        expect(page.locator("#lost")).to_be_hidden()
        page.locator(f"[data-stream={stream}]").click()
        page.clock.fast_forward(5100)
    assert page.locator("body.stale #lost").is_visible()
    page.unroute_all(behavior="ignoreErrors")
    refreshed(page)
    expect(page.locator("#lost")).to_be_hidden()


def test_the_address_names_the_stream_in_view_and_back_undoes_a_choice(watch, plant):
    page = watch()
    title = page.locator("#detail-title bdi")
    plant.run("c", 5, level=9)
    refreshed(page)
    expect(title).to_have_text("c")
    copied = page.url
    plant.run("b", 50)
    plant.run("b", 5, level=9)
    refreshed(page)
    expect(title).to_have_text("b")
    for stream in ("a", "c"):
        page.locator(f"[data-stream={stream}]").click()
        expect(title).to_have_text(stream)
    page.go_back()
    expect(title).to_have_text("a")
    for link, stream in ((copied[copied.index("#") :], "c"), ("#stream=a", "a")):
        page.goto("about:blank")
        expect(watch(link).locator("#detail-title bdi")).to_have_text(stream)


def test_a_zoom_resets_when_its_rows_have_gone(watch, plant):
    page = watch()
    plot = page.locator("#plot .js-plotly-plot")
    zoom = {"xaxis.range[0]": "2026-03-01 08:10", "xaxis.range[1]": "2026-03-01 08:30"}
    plot.evaluate("(plot, zoom) => void Plotly.relayout(plot, zoom)", zoom)
    expect(page.get_by_role("button", name="Reset zoom")).to_be_enabled()
    plant.run("a", 100)
    refreshed(page)
    expect(page.get_by_role("button", name="Reset zoom")).to_be_disabled()
    assert plot.evaluate("(plot) => plot.layout.xaxis.range[1]") > "2026-03-01T11:19"


def test_the_focus_stays_and_a_new_alarm_is_announced(watch, plant):
    page = watch()
    page.locator("[data-stream=a]").focus()
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.locator("[data-stream=b]")).to_have_attribute("aria-current", "true")
    expect(page.locator("[data-stream=b]")).to_be_focused()
    plant.run("c", 5, level=9)
    refreshed(page)
    expect(page.locator(".entry").last).to_be_focused()
    expect(page.locator("[data-stream=b]")).to_be_focused()
    expect(page.get_by_role("alert")).to_contain_text("1 of 3 streams in alarm. c (plant) since")
    announced = page.get_by_role("alert").text_content()
    plant.run("c", 5, level=9)
    refreshed(page)
    assert page.get_by_role("alert").text_content() == announced
    page.locator("[data-state=ok]").press("Enter")
    expect(page.locator("[data-state=ok]")).to_have_attribute("aria-pressed", "true")
    expect(page.locator("[data-state=ok]")).to_be_focused()


def test_a_failed_load_of_the_plotting_script_is_told_and_retried(watch, visit, plant):
    plant.run("a", 5, level=9)
    visit.page.route("**/plotly.min.js", lambda route: route.abort())
    page = watch()
    expect(page.locator("#unplotted")).to_be_visible()
    expect(page.locator("#readings small").first).to_contain_text("Now: reads")
    page.unroute_all()
    refreshed(page)
    expect(page.locator("#readings .js-plotly-plot").first).to_be_visible()
    expect(page.locator("#unplotted")).to_be_hidden()
    assert all("net::ERR_" in line for line in page.complaints)
    page.complaints.clear()


def test_on_a_phone_with_a_filter_local_times_unknown_tags_and_no_commands(watch, plant):
    plant.run("c", 5, level=9)
    plant.registry.health.unknown_tags["plant"] = (MARKUP[0], "FT-101")
    plant.registry.health.accept_flag = None
    page = watch(width=390)
    expect(page.locator("#unknown")).to_contain_text(f"does not read: {MARKUP[0]}, FT-101.")
    expect(page.locator("#readings .js-plotly-plot").first).to_be_visible()
    assert page.locator(".command, main img").count() == 0
    assert (
        min(node.bounding_box()["height"] for node in page.locator(":is(button, input, a):visible").all())
        >= 44
    )
    page.get_by_role("button", name="Local time").click()
    expect(page.locator("#latest li").first).to_contain_text("Raised 1 Mar 2026, 15:1")
    assert drawn(page, 0, "actual")[0][0][-1] == "2026-03-01T15:14:00.000"
    page.locator("#find").fill("no such stream")
    expect(page.locator("#list-note")).to_have_text("No stream matches.")
    expect(page.locator("#verdict p")).to_contain_text("c (plant) since 1 Mar 2026, 15:1")
    page.reload()
    expect(page.locator("footer")).to_contain_text("Times are in Asia/")


def test_charts_of_samples_give_their_cause_in_words_and_mark_their_run_rules(watch, plant):
    rng = np.random.default_rng(0)
    options = {"family": "weibull", "percentile": 0.1, "resamples": 4000, "raise_after": 1}
    lives = Engine("lives", fit("percentile", Batch.of(rng.weibull(3, (40, 6))), options)[0], history=100)
    lives.process(Batch.of(0.02 * rng.weibull(3, (3, 6)), streams="rig", time=START + np.arange(3)))
    lives.process(replace(Batch.of(np.ones(2), streams="slow"), single=np.ones(2, bool)))
    model, _ = fit("xbar", Batch.of(rng.normal(1250, 0.01, (40, 5))), {"rules": "1,2"})
    lengths = Engine("lengths", model, history=100)
    parts = np.tile(1250.005 + np.linspace(-0.01, 0.01, 5), (10, 1))
    lengths.process(Batch.of(parts, streams="lathe", time=START + np.arange(10)))
    for engine in (lives, lengths):
        plant.registry.add(engine)
    page = watch("#stream=rig")
    expect(page.locator("#latest li").first).to_contain_text("below its limit of")
    page.locator("[data-stream=slow]").click()
    expect(page.locator("#detail")).to_contain_text("Waiting")
    expect(page.locator("#findings")).to_contain_text("do not yet make a whole observation")
    page.locator("[data-stream=lathe]").click()
    expect(page.locator("#latest li").first).to_contain_text("9 points in a row on one side of the centre")
    expect(page.locator("#plot .annotation")).to_have_text(["Mean", "Range"])
    traces = page.locator("#plot .js-plotly-plot").evaluate("(plot) => plot.data")
    assert next(trace["y"] for trace in traces if trace.get("name") == "rules") == [1250.005] * 2
