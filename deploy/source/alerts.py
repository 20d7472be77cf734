"""Every alert, once.

Three habits keep a restart or a rebalance from paging falsely or resolving a live alert:

- A stream's alerts drop `instance` and `pod`, so they stay the same alerts when the stream moves.
- A gauge is read over a window (`last_over_time`), which bridges the gap while nobody reports it.
- A window is never longer than the alert's `for`, so a departed instance's last word cannot page alone.

What may happen before the first scrape is read from a timestamp, as `increase` would miss it.
"""

from dataclasses import dataclass
from typing import Literal

from deploy.source.accept_command import ACCEPT

# `namespace` and `job` keep two deployments apart. A label that a series lacks does no harm.
JOB = "namespace, job"
STREAM = f"{JOB}, chart, stream"
CHART = f"{JOB}, chart"
ESCALATION = f"{STREAM}, escalation"


@dataclass(frozen=True)
class Detail:
    """A fact about the alert's stream that changes too often to be a label: a new label is a new alert."""

    query: str
    """Gives at most one series to a stream. `{}` marks where the alert's labels select it, and `{stream}`
    where only those of its stream do."""
    text: str
    """A template on that series' `.Labels` and `.Value`."""
    by: str = STREAM
    """The alert's labels that select the series."""


@dataclass(frozen=True)
class Alert:
    name: str
    severity: Literal["critical", "warning"]
    why: str
    """Becomes a comment in the rule file."""
    expr: str
    pending: str
    summary: str
    description: str
    summary_details: tuple[Detail, ...] = ()
    description_details: tuple[Detail, ...] = ()


def latest(metric: str, window: str = "5m", by: str = STREAM) -> str:
    return f"max by ({by}) (last_over_time(spcmon_{metric}[{window}]))"


CLEARED = "last_over_time(spcmon_alarms_total[1h]) - last_over_time(spcmon_alarm_active[1h])"
LOST = 'spcmon_unscored_total{reason!~"learning|settling|off"}'
UNLESS_OFF = f"unless on ({STREAM}) {latest('off')} == 1"
"""A stopped machine may send nothing, or values that are missing or frozen."""
THE_STREAM = "{{ .Labels.chart }}/{{ .Labels.stream }}"

IN_ALARM = f"""
        max by ({STREAM}) (spcmon_alarm_active) == 1
        or
        time() - {latest("last_alarm_seen_timestamp_seconds")} < 300
        or
        {latest("alarms_total")}
          > max by ({STREAM}) (last_over_time(spcmon_alarms_total[1h] offset 5m))
        or
        {latest("alarms_total", "1h")}
          > max by ({STREAM}) ({CLEARED})
          unless on ({STREAM}) spcmon_alarm_active
        """
# Like CLEARED it only grows, so the highest of all instances is the newest.
PAST_ESCALATIONS = (
    "last_over_time(spcmon_escalations_total[1h]) - last_over_time(spcmon_alarm_escalations[1h])"
)


def _leader(shares: str, by: str = STREAM) -> str:
    return f"topk by ({by}) (1, {shares})"


def _recent(metric: str) -> str:
    """An escalation's series never change, so their last values hold through a restart."""
    return f"last_over_time(spcmon_escalation_{metric}{{}}[1h])"


READS = ": {{ .Labels.sensor }} reads {{ .Labels.direction }}"


def _leader_with_values(shares: str, by: str = STREAM) -> tuple[Detail, ...]:
    """Its values exist only during an alarm, so they are read over a window for one that has just cleared."""
    leader = _leader(shares, by)

    def value(metric: str, text: str) -> Detail:
        values = f"max by ({STREAM}, sensor) (last_over_time(spcmon_sensor_{metric}{{stream}}[5m]))"
        query = f"0 * {leader} + on ({STREAM}, sensor) group_left {values}"
        return Detail(query, text + ' {{ printf "%.15g" .Value }}', by)

    return Detail(leader, READS, by), value("reading", " at"), value("expected", ", expected")


LEADER = _leader_with_values("spcmon_last_alarm_contribution_ratio{}")
EXPLANATION = Detail(
    f"max by ({STREAM}) (spcmon_explaining_sensors{{}})",
    "{{ if eq .Value 0.0 }} No few sensors explain it, so look at the process."
    "{{ else if eq .Value 1.0 }} One sensor explains it, so check that instrument first."
    "{{ else }} {{ .Value }} sensors explain it.{{ end }}",
)
RAISED_AT = Detail(
    f"max by ({STREAM}) (spcmon_last_alarm_timestamp_seconds{{}})",
    " The observation that raised it is from {{ .Value | humanizeTimestamp }}.",
)
# Only a chart of sensor rows names sensors, and only such a chart can accept a new normal.
HOW_TO_ACCEPT = Detail(f"max by ({STREAM}) (spcmon_last_alarm_contribution_ratio{{}})", ACCEPT)

PROCESS = (
    Alert(
        "SpcmonProcessAlarm",
        "critical",
        why="""In turn: in alarm now; in alarm within 5 minutes by the daemon's clock, which catches an alarm
        between two scrapes, a stream's first, and one in an old log; a count that rose while nobody could
        scrape it; and, for up to an hour while no instance reports the stream, more raised than cleared.""",
        expr=IN_ALARM,
        pending="0s",
        summary=f"{THE_STREAM} is out of control",
        summary_details=LEADER,
        description=f"{THE_STREAM} is in alarm, or was within the last 5 minutes.",
        description_details=(RAISED_AT, EXPLANATION, HOW_TO_ACCEPT),
    ),
    Alert(
        "SpcmonProcessEscalated",
        "critical",
        why="""The label `escalation` is its number, so each is a new alert. In turn: scored within 5 minutes
        by the daemon's clock; a count that rose while nobody could scrape it; and the latest of an alarm that
        still stands, for up to a day, after which SpcmonAlarmStale has the stream.""",
        expr=f"""
        time() - {latest("escalation_seen_timestamp_seconds", by=ESCALATION)} < 300
        or
        count_values by ({STREAM}) ("escalation",
          {latest("escalations_total")}
            > max by ({STREAM}) (last_over_time(spcmon_escalations_total[1h] offset 5m))
          or
          {latest("escalations_total", "1h")}
            > max by ({STREAM}) ({PAST_ESCALATIONS})
            unless time() - {latest("escalation_seen_timestamp_seconds", "1h")} > 86400
        )
        """,
        pending="0s",
        summary=f"{THE_STREAM} has a new fault during its alarm",
        summary_details=_leader_with_values(_recent("contribution_ratio"), ESCALATION),
        description=f"Something new has happened in {THE_STREAM}, which was already in alarm.",
        description_details=(
            Detail(
                f"max by ({ESCALATION}) ({_recent('timestamp_seconds')})",
                " The observation that showed it is from {{ .Value | humanizeTimestamp }}.",
                ESCALATION,
            ),
            Detail(f"max by ({ESCALATION}) ({_recent('contribution_ratio')})", ACCEPT, ESCALATION),
        ),
    ),
    Alert(
        "SpcmonAlarmStale",
        "warning",
        why="SpcmonProcessAlarm has fired for a day, be it for one alarm or for many that follow closely.",
        expr=IN_ALARM,
        pending="24h",
        summary=f"{THE_STREAM} has been in alarm for over 24 hours",
        summary_details=LEADER,
        description="Fix the fault, or accept the change.",
        description_details=(RAISED_AT, HOW_TO_ACCEPT),
    ),
    Alert(
        "SpcmonSensorFault",
        "warning",
        why="The series exists only while the sensor is in that condition.",
        expr=f"""
        {latest("sensor_fault", by=f"{STREAM}, sensor, condition")}
        {UNLESS_OFF}
        """,
        pending="10m",
        summary=f"{THE_STREAM}: sensor {{{{ .Labels.sensor }}}} is {{{{ .Labels.condition }}}}",
        description="Check the instrument. While a sensor is dead or frozen, its faults cannot be seen.",
    ),
    Alert(
        "SpcmonBaselineDrift",
        "warning",
        why="""The chart says that the stream drifts, or it has moved slowly by three standard deviations,
        which is a Shewhart limit.""",
        expr=f"""
        {latest("baseline_drift")} > 3
        or
        {latest("drifting")} == 1
        """,
        pending="15m",
        summary=f"{THE_STREAM} has drifted from its baseline",
        summary_details=(Detail(_leader("spcmon_drift_contribution_ratio{}"), READS),),
        description="The process has moved from where it began, too slowly or too little for an alarm.",
        description_details=(Detail(f"max by ({STREAM}) (spcmon_drift_contribution_ratio{{}})", ACCEPT),),
    ),
)

SILENCE = f"time() - {latest('last_seen_timestamp_seconds')}"
PAST_PATIENCE = f"> on ({CHART}) group_left {latest('silent_after_seconds', by=CHART)}"
UNLESS_CUT_OFF = f"unless on ({JOB}) max by ({JOB}) (max_over_time(spcmon_broker_reachable[5m])) == 0"
LONGEST_STOP_SECONDS = 4 * 86400
"""A long weekend."""


def _readings_lost(reasons: str, share: float = 0.0) -> str:
    """Ten in half an hour, above a share of the chart's readings and rows, and some of them lately."""
    lost = f'spcmon_readings_lost_total{{reason=~"{reasons}"}}'
    rows = 'spcmon_messages_total{outcome=~"scored|unscored"}'
    above_share = f"""
          > on ({CHART}) group_left {share} * (
            sum by ({CHART}) (increase(spcmon_readings_total[30m]))
            + sum by ({CHART}) (increase({rows}[30m]))
          )"""
    return f"""
        sum by ({CHART}, reason) (increase({lost}[30m])) >= 10{above_share if share else ""}
          and on ({CHART}, reason) increase({lost}[10m]) > 0"""


BLINDNESS = (
    Alert(
        "SpcmonStreamSilent",
        "warning",
        why="""By the daemon's clock, so that an old log does not look silent. Each chart's patience is its
        `silent_after_seconds`. An outage of the broker is one alert, not one for each stream.""",
        expr=f"""
        {SILENCE}
          {PAST_PATIENCE}
        {UNLESS_CUT_OFF}
        {UNLESS_OFF}
        """,
        pending="5m",
        summary=f"{THE_STREAM} has gone silent",
        description="No message has come for longer than the chart's silent_after_seconds allows.",
    ),
    Alert(
        "SpcmonSilentWhileOff",
        "warning",
        why="""Nobody would see the machine start again. A stream that went on sending during its stop, for
        longer than the chart's patience, should not fall silent. One that sends nothing while it is off
        cannot be told from a dead gateway, and is given a long weekend.""",
        expr=f"""
        (
          {SILENCE}
            {PAST_PATIENCE}
          and on ({STREAM})
          {latest("last_observation_timestamp_seconds")}
            - {latest("off_since_timestamp_seconds")}
            {PAST_PATIENCE}
          or
          {SILENCE} > {LONGEST_STOP_SECONDS}
        )
        and on ({STREAM}) {latest("off")} == 1
        {UNLESS_CUT_OFF}
        """,
        pending="5m",
        summary=f"{THE_STREAM} has gone silent while its machine is off",
        description="Its gateway may have died. If so, the machine will not be watched when it starts again.",
    ),
    Alert(
        "SpcmonReadingsLost",
        "warning",
        why="Each has a cause that lasts until it is mended. A resend, or flagged history, loses nothing.",
        expr=_readings_lost("wild_time|unknown_alias|too_many_tags"),
        pending="15m",
        summary="Chart {{ .Labels.chart }} loses readings: {{ .Labels.reason }}",
        description="They go into no row. The log names the stream, the tag and the remedy.",
    ),
    Alert(
        "SpcmonReadingsLate",
        "warning",
        why="Over 1%, and for longer than the burst that follows an outage.",
        expr=_readings_lost("late", share=0.01),
        pending="15m",
        summary="Chart {{ .Labels.chart }} gets readings after their rows were scored",
        description="They are left out. Raise the chart's lateness, or correct the source's clock.",
    ),
    Alert(
        "SpcmonReadingsBad",
        "warning",
        why="Over 10%. A stopped machine's instruments may be without power.",
        expr=f"""{_readings_lost("bad_quality", share=0.1)}
        unless on ({CHART}) {latest("off", "30m", CHART)} == 1
        """,
        pending="15m",
        summary="Chart {{ .Labels.chart }} gets readings of bad quality",
        description="They count as missing. Check the gateway's link to its devices, and good_quality.",
    ),
    Alert(
        "SpcmonClockWrong",
        "warning",
        why="The readings are still scored, but at their stream's time and not at their own.",
        expr=f"sum by ({CHART}) (increase(spcmon_readings_retimed_total[10m])) > 0",
        pending="15m",
        summary="Chart {{ .Labels.chart }} has a tag whose clock is wrong",
        description="The log names the stream and the tag. Correct the clock of its source.",
    ),
    Alert(
        "SpcmonTagsScattered",
        "warning",
        why="Kafka keeps no order between partitions, so single tags cannot be made into whole rows.",
        expr=f"""
        sum by ({CHART}) (increase(spcmon_scattered_messages_total[10m])) > 0
        and on ({CHART}) increase(spcmon_readings_total[10m]) > 0
        """,
        pending="15m",
        summary="Chart {{ .Labels.chart }} gets one machine's tags on several partitions",
        description="Its rows lack sensors. Key the messages by machine, or give the topic one partition.",
    ),
    Alert(
        "SpcmonStreamUnscored",
        "warning",
        why="Three in a row, or a quarter of the last hour's and going on. Learning and off do not count.",
        expr=f"""
        {latest("unscored_streak")} >= 3
        or
        sum by ({STREAM}) (increase({LOST}[1h])) >= 10
          > 0.25 * sum by ({STREAM}) (increase(spcmon_observations_total[1h]))
          and on ({STREAM}) increase({LOST}[8m]) > 0
        """,
        pending="10m",
        summary=f"{THE_STREAM} cannot be scored",
        description="Messages arrive but get no statistic. spcmon_unscored_total has the reason.",
    ),
    Alert(
        "SpcmonChartEmpty",
        "warning",
        why="A stream that has never spoken cannot go silent: a wrong topic would otherwise look healthy.",
        expr=f"max by ({JOB}, chart) (max_over_time(spcmon_streams[5m])) == 0",
        pending="30m",
        summary="Chart {{ .Labels.chart }} watches no stream",
        description="No instance has accepted a message for this chart, or all its streams have expired.",
    ),
    Alert(
        "SpcmonFitFailed",
        "warning",
        why="The count is checkpointed, so a restart or a move shows no increase.",
        expr=f"max by ({STREAM}) (increase(spcmon_refit_failures_total[1h])) > 0",
        pending="0s",
        summary=f"{THE_STREAM}: a fit has failed",
        description="The stream keeps its earlier chart, or is still learning. The log has the cause.",
    ),
    Alert(
        "SpcmonMessagesRejected",
        "warning",
        why="Fires for 15 minutes after the last one.",
        expr=f"time() - {latest('last_rejected_timestamp_seconds', '15m', f'{JOB}, chart, reason')} < 900",
        pending="0s",
        summary="Chart {{ .Labels.chart }} rejects messages: {{ .Labels.reason }}",
        description="They are not scored. The dead-letter topic has each, with its reason, origin and bytes.",
    ),
    Alert(
        "SpcmonOffsetsSkipped",
        "warning",
        why="Fires for an hour. It mostly happens in a process's first second.",
        expr=f"time() - {latest('last_offset_reset_timestamp_seconds', '1h', f'{JOB}, topic')} < 3600",
        pending="0s",
        summary="Messages of {{ .Labels.topic }} were lost before they were read",
        description="An offset was out of range, so an alarm in that stretch was missed.",
    ),
)


def _lag(offset: str = "") -> str:
    partitions = (
        f"max by ({JOB}, topic, partition) (last_over_time(spcmon_consumer_lag_messages[3m]{offset}))"
    )
    return f"sum by ({JOB}, topic) ({partitions})"


DAEMON = (
    Alert(
        "SpcmonLagGrowing",
        "warning",
        why="A backlog that shrinks is being caught up on, and does not fire.",
        expr=f"""
        {_lag()} > 1000
          > {_lag(" offset 5m")}
        """,
        pending="15m",
        summary="spcmon is falling behind on {{ .Labels.topic }}",
        description="The backlog has grown for 15 minutes, so alarms come ever later.",
    ),
    Alert(
        "SpcmonBrokerUnreachable",
        "critical",
        why="Any one instance is enough: it may be the only one.",
        expr=f"min by ({JOB}) (max_over_time(spcmon_broker_reachable[1m])) == 0",
        pending="2m",
        summary="spcmon cannot reach Kafka",
        description="An instance is cut off from the broker, and scores nothing. It keeps trying.",
    ),
    Alert(
        "SpcmonTopicUnavailable",
        "critical",
        why="The broker answers, but not for this topic.",
        expr=f"min by ({JOB}, topic) (max_over_time(spcmon_topic_available[2m])) == 0",
        pending="5m",
        summary="Topic {{ .Labels.topic }} is missing or forbidden",
        description="The charts that need it score nothing. The log and the status page say which it is.",
    ),
    Alert(
        "SpcmonRegistryUnavailable",
        "critical",
        why="The daemon asks every few seconds while a topic waits for a schema, and at no other time.",
        expr=f"sum by ({JOB}) (increase(spcmon_schema_registry_failures_total[2m])) > 0",
        pending="5m",
        summary="spcmon cannot fetch a schema from the Schema Registry",
        description="A topic is on hold, and its charts score nothing. The status page says which, and why.",
    ),
    Alert(
        "SpcmonNotScoring",
        "critical",
        why="A stuck loop still serves its last values, which look like a calm plant.",
        expr=f"""
        max by ({JOB}, instance) (max_over_time(spcmon_ready[2m])) == 0
        unless on ({JOB}, instance) max_over_time(spcmon_broker_reachable[2m]) == 0
        """,
        pending="5m",
        summary="spcmon at {{ .Labels.instance }} is up but not scoring",
        description="It reaches Kafka, but its loop is stuck or cannot get ready. /readyz says why.",
    ),
    Alert(
        "SpcmonNotCommitting",
        "critical",
        why="""Lag and readiness can look well while each checkpoint fails, as the messages are read again.
        The age outlasts those attempts. An outage of the broker has its own alert.""",
        expr=f"""
        max by ({JOB}, instance) (spcmon_uncommitted_seconds - spcmon_checkpoint_interval_seconds) > 120
        unless on ({JOB}, instance) min_over_time(spcmon_broker_reachable[2m]) == 0
        """,
        pending="3m",
        summary="spcmon at {{ .Labels.instance }} cannot commit its work",
        description="Messages are scored, but their events and state do not reach Kafka. The log says why.",
    ),
    Alert(
        "SpcmonTransactionStuck",
        "critical",
        why="The daemon aborts its own within a minute. Each instance sees the same, so this is one alert.",
        expr=f"{latest('stable_offset_stuck_seconds', '2m', f'{JOB}, topic')} > 120",
        pending="3m",
        summary="An open transaction holds up the readers of {{ .Labels.topic }}",
        description="Readers of committed records get nothing past it, and their lag does not show that.",
    ),
    Alert(
        "SpcmonReloadFailed",
        "warning",
        why="The gauge stays 0 until a reload succeeds.",
        expr=f"min by ({JOB}) (spcmon_last_reload_successful) == 0",
        pending="2m",
        summary="spcmon could not reload its settings or models",
        description="The earlier models still run, but the next restart will fail.",
    ),
    Alert(
        "SpcmonInstanceDown",
        "warning",
        why="An instance that runs but cannot be scraped keeps its streams, and their alarms go unseen.",
        expr=f"max by ({JOB}, instance) (up) == 0 and on ({JOB}) spcmon_build_info",
        pending="5m",
        summary="spcmon at {{ .Labels.instance }} cannot be scraped",
        description="Other instances are up. If this one still runs, the alarms of its streams are unseen.",
    ),
    Alert(
        "SpcmonAbsent",
        "critical",
        why="No instance at all; or, where there are several deployments, none of one that ran an hour ago.",
        expr=f"""
        absent(spcmon_build_info)
        or
        {latest("build_info", "1h", JOB)}
          unless on ({JOB}) spcmon_build_info
          and on () spcmon_build_info
        """,
        pending="3m",
        summary="spcmon is not running, or cannot be scraped",
        description="No alarm can be raised until it is back.",
    ),
)

GROUPS = {"spcmon-process": PROCESS, "spcmon-blindness": BLINDNESS, "spcmon-daemon": DAEMON}
