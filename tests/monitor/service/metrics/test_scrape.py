import re
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spcmon.monitor.charts.base import Unscored
from spcmon.monitor.engine import Escalation
from spcmon.monitor.engine.events import Contributor
from spcmon.monitor.ingest.messages import Reason
from spcmon.monitor.service.health import ChartInfo
from spcmon.monitor.service.metrics import scrape as metrics
from spcmon.monitor.service.metrics.family import representable
from tests.monitor.service.metrics.snapshots import (
    NOW,
    VALVE,
    Scrape,
    Still,
    eventful_registry,
    registry_of,
    snapshot,
)
from tests.support.needs import ROOT


def scrape(*snapshots):
    return Scrape(metrics.scrape(registry_of(*snapshots)))


def test_a_whole_scrape_is_as_recorded():
    """Names and labels are a public contract, so any change must show in this file."""
    text = metrics.scrape(eventful_registry()).decode()
    own = re.findall(r"^spcmon_(?!build_info|rejected_total.* 0.0$).*", text, re.M)
    recorded = Path(__file__).with_name("eventful.prom").read_bytes()
    assert Scrape("\n".join(own).encode()).values == Scrape(recorded).values


def test_every_family_has_a_sample_with_its_declared_labels():
    found = Scrape(metrics.scrape(eventful_registry()))
    found.lint()
    for family in metrics.FAMILIES:
        name = family.name + "_count" * (family.type == "histogram")
        assert {frozenset(s.labels) for s in found.samples if s.name == name} == {frozenset(family.labels)}, (
            name
        )


def test_the_manual_lists_every_reason_for_an_unscored_row():
    page = (ROOT / "docs/reference/metrics.md").read_text()
    for reason in list(Unscored)[1:]:
        assert f"`{reason.name.lower()}`" in page


def test_what_is_not_known_yet_has_no_series():
    found = scrape(snapshot(["a"], values=[[np.nan, np.inf]]))
    assert [(s.labels["statistic"], s.value) for s in found.find("statistic")] == [("spe", np.inf)]
    assert not found.find("limit", side="lower")
    assert not found.find("last_alarm_timestamp_seconds")
    assert found.value("alarms_total") == found.value("alarm_active") == 0
    found.lint()


@pytest.mark.parametrize(
    ("alarm", "age", "current", "last"), [(True, 1e6, 2, 2), (False, 60, 0, 2), (False, 3601, 0, 0)]
)
def test_sensors_are_named_in_alarm_and_remembered_for_an_hour(alarm, age, current, last):
    found = scrape(snapshot(["a"], alarm=[alarm], last_alarm_seen=[NOW - age], contributors={0: VALVE}))
    assert len(found.find("contribution_ratio")) == current
    assert len(found.find("sensor_reading")) == len(found.find("sensor_expected")) == int(alarm)
    assert len(found.find("last_alarm_contribution_ratio")) == last


@pytest.mark.parametrize(
    ("alarm", "of_this_alarm", "age", "shown"),
    [(False, 2, 60, ["6", "7"]), (True, 2, 3601, ["7"]), (True, 0, 3601, []), (False, 2, 3601, [])],
)
def test_an_escalation_is_shown_for_an_hour_or_while_it_is_the_latest_of_a_standing_alarm(
    alarm, of_this_alarm, age, shown
):
    recent = {0: (Escalation(6, 5.0, NOW - age, VALVE[:1]), Escalation(7, 9.0, NOW - age, VALVE[1:]))}
    counts = {"escalations": [7], "alarm_escalations": [of_this_alarm]}
    found = scrape(snapshot(["a"], alarm=[alarm], recent_escalations=recent, **counts))
    named = [
        (s.labels["escalation"], s.labels["sensor"]) for s in found.find("escalation_contribution_ratio")
    ]
    assert named == [(number, {"6": "flow", "7": "temp"}[number]) for number in shown]
    assert found.value("alarm_escalations") == (of_this_alarm if alarm else 0)


def test_a_stream_names_ten_faulty_sensors_and_counts_them_all():
    faults = [(0, f"s{i:02}", "dead") for i in range(50)] + [(1, "s00", "frozen")]
    found = scrape(snapshot(["a", "b"], sensor_faults=faults))
    assert [len(found.find("sensor_fault", stream=name)) for name in "ab"] == [10, 1]
    assert found.value("faulty_sensors", stream="a", condition="dead") == 50


def test_a_chart_without_messages_starts_at_zero_and_a_removed_engine_leaves_nothing():
    registry, engine = registry_of(), Still(snapshot(["a"]))
    registry.health.set_charts(
        [
            ChartInfo("reactor", "pca", True, "v1", "plant"),
            ChartInfo("lives", "percentile", False, "v2"),
        ]
    )
    registry.add(engine)
    registry.remove(engine)
    found = Scrape(metrics.scrape(registry))
    assert not [s for s in found.samples if "stream" in s.labels]
    zeros = {s.labels["reason"]: s.value for s in found.find("rejected_total", chart="reactor")}
    assert zeros == dict.fromkeys(Reason, 0)
    assert found.value("streams", chart="reactor") == 0
    assert [s.value for s in found.find("silent_after_seconds")] == [900, 259200]
    assert not found.find("broker_reachable")


AWKWARD = [
    'a"b',
    "a\\",
    "a\\n",
    "a\nb",
    "a\rb",
    '{x="1"} 2',
    "é温度🔥",
    " ",
    "",
    "#",
    "\0",
    "\ud800",
    "\udc00",
]


def named(names):
    sensors = tuple(Contributor(name, 0.1, "high") for name in names)
    n = len(names)
    faults = [(0, name, "dead") for name in names]
    return snapshot(names, names[0], alarm=[True] * n, contributors={0: sensors}, sensor_faults=faults)


def test_prometheus_accepts_any_name():
    found = scrape(named(AWKWARD))
    found.lint()
    streams = [s.labels["stream"] for s in found.find("alarm_active")]
    assert streams[:-3] == AWKWARD[:-3]
    assert len(set(streams)) == len(AWKWARD)


@given(st.lists(st.text(st.characters(codec="utf-8", min_codepoint=1)), min_size=1, max_size=4, unique=True))
def test_names_read_back_as_they_were(names):
    found = scrape(named(names))
    assert [s.labels["stream"] for s in found.find("alarm_active", chart=names[0])] == names
    assert [s.labels["sensor"] for s in found.find("contribution_ratio")] == names


def test_a_name_that_spells_like_another_gives_no_duplicate():
    twin = representable("\0")
    assert len(scrape(named(["\0", twin])).find("alarm_active")) == 1


def test_a_chart_has_one_label_in_its_own_series_and_in_its_streams():
    registry = registry_of(snapshot(["a"], chart="a\0"))
    registry.health.set_charts([ChartInfo("a\0", "pca", True, "v1")])
    found = Scrape(metrics.scrape(registry))
    found.lint()
    assert len({s.labels["chart"] for s in found.samples if "chart" in s.labels}) == 1


def test_scoring_goes_on_while_a_scrape_is_being_written():
    writing, scored = threading.Event(), threading.Event()

    class Slow(list):
        """Names that take as long to write out as the test wants."""

        def __getitem__(self, index):
            writing.set()
            scored.wait(60)
            return super().__getitem__(index)

    registry = registry_of(replace(snapshot(["a"]), streams=Slow("a")))
    with ThreadPoolExecutor(1) as pool:
        body = pool.submit(metrics.scrape, registry)
        assert writing.wait(60)
        could_score = registry.lock.acquire(blocking=False)
        scored.set()
    assert could_score and Scrape(body.result()).value("alarm_active", stream="a") == 0


def test_a_loop_that_is_stuck_with_the_lock_can_still_be_scraped():
    registry = registry_of(snapshot(["a"], alarm=[True]), patience=0.01)
    metrics.scrape(registry)
    stuck = threading.Thread(target=registry.lock.acquire)
    stuck.start()
    stuck.join()
    registry.health.stall_seconds = -1
    found = Scrape(metrics.scrape(registry))
    assert (found.value("alarm_active"), found.value("live")) == (1, 0)
    assert registry.trace("reactor", "a") is None
