"""The replay report: collected batch by batch, and written as one file."""

from collections.abc import Callable, Sequence
from os import PathLike

import numpy as np

from ..charts.base import Unscored
from ..charts.model import Model
from ..charts.segments import Segments
from ..core.text import counted
from ..engine import Models, Observations, Result, Snapshot
from ..replay import LabelScore
from ..replay.counts import ResultCounts
from ..replay.sensor_faults import FaultySensors
from . import formatting
from .alarms import GroupedRows, SevereAlarms
from .page import write_page
from .replay_data import STREAM_COUNTS, Collected, within_size
from .series import Points, reach
from .stretches import ALARM, Stretches, stretches
from .thinning import Thinned

MOST_STRETCHES = 20_000


class ReplayReport:
    """Give `add` every result of one engine in order, then `write`.

    Memory grows with the number of streams, and not with the log's length. The file stays under 15 MB.
    `model_of`, which is `Engine.model_of`, supplies the models of streams that start themselves.
    """

    def __init__(
        self, name: str, models: Models, *, model_of: Callable[[str], Model | None] = lambda _: None
    ) -> None:
        self._name, self._models, self._model_of = name, models, model_of
        self._streams: dict[str, int] = {}
        self._by_stream = np.zeros((0, len(STREAM_COUNTS)), np.int64)
        self._totals = ResultCounts()
        self._points = Thinned()
        self._in_alarm, self._not_scored = Stretches(MOST_STRETCHES), Stretches(MOST_STRETCHES)
        self._alarms = SevereAlarms(self._model)
        self._faults = FaultySensors()

    def add(self, result: Result) -> None:
        changed = self._totals.add(result)
        self._faults.add(result)
        if not len(result.observations):
            self._alarms.clear(changed)
            return
        scored = self._collect(result.observations)
        self._alarms.add(scored, changed, len(self._streams))
        raised = [self._streams[event.stream] for event in result.events if event.type == "raised"]
        np.add.at(self._by_stream[:, STREAM_COUNTS.index("alarms")], raised, 1)

    def _collect(self, observations: Observations) -> GroupedRows:
        batch, order = observations.batch.by_stream()
        segments = Segments(batch.stream)
        numbers = np.array([self._streams.setdefault(key, len(self._streams)) for key in batch.keys])
        if len(self._streams) > len(self._by_stream):
            self._by_stream = np.pad(self._by_stream, ((0, len(self._streams)), (0, 0)))
        stream = numbers[batch.stream]
        stamps = np.column_stack([self._by_stream[stream, 0] + segments.depth, batch.when, batch.row])
        points = Points(
            stamps, observations.values[order], observations.lower[order], observations.upper[order]
        )
        alarm, unscored = observations.alarm[order], observations.unscored[order].astype(np.int64)
        self._points.add(stream, points)
        self._in_alarm.add(stretches(stream, ALARM * alarm.astype(np.int64), stamps))
        self._not_scored.add(stretches(stream, unscored, stamps))
        flags = np.column_stack(
            [
                np.ones(len(batch), bool),
                observations.signal[order],
                alarm,
                unscored > 0,
                unscored == Unscored.OFF,
            ]
        )
        self._by_stream[numbers, :5] += np.add.reduceat(flags, segments.first, dtype=np.int64)
        furthest = np.fmax.reduce(reach(points.values, points.lower, points.upper), axis=1)
        return GroupedRows(batch, segments, stream, stamps, furthest, alarm, observations.escalated[order])

    def _model(self, stream: str) -> Model | None:
        source = self._models.of(stream)
        return self._model_of(stream) or (source.fitted if source else None)

    def write(
        self,
        path: str | PathLike[str],
        *,
        source: str,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
        snapshot: Snapshot | None = None,
        labels: LabelScore | None = None,
    ) -> None:
        """`notes` say how the log was read. The engine's last `snapshot` adds faulty sensors and drift, and
        `Summary.labels` the known periods."""
        collected = Collected(
            statistics=self._models.statistics,
            sensors=self._models.inputs.of_sensors,
            streams=list(self._streams),
            counts=self._by_stream[: len(self._streams)],
            unscored=self._totals.reasons,
            escalations=self._totals.alarms.escalation_count,
            points=self._points.table(),
            bands=np.concatenate([self._in_alarm.joined(), self._not_scored.joined()]),
            alarms=self._alarms.kept(),
            labels=labels,
            sensor_faults=self._faults.found(snapshot) if snapshot else [],
            model_of=self._model,
        )
        found = [*warnings, *_ending(snapshot), *self._totals.notices]
        if refused := self._totals.refused:
            found.insert(
                0, f"{counted(refused, 'row was', 'rows were')} left out, from streams without a model."
            )
        write_page(
            path,
            "replay.html",
            name=formatting.short(self._name),
            kind=formatting.chart_kind(self._models.kind),
            source=formatting.short(source, 300),
            model=self._models.default and self._models.default.fitted,
            notes=formatting.first_lines(notes),
            warnings=formatting.first_lines(list(dict.fromkeys(found))),
            data=within_size(collected),
        )


def _ending(snapshot: Snapshot | None) -> list[str]:
    """What was amiss when the log ended, though no statistic shows it."""
    if snapshot is None:
        return []
    faults: dict[tuple[int, str], list[str]] = {}
    for stream, sensor, condition in snapshot.sensor_faults:
        faults.setdefault((stream, condition), []).append(sensor)
    found = [(i, f"{formatting.FAULTS.get(c, c)}: {', '.join(names)}") for (i, c), names in faults.items()]
    for i in np.flatnonzero(snapshot.drift > formatting.FAR_DRIFT).tolist():
        cause = "Refits had moved normal" if snapshot.refits[i] else "A sensor had wandered"
        found.append((i, f"{cause} by {snapshot.drift[i]:.1f} standard deviations"))
    several = len(snapshot.streams) > 1
    return [f"{text} (at the end of {snapshot.streams[i] if several else 'the log'})." for i, text in found]
