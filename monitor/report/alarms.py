"""The most severe alarms of a replay, with their sensors' readings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ..charts.base import Limits
from ..charts.model import Model
from ..charts.modes import normal_ranges
from ..charts.segments import Segments
from ..core.batch import Batch, index_of
from ..replay import Alarm
from .causes import MOST_PLOTTED, plotted_sensors
from .readings import AFTER, BEFORE, SUBGROUP, Readings, Recent, as_sensors
from .series import COUNT

MOST_ALARMS = 1000
FIRST_ALARMS = 20
"""So many are kept for being the first, however slight."""
MOST_FOLLOWED = 3000
WIDE_COLUMNS = 10_000
"""Of all the alarms together that hold every sensor while they wait for the next batch."""


@dataclass(eq=False)
class ShownAlarm:
    period: Alarm
    stream: int
    first: FloatArray
    last: FloatArray
    """Stamps of the first and last observation in alarm."""
    peak: float = 0.0
    """The largest multiple of a limit."""
    weight: float = 0.0
    """Each signal adds 1 and the log of its multiple, so that both a long alarm and a spike are severe."""
    readings: Readings | None = None
    escalated: list[FloatArray] = field(default_factory=list)
    """The stamp of each of `period.escalations`."""

    @property
    def number(self) -> int:
        return self.period.number

    @property
    def observations(self) -> int:
        return self.period.observations

    def sensors(self, escalations: int | None = None) -> Sequence[str]:
        """Those to plot for its raising and its first `escalations`, by default all."""
        pages = (self.period.raised, *self.period.escalations[:escalations])
        return plotted_sensors(page.contributors for page in pages) or SUBGROUP

    @property
    def end(self) -> FloatArray:
        """The stamp of the row that cleared it, or else of its last observation."""
        cleared = self.period.cleared
        return np.array([self.last[COUNT] + 1, cleared.time, cleared.row]) if cleared else self.last


@dataclass(frozen=True, eq=False)
class GroupedRows:
    """One result's observations, grouped by stream."""

    batch: Batch
    segments: Segments
    stream: IntArray
    """Each observation's stream, numbered over the whole log."""
    stamps: FloatArray
    reach: FloatArray
    """Of the statistic that goes furthest."""
    alarm: BoolArray
    escalated: BoolArray

    @cached_property
    def spans(self) -> dict[int, range]:
        first, last = self.segments.first, self.segments.last
        return dict(zip(self.stream[first].tolist(), map(range, first, last + 1), strict=True))

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.batch.columns)}


class SevereAlarms:
    def __init__(self, model_of: Callable[[str], Model | None]) -> None:
        self._model_of = model_of
        self._normal_ranges = lru_cache(maxsize=1)(_normal_ranges)
        self._modes = {"": 0}
        self._closed: list[ShownAlarm] = []
        self._open: dict[int, ShownAlarm] = {}  # by number
        self._following: list[ShownAlarm] = []  # their readings are still to be completed
        self._recent = Recent()

    def add(self, scored: GroupedRows, changed: Sequence[tuple[Alarm, range]], streams: int) -> None:
        """`changed` is what `AlarmTracker.add` gave for the same result."""
        scored = replace(scored, batch=self._recent.aligned(as_sensors(scored.batch)))
        heads = np.column_stack([scored.stamps, scored.alarm, self._mode_numbers(scored.batch)])
        new = self._weigh(scored, changed)
        if len(self._closed) > MOST_ALARMS:
            self._closed = most_severe(self._closed, MOST_ALARMS)
        wanted = {*self._closed, *self._open.values()}
        self._following = [
            alarm for alarm in self._following if alarm in wanted and self._follow(alarm, scored, heads)
        ]
        room = WIDE_COLUMNS - sum(
            len(a.readings.sensors) for a in self._following if a.readings and a.readings.wide
        )
        for alarm in most_severe([a for a in new if a in wanted], MOST_FOLLOWED - len(self._following)):
            alarm.readings = self._begin(alarm, scored)
            if alarm.readings and self._follow(alarm, scored, heads):
                self._following.append(alarm)
                if (room := room - len(alarm.readings.sensors)) < 0:
                    self._narrow(alarm)
        self._recent.add(scored.stream, scored.segments, heads, scored.batch.values, streams)

    def clear(self, changed: Sequence[tuple[Alarm, range]]) -> None:
        """In place of `add`, for a result without observations: an order to relearn still clears an alarm."""
        for alarm, _ in changed:
            self._open[alarm.number].period = alarm
            self._closed.append(self._open.pop(alarm.number))

    def kept(self) -> list[ShownAlarm]:
        for alarm in self._following:
            self._narrow(alarm)
        return [*self._closed, *self._open.values()]

    def _weigh(self, scored: GroupedRows, changed: Sequence[tuple[Alarm, range]]) -> list[ShownAlarm]:
        """Bring each alarm's place and severity up to date. Returns the new ones."""
        new = []
        strength = np.where(scored.reach > 1, scored.reach, 0.0)
        weights = np.r_[0, np.cumsum((strength > 0) + np.log(np.maximum(strength, 1)))]
        for alarm, rows in changed:
            if (shown := self._open.get(alarm.number)) is None:
                stamp = scored.stamps[rows.start].copy()
                shown = self._open[alarm.number] = ShownAlarm(
                    alarm, int(scored.stream[rows.start]), stamp, stamp
                )
                if alarm.raised.statistic == "change":  # no plotted statistic need be beyond its limit
                    shown.peak = alarm.raised.value or 0.0
                new.append(shown)
            shown.period = alarm
            if rows:
                shown.last = scored.stamps[rows[-1]].copy()
                shown.peak = max(shown.peak, float(strength[rows.start : rows.stop].max()))
                shown.weight += float(weights[rows.stop] - weights[rows.start])
                escalated = rows.start + np.flatnonzero(scored.escalated[rows.start : rows.stop])
                shown.escalated += list(
                    scored.stamps[escalated[: len(alarm.escalations) - len(shown.escalated)]]
                )
            if alarm.cleared:
                self._closed.append(self._open.pop(alarm.number))
        return new

    def _mode_numbers(self, batch: Batch) -> IntArray:
        if batch.mode is None:
            return np.zeros(len(batch), np.int64)
        names, places = index_of(batch.mode.tolist())
        return np.array([self._modes.setdefault(name, len(self._modes)) for name in names])[places]

    def _begin(self, alarm: ShownAlarm, scored: GroupedRows) -> Readings | None:
        if not (named := [name for name in alarm.sensors(escalations=0) if name in scored.places]):
            return None
        model = self._model_of(alarm.period.raised.stream)
        normal = self._normal_ranges(model)
        candidates = [name for name in (model.inputs.columns if model else ()) if name in scored.places]
        readings = Readings(named, candidates, model, normal, int(alarm.first[COUNT]))
        readings.extend(
            self._recent.of(alarm.stream, np.array([scored.places[n] for n in readings.sensors])), 0
        )
        return readings

    def _follow(self, alarm: ShownAlarm, scored: GroupedRows, heads: FloatArray) -> bool:
        """Take the batch's part of an alarm's readings. Returns whether more are to come."""
        assert alarm.readings is not None
        if not (span := scored.spans.get(alarm.stream)):
            return True
        shift = span.start - int(scored.stamps[span.start, COUNT])
        end = int(alarm.last[COUNT]) + shift + 1 + AFTER
        part = slice(max(span.start, int(alarm.first[COUNT]) + shift - BEFORE), min(span.stop, end))
        values = scored.batch.values[part, [scored.places[name] for name in alarm.readings.sensors]]
        alarm.readings.escalations = [int(stamp[COUNT]) for stamp in alarm.escalated[:MOST_PLOTTED]]
        alarm.readings.extend(np.hstack([heads[part], values]), alarm.observations)
        if end <= span.stop:
            self._narrow(alarm)
        return end > span.stop

    def _narrow(self, alarm: ShownAlarm) -> None:
        if alarm.readings:
            alarm.readings.narrow(alarm.observations, alarm.sensors(), list(self._modes))


def _normal_ranges(model: Model | None) -> Mapping[str, Limits]:
    return normal_ranges(model.chart) if model else {}


def most_severe(alarms: Sequence[ShownAlarm], most: int) -> list[ShownAlarm]:
    ranked = sorted(alarms, key=lambda a: (a.number > FIRST_ALARMS, -round(a.weight, 6), a.number))
    return ranked[: max(most, 0)]
