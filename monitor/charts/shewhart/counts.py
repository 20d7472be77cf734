"""Charts of counts: defective units among those inspected (p, np), and defects on some units (c, u).

The textbook's limits lie 3 binomial or Poisson deviations from the centre. Overdispersed counts have that
deviation multiplied by sigma z, the moving-range sigma of their standard scores. At a size where those limits
would pass over twice alpha, the limits are quantiles of the counts' distribution.
Sources: Montgomery, Introduction to Statistical Quality Control, chapter 7; Laney (2002).

>>> from spcmon import Batch, fit
>>> model, _ = fit("c", Batch.of([[14], [16], [18]], columns=["defects"]))
>>> model.chart.limits["count"]
Limits(lower=4.0, center=16.0, upper=28.0)
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, Self

import msgspec
import numpy as np
from pydantic import Field, model_validator

from spcmon._arrays import BoolArray, FloatArray
from spcmon._stored import Positive
from spcmon.estimators.quality import assumptions
from spcmon.estimators.quality.sigma import moving_range_sigma
from spcmon.thresholds import fit_dependence
from spcmon.thresholds.counts import CountModel

from ...core.batch import Batch, ColumnType, Inputs
from ...core.errors import InputError
from ...core.progress import Progress
from ...core.text import counted
from ..base import Limits
from ..findings import Answer, Doubt, Findings
from ..segments import State
from .chart import PlottedPoints, ShewhartChart
from .options import ShewhartOptions

MOST_COUNT = 1e15
"""Beyond this, floating point no longer tells one whole number from the next."""
SHORT_BASELINE, GROSS_DISPERSION = 50, 3.0
"""In fewer lots, a lesser dispersion may be the special causes that a baseline is taken to find. The
textbook's limits then stand, and the fit says that it cannot tell."""
DRAWS = 2000
Factor = Annotated[float, msgspec.Meta(ge=0)]


class CountOptions(ShewhartOptions):
    statistic: ClassVar[str]

    smoothing: float = Field(1.0, ge=1, le=1)  # without a description it has no flag
    laney: bool | None = Field(
        None, description="Widen the limits by Laney's sigma z. Default: where the counts are overdispersed."
    )

    @property
    def statistics(self) -> tuple[str, ...]:
        return (self.statistic, *self.rule_statistics)

    @property
    def fixed_size(self) -> float | None:
        """The size of every lot, where no column gives it."""
        return 1.0


class COptions(CountOptions):
    """The options of `spcmon fit c`."""

    statistic = "count"

    center: float | None = Field(None, gt=0, description="A known mean of the defects on one unit.")
    defects_column: str = Field("defects", description="Column with the number of defects.")

    @property
    def inputs(self) -> Inputs:
        return Inputs({self.defects_column: ColumnType.COUNT})


class UOptions(COptions):
    """The options of `spcmon fit u`."""

    statistic = "rate"

    units_column: str = Field("units", description="Column with the number of units, or the area or time.")

    @property
    def fixed_size(self) -> None:
        return None

    @property
    def inputs(self) -> Inputs:
        return Inputs({self.defects_column: ColumnType.COUNT, self.units_column: ColumnType.SIZE})

    @model_validator(mode="after")
    def _two_columns(self) -> Self:
        if self.defects_column == self.units_column:
            raise ValueError("--defects-column and --units-column name the same column")
        return self


class POptions(CountOptions):
    """The options of `spcmon fit p`."""

    statistic = "proportion"

    center: float | None = Field(None, gt=0, lt=1, description="A known proportion of defective units.")
    defective_column: str = Field("defective", description="Column with the number of defective units.")
    inspected_column: str = Field("inspected", description="Column with the number of units inspected.")
    subgroup_size: int | None = Field(
        None, ge=1, description="Units inspected in every lot, if no column says."
    )

    @property
    def fixed_size(self) -> float | None:
        return self.subgroup_size

    @property
    def inputs(self) -> Inputs:
        inspected = {} if self.subgroup_size else {self.inspected_column: ColumnType.COUNT}
        return Inputs({self.defective_column: ColumnType.COUNT, **inspected})

    @model_validator(mode="after")
    def _one_source_of_sizes(self) -> Self:
        if self.defective_column == self.inspected_column:
            raise ValueError("--defective-column and --inspected-column name the same column")
        if self.subgroup_size and self.inspected_column != self.default_of("inspected_column"):
            raise ValueError("give --subgroup-size or --inspected-column, not both")
        return self


class NpOptions(POptions):
    """The options of `spcmon fit np`."""

    statistic = "count"


@dataclass(frozen=True, eq=False)
class CountChart(ShewhartChart[CountOptions]):
    noun = "lot"
    binomial: ClassVar[bool]

    rate: Positive
    """The mean count for one unit."""
    usual_size: Positive
    sigma_z: Factor = 1.0
    dispersion: Positive = 1.0
    """The counts' variance over the binomial or Poisson one. Unlike sigma z, it takes in slow changes."""

    @classmethod
    def fit(cls, data: Batch, options: CountOptions, progress: Progress) -> tuple[Self, Findings]:
        counts, sizes = cls._columns(data, options)
        if cls.binomial and len(wrong := np.flatnonzero(counts > sizes)):
            row = wrong[0]
            raise InputError(
                f"row {data.row[row]}: {counts[row]:g} are defective of only {sizes[row]:g} inspected"
            )
        known = cls._is_valid(counts, sizes)
        if known.sum() < 1 + (options.center is None):
            raise InputError(f"too few lots to learn from: {known.sum()} have a count and a size")
        data, counts, sizes = data.take(known).by_stream()[0], counts[known], sizes[known]
        # Limits of no width would follow from a total of 0, so half a count stands in for it.
        total = min(max(counts.sum(), 0.5), sizes.sum() - 0.5 if cls.binomial else np.inf)
        chart = cls(
            options, options.center or float(total / sizes.sum()), float(np.sort(sizes)[len(sizes) // 2])
        )
        chart, findings, dispersion = chart._allowing_for_dispersion(counts, sizes)
        method = chart._method(sizes)
        notes = [f"Fitted to {counted(len(counts), 'lot')}. {_METHODS[method]}"]
        if np.ptp(sizes):
            notes.append(f"Each lot has limits for its size. Those shown are for {chart.usual_size:,g}.")
        findings = Findings(notes, facts={"sigma_z": chart.sigma_z, "limit_method": method}).joined(findings)
        rate = chart._false_signal_rate(counts, sizes, dispersion)
        return chart, findings.joined(chart.baseline_findings(data, rate))

    def _allowing_for_dispersion(self, counts: FloatArray, sizes: FloatArray) -> tuple[Self, Findings, float]:
        """The chart with Laney's correction if it needs that; the reason; and the dispersion to expect."""
        model, options = self._model(sizes), self.options
        scores = (counts - model.mean) / model.plain_sd
        if len(scores) < 3 or not np.ptp(scores):
            return self, Findings(), 1.0
        variance, short = float(scores.var(ddof=1)), len(scores) < SHORT_BASELINE
        varies = f"The counts vary {np.sqrt(variance):.2f} times as much as {self._family} ones"
        slow = variance > 1 and assumptions.is_autocorrelated(scores)
        wide = assumptions.is_overdispersed(scores) and (variance > GROSS_DISPERSION or not short)
        if options.laney or (options.laney is None and not options.classic and (slow or wide)):
            sigma_z = moving_range_sigma(scores)
            # The moving range understates a variance that builds up slowly, or in rare large counts.
            dispersion = max(sigma_z**2 if short and not slow else variance, 1.0)
            note = f"{varies}{', and are autocorrelated' * slow}. Laney's sigma z is {sigma_z:.3g}."
            return replace(self, sigma_z=sigma_z, dispersion=dispersion), Findings([note]), dispersion
        if assumptions.dispersion_p_value(scores) >= assumptions.TEST_LEVEL:
            return self, Findings(), 1.0
        reason = f"{varies}, and the limits do not allow for that."
        step = "Look for special causes. If there are none, fit again with `--laney`."
        return self, Findings(doubts=[Doubt(Answer.WITH_CARE, reason, step)]), variance

    def _false_signal_rate(self, counts: FloatArray, sizes: FloatArray, dispersion: float) -> float:
        """The mean over the rates and dispersions that may have given this baseline."""
        rng, lots = np.random.default_rng(self.options.seed), float(len(sizes))
        dispersions, rates = np.ones(DRAWS), np.full(DRAWS, self.rate)
        if dispersion > 1:
            lots = min(fit_dependence(counts / sizes).n_eff, lots)
            freedom = max(lots - 1, 3)
            dispersions = np.maximum(dispersion * freedom / rng.chisquare(freedom, DRAWS), 1.001)
        if self.options.center is None:
            units = lots * sizes.mean() / dispersion  # as many independent ones would fix the rate as well
            rates = rng.gamma(self.rate * units, size=DRAWS) + 1e-12
            rates /= (
                rates + rng.gamma((1 - self.rate) * units, size=DRAWS) + 1e-12 if self.binomial else units
            )
        some = rng.choice(sizes, DRAWS)
        model = replace(self._model(some), mean=rates * some, dispersion=dispersions)
        return float(model.share_outside(*self._count_limits(some)).mean())

    def _method(self, sizes: FloatArray) -> Literal["textbook", "laney", "exact"]:
        if not np.array_equal(self._count_limits(sizes), self._model(sizes).textbook_limits(self._sigmas)):
            return "exact"
        return "textbook" if self.sigma_z == 1 else "laney"

    @property
    def _family(self) -> str:
        return "binomial" if self.binomial else "Poisson"

    @property
    def _sigmas(self) -> float:
        return self.options.sigmas * self.sigma_z

    @classmethod
    def _columns(cls, batch: Batch, options: CountOptions) -> tuple[FloatArray, FloatArray]:
        size = options.fixed_size
        return batch.values[:, 0], batch.values[:, 1] if size is None else np.full(len(batch), float(size))

    @classmethod
    def _is_valid(cls, counts: FloatArray, sizes: FloatArray) -> BoolArray:
        sound_size = (sizes > 1 / MOST_COUNT) & (sizes < MOST_COUNT)
        return sound_size & (counts <= (sizes if cls.binomial else MOST_COUNT))

    def _model(self, sizes: FloatArray) -> CountModel:
        return CountModel(self.rate * sizes, sizes if self.binomial else None, self.dispersion)

    def _count_limits(self, sizes: FloatArray) -> tuple[FloatArray, FloatArray]:
        distinct, places = np.unique(sizes, return_inverse=True)
        model, options = self._model(distinct), self.options
        lower, upper = (
            model.textbook_limits(self._sigmas)
            if options.classic
            else model.limits(self._sigmas, options.alpha)
        )
        return lower[places], upper[places]

    def _points(self, counts: FloatArray, sizes: FloatArray) -> PlottedPoints:
        model = self._model(sizes)
        per = 1.0 if self.options.statistic == "count" else sizes
        values, lower, upper = ((array / per)[:, None] for array in (counts, *self._count_limits(sizes)))
        return PlottedPoints(values, lower, upper, (counts - model.mean) / (model.plain_sd * self.sigma_z))

    def points(self, batch: Batch, state: State) -> PlottedPoints:
        counts, sizes = self._columns(batch, self.options)
        valid = self._is_valid(counts, sizes)
        return self._points(np.where(valid, counts, np.nan), np.where(valid, sizes, self.usual_size))

    def simulated(self, shape: tuple[int, int], rng: np.random.Generator) -> tuple[FloatArray, BoolArray]:
        counts = self._model(np.array([self.usual_size])).draw(shape, rng).ravel()
        points = self._points(counts, np.full(len(counts), self.usual_size))
        return points.scores.reshape(shape), points.outside.reshape(shape)

    def usual_limits(self) -> Mapping[str, Limits]:
        size = np.array([self.usual_size])
        center, lower, upper, _ = self._points(self.rate * size, size)
        return {self.options.statistic: Limits(lower.item(), center.item(), upper.item())}

    @property
    def inputs(self) -> Inputs:
        return self.options.inputs

    @property
    def parameters(self) -> Mapping[str, Any]:
        return {"rate": self.rate, "usual_size": self.usual_size, "sigma_z": self.sigma_z}


_METHODS = {
    "textbook": "The limits are the textbook's.",
    "laney": "The limits are Laney's.",
    "exact": "The counts are too low or too skewed for limits at equal distances from the centre, so these "
    "are quantiles of their distribution.",
}


class PChart(CountChart):
    kind, options_type, binomial = "p", POptions, True


class NpChart(CountChart):
    kind, options_type, binomial = "np", NpOptions, True


class CChart(CountChart):
    kind, options_type, binomial = "c", COptions, False


class UChart(CountChart):
    kind, options_type, binomial = "u", UOptions, False
