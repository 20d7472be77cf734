"""Shewhart limits on each sensor by itself. The statistic is the furthest that any is from its centre.

The statistic is max |x − centre| / sigma over the sensors. The textbook's sigma is the mean moving range
divided by 1.128, and its limit is 3.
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
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from spcmon._arrays import FloatArray, IntArray
from spcmon._stored import Positive, Shape

from ..base import Limits
from ..findings import Findings, Table
from ..segments import Segments, State
from ..sensors import Detector, Measures, Rows, Sample
from ..sensors.smoothers import Smoothed, Smoother
from .chart import ClassicalChart
from .options import ClassicalOptions

__all__ = ["IndividualsChart", "IndividualsOptions"]

D2 = 2 / np.sqrt(np.pi)
"""The mean range of two normal values, in standard deviations: 1.128."""
TAIL_ROWS = 10
"""Training rows beyond the quantile from which a side's sigma is taken."""
LEAST_SIGMA, FOLD_SIGMA = 1e-3, 0.25
"""In standard deviations; and in a fold, as a share of the sigma over all rows."""


class IndividualsOptions(ClassicalOptions):
    """The options of `spcmon fit individuals`. `alpha` is that of all sensors together."""

    textbook: ClassVar[Mapping[str, Any]] = {**ClassicalOptions.textbook, "sigma": "moving-range"}

    limit: float | None = Field(
        None,
        gt=0,
        le=1e6,
        description="Put each sensor's limits so many sigmas out, in place of --alpha. With --classic "
        "it is 3, unless --alpha is given.",
    )
    sigma: Literal["tails", "sd", "moving-range"] = Field(
        "tails", description="A sensor's sigma: one for each side from its tails, or one for both."
    )

    @classmethod
    def implied(cls, given: Mapping[str, Any], classic: bool) -> dict[str, Any]:
        has_rate = "alpha" in given or "false_alarms" in given
        three_sigma = classic and not has_rate and given.get("threshold") in (None, "parametric")
        return super().implied(given, classic) | ({"limit": 3.0} if three_sigma else {})

    @property
    def statistics(self) -> tuple[str, ...]:
        return ("individuals",)


@dataclass(frozen=True, eq=False)
class Deviations(Detector[IndividualsOptions]):
    """Each reading's distance from its sensor's centre, in the sigmas of that side."""

    centre: Annotated[FloatArray, Shape("sensors")]
    sigma: Annotated[FloatArray, Shape(2, "sensors", positive=True)]
    """(2, sensors): below, and above."""

    @classmethod
    def fit(cls, sample: Sample, options: IndividualsOptions, like: Self | None) -> Self:
        z = sample.z
        if options.sigma == "tails":
            centre, sigma = _tails(z)
        else:
            both = z.std(axis=0, ddof=1) if options.sigma == "sd" else np.abs(np.diff(z, axis=0)).mean(0) / D2
            centre, sigma = z.mean(axis=0), np.array([both, both])
        return cls(centre, np.maximum(sigma, FOLD_SIGMA * like.sigma if like else LEAST_SIGMA))

    @classmethod
    def smoothers(cls, options: IndividualsOptions) -> Mapping[str, type[Smoother]]:
        return {"individuals": Furthest}

    def measure(self, rows: Rows, state: State) -> Measures:
        centred = np.nan_to_num(rows.z - self.centre, copy=False)
        centred /= np.where(centred < 0, *self.sigma)
        return Measures({"individuals": centred}, lambda _, at: at["individuals"] * np.abs(at["individuals"]))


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
        from scipy.special import ndtri

        return float(-ndtri(-np.expm1(np.log1p(-alpha) / len(self.spread)) / 2))


class IndividualsChart(ClassicalChart[IndividualsOptions]):
    """Signals when a sensor leaves its own limits, which `normal_ranges` gives in the sensor's units."""

    kind = "individuals"
    options_type = IndividualsOptions
    detector_type = Deviations

    def normal_ranges(self) -> Mapping[str, Limits]:
        return {**super().normal_ranges(), **self._sensor_limits(of_average=False)}

    def _sensor_limits(self, *, of_average: bool) -> dict[str, Limits]:
        detector, smoother, lagged = self.detector, self.smoothers[self.kind], self.lagged
        assert isinstance(detector, Deviations) and isinstance(smoother, Furthest)
        below, above = self.upper * detector.sigma * (smoother.spread if of_average else 1.0)
        ends = lagged.mean + lagged.scale * (detector.centre + np.array([-below, 0 * below, above]))
        return {name: Limits(*values) for name, values in zip(lagged.columns, ends.T.tolist(), strict=False)}

    def _textbook_rate(self, limit: float) -> float:
        from scipy.special import ndtr

        return float(-np.expm1(self.lagged.sensors * np.log1p(-2 * ndtr(-limit))))

    def _finish(self, findings: Findings, options: IndividualsOptions) -> tuple[Self, Findings]:
        limits = self._sensor_limits(of_average=True)
        table = Table(
            "Limits of each sensor" + "'s moving average" * (options.smoothing < 1),
            ("sensor", "lower", "centre", "upper"),
            [(name, sensor.lower, sensor.center, sensor.upper) for name, sensor in limits.items()],
        )
        facts = {**findings.facts, "sensor_limits": {name: asdict(sensor) for name, sensor in limits.items()}}
        return self, replace(findings, tables=[*findings.tables, table], facts=facts)
