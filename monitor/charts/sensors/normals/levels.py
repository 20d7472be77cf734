"""Each sensor's level: its reading in standard deviations, less what the covariates explain of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._stored import NOT_STORED, Integers, Shape, Sizes
from spcmon.estimators.contributions import conditional_errors
from spcmon.estimators.covariance import choose_shrinkage, inverse, moments, scales, shrink
from spcmon.estimators.missing_values import fill_gaps
from spcmon.estimators.significant import rounded_covariance

from ...segments import Segments
from ..lagged_rows import LaggedRows, standardised
from ..stacking import Stackable, by_model
from ..stored import Covariance

LARGEST_LEVEL = 1e4
"""In standard deviations. Moving averages forget a level of this size within some hundred rows."""
LEAST_SHRINKAGE = 1e-3
LEAST_UNEXPLAINED = 0.03
"""The share of its standard deviation that a sensor keeps, however well the covariates explain it."""


@dataclass(frozen=True, eq=False)
class SensorLevels(Stackable):
    per_model = ("mean", "scale")

    columns: Annotated[IntArray, Integers("levels")]
    """The chart's columns that have a level: its sensors, and then any others."""
    mean: Annotated[FloatArray, Shape("levels")]
    scale: Annotated[FloatArray, Shape("levels", positive=True)]
    covariates: Annotated[IntArray, Integers("covariates")]
    covariate_mean: Annotated[FloatArray, Shape("covariates")]
    slopes: Annotated[FloatArray, Shape("covariates", "levels")]
    """(covariates, levels), in the units of the readings."""
    covariance: Annotated[FloatArray, Covariance("levels")]
    """Of the levels."""
    members: Annotated[Sequence["SensorLevels"], NOT_STORED] = ()
    """In a stack, the levels of each model, which have the matrices."""
    models: Annotated[IntArray | None, NOT_STORED] = None
    """In a stack, the model of each row."""

    @classmethod
    def fit(cls, lagged: LaggedRows, z: FloatArray) -> Self:
        """`z` is a standardised sample without missing values."""
        sensors, covariates = lagged.sensors, np.arange(lagged.sensors, lagged.width)
        z, x = z[:, :sensors], z[:, covariates]
        slopes = np.linalg.lstsq(x, z, rcond=1e-4)[0]
        residuals = z - x @ slopes
        share = np.maximum(residuals.std(axis=0), LEAST_UNEXPLAINED) if len(covariates) else np.ones(sensors)
        residuals /= share
        slopes *= lagged.scale[:sensors] / lagged.scale[covariates, None]
        unshrunk = moments(residuals)[1]
        shrunk = shrink(unshrunk, max(choose_shrinkage(residuals), LEAST_SHRINKAGE), scales(unshrunk))
        return cls(
            np.arange(sensors),
            lagged.mean[:sensors],
            lagged.scale[:sensors] * share,
            covariates,
            lagged.mean[covariates],
            np.asarray(slopes, np.float64),
            rounded_covariance(shrunk),
        )

    @classmethod
    def plain(cls, lagged: LaggedRows, window_precision: FloatArray | None) -> Self:
        """For a chart that was fitted without levels: every column that its detector sees."""
        width, none = lagged.width, np.arange(0)
        covariance = np.eye(width) if window_precision is None else inverse(window_precision)[:width, :width]
        return cls(
            np.arange(width),
            lagged.mean,
            lagged.scale,
            none,
            lagged.mean[none],
            np.empty((0, width)),
            covariance,
        )

    def given_covariates(self, sensors: int) -> Self:
        """The first so many of `plain` levels, less what the rest explain of them."""
        first, rest = slice(sensors), slice(sensors, None)
        slopes = np.linalg.solve(self.covariance[rest, rest], self.covariance[rest, first])
        unexplained = self.covariance[first, first] - self.covariance[first, rest] @ slopes
        share = np.sqrt(unexplained.diagonal())
        return type(self)(
            self.columns[first],
            self.mean[first],
            self.scale[first] * share,
            self.columns[rest],
            self.mean[rest],
            slopes * self.scale[first] / self.scale[rest, None],
            unexplained / np.outer(share, share),
        )

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        stacked = super().stack(parts)
        return replace(stacked, members=parts, models=np.arange(len(parts)))

    def at(self, models: IntArray) -> Self:
        return replace(super().at(models), models=models) if self.members else self

    def _by_model(self, work: Callable[..., FloatArray], *arrays: NDArray[Any]) -> FloatArray:
        """`work(levels, *arrays)`; in a stack, with each model's own levels and rows."""
        if self.models is None:
            return work(self, *arrays)
        done = np.empty_like(arrays[0])
        for model, rows in by_model(self.models):
            done[rows] = work(self.members[model], *[array[rows] for array in arrays])
        return done

    def __len__(self) -> int:
        return len(self.columns)

    def of(self, readings: FloatArray, segments: Segments | None = None) -> FloatArray:
        """(rows, levels). NaN where the sensor or a covariate is missing. A stack needs the `segments`."""
        values = readings if len(self) == readings.shape[1] else readings.take(self.columns, axis=1)
        if len(self.covariates):
            by_row = self.at(segments.row_models) if segments else self
            with np.errstate(over="ignore", invalid="ignore"):
                values = by_row._by_model(SensorLevels._less_covariates, values, readings[:, self.covariates])
        by_stream = self.at(segments.models) if segments else self
        return standardised(values, by_stream.mean, by_stream.scale, LARGEST_LEVEL, segments)

    def _less_covariates(self, readings: FloatArray, covariates: FloatArray) -> FloatArray:
        return readings - (covariates - self.covariate_mean) @ self.slopes

    def to_state(self, levels: FloatArray) -> FloatArray:
        """As the readings at the covariates' mean, which outlast a refit."""
        return levels * self.scale + self.mean

    def from_state(self, stored: FloatArray) -> FloatArray:
        return ((stored - self.mean) / self.scale).clip(-LARGEST_LEVEL, LARGEST_LEVEL)

    @cached_property
    def precision(self) -> FloatArray:
        return inverse(self.covariance)

    def precisions(self, models: IntArray) -> list[FloatArray]:
        """Those of some models of a stack; or the one for all."""
        return (
            [self.members[model].precision for model in models.tolist()] if self.members else [self.precision]
        )

    @property
    def relations(self) -> FloatArray:
        """Takes levels to each one's error from what the others imply, in its own standard deviations.

        It is not kept, as each matrix of a model counts in a large fleet.
        """
        return conditional_errors(self.precision)

    def relation_errors(self, levels: FloatArray) -> FloatArray:
        return self._by_model(
            lambda model, x: x @ model.precision / np.sqrt(model.precision.diagonal()), levels
        )

    def times_precision(self, levels: FloatArray) -> FloatArray:
        return self._by_model(lambda model, x: x @ model.precision, levels)

    def filled(self, levels: FloatArray, missing: BoolArray | None) -> FloatArray:
        """With what the others imply in the place of each `missing` level, so that it breaks no relation."""
        if missing is None or not missing.any():
            return levels
        return self._by_model(lambda model, x, gaps: fill_gaps(x, gaps, model.precision), levels, missing)

    def check(self, sizes: Sizes) -> None:
        columns = [*self.columns.tolist(), *self.covariates.tolist()]
        if len(self) < sizes["sensors"] or not 0 <= min(columns) <= max(columns) < sizes["columns"]:
            raise ValueError("the levels do not match the columns")
