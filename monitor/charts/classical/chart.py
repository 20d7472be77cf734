"""A chart of one statistic with a textbook theory, so that its limit can be given rather than learnt."""

from abc import abstractmethod
from dataclasses import replace
from typing import Self, TypeVar

from ...core.batch import Batch
from ...core.errors import InputError
from ...core.progress import Progress
from ..findings import Findings
from ..sensors import SensorChart
from .options import ClassicalOptions

Options = TypeVar("Options", bound=ClassicalOptions)


class ClassicalChart(SensorChart[Options]):
    """Its statistic has the name of its kind, and comes from a smoother."""

    @classmethod
    def fit(cls, data: Batch, options: Options, progress: Progress) -> tuple[Self, Findings]:
        chart, findings = super().fit(data, options, progress)
        if options.fixes_limit:
            # What a limit promises depends on the sensors in use. Fit again to report that rate.
            limit = chart._fixed_limit(options)
            alpha = chart._textbook_rate(limit)
            if not 1e-10 <= alpha <= 0.99:
                raise InputError(
                    f"with {chart.lagged.sensors:,} sensors, a limit of {limit:.4g} would be crossed by "
                    f"{'nearly every' if alpha > 0.5 else 'hardly any'} in-control row. "
                    f"The usual one is {chart.upper:.4g}"
                )
            chart, findings = super().fit(data, options.model_copy(update={"alpha": alpha}), progress)
            chart = replace(
                chart, bounds={**chart.bounds, cls.kind: replace(chart.bounds[cls.kind], upper=limit)}
            )
        return chart._finish(findings, options)

    @property
    def upper(self) -> float:
        limit = self.bounds[self.kind].upper
        assert limit is not None
        return limit

    def _fixed_limit(self, options: Options) -> float:
        assert options.limit is not None
        return options.limit

    @abstractmethod
    def _textbook_rate(self, limit: float) -> float:
        """The share of independent normal rows that signal."""

    @abstractmethod
    def _finish(self, findings: Findings, options: Options) -> tuple[Self, Findings]:
        """Add what depends on the limit."""
