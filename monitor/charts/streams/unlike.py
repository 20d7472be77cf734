"""Streams that are unlike their peers: in a sensor's level, in its relation to the others, or in its spread.

A stream is suspect if it lies far from the median of all, by their median absolute deviation. It is then
tested against the streams that are not, by Student's t for a new observation, and must also differ by enough
to matter.
"""

from dataclasses import asdict, dataclass
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from spcmon._arrays import BoolArray, FloatArray

from ...core.batch import Batch
from ...core.text import listing, quoted
from .moments import StreamMoments

FEWEST_STREAMS = 4
SUSPECT_SD = 4.0
MAD_TO_SD = 1.4826
FALSE_NAMING = 0.005
"""The chance of naming a stream in a fleet of like ones, for each of the three kinds of difference."""
LEAST_DIFFERENCE_SD, LEAST_SPREAD_RATIO = 1.5, 2.0
"""Lesser differences do not matter. The first is in standard deviations within a stream."""


@dataclass(frozen=True)
class Difference:
    sensor: str
    kind: Literal["level", "relation", "spread"]
    value: float
    """The stream's mean, or for a spread its standard deviation."""
    peers: float
    """The same of its peers. For a relation, what they would read with this stream's other readings."""

    def __str__(self) -> str:
        if self.kind == "spread":
            return f"{self.sensor} varies by {self.value:.3g} against {self.peers:.3g}"
        given = " for its other readings" * (self.kind == "relation")
        digits = int(np.clip(2 + np.log10(abs(self.value / (self.value - self.peers)) + 1), 3, 12))
        return f"{self.sensor} {self.value:.{digits + 1}g} against {self.peers:.{digits + 1}g}{given}"


@dataclass(frozen=True)
class UnlikeStream:
    stream: str
    differences: list[Difference]

    @property
    def sensors(self) -> list[str]:
        return list(dict.fromkeys(difference.sensor for difference in self.differences))

    def to_dict(self) -> dict[str, object]:
        return {"stream": self.stream, "sensors": self.sensors, **asdict(self)}

    def __str__(self) -> str:
        return f"Stream {quoted(self.stream)} is unlike its peers: {listing(map(str, self.differences), 5)}."


def unlike_streams(data: Batch) -> list[UnlikeStream]:
    """Of grouped training rows. With modes, the streams are compared in the commonest."""
    if len(data.keys) < FEWEST_STREAMS:
        return []
    if data.mode is not None:
        modes, counts = np.unique(data.mode, return_counts=True)
        data = data.take(data.mode == modes[counts.argmax()]).by_stream()[0]
    moments = StreamMoments.of(data)
    if moments is None or len(moments.streams) < FEWEST_STREAMS:
        return []
    scale, means, spreads = moments.scale, moments.means, moments.spreads
    names = [data.columns[column] for column in moments.columns]
    found: list[list[Difference]] = [[] for _ in moments.streams]

    peers = np.median(means, axis=0)
    levels = (means - peers) / scale
    odd_level = _outlying(levels, LEAST_DIFFERENCE_SD)
    for i, j in np.argwhere(odd_level):
        found[i].append(Difference(names[j], "level", float(means[i, j]), float(peers[j])))

    # One sensor that is off breaks the relations of all that go with it, so only the worst is named.
    precision = np.linalg.inv(moments.within / np.outer(scale, scale))
    errors = levels @ precision / np.sqrt(precision.diagonal())
    errors -= np.median(errors, axis=0)
    broken = np.abs(errors) * _outlying(errors, LEAST_DIFFERENCE_SD)
    for i in np.flatnonzero(broken.any(axis=1) & ~odd_level.any(axis=1)):
        j = broken[i].argmax()
        expected = means[i, j] - errors[i, j] * scale[j] / np.sqrt(precision[j, j])
        found[i].append(Difference(names[j], "relation", float(means[i, j]), float(expected)))

    # A coarse reading or a flag may stand still in most streams, so a step is the least spread that counts.
    floored = np.fmax(np.where(np.isnan(spreads), scale, spreads), moments.steps)
    usual = np.median(spreads, axis=0)
    for i, j in np.argwhere(_outlying(np.log(floored), np.log(LEAST_SPREAD_RATIO)) & ~np.isnan(usual)):
        found[i].append(Difference(names[j], "spread", float(spreads[i, j]), float(usual[j])))
    return [UnlikeStream(stream, each) for stream, each in zip(moments.streams, found, strict=True) if each]


def _outlying(values: FloatArray, least: float) -> BoolArray:
    """Which of (streams, sensors) differ from the peers both significantly and by at least `least`."""
    distance = np.abs(values - np.median(values, axis=0))
    suspect = distance > np.maximum(SUSPECT_SD * MAD_TO_SD * np.median(distance, axis=0), least)
    peers = np.ma.masked_array(values, suspect)
    count = peers.count(axis=0)
    critical = -stdtrit(count - 1, FALSE_NAMING / 2 / values.size) * np.sqrt(1 + 1 / count)
    significant = np.abs(values - peers.mean(axis=0)) > critical * peers.std(axis=0, ddof=1)
    return np.asarray(suspect & significant.filled(False))
