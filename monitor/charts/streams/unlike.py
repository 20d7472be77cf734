"""Streams that are unlike their peers: in a sensor's level, in its relation to the others, or in its spread.

A stream is suspect if it lies far from the median of all, by their median absolute deviation. It is then
tested against the streams that are not, by Student's t for a new observation, and must also differ by enough
to matter.
"""

from collections import Counter
from dataclasses import asdict, dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from spcmon._arrays import BoolArray, FloatArray

from ...core.batch import Batch
from ...core.text import listing, quoted
from ..findings import Answer, Doubt, Findings, Table
from ..leaving_out import columns_to_learn
from ..options import FitOptions
from .moments import StreamMoments

FEWEST_STREAMS = 4
MOST_DOUBTS = 5
"""Streams that the verdict names. The table has them all."""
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


@dataclass(frozen=True)
class UnlikeStream:
    stream: str
    differences: list[Difference]

    @property
    def sensors(self) -> list[str]:
        return list(dict.fromkeys(difference.sensor for difference in self.differences))

    def to_dict(self) -> dict[str, object]:
        return {"stream": self.stream, "sensors": self.sensors, **asdict(self)}

    @property
    def doubt(self) -> Doubt:
        return Doubt(
            Answer.WITH_CARE,
            f"Stream {quoted(self.stream)} is unlike its peers in {listing(self.sensors, 5, 'and')}, "
            "which may be a lasting fault.",
            "Inspect what is unlike its peers. After a repair, fit it again with `--since`.",
        )


def unlike_table(unlike: list[UnlikeStream]) -> Table:
    rows = [(odd.stream, d.sensor, d.kind, d.value, d.peers) for odd in unlike for d in odd.differences]
    note = "A spread is a standard deviation. A relation is a level, given the stream's other readings."
    header = ("stream", "sensor", "differs in", "its value", "its peers")
    return Table("Streams unlike their peers", header, rows, note, in_terminal=True)


def with_unlike_streams(findings: Findings, learnt: Batch, history: Batch, options: FitOptions) -> Findings:
    """The findings of one chart, which was fitted to the `learnt` rows of a grouped history."""
    periods = findings.facts.get("left_out", {}).get("periods", ())
    # Most of a short stream that is very unlike the others was left out, as an upset.
    kept = Counter(dict(zip(learnt.keys, np.bincount(learnt.stream).tolist(), strict=True)))
    lost = [
        period["stream"]
        for period in periods
        if period["reason"] != "stop" and period["rows"] > kept[period["stream"]]
    ]
    if lost:
        others = learnt.take(~np.isin(learnt.keys, lost)[learnt.stream])
        learnt = Batch.concat(
            [others, history.take(np.isin(history.keys, lost)[history.stream])]
        ).by_stream()[0]
    unlike = unlike_streams(columns_to_learn(learnt, options))
    return replace(
        findings,
        doubts=[*findings.doubts, *(odd.doubt for odd in unlike[:MOST_DOUBTS])],
        tables=[*findings.tables, *([unlike_table(unlike)] if unlike else [])],
        facts={**findings.facts, "unlike_streams": [odd.to_dict() for odd in unlike]},
    )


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
