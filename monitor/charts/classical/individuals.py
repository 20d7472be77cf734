"""Shewhart limits on each sensor by itself. The statistic is the furthest that any is from its centre.

The statistic is max |x − centre| / sigma over the sensors. The textbook's sigma is the mean moving range
divided by 1.128, and its limit is 3. A short baseline gets those if it looks independent and normal. The
moving range and the run rules are further statistics, each the highest over the sensors.
Source: Shewhart (1931).

>>> import numpy as np
>>> from spcmon import Batch, fit
>>> rows = Batch.of(np.random.default_rng(0).normal(size=(300, 2)), columns="ab")
>>> model, _ = fit("individuals", rows, {"classic": True})
>>> round(model.chart.limits["individuals"].upper, 1)
3.0
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any, Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon._stored import Positive, Shape
from spcmon.estimators.quality.sigma import d2, d3, moving_range_sigma

from ...core.batch import Batch
from ...core.errors import InputError
from ...core.progress import Progress
from ..base import Limits
from ..findings import Findings, Table
from ..segments import Segments, State
from ..sensors import Detector, Measures, Rows, Sample
from ..sensors.smoothers import Smoothed, Smoother
from ..shewhart import run_rules
from ..shewhart.capability import capability_findings
from .chart import ClassicalChart
from .options import IndividualsOptions
from .short_baseline import choose_method, normal_limit, normal_rate

__all__ = ["IndividualsChart", "IndividualsOptions"]

TAIL_ROWS = 10
"""Training rows beyond the quantile from which a side's sigma is taken."""
LEAST_SIGMA, FOLD_SIGMA = 1e-3, 0.25
"""In standard deviations; and in a fold, as a share of the sigma over all rows."""


@dataclass(frozen=True, eq=False)
class Deviations(Detector[IndividualsOptions]):
    """Each reading's distance from its sensor's centre, in the sigmas of that side."""

    centre: Annotated[FloatArray, Shape("sensors")]
    sigma: Annotated[FloatArray, Shape(2, "sensors", positive=True)]
    """(2, sensors): below, and above."""
    options: IndividualsOptions

    @classmethod
    def fit(cls, sample: Sample, options: IndividualsOptions, like: Self | None) -> Self:
        z = sample.z
        if options.sigma == "tails":
            centre, sigma = _tails(z)
        else:
            both = z.std(axis=0, ddof=1) if options.sigma == "sd" else [moving_range_sigma(x) for x in z.T]
            centre, sigma = z.mean(axis=0), np.array([both, both])
        return cls(centre, np.maximum(sigma, FOLD_SIGMA * like.sigma if like else LEAST_SIGMA), options)

    @classmethod
    def smoothers(cls, options: IndividualsOptions) -> Mapping[str, type[Smoother]]:
        return {"individuals": Furthest}

    def initial_state(self) -> State:
        previous = {"previous": np.full(len(self.centre), np.nan)} if self.options.moving_range else {}
        return previous | run_rules.initial_state(self.options, len(self.centre))

    def measure(self, rows: Rows, state: State) -> Measures:
        scores = rows.z - self.centre
        by_sensor = {}
        if self.options.moving_range:
            steps = scores - rows.segments.previous(scores, state["previous"])
            by_sensor["moving_range"] = np.nan_to_num(np.abs(steps)) / self.sigma.mean(axis=0)
            state["previous"] = scores[rows.segments.last]
        scores /= np.where(scores < 0, *self.sigma)
        counts = np.nan_to_num(run_rules.rule_counts(self.options, scores, rows.segments, state))
        by_sensor |= dict(zip(self.options.rule_statistics, np.moveaxis(counts, 2, 0), strict=True))
        longest = np.array([limits.upper for limits in run_rules.rule_limits(self.options).values()])

        def contributions(some: IntArray, smoothed: Mapping[str, FloatArray]) -> FloatArray:
            breaks_rule = (counts[some] > longest).any(axis=2)
            size = np.where(breaks_rule, 3.0, 0.0)  # a broken rule weighs as much as a point at the limit
            for name in by_sensor.keys() & {"moving_range"}:
                size = np.maximum(size, by_sensor[name][some] / np.sqrt(2))
            deviations = smoothed["individuals"]
            return np.asarray(np.copysign(np.maximum(np.abs(deviations), size) ** 2, deviations))

        highest = {name: values.max(axis=1) for name, values in by_sensor.items()}
        return Measures({"individuals": np.nan_to_num(scores, copy=False), **highest}, contributions)

    def textbook_limit(self, statistic: str, rows: int, alpha: float) -> float | None:
        return d2(2) + normal_limit(alpha, len(self.centre)) * d3(2) if statistic == "moving_range" else None


def _tails(z: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The median, and for each side the sigma of a normal tail as long. So a skewed or heavy-tailed sensor
    gets room where it needs it, and does not widen the limits of the rest."""
    from scipy.special import ndtri

    share = float(np.clip(TAIL_ROWS / len(z), 0.0005, 0.1))
    low, median, high = np.quantile(z, [share, 0.5, 1 - share], axis=0)
    by_quantile = np.array([median - low, high - median]) / -ndtri(share)
    # A reading that moves in steps can have its quantile on its median.
    by_moment = np.sqrt(
        [2 * np.square(side(z - median, 0)).mean(axis=0) for side in (np.minimum, np.maximum)]
    )
    return median, np.maximum(np.maximum(by_quantile, by_moment), 0.1 * z.std(axis=0))


@dataclass(frozen=True, eq=False)
class Furthest(Smoother):
    """The largest magnitude among the sensors' deviations, or among their EWMAs in their own sigmas."""

    spread: Annotated[FloatArray, Shape("sensors", positive=True)]
    """The sigma of each EWMA, in sigmas of a reading."""
    cap: Positive
    """A deviation counts in full on its own row, and is remembered up to this."""

    @classmethod
    def fit(cls, values: FloatArray, stream: IntArray, options: Any) -> Self:
        weight, ones = options.smoothing, np.ones(values.shape[1])
        unit = cls(weight, ones, 8.0 if options.screen else 1e4)
        spread = ones * np.sqrt(weight / (2 - weight))
        if weight < 1 and not options.classic:
            squares = sum(np.square(part.detail).sum(axis=0) for part in unit.through(values, stream))
            spread = np.maximum(spread, np.sqrt(squares / len(values)))
        return replace(unit, spread=spread)

    def start(self) -> FloatArray:
        return np.zeros(len(self.spread))

    def run(self, values: FloatArray, segments: Segments, level: FloatArray) -> Smoothed:
        if self.weight < 1:
            kept = np.clip(values, -self.cap, self.cap)
            average, level = segments.ewma(kept, self.weight, level)
            values = average + self.weight * (values - kept)
        values = values / self.spread
        return Smoothed(np.abs(values).max(axis=1), level, values)

    def textbook_limit(self, alpha: float) -> float:
        """Šidák's, for independent normal sensors."""
        return normal_limit(alpha, len(self.spread))


class IndividualsChart(ClassicalChart[IndividualsOptions]):
    """Signals when a sensor leaves its own limits, which `normal_ranges` gives in the sensor's units."""

    kind = "individuals"
    options_type = IndividualsOptions
    detector_type = Deviations

    @classmethod
    def fit(cls, data: Batch, options: IndividualsOptions, progress: Progress) -> tuple[Self, Findings]:
        method = choose_method(data, options)
        chart, findings = super().fit(data, method.options, progress)
        findings = replace(findings, notes=[*findings.notes, *method.notes])
        if method.rate is not None:
            promise = f"In control, about {100 * method.rate:.2g}% of rows will lie beyond the limits."
            facts = {**findings.facts, "false_signal_rate": method.rate}
            findings = replace(findings, facts=facts, promises=[promise])
        return chart, findings.joined(chart._of_rules(options)).joined(chart._capability(data, options))

    def _of_rules(self, options: IndividualsOptions) -> Findings:
        if not options.rules:
            return Findings()
        scores = np.random.default_rng(options.seed).normal(size=run_rules.SIMULATED)
        return run_rules.rule_findings(options, scores, np.abs(scores) > self.upper, "readings of a sensor")

    def _capability(self, data: Batch, options: IndividualsOptions) -> Findings:
        if options.specification is None:
            return Findings()
        if self.lagged.sensors > 1:
            raise InputError("--lsl and --usl are of one measured value: choose it with --columns")
        values = data.select(self.lagged.columns[:1]).values
        values = values[~np.isnan(values)]
        sigma = options.known_sigma or moving_range_sigma(values)
        return capability_findings(options.specification, values, sigma, options.seed)

    def normal_ranges(self) -> Mapping[str, Limits]:
        return {**super().normal_ranges(), **self._sensor_limits(of_average=False)}

    def _sensor_limits(self, *, of_average: bool) -> dict[str, Limits]:
        detector, smoother, lagged = self.detector, self.smoothers[self.kind], self.lagged
        assert isinstance(detector, Deviations) and isinstance(smoother, Furthest)
        below, above = self.upper * detector.sigma * (smoother.spread if of_average else 1.0)
        ends = lagged.mean + lagged.scale * (detector.centre + np.array([-below, 0 * below, above]))
        return {name: Limits(*values) for name, values in zip(lagged.columns, ends.T.tolist(), strict=False)}

    def _textbook_rate(self, limit: float) -> float:
        return normal_rate(limit, self.lagged.sensors)

    def _with_standards(self, options: IndividualsOptions) -> Self:
        """With the run rules' own limits, and with a centre or a sigma that is known."""
        detector, sensors = self.detector, slice(self.lagged.sensors)
        assert isinstance(detector, Deviations)
        mean, scale = self.lagged.mean[sensors], self.lagged.scale[sensors]
        if options.center is not None:
            detector = replace(detector, centre=(options.center - mean) / scale)
        if sigma := options.known_sigma:
            detector = replace(detector, sigma=np.array([sigma / scale] * 2))
        return replace(self, detector=detector, bounds={**self.bounds, **run_rules.rule_limits(options)})

    def _moving_range_limits(self) -> dict[str, Limits]:
        """In each sensor's units. Where the statistic is not watched, these are the textbook's."""
        assert isinstance(self.detector, Deviations)
        watched = self.bounds.get("moving_range")
        upper = (watched and watched.upper) or d2(2) + self.upper * d3(2)
        sigmas = self.detector.sigma.mean(axis=0) * self.lagged.scale[: self.lagged.sensors]
        named = zip(self.lagged.columns, sigmas.tolist(), strict=False)
        return {name: Limits(0.0, d2(2) * sigma, upper * sigma) for name, sigma in named}

    def _finish(self, findings: Findings, options: IndividualsOptions) -> tuple[Self, Findings]:
        chart = self._with_standards(options)
        title = "Limits of each sensor" + "'s moving average" * (options.smoothing < 1)
        findings = findings.joined(_listed(title, "sensor_limits", chart._sensor_limits(of_average=True)))
        if options.moving_range or (options.sigma == "moving-range" and options.smoothing == 1):
            title = "Limits of the moving range" + ", which --moving-range watches" * (
                not options.moving_range
            )
            findings = findings.joined(_listed(title, "moving_range_limits", chart._moving_range_limits()))
        return chart, findings


def _listed(title: str, key: str, limits: Mapping[str, Limits]) -> Findings:
    rows = [(name, sensor.lower, sensor.center, sensor.upper) for name, sensor in limits.items()]
    table = Table(title, ("sensor", "lower", "centre", "upper"), rows, in_terminal=True)
    return Findings(tables=[table], facts={key: {name: asdict(sensor) for name, sensor in limits.items()}})
