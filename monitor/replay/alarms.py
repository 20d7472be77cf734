"""Events paired into alarms, for the summary and the report alike."""

import heapq
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spcmon._arrays import BoolArray, IntArray

from ..core.times import iso_time
from ..engine import Event, Observations, Result

__all__ = ["Alarm"]

FIRST_ALARMS_KEPT, LONGEST_ALARMS_KEPT = 1000, 100
MOST_ESCALATIONS = 100


@dataclass(frozen=True)
class Alarm:
    number: int
    """From 1, in the order of raising."""
    raised: Event
    cleared: Event | None = None
    """None for one that lasts to the end of the log."""
    observations: int = 0
    """Those of its stream while it lasted."""
    escalations: tuple[Event, ...] = ()
    """The first 100."""
    escalation_count: int = 0

    def to_dict(self) -> dict[str, Any]:
        return {
            **_described(self.raised),
            "cleared_time": self.cleared and iso_time(self.cleared.time),
            "cleared_row": self.cleared and self.cleared.row,
            "observations": self.observations,
            "escalation_count": self.escalation_count,
            "escalations": [_described(event) for event in self.escalations],
        }


def _described(event: Event) -> dict[str, Any]:
    told = {name: value for name, value in event.to_dict().items() if name not in ("type", "chart")}
    return {**told, "row": event.row}


class AlarmTracker:
    """Follows every alarm, and keeps a bounded number: the first, the longest, and those that still last."""

    def __init__(self) -> None:
        self.count = 0
        self.escalation_count = 0
        self._open: dict[str, Alarm] = {}
        self._first: list[Alarm] = []
        self._longest: list[tuple[int, int, Alarm]] = []

    def add(self, result: Result) -> list[tuple[Alarm, range]]:
        """Each alarm that the result changed, as it is now, with its observations there.

        Those are numbered in the order of `Batch.by_stream`.
        """
        stretches = _in_alarm(result.observations, result.events)
        raised = Counter(event.stream for event in result.events if event.type == "raised")
        changed: dict[int, tuple[Alarm, range]] = {}

        def extend(alarm: Alarm, rows: range) -> None:
            alarm = replace(alarm, observations=alarm.observations + len(rows))
            self._open[alarm.raised.stream], changed[alarm.number] = alarm, (alarm, rows)

        for stream, pending in stretches.items():
            if len(pending) > raised[stream]:  # its first stretch goes on from the result before
                rows = pending.popleft()
                if stream in self._open:
                    extend(self._open[stream], rows)
        for event in result.events:
            if event.type == "raised":
                self.count += 1
                extend(Alarm(self.count, event), stretches[event.stream].popleft())
            elif event.type in ("escalated", "cleared") and event.stream in self._open:
                alarm = self._escalate(event) if event.type == "escalated" else self._clear(event)
                changed[alarm.number] = alarm, changed.get(alarm.number, (alarm, range(0)))[1]
        return list(changed.values())

    def _escalate(self, event: Event) -> Alarm:
        self.escalation_count += 1
        alarm = self._open[event.stream]
        kept = (*alarm.escalations, event)[:MOST_ESCALATIONS]
        self._open[event.stream] = replace(
            alarm, escalations=kept, escalation_count=alarm.escalation_count + 1
        )
        return self._open[event.stream]

    def _clear(self, event: Event) -> Alarm:
        alarm = replace(self._open.pop(event.stream), cleared=event)
        if alarm.number <= FIRST_ALARMS_KEPT:
            self._first.append(alarm)
        else:
            push = heapq.heappush if len(self._longest) < LONGEST_ALARMS_KEPT else heapq.heappushpop
            push(self._longest, (alarm.observations, -alarm.number, alarm))
        return alarm

    def kept(self) -> list[Alarm]:
        """In the order of raising."""
        longest = (alarm for _, _, alarm in self._longest)
        return sorted([*self._first, *longest, *self._open.values()], key=lambda alarm: alarm.number)


def _in_alarm(observations: Observations, events: list[Event]) -> dict[str, deque[range]]:
    """Each stream's unbroken stretches of observations in one alarm."""
    found: dict[str, deque[range]] = defaultdict(deque)
    if observations.alarm.any():
        order = np.argsort(observations.batch.stream, kind="stable")
        stream = observations.batch.stream[order]
        state = observations.alarm[order] * (1 + np.cumsum(_raised_anew(observations, events)[order]))
        for first, last in np.column_stack(runs_in_state(stream, state)).tolist():
            found[observations.batch.keys[stream[first]]].append(range(first, last + 1))
    return found


def _raised_anew(observations: Observations, events: list[Event]) -> BoolArray:
    """Where an alarm follows one that a command cleared: no observation need lie between the two."""
    flags, commanded = np.zeros(len(observations), bool), set()
    for event in events:
        if event.type == "cleared" and event.value is None:
            commanded.add(event.stream)
        elif event.type == "raised" and event.stream in commanded:
            commanded.remove(event.stream)
            of_stream = observations.batch.stream == observations.batch.keys.index(event.stream)
            flags[np.argmax(of_stream & (observations.batch.row == event.row))] = True
    return flags


def runs_in_state(stream: IntArray, state: IntArray | BoolArray) -> tuple[IntArray, IntArray]:
    """The first and last index of each run of one stream in one state other than 0."""
    change = (stream[1:] != stream[:-1]) | (state[1:] != state[:-1])
    first, last = np.r_[True, change], np.r_[change, True]
    return np.flatnonzero(first & (state != 0)), np.flatnonzero(last & (state != 0))
