"""A copy of what the engine knows of its streams, for metrics and pages to read on another thread."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ..charts.model import Model
from ..core.batch import Batch
from .events import Contributor, Event

__all__ = ["Escalation", "Snapshot", "Trace"]

ESCALATIONS_KEPT = 5
"""Of each stream, so that those which come between two scrapes can each name their own sensors."""


@dataclass(frozen=True)
class Escalation:
    number: int
    """Among all of its stream's, from 1."""
    time: float
    """The time of the observation."""
    seen: float
    """By this machine's clock, when that observation was scored."""
    contributors: tuple[Contributor, ...]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One chart's streams. Each array has an entry per stream; NaN is "none yet". Counts are
    checkpointed, so they follow a stream through restarts and rebalances."""

    chart: str
    kind: str
    statistics: tuple[str, ...]
    streams: list[str]
    values: FloatArray
    """(streams, statistics), as are the next three: of the last scored observation."""
    lower: FloatArray
    upper: FloatArray
    signals: IntArray
    observations: IntArray
    """Scored or not."""
    unscored: IntArray
    """(streams, len(Unscored)): counts by reason. Column 0 counts those that were scored."""
    unscored_run: IntArray
    """Observations since the last scored one, leaving out those of a learning period."""
    late: IntArray
    """Observations whose event time was before that of the one before."""
    repeated: IntArray
    alarm: BoolArray
    alarms: IntArray
    last_alarm: FloatArray
    """The time of the observation that raised the last alarm."""
    last_observation: FloatArray
    last_alarm_seen: FloatArray
    """By this machine's clock, when the stream was last scored as in alarm."""
    last_seen: FloatArray
    """By this machine's clock, when the stream's last row came."""
    contributors: Mapping[int, tuple[Contributor, ...]]
    """By index of each stream that has had an alarm: the sensors that hold it, with their latest readings,
    or else those of its latest page."""
    sensor_faults: list[tuple[int, str, str]]
    """(stream's index, sensor, condition)."""
    learning: BoolArray
    learnt: FloatArray
    """The share of its learning period that a stream has seen; 1 once it is live."""
    refits: IntArray
    refit_failures: IntArray
    drift: FloatArray
    """The furthest that a sensor's slow average lies from normal, or a refit from the first fit, in standard
    deviations. NaN for a chart that knows neither."""
    of_sensors: bool
    """Whether the observations are sensor rows, and not samples such as lots."""
    off: BoolArray
    """Whether the machine is off, by the condition of `off_when`."""
    off_since: FloatArray
    """The time of the first observation of the present stop; NaN while the machine runs."""
    escalations: IntArray
    last_escalation: FloatArray
    """The time of the observation that last escalated an alarm."""
    last_escalation_seen: FloatArray
    """By this machine's clock, when that observation was scored."""
    drifting: BoolArray
    """Whether the stream has left its training slowly, or by too little for an alarm."""
    drifted: Mapping[int, tuple[Contributor, ...]]
    """By index of each drifting stream, the sensors that have moved furthest."""
    acceptances: IntArray
    """How many accepted normals are in force."""
    alarm_escalations: IntArray
    """Escalations of the latest alarm, whether or not it has cleared."""
    recent_escalations: Mapping[int, tuple[Escalation, ...]]
    """By index of each stream that has had any, oldest first. Only the latest outlives a restart."""
    explained_by: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    """For the same streams as `contributors`: see `Event.explained_by`."""


@dataclass(frozen=True, eq=False)
class Trace:
    """One stream's recent observations, oldest first. It is not checkpointed."""

    statistics: tuple[str, ...]
    time: FloatArray
    values: FloatArray
    """(observations, statistics), as are the next two."""
    lower: FloatArray
    upper: FloatArray
    alarm: BoolArray
    count: int
    """The stream's observations up to the last of these, since this engine took it."""
    readings: Batch | None
    """Under a chart of sensors, the last of these rows. Of many sensors, fewer rows are kept."""
    alarms: tuple[tuple[Event, ...], ...] = ()
    """The events of each recent alarm, oldest first. An alarm from before a restart lacks its first."""
    onsets: tuple["Trace", ...] = ()
    """The rows around the latest alarm's raising and its last escalation, however long ago."""
    model: Model | None = None
