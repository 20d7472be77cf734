"""The simulation: stirred, water-cooled reactors, and rigs that run bearings to failure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from spcmon._arrays import FloatArray

from ..core.batch import Batch

# Three slow disturbances drive every sensor, which is what makes the sensors correlated.
# fmt: off
SENSORS = {
    #                    normal   throughput  weather  catalyst   noise
    "feed_flow":        (12.0,     0.40,       0.00,    0.00,     0.06),   # m³/h
    "feed_temp":        (24.0,     0.00,       0.90,    0.00,     0.15),   # °C
    "coolant_flow":     (30.0,     1.10,       0.60,    0.50,     0.20),   # m³/h
    "coolant_temp_in":  (15.0,     0.00,       0.70,    0.00,     0.10),   # °C
    "coolant_temp_out": (38.0,     0.30,       0.50,    0.40,     0.15),   # °C
    "reactor_temp":     (85.0,     0.25,       0.10,    0.45,     0.10),   # °C
    "pressure":         (320.0,    2.50,       0.40,    2.00,     0.60),   # kPa
    "level":            (62.0,     1.20,       0.00,   -0.20,     0.25),   # %
    "ph":               (6.8,     -0.04,       0.00,   -0.06,     0.015),
    "agitator_power":   (18.0,     0.35,      -0.10,    0.05,     0.08),   # kW
    "vibration":        (2.4,      0.06,       0.00,    0.00,     0.04),   # mm/s
}
# fmt: on
AUTOCORRELATION = 0.9
"""Correlation of each disturbance from one row to the next."""

LIFE_SHAPE, LIFE_HOURS, BEARINGS_PER_TEST = 4.0, 900.0, 8
"""Bearing lives are Weibull."""


@dataclass(frozen=True)
class Fault:
    chart: str
    stream: str
    story: str
    offsets: Mapping[str, float] = field(default_factory=dict)
    """What it adds to each sensor, in the sensor's units."""
    life: float = 1.0
    """What it multiplies each lifetime by."""


class Reactors:
    chart, topic = "reactor", "plant.reactor"

    def __init__(self, streams: Sequence[str], rng: np.random.Generator) -> None:
        self.streams, self._rng = streams, rng
        self._table = np.array(list(SENSORS.values()))
        self._disturbances = rng.standard_normal((len(streams), 3))

    def read(self, time: float, fault: Fault | None = None, severity: float = 1.0) -> Batch:
        """The next row of every reactor."""
        shocks = self._rng.standard_normal(self._disturbances.shape)
        self._disturbances = AUTOCORRELATION * self._disturbances + np.sqrt(1 - AUTOCORRELATION**2) * shocks
        normal, gains, noise = self._table[:, 0], self._table[:, 1:4], self._table[:, 4]
        values = self._rng.normal(normal + self._disturbances @ gains.T, noise)
        if fault and fault.stream in self.streams:
            offsets = np.array([fault.offsets.get(sensor, 0.0) for sensor in SENSORS])
            values[self.streams.index(fault.stream)] += severity * offsets
        times = np.full(len(values), time)
        return Batch.of(values.round(3), columns=list(SENSORS), streams=self.streams, time=times)


class Rigs:
    chart, topic = "bearings", "lab.bearings"

    def __init__(self, streams: Sequence[str], rng: np.random.Generator) -> None:
        self.streams, self._rng = streams, rng

    def read(self, time: float, fault: Fault | None = None, severity: float = 1.0) -> Batch:
        """The next test of every rig: a subgroup of lives in hours."""
        lives = LIFE_HOURS * self._rng.weibull(LIFE_SHAPE, (len(self.streams), BEARINGS_PER_TEST))
        if fault and fault.stream in self.streams:
            lives[self.streams.index(fault.stream)] *= fault.life**severity
        return Batch.of(lives.round(1), streams=self.streams, time=np.full(len(lives), time))


def record(source: Reactors | Rigs, times: FloatArray, fault: Fault | None = None, onset: int = 0) -> Batch:
    """A log with a reading at each time, and the fault from reading `onset` on."""
    return Batch.concat([source.read(time, fault if i >= onset else None) for i, time in enumerate(times)])
