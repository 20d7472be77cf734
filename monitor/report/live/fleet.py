"""The streams of all charts, in the order in which they need attention."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spcmon._arrays import BoolArray, FloatArray

from ...engine import Snapshot, Trace
from .. import formatting
from ..series import reach
from .recent_alarms import recent_alarms

STATES = ("alarm", "silent", "unscored", "sensor", "drifted", "cleared", "learning", "waiting", "off", "ok")
"""Worst first. A stream is listed under the first that it is in."""

RECENTLY_CLEARED_SECONDS = 300.0
"""Seconds for which a cleared alarm stays near the top."""
UNSCORED_RUN = 3
MOST_FAULTS = 50

Entry = tuple[int, int]
"""A snapshot's index, and a stream's index in it."""


def _states(snapshot: Snapshot, now: float, silent_after: float | None) -> BoolArray:
    """(streams, STATES)."""
    faulty = np.zeros(len(snapshot.streams), bool)
    faulty[[stream for stream, _, _ in snapshot.sensor_faults]] = True
    never_scored = snapshot.unscored[:, 0] == 0
    flags = {
        "alarm": snapshot.alarm,
        "silent": now - snapshot.last_seen > (silent_after or np.inf),
        "unscored": snapshot.unscored_run >= np.where(never_scored, 1, UNSCORED_RUN),
        "sensor": faulty,
        "drifted": snapshot.drifting | (snapshot.drift > formatting.FAR_DRIFT),
        "cleared": ~snapshot.alarm & (now - snapshot.last_alarm_seen <= RECENTLY_CLEARED_SECONDS),
        "learning": snapshot.learning,
        "waiting": never_scored & ~snapshot.learning & (snapshot.unscored_run == 0),
    }
    # A stopped machine may send nothing, or values that are missing or frozen.
    excused = ("silent", "unscored", "sensor", "learning", "waiting")
    flags |= {state: flags[state] & ~snapshot.off for state in excused} | {"off": snapshot.off}
    table = np.column_stack([flags[state] for state in STATES[:-1]])
    return np.column_stack([table, ~table.any(axis=1)])


def _escalated_at(snapshot: Snapshot) -> FloatArray:
    """When each stream's standing alarm last escalated; NaN if it has not."""
    return np.where(snapshot.alarm & (snapshot.alarm_escalations > 0), snapshot.last_escalation, np.nan)


def _share_of_limit(values: FloatArray, lower: FloatArray, upper: FloatArray) -> float:
    """Of the statistic that goes furthest. Between two limits it counts from the middle, as a mean of 1,250
    is always nearly all of its limit."""
    with np.errstate(all="ignore"):
        from_middle = np.abs(2 * values - lower - upper) / (upper - lower)
    return float(
        np.fmax.reduce(np.where(np.abs(lower * upper) > 0, from_middle, reach(values, lower, upper)))
    )


class Fleet:
    def __init__(
        self, snapshots: list[Snapshot], now: float, silent_after: Callable[[str], float | None]
    ) -> None:
        self.now = now
        self._snapshots = snapshots
        self._states = [_states(snapshot, now, silent_after(snapshot.chart)) for snapshot in snapshots]

    def counts(self) -> dict[str, int]:
        worst = np.concatenate([np.empty(0, int), *(states.argmax(axis=1) for states in self._states)])
        return dict(zip(STATES, np.bincount(worst, minlength=len(STATES)).tolist(), strict=True))

    def matching(self, text: str, state: str) -> list[Entry]:
        """Those in `state`, if given, whose chart or name has each word of `text`. Newest page first."""
        words, found = text.casefold().split()[:10], []
        for which, (snapshot, states) in enumerate(zip(self._snapshots, self._states, strict=True)):
            paged = np.fmax(snapshot.last_alarm, _escalated_at(snapshot))
            ages = np.where(snapshot.alarm, -np.nan_to_num(paged), 0.0).tolist()
            ranks = states.argmax(axis=1).tolist()
            for i, (name, rank) in enumerate(zip(snapshot.streams, ranks, strict=True)):
                label = f"{snapshot.chart} {name}".casefold()
                if state in ("", STATES[rank]) and (not words or all(word in label for word in words)):
                    found.append((rank, ages[i], label, which, i))
        return [(which, i) for *_, which, i in sorted(found)]

    def find(self, chart: str, stream: str) -> Entry | None:
        """Without a chart's name, the stream of that name in any chart."""
        for which, snapshot in enumerate(self._snapshots):
            if chart in ("", snapshot.chart) and stream in snapshot.streams:
                return which, snapshot.streams.index(stream)
        return None

    def names(self, entry: Entry) -> tuple[str, str]:
        """The chart's and the stream's."""
        return self._snapshots[entry[0]].chart, self._snapshots[entry[0]].streams[entry[1]]

    def summary(self, entry: Entry) -> dict[str, Any]:
        snapshot, i = self._snapshots[entry[0]], entry[1]
        furthest = _share_of_limit(snapshot.values[i], snapshot.lower[i], snapshot.upper[i])
        return {
            "chart": snapshot.chart,
            "stream": snapshot.streams[i],
            "states": [STATES[s] for s in np.flatnonzero(self._states[entry[0]][i])],
            "reach": formatting.number(furthest, 3),
            "learnt": formatting.number(snapshot.learnt[i], 3),
            "last_alarm": formatting.milliseconds(snapshot.last_alarm[i]),
            "escalated": bool(snapshot.alarm[i] and snapshot.alarm_escalations[i]),
            "last_escalation": formatting.milliseconds(snapshot.last_escalation[i]),
            "drifted": formatting.contributors(snapshot.drifted.get(i, ())),
            "idle": formatting.number(self.now - snapshot.last_seen[i]),
            "contributors": formatting.contributors(snapshot.contributors.get(i, ())),
        }

    def detail(self, entry: Entry, trace: Trace | None) -> dict[str, Any]:
        snapshot, i = self._snapshots[entry[0]], entry[1]
        faults = [(sensor, state) for stream, sensor, state in snapshot.sensor_faults if stream == i]
        faults = [] if snapshot.off[i] else faults
        unscored = snapshot.unscored[i].tolist()
        return {
            **self.summary(entry),
            "escalations": int(snapshot.escalations[i]),
            **recent_alarms(snapshot, i, trace),
            "can_accept": bool(snapshot.of_sensors and (snapshot.alarm[i] or snapshot.drifting[i])),
            "acceptances": int(snapshot.acceptances[i]),
            "observations": int(snapshot.observations[i]),
            "alarms": int(snapshot.alarms[i]),
            "late": int(snapshot.late[i]),
            "repeated": int(snapshot.repeated[i]),
            "refits": int(snapshot.refits[i]),
            "refit_failures": int(snapshot.refit_failures[i]),
            "unscored_run": int(snapshot.unscored_run[i]),
            "kind": formatting.chart_kind(snapshot.kind),
            "sensors": snapshot.of_sensors,
            "last_observation": formatting.milliseconds(snapshot.last_observation[i]),
            "drift": formatting.number(snapshot.drift[i], 3),
            "unscored": {formatting.why_unscored(why): n for why, n in enumerate(unscored) if why and n},
            "faults": [(formatting.short(s), formatting.FAULTS.get(c, c)) for s, c in faults[:MOST_FAULTS]],
            "more_faults": max(0, len(faults) - MOST_FAULTS),
        }
