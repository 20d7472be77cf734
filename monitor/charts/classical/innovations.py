"""From a row to a vector that is white in time and across sensors, and from a sum of those to sensors."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, Self

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._stored import Shape
from spcmon.estimators.covariance import LEAST_SHRINKAGE, choose_shrinkage, inverse, scales, shrink
from spcmon.estimators.missing_values import LostVariance, fill_gaps_with_loss

from ..pca.regression import Residuals
from ..pca.residuals import FOLD_SCALE, Detrending, window_precision
from ..segments import State
from ..sensors import Detector, Measures, Rows, Sample
from ..sensors.stored import Covariance
from ..sensors.trusted_lags import trusted_magnitudes
from .options import SumOptions

LEAST_CHOSEN_SHRINKAGE = 1e-3
"""A floor on the shrinkage, except under `classic`: near-exact relations vary more than training shows."""


@dataclass(frozen=True, eq=False)
class Innovations(Detector[SumOptions]):
    """Each row, less its prediction from lags and covariates, times the inverse root of its covariance."""

    options: SumOptions
    detrending: Detrending | None
    mean: Annotated[FloatArray, Shape("window")]
    """Of a window: the row, then its lags."""
    covariance: Annotated[FloatArray, Covariance("sensors")]
    """Of the residuals."""
    shrinkage: float
    trusted: Annotated[FloatArray, Shape("window", positive=True)]
    """At each place of a window, the largest magnitude that is not taken as missing."""

    @classmethod
    def fit(cls, sample: Sample, options: SumOptions, like: Self | None) -> Self:
        detrending, residuals = None, Residuals.undetrended(sample)
        if options.lags or options.covariates:
            detrending, residuals = Detrending.fit("ridge", sample, like.detrending if like else None)
        covariance = residuals.moments.covariance
        if like:
            shrinkage, least = like.shrinkage, FOLD_SCALE * scales(like.covariance)
        else:
            plain = options.classic and len(sample.z) > 2 * sample.sensors
            shrinkage = (
                LEAST_SHRINKAGE if plain else max(choose_shrinkage(residuals.rows()), LEAST_CHOSEN_SHRINKAGE)
            )
            least = scales(covariance)
        shrunk, trusted = shrink(covariance, shrinkage, least), trusted_magnitudes(sample, options)
        return cls(options, detrending, sample.moments.mean, shrunk, shrinkage, trusted)

    @cached_property
    def _whitening(self) -> FloatArray:
        """(places of a window, sensors). The root is the symmetric one, which hardly turns from one fit to
        the next, so a stream's sum keeps its meaning over folds and refits."""
        values, vectors = np.linalg.eigh(self.covariance)
        root: FloatArray = (vectors / np.sqrt(values)) @ vectors.T
        return self.detrending.linear_map @ root if self.detrending else root

    @cached_property
    def window_precision(self) -> FloatArray:
        return window_precision(self.detrending, inverse(self.covariance))[0]

    def measure(self, rows: Rows, state: State) -> Measures:
        centred, missing = rows.z - self.mean, ~(np.abs(rows.z) <= self.trusted)
        if len(gappy := np.flatnonzero(missing.any(axis=1))):
            one_block = np.array([0, len(self.covariance)])
            filled, lost = fill_gaps_with_loss(
                centred[gappy], missing[gappy], self.window_precision, self._whitening, one_block
            )
            centred[gappy] = filled * self._stretch(lost)
        return Measures(
            {self.options.statistics[0]: centred @ self._whitening}, partial(self._contributions, missing)
        )

    def _stretch(self, lost: LostVariance) -> FloatArray:
        """A row whose gaps were filled varies less than a whole one. Stretch it until its squared length, as
        a scaled chi-square, has the upper quantile of a whole row's."""
        from scipy.special import chdtri

        sensors, trace = len(self.covariance), lost.diagonal.sum(axis=1)
        total = np.maximum(sensors - trace, 1e-3)
        squares = np.clip(sensors - 2 * trace + lost.squares[:, 0], total**2 / sensors, total**2)
        freedom, of_row = np.unique(total**2 / squares, return_inverse=True)
        quantile = squares / total * chdtri(freedom, self.options.alpha)[of_row]
        stretch: FloatArray = np.sqrt(chdtri(sensors, self.options.alpha) / quantile)
        return stretch[:, None]

    @cached_property
    def _signatures(self) -> FloatArray:
        """(2, sensors, whitened): where a bias on a sensor points when new, and once the lags have it."""
        sensors = len(self.covariance)
        by_lag = self._whitening.reshape(self.options.lags + 1, -1, sensors)[:, :sensors]
        directions = np.stack([by_lag[0], by_lag.sum(axis=0)])
        signatures: FloatArray = directions / np.maximum(
            np.linalg.norm(directions, axis=2, keepdims=True), 1e-12
        )
        return signatures

    def _contributions(
        self, missing: BoolArray, rows: IntArray, sums: Mapping[str, FloatArray]
    ) -> FloatArray:
        """Reconstruction: how far the squared length of the sum would fall, were one sensor corrected."""
        new, lasting = sums[self.options.statistics[0]] @ self._signatures.transpose(0, 2, 1)
        along = np.where(np.abs(new) > np.abs(lasting), new, lasting)
        return np.where(missing[rows, : len(self.covariance)], 0.0, along * np.abs(along))
