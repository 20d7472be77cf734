"""The status page: what it is given, and what a real browser makes of it behind the real server."""

import contextlib
import json
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from spcmon.monitor.cli import accept
from spcmon.monitor.engine import Contributor, Engine, Escalation, Models, SelfStart
from spcmon.monitor.report import StatusPage
from spcmon.monitor.service.health import ChartInfo
from spcmon.monitor.service.http.routes import serve
from tests.monitor.report.plants import MARKUP, SENSORS, fitted, log, readings, registry_of
from tests.monitor.service.metrics.snapshots import snapshot
from tests.support.cli import spcmon

pytestmark = pytest.mark.xdist_group("browser")


def status(page, **query):
    kind, body = page.respond("/status.json", query)
    assert kind == "application/json"
    return json.loads(body)


def feed(engine, stream, rows=600, change=None, names=SENSORS):
    values = readings(rows)
    if change:
        values[change[0]] = change[1]
    engine.process(log(values, streams=stream, names=names))


@pytest.fixture
def troubled():
    """A stream in each state, named after it, and the time on their clock."""
    model, now = fitted()[0], [0.0]
    own = dict.fromkeys(["ok", "alarm", "silent", "unscored", "sensor", "cleared"], model)
    own["off"] = replace(model, options=model.options.model_copy(update={"off_when": "level < -1000"}))
    engine = Engine(
        "plant", Models(SelfStart("pca", model.options, 400), own), history=200, clock=lambda: now[0]
    )
    feed(engine, "silent")
    feed(engine, "off", change=(np.s_[:, 1:3], (np.nan, -2000)))
    now[0] = 1000.0
    feed(engine, "ok")
    feed(engine, "learning", 100)
    feed(engine, "cleared", change=(np.s_[500, 0], 99))
    feed(engine, "sensor", change=(np.s_[:, 1], np.nan))
    feed(engine, "unscored", change=(np.s_[-5:], np.nan))
    feed(engine, "alarm", change=(np.s_[-20:, 2], 0))
    return engine


def test_streams_come_worst_first(troubled):
    page = StatusPage(registry_of(troubled), silent_after=lambda chart: 900, clock=lambda: 1001.0)
    order = ["alarm", "silent", "unscored", "sensor", "cleared", "learning", "off", "ok"]
    got = status(page)
    assert [(s["stream"], s["states"][0]) for s in got["streams"]] == list(zip(order, order, strict=True))
    assert got["detail"]["contributors"][0]["sensor"] == "level"
    assert len(got["detail"]["series"]["statistics"][1]["signals"]) == 20
    assert status(page, state="learning")["detail"]["learnt"] == 0.25
    assert status(page, chart="plant", stream="unscored")["detail"]["series"]["bands"][0][2] == "unscored"
    assert status(page, chart="plant", stream="absent")["detail"] is None


@pytest.mark.parametrize("name", ["r1", "-x", "Ann's $HOME; `pump` \\", "Kühler 7", "two\nlines + 100%\x1b"])
def test_the_accept_command_gives_the_stream_as_a_shell_reads_it(name, monkeypatch):
    engine = Engine("line 1", fitted()[0])
    feed(engine, name, 5)
    command = status(StatusPage(registry_of(engine), accept_flag=("--config", "/srv/my plant.toml")))[
        "detail"
    ]["accept"]
    assert command.isprintable()
    script = f"spcmon() {{ printf '%s\\0' \"$@\"; }}; {command}"
    words = subprocess.run(["sh", "-c", script], capture_output=True, text=True, check=True).stdout
    sent = []
    monkeypatch.setattr(accept, "local_chart", lambda *_, **__: None)
    monkeypatch.setattr(accept, "destination", lambda *where: (str(where[2]), where[3]))
    monkeypatch.setattr(accept, "send_command", lambda _, __, to, key, partition: sent.append((*to, key)))
    spcmon(*words.split("\0")[:-1], "--wait", 0)
    assert sent == [("/srv/my plant.toml", "line 1", name)]


def test_the_gauge_of_a_mean_counts_from_between_its_limits():
    registry = registry_of()
    limits = {"lower": [[1249.0, 0.0]], "upper": [[1251.0, 4.0]]}
    registry.snapshots = lambda: [snapshot(["lathe"], values=[[1249.5, 1.0]], **limits)]
    assert status(StatusPage(registry))["streams"][0]["reach"] == 0.5


def test_ten_thousand_streams_are_capped_and_can_be_filtered():
    engine = Engine("plant", fitted()[0], history=5)
    values = readings(10_000)
    values[[4321, 9876], 0] += 9
    engine.process(log(values, streams=[f"Line-{i}" for i in range(10_000)]))
    page = StatusPage(registry_of(engine))
    got = status(page)
    assert (got["matches"], len(got["streams"]), got["counts"]["alarm"]) == (10_000, 100, 2)
    assert [stream["stream"] for stream in got["streams"][:2]] == ["Line-9876", "Line-4321"]
    assert [stream["stream"] for stream in status(page, find="PLANT line-7777")["streams"]] == ["Line-7777"]
    assert len(page.respond("/status.json", {})[1]) < 50_000


@pytest.mark.parametrize(
    "path", ["", "/x", "/assets/", "/assets/../page.py", "/assets/replay.js", "/page.css"]
)
def test_nothing_else_is_served(path):
    assert StatusPage(registry_of()).respond(path, {}) is None


def test_serving_the_page_imports_no_plotting_or_table_library():
    code = (
        "import sys; from spcmon.monitor.report import StatusPage; page = StatusPage(None);"
        "assert page.respond('/', {}) and len(page.respond('/assets/plotly.min.js', {})[1]) > 1e6;"
        "assert not {'plotly', 'polars', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_page_follows_an_alarm_and_says_when_the_daemon_is_gone(visit):
    engine = Engine("plant", fitted(MARKUP)[0], history=200)
    registry = registry_of(engine)
    with contextlib.ExitStack() as running:
        address = running.enter_context(serve("127.0.0.1:0", registry)).address
        page = visit(f"http://{address}/")
        expect(page.locator("h1")).to_have_text("No stream has sent a message yet")
        with registry.lock:
            feed(engine, "calm", names=MARKUP)
            feed(engine, MARKUP[1], change=(np.s_[-20:, 0], 30), names=MARKUP)
        expect(page.locator("h1")).to_have_text("1 of 2 streams in alarm")
        expect(page.locator(".entry b")).to_have_text([MARKUP[1], "calm"])
        expect(page.locator("#readings h3").first).to_have_text(MARKUP[0])
        expect(page.locator("#plot .annotation")).to_have_count(2)
        assert page.locator("main img, main a").count() == 0

        registry.health.broker_reachable = False
        page.locator(".entry").last.click()
        expect(page.locator("#detail-title")).to_contain_text("calmIn control")
        expect(page.locator("#problems")).to_contain_text("broker is unreachable")
        assert page.complaints == []
    expect(page.locator("#lost")).to_contain_text("The daemon is not answering")
    assert page.title().startswith("No answer")
    with serve(address, registry):
        expect(page.locator("#lost")).to_be_hidden()
        page.goto("about:blank")
    assert all("net::ERR_" in line for line in page.complaints)  # the browser's own word on a refused poll
    page.complaints.clear()


def test_each_state_is_explained_on_a_phone(visit, troubled):
    registry = registry_of(troubled)
    taken = troubled.snapshot()
    drift = np.where(np.array(taken.streams) == "ok", 4.5, np.nan)
    last_seen = np.where(np.array(taken.streams) == "silent", time.time() - 7300, 1e10)
    registry.health.set_charts([ChartInfo("plant", "pca", True, "", silent_after_setting=900)])
    registry.snapshots = lambda: [replace(taken, drift=drift, last_seen=last_seen)]
    with serve("127.0.0.1:0", registry) as server:
        page = visit(f"http://{server.address}/#chart=plant&stream=sensor", width=375)
        expect(page.locator("#findings")).to_contain_text("giving no value: flow")
        for chip, words in [
            ("Silent", "No message for 2 h"),
            ("Learning", "25% done"),
            ("Not scored", "last 5 observations"),
            ("Off", "machine is off"),
            ("Drifted", "drifted by 4.5"),
        ]:
            page.locator("#states button", has_text=chip).click()
            expect(page.locator("#findings")).to_contain_text(words)
            expect(page.locator("#plot .js-plotly-plot")).to_be_visible(
                visible=chip not in ("Learning", "Off")
            )
        page.locator("#find").fill("no such stream")
        expect(page.locator("#list-note")).to_have_text("No stream matches.")
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        page.goto("about:blank")


def test_escalations_drift_and_accepted_normals_come_with_their_commands(visit):
    flow, ph = (Contributor("flow", 0.9, "low"),), (Contributor(MARKUP[0], 0.8, "high"),)
    earlier, first, second = Escalation(1, 0, 0, flow), Escalation(2, 120, 0, flow), Escalation(3, 600, 0, ph)
    registry = registry_of()
    registry.snapshots = lambda: [
        snapshot(
            ["newer alarm", "worse", "worn", "changed"],
            alarm=[True, True, False, False],
            alarms=[1, 1, 0, 0],
            last_alarm=[300, 60, np.nan, np.nan],
            contributors={0: flow, 1: ph},
            escalations=[0, 3, 0, 0],
            alarm_escalations=[0, 2, 0, 0],
            last_escalation=[np.nan, 600, np.nan, np.nan],
            recent_escalations={1: (earlier, first, second)},
            drifting=[False, False, True, False],
            drifted={2: flow},
            acceptances=[0, 0, 0, 2],
        )
    ]
    command = "spcmon accept --config spcmon.toml --chart reactor --key"
    with serve("127.0.0.1:0", registry) as server:
        page = visit(f"http://{server.address}/", width=375)
        expect(page.locator(".entry .badge").first).to_have_text("Escalated")
        expect(page.locator("#verdict p")).to_contain_text("with a new fault at 1 Jan 1970, 00:10")
        expect(page.locator("#latest li")).to_have_text(
            [
                "Raised 1 Jan 1970, 00:01.",
                "Escalated 1 Jan 1970, 00:02: flow (low).",
                f"Escalated 1 Jan 1970, 00:10: {MARKUP[0]} (high).",
                "Still in alarm.",
            ]
        )
        expect(page.locator(".command")).to_have_text([f"{command} worse"])
        page.locator("[data-stream=worn]").click()
        expect(page.locator("#findings li")).to_have_text(
            ["It has drifted slowly from its baseline: flow low."]
        )
        expect(page.locator(".command")).to_have_text([f"{command} worn"])
        page.locator("[data-stream=changed]").click()
        expect(page.locator("#facts")).to_contain_text("Accepted normals2")
        expect(page.locator(".command")).to_have_text([f"{command} changed --undo"])
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        page.goto("about:blank")
