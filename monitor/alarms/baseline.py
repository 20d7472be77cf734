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

from .settings import AlarmSettings

LEVEL, RELATION, SCATTER = range(3)
KINDS = 3
"""A sensor has a channel of each kind. Arrays of channels hold all the levels, then the relations, and so on."""
SCALES = 4
"""The time scales at which a channel is watched: 2, 8, 32 and 128 rows."""
FURTHEST = 1000.0
"""Standard deviations. A reading further out, or over range, counts as this far."""
RIDGE = 0.003
"""Added to each level's variance, so that no relation is trusted to under 5% of a standard deviation."""
LOOSEST_RELATION = 0.7
"""A sensor's error given the others is watched if it is under this share of its standard deviation."""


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
    usual_step: Annotated[FloatArray, Shape("watched", positive=True)]
    """From one reading to the next, in standard deviations."""
    covariates: Annotated[IntArray, Integers("explaining")]
    covariate_mean: Annotated[FloatArray, Shape("explaining")]
    slopes: Annotated[FloatArray, Shape("explaining", "watched")]
    correlations: Annotated[FloatArray, Shape(None)]
    """The upper triangle of the levels' covariance, with the ridge and the rounding on its diagonal."""
    usual_range: Annotated[FloatArray, Shape(KINDS, "watched", positive=True)]
    """How far from normal a channel may be without being news."""
    floors: Annotated[FloatArray, Shape(SCALES, KINDS, "watched", positive=True)]
    """The least change that is news."""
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

        `steps` are those in which the sensors read, in their own units.
        """
        sensors = len(mean)
        scale = np.where(scale > 0, scale, np.maximum(1e-3 * np.abs(mean), 1e-9))
        steps = steps / scale
        least = np.array([settings.least_level, settings.least_relation, settings.least_scatter])[:, None]
        floors = np.tile(least, (SCALES, 1, sensors))
        floors[:, LEVEL] = np.maximum(floors[:, LEVEL], 1.5 * steps)
        return cls(
            replace(settings, margin=settings.wander_margin) if wanders else settings,
            width or sensors,
            np.arange(sensors) if columns is None else columns,
            mean,
            scale,
            np.zeros(sensors),
            np.maximum(steps, 1.0),
            np.array(covariates, np.int64),
            np.array(covariate_mean, np.float64),
            np.zeros((0, sensors)) if slopes is None else slopes,
            triangle(covariance + np.diag(RIDGE + steps**2 / 12)),
            np.tile(0.8 * least, (1, sensors)),
            floors,
        )

    @property
    def shape(self) -> Hashable:
        """Baselines of one shape can be watched in one call."""
        return self.width, self.columns.tobytes(), self.covariates.tobytes()

    @cached_property
    def precision(self) -> NDArray[np.float32]:
        return inverse(from_triangle(self.correlations)).astype(np.float32)

    @cached_property
    def relation_weight(self) -> FloatArray:
        """Turns a row of precision × levels into errors in their own deviations; 0 for a loose relation."""
        deviation = 1 / np.sqrt(self.precision.diagonal().astype(np.float64))
        return np.where(deviation < LOOSEST_RELATION, deviation, 0.0)

    @cached_property
    def sensor_table(self) -> NDArray[Any]:
        table = np.empty(len(self.columns), SENSOR)
        for name in SENSOR.names or ():
            table[name] = getattr(self, name)
        return table

    @cached_property
    def limit_table(self) -> NDArray[np.float32]:
        """(rows, channels): the floors, the usual range, and the lowest and the highest normal."""
        normals = np.zeros((1, self.usual_range.size)) if self.normals is None else self.normals
        ends = normals.min(axis=0, initial=0), normals.max(axis=0, initial=0)
        return np.vstack([self.floors.reshape(SCALES, -1), self.usual_range.ravel(), *ends], dtype=np.float32)

    def channels_at(self, readings: FloatArray) -> FloatArray:
        """(rows, channels) of a plant that rests at these readings. NaN stands for a sensor's mean."""
        with np.errstate(over="ignore", invalid="ignore"):
            offsets = readings[:, self.columns] - self.mean
            offsets -= self.period * np.rint(offsets / np.where(self.period > 0, self.period, np.inf))
            levels = np.nan_to_num(offsets / self.scale).clip(-FURTHEST, FURTHEST)
        return np.hstack([levels, levels @ self.precision * self.relation_weight, np.zeros_like(levels)])

    def by_column(self, values: NDArray[Any], other: float = 0.0) -> NDArray[Any]:
        """(rows, watched sensors) as (rows, all columns)."""
        spread = np.full((len(values), self.width), other, values.dtype)
        spread[:, self.columns] = values
        return spread

    def with_normals(self, readings: FloatArray) -> Self:
        """With these accepted normals, (normals, columns), the latest last."""
        return replace(self, normals=self.channels_at(readings) if len(readings) else None)

    def check(self, sizes: Sizes) -> None:
        sensors, places = len(self.columns), [*self.columns.tolist(), *self.covariates.tolist()]
        if not sensors or not 0 <= min(places) <= max(places) < self.width:
            raise ValueError("its sensors do not match the columns")
        if len(self.correlations) != sensors * (sensors + 1) // 2:
            raise ValueError("its correlations do not match the sensors")
        np.linalg.cholesky(from_triangle(self.correlations))  # its error is a ValueError


SENSOR = np.dtype(
    [("columns", np.int64)]
    + [(name, np.float64) for name in ("mean", "scale", "period", "usual_step", "relation_weight")]
)


def stacked(baselines: Sequence[Baseline], name: str) -> NDArray[Any]:
    """An array of each baseline, along a new first axis."""
    arrays = [getattr(baseline, name) for baseline in baselines]
    if len(arrays) == 1:
        return np.asarray(arrays[0][None])
    joined = np.frombuffer(b"".join(map(np.ascontiguousarray, arrays)), arrays[0].dtype)
    return joined.reshape(len(arrays), *arrays[0].shape)
