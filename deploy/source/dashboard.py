"""The Grafana dashboard: the fleet, one stream's charts, and the daemon."""

import json
from typing import Any

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as models

from deploy.source.panels import SOURCE, figure, graph, listing, settings, shares

ALL = 'job="$job"'
ONE = f'{ALL}, chart="$chart", stream="$stream"'
STATISTIC = f'{ONE}, statistic=~"$statistic"'


def each(metric: str, more: str = "") -> str:
    """By stream, whichever instance has it."""
    return f"max by (chart, stream{more}) (spcmon_{metric}{{{ALL}}})"


def rate(metric: str, by: str, where: str = ALL) -> str:
    return f"sum by ({by}) (rate(spcmon_{metric}{{{where}}}[$__rate_interval]))"


def how_many(streams: str) -> str:
    """0 rather than nothing, but only while a daemon is there to say so."""
    return f"count({streams}) or 0 * count(spcmon_build_info{{{ALL}}})"


DASHES = {"fill": "dash", "dash": [10, 10]}
IN_ALARM = f"{each('alarm_active')} == 1"
OFF = f"{each('off')} == 1"
QUIET_FOR = f"(time() - {each('last_seen_timestamp_seconds')} unless {OFF})"
SILENT = f"{QUIET_FOR} > on (chart) group_left max by (chart) (spcmon_silent_after_seconds{{{ALL}}})"
LEADER = f"topk by (chart, stream) (1, {each('last_alarm_contribution_ratio', ', sensor, direction')})"
RAISED = f"1000 * {each('last_alarm_timestamp_seconds')}"
# With the leading sensor's labels, where the chart has sensors.
RAISED_BY = f"{RAISED} + on (chart, stream) group_right 0 * {LEADER} or on (chart, stream) {RAISED}"
ESCALATED_BY = (
    f"1000 * {each('escalation_timestamp_seconds', ', escalation')}"
    " + on (chart, stream, escalation) group_right 0 * topk by (chart, stream, escalation) "
    f"(1, {each('escalation_contribution_ratio', ', escalation, sensor, direction')})"
)


def fleet() -> list[Any]:
    return [
        figure("Streams", "Watched by all instances.", f"sum(spcmon_streams{{{ALL}}})", zero="red"),
        figure("In alarm", "Streams that are out of control now.", how_many(IN_ALARM), more="red"),
        figure(
            "Escalated",
            "Streams in alarm that have had a new fault since it began.",
            how_many(f"{each('alarm_escalations')} > 0"),
            more="red",
        ),
        figure("Silent", "Quiet for longer than the chart allows.", how_many(SILENT), more="orange"),
        figure(
            "Unscored",
            "The last three observations or more got no statistic.",
            how_many(f"{each('unscored_streak')} >= 3"),
            more="orange",
        ),
        figure("Learning", "They cannot alarm yet.", how_many(f"{each('learning')} == 1"), more="blue"),
        figure("Off", "Stopped machines, which are not scored.", how_many(OFF), more="blue"),
        figure("Instances ready", "Daemons that can score.", f"sum(spcmon_ready{{{ALL}}})", zero="red"),
        listing(
            "In alarm now",
            "With the leading sensor, and the time of the observation that raised the alarm.",
            f"({RAISED_BY}) and on (chart, stream) {IN_ALARM}",
            value="raised",
            unit="dateTimeAsIso",
            empty="No stream is in alarm",
            width=12,
        ),
        graph(
            "Streams in alarm",
            "By chart.",
            {"{{chart}}": f"sum by (chart) ({each('alarm_active')})"},
            width=12,
        ),
        listing(
            "Latest alarms",
            "The 50 streams that alarmed last, cleared or not.",
            f"topk(50, {RAISED})",
            value="raised",
            unit="dateTimeAsIso",
            empty="No alarm so far",
        ),
        listing(
            "Escalations",
            "New faults in streams that were already in alarm, each with its leading sensor.",
            ESCALATED_BY,
            value="escalated",
            unit="dateTimeAsIso",
            empty="None lately",
        ),
        listing(
            "Drifting",
            "Streams that have left their training slowly, with the sensor that has moved furthest.",
            f"topk by (chart, stream) (1, {each('drift_contribution_ratio', ', sensor, direction')})",
            value="share",
            unit="percentunit",
            empty="None",
        ),
        listing(
            "Accepted normals",
            "How many are in force, for each stream that has any.",
            each("acceptances"),
            value="accepted",
            unit="none",
            empty="None",
        ),
        listing(
            "Sensor faults",
            "Sensors that are dead, frozen, or have left a constant value.",
            each("sensor_fault", ", sensor, condition"),
            value=None,
            unit="none",
            empty="None",
        ),
        listing(
            "Longest without a message",
            "By the daemon's clock.",
            f"topk(50, {QUIET_FOR})",
            value="quiet for",
            unit="s",
            empty="No streams",
        ),
    ]


def control_chart() -> Any:
    value = f"max(spcmon_statistic{{{STATISTIC}}})"
    lines = {
        "value": value,
        "{{side}} limit": f"max by (side) (spcmon_limit{{{STATISTIC}}})",
        "in alarm": f"{value} and on () spcmon_alarm_active{{{ONE}}} == 1",
    }
    red = {"color": {"mode": "fixed", "fixedColor": "red"}}
    dashed = {**red, "custom.lineStyle": DASHES}
    points = {**red, "custom.drawStyle": "points", "custom.showPoints": "always", "custom.pointSize": 6}
    return (
        graph("$statistic", "The last observation at each scrape, against its limits.", lines, width=24)
        .repeat("statistic")
        .repeat_direction("h")
        .override_by_query("A", settings({"color": {"mode": "fixed", "fixedColor": "blue"}}))
        .override_by_query("B", settings(dashed))
        .override_by_query("C", settings(points))
    )


def stream() -> list[Any]:
    reading, expected = (
        f"max by (sensor) (spcmon_sensor_{name}{{{ONE}}})" for name in ("reading", "expected")
    )
    return [
        graph(
            "Sensors in alarm",
            "Each sensor that an alarm names, in its own units, and what the healthy sensors imply for it.",
            {
                "{{sensor}}": reading,
                "{{sensor}} expected": expected,
            },
            "none",
            width=12,
        ).override_by_query("B", settings({"custom.lineStyle": DASHES})),
        graph(
            "Reading less expected",
            "The size of each named sensor's fault, in its own units.",
            {"{{sensor}}": f"{reading} - {expected}"},
            "none",
            width=12,
        ),
        control_chart(),
        shares(
            "Sensors behind the last alarm",
            "The share of each sensor that holds the alarm. Kept for an hour after the alarm clears.",
            f"sort_desc(max by (sensor, direction) (spcmon_last_alarm_contribution_ratio{{{ONE}}}))",
            "{{sensor}} {{direction}}",
            "No recent alarm",
        ),
        graph(
            "Contributors during alarms",
            "Each leading sensor's share.",
            {"{{sensor}}": f"max by (sensor) (spcmon_contribution_ratio{{{ONE}}})"},
            "percentunit",
        ),
        graph(
            "Share of observations that signal",
            "Counts every observation, also those between scrapes. In control it is near alpha.",
            {
                "{{statistic}}": f"{rate('signals_total', 'statistic', ONE)}"
                f" / on () group_left () ({rate('observations_total', '', ONE)} > 0)"
            },
            "percentunit",
        ),
        graph(
            "Observations",
            "All of them, and those that got no statistic.",
            {
                "all": rate("observations_total", "", ONE),
                "unscored: {{reason}}": rate("unscored_total", "reason", ONE),
            },
            "ops",
            12,
        ),
        graph(
            "Drift from the baseline",
            "In standard deviations. A sensor that holds an alarm does not count.",
            {"drift": f"max(spcmon_baseline_drift{{{ONE}}})"},
            width=12,
        ),
    ]


def daemon() -> list[Any]:
    batches = rate("batch_duration_seconds_bucket", "le")
    lag = f"max by (topic, partition) (spcmon_consumer_lag_messages{{{ALL}}})"
    mishaps = (
        "rebalances",
        "checkpoint_failures",
        "restore_failures",
        "offset_resets",
        "transactions_mended",
        "resent",
    )
    return [
        graph("Messages", "By outcome.", {"{{outcome}}": rate("messages_total", "outcome")}, "ops"),
        graph(
            "Rejected messages",
            "By chart and reason.",
            {"{{chart}}: {{reason}}": f"{rate('rejected_total', 'chart, reason')} > 0"},
            "ops",
        ),
        graph(
            "Lag",
            "Messages still to read.",
            {"{{topic}}": f"sum by (topic) ({lag})"},
        ),
        graph(
            "Uncommitted work",
            "The age of the oldest message that no checkpoint holds.",
            {"{{instance}}": f"spcmon_uncommitted_seconds{{{ALL}}}"},
            "s",
        ),
        graph(
            "Open transactions",
            "How long one has held up the topic's readers.",
            {"{{topic}}": f"max by (topic) (spcmon_stable_offset_stuck_seconds{{{ALL}}})"},
            "s",
        ),
        graph(
            "Checkpoint size",
            "What each instance holds its checkpoints to. It falls when Kafka is slow to take them.",
            {"{{instance}}": f"spcmon_checkpoint_target_bytes{{{ALL}}}"},
            "bytes",
        ),
        graph(
            "Batch time",
            "Over all instances.",
            {name: f"histogram_quantile({q}, {batches})" for name, q in (("median", 0.5), ("99%", 0.99))},
            "s",
        ),
        graph(
            "Health",
            "1 while it holds for every instance.",
            {
                name.replace("_", " "): f"min(spcmon_{name}{{{ALL}}})"
                for name in ("live", "ready", "broker_reachable", "last_reload_successful")
            },
        ),
        graph(
            "Rebalances and failures",
            "In the last 5 minutes.",
            {name.replace("_", " "): f"sum(increase(spcmon_{name}_total{{{ALL}}}[5m]))" for name in mishaps},
        ),
        graph("Memory", "Resident.", {"{{instance}}": f"process_resident_memory_bytes{{{ALL}}}"}, "bytes"),
        graph(
            "Processor",
            "An instance can use about one core. Near that, add instances.",
            {"{{instance}}": f"rate(process_cpu_seconds_total{{{ALL}}}[$__rate_interval])"},
            "percentunit",
        ),
        listing(
            "Models",
            "Two versions of a chart mean that its instances disagree.",
            f"count by (chart, kind, version) (spcmon_model_info{{{ALL}}})",
            value="instances",
            unit="none",
            empty="No daemon",
        ),
    ]


def _choice(name: str, series: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(name)
        .datasource(SOURCE)
        .query(f"label_values({series}, {name})")
        .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(models.VariableSort.ALPHABETICAL_ASC)
    )


def _alarm_marks() -> dashboard.AnnotationQuery:
    """The counter also marks an alarm that rose and cleared between two scrapes."""
    expr = f"max(spcmon_alarm_active{{{ONE}}}) > 0 or max(increase(spcmon_alarms_total{{{ONE}}}[1m])) > 0"
    marks = dashboard.AnnotationQuery().name("Alarms of this stream").datasource(SOURCE).icon_color("red")
    return marks.expr(expr).step("15s").title_format("Alarm")


def _escalation_marks() -> dashboard.AnnotationQuery:
    count = f"max(last_over_time(spcmon_escalations_total{{{ONE}}}[5m]%s))"
    marks = dashboard.AnnotationQuery().name("Escalations").datasource(SOURCE).icon_color("purple")
    return marks.expr(f"{count % ''} > {count % ' offset 30s'}").step("15s").title_format("Escalated")


def as_json() -> str:
    everything = models.VariableOption(text="All", value="$__all")
    board = (
        dashboard.Dashboard("spcmon")
        .uid("spcmon")
        .description("Generated from deploy/source/dashboard.py by `python -m deploy.source`.")
        .tags(["spcmon"])
        .refresh("10s")
        .time("now-30m", "now")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .with_variable(dashboard.DatasourceVariable("datasource").type("prometheus"))
        .with_variable(_choice("job", "spcmon_build_info"))
        .with_variable(_choice("chart", f"spcmon_streams{{{ALL}}}"))
        .with_variable(_choice("stream", f'spcmon_alarm_active{{{ALL}, chart="$chart"}}'))
        .with_variable(
            _choice("statistic", f"spcmon_signals_total{{{ONE}}}").include_all(True).current(everything)
        )
        .annotation(_alarm_marks())
        .annotation(_escalation_marks())
    )
    ids = iter(range(1, 1000))
    for title, panels in {"Fleet": fleet(), "$chart / $stream": stream(), "Daemon": daemon()}.items():
        board = board.with_row(dashboard.Row(title).id(next(ids)))
        for panel in panels:
            board = board.with_panel(panel.id(next(ids)))
    return json.dumps(board.build(), cls=JSONEncoder, indent=1, sort_keys=True) + "\n"
