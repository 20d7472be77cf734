"""Limits from rows that the model has not seen.

A model fits its own training rows too well, so limits read off them are far too low. Each contiguous fold
is therefore measured by a model fitted to the others, and the limits are read off that series.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon.estimators.covariance import Moments
from spcmon.thresholds import Dependence, fit_dependence, upper_limit
from spcmon.thresholds.registry import threshold_names

from ....core.progress import Progress
from ...base import Limits
from ...segments import Segments
from ..chunks import FIT_CELLS, chunk_rows, chunks, for_streams
from ..detector import Detector, Rows, Sample
from ..options import CalibratedOptions
from ..smoothers import Smoother
from .training import Training

FOLDS, FEWEST_FOLDS, FOLD_ROWS = 10, 3, 50
"""Short data gets fewer folds, as a short fold is too like its neighbours."""
MOST_SURPRISE = 10.0
LONG_STREAM_ROWS = 250
"""Streams of so many rows are each cut into folds. Shorter ones are held out whole."""
COMPARED_ROWS = 20_000
"""The thresholds that are not in use are only shown for comparison, and go by so many of the last rows."""
LEAST_LIMIT = 1e-6
"""For a statistic that is zero but for rounding, as SPE is when the components explain everything."""


@dataclass(frozen=True, eq=False)
class Calibrated:
    """One statistic over the training rows, and what was read off it."""

    series: FloatArray
    dependence: Dependence
    thresholds: Mapping[str, float]
    """The limit by each method."""
    limits: Limits


@dataclass(frozen=True, eq=False)
class Calibration:
    detector: Detector
    smoothers: Mapping[str, Smoother]
    statistics: Mapping[str, Calibrated]
    fold: IntArray
    """Of each of the training's `rows`."""


def calibrate(
    kind: type[Detector], training: Training, options: CalibratedOptions, progress: Progress
) -> Calibration:
    """Fit a detector, its smoothers and their limits."""
    rng = np.random.default_rng(options.seed)
    stream = np.unique(training.data.stream[training.rows], return_inverse=True)[1]
    fold = _folds(stream) if options.calibration == "held-out" else np.zeros_like(stream)
    progress("fitting the model", 0, 1)
    chosen, z = training.sample
    sample_fold, sensors = fold[chosen], training.lagged.sensors
    parts = {part: Moments.of(z[sample_fold == part]) for part in np.unique(sample_fold).tolist()}
    whole = Sample(z, sensors, rng, Moments.pooled([*parts.values()]))
    detector = kind.fit(whole, options, None)

    def fitted_without(held: int) -> Detector:
        moments = Moments.pooled([moments for part, moments in parts.items() if part != held])
        rows = sample_fold != held
        return kind.fit(replace(whole, z=z[rows], moments=moments, in_fold=rows), options, detector)

    def models() -> Iterator[tuple[Detector, IntArray]]:
        for held in range(count := int(fold.max()) + 1):
            progress(f"calibrating {options.calibration}", held, count)
            yield fitted_without(held) if count > 1 else detector, np.flatnonzero(fold == held)

    measures = _measure(models(), detector, training, stream, options.statistics)
    if options.screen and options.calibration == "held-out":
        _temper(measures, detector, training, stream)
    smoothers, statistics = {}, {}
    for done, name in enumerate(options.statistics):
        progress("setting limits", done, len(options.statistics))
        values = measures.pop(name)
        if smoother_type := kind.smoothers(options).get(name):
            smoothers[name] = smoother_type.fit(values, stream, options)
            statistics[name] = _smoothed_limits(smoothers[name], values, stream, options)
        else:
            in_sample = options.calibration == "in-sample"
            textbook = detector.textbook_limit(name, len(chosen), options.alpha) if in_sample else None
            statistics[name] = _read_limits(values, options, textbook)
    return Calibration(detector, smoothers, statistics, fold)


def _folds(stream: IntArray) -> IntArray:
    segments = Segments(stream)
    if len(segments.counts) > 1 and np.median(segments.counts) >= LONG_STREAM_ROWS:
        return FOLDS * segments.depth // segments.counts[stream]
    folds = min(max(round(len(stream) / FOLD_ROWS), FEWEST_FOLDS), FOLDS)
    return folds * np.arange(len(stream)) // len(stream)


def _temper(
    measures: dict[str, FloatArray], detector: Detector, training: Training, stream: IntArray
) -> None:
    """Cap each held-out value at `MOST_SURPRISE` times what the final model makes of that row.

    A relation that holds exactly in all folds but one gives that fold values in the millions. The final model
    has seen it break, and does not rely on it; a limit set on those values would never be reached.
    """
    usual = {name: np.median(values) for name, values in measures.items() if values.ndim == 1}
    if names := [name for name in usual if measures[name].max() > MOST_SURPRISE * usual[name] > 0]:
        final = _measure([(detector, np.arange(len(stream)))], detector, training, stream, names)
        for name in names:
            np.minimum(
                measures[name], MOST_SURPRISE * np.maximum(final[name], usual[name]), out=measures[name]
            )


def _measure(
    models: Iterable[tuple[Detector, IntArray]],
    whole: Detector,
    training: Training,
    stream: IntArray,
    names: Sequence[str],
) -> dict[str, FloatArray]:
    """Each stream's state runs on from one fold's model to the next, as it does over a refit."""
    state = for_streams(whole.initial_state(), int(stream[-1]) + 1)
    measures: dict[str, FloatArray] = {}
    for model, places in models:
        for part, segments, chunk_state in chunks(
            stream[places], state, chunk_rows(training.lagged.width, FIT_CELLS)
        ):
            rows = Rows(training.windows(training.rows[places[part]]), segments)
            found = model.measure(rows, chunk_state).values
            for name, values in ((name, found[name]) for name in names):
                if name not in measures:  # single precision halves the largest arrays of a fit
                    precision = np.float32 if values.ndim > 1 else np.float64
                    measures[name] = np.empty((len(stream), *values.shape[1:]), precision)
                measures[name][places[part]] = values
    return measures


def _smoothed_limits(
    smoother: Smoother, values: FloatArray, stream: IntArray, options: CalibratedOptions
) -> Calibrated:
    series, other = smoother.series(values, stream), smoother.limit_series(values, stream, options)
    textbook, least = smoother.textbook_limit(options.alpha), smoother.least_limit(options.alpha)
    if other is None:
        return _read_limits(series, options, textbook, least)
    read = _read_limits(other, options, textbook, least)
    limits = replace(read.limits, center=float(series.mean()))
    return Calibrated(series, fit_dependence(series, options.dependence), read.thresholds, limits)


def _read_limits(
    series: FloatArray, options: CalibratedOptions, textbook: float | None, least: float = 0.0
) -> Calibrated:
    dependence = fit_dependence(series, options.dependence)
    found = {
        method: upper_limit(
            series if method == options.threshold else series[-COMPARED_ROWS:],
            options.alpha,
            method,
            dependence=dependence,
            rng=options.seed,
        )
        for method in threshold_names()
    }
    if textbook is not None:
        found["parametric"] = textbook
    found = {method: max(limit, least, LEAST_LIMIT) for method, limit in found.items()}
    return Calibrated(series, dependence, found, Limits(None, float(series.mean()), found[options.threshold]))
