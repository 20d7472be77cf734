"""What Phase I yields: a fitted distribution, and the limits for a subgroup of any size."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated

import numpy as np
from msgspec import Meta

from spcmon._arrays import FloatArray
from spcmon._stored import Positive, Sizes, Stored
from spcmon.estimators.lifetime import Censoring, Distribution
from spcmon.thresholds.run_length import Rule

from . import limits as rules
from .options import MAX_SUBGROUP_SIZE, PercentileOptions
from .sizes import SizeTable
from .statistic import Statistic


@dataclass(frozen=True, eq=False)
class ControlLimits(Stored):
    options: PercentileOptions
    family: str
    fitted: Mapping[str, float]
    """The family's parameters in Phase I."""
    censoring: Censoring
    size: Annotated[int, Meta(ge=2, le=MAX_SUBGROUP_SIZE)]
    """The usual size of a subgroup."""
    table: SizeTable
    widening: Annotated[float, Meta(ge=0)] = 0.0
    """What the guarantee adds to each limit, in standard deviations of the normal score or its EWMA."""
    smoothed_limit: Positive | None = None
    """The limit on the EWMA of the normal scores, on either side."""
    shewhart: rules.Shewhart | None = None
    zero: Positive | None = None
    """What a lifetime of 0 stands for, if Phase I showed that small ones are rounded to it."""
    lot_sd: Annotated[float, Meta(ge=0, le=100)] = 0.0
    """Between the logs of the lots' levels. `fitted` then describes the typical lot."""
    listed: Annotated[int, Meta(ge=2)] | None = None
    """The single lifetimes that make a subgroup, where its removed units are not among them."""
    _limits_by_size: dict[int, FloatArray] = field(default_factory=dict, init=False, repr=False)

    def check(self, sizes: Sizes) -> None:
        Distribution.of(self.family, **self.fitted)  # refuses an unknown family, or parameters out of range
        wanted = self.options.weight < 1, self.options.limits == "shewhart"
        if (bool(self.smoothed_limit), bool(self.shewhart)) != wanted:
            raise ValueError("the limits are not of the kind that the options name")

    @cached_property
    def statistic(self) -> Statistic:
        return Statistic(
            Distribution.of(self.family, **self.fitted), self.censoring, self.options, self.lot_sd
        )

    def plotted_limits(self, size: int) -> FloatArray:
        """The lower and upper limit that an ordinary subgroup of this size is reported with."""
        return self.smoothed_limits if self.options.only_smoothed else self.plain_limits(size)

    def plain_limits(self, size: int) -> FloatArray:
        """The lower and upper limit for one subgroup by itself; infinite on a side without one."""
        if (found := self._limits_by_size.get(size)) is None:
            if self.shewhart:
                found = self.shewhart.limits(self.options, size)
            else:
                assumed = self.table[size]
                found = rules.limits_of(
                    rules.single_rule(self.options, assumed).widened(self.widening), assumed
                )
            if size <= MAX_SUBGROUP_SIZE:
                self._limits_by_size[size] = found
        return found

    def rule(self, size: int) -> Rule:
        """The chart's limits on the normal scores of subgroups of this size."""
        if self.smoothed_limit is None:
            return rules.rule_of(self.plain_limits(size), self.table[size])
        lower = np.inf if self.options.side == "upper" else self.smoothed_limit
        upper = np.inf if self.options.side == "lower" else self.smoothed_limit
        rule = Rule(-lower, upper, self.options.weight)
        if self.options.combined:
            single = rules.single_rule(self.options, self.table[size])
            rule = replace(rule, single=(single.lower, single.upper))
        return rule.widened(self.widening)

    @cached_property
    def smoothed_limits(self) -> FloatArray:
        return rules.limits_of(self.rule(self.size), self.table[self.size])
