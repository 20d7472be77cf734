"""What training showed of each sensor, as the watch for changes needs it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import FloatArray, IntArray
from spcmon._stored import NOT_STORED, Integers, Shape, Sizes, Stored
from spcmon.estimators.covariance import from_triangle, inverse, triangle
from spcmon.estimators.significant import rounded_covariance

from .settings import AlarmSettings

KINDS = 3
LEVEL, RELATION, SCATTER = range(KINDS)
"""A sensor has a channel of each kind. A row of channels holds all levels, then all relations, and so on."""
SPANS = 2 * 4 ** np.arange(5)
"""Of each channel's moving averages, in rows."""
SCALES = 3
"""The averages over 2, 8 and 32 rows are each compared with the one that is 16 times slower."""
FURTHEST = 1000.0
"""Standard deviations. A reading further out, or over range, counts as this far."""
NO_BOUND = 1e30

MEAN, INVERSE_SCALE, PERIOD, INVERSE_JUMP, RELATION_WEIGHT = range(5)
"""The rows of `Baseline.sensor_table`."""
USUAL_RANGE, USUAL_JUMP, BOUND, FOLLOW_WEIGHT, LOWEST_NORMAL, HIGHEST_NORMAL = range(SCALES, SCALES + 6)
"""The rows of `Baseline.limit_table`, after a floor for each scale."""


@dataclass(frozen=True, eq=False)
class Baseline(Stored):
    settings: AlarmSettings
    width: int
    """The number of columns in a row of readings."""
    columns: Annotated[IntArray, Integers("watched")]
    mean: Annotated[FloatArray, Shape("watched")]
    scale: Annotated[FloatArray, Shape("watched", positive=True)]
    period: Annotated[FloatArray, Shape("watched")]
    """The full turn of an angle that wraps; 0 for any other sensor."""
    usual_jump: Annotated[FloatArray, Shape("watched", positive=True)]
    """From one reading to the next, in standard deviations, as are the ranges and floors."""
    followed: Annotated[IntArray, Integers("watched")]
    """1 for the sensors of a plant that wanders, if its chart sees them."""
    covariates: Annotated[IntArray, Integers("explaining")]
    covariate_mean: Annotated[FloatArray, Shape("explaining")]
    slopes: Annotated[FloatArray, Shape("explaining", "watched")]
    correlations: Annotated[FloatArray, Shape(None)]
    """The upper triangle of the levels' covariance, with the ridge and the rounding on its diagonal."""
    floors: Annotated[FloatArray, Shape(SCALES, KINDS, "watched", positive=True)]
    """The least change that is news."""
    usual_range: Annotated[FloatArray, Shape(KINDS, "watched", positive=True)]
    bound: Annotated[FloatArray, Shape("watched", positive=True)]
    """The level that is news however slowly it was reached."""
    normals: Annotated[FloatArray | None, NOT_STORED] = None
    """(normals, channels): the channels at each accepted normal."""

    @classmethod
    def from_moments(
        cls,
        mean: FloatArray,
        scale: FloatArray,
        covariance: FloatArray,
        steps: FloatArray,
        settings: AlarmSettings,
        *,
        wanders: bool = False,
        columns: IntArray | None = None,
        width: int | None = None,
        covariates: IntArray | Sequence[int] = (),
        covariate_mean: FloatArray | Sequence[float] = (),
        slopes: FloatArray | None = None,
    ) -> Self:
        """Without training rows. `covariance` is of the standardised readings, and a constant has scale 0.

        `steps` are those in which the sensors read, in their own units. A constant is given a deviation of
        a thousandth of its value, so that a change in its last digits is none.
        """
        sensors = len(mean)
        scale = np.where(scale > 0, scale, np.maximum(1e-3 * np.abs(mean), 1e-9))
        steps = steps / scale
        least = np.array([[settings.least_level], [settings.least_relation], [settings.least_scatter]])
        floors = np.tile(least, (SCALES, 1, sensors))
        floors[1, LEVEL] *= settings.sudden_share
        floors[:, LEVEL] = np.maximum(floors[:, LEVEL], settings.rounding_steps * steps)
        return cls(
            settings=replace(settings, margin=settings.wander_margin) if wanders else settings,
            width=width or sensors,
            columns=np.arange(sensors) if columns is None else columns,
            mean=mean,
            scale=scale,
            period=np.zeros(sensors),
            usual_jump=np.maximum(steps, 1.0),
            followed=np.full(sensors, int(wanders)),
            covariates=np.array(covariates, np.int64),
            covariate_mean=np.array(covariate_mean, np.float64),
            slopes=np.zeros((0, sensors)) if slopes is None else slopes,
            correlations=triangle(rounded_covariance(covariance + np.diag(settings.ridge + steps**2 / 12))),
            floors=floors,
            usual_range=np.tile(settings.range_factor * least, (1, sensors)),
            bound=np.maximum(settings.bound_factor * settings.least_level, floors[-1, LEVEL]),
        )

    @cached_property
    def shape(self) -> Hashable:
        """Baselines of one shape can be watched in one call."""
        return self.width, self.columns.tobytes(), self.covariates.tobytes()

    @cached_property
    def precision(self) -> NDArray[np.float32]:
        return inverse(from_triangle(self.correlations)).astype(np.float32)

    @cached_property
    def relation_weight(self) -> FloatArray:
        """Turns precision × levels into each sensor's error given the others, in that error's deviations."""
        return 1 / np.sqrt(self.precision.diagonal().astype(np.float64))

    @cached_property
    def sensor_table(self) -> FloatArray:
        return np.array([self.mean, 1 / self.scale, self.period, 1 / self.usual_jump, self.relation_weight])

    @cached_property
    def limit_table(self) -> NDArray[np.float32]:
        channels = self.usual_range.size
        normals = np.zeros((1, channels)) if self.normals is None else self.normals
        floors = self.floors.copy()
        # Where the others explain under half of a sensor's variance, its level says as much as its relation.
        floors[:, RELATION, self.relation_weight**2 > 0.5] = NO_BOUND
        rows = [
            *floors.reshape(SCALES, channels),
            self.usual_range.ravel(),
            np.r_[self.usual_jump, self.usual_jump / self.relation_weight, 0 * self.usual_jump],
            np.pad(self.bound, (0, channels - len(self.bound)), constant_values=NO_BOUND),
            np.tile(self.followed / self.settings.follow_rows, KINDS),
            normals.min(axis=0, initial=0),
            normals.max(axis=0, initial=0),
        ]
        return np.array(rows, np.float32)

    def channels_at(self, readings: FloatArray) -> FloatArray:
        """(rows, channels) of a plant that rests at these readings. NaN stands for a sensor's mean."""
        with np.errstate(over="ignore", invalid="ignore"):
            offsets = readings[:, self.columns] - self.mean
            offsets -= self.period * np.rint(offsets / np.where(self.period > 0, self.period, np.inf))
            levels = np.nan_to_num(offsets / self.scale).clip(-FURTHEST, FURTHEST)
        return np.hstack([levels, levels @ self.precision * self.relation_weight, np.zeros_like(levels)])

    def by_column(self, values: NDArray[Any], other: float = 0.0) -> FloatArray:
        """(rows, watched sensors) as (rows, all columns)."""
        spread = np.full((len(values), self.width), other)
        spread[:, self.columns] = values
        return spread

    def with_normals(self, readings: FloatArray) -> Self:
        """With these accepted normals, (normals, columns), the latest last."""
        return replace(self, normals=self.channels_at(readings) if len(readings) else None)

    def with_paces(self, paces: FloatArray) -> Self:
        """For which each column may move by so much a row, without end.

        On a slope, a moving average lags by its span, so that is how far two of them lie apart.
        """
        levels = paces[self.columns] / self.scale
        channels = np.array([levels, levels @ np.abs(self.precision) * self.relation_weight, 0 * levels])
        lags = (SPANS[2:] - SPANS[:SCALES])[:, None, None]
        bound = np.where(levels > 0, NO_BOUND, self.bound)
        return replace(self, floors=self.floors + lags * channels, bound=bound)

    def check(self, sizes: Sizes) -> None:
        sensors, places = len(self.columns), [*self.columns.tolist(), *self.covariates.tolist()]
        if not sensors or not 0 <= min(places) <= max(places) < self.width:
            raise ValueError("its sensors do not match the columns")
        if len(self.correlations) != sensors * (sensors + 1) // 2:
            raise ValueError("its correlations do not match the sensors")
        np.linalg.cholesky(from_triangle(self.correlations))  # its error is a ValueError


def stacked(baselines: Sequence[Baseline], name: str) -> NDArray[Any]:
    """An array of each baseline, along a new first axis."""
    arrays = [getattr(baseline, name) for baseline in baselines]
    return np.asarray(arrays[0][None] if len(arrays) == 1 else arrays)
