"""A log through the engine, with the scores, events and alarms that the daemon would have given."""

from .alarms import Alarm
from .labels.score import LabelScore, PeriodScore
from .run import replay
from .sensor_faults import SensorFault
from .summary import Summary

__all__ = ["Alarm", "LabelScore", "PeriodScore", "SensorFault", "Summary", "replay"]
