"""The sensors' own readings around an alarm."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from spcmon._arrays import FloatArray, IntArray

from ..charts.base import Limits
from ..charts.model import Model
from ..charts.segments import Segments
from ..core.batch import Batch
from ..engine.diagnosis.expectation import expectations
from .series import COUNT, TIME
from .thinning import bucket_width, extremes

BEFORE, AFTER = 100, 30
"""Observations shown before an alarm is raised, and after it has cleared."""
SUBGROUP = ("smallest", "median", "largest")
"""What stands in for sensors in a chart of subgroups."""

IN_ALARM, MODE, FIRST_SENSOR = range(3, 6)
"""A row's columns after its stamp: whether it was in alarm, its mode's number, and the readings."""
AROUND_ESCALATION = 30
"""Observations on either side that are never thinned."""

JUDGED = range(10, 300)
"""An alarm's contributors are those of its first moment, and a fault often shows in other sensors later.
So an alarm of 10 or more observations is searched, up to its 300th, for the sensors that stray most."""
MOST_STRAYS = 3

_RECENT_CELLS = 2_000_000
_BUCKETS = 128


def as_sensors(batch: Batch) -> Batch:
    if batch.columns or not batch.values.shape[1]:
        return batch
    ordered = np.sort(batch.values, axis=1)
    last = np.maximum((~np.isnan(ordered)).sum(axis=1) - 1, 0)
    low, below, above, high = (
        ordered[np.arange(len(batch)), i] for i in (0, last // 2, (last + 1) // 2, last)
    )
    return replace(batch, values=np.column_stack([low, below / 2 + above / 2, high]), columns=SUBGROUP)


class Recent:
    """The last few rows of each stream: `BEFORE`, or fewer where there are very many streams."""

    def __init__(self) -> None:
        self._columns: tuple[str, ...] = ()
        self._stream: IntArray = np.empty(0, np.int64)
        self._rows = np.empty((0, FIRST_SENSOR))

    def aligned(self, batch: Batch) -> Batch:
        """The batch with the columns of all batches so far, which keep their places."""
        self._columns = tuple(dict.fromkeys((*self._columns, *batch.columns)))
        if new := FIRST_SENSOR + len(self._columns) - self._rows.shape[1]:
            self._rows = np.pad(self._rows, ((0, 0), (0, new)), constant_values=np.nan)
        return batch.select(self._columns)

    def of(self, stream: int, columns: IntArray) -> FloatArray:
        start, stop = np.searchsorted(self._stream, [stream, stream + 1])
        return self._rows[start:stop, np.r_[0:FIRST_SENSOR, FIRST_SENSOR + columns]]

    def add(
        self, stream: IntArray, segments: Segments, heads: FloatArray, values: FloatArray, streams: int
    ) -> None:
        depth = min(BEFORE, _RECENT_CELLS // (streams * self._rows.shape[1]))
        late = segments.counts[segments.stream] - segments.depth <= depth
        rows = np.concatenate([self._rows, np.hstack([heads[late], values[late]])])
        owner = np.concatenate([self._stream, stream[late]])
        order = np.argsort(owner, kind="stable")
        ends = np.searchsorted(owner[order], owner[order], side="right")
        order = order[ends - np.arange(len(order)) <= depth]
        self._stream, self._rows = owner[order], rows[order]


class Readings:
    """One alarm's rows. It holds every sensor until `narrow`, as the others imply what was expected of those
    that it names, and an escalation may name any."""

    def __init__(
        self,
        named: Sequence[str],
        candidates: Sequence[str],
        model: Model | None,
        normal: Mapping[str, Limits],
        raised: int,
    ) -> None:
        self.sensors = tuple(dict.fromkeys((*named, *candidates)))
        self.normal = normal
        self.rows = np.empty((0, FIRST_SENSOR + len(self.sensors)))
        """Once narrowed, the readings are followed by their expected values, and those by their margins."""
        self.strays: dict[str, str] | None = None
        """The direction of each sensor that lay well outside its normal range, furthest first."""
        self.escalations: list[int] = []
        self.wide = True
        self._named, self._model, self._raised = named, model, raised

    def extend(self, rows: FloatArray, observations: int) -> None:
        """`observations` is the alarm's length so far. Rows after `narrow` have no expected values."""
        rows = rows[rows[:, COUNT] >= self._raised - BEFORE]
        rows = np.pad(rows, ((0, 0), (0, self.rows.shape[1] - rows.shape[1])), constant_values=np.nan)
        self.rows = np.concatenate([self.rows, rows])
        if observations >= JUDGED.stop:
            self._find_strays(observations)
            self.rows = self.thinned(also_around=[int(self.rows[-1, COUNT])])  # it may escalate next

    def narrow(self, observations: int, named: Sequence[str], modes: Sequence[str]) -> None:
        """Keep only the `named` sensors and the strays. `modes` has the name of each mode's number."""
        if not self.wide:
            return
        strays = self._find_strays(observations)
        if observations >= JUDGED.stop:
            self.rows = self.thinned()
        kept = tuple(name for name in dict.fromkeys((*named, *strays)) if name in self.sensors)
        batch = Batch.of(self.rows[:, FIRST_SENSOR:], columns=self.sensors, time=self.rows[:, TIME])
        batch = replace(batch, mode=np.array(modes, object)[self.rows[:, MODE].astype(int)])
        values = batch.select(kept).values
        expected = margin = np.full_like(values, np.nan)
        if self._model and self._model.inputs.of_sensors:
            expected, margin = expectations(self._model, batch, kept, self.rows[:, IN_ALARM] > 0)
        self.rows = np.hstack([self.rows[:, :FIRST_SENSOR], values, expected, margin])
        self.normal = {name: self.normal[name] for name in kept if name in self.normal}
        self.sensors, self.wide, self._model = kept, False, None

    def thinned(self, buckets: int = _BUCKETS, also_around: Sequence[int] = ()) -> FloatArray:
        """The rows, down to each bucket's extremes in the plotted sensors. Each page's onset stays whole."""
        rows = self.rows[self.rows[:, COUNT] >= self._raised - min(BEFORE, 2 * buckets)]
        since = rows[:, COUNT].astype(np.int64) - self._raised
        width = bucket_width(int(since[-1] - since[0] + 1), buckets)
        if width == 1:
            return rows
        plotted = [*self._named, *(self.strays or ())] if self.wide else self.sensors
        kept = extremes(
            since // width, rows[:, [FIRST_SENSOR + self.sensors.index(name) for name in plotted]]
        )
        kept |= np.abs(since) <= min(BEFORE, buckets)
        for count in (*self.escalations, *also_around):
            kept |= np.abs(rows[:, COUNT] - count) <= min(AROUND_ESCALATION, buckets)
        return rows[kept]

    def _find_strays(self, observations: int) -> dict[str, str]:
        if self.strays is None:
            since = self.rows[:, COUNT] - self._raised
            during = self.rows[(since >= 0) & (since < min(observations, JUDGED.stop)), FIRST_SENSOR:]
            self.strays = {}
            if len(during) >= JUDGED.start:
                stray = _straying(during, [self.normal.get(name) for name in self.sensors])
                furthest = [i for i in np.argsort(-np.abs(stray))[:MOST_STRAYS] if abs(stray[i]) > 1]
                self.strays = {self.sensors[i]: "high" if stray[i] > 0 else "low" for i in furthest}
        return self.strays


def _straying(values: FloatArray, normal: Sequence[Limits | None]) -> FloatArray:
    """By sensor, the mean signed log2(1 + distance from its centre), which is ±1 at its range's ends."""
    ranges = [(n.lower, n.center, n.upper) if n else (None,) * 3 for n in normal]
    lower, centre, upper = np.array(ranges, float).T
    with np.errstate(all="ignore"):
        distance = (values - centre) / np.where(values > centre, upper - centre, centre - lower)
    distance = np.where(np.isfinite(distance), distance, 0)
    return np.asarray((np.sign(distance) * np.log2(1 + np.abs(distance))).mean(axis=0))
