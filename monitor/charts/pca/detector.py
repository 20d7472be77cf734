"""The PCA chart's model and its statistics.

window ─ detrender ─ residuals ─┬─ PCA ───────────────────────── t2, spe
   │                            └─ each by itself ────────────── noise
   └──── levels, alone and given the others ──────────────────── shift
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon._stored import Shape, Sizes
from spcmon.estimators import contributions
from spcmon.estimators.covariance import LEAST_SCALE, choose_shrinkage
from spcmon.estimators.pca import Pca, fit_pca, t2_and_spe
from spcmon.estimators.stacks import by_row, multiply

from ...core.errors import InputError
from ..findings import Findings
from ..segments import Segments, State
from ..sensors import Detector, Measures, Rows, Sample
from ..sensors.detector import contributions_by_stream
from ..sensors.per_sensor import LargestMean, LargestVariance
from ..sensors.smoothers import Ewma, Smoother
from ..sensors.stacking import by_model
from ..sensors.trusted_lags import trusted_magnitudes
from .findings import describe
from .gaps import GapModel, Gaps
from .levels import Levels, level_errors
from .options import VARIANCE, PcaOptions
from .regression import FEW_ROWS_PER_INPUT
from .residuals import FOLD_SCALE, Detrending, window_precision


@dataclass(frozen=True, eq=False)
class PcaDetector(Detector[PcaOptions]):
    options: PcaOptions
    sensors: int
    detrending: Detrending | None
    pca: Pca
    levels: Levels | None
    trusted: Annotated[FloatArray, Shape("window", positive=True)]
    """See `trusted_magnitudes`."""
    overfitted: bool
    """There were so few rows that the size of the training residuals says little about that of new ones."""

    @classmethod
    def fit(cls, sample: Sample, options: PcaOptions, like: Self | None) -> Self:
        made = None
        if options.detrend != "none":
            made = Detrending.fit(options.detrend, sample, like.detrending if like else None)
        watched = made[1] if made else sample.z
        if (options.components or 0) > watched.shape[1]:
            raise InputError(
                f"--components {options.components} is more than the {watched.shape[1]} columns in use"
            )
        pca = fit_pca(
            watched,
            variance=options.variance or VARIANCE,
            components=like.pca.components if like else options.components,
            shrinkage=like.pca.shrinkage if like else choose_shrinkage(watched),
            weighted=options.weighted_spe,
            least_scale=FOLD_SCALE * like.pca.scale if like else LEAST_SCALE,
        )
        levels = (
            Levels.fit(sample, options, like.levels if like else None, made) if options.per_sensor else None
        )
        detrending = made[0] if made else None
        overfitted = (
            like.overfitted
            if like
            else len(sample.z) < FEW_ROWS_PER_INPUT * (sample.z.shape[1] - sample.sensors)
        )
        return cls(
            options, sample.sensors, detrending, pca, levels, trusted_magnitudes(sample, options), overfitted
        )

    @classmethod
    def smoothers(cls, options: PcaOptions) -> Mapping[str, type[Smoother]]:
        sums: dict[str, type[Smoother]] = {"t2": Ewma, "spe": Ewma} if options.smoothing < 1 else {}
        return {**sums, "shift": LargestMean, "noise": LargestVariance} if options.per_sensor else sums

    def measure(self, rows: Rows, state: State) -> Measures:
        whole = Segments(np.zeros(len(rows.z), np.int64))
        return self.measure_each([self], Rows(rows.z, whole))

    @classmethod
    def measure_each(cls, detectors: Sequence[Self], rows: Rows) -> Measures:
        window, segments, first = np.ascontiguousarray(rows.z), rows.segments, detectors[0]
        detectors, counts = [detectors[model] for model in segments.models.tolist()], segments.counts
        trusted = np.array([detector.trusted for detector in detectors])
        gaps = Gaps.find(window, segments, trusted, first.options.lags)
        gappy = gaps.rows_by_stream if gaps else {}
        lost = {stream: detectors[stream]._gap_model.fill(window, gaps, stream) for stream in gappy if gaps}

        residuals = cls._centred_residuals(detectors, window, segments, gappy)
        statistics = t2_and_spe([detector.pca for detector in detectors], residuals, counts)
        noise = residuals * by_row([detector._noise_unit for detector in detectors], counts)
        noise *= noise
        if gaps:
            for stream in gappy:
                detectors[stream]._gap_model.restore(statistics, noise, gaps, stream, lost[stream])

        values = {"t2": statistics[:, 0], "spe": statistics[:, 1]}
        if levels := [detector.levels for detector in detectors if detector.levels]:
            values["shift"] = level_errors(levels, window, counts, gaps)
            values["noise"] = noise if noise.shape[1] == first.sensors else first._by_lag(noise).sum(axis=1)

        def contributions(stream: int, some: IntArray, smoothed: Mapping[str, FloatArray]) -> FloatArray:
            found = detectors[stream]._contributions(window[some], residuals[some], smoothed)
            return np.where(gaps.missing[some, : first.sensors], 0.0, found) if gaps else found

        return Measures(values, contributions_by_stream(contributions, segments))

    @classmethod
    def _centred_residuals(
        cls, detectors: Sequence[Self], window: FloatArray, segments: Segments, gappy: Mapping[int, IntArray]
    ) -> FloatArray:
        counts, sensors = segments.counts, detectors[0].sensors
        means = by_row([detector._residual_offset for detector in detectors], counts)
        detrendings = [detector.detrending for detector in detectors if detector.detrending]
        if not detrendings:
            return window - means
        readings, inputs = window[:, :sensors], window[:, sensors:]
        if slopes := [linear.coefficients for each in detrendings if (linear := each.linear)]:
            expected = multiply(inputs, slopes, counts)
            expected += means
            return np.subtract(readings, expected, out=expected)
        residuals = readings - means
        for stream, rows in by_model(segments.stream):
            detrending = detrendings[stream]
            residuals[rows] -= detrending.detrender.predict(inputs[rows])
            if stream in gappy:  # these rows were filled by the linear stand-in, which must judge them too
                residuals[gappy[stream]] = (window[gappy[stream]] - detrending.mean) @ detrending.linear_map
        return residuals

    @cached_property
    def _residual_offset(self) -> FloatArray:
        """The mean of the residuals, with the intercept of a linear detrender."""
        linear = self.detrending.linear if self.detrending else None
        return self.pca.mean + linear.intercept if linear else self.pca.mean

    @cached_property
    def _noise_unit(self) -> FloatArray:
        """What each residual is multiplied by for `noise`."""
        return np.ones(len(self.pca.scale)) if self.overfitted else 1 / self.pca.scale

    def _contributions(
        self, window: FloatArray, residuals: FloatArray, smoothed: Mapping[str, FloatArray]
    ) -> FloatArray:
        if self.detrending and not self.detrending.linear:
            errors = (residuals @ contributions.conditional_errors(self.pca.covariance_power(-1)))[:, None]
        else:
            centred = window - (self.detrending or self.pca).mean
            errors = self._by_lag(contributions.errors_over_lags(centred, self.window_precision, self._roots))
        if not self.levels:
            return contributions.reconstruction(errors)
        levels = level_errors([self.levels], window, np.array([len(window)]))
        return contributions.with_memory(errors, levels, smoothed, self.options.smoothing)

    def _by_lag(self, values: FloatArray) -> FloatArray:
        """(rows, lags + 1, sensors), from a value for each place of a window."""
        return values.reshape(len(values), self.options.lags + 1, -1)[:, :, : self.sensors]

    @cached_property
    def _gap_model(self) -> GapModel:
        return GapModel.of(self.detrending, self.pca, self._noise_unit)

    @cached_property
    def _roots(self) -> FloatArray:
        return contributions.roots_over_lags(self.window_precision, self.options.lags)

    @cached_property
    def window_precision(self) -> FloatArray:
        return window_precision(self.detrending, self.pca.covariance_power(-1))[0]

    def textbook_limit(self, statistic: str, rows: int, alpha: float) -> float | None:
        from spcmon.thresholds import hotelling_limit

        return hotelling_limit(self.pca.components, rows, alpha) if statistic == "t2" else None

    @property
    def parameters(self) -> Mapping[str, Any]:
        return {"components": self.pca.components, "variance_explained": self.pca.explained}

    def findings(self) -> Findings:
        return describe(self.pca, self.options)

    def check(self, sizes: Sizes) -> None:
        variables = sizes["sensors" if self.detrending else "window"]
        wanted = sizes["sensors"], variables, self.options.detrend != "none", self.options.per_sensor
        if (self.sensors, len(self.pca.mean), bool(self.detrending), bool(self.levels)) != wanted:
            raise ValueError("the parts do not match the sensors and the options")
