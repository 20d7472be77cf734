"""The PCA chart's model and its statistics.

window ─ detrender ─ residuals ─┬─ PCA ───────────────────────── t2, spe
   │                            └─ each by itself ────────────── noise
   └──── levels, alone and given the others ──────────────────── shift
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon.estimators import contributions
from spcmon.estimators.covariance import LEAST_SCALE, choose_shrinkage
from spcmon.estimators.pca import Pca, fit_pca

from ...core.errors import InputError
from ..base import State
from ..findings import Findings
from ..sensors import (
    Detector,
    Ewma,
    LargestMean,
    LargestVariance,
    Measures,
    Rows,
    Sample,
    Segments,
    Smoother,
    read_array,
    trusted_magnitudes,
)
from ..sensors.detector import blame_by_stream
from ..sensors.stacking import by_model
from .findings import describe
from .gaps import GapModel, Gaps, Remaining
from .levels import Levels
from .measuring import LinearSteps, measure
from .options import VARIANCE, PcaOptions
from .recent_cache import recent_property
from .regression import FEW_ROWS_PER_INPUT
from .residuals import FOLD_SCALE, Detrending


@dataclass(frozen=True, eq=False)
class PcaDetector(Detector[PcaOptions]):
    options: PcaOptions
    sensors: int
    detrending: Detrending | None
    pca: Pca
    levels: Levels | None
    trusted: FloatArray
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
        detectors = [detectors[model] for model in segments.models.tolist()]
        trusted = np.array([own.trusted for own in detectors])
        if gaps := Gaps.find(window, segments, trusted, first.options.lags):
            gappy = [detectors[stream] for stream in gaps.segments.models.tolist()]
            remaining = gaps.fill(window, [own._gap_model for own in gappy])
        x = window if first._is_linear else cls._residuals(detectors, Rows(window, segments), gaps)
        statistics, noise, errors = measure([own._steps for own in detectors], segments.counts, x, window)
        if first.levels and first.levels.detrender:
            each = ((detectors[stream].levels, part) for stream, part in by_model(segments.stream))
            errors = np.concatenate([levels.errors(window[part]) for levels, part in each if levels])
        missing = np.zeros((len(window), first.sensors), bool)
        if gaps:
            cls._make_up_for(gappy, gaps, remaining, statistics, noise)
            cls._refill_levels(gappy, gaps, window, errors)
            missing[gaps.rows] = gaps.missing[:, : first.sensors]
        values = {"t2": statistics[:, 0], "spe": statistics[:, 1]}
        if first.levels:
            values["shift"] = errors
            values["noise"] = noise if noise.shape[1] == first.sensors else first._by_lag(noise).sum(axis=1)

        def blame(stream: int, some: IntArray, smoothed: Mapping[str, FloatArray]) -> FloatArray:
            found = detectors[stream]._contributions(window[some], x[some], smoothed)
            return np.where(missing[some], 0.0, found)

        return Measures(values, blame_by_stream(blame, segments))

    @property
    def _is_linear(self) -> bool:
        return not self.detrending or self.detrending.linear is not None

    @classmethod
    def _residuals(cls, detectors: Sequence[Self], rows: Rows, gaps: Gaps | None) -> FloatArray:
        """From detrenders that are not linear."""
        filled, found = np.zeros(len(rows.z), bool), []
        if gaps:
            filled[gaps.rows] = True
        for stream, part in by_model(rows.segments.stream):
            own = detectors[stream]
            assert own.detrending is not None
            found.append(own.detrending.residuals(rows.z[part], filled[part], own.pca.mean))
        return np.concatenate(found)

    @cached_property
    def _steps(self) -> LinearSteps:
        return LinearSteps.of(
            self.detrending.linear if self.detrending else None,
            self.pca,
            np.ones(len(self.pca.scale)) if self.overfitted else 1 / self.pca.scale,
            self.levels if self.levels and not self.levels.detrender else None,
        )

    @classmethod
    def _make_up_for(
        cls, gappy: Sequence[Self], gaps: Gaps, left: Remaining, statistics: FloatArray, noise: FloatArray
    ) -> None:
        """Bring the measures of filled rows to the size of whole rows', in place."""
        statistics[gaps.rows] = left.restore(statistics[gaps.rows])
        usual = np.square([own.pca.scale * own._steps.unit for own in gappy])[gaps.segments.stream]
        missing = gaps.missing[:, : noise.shape[1]]
        noise[gaps.rows] = np.where(missing, usual, noise[gaps.rows] / left.error_share)

    @classmethod
    def _refill_levels(
        cls, gappy: Sequence[Self], gaps: Gaps, window: FloatArray, errors: FloatArray
    ) -> None:
        """The levels fill a missing sensor by their own relations. A missing lag is nothing to them."""
        lacking = gaps.segments.total(np.asarray(gaps.missing[:, : gappy[0].sensors].any(axis=1)))
        for stream, part in by_model(gaps.segments.stream):
            if (levels := gappy[stream].levels) and (levels.detrender or lacking[stream]):
                errors[gaps.rows[part]] = levels.errors(window[gaps.rows[part]], gaps.missing[part])

    def _contributions(
        self, window: FloatArray, residuals: FloatArray, smoothed: Mapping[str, FloatArray]
    ) -> FloatArray:
        if not self._is_linear:
            centred = residuals - self.pca.mean
            errors = (centred @ contributions.conditional_errors(self.pca.covariance_power(-1)))[:, None]
        else:
            centred = window - (self.detrending or self.pca).mean
            errors = self._by_lag(contributions.errors_over_lags(centred, self.window_precision, self._roots))
        if not self.levels:
            return contributions.reconstruction(errors)
        return contributions.with_memory(errors, self.levels.errors(window), smoothed, self.options.smoothing)

    def _by_lag(self, values: FloatArray) -> FloatArray:
        """(rows, lags + 1, sensors), from a value for each place of a window."""
        return values.reshape(len(values), self.options.lags + 1, -1)[:, :, : self.sensors]

    @cached_property
    def _gap_model(self) -> GapModel:
        return GapModel.of(self.detrending, self.pca)

    @cached_property
    def _roots(self) -> FloatArray:
        return contributions.roots_over_lags(self.window_precision, self.options.lags)

    @recent_property
    def window_precision(self) -> FloatArray:
        precision = self.pca.covariance_power(-1)
        return self.detrending.window_precision(precision) if self.detrending else precision

    def textbook_limit(self, statistic: str, rows: int, alpha: float) -> float | None:
        from spcmon.thresholds import hotelling_limit

        return hotelling_limit(self.pca.components, rows, alpha) if statistic == "t2" else None

    @property
    def parameters(self) -> Mapping[str, Any]:
        return {"components": self.pca.components, "variance_explained": self.pca.explained}

    def findings(self) -> Findings:
        return describe(self.pca, self.options)

    def to_dict(self) -> dict[str, Any]:
        arrays = ("mean", "scale", "eigenvalues", "loadings")
        return {
            "components": self.pca.components,
            "shrinkage": self.pca.shrinkage,
            **{name: getattr(self.pca, name).tolist() for name in arrays},
            "trusted": self.trusted.tolist(),
            "overfitted": self.overfitted,
            "detrending": self.detrending.to_dict() if self.detrending else None,
            "levels": self.levels.to_dict() if self.levels else None,
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], options: PcaOptions, sensors: int) -> Self:
        width = (sensors + len(options.covariates)) * (options.lags + 1)
        detrending = (
            None if options.detrend == "none" else Detrending.from_dict(stored["detrending"], sensors, width)
        )
        size = sensors if detrending else width
        pca = Pca(
            read_array(stored["mean"], size),
            read_array(stored["scale"], size, positive=True),
            read_array(stored["eigenvalues"], size),
            read_array(stored["loadings"], size, size),
            int(stored["components"]),
            float(stored["shrinkage"]),
            options.weighted_spe,
        )
        if not (0 < pca.components <= size and 0 < pca.shrinkage <= 1):
            raise ValueError("the number of components or the shrinkage is out of range")
        if not np.allclose(pca.loadings.T @ pca.loadings, np.eye(size), atol=1e-6):
            raise ValueError("the loadings are not orthonormal")
        levels = Levels.from_dict(stored["levels"], options, sensors) if options.per_sensor else None
        return cls(
            options,
            sensors,
            detrending,
            pca,
            levels,
            read_array(stored["trusted"], width, positive=True),
            bool(stored["overfitted"]),
        )
