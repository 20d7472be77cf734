"""From raw readings to what a detector sees: standardised rows, each with the rows before it."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._jit import Floats2, Floats3, Ints1, Written, compiled, inlined
from spcmon._stored import Shape, Sizes
from spcmon.estimators.recursions import clipped

from ..segments import Segments, State
from .stacking import Stackable, row_of, rows_of

FURTHEST = 1e9
"""In standard deviations. Beyond this all readings are alike, and nothing overflows."""


@dataclass(frozen=True, eq=False)
class LaggedRows(Stackable):
    per_model = ("mean", "scale", "longest_step")

    columns: tuple[str, ...]
    """The sensors, then the unmonitored columns that the detector sees, then those that it does not."""
    sensors: int
    mean: Annotated[FloatArray, Shape("width")]
    """Of each column that the detector sees, as is `scale`."""
    scale: Annotated[FloatArray, Shape("width", positive=True)]
    lags: int
    longest_step: float | None
    """A longer time between two rows, in seconds, is a gap. None if training had no times."""

    @property
    def width(self) -> int:
        return int(self.mean.shape[-1])

    @property
    def window_width(self) -> int:
        return self.width * (self.lags + 1)

    def standardise(self, values: FloatArray) -> FloatArray:
        return standardised(values[:, : self.width], self.mean, self.scale, FURTHEST)

    def scorable(self, z: FloatArray) -> BoolArray:
        """The rows that have at least half of their sensors."""
        return 2 * count_missing(z, self.sensors) <= self.sensors

    def initial_state(self) -> State:
        """The latest raw rows, newest first; how many of them are lags of the next; and the latest time."""
        return {
            "recent": np.full((max(self.lags, 1), len(self.columns)), np.nan),
            "depth": np.zeros((), np.uint8),
            "time": np.full((), np.nan),
        }

    def depths(self, times: FloatArray, segments: Segments, state: State) -> IntArray:
        """How many lags each row has: the rows since its stream began or broke off. Updates `state`."""
        depth = segments.depth + state["depth"][segments.stream]
        if self.lags and self.longest_step is not None:
            step = times - segments.previous(times, state["time"])
            if (breaks := (step < 0) | (step > self._longest_steps(segments))).any():
                latest = segments.latest(breaks)
                depth = np.where(latest < 0, depth, np.arange(len(times)) - latest)
        state["time"] = times[segments.last]
        state["depth"] = np.minimum(depth[segments.last] + 1, self.lags).astype(np.uint8)
        return np.minimum(depth, self.lags)

    def paused(
        self, values: FloatArray, times: FloatArray, last_times: FloatArray, segments: Segments
    ) -> FloatArray:
        """The length, in rows, of the pause in the data that ends with each row.

        `last_times` has each stream's time before these rows.
        """
        rows = (~self.scorable(values)).astype(np.float64)
        if self.longest_step is not None:
            step = np.fmax(times - segments.previous(times, last_times), 0.0)
            rows += np.floor(np.minimum(step / self._longest_steps(segments), 1e9))
        return rows

    def _longest_steps(self, segments: Segments) -> FloatArray:
        return np.ravel(rows_of(self.longest_step, segments.row_models))

    def windows(self, values: FloatArray, depth: IntArray, segments: Segments, state: State) -> FloatArray:
        """Each standardised row beside its lags, which are NaN beyond its `depth`. Updates `state`."""
        fitted, recent = self.at(segments.models), state["recent"]
        mean, inverse_scale = np.atleast_2d(fitted.mean), np.atleast_2d(1 / fitted.scale)
        window = np.empty((len(values), self.lags + 1, self.width))
        _fill_windows(segments.counts, values, depth, recent, mean, inverse_scale, window)
        state["recent"] = _newest(values, segments, recent)
        return window.reshape(len(values), -1)

    def check(self, sizes: Sizes) -> None:
        """Name the sizes that the other parts of the chart must have."""
        if not 0 < self.sensors <= self.width <= len(set(self.columns)):
            raise ValueError("the columns do not match the number of sensors")
        sizes.update(
            columns=len(self.columns),
            sensors=self.sensors,
            covariates=self.width - self.sensors,
            window=self.window_width,
            predictors=self.window_width - self.sensors,
        )


@compiled
def count_missing(values: Floats2, columns: int) -> IntArray:
    """For each row, among its first so many columns."""
    missing = np.empty(len(values), np.int64)
    for row in range(len(values)):
        count = 0
        for j in range(min(columns, values.shape[1])):
            count += math.isnan(values[row, j])
        missing[row] = count
    return missing


def standardised(
    values: FloatArray, mean: FloatArray, scale: FloatArray, furthest: float, segments: Segments | None = None
) -> FloatArray:
    """(values − mean) / scale, up to ±`furthest`. With `segments`, both may differ by stream."""
    counts = segments.counts if segments else np.array([len(values)])
    z = np.empty(values.shape)
    _standardise(counts, values, np.atleast_2d(mean), np.atleast_2d(1 / scale), furthest, z)
    return z


@inlined
def _standardise_row(
    readings: FloatArray, mean: FloatArray, inverse_scale: FloatArray, furthest: float, z: FloatArray
) -> None:
    for j in range(len(z)):
        z[j] = clipped((readings[j] - mean[j]) * inverse_scale[j], -furthest, furthest)


@compiled
def _standardise(
    counts: Ints1,
    values: Floats2,
    means: Floats2,
    inverse_scales: Floats2,
    furthest: float,
    z: Written[Floats2],
) -> None:
    stop = 0
    for stream in range(len(counts)):
        start, stop = stop, stop + counts[stream]
        mean, inverse_scale = row_of(means, stream), row_of(inverse_scales, stream)
        for row in range(start, stop):
            _standardise_row(values[row], mean, inverse_scale, furthest, z[row])


@compiled
def _fill_windows(
    counts: Ints1,
    values: Floats2,
    depth: Ints1,
    recent: Floats3,
    means: Floats2,
    inverse_scales: Floats2,
    window: Written[Floats3],
) -> None:
    """`window` is (rows, lags + 1, width). `recent` has each stream's earlier rows, the newest first."""
    stop = 0
    for stream in range(len(counts)):
        start, stop = stop, stop + counts[stream]
        mean, inverse_scale = row_of(means, stream), row_of(inverse_scales, stream)
        for row in range(start, stop):
            for lag in range(window.shape[1]):
                if lag > depth[row]:
                    for j in range(window.shape[2]):
                        window[row, lag, j] = np.nan
                    continue
                source = row - lag
                readings = values[source] if source >= start else recent[stream, start - source - 1]
                _standardise_row(readings, mean, inverse_scale, FURTHEST, window[row, lag])


def _newest(values: FloatArray, segments: Segments, recent: FloatArray) -> FloatArray:
    """Each stream's latest rows, the newest first. One with too few among `values` keeps some `recent`."""
    ages = np.arange(recent.shape[1])
    newest: FloatArray = values.take(segments.last[:, None] - ages, 0, mode="clip")
    short, age = (segments.counts[:, None] <= ages).nonzero()
    newest[short, age] = recent[short, age - segments.counts[short]]
    return newest


def _steps(times: FloatArray, segments: Segments) -> FloatArray:
    step = times - segments.previous(times, np.full(len(segments.first), np.nan))
    return step[step > 0]


def usual_step(times: FloatArray, segments: Segments) -> float | None:
    """The median time between rows, in seconds. None without times."""
    return float(np.median(step)) if len(step := _steps(times, segments)) >= 2 else None


def longest_step(times: FloatArray, segments: Segments) -> float | None:
    """1.5 times the 95th percentile of the time between rows, so a skipped row is a gap and jitter is not."""
    if len(step := _steps(times, segments)) < 2:
        return None
    usual, long = np.quantile(step, [0.5, 0.95])
    return float(min(1.5 * long, 10 * usual))
