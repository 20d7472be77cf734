"""What a replay found."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ..core.times import iso_time
from ..engine import Result, Snapshot
from ..ingest import Log
from .alarms import Alarm
from .labels.score import LabelScore
from .sensor_faults import SensorFault

__all__ = ["Summary"]


@dataclass(frozen=True, eq=False)
class Summary:
    log: Log
    snapshot: Snapshot
    """Every stream as the log left it."""
    outcomes: Mapping[str, int]
    """What became of the rows. Each row that was read is counted exactly once."""
    unscored: Mapping[str, int]
    """By reason."""
    signals: int
    """Observations with any statistic outside its limits."""
    alarm_count: int
    alarms: list[Alarm]
    """The first 1,000, the 100 longest of the rest, and those that last to the end."""
    sensor_faults: list[SensorFault]
    warnings: list[str]
    """What may have made the chart blind, the log's own warnings included."""
    notices: list[str]
    """The engine's, such as a refit that failed."""
    escalation_count: int = 0
    labels: LabelScore | None = None
    """How the alarms compare with the known periods, if any were given."""
    results: Sequence[Result] = ()
    """The engine's, if they were kept."""

    @property
    def rows(self) -> int:
        return sum(self.outcomes.values())

    @property
    def observations(self) -> int:
        return self.outcomes["scored"] + self.outcomes["unscored"]

    def to_dict(self) -> dict[str, Any]:
        """What `replay --json` prints."""
        state = self.snapshot
        streams = {
            name: {
                "observations": int(state.observations[i]),
                "scored": int(state.unscored[i, 0]),
                "signals": dict(zip(state.statistics, state.signals[i].tolist(), strict=True)),
                "alarms": int(state.alarms[i]),
                "escalations": int(state.escalations[i]),
                "in_alarm": bool(state.alarm[i]),
                "held_by": [asdict(sensor) for sensor in state.contributors.get(i, ()) if state.alarm[i]],
                "off": bool(state.off[i]),
                "drifting": bool(state.drifting[i]),
                "drifted": [asdict(sensor) for sensor in state.drifted.get(i, ())],
                "acceptances": int(state.acceptances[i]),
                "learning": bool(state.learning[i]),
                "refits": int(state.refits[i]),
            }
            for i, name in enumerate(state.streams)
        }
        return {
            "chart": state.chart,
            "kind": state.kind,
            "rows": self.rows,
            "outcomes": dict(self.outcomes),
            "observations": self.observations,
            "unscored": dict(self.unscored),
            "signals": self.signals,
            "alarms": self.alarm_count,
            "escalations": self.escalation_count,
            "alarm_periods": [alarm.to_dict() for alarm in self.alarms],
            "sensor_faults": [asdict(fault) | {"time": iso_time(fault.time)} for fault in self.sensor_faults],
            "streams": streams,
            **({"labels": self.labels.to_dict()} if self.labels else {}),
            "warnings": [*self.warnings, *self.notices],
            "input": self.log.facts(),
        }
