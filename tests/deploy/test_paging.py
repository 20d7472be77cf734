"""Kafka, the daemon, Prometheus, Alertmanager and a webhook, all real, on the shipped rules."""

import contextlib
import json
import re
import shlex
import time
from types import SimpleNamespace
from urllib.parse import urlencode

import numpy as np
import pytest

from deploy.source.accept_command import SETTINGS
from spcmon.monitor.charts.model import fit
from spcmon.monitor.core.batch import Batch, Inputs
from spcmon.monitor.demo.plant import Fault, Reactors, record
from spcmon.monitor.demo.script import STICKING_VALVE
from spcmon.monitor.ingest.messages import encode
from tests.deploy import servers
from tests.deploy.files import checker, dashboard, grafana_rules
from tests.monitor.service.metrics.snapshots import Scrape
from tests.support.cli import spcmon
from tests.support.daemon import Daemon, settings_for, write_settings
from tests.support.kafka import wait_for
from tests.support.needs import free_port

ALARM, ESCALATED = "SpcmonProcessAlarm", "SpcmonProcessEscalated"
FIRING = f'ALERTS{{alertname="{ALARM}", alertstate="firing"}}'
AWKWARD = "Ann's $LINE; 3"
"""The stream whose alarm escalates."""
CHANGED = "--line\n4"
"""The stream whose new normal is accepted."""


class Line:
    """A reactor whose faults add up."""

    def __init__(self, broker, topic, name):
        self._broker, self._topic, self._name = broker, topic, name
        self._source, self._offsets, self._rows = Reactors([name], np.random.default_rng(0)), {}, 0

    def run(self, rows, **offsets):
        self._offsets |= offsets
        times = 1_772_323_200.0 + 60 * np.arange(self._rows, self._rows + rows)
        self._rows += rows
        log = record(self._source, times, Fault("", self._name, "", self._offsets))
        self._broker.send(self._topic, list(encode(log, Inputs.sensors())))
        return self


def pump(vibration):
    values = np.random.default_rng(0).normal(size=(len(vibration), 3))
    values[:, 2] = vibration + 0.1 * values[:, 2]
    return Batch.of(values, columns=("flow", "head", "vibration"), streams="worn")


@pytest.fixture(scope="module")
def stack(broker, models, tmp_path_factory):
    """Months-old logs are sent: first their calm part, and once that has been scraped, the faults."""
    folder = tmp_path_factory.mktemp("stack")
    topics = {name: broker.create_topic() for name in ("reactor", "bearings", "plant", "pumps", "adaptive")}
    charts = [{"name": name, "topic": topics[name], "model": models / f"{name}.json"} for name in topics]
    charts[2]["model"] = models / "reactor.json"
    charts[3]["model"] = folder / "pumps.json"
    fit("pca", pump(np.sin(np.arange(2000) / 200)))[0].save(charts[3]["model"])
    refitting = {"kind": "pca", "classic": True, "refit_every": 1000, "raise_after": 1000}
    charts[-1] = {"name": "adaptive", "topic": topics["adaptive"], "learn": 100, "fit": refitting}
    listen = f"127.0.0.1:{free_port()}"
    config = write_settings(
        folder / "spcmon.toml", settings_for(broker.address, *charts, http={"listen": listen})
    )

    def send(chart, plant, key, rows):
        files = (models / f"{plant}.json", models / f"{plant}_fault.csv")
        where = ("--topic", topics[chart], "--key", key, "--bootstrap-servers", broker.address)
        spcmon("send", *files, "--rows", rows, *where)

    with contextlib.ExitStack() as running:
        daemon = running.enter_context(Daemon(config))
        url, alerts = running.enter_context(servers.webhook())
        manager = running.enter_context(servers.alertmanager(folder, url))
        prometheus = running.enter_context(servers.prometheus(folder, listen, manager))
        send("reactor", "reactor", "reactor-2", ":120")
        send("bearings", "bearings", "rig-b", ":12")
        send("adaptive", "reactor", "reactor-9", ":120")
        prometheus.wait("sum(spcmon_observations_total) == 252")
        before = prometheus.query("spcmon_alarms_total > 0")
        send("reactor", "reactor", "reactor-2", "120:")
        send("bearings", "bearings", "rig-b", "12:")
        sparse = json.dumps({"values": {"ph": 6.8}}).encode()
        broker.send(topics["reactor"], [(b"reactor-2", b"not JSON"), *[(b"reactor-2", sparse)] * 30])
        line = Line(broker, topics["plant"], AWKWARD).run(100).run(100, **STICKING_VALVE.offsets)
        wait_for(lambda: notified(alerts, ALARM, AWKWARD), "the first page")
        line.run(100, level=15)
        wait_for(lambda: notified(alerts, ESCALATED, AWKWARD), "the second page")
        line.run(100, pressure=-40).run(100, feed_temp=20)
        changed = Line(broker, topics["plant"], CHANGED).run(100).run(100, ph=0.5)
        (page,) = wait_for(lambda: notified(alerts, ALARM, CHANGED), "a page to accept")
        spcmon(*command_in(page, config)[1:])
        changed.run(100)
        prometheus.wait("spcmon_observations_total == 300 and spcmon_acceptances")
        broker.send(topics["pumps"], list(encode(pump(np.arange(1500) / 400), Inputs.sensors())))
        prometheus.wait("spcmon_drifting")
        prometheus.wait(f"count({FIRING}) == 4")
        prometheus.wait("count_over_time(spcmon_unscored_total{chart='reactor'}[1m]) > 1")
        yield SimpleNamespace(**locals())


def notified(alerts, name, stream):
    return [a for a in alerts if (a["labels"]["alertname"], a["labels"].get("stream")) == (name, stream)]


def command_in(page, config):
    words = shlex.split(page["annotations"]["description"].partition("run: ")[2])
    return [str(config) if word == SETTINGS else word for word in words]


def paged(stack, chart):
    def found():
        return [
            a for a in stack.alerts if (a["labels"]["alertname"], a["labels"].get("chart")) == (ALARM, chart)
        ]

    return wait_for(found, f"a page for {chart}")


def test_a_fault_pages_with_its_chart_stream_and_leading_sensor(broker, stack):
    assert stack.before == []
    alert = paged(stack, "reactor")[0]
    assert (alert["status"], alert["labels"]["stream"]) == ("firing", "reactor-2")
    text = r"reactor/reactor-2 is out of control: coolant_flow reads low at ([\d.]+), expected ([\d.]+)"
    reading, expected = map(float, re.fullmatch(text, alert["annotations"]["summary"]).groups())
    assert reading < expected < 2 * reading
    assert "from 2026-03-01 18:4" in alert["annotations"]["description"]
    assert paged(stack, "bearings")[0]["annotations"]["summary"] == "bearings/rig-b is out of control"


def test_each_new_fault_during_a_standing_alarm_pages_once_with_its_own_sensor(broker, stack):
    """The last two come without a pause, mostly between the same two scrapes."""
    wait_for(lambda: len(notified(stack.alerts, ESCALATED, AWKWARD)) >= 3, "three escalations")
    pages = [*notified(stack.alerts, ALARM, AWKWARD), *notified(stack.alerts, ESCALATED, AWKWARD)]
    assert {(page["status"], page["receiver"]) for page in pages} == {("firing", "on-call")}
    assert [
        (
            page["labels"].get("escalation"),
            page["annotations"]["summary"].rpartition(": ")[2].partition(" at ")[0],
        )
        for page in sorted(pages, key=lambda page: page["labels"].get("escalation", ""))
    ] == [
        (None, "coolant_flow reads low"),
        ("1", "level reads high"),
        ("2", "pressure reads low"),
        ("3", "feed_temp reads high"),
    ]
    assert all(", expected " in page["annotations"]["summary"] for page in pages)
    assert "from 2026-03-01 03:2" in pages[1]["annotations"]["description"]


def test_a_page_and_the_status_page_give_the_same_command_to_accept(broker, stack):
    page = notified(stack.alerts, ESCALATED, AWKWARD)[0]
    shown = json.loads(
        stack.daemon.get("/status.json?" + urlencode({"chart": "plant", "stream": AWKWARD}))[1]
    )
    assert command_in(page, stack.config) == shlex.split(shown["detail"]["accept"])
    assert command_in(page, stack.config)[-4:] == ["--chart", "plant", "--key", AWKWARD]


def test_the_command_in_a_page_accepts_the_new_normal(broker, stack):
    assert [(row["stream"], row["value"]) for row in stack.prometheus.wait("spcmon_acceptances")] == [
        (CHANGED, 1)
    ]
    assert stack.prometheus.query("spcmon_alarm_active == 0 and spcmon_acceptances")


def test_promtool_accepts_the_daemons_scrape_and_every_rule_evaluates(broker, stack):
    Scrape(stack.daemon.scrape().text.encode()).lint()
    rules = [rule for group in stack.prometheus.api("rules")["groups"] for rule in group["rules"]]
    assert {rule["health"] for rule in rules} == {"ok"}


def test_every_query_of_the_dashboard_returns_data(broker, stack):
    board, prometheus = dashboard(), stack.prometheus
    chosen = {
        "job": "spcmon",
        "chart": "reactor",
        "stream": "reactor-2",
        "statistic": "t2",
        "__rate_interval": "5m",
    }

    def filled(expr, **changes):
        return re.sub(r"\$(\w+)", lambda found: {**chosen, **changes}[found[1]], expr)

    for variable in board["templating"]["list"][1:]:
        series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
        assert chosen[variable["name"]] in prometheus.api(
            f"label/{label}/values", **{"match[]": filled(series)}
        )
    assert prometheus.query(filled(board["annotations"]["list"][0]["expr"]))
    marks = filled(board["annotations"]["list"][1]["expr"], chart="plant", stream=AWKWARD)
    assert prometheus.api("query_range", query=marks, start=time.time() - 300, end=time.time() + 30, step=1)[
        "result"
    ]
    answers = {}
    for panel in board["panels"]:
        for target in panel.get("targets", ()):
            other = {"chart": "adaptive", "stream": "reactor-9"} if "Drift from" in panel["title"] else {}
            expr = filled(target["expr"], **other)
            answers[panel["title"]] = prometheus.wait(expr)
            if target["range"]:
                prometheus.api("query_range", query=expr, start=time.time() - 300, end=time.time(), step=1)
    figures = {"Streams": 6, "In alarm": 3, "Silent": 0, "Unscored": 1, "Learning": 0, "Instances ready": 1}
    figures |= {"Escalated": 1, "Off": 0, "Accepted normals": 1}
    assert {title: answers[title][0]["value"] for title in figures} == figures
    in_alarm = {row["stream"]: row.get("sensor") for row in answers["In alarm now"]}
    assert in_alarm == {"reactor-2": "coolant_flow", "rig-b": None, AWKWARD: "feed_temp"}
    escalations = {row["escalation"]: row["sensor"] for row in answers["Escalations"]}
    assert escalations == {"1": "level", "2": "pressure", "3": "feed_temp"}
    assert [(row["stream"], row["sensor"]) for row in answers["Drifting"]] == [("worn", "vibration")]


def test_the_queries_of_grafanas_rules_return_data_where_they_should(broker, stack):
    answers = {
        (rule["title"], query["refId"]): stack.prometheus.query(query["model"]["expr"])
        for rule in grafana_rules()
        for query in rule["data"][:-1]
    }
    expected = {ALARM, "SpcmonSensorFault", "SpcmonStreamUnscored", "SpcmonMessagesRejected"}
    expected |= {ESCALATED, "SpcmonAlarmStale", "SpcmonBaselineDrift"}
    assert {title for (title, _), series in answers.items() if series} == expected
    details = {row["stream"]: (row.get("sensor"), row.get("missing")) for row in answers[ALARM, "B"]}
    assert (details["reactor-2"], details["rig-b"]) == (("coolant_flow", None), (None, "1"))
    assert sorted(row["sensor"] for row in answers[ESCALATED, "B"]) == ["feed_temp", "level", "pressure"]


def test_a_restart_neither_resolves_nor_repeats_the_page(broker, stack):
    def since():
        alerts = stack.prometheus.api("alerts")["alerts"]
        pages = (a for a in alerts if a["labels"]["alertname"] in (ALARM, ESCALATED))
        return {(a["labels"]["stream"], a["labels"].get("escalation")): a["activeAt"] for a in pages}

    paged(stack, "reactor")
    before, told = since(), len(stack.alerts)
    stack.daemon.stop()
    stack.prometheus.wait("absent(spcmon_alarm_active)")
    stack.running.enter_context(Daemon(stack.config))
    stack.prometheus.wait("sum(spcmon_alarm_active) == 3")
    stack.prometheus.wait(f"timestamp({FIRING}) > {time.time()}")
    assert since() == before
    assert not [a for a in stack.alerts[told:] if a["labels"]["alertname"] == ESCALATED]
    assert {(a["status"], a["startsAt"]) for a in paged(stack, "reactor")} == {
        ("firing", paged(stack, "reactor")[0]["startsAt"])
    }


def test_a_stale_alarm_is_a_ticket_that_silences_its_page_but_not_an_escalation(tmp_path):
    with servers.webhook() as (url, alerts), servers.alertmanager(tmp_path, url) as manager:
        amtool = ("amtool", f"--alertmanager.url=http://{manager}", "alert")
        for name, stream in [("SpcmonAlarmStale", "a"), (ALARM, "a"), (ESCALATED, "a"), (ALARM, "b")]:
            checker(*amtool, "add", f"alertname={name}", "chart=reactor", f"stream={stream}")
            wait_for(lambda: alerts, "the ticket")
        wait_for(lambda: notified(alerts, ESCALATED, "a") and notified(alerts, ALARM, "b"), "two pages")
    assert sorted((a["receiver"], a["labels"]["alertname"], a["labels"]["stream"]) for a in alerts) == [
        ("on-call", ALARM, "b"),
        ("on-call", ESCALATED, "a"),
        ("tickets", "SpcmonAlarmStale", "a"),
    ]
