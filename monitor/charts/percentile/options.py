"""The options of `spcmon fit percentile`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from spcmon.estimators.lifetime import ESTIMATORS, FAMILIES, Censoring, Inspections
from spcmon.estimators.lifetime.methods import estimator_for
from spcmon.thresholds.run_length import Side

from ...core.batch import Inputs
from ..options import COMMAS, FitOptions, Names, OneOf, Smoothing, parsed

STATISTIC, SMOOTHED_STATISTIC = "percentile", "smoothed_percentile"
EWMA_WEIGHT = 0.2
MAX_SUBGROUP_SIZE = 1000
# The table of the estimate's distribution ends at six standard deviations.
MIN_ALPHA = 1e-7
MIN_SMOOTHING = 0.01
MIN_FAILURES = 5
"""In Phase I, for a chart."""
USUAL_FAMILIES = ("gpd", "le", "ge", "weibull", "lognormal", "loglogistic")
"""What a fit chooses from by default. The others come close to these, and would often win by chance."""

FamilyName = Annotated[str, OneOf(lambda: (*FAMILIES, "auto"))]
EstimatorName = Annotated[str, OneOf(ESTIMATORS.keys)]


class PercentileOptions(FitOptions):
    family: FamilyName | None = Field(
        None,
        description="Family of the lifetimes. By default the best of the first six; auto is the best of all.",
    )
    percentile: float = Field(
        0.1, ge=1e-9, le=1 - 1e-9, title="P", description="The percentile to watch, between 0 and 1."
    )
    estimator: EstimatorName = Field("mle", description="How a family is fitted. Censored data needs mle.")
    limits: Literal["bootstrap", "shewhart"] = Field(
        "bootstrap", description="Simulated limits, or a normal approximation."
    )
    side: Side = Field("both", description="Which limits there are.")
    smoothing: Smoothing | None = Field(  # type: ignore[assignment]
        None,
        description="Chart only an EWMA of this weight; 1 is each subgroup by itself. By default, both are "
        "charted within one alpha.",
    )
    resamples: int | None = Field(
        None,
        ge=100,
        le=10_000_000,
        description="Simulated subgroups. By default, enough that another seed moves a limit by under 2%.",
    )
    max_failures: int | None = Field(
        None, ge=2, le=10**9, title="R", description="Each subgroup's test stops at this failure."
    )
    max_time: float | None = Field(
        None, gt=0, title="T", description="Each subgroup's test stops at this time."
    )
    removals: Annotated[tuple[Annotated[int, Field(ge=0)], ...], COMMAS] = Field(
        (),
        title="R1,R2",
        description="Progressive type II: the running units taken off test at each failure.",
    )
    inspect_every: float | None = Field(
        None, gt=0, title="T", description="Each failure is recorded at the next multiple of this time."
    )
    resolution: float | None = Field(
        None,
        ge=0,
        description="Values are rounded to multiples of this; 0 is exact. Default: as the data show.",
    )
    exclude: Names = Field((), description="Training subgroups to leave out, by name or row.")
    screen: bool = Field(
        True, description="Leave out the training subgroups that are unlike the rest. Default: on."
    )
    lot_variation: Literal["auto", "on", "off"] = Field(
        "auto", description="Allow for variation between subgroups in the limits; auto does where it is real."
    )
    clear_on_evidence: bool = Field(
        True,
        description="Hold an alarm until the subgroups show a recovery. Default: on, unless "
        "--clear-after is above 1.",
    )
    min_shape: float | None = Field(
        None,
        ge=0,
        le=1e6,
        description="Floor on the shape in subgroup fits; 0 is none. By default, for gpd only, the smaller "
        "of 2 and the fitted shape.",
    )
    guarantee: float | None = Field(
        None,
        ge=0.5,
        le=0.99,
        title="G",
        description="Widen the limits, to keep the in-control run length of 1/alpha with this confidence.",
    )
    subgroup_size: int | None = Field(
        None, ge=2, le=MAX_SUBGROUP_SIZE, description="How many single lifetimes make a subgroup."
    )

    @model_validator(mode="before")
    @classmethod
    def _count_or_evidence(cls, given: Any) -> Any:
        clear_after = parsed(int, given.get("clear_after")) if isinstance(given, Mapping) else None
        counts = clear_after not in (None, cls.default_of("clear_after"))
        return {"clear_on_evidence": False, **given} if counts else given

    @model_validator(mode="after")
    def _go_together(self) -> Self:
        if self.alpha < MIN_ALPHA:
            raise ValueError(f"--alpha must be at least {MIN_ALPHA:g} for a percentile chart")
        if self.weight < MIN_SMOOTHING:
            raise ValueError(f"--smoothing must be at least {MIN_SMOOTHING:g} for a percentile chart")
        if self.limits == "shewhart" and (self.weight < 1 or self.guarantee is not None):
            raise ValueError("--smoothing and --guarantee need --limits bootstrap")
        if self.min_shape and not any("shape" in FAMILIES[name].naming.names for name in self.candidates):
            raise ValueError(f"--min-shape does not apply to {self.family}, which has no shape")
        if self.inspect_every and self.resolution:
            raise ValueError("give --inspect-every or --resolution, not both")
        if self.removals:
            self._check_removals()
        stops = bool(self.max_failures or self.max_time or self.removals)
        estimator_for(self.candidates[0], self.estimator, censored=stops)
        return self

    def _check_removals(self) -> None:
        failures, units = len(self.removals), len(self.removals) + sum(self.removals)
        if self.max_failures is not None:
            raise ValueError("give --removals or --max-failures, not both: the last removal ends the test")
        if failures < 2 or units > MAX_SUBGROUP_SIZE:
            raise ValueError(
                f"--removals needs two failures or more, and at most {MAX_SUBGROUP_SIZE:,} units"
            )
        if self.subgroup_size not in (None, failures, units):
            raise ValueError(
                f"with these --removals, a subgroup is {units} units, or their {failures} failures"
            )

    def counting_rules(self) -> dict[str, str]:
        rules = super().counting_rules()
        if self.clear_on_evidence:
            del rules["clear_after"]
        return rules

    def without_effect(self) -> list[str]:
        unused = self.clear_on_evidence and self.clear_after != self.default_of("clear_after")
        return ["--clear-after has no effect with --clear-on-evidence"] if unused else []

    def for_later_rows(self) -> Self:
        return self.model_copy(update={"exclude": ()})

    @property
    def combined(self) -> bool:
        """Whether each subgroup's estimate and their EWMA are both charted."""
        return self.smoothing is None and self.limits == "bootstrap"

    @property
    def weight(self) -> float:
        return EWMA_WEIGHT if self.combined else self.smoothing or 1.0

    @property
    def only_smoothed(self) -> bool:
        """Whether the EWMA takes the place of each subgroup's estimate."""
        return self.weight < 1 and not self.combined

    @property
    def candidates(self) -> list[str]:
        """The families that the chart may use."""
        if self.family is not None and self.family != "auto":
            return [self.family]
        names = FAMILIES if self.family == "auto" else USUAL_FAMILIES
        return [name for name in names if ESTIMATORS[self.estimator].supports(name)]

    @property
    def plan(self) -> Censoring:
        step = self.inspect_every or self.resolution
        inspections = Inspections(step, rounded=not self.inspect_every) if step else None
        return Censoring(self.max_failures, self.max_time, None, self.removals, inspections)

    @property
    def inputs(self) -> Inputs:
        return Inputs.lifetimes(self.subgroup_size)

    @property
    def statistics(self) -> tuple[str, ...]:
        return (STATISTIC, SMOOTHED_STATISTIC) if self.combined else (STATISTIC,)
