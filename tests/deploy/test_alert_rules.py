"""Each alert firing and not firing, by `promtool test rules` on the shipped rule file."""

import json
import subprocess

import pytest
import yaml

from tests.deploy.timelines import FOREVER, STREAM, Scenario, clock, during, instance, since, stream, target
from tests.support.needs import ROOT, program

RULES = ROOT / "deploy/prometheus/alerts.yml"
ALARM, SILENT, UNSCORED = "SpcmonProcessAlarm", "SpcmonStreamSilent", "SpcmonStreamUnscored"
ABSENT, BROKER = "SpcmonAbsent", "SpcmonBrokerUnreachable"
ESCALATED, STALE, DRIFT = "SpcmonProcessEscalated", "SpcmonAlarmStale", "SpcmonBaselineDrift"
CHART, TOPIC = {"chart": "reactor"}, {"topic": "plant"}
RESTART = [(0, 20), (22, FOREVER)]
LONG_AGO = -1e6


def alarm(raised, cleared=FOREVER, earlier=0):
    return {
        "alarm_active": during(raised, cleared),
        "alarms_total": since(raised, earlier + 1, earlier),
        "last_alarm_seen_timestamp_seconds": clock(raised, cleared),
    }


def escalating(*minutes, raised=5, cleared=FOREVER, earlier=0, owners=(("a",),)):
    """An alarm that escalates at these minutes, each time in another sensor. An owner is a name and spans."""
    series = {}
    for owner in owners:
        series |= stream(
            *owner,
            **alarm(raised, cleared),
            escalations_total=lambda t: earlier + sum(t >= at for at in minutes),
            alarm_escalations=lambda t: sum(cleared > t >= at for at in minutes),
        )
        for number, at in enumerate(minutes, earlier + 1):
            which = {"escalation": number}
            sensor = {**which, "sensor": f"sensor_{number}", "direction": "high"}
            series |= stream(
                *owner,
                escalation_seen_timestamp_seconds=(since(at, 60 * at), which),
                escalation_timestamp_seconds=(since(at, 86400 * number), which),
                escalation_contribution_ratio=(since(at, 0.9), sensor),
            )
    return series


def escalation_text(minute, number):
    return (
        minute,
        ESCALATED,
        {**STREAM, "escalation": str(number), "severity": "critical"},
        f"reactor/r1 has a new fault during its alarm: sensor_{number} reads high",
        "Something new has happened in reactor/r1, which was already in alarm. The observation that showed "
        f"it is from 1970-01-0{1 + number} 00:00:00 +0000 UTC.{ACCEPT} --key r1",
    )


def moved(gap=1, **metrics):
    """At minute 20 the stream goes from a to b, while c keeps the job alive."""
    return stream("a", (0, 20), **metrics) | stream("b", (20 + gap, FOREVER), **metrics) | instance("c")


def patience(seconds=900):
    return instance("a", silent_after_seconds=(seconds, CHART))


def lag(messages, name="a", *spans):
    return instance(name, *spans, consumer_lag_messages=(messages, {**TOPIC, "partition": 0}))


OLD_ALARM = {"alarm_active": 0, "alarms_total": 7, "last_alarm_seen_timestamp_seconds": LONG_AGO}
VALVE = {"sensor": "coolant_flow", "direction": "low"}
FROZEN = {"sensor": "level", "condition": "frozen"}
ACCEPT = " If this is the new normal, run: spcmon accept --config /etc/spcmon/spcmon.toml --chart reactor"
AWKWARD = {
    'line "7" {x}': """--key 'line "7" {x}'""",
    "Ann's $HOME; `pump` \\": r"--key 'Ann'\''s $HOME; `pump` \'",
    "Kühler": "--key 'Kühler'",
    "two\nlines + 100%\x1b": "--encoded-key two%0Alines+%2B+100%25%1B",
}
MOVING = [("a", (0, 20)), ("b", (21, FOREVER))]
DAY = 1440

PROCESS = [
    Scenario(
        "an alarm names its leading sensor, and resolves 5 minutes after it clears",
        stream("a", **alarm(10, 20), last_alarm_timestamp_seconds=since(10, 86400))
        | stream("a", last_alarm_contribution_ratio=(since(10, 0.7), VALVE))
        | stream("a", last_alarm_contribution_ratio=(since(10, 0.2), {"sensor": "ph", "direction": "high"}))
        | stream("a", sensor_reading=(lambda t: 1250 + t / 1000, {"sensor": "coolant_flow"}))
        | stream("a", sensor_reading=(7, {"sensor": "ph"}), explaining_sensors=2)
        | stream("a", sensor_expected=(1250.5, {"sensor": "coolant_flow"})),
        {ALARM: (10, 24)},
        says=[
            (
                12,
                ALARM,
                {**STREAM, "severity": "critical"},
                "reactor/r1 is out of control: coolant_flow reads low at 1250.012, expected 1250.5",
                "reactor/r1 is in alarm, or was within the last 5 minutes. "
                "The observation that raised it is from 1970-01-02 00:00:00 +0000 UTC."
                f" 2 sensors explain it.{ACCEPT} --key r1",
            )
        ],
    ),
    *(
        Scenario(
            f"the command to accept a stream named {name!r}",
            stream(
                "a",
                labels={**CHART, "stream": name},
                alarm_active=1,
                last_alarm_contribution_ratio=(0.7, VALVE),
            ),
            {ALARM: (0, 2)},
            minutes=2,
            says=[
                (
                    1,
                    ALARM,
                    {**CHART, "stream": name, "severity": "critical"},
                    f"reactor/{name} is out of control: coolant_flow reads low",
                    f"reactor/{name} is in alarm, or was within the last 5 minutes.{ACCEPT} {flag}",
                )
            ],
        )
        for name, flag in AWKWARD.items()
    ),
    Scenario("an alarm between two scrapes", stream("a", **alarm(10.1, 10.2, 3)), {ALARM: (10.25, 14.5)}),
    Scenario(
        "a new stream's first alarm, over before its first scrape",
        stream("a", (10.25, FOREVER), **alarm(10.1, 10.2)) | instance("c"),
        {ALARM: (10.25, 14.5)},
    ),
    Scenario(
        "an alarm between two scrapes, in a month-old log that is being caught up on",
        stream(
            "a",
            (10.25, FOREVER),
            **alarm(10.1, 10.2),
            last_alarm_timestamp_seconds=LONG_AGO,
            last_observation_timestamp_seconds=LONG_AGO,
            last_seen_timestamp_seconds=clock(),
        )
        | patience(),
        {ALARM: (10.25, 14.5)},
    ),
    Scenario(
        "an alarm just before a crash, first scraped 15 minutes later",
        moved(15, **alarm(19.8, 19.9, 3)),
        {ALARM: (35, 39)},
        minutes=50,
    ),
    Scenario("a restart keeps a live alarm", stream("a", *RESTART, **alarm(10)), {ALARM: (10, 40)}),
    Scenario("a rebalance keeps a live alarm", moved(**alarm(10)), {ALARM: (10, 40)}),
    Scenario("two instances report one alarm for a while", moved(-2, **alarm(10)), {ALARM: (10, 40)}),
    Scenario(
        "a long outage keeps the live alarm of a slow stream",
        stream("a", (0, 10), (50, FOREVER), **OLD_ALARM | {"alarm_active": 1}),
        {ALARM: (0, 60), ABSENT: (13, 49.75)},
        minutes=60,
    ),
    Scenario("a restart does not repeat an old alarm", stream("a", *RESTART, **OLD_ALARM), spares=ALARM),
    Scenario("a rebalance does not repeat an old alarm", moved(**OLD_ALARM), spares=ALARM),
    Scenario(
        "a stream that moves away and back",
        stream("a", (0, 10), (30, FOREVER), **alarm(12, 14)) | stream("b", (11, 29), **alarm(12, 14)),
        {ALARM: (12, 18)},
    ),
    Scenario(
        "an outage does not revive an alarm that a later owner cleared",
        stream("a", (0, 10), **alarm(5, 15)) | stream("b", (11, 30), **alarm(5, 15)),
        {ALARM: (5, 19), ABSENT: (33, 40)},
    ),
    Scenario(
        "a lost checkpoint is no alarm",
        stream("a", (0, 20), **OLD_ALARM) | stream("b", (21, FOREVER), alarm_active=0, alarms_total=0),
        spares=ALARM,
    ),
    Scenario(
        "a frozen sensor, through a rebalance",
        moved(sensor_fault=(since(5), FROZEN)),
        {"SpcmonSensorFault": (15, 40)},
    ),
    Scenario(
        "a sensor that drops out for 3 minutes",
        stream("a", sensor_fault=(during(5, 8, 1, None), {"sensor": "level", "condition": "dead"})),
        spares="SpcmonSensorFault",
    ),
    Scenario("drift, through a rebalance", moved(baseline_drift=3.5), {DRIFT: (15, 40)}),
    Scenario(
        "drift by both measures is one alert, which names its sensor",
        moved(
            drifting=since(5), baseline_drift=since(10, 4, 1), drift_contribution_ratio=(since(5, 0.8), VALVE)
        ),
        {DRIFT: (20, 40)},
        says=[
            (
                30,
                DRIFT,
                {**STREAM, "severity": "warning"},
                "reactor/r1 has drifted from its baseline: coolant_flow reads low",
                "The process has moved from where it began, too slowly or too little for an alarm."
                f"{ACCEPT} --key r1",
            )
        ],
    ),
    Scenario("drift that passes", stream("a", drifting=during(5, 12, 1, None)), spares=DRIFT),
    Scenario("a little drift", stream("a", baseline_drift=2.5), spares=DRIFT),
]

ESCALATIONS = [
    Scenario(
        "an escalation names its own sensor, and lasts as long as its alarm",
        escalating(10, cleared=30),
        {ALARM: (5, 34), ESCALATED: (10, 29.75)},
        says=[escalation_text(25, 1)],
    ),
    Scenario(
        "escalations in quick succession, two of them between the same scrapes",
        escalating(10.1, 10.2, 11, earlier=2),
        {ALARM: (5, 40), ESCALATED: [(10.25, 15), (10.25, 15), (11, 40)]},
        says=[escalation_text(12, number) for number in (3, 4, 5)],
    ),
    Scenario(
        "a new stream's first escalation, over before its first scrape",
        escalating(10.1, raised=10.05, cleared=10.2, owners=[("a", (10.25, FOREVER))]) | instance("c"),
        {ALARM: (10.25, 14.5), ESCALATED: (10.25, 14.5)},
    ),
    Scenario(
        "a move keeps an escalation, and the new owner's first is a new one",
        escalating(10, 20.9, owners=MOVING) | instance("c"),
        {ALARM: (5, 40), ESCALATED: [(10, 20.75), (21, 40)]},
        says=[escalation_text(22, 2)],
    ),
    Scenario(
        "a long outage keeps a standing escalation and its text",
        escalating(6, owners=[("a", (0, 15)), ("b", (35, FOREVER))]) | instance("c"),
        {ALARM: (5, 40), ESCALATED: (6, 40)},
        says=[escalation_text(30, 1)],
    ),
    Scenario(
        "a short escalation just before a crash, first scraped 15 minutes later",
        escalating(19.8, cleared=19.9, owners=[("a", (0, 20)), ("b", (35, FOREVER))]) | instance("c"),
        {ALARM: (5, 34.75), ESCALATED: (35, 39)},
        minutes=50,
    ),
    Scenario(
        "the escalations of earlier alarms do not come back with a new alarm or a move",
        escalating(earlier=4, owners=MOVING) | instance("c"),
        {ALARM: (5, 40)},
        spares=ESCALATED,
    ),
    Scenario(
        "after a day, and a move, the ticket takes over",
        escalating(20, owners=[("a", (0, 600)), ("b", (610, FOREVER))]) | instance("c"),
        {ALARM: (5, DAY + 60), ESCALATED: (20, DAY + 20), STALE: (DAY + 5, DAY + 60)},
        minutes=DAY + 60,
        step=5,
    ),
    Scenario(
        "an alarm of 23 hours",
        stream("a", **alarm(5, DAY - 60)),
        {ALARM: (5, DAY - 60)},
        minutes=DAY + 60,
        step=5,
        spares=STALE,
    ),
]

BLINDNESS = [
    Scenario(
        "a silent stream, through a rebalance",
        moved(last_seen_timestamp_seconds=60) | patience(600),
        {SILENT: (16.25, 40)},
    ),
    Scenario(
        "a slow stream within its chart's patience",
        stream("a", last_seen_timestamp_seconds=0) | patience(86400),
        spares=SILENT,
    ),
    Scenario(
        "after an outage a stream is not silent while its backlog is read",
        stream(
            "a",
            (0, 5),
            (30, FOREVER),
            last_seen_timestamp_seconds=lambda t: 60 * (t if t > 33 else min(t, 5)),
        )
        | instance("a", (0, 5), (30, FOREVER), silent_after_seconds=(900, CHART)),
        {ABSENT: (8, 29.75)},
        spares=SILENT,
    ),
    Scenario(
        "an outage of the broker is one alert",
        stream("a", last_seen_timestamp_seconds=clock(0, 5))
        | instance("a", silent_after_seconds=(900, CHART), broker_reachable=during(0, 5), ready=during(0, 5)),
        {BROKER: (8, 40)},
        spares=SILENT,
    ),
    Scenario(
        "a stopped machine may be silent, with a frozen sensor, through a rebalance",
        moved(off=1, last_seen_timestamp_seconds=60, sensor_fault=(1, FROZEN)) | patience(600),
        spares=SILENT,
    ),
    Scenario(
        "a machine that runs again is watched again",
        stream("a", off=during(0, 10), last_seen_timestamp_seconds=clock(0, 10), sensor_fault=(1, FROZEN))
        | patience(600),
        {"SpcmonSensorFault": (20, 40), SILENT: (25.25, 40)},
    ),
    Scenario("a stream that is never scored", moved(unscored_streak=lambda t: t), {UNSCORED: (13, 40)}),
    *(
        Scenario(
            f"{lost} of 100 observations a minute unscored: {reason}",
            stream(
                "a",
                unscored_streak=1,
                observations_total=lambda t: 100 * t,
                unscored_total=(lambda t, lost=lost: lost * t, {"reason": reason}),
            ),
            {UNSCORED: (10.5, 40)} if fires else {},
            spares=None if fires else UNSCORED,
        )
        for lost, reason, fires in [
            (50, "too_few_values", True),
            (5, "fit_failed", False),
            (100, "learning", False),
            (100, "off", False),
        ]
    ),
    Scenario(
        "a chart without streams", instance("a", *RESTART, streams=(0, CHART)), {"SpcmonChartEmpty": (30, 40)}
    ),
    Scenario(
        "an idle spare instance",
        instance("a", streams=(0, CHART)) | instance("b", streams=(4, CHART)),
        spares="SpcmonChartEmpty",
    ),
    Scenario("a failed fit", moved(refit_failures_total=since(10, 1, 0)), {"SpcmonFitFailed": (10, 69)}, 80),
    Scenario("old failed fits move", moved(refit_failures_total=4), spares="SpcmonFitFailed"),
    Scenario(
        "rejections before the first scrape, then a restart",
        instance("a", (10, 15), last_rejected_timestamp_seconds=(599, {**CHART, "reason": "not_json"}))
        | instance("b"),
        {"SpcmonMessagesRejected": (10, 24.5)},
    ),
    Scenario(
        "rejections long ago",
        instance("a", last_rejected_timestamp_seconds=(LONG_AGO, {**CHART, "reason": "not_json"})),
        spares="SpcmonMessagesRejected",
    ),
    Scenario(
        "offsets skipped before the first scrape",
        instance("a", (2, FOREVER), last_offset_reset_timestamp_seconds=(119, TOPIC)),
        {"SpcmonOffsetsSkipped": (2, 61.5)},
        70,
    ),
    Scenario(
        "offsets skipped long ago",
        instance("a", last_offset_reset_timestamp_seconds=(LONG_AGO, TOPIC)),
        spares="SpcmonOffsetsSkipped",
    ),
]

OFF_SILENT, REGISTRY = "SpcmonSilentWhileOff", "SpcmonRegistryUnavailable"
LOST, LATE, BAD = "SpcmonReadingsLost", "SpcmonReadingsLate", "SpcmonReadingsBad"


def stopped(last_message):
    """Off since minute 0."""
    times = dict.fromkeys(
        ("last_seen_timestamp_seconds", "last_observation_timestamp_seconds"), clock(0, last_message)
    )
    return moved(off=1, off_since_timestamp_seconds=0, **times) | patience(600)


def losing(reason, each_minute, until=FOREVER, readings=1000):
    return instance(
        "a",
        readings_total=(lambda t: readings * t, CHART),
        messages_total=(lambda t: 100 * t, {**CHART, "outcome": "scored"}),
        readings_lost_total=(lambda t: each_minute * min(t, until), {**CHART, "reason": reason}),
    )


def scattered(readings):
    return instance(
        "a", scattered_messages_total=(lambda t: t, CHART), readings_total=(lambda t: readings * t, CHART)
    )


GATEWAYS = [
    Scenario("a gateway dies while its machine is off", stopped(12), {OFF_SILENT: (27.25, 40)}),
    Scenario("a gateway goes on sending while its machine is off", stopped(FOREVER), spares=OFF_SILENT),
    Scenario("a gateway is switched off with its machine", stopped(2), spares=OFF_SILENT),
    Scenario(
        "a gateway stays silent past a long weekend",
        stream("a", off=1, last_seen_timestamp_seconds=600 - 4 * 86400) | patience(),
        {OFF_SILENT: (15.25, 40)},
    ),
    Scenario("readings of unknown aliases", losing("unknown_alias", 5), {LOST: (17, 40)}),
    Scenario("a resend loses no readings", losing("resent", 900), spares=LOST),
    Scenario("late readings", losing("late", 50), {LATE: (15.25, 40)}),
    Scenario("a few late readings", losing("late", 5), spares=LATE),
    Scenario("a burst of late readings", losing("late", 900, until=3), spares=LATE),
    Scenario("bad readings", losing("bad_quality", 300), {BAD: (15.25, 40)}),
    Scenario("bad readings in whole rows", losing("bad_quality", 100, readings=0), {BAD: (15.25, 40)}),
    Scenario("a few bad readings", losing("bad_quality", 50), spares=BAD),
    Scenario(
        "bad readings of a stopped machine", losing("bad_quality", 900) | stream("a", off=1), spares=BAD
    ),
    Scenario(
        "a tag's readings by a wrong clock",
        instance("a", readings_retimed_total=(lambda t: 6 * t, CHART)),
        {"SpcmonClockWrong": (15.25, 40)},
    ),
    Scenario(
        "a few readings by a wrong clock",
        instance("a", readings_retimed_total=(since(5, 3, 0), CHART)),
        spares="SpcmonClockWrong",
    ),
    Scenario("scattered tags", scattered(100), {"SpcmonTagsScattered": (15.25, 40)}),
    Scenario("scattered whole rows", scattered(0), spares="SpcmonTagsScattered"),
    Scenario(
        "a registry that is down for 20 minutes",
        instance("a", schema_registry_failures_total=lambda t: 8 * min(max(t - 5, 0), 20)),
        {REGISTRY: (10.25, 26.5)},
    ),
    Scenario(
        "a registry that restarts",
        instance("a", schema_registry_failures_total=lambda t: 8 * min(max(t - 5, 0), 1)),
        spares=REGISTRY,
    ),
]

DAEMON = [
    Scenario(
        "a growing backlog, through a rebalance",
        lag(lambda t: 1000 * t, "a", (0, 25)) | lag(lambda t: 1000 * t, "b", (26, FOREVER)),
        {"SpcmonLagGrowing": (20, 40)},
    ),
    Scenario("an old log being caught up on", lag(lambda t: 1e6 - 1e4 * t), spares="SpcmonLagGrowing"),
    Scenario("a small backlog that grows", lag(lambda t: 10 * t), spares="SpcmonLagGrowing"),
    Scenario(
        "the backlog of a restart",
        lag(lambda t: 1e6 - 1e4 * t if t > 11 else 5, "a", (0, 10), (12, FOREVER)),
        spares="SpcmonLagGrowing",
    ),
    Scenario("a broker that blinks", instance("a", broker_reachable=during(10, 11, 0, 1)), spares=BROKER),
    Scenario(
        "a missing topic",
        instance("a", topic_available=(during(0, 10), TOPIC)),
        {"SpcmonTopicUnavailable": (17, 40)},
    ),
    Scenario(
        "a topic that is made soon after the start",
        instance("a", topic_available=(since(3, 1, 0), TOPIC)),
        spares="SpcmonTopicUnavailable",
    ),
    Scenario("a stuck loop", instance("a", ready=during(0, 10)), {"SpcmonNotScoring": (17, 40)}),
    Scenario(
        "checkpoints that fail for 20 minutes, while it is ready and has no lag",
        instance(
            "a", uncommitted_seconds=lambda t: 60 * (t - 5) * (5 < t < 25), checkpoint_interval_seconds=5
        ),
        {"SpcmonNotCommitting": (10.25, 24.75)},
    ),
    Scenario(
        "checkpoints that are set ten minutes apart",
        instance("a", uncommitted_seconds=lambda t: 60 * (t % 10), checkpoint_interval_seconds=600),
        spares="SpcmonNotCommitting",
    ),
    Scenario(
        "work that an outage of the broker leaves uncommitted",
        instance(
            "a",
            uncommitted_seconds=lambda t: 60 * t,
            checkpoint_interval_seconds=5,
            broker_reachable=during(0, 1),
        ),
        {BROKER: (4, 40)},
        spares="SpcmonNotCommitting",
    ),
    Scenario(
        "a transaction that stays open, seen by two instances",
        instance("a", stable_offset_stuck_seconds=(lambda t: 60 * t, TOPIC))
        | instance("b", *RESTART, stable_offset_stuck_seconds=(lambda t: 60 * (t % 22), TOPIC)),
        {"SpcmonTransactionStuck": (5.25, 40)},
    ),
    Scenario(
        "the transaction of a killed instance",
        instance("a", stable_offset_stuck_seconds=(during(10, 10.5, 30), TOPIC)),
        spares="SpcmonTransactionStuck",
    ),
    Scenario("a slow start", instance("a", ready=since(3, 1, 0)), spares="SpcmonNotScoring"),
    Scenario(
        "a bad model file, later mended",
        instance("a", last_reload_successful=during(10, 30, 0, 1)),
        {"SpcmonReloadFailed": (12, 29.75)},
    ),
    Scenario(
        "a reload that caught a file half copied",
        instance("a", last_reload_successful=during(10, 10.5, 0, 1)),
        spares="SpcmonReloadFailed",
    ),
    Scenario(
        "one instance of two cannot be scraped",
        instance("a", (0, 10)) | target("a", during(0, 10)) | instance("b"),
        {"SpcmonInstanceDown": (15, 40)},
    ),
    Scenario(
        "one instance of two restarts",
        instance("a", *RESTART) | target("a", during(20, 22, 0, 1)) | instance("b"),
        spares="SpcmonInstanceDown",
    ),
    Scenario(
        "the only instance dies, and stays absent past an hour",
        instance("a", (0, 10)) | target("a", during(0, 10)),
        {ABSENT: (13, 90)},
        90,
    ),
    Scenario("it was never there", target("a", since(0, 0)), {ABSENT: (3, 40)}),
    Scenario(
        "one deployment of two dies",
        instance("a") | instance("b", (0, 10), build_info=(1, {"namespace": "east"})),
        {ABSENT: (13, 40)},
    ),
    Scenario("the only instance restarts", instance("a", *RESTART), spares=ABSENT),
]
SCENARIOS = [*PROCESS, *ESCALATIONS, *BLINDNESS, *GATEWAYS, *DAEMON]


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda scenario: scenario.name)
def test_scenario(scenario, tmp_path):
    test = scenario.as_test()
    tests = {"rule_files": [str(RULES)], "evaluation_interval": test["interval"], "tests": [test]}
    (tmp_path / "test.yml").write_text(json.dumps(tests))
    command = [program("promtool"), "test", "rules", tmp_path / "test.yml"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, (done.stdout + done.stderr)[:3000]


def test_every_alert_has_a_scenario_that_fires_it_and_one_that_spares_it():
    alerts = {
        rule["alert"] for group in yaml.safe_load(RULES.read_text())["groups"] for rule in group["rules"]
    }
    assert {name for scenario in SCENARIOS for name in scenario.firing} == alerts
    assert {scenario.spares for scenario in SCENARIOS} - {None} == alerts
    assert not [scenario.name for scenario in SCENARIOS if scenario.spares in scenario.firing]
