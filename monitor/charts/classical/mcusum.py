"""Crosier's multivariate CUSUM chart.

With c the Mahalanobis length of s + x, the sum s becomes (s + x)·max(1 − k/c, 0). Its length is charted.

Source: Crosier (1988).

>>> import numpy as np
>>> from spcmon import Batch, fit
>>> rows = Batch.of(np.random.default_rng(0).normal(size=(300, 2)), columns="ab")
>>> model, _ = fit("mcusum", rows, {"classic": True, "run_length": 200})
>>> round(model.chart.limits["mcusum"].upper, 1)
5.5
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from spcmon._arrays import FloatArray, IntArray
from spcmon._stored import Positive
from spcmon.thresholds.radial import RadialChain
from spcmon.thresholds.resampling import mean_errors

from ..segments import Segments
from ..sensors.smoothers import Smoothed, Smoother
from .accumulator import Accumulator, SumChart
from .innovations import Innovations
from .options import SumOptions

__all__ = ["McusumChart", "McusumOptions"]

REFERENCE = 0.5


class McusumOptions(SumOptions):
    """The options of `spcmon fit mcusum`."""

    reference: float = Field(
        REFERENCE,
        ge=0.05,
        le=10,
        description="Crosier's k: half the shift to find, as a Mahalanobis distance.",
    )

    @model_validator(mode="after")
    def _no_theory_of_smoothing(self) -> Self:
        if self.smoothing < 1 and self.fixes_limit:
            raise ValueError("with --smoothing, give --alpha rather than --limit or --run-length")
        return self

    @property
    def statistics(self) -> tuple[str, ...]:
        return ("mcusum",)


@dataclass(frozen=True, eq=False)
class McusumSum(Accumulator):
    """A stream's level is its sum, and then the EWMA of its statistic."""

    reference: Positive = REFERENCE

    @classmethod
    def fit(cls, values: FloatArray, stream: IntArray, options: Any) -> Self:
        fitted, reference = super().fit(values, stream, options), options.reference
        if options.calibration == "held-out" and options.threshold != "parametric":
            # The training mean's error is a lasting shift too. Near k, it would pass any limit in time.
            errors = mean_errors(fitted._steps(values))
            usual, rare = np.linalg.norm(errors), np.linalg.norm(errors) + 3 * np.linalg.norm(errors, 2)
            reference = float(max(reference + usual, rare))
        return replace(fitted, reference=reference)

    @cached_property
    def chain(self) -> RadialChain:
        return RadialChain(int(self.dimensions), reference=self.reference)

    @property
    def memory(self) -> float:
        return 2 * (self.dimensions + 4) / self.reference**2 + 4 / self.weight

    def statistic(self, length: Any) -> Any:
        return np.maximum(length - self.reference, 0.0)

    def length(self, statistic: float) -> float:
        return statistic + self.reference

    def start(self) -> FloatArray:
        return np.zeros(int(self.sensors) + 1)

    def run(self, values: FloatArray, segments: Segments, level: FloatArray) -> Smoothed:
        plain = super().run(values, segments, level[:, :-1])
        statistic, average = plain.statistic, level[:, -1:]
        if self.weight < 1:
            kept = np.minimum(statistic, self.ceiling)
            averages, average = segments.ewma(kept[:, None], self.weight, average)
            statistic = averages[:, 0] + self.weight * (statistic - kept)
        return Smoothed(statistic, np.hstack([plain.level, average]), plain.detail)

    def textbook_limit(self, alpha: float) -> float | None:
        return super().textbook_limit(alpha) if self.weight == 1 else None


class McusumDetector(Innovations):
    @classmethod
    def smoothers(cls, options: SumOptions) -> Mapping[str, type[Smoother]]:
        return {"mcusum": McusumSum}


class McusumChart(SumChart):
    """Finds a lasting shift of the mean of about twice its reference value, in any direction."""

    kind = "mcusum"
    options_type = McusumOptions
    detector_type = McusumDetector

    @property
    def parameters(self) -> Mapping[str, Any]:
        return {**super().parameters, "reference": self.accumulator.chain.reference}
