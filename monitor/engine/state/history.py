"""What the status page draws of every stream: its last observations, and its recent alarms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from spcmon._arrays import FloatArray, IntArray

from ...charts.segments import Segments, State, streams_of
from ...core.batch import Batch
from ..events import Event
from ..results import Observations
from ..snapshot import ESCALATIONS_KEPT, Trace
from .ring import Ring

ALARMS_KEPT = 5
MOST_READINGS, FEWEST_ROWS = 4000, 30
"""Any sensor may be named by the next alarm, so all are kept: for fewer rows, where there are many."""

_LARGEST = float(np.finfo(np.float32).max)


@dataclass(eq=False, slots=True)
class RecentAlarms:
    events: list[list[Event]] = field(default_factory=list)
    """Of each alarm: the first, the latest escalations, and the clearing."""
    onsets: dict[str, Trace | int] = field(default_factory=dict)
    """By type of event, the rows around the latest alarm's raising and its last escalation.

    Until the last of those rows has come, it is the stream's count of rows at which it will have.
    """

    def add(self, event: Event) -> None:
        if event.type == "raised" or not self.events or self.events[-1][-1].type == "cleared":
            self.events = [*self.events, []][-ALARMS_KEPT:]
        latest = self.events[-1]
        if event.type == "escalated" and len(latest) > ESCALATIONS_KEPT:
            del latest[1]
        latest.append(event)
        if event.type == "raised":
            self.onsets = {}


class History:
    """The last `length` observations of each slot, in single precision. It is not checkpointed."""

    def __init__(self, length: int, statistics: tuple[str, ...]) -> None:
        self._length, self._statistics = length, statistics
        curves = np.zeros((3, len(statistics)), np.float32)  # value, lower and upper limit
        self._scores = Ring(length, {"time": 0.0, "alarm": False, "curves": curves})
        self._rings: dict[int, Ring] = {}
        """Of readings, by their number of sensors."""
        self._readings: dict[int, tuple[tuple[str, ...], int]] = {}
        """By slot, a stream's sensors and its slot in their ring."""
        self._alarms: dict[int, RecentAlarms] = {}

    def add(self) -> None:
        self._scores.arrays.add()

    def free(self, slot: int) -> None:
        self._scores.arrays.free(slot)
        self._alarms.pop(slot, None)
        self._free_readings(slot)

    def take_over(self, slot: int, old: "History", old_slot: int) -> None:
        """Carry a stream on from the history of the same statistics under earlier models."""
        self._scores.arrays.write(np.array([slot]), old._scores.arrays.read(np.array([old_slot])))
        if old_slot in old._alarms:
            self._alarms[slot] = old._alarms[old_slot]
        if old_slot in old._readings:
            sensors, place = old._readings[old_slot]
            places = np.array([self._place(slot, sensors)])
            readings = old._rings[len(sensors)].arrays.read(np.array([place]))
            self._rings[len(sensors)].arrays.write(places, readings)

    def note(self, slot: int, event: Event) -> None:
        """Add an event to its alarm. One that only answers a command belongs to none."""
        if self._length and event.type in ("raised", "escalated", "cleared"):
            self._alarms.setdefault(slot, RecentAlarms()).add(event)

    def record(
        self,
        sensors_of: Sequence[tuple[str, ...]],
        slots: IntArray,
        segments: Segments,
        observations: Observations,
        events: Mapping[int, Event],
    ) -> None:
        """Add a step's observations, which are grouped by stream, and its events by row.

        `sensors_of` has each stream's sensors; none under a chart of samples, or while it learns.
        """
        if not self._length:
            return
        batch = observations.batch
        curves = np.array([observations.values, observations.lower, observations.upper]).swapaxes(0, 1)
        scores: State = {"time": batch.when, "alarm": observations.alarm, "curves": _single(curves)}
        by_width: dict[int, list[int]] = {}
        slot_of = slots.tolist()
        for place, sensors in enumerate(sensors_of):
            if sensors:
                by_width.setdefault(len(sensors), []).append(place)
            else:
                self._free_readings(slot_of[place])
        ring_slots = {
            width: np.array([self._place(slot_of[place], sensors_of[place]) for place in places])
            for width, places in by_width.items()
        }
        for row, event in events.items():
            self._expect_onset(int(slots[batch.stream[row]]), int(segments.depth[row]), event)
        for place, slot in enumerate(slot_of):
            if slot in self._alarms:
                rows = range(segments.first[place], segments.last[place] + 1)
                self._keep_onsets(slot, rows, scores, batch)
        self._scores.append(slots, segments, scores)
        for width, places in by_width.items():
            part, grouped = batch, segments
            if len(places) < len(slots):
                part = streams_of(batch, segments, places)[1]
                grouped = Segments(part.stream)
            readings = _readings_of(part.select_each([sensors_of[place] for place in places]))
            self._rings[width].append(ring_slots[width], grouped, readings)

    def trace(self, slot: int) -> Trace:
        alarms = self._alarms.get(slot) or RecentAlarms()
        return replace(
            self._window(slot),
            alarms=tuple(map(tuple, alarms.events)),
            onsets=tuple(onset for onset in alarms.onsets.values() if isinstance(onset, Trace)),
        )

    def _place(self, slot: int, sensors: tuple[str, ...]) -> int:
        """A stream's slot in the ring of readings. With other sensors, its readings start anew."""
        held, place = self._readings.get(slot, ((), -1))
        if held is sensors:
            return place
        if held != sensors:
            self._free_readings(slot)
            if len(sensors) not in self._rings:
                length = min(self._length, max(FEWEST_ROWS, MOST_READINGS // len(sensors)))
                blank = {"values": np.zeros(len(sensors), np.float32), "mode": np.array("", object)}
                self._rings[len(sensors)] = Ring(length, blank)
            place = self._rings[len(sensors)].arrays.add()
        self._readings[slot] = sensors, place
        return place

    def _free_readings(self, slot: int) -> None:
        if slot in self._readings:
            sensors, place = self._readings.pop(slot)
            self._rings[len(sensors)].arrays.free(place)

    def _expect_onset(self, slot: int, depth: int, event: Event) -> None:
        """A page is kept with twice as many rows before it as after, since the fault began before it."""
        self.note(slot, event)
        if event.type != "cleared":
            ring = self._rings[len(self._readings[slot][0])] if slot in self._readings else self._scores
            paged = int(self._scores.arrays["count"][slot]) + depth + 1
            self._alarms[slot].onsets[event.type] = paged + ring.length // 3

    def _keep_onsets(self, slot: int, rows: range, scores: State, batch: Batch) -> None:
        """Copy the windows that are complete within a stream's `rows`, which are not in the rings yet."""
        onsets, count = self._alarms[slot].onsets, int(self._scores.arrays["count"][slot])
        for kind, due in onsets.items():
            if isinstance(due, int) and due - count <= len(rows):
                later = slice(rows.start, rows.start + due - count)
                onsets[kind] = self._window(slot, {k: v[later] for k, v in scores.items()}, batch.take(later))

    def _window(self, slot: int, scores: State | None = None, batch: Batch | None = None) -> Trace:
        """A stream's last observations, with those of `scores` and `batch` that are still to be added."""
        rows = self._scores.rows(slot, scores)
        count = int(self._scores.arrays["count"][slot]) + (len(batch) if batch else 0)
        readings = None
        if slot in self._readings:
            sensors, place = self._readings[slot]
            held = self._rings[len(sensors)].rows(
                place, _readings_of(batch.select(sensors)) if batch else None
            )
            time = rows["time"][len(rows["time"]) - len(held["values"]) :]
            readings = replace(Batch.of(held["values"], columns=sensors, time=time), mode=held["mode"])
        values, lower, upper = rows["curves"].astype(np.float64).swapaxes(0, 1)
        return Trace(self._statistics, rows["time"], values, lower, upper, rows["alarm"], count, readings)


def _readings_of(batch: Batch) -> State:
    mode = np.full(len(batch), "", object) if batch.mode is None else batch.mode
    return {"values": _single(batch.values), "mode": mode}


def _single(values: FloatArray) -> FloatArray:
    return np.clip(values, -_LARGEST, _LARGEST).astype(np.float32)
