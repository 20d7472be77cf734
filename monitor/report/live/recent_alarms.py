"""A live stream's recent alarms, and the readings behind the latest, as `assets/stream.js` shows them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.batch import Batch
from ...engine import Contributor, Event, Snapshot, Trace
from ...engine.diagnosis.expectation import expectations
from .. import formatting
from ..causes import cause, plotted_sensors, sensor_series
from ..series import Axis, stamps_of, usual_step


def recent_alarms(snapshot: Snapshot, place: int, trace: Trace | None) -> dict[str, Any]:
    """Of the stream at `place`: its alarms, the latest first, and the sensors that the latest names."""
    alarms = trace.alarms if trace else ()
    listed = [_alarm(events) for events in reversed(alarms)]
    if snapshot.alarms[place] and not (alarms and alarms[-1][0].type == "raised"):
        listed[:1] = [_from_checkpoint(snapshot, place, listed[0] if listed else None)]
    pages = [event for event in (alarms[-1] if alarms else ()) if event.type != "cleared"]
    present = snapshot.contributors.get(place, ()) if snapshot.alarm[place] else ()
    sensors = plotted_sensors([*(page.contributors for page in pages), present])
    return {
        "recent_alarms": listed,
        "named": [_named(sensor, present, pages) for sensor in sensors],
        "readings": _readings(trace, sensors) if trace and sensors else [],
    }


def _alarm(events: Sequence[Event]) -> dict[str, Any]:
    pages = [{"time": formatting.milliseconds(e.time), **cause(e)} for e in events if e.type != "cleared"]
    last, is_open = events[-1], events[-1].type != "cleared"
    ending = {"time": formatting.milliseconds(last.time), "by": last.by, "reason": last.reason}
    return {
        "raised": pages.pop(0) if events[0].type == "raised" else {"time": None, "contributors": []},
        "escalations": pages,
        "cleared": None if is_open else ending,
        "open": is_open,
    }


def _from_checkpoint(snapshot: Snapshot, place: int, since_restart: dict[str, Any] | None) -> dict[str, Any]:
    """An alarm from before this instance took the stream. If it escalated, its first cause is lost."""
    escalated = int(snapshot.alarm_escalations[place])
    escalations = snapshot.recent_escalations.get(place, ())[-escalated:] if escalated else ()

    def page(time: float, contributors: Sequence[Contributor]) -> dict[str, Any]:
        return {"time": formatting.milliseconds(time), "contributors": formatting.contributors(contributors)}

    sensors = () if escalated else snapshot.contributors.get(place, ())
    return {
        "raised": page(
            snapshot.last_alarm[place], [Contributor(c.sensor, c.share, c.direction) for c in sensors]
        ),
        "escalations": [page(escalation.time, escalation.contributors) for escalation in escalations],
        "cleared": since_restart and since_restart["cleared"],
        "open": bool(snapshot.alarm[place]),
    }


def _named(sensor: str, present: Sequence[Contributor], pages: Sequence[Event]) -> dict[str, Any]:
    """A sensor's values: of this moment if it holds the alarm, or else of the first page that names it."""
    sources = [("Now", present)]
    sources += [
        ("At the onset" if p.type == "raised" else "At the escalation", p.contributors) for p in pages
    ]
    when, found = next(
        (when, c) for when, contributors in sources for c in contributors if c.sensor == sensor
    )
    return {**formatting.contributors([found])[0], "when": when}


def _readings(trace: Trace, sensors: Sequence[str]) -> list[dict[str, Any]]:
    """The kept onsets and the latest rows, joined where they meet, as unbroken stretches."""
    windows = [(window, window.readings) for window in (*trace.onsets, trace) if window.readings]
    if not windows or trace.model is None:
        return []
    stamps = np.concatenate([stamps_of(window)[-len(rows) :] for window, rows in windows])
    alarm = np.concatenate([window.alarm[-len(rows) :] for window, rows in windows])
    counts, distinct = np.unique(stamps[:, 0], return_index=True)
    rows, stamps = Batch.concat([rows for _, rows in windows]).take(distinct), stamps[distinct]
    expected, margin = expectations(trace.model, rows, sensors, alarm[distinct])
    values, axis = rows.select(tuple(sensors)).values, Axis.of(stamps)
    stretches = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(counts) > 1) + 1)
    titles = [*["Onset", "Escalation"][: len(stretches) - 1], "Latest"]
    return [
        {
            "title": title,
            "axis": axis.kind,
            "x": axis.listed(stamps[stretch]),
            "step": usual_step(stamps, axis),
            "sensors": [
                sensor_series(name, values[stretch, i], expected[stretch, i], margin[stretch, i])
                for i, name in enumerate(sensors)
            ],
        }
        for title, stretch in zip(titles, stretches, strict=True)
    ]
