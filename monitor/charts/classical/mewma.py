"""The multivariate EWMA chart: z = λ·x + (1 − λ)·z, and the statistic (2 − λ) / λ · zᵀΣ⁻¹z.

Source: Lowry, Woodall, Champ and Rigdon (1992).

>>> import numpy as np
>>> from spcmon import Batch, fit
>>> rows = Batch.of(np.random.default_rng(0).normal(size=(300, 2)), columns="ab")
>>> model, _ = fit("mewma", rows, {"classic": True, "run_length": 200})
>>> round(model.chart.limits["mewma"].upper, 1)
8.6
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from spcmon.thresholds.radial import RadialChain

from ..sensors.smoothers import Smoother
from .accumulator import Accumulator, SumChart
from .innovations import Innovations
from .options import SumOptions

__all__ = ["MewmaChart", "MewmaOptions"]


class MewmaOptions(SumOptions):
    """The options of `spcmon fit mewma`."""

    smoothing: float = Field(
        0.1,
        ge=0.001,
        le=1,
        description="EWMA weight λ of the newest row. Less finds smaller shifts, but later.",
    )

    @property
    def statistics(self) -> tuple[str, ...]:
        return ("mewma",)


@dataclass(frozen=True, eq=False)
class MewmaSum(Accumulator):
    """The sum is z / λ, whitened."""

    @property
    def chain(self) -> RadialChain:
        return RadialChain(int(self.dimensions), decay=1 - self.weight)

    @property
    def memory(self) -> float:
        return 4 / self.weight

    def statistic(self, length: Any) -> Any:
        return self.weight * (2 - self.weight) * length**2

    def length(self, statistic: float) -> float:
        return math.sqrt(statistic / (self.weight * (2 - self.weight)))


class MewmaDetector(Innovations):
    @classmethod
    def smoothers(cls, options: SumOptions) -> Mapping[str, type[Smoother]]:
        return {"mewma": MewmaSum}


class MewmaChart(SumChart):
    """Finds a small, lasting shift of the mean in any direction."""

    kind = "mewma"
    options_type = MewmaOptions
    detector_type = MewmaDetector

    @property
    def parameters(self) -> Mapping[str, Any]:
        return {**super().parameters, "smoothing": self.accumulator.weight}
