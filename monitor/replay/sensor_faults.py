"""Sensors that were dead, frozen or moved at any time in the log, from the spells that the engine reports."""

from dataclasses import dataclass

from ..engine import FaultSpell, Result, Snapshot

__all__ = ["SensorFault"]

_Key = tuple[str, str, str]
"""Stream, sensor and condition."""


@dataclass(frozen=True)
class SensorFault:
    stream: str
    sensor: str
    condition: str
    """One of dead, frozen and moved."""
    row: int
    """Where it began. Of several spells, this is the longest, or the last if that lasts to the end."""
    time: float
    at_end: bool = False
    length: int = 0
    """The missing, repeated or moved readings of that spell; 0 if they were not counted."""


class FaultySensors:
    def __init__(self) -> None:
        self._longest: dict[_Key, FaultSpell] = {}
        self._latest: dict[_Key, FaultSpell] = {}
        self._last_row = 0, float("nan")

    def add(self, result: Result) -> None:
        for spell in result.fault_spells:
            key = spell.stream, spell.sensor, spell.condition
            self._latest[key] = spell
            if key not in self._longest or spell.length > self._longest[key].length:
                self._longest[key] = spell
        if len(batch := result.observations.batch):
            self._last_row = int(batch.row[-1]), float(batch.time[-1])

    def found(self, at_end: Snapshot) -> list[SensorFault]:
        """In the order in which they began."""
        faults = {
            key: SensorFault(*key, spell.row, spell.time, length=spell.length)
            for key, spell in self._longest.items()
        }
        for stream, sensor, condition in at_end.sensor_faults:
            key = at_end.streams[stream], sensor, condition
            spell = self._latest.get(key)  # none if it took a refit after the last row to find it
            row, time = (spell.row, spell.time) if spell else self._last_row
            faults[key] = SensorFault(*key, row, time, at_end=True, length=spell.length if spell else 0)
        return sorted(faults.values(), key=lambda f: (f.row, f.stream, f.sensor, f.condition))
