"""What a replay collected, as the JSON that `assets/replay.js` shows, within a fixed size."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from spcmon._arrays import FloatArray, IntArray

from ..charts.base import Unscored
from ..charts.model import Model
from ..core.label_index import LabelIndex
from ..core.labels import Labels
from ..replay import LabelScore
from ..replay.sensor_faults import SensorFault
from . import formatting
from .alarms import MOST_ALARMS, ShownAlarm, most_severe
from .causes import READING_DIGITS, cause, sensor_series
from .labels import MOST_FAULTS, MOST_PERIODS, label_spans, label_totals
from .page import PLOTLY, asset, to_json
from .readings import FIRST_SENSOR
from .series import COUNT, TIME, Axis, centre_line, series
from .stretches import longest
from .thinning import FEWEST_BUCKETS, MOST_BUCKETS, points, thin

STREAM_COUNTS = ("observations", "signals", "inAlarm", "unscored", "off", "alarms")

MOST_BYTES = 14_000_000
"""For the data and plotly.js together. Of a report's 15 MB, the rest is for its scripts and notes."""
MOST_STREAMS = 1000
LEADING_STREAMS = 10
"""These, the worst, share half of the points between them."""
LEADING_ALARMS = 20
"""These, the most severe, keep all the readings that were collected."""
BUCKETS, SIGNALS, BANDS, READING_BUCKETS = 24_000, 20_000, 16_000, 20_000


@dataclass(frozen=True, eq=False)
class Collected:
    statistics: Sequence[str]
    sensors: bool
    streams: list[str]
    counts: IntArray
    """(streams, STREAM_COUNTS)."""
    unscored: Mapping[Unscored, int]
    escalations: int
    points: FloatArray
    bands: FloatArray
    alarms: list[ShownAlarm]
    sensor_faults: list[SensorFault]
    model_of: Callable[[str], Model | None]
    labels: LabelScore | None = None

    @cached_property
    def index(self) -> LabelIndex:
        return LabelIndex(self.labels.labels if self.labels else Labels(()))


def within_size(collected: Collected) -> str:
    """Names and limits have no fixed length, so try, and show less of everything until it fits."""
    scale, room = 1.0, MOST_BYTES - len(asset(PLOTLY))
    while len(text := to_json(_data(collected, scale))) > room:
        scale *= min(0.8, 0.9 * room / len(text))
    return text


def _data(collected: Collected, scale: float) -> dict[str, Any]:
    alarms = most_severe(collected.alarms, int(MOST_ALARMS * scale))
    chosen = _worst_streams(collected, alarms)[: int(MOST_STREAMS * scale)]
    leading = min(len(chosen), LEADING_STREAMS)
    streams, axes = [], {}
    for rank, number in enumerate(chosen):
        share = 1 / len(chosen)
        if len(chosen) > 2 * leading:
            share = 0.5 / (leading if rank < leading else len(chosen) - leading)
        stream, axis = _stream(collected, number, share * scale)
        streams.append(stream)
        axes[number] = (rank, axis)
    buckets = max(8, int(READING_BUCKETS * scale / max(len(alarms), 1)))
    foremost = set(sorted(alarms, key=lambda alarm: -alarm.weight)[: int(LEADING_ALARMS * scale) + 1])
    times = collected.points[:, 1 + TIME]
    times = 1000 * times[~np.isnan(times)]
    blind = [fault for fault in collected.sensor_faults if fault.condition != "moved"]
    return {
        "blindSensor": _sensor_fault(max(blind, key=lambda fault: fault.length)) if blind else None,
        "totals": {
            "blindSensors": len({(fault.stream, fault.sensor) for fault in blind}),
            **dict(zip(STREAM_COUNTS, collected.counts.sum(axis=0).tolist(), strict=True)),
            "escalations": collected.escalations,
            "streams": len(collected.streams),
            "streamsInAlarm": int((collected.counts[:, STREAM_COUNTS.index("alarms")] > 0).sum()),
            "reasons": {formatting.why_unscored(why): n for why, n in collected.unscored.items()},
            "period": [round(times.min()), round(times.max())] if len(times) else None,
        },
        "labels": collected.labels and label_totals(collected.labels, int(MOST_FAULTS * scale)),
        "sensors": collected.sensors,
        "streams": streams,
        "alarms": [
            _alarm(alarm, *axes[alarm.stream], READING_BUCKETS if alarm in foremost else buckets)
            for alarm in sorted(alarms, key=lambda alarm: alarm.number)
            if alarm.stream in axes
        ],
    }


def _sensor_fault(fault: SensorFault) -> dict[str, Any]:
    names = {"sensor": formatting.short(fault.sensor), "stream": formatting.short(fault.stream)}
    return {**names, "condition": fault.condition, "length": fault.length}


def _worst_streams(collected: Collected, alarms: list[ShownAlarm]) -> list[int]:
    weight = np.zeros(len(collected.streams))
    np.add.at(weight, [alarm.stream for alarm in alarms], [alarm.weight for alarm in alarms])
    observations, signals, in_alarm, unscored, off, _ = collected.counts.T
    return [int(i) for i in np.lexsort((-signals, (off - unscored) / observations, -in_alarm, -weight))]


def _stream(collected: Collected, number: int, share: float) -> tuple[dict[str, Any], Axis]:
    start, stop = np.searchsorted(collected.points[:, 0], [number, number + 1])
    table = collected.points[start:stop]
    axis = Axis.of(points(table).stamps)
    buckets = max(FEWEST_BUCKETS, min(int(BUCKETS * share), MOST_BUCKETS))
    kept = points(thin(table, buckets, int(SIGNALS * share)))
    bands = longest(collected.bands[collected.bands[:, 0] == number], int(BANDS * share) + 1)
    score, name = collected.labels, collected.streams[number]
    spans = label_spans(score, collected.index.numbers_for(name), kept.stamps, axis) if score else ()
    return {
        "name": formatting.short(name),
        "labels": list(islice(spans, int(MOST_PERIODS * share) + 20)),
        **dict(zip(STREAM_COUNTS, collected.counts[number].tolist(), strict=True)),
        **series(
            kept,
            collected.statistics,
            axis,
            bands,
            regular=collected.sensors,
            centre=centre_line(collected.model_of(name)),
        ),
    }, axis


def _alarm(alarm: ShownAlarm, stream: int, axis: Axis, buckets: int) -> dict[str, Any]:
    event = alarm.period.raised
    raised, end = axis.listed(np.array([alarm.first, alarm.end]))
    return {
        "number": alarm.number,
        "stream": stream,
        "raised": raised,
        "end": end,
        "open": alarm.period.cleared is None,
        "row": event.row,
        "subgroup": event.subgroup,
        "observations": alarm.observations,
        "peak": formatting.number(alarm.peak, 3),
        "weight": formatting.number(alarm.weight),
        **cause(event),
        "escalationCount": alarm.period.escalation_count,
        "escalations": [
            {"at": axis.listed(stamp[None])[0], **cause(escalation)}
            for stamp, escalation in zip(alarm.escalated, alarm.period.escalations, strict=False)
        ],
        "readings": _readings(alarm, axis, buckets),
    }


def _readings(alarm: ShownAlarm, axis: Axis, buckets: int) -> dict[str, Any] | None:
    if (readings := alarm.readings) is None:
        return None
    rows = readings.thinned(buckets)
    values, expected, margin = np.split(rows[:, FIRST_SENSOR:], 3, axis=1)
    normal = {name: [n.lower, n.center, n.upper] for name, n in readings.normal.items()}
    return {
        "x": axis.listed(rows[:, :3]),
        "thinned": bool((np.diff(rows[:, COUNT]) > 1).any()),
        "strays": [
            {"sensor": formatting.short(name), "direction": way}
            for name, way in (readings.strays or {}).items()
        ],
        "sensors": [
            {
                **sensor_series(name, values[:, i], expected[:, i], margin[:, i]),
                "normal": formatting.numbers(np.array(normal[name], float), READING_DIGITS)
                if name in normal
                else None,
            }
            for i, name in enumerate(readings.sensors)
        ],
    }
