"""Options of a fit. A field is at once a flag of `spcmon fit`, a setting and a record in the model file."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    TypeAdapter,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ..core.batch import Inputs
from ..core.names import Lookup
from ..core.text import listing, quoted
from .off.condition import parse_condition
from .off.rule import OffRule, joined_names, parse_settling

__all__ = ["FitOptions", "SensorOptions"]

NEVER_OFF = "never"
"""As `off_when`, it keeps a fit from taking a condition from the stops that it finds."""

# A subclass changes a default by declaring the field again with one of these types.
Alpha = Annotated[
    float, Field(ge=1e-9, le=0.5, description="False-signal rate of each statistic, over both sides.")
]
RaiseAfter = Annotated[int, Field(ge=1, le=10**9, description="Signals in a row that raise an alarm.")]
ClearAfter = Annotated[
    int, Field(ge=1, le=10**9, description="Observations in a row without a signal that clear it.")
]
Smoothing = Annotated[float, Field(gt=0, le=1, description="EWMA weight of the newest value; 1 is none.")]


def _split(value: object) -> object:
    return [name.strip() for name in value.split(",") if name.strip()] if isinstance(value, str) else value


COMMAS = BeforeValidator(_split)
Names = Annotated[tuple[str, ...], COMMAS]
"""Column names: a list, or one text with commas."""


@dataclass(frozen=True)
class OneOf:
    """Marks a field as a name in a registry, which is read whenever a value is checked or help is shown."""

    names: Callable[[], Iterable[str]]

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        return AfterValidator(self._check).__get_pydantic_core_schema__(source, handler)

    def _check(self, name: str) -> str:
        if name not in (names := list(self.names())):
            raise ValueError(f"Input should be {listing(map(repr, names), len(names), last='or')}")
        return name


class FitOptions(BaseModel):
    """What every kind of chart takes."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    alpha: Alpha = 0.0027
    seed: int = Field(0, ge=0, description="Seed of every random draw.")
    raise_after: RaiseAfter = 1
    clear_after: ClearAfter = 1
    smoothing: Smoothing = 1.0
    refit_every: int | None = Field(
        None, ge=1, description="While monitoring, refit each stream's chart after this many observations."
    )
    window: int | None = Field(
        None,
        ge=10,
        le=1_000_000,
        description="Recent observations that a refit learns from. By default, as many as were trained on.",
    )

    @model_validator(mode="after")
    def _window_needs_refits(self) -> Self:
        if self.window is not None and self.refit_every is None:
            raise ValueError("--window has no effect without --refit-every")
        return self

    @property
    @abstractmethod
    def inputs(self) -> Inputs:
        """What a fit with these options asks of the training data."""

    @property
    @abstractmethod
    def statistics(self) -> tuple[str, ...]:
        """The statistics of any chart fitted with these options, whatever the data."""

    @property
    def weight(self) -> float:
        """Of the newest value in the chart's EWMA; 1 if it has none."""
        return self.smoothing

    def counting_rules(self) -> dict[str, str]:
        """A sentence for each of `raise_after` and `clear_after` that is in force, by its name."""
        return {
            "raise_after": f"Signals in a row that raise an alarm: {self.raise_after}.",
            "clear_after": f"Observations without a signal that clear an alarm: {self.clear_after}.",
        }

    def without_effect(self) -> list[str]:
        """A warning for each option that differs from its default, but that another option overrides."""
        return []

    @classmethod
    def default_of(cls, name: str) -> Any:
        return cls.model_fields[name].default

    def for_later_rows(self) -> Self:
        """These options for a fit while monitoring: without those that point at rows of the training log."""
        return self


class SensorOptions(FitOptions):
    """What every chart of sensor rows takes. Its `fit` sees the rows of one mode at a time."""

    mode_column: str | None = Field(
        None, description="Column that names the operating mode. Each mode gets its own model and limits."
    )

    mode_settle: int = Field(
        0, ge=0, description="Rows after a switch of mode that are neither learnt nor scored."
    )

    off_when: str | None = Field(
        None,
        title="CONDITION",
        description="While this holds the machine is off, and is neither learnt nor scored: 'speed < 100'. "
        "By default it is taken from stops that recur; with 'never', every stop pages.",
    )
    off_settle: str = Field(
        "0",
        title="N|TIME",
        description="Rows, or a time such as 10min, after a restart that are neither learnt nor scored.",
        coerce_numbers_to_str=True,
    )
    off_only: Names = ()
    """Columns of `off_when` that are not watched. The command line takes them from --ignore and --columns."""

    @field_validator("off_when", "off_settle")
    @classmethod
    def _can_be_parsed(cls, text: str | None, field: ValidationInfo) -> str | None:
        if text is not None and (field.field_name, text) != ("off_when", NEVER_OFF):
            (parse_condition if field.field_name == "off_when" else parse_settling)(text)
        return text

    @model_validator(mode="after")
    def _off_options_agree(self) -> Self:
        if (rule := off_rule(self)) is None:
            if any(parse_settling(self.off_settle)) or self.off_only:
                raise ValueError(
                    f"{'off_only' if self.off_only else '--off-settle'} has no effect without --off-when"
                )
            return self
        for part in rule.condition.comparisons():
            if isinstance(part.value, str) and not part.is_on(self.mode_column):
                raise ValueError(
                    f"--off-when compares {quoted(part.column)} with the text {quoted(part.value)}, "
                    "and only the --mode-column can hold text"
                )
        if strange := [name for name in self.off_only if name not in Lookup(rule.columns)]:
            raise ValueError(f"off_only names {quoted(strange[0])}, which --off-when does not")
        return self

    def without_effect(self) -> list[str]:
        unused = self.mode_settle and not self.mode_column
        return ["--mode-settle has no effect without --mode-column"] if unused else []

    def not_watching(self, unwanted: Callable[[str], bool]) -> Self:
        """These options, with each `unwanted` column of the off condition read for that alone."""
        more = tuple(filter(unwanted, rule.columns)) if (rule := off_rule(self)) else ()
        return self.model_copy(update={"off_only": joined_names(self.off_only, more)}) if more else self

    @property
    def unmonitored(self) -> tuple[str, ...]:
        """Columns that the detector sees, after the sensors, but that are not themselves watched."""
        return ()

    @property
    def inputs(self) -> Inputs:
        columns = joined_names(self.unmonitored, rule.columns if (rule := off_rule(self)) else ())
        return Inputs.sensors(columns, discover=True, mode=self.mode_column)


def parsed(kind: type, value: object) -> object:
    """A flag's text as its field will read it. None for a bad one, which is left for the field to refuse."""
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValueError:
        return None


def off_rule(options: FitOptions) -> OffRule | None:
    """What tells when the machine is off, if anything does."""
    if not isinstance(options, SensorOptions) or options.off_when in (None, NEVER_OFF):
        return None
    return OffRule.of(str(options.off_when), options.off_settle, options.mode_column)
