"""Two charts of samples, written as a contributor would: a p chart of counts, and an X-bar chart.

`python -m tests.support.charts.samples` is `spcmon` with both in its registry.
"""

import sys
from dataclasses import dataclass

import numpy as np

from spcmon.monitor.charts.base import Chart, Limits, Scores
from spcmon.monitor.charts.findings import Findings
from spcmon.monitor.charts.options import FitOptions
from spcmon.monitor.charts.registry import KINDS, Kind
from spcmon.monitor.cli.main import run
from spcmon.monitor.core.batch import ColumnType, Inputs

ENTRIES = {
    "proportion": Kind("tests.support.charts.samples:PChart", "The share of defective units in each lot."),
    "mean": Kind("tests.support.charts.samples:MeanChart", "The mean of each subgroup of measurements."),
}


@dataclass(frozen=True)
class PChart(Chart):
    """Limits at p ± 3 sqrt(p (1 − p) / n), for each lot's size n."""

    kind = "proportion"
    inputs = Inputs({"defective": ColumnType.COUNT, "inspected": ColumnType.SIZE})

    class options_type(FitOptions):
        inputs = property(lambda _: PChart.inputs)
        statistics = property(lambda _: ("proportion",))

    center: float
    usual_size: float

    @classmethod
    def fit(cls, data, options, progress):
        defective, inspected = data.values[~np.isnan(data.values).any(axis=1)].T
        return cls(float(defective.sum() / inspected.sum()), float(np.median(inspected))), Findings()

    def _limits_at(self, size):
        margin = 3 * np.sqrt(self.center * (1 - self.center) / size)
        return np.maximum(self.center - margin, 0), self.center + margin

    @property
    def limits(self):
        lower, upper = self._limits_at(self.usual_size)
        return {"proportion": Limits(float(lower), self.center, float(upper))}

    def score(self, batch, state):
        defective, inspected = np.hsplit(batch.values, 2)
        return Scores(defective / inspected, *self._limits_at(inspected))


@dataclass(frozen=True)
class MeanChart(Chart):
    """Limits at the grand mean ± 3 sd / sqrt(n), for each subgroup's size n."""

    kind = "mean"
    inputs = Inputs({"value": ColumnType.MEASUREMENTS}, subgroup_size=4)

    class options_type(FitOptions):
        inputs = property(lambda _: MeanChart.inputs)
        statistics = property(lambda _: ("mean",))

    center: float
    sd: float

    @classmethod
    def fit(cls, data, options, progress):
        return cls(float(np.nanmean(data.values)), float(np.nanstd(data.values, ddof=1))), Findings()

    @property
    def limits(self):
        return {"mean": Limits(self.center - 1.5 * self.sd, self.center, self.center + 1.5 * self.sd)}

    def score(self, batch, state):
        size = (~np.isnan(batch.values)).sum(axis=1, keepdims=True)
        size = np.where(size > 0, size, np.nan)
        margin = 3 * self.sd / np.sqrt(size)
        mean = np.nansum(batch.values, axis=1, keepdims=True) / size
        return Scores(mean, self.center - margin, self.center + margin)


if __name__ == "__main__":
    KINDS.update(ENTRIES)
    sys.exit(run(sys.argv[1:]))
