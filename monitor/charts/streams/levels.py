"""One chart for streams that run at different levels: each stream's offset is taken off its readings.

With W the covariance within streams, the streams' means are split along the principal directions of their
spread in units of W. A training stream's offset is its part in those directions where streams really differ.
The other directions stay as they are, so that the chart learns their chance differences as normal.

A stream that training did not have learns its offset from the mean m of its first rows. With B the covariance
of the known offsets, that is the posterior mean B·(B + c·W)⁻¹·(m − centre). So it moves only sensors in which
the fleet differs, and rows that no member of the fleet could give are not learnt from.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._jit import Floats2, Ints1, Ints2, Written, compiled
from spcmon._stored import Integers, Shape, Sizes, Stored
from spcmon.estimators.missing_values import fill_row
from spcmon.estimators.recursions import dot

from ...core.batch import Batch
from ..base import Limits
from ..segments import State

LEAST_OFFSET_SD = 2.0
"""A direction counts if some stream lies this far out in it, beyond the chance error of its mean."""
PERSISTENCE = 3.0
"""And this many times further than streams move between their halves, or it may be mere wander."""
MEAN_VARIANCE_SHARE = 0.02
"""The c above. It is small, as the chart would see any lasting part of an offset that is not learnt."""
FLEET_RANGE_SD, READING_RANGE_SD = 5.0, 4.0
"""A new stream learns from readings within these standard deviations of the offsets and of the noise."""
LEARNING_ROWS, UNSCREENED_ROWS, SCREEN_SD = 200, 10, 5.0
"""It learns from its first rows. After a few, one this far from their mean is a fault, and is passed over."""


@dataclass(frozen=True, eq=False)
class StreamLevels(Stored):
    sensors: tuple[str, ...]
    streams: tuple[str, ...]
    offsets: Annotated[FloatArray, Shape("streams", "stream sensors")]
    centre: Annotated[FloatArray, Shape("stream sensors")]
    scale: Annotated[FloatArray, Shape("stream sensors", positive=True)]
    """Standard deviations within a stream. The two matrices are in these units."""
    precision: Annotated[FloatArray, Shape("stream sensors", "stream sensors")]
    gain: Annotated[FloatArray, Shape("stream sensors", "stream sensors")]
    steps: Annotated[FloatArray, Shape("stream sensors", positive=True)]
    """An offset is a whole number of its sensor's steps, so that flags and coarse readings stay such."""
    columns: Annotated[IntArray, Integers("stream sensors")]
    """Where the `sensors` lie among the chart's columns, or −1."""

    @classmethod
    def fit(cls, data: Batch, covariates: Sequence[str] = ()) -> tuple[Self | None, Batch]:
        """The levels of a grouped batch, or None if its streams are alike, and the rows to fit a chart to.

        Those are off their stream's level by as much as its first rows were, so that the limits allow for
        the error of a level that is learnt. Covariates get no offset.
        """
        from .moments import StreamMoments  # a daemon that only scores has no use for it

        if (moments := StreamMoments.of(data, LEARNING_ROWS)) is None:
            return None, data
        sensors = tuple(data.columns[column] for column in moments.columns)
        centre, scale = moments.means.mean(axis=0), moments.scale
        within = moments.within / np.outer(scale, scale)
        unexplained = _less_covariates(within, np.array([name in covariates for name in sensors]))
        means, changes = (moments.means - centre) / scale, moments.half_changes / scale
        offsets = _lasting_part(means @ unexplained.T, changes, moments.rows, within) @ unexplained.T
        in_steps = np.rint(offsets * scale / moments.steps)
        if not in_steps.any():
            return None, data
        between = offsets.T @ offsets / (len(offsets) - 1)
        between = (between + np.diag(between.diagonal())) / 2  # a few streams show few of the ways to differ
        gain = between @ np.linalg.inv(between + MEAN_VARIANCE_SHARE * within) @ unexplained
        levels = cls(
            sensors,
            moments.streams,
            in_steps * moments.steps,
            centre,
            scale,
            np.asarray(np.linalg.inv(within), np.float64),
            gain,
            moments.steps,
            moments.columns,
        )
        errors = (moments.early_errors - moments.early_errors.mean(axis=0)) / scale @ gain.T * scale
        as_learnt = replace(levels, offsets=levels.offsets + np.rint(errors / moments.steps) * moments.steps)
        return levels, as_learnt.aligned_anew(data)

    def among(self, columns: Sequence[str]) -> Self:
        """For batches with these columns."""
        places = {name: place for place, name in enumerate(columns)}
        return replace(self, columns=np.array([places.get(name, -1) for name in self.sensors]))

    def check(self, sizes: Sizes) -> None:
        named = (len(self.streams), len(self.sensors)) == self.offsets.shape
        if not named or self.columns.max() >= sizes["columns"]:
            raise ValueError("the streams' levels do not match the streams and columns")

    @cached_property
    def _places(self) -> dict[str, int]:
        return {stream: place for place, stream in enumerate(self.streams)}

    @cached_property
    def _reach(self) -> FloatArray:
        """How far from the centre a reading of a healthy stream may lie."""
        furthest = np.maximum(
            FLEET_RANGE_SD * self.offsets.std(axis=0, ddof=1), np.abs(self.offsets).max(axis=0)
        )
        return np.asarray(furthest + READING_RANGE_SD * self.scale)

    def initial_state(self) -> State:
        return {
            "stream_mean": self.centre.copy(),
            "stream_readings": np.zeros(len(self.sensors), np.int64),
            "stream_offset": np.zeros(len(self.sensors)),
            "stream_offset_stale": np.array(False),
        }

    def state_for_new_model(self) -> State:
        """A stream keeps the mean that it has learnt, or it would learn a standing fault as its level."""
        return {"stream_offset_stale": np.array(True)}

    def aligned(self, batch: Batch, state: State) -> Batch:
        """A grouped batch without its streams' offsets. It brings the `state` of new streams up to date."""
        places = np.array([self._places.get(stream, -1) for stream in batch.keys])
        values = np.array(batch.values, order="C")
        state.update({name: np.array(state[name], order="C") for name in self.initial_state()})
        if state["stream_offset_stale"].any():
            self._renew_offsets(state)
        known = places >= 0
        state["stream_offset"][known] = self.offsets[places[known]]
        state["stream_mean"][known] = self.centre + self.offsets[places[known]]
        state["stream_readings"][known] = LEARNING_ROWS
        _take_off_offsets(
            np.bincount(batch.stream),
            self.columns,
            np.array([self.centre, self.scale, self._reach, self.steps]),
            self.precision,
            self.gain,
            values,
            state["stream_mean"],
            state["stream_readings"],
            state["stream_offset"],
        )
        return replace(batch, values=values)

    def aligned_anew(self, data: Batch) -> Batch:
        """As `aligned`, for streams that begin with these rows."""
        from ..sensors.chunks import for_streams  # the sensor charts import this module

        return self.aligned(data, for_streams(self.initial_state(), len(data.keys)))

    def _renew_offsets(self, state: State) -> None:
        """Those of streams that come from another model. One that is outside this fleet learns anew."""
        for stream in np.flatnonzero(state["stream_offset_stale"]):
            mean, readings = state["stream_mean"][stream], state["stream_readings"][stream]
            readings *= (np.abs(mean - self.centre) <= self._reach).all()
            mean[readings == 0] = self.centre[readings == 0]
            offset = self.gain @ ((mean - self.centre) / self.scale) * self.scale
            state["stream_offset"][stream] = np.rint(offset / self.steps) * self.steps
        state["stream_offset_stale"][:] = False

    def by_stream(self) -> dict[str, dict[str, float]]:
        """The offset of each training stream, by sensor."""
        rows = zip(self.streams, self.offsets.tolist(), strict=True)
        return {stream: dict(zip(self.sensors, row, strict=True)) for stream, row in rows}

    def row_of(self, offset: FloatArray, width: int) -> FloatArray:
        """One stream's offset for each of the chart's columns."""
        row = np.zeros(width)
        row[self.columns[self.columns >= 0]] = offset[self.columns >= 0]
        return row

    def widened(self, sensor: str, limits: Limits) -> Limits:
        """A range of aligned readings, as it is in the readings of all the training streams."""
        if sensor not in self.sensors or limits.lower is None or limits.upper is None:
            return limits
        offsets = self.offsets[:, self.sensors.index(sensor)]
        return Limits(limits.lower + float(offsets.min()), limits.center, limits.upper + float(offsets.max()))


def _less_covariates(within: FloatArray, is_covariate: BoolArray) -> FloatArray:
    """The matrix that takes a column of readings to their residuals from a regression on the covariates."""
    residuals, covariates = np.eye(len(within)), np.flatnonzero(is_covariate)
    residuals[:, covariates] -= np.linalg.solve(within[np.ix_(covariates, covariates)], within[covariates]).T
    return residuals


def _lasting_part(means: FloatArray, changes: FloatArray, rows: IntArray, within: FloatArray) -> FloatArray:
    """The projection of the centred means on the directions in which streams differ."""
    root = np.linalg.cholesky(within)
    whitened, moves = np.linalg.solve(root, means.T).T, np.linalg.solve(root, changes.T).T
    directions = np.linalg.svd(whitened, full_matrices=False)[2]
    scores = whitened @ directions.T
    furthest = (np.abs(scores) - np.sqrt(len(within) / rows)[:, None]).max(axis=0)
    wander = np.sqrt(np.square(moves @ directions.T).mean(axis=0))
    kept = furthest > np.maximum(LEAST_OFFSET_SD, PERSISTENCE * wander)
    return np.asarray(scores[:, kept] @ directions[kept] @ root.T)


@compiled
def _take_off_offsets(
    counts: Ints1,
    columns: Ints1,
    sensors: Floats2,
    precision: Floats2,
    gain: Floats2,
    values: Written[Floats2],
    means: Written[Floats2],
    readings: Written[Ints2],
    offsets: Written[Floats2],
) -> None:
    """A stream with too few `readings` learns from each row before its offset is taken off that row."""
    centre, scale, reach, steps = sensors[0], sensors[1], sensors[2], sensors[3]
    change, missing = np.empty(len(columns)), np.empty(len(columns), np.bool_)
    stop = 0
    for stream in range(len(counts)):
        start, stop = stop, stop + counts[stream]
        mean, count, offset = means[stream], readings[stream], offsets[stream]
        for row in range(start, stop):
            learning, plausible = False, True
            for j in range(len(columns)):
                reading = values[row, columns[j]] if columns[j] >= 0 else np.nan
                change[j], missing[j] = (reading - mean[j]) / scale[j], np.isnan(reading)
                learning |= count[j] < LEARNING_ROWS and not missing[j]
                jumps = count[j] >= UNSCREENED_ROWS and abs(change[j]) > SCREEN_SD
                plausible &= not (jumps or abs(reading - centre[j]) > reach[j])
            if learning and plausible:
                fill_row(change, missing, precision)
                for j in range(len(columns)):
                    if count[j] < LEARNING_ROWS and (count[j] > 0 or not missing[j]):
                        count[j] += 1
                        mean[j] += change[j] * scale[j] / count[j]
                    change[j] = (mean[j] - centre[j]) / scale[j]
                for j in range(len(columns)):
                    offset[j] = np.rint(dot(gain[j], change) * scale[j] / steps[j]) * steps[j]
            for j in range(len(columns)):
                if columns[j] >= 0:
                    values[row, columns[j]] -= offset[j]
