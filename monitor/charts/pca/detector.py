"""The PCA chart's model and its statistics.

window ─ detrender ─ residuals ─┬─ PCA ───────────────────────── t2, spe
   │                            └─ each by itself ────────────── noise
   └──── levels, alone and given the others ──────────────────── shift
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon._stored import Shape, Sizes
from spcmon.estimators import contributions
from spcmon.estimators.covariance import LEAST_SCALE, choose_shrinkage
from spcmon.estimators.pca import Pca, fit_pca
from spcmon.estimators.significant import rounded_loadings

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
from .gaps import GapModel, Gaps, find_gaps
from .levels import Levels
from .measuring import LinearSteps, measure_rows
from .options import VARIANCE, PcaOptions
from .regression import FEW_ROWS_PER_INPUT, Residuals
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
        detrending, watched = None, Residuals.undetrended(sample)
        if options.detrend != "none":
            detrending, watched = Detrending.fit(options.detrend, sample, like.detrending if like else None)
        if (options.components or 0) > (columns := len(watched.moments.mean)):
            raise InputError(f"--components {options.components} is more than the {columns} columns in use")
        pca = fit_pca(
            watched.moments,
            variance=options.variance or VARIANCE,
            components=like.pca.components if like else options.components,
            shrinkage=like.pca.shrinkage if like else choose_shrinkage(watched.rows()),
            weighted=options.weighted_spe,
            least_scale=FOLD_SCALE * like.pca.scale if like else LEAST_SCALE,
        )
        if not (like or options.classic):  # the textbook's chart keeps every digit
            pca = replace(pca, loadings=rounded_loadings(pca.loadings, pca.eigenvalues))
        levels = None
        if options.per_sensor:
            levels = Levels.fit(sample, options, like.levels if like else None, detrending, watched)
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
        whole = Segments.of(np.zeros(len(rows.z), np.int64))
        return self.measure_each([self], Rows(rows.z, whole))

    @classmethod
    def measure_each(cls, detectors: Sequence[Self], rows: Rows) -> Measures:
        window, segments, first = np.ascontiguousarray(rows.z), rows.segments, detectors[0]
        detectors = [detectors[model] for model in segments.models.tolist()]
        trusted = np.array([detector.trusted for detector in detectors])
        gaps = find_gaps(window, segments, trusted, first.options.lags)
        statistics, noise, level_errors = first._steps.allocate(len(window))
        watched = [
            detectors[stream]._measure(
                window[part], gaps.get(stream), statistics[part], noise[part], level_errors[part]
            )
            for stream, part in by_model(segments.stream)
        ]
        values = {"t2": statistics[:, 0], "spe": statistics[:, 1]}
        if first.levels:
            values["shift"] = level_errors
            values["noise"] = noise if noise.shape[1] == first.sensors else first._by_lag(noise).sum(axis=1)

        def of_stream(stream: int, some: IntArray, smoothed: Mapping[str, FloatArray]) -> FloatArray:
            within = segments.depth[some]
            found: FloatArray = detectors[stream]._contributions(
                window[some], watched[stream][within], smoothed
            )
            if stream in gaps:
                found[gaps[stream].missing[within, : first.sensors]] = 0.0
            return found

        return Measures(values, contributions_by_stream(of_stream, segments))

    def _measure(
        self,
        window: FloatArray,
        gaps: Gaps | None,
        statistics: FloatArray,
        noise: FloatArray,
        level_errors: FloatArray,
    ) -> FloatArray:
        """Fill the gaps, and write the `Measured` arrays. Returns what the linear steps started from."""
        lost = self._gap_model.fill(window, gaps) if gaps else None
        watched = window
        if self.detrending and not self._is_linear:
            watched = self.detrending.residuals(window, gaps.rows if gaps else np.arange(0), self.pca.mean)
        levels = self.levels.of(window, gaps.missing if gaps else None) if self.levels else window
        measure_rows(watched, levels, *self._steps, statistics, noise, level_errors)
        if gaps and lost:
            self._gap_model.restore(statistics, noise, gaps, lost)
            if self.levels:
                self.levels.clear_unknown(level_errors, gaps.missing)
        return watched

    @cached_property
    def _is_linear(self) -> bool:
        return not self.detrending or self.detrending.linear is not None

    @cached_property
    def _steps(self) -> LinearSteps:
        noise_unit = np.ones(len(self.pca.scale)) if self.overfitted else 1 / self.pca.scale
        return LinearSteps.of(
            self.detrending.linear if self.detrending else None, self.pca, noise_unit, self.levels
        )

    def _contributions(
        self, window: FloatArray, watched: FloatArray, smoothed: Mapping[str, FloatArray]
    ) -> FloatArray:
        if not self._is_linear:
            centred = watched - self.pca.mean
            errors = (centred @ contributions.conditional_errors(self.pca.covariance_power(-1)))[:, None]
        else:
            centred = window - (self.detrending or self.pca).mean
            errors = self._by_lag(contributions.errors_over_lags(centred, self.window_precision, self._roots))
        if not self.levels:
            return contributions.reconstruction(errors)
        measured = self._steps.allocate(len(window))
        measure_rows(watched, self.levels.of(window, None), *self._steps, *measured)
        return contributions.with_memory(errors, measured.level_errors, smoothed, self.options.smoothing)

    def _by_lag(self, values: FloatArray) -> FloatArray:
        """(rows, lags + 1, sensors), from a value for each place of a window."""
        return values.reshape(len(values), self.options.lags + 1, -1)[:, :, : self.sensors]

    @cached_property
    def _gap_model(self) -> GapModel:
        return GapModel.of(self.detrending, self.pca, self._steps.noise_unit)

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
