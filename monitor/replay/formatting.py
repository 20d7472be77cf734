"""A summary in words and tables: when it went wrong, which sensors, and what became of every row."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..charts.findings import Table
from ..core.text import counted, digits_apart, listing, shortened
from ..core.times import iso_time
from ..engine import Contributor, Event
from .alarms import Alarm
from .labels import text as label_text
from .summary import Summary

TABLE_ROWS = 12

_OUTCOMES = {
    "scored": "scored",
    "unscored": "unscored",
    "gathered": "gathered into subgroups",
    "waiting": "in a part-filled subgroup",
    "empty": "without a lifetime",
    "command": "commands",
    "refused": "without a model",
    "rejected": "rejected",
}
_CONDITIONS = {
    "dead": "dead (no readings)",
    "frozen": "frozen (one value)",
    "moved": "moved from its constant",
}


def sentences(summary: Summary) -> Iterator[str]:
    yield _accounting(summary)
    state, scored = summary.snapshot, summary.outcomes["scored"]
    if scored:
        counts = zip(state.statistics, state.signals.sum(axis=0).tolist(), strict=True)
        each = f" ({', '.join(f'{name} {count:,}' for name, count in counts)})" * (len(state.statistics) > 1)
        share = summary.signals / scored
        yield f"Signals: {summary.signals:,}{each}, on {share:.1%} of the scored observations."
    if off := summary.unscored.get("off"):
        ending = " It was off at the end." * bool(len(state.streams) == 1 and state.off[0])
        yield f"The machine was off for {off / summary.observations:.1%} of the observations.{ending}"
    if state.refits.any():
        yield f"Refits: {state.refits.sum():,}."
    if state.acceptances.any():
        yield f"Accepted normals in force at the end: {state.acceptances.sum():,}."
    yield from drift(summary)
    yield from _alarms(summary)
    if summary.labels:
        yield from label_text.sentences(summary.labels)


def _alarms(summary: Summary) -> Iterator[str]:
    state = summary.snapshot
    if not summary.alarms:
        yield "No alarm."
        return
    lasting = [state.streams[i] for i in np.flatnonzero(state.alarm)]
    ending = "Still in alarm at the end" + (f": {listing(lasting)}" if len(state.streams) > 1 else "")
    escalated = f", with {counted(summary.escalation_count, 'escalation')}" * bool(summary.escalation_count)
    if len(state.streams) == 1 and (holders := state.contributors.get(0)):
        ending += f", held by {_readings(holders[:3])}"
    yield f"Alarms: {summary.alarm_count:,}{escalated}. {ending if lasting else 'None lasts to the end'}."
    first, longest = summary.alarms[0], max(summary.alarms, key=lambda alarm: alarm.observations)
    yield f"First alarm: {_story(first, summary)}"
    if longest is not first:
        yield f"Longest alarm: {_story(longest, summary)}"


def drift(summary: Summary) -> list[str]:
    """A sentence on the streams that were drifting when the log ended."""
    state = summary.snapshot
    each = [
        (state.streams[i], _sensors(state.drifted.get(i, ())))
        for i in np.flatnonzero(state.drifting).tolist()
    ]
    if not each:
        return []
    named = [f"{shortened(stream)} ({sensors})" if sensors else shortened(stream) for stream, sensors in each]
    more = f" and {len(named) - TABLE_ROWS:,} more" * (len(named) > TABLE_ROWS)
    which = ", ".join(named[:TABLE_ROWS]) + more if len(state.streams) > 1 else each[0][1]
    return [f"Drifting at the end, which pages nobody{f': {which}' * bool(which)}."]


def _accounting(summary: Summary) -> str:
    reasons = ", ".join(f"{why.replace('_', ' ')} {count:,}" for why, count in summary.unscored.items())
    parts = (
        f"{count:,} {_OUTCOMES[outcome]}" + (f" ({reasons})" if outcome == "unscored" else "")
        for outcome, count in summary.outcomes.items()
        if count or outcome == "scored"
    )
    state = summary.snapshot
    return f"Chart {state.chart} ({state.kind}), {counted(summary.rows, 'row')}: {', '.join(parts)}."


def _story(alarm: Alarm, summary: Summary) -> str:
    event = alarm.raised
    stream = f" in stream {event.stream}" if len(summary.snapshot.streams) > 1 else ""
    text = f"{_place(event)}{stream}, for {counted(alarm.observations, 'observation')}."
    if event.statistic == "change" and event.value is not None:
        text += f" A change was {event.value:.3g} times its limit."
    elif event.value is not None and event.limit is not None:
        side = "above" if event.value > event.limit else "below"
        digits = digits_apart([event.value, event.limit], least=4)
        text += (
            f" {event.statistic} was {event.value:.{digits}g}, {side} its limit of {event.limit:.{digits}g}."
        )
    if event.contributors:
        text += f" Sensors: {_readings(event.contributors)}. {_explanation(event.explained_by)}"
    return text + (f" It escalated {counted(alarm.escalation_count, 'time')}." if alarm.escalations else "")


def page_in_brief(page: Event) -> str:
    return f"{_place(page)}: {_sensors(page.contributors) or page.statistic}"


def _place(event: Event) -> str:
    when = _when(event.time, event.row)
    return f"subgroup {shortened(event.subgroup)}, {when}" if event.subgroup else when


def _when(time: float, row: int) -> str:
    return f"row {row}" if math.isnan(time) else f"{iso_time(time)} (row {row})"


def _sensors(contributors: Sequence[Contributor]) -> str:
    return ", ".join(f"{part.sensor} {part.direction}" for part in contributors[:3])


def _readings(contributors: Sequence[Contributor]) -> str:
    return ", ".join(
        _sensors([part]) + (f" ({values})" if (values := part.values_text()) else "") for part in contributors
    )


def _brief(contributors: Sequence[Contributor]) -> str:
    """For a cell of a table, where only the leader has room for its values."""
    return ", ".join(filter(None, [_readings(contributors[:1]), _sensors(contributors[1:3])]))


def _explanation(explained_by: Sequence[str]) -> str:
    if not explained_by:
        return "No few sensors explain it, which points to the process."
    alone = " alone" * (len(explained_by) == 1)
    return f"Correcting {listing(explained_by, last='and')}{alone} explains the alarm."


def tables(summary: Summary) -> Iterator[Table]:
    several = len(summary.snapshot.streams) > 1
    if summary.alarm_count > 1:
        yield _for_streams(_alarm_table(summary), several)
    if summary.escalation_count:
        yield _for_streams(_escalation_table(summary), several)
    if summary.labels and (faults := summary.labels.faults):
        yield _for_streams(label_text.fault_table(summary.labels), any(f.period.stream for f in faults))
    if summary.sensor_faults:
        rows = [
            (
                f.stream,
                f.sensor,
                _CONDITIONS.get(f.condition, f.condition),
                _when(f.time, f.row),
                "yes" if f.at_end else "no",
            )
            for f in sorted(summary.sensor_faults, key=lambda fault: not fault.at_end)
        ]
        yield _for_streams(
            Table("Faulty sensors", ("stream", "sensor", "fault", "since", "at the end"), rows), several
        )
    if several:
        yield _stream_table(summary)


def _for_streams(table: Table, several: bool) -> Table:
    """The first column names the stream."""
    return (
        table
        if several
        else Table(table.title, table.header[1:], [row[1:] for row in table.rows], table.note)
    )


def _alarm_table(summary: Summary) -> Table:
    first, *rest = summary.alarms
    longest = sorted(rest, key=lambda alarm: -alarm.observations)[: TABLE_ROWS - 1]
    width = 6 if any(alarm.raised.contributors for alarm in summary.alarms) else 5
    rows = [
        (
            alarm.raised.stream,
            _place(alarm.raised),
            (iso_time(alarm.cleared.time) or f"row {alarm.cleared.row}") if alarm.cleared else "not cleared",
            alarm.observations,
            alarm.raised.statistic,
            _brief(alarm.raised.contributors),
        )[:width]
        for alarm in (first, *sorted(longest, key=lambda alarm: alarm.number))
    ]
    cut = f"The first and the longest of {summary.alarm_count:,}. --events writes them all."
    header = ("stream", "raised", "cleared", "length", "statistic", "sensors")[:width]
    return Table("Alarms", header, rows, cut if summary.alarm_count > len(rows) else "")


def _escalation_table(summary: Summary) -> Table:
    rows = [
        (
            event.stream,
            _when(event.time, event.row),
            alarm.number,
            event.statistic,
            _brief(event.contributors),
        )
        for alarm in summary.alarms
        for event in alarm.escalations
    ][:TABLE_ROWS]
    cut = f"The first of {summary.escalation_count:,}. --events writes them all."
    header = ("stream", "escalated", "alarm", "statistic", "sensors")
    return Table("Escalations", header, rows, cut if summary.escalation_count > len(rows) else "")


def _stream_table(summary: Summary) -> Table:
    state = summary.snapshot
    endings = {
        "in alarm": state.alarm,
        "off": state.off,
        "learning": state.learning,
        "drifting": state.drifting,
    }
    rows = [
        (
            state.streams[i],
            int(state.observations[i]),
            int(state.unscored[i, 1:].sum()),
            int(state.alarms[i]),
            next((word for word, flags in endings.items() if flags[i]), ""),
        )
        for i in np.lexsort((-state.alarms, ~state.alarm))
    ]
    return Table("Streams", ("stream", "observations", "unscored", "alarms", "at the end"), rows)


def past_faults(summary: Summary) -> list[str]:
    """A sentence on the faulty sensors that the last snapshot no longer shows."""
    several = len(summary.snapshot.streams) > 1
    past = (
        f"{fault.sensor}{f' of {fault.stream}' * several} ({fault.condition})"
        for fault in summary.sensor_faults
        if not fault.at_end
    )
    return [f"Faulty for a time: {names}."] if (names := listing(past, 20)) else []
