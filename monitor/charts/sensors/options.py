"""The options of every chart whose limits are read off its own statistics."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator
from typing_extensions import TypeVar

from spcmon.thresholds.dependence import DEPENDENCE_MODELS
from spcmon.thresholds.registry import threshold_names

from ...alarms.settings import AlarmSettings
from ..options import ClearAfter, Names, OneOf, RaiseAfter, SensorOptions, parsed
from .budget import alarms_per_row, checked_budget

LAGS = 2

Threshold = Annotated[
    str, OneOf(threshold_names), Field(description="How a limit is read off the training statistics.")
]
Calibration = Annotated[
    Literal["in-sample", "held-out"],
    Field(description="Set limits on the rows that fitted the model, or on blocks held out from it."),
]
Screen = Annotated[
    bool,
    Field(
        description="Leave upsets, stops, error codes and glitches out of training, and let smoothers forget "
        "a glitch at once. Default: on."
    ),
]


class CalibratedOptions(SensorOptions):
    """What a `SensorChart` reads. A subclass adds `statistics`, and its detector's own options."""

    fewest_rows: ClassVar[int] = 20
    """That a fit can learn from."""

    raise_after: RaiseAfter = 3
    clear_after: ClearAfter = 10
    threshold: Threshold = "auto"
    calibration: Calibration = "held-out"
    dependence: Annotated[str, OneOf(lambda: DEPENDENCE_MODELS)] = Field(
        "ar1", description="Model of a statistic's autocorrelation, for n_eff and the block length."
    )
    screen: Screen = True
    robust: bool = Field(
        True,
        description="Allow for real plants: follow wandering sensors, discount rounding, leave out "
        "totalisers and labels, watch each sensor for changes, and escalate. Default: on.",
    )
    alarm_rule: Literal["evidence", "runs"] = Field(
        "evidence",
        description="What raises an alarm: a change in a sensor or enough evidence, or else any run of "
        "--raise-after signals. --no-robust chooses runs, as does a --raise-after other than its default.",
    )
    false_alarms: Annotated[str, AfterValidator(checked_budget)] | None = Field(
        None,
        title="N/PERIOD",
        description="A budget of false pages for each stream, such as 2/month. It sets the alarm rule's "
        "sensitivity, and the limits in place of --alpha.",
    )

    @model_validator(mode="before")
    @classmethod
    def _choose_the_alarm_rule(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        return {**given, "alarm_rule": given.get("alarm_rule") or cls.rule_for(given)}

    @classmethod
    def rule_for(cls, given: Mapping[str, Any]) -> str:
        plain = parsed(bool, given.get("robust")) is False
        counted = parsed(int, given.get("raise_after")) not in (None, cls.default_of("raise_after"))
        return "runs" if plain or counted else "evidence"

    def alarm_settings(self, seconds_per_row: float | None) -> AlarmSettings:
        """Before training has had its say."""
        if self.alarm_rule == "runs":
            return AlarmSettings.runs(self.raise_after, self.clear_after)
        settings = AlarmSettings()
        if self.false_alarms:
            settings = AlarmSettings.for_budget(alarms_per_row(self.false_alarms, seconds_per_row))
        return replace(settings, clear_after=self.clear_after)

    def counting_rules(self) -> dict[str, str]:
        rules = super().counting_rules()
        if self.alarm_rule == "evidence":
            del rules["raise_after"]
        return rules

    @model_validator(mode="after")
    def _rules_agree(self) -> Self:
        if self.alarm_rule == "evidence" and not self.robust:
            raise ValueError("--alarm-rule evidence needs --robust")
        return self

    @model_validator(mode="after")
    def _distinct_columns(self) -> Self:
        if len({*self.unmonitored, self.mode_column}) <= len(self.unmonitored):
            raise ValueError("--covariates names a column twice, or the mode column")
        return self

    @property
    def limits_by_formula(self) -> bool:
        """Whether the limits owe nothing to the tail of the training's statistics."""
        return False

    @property
    def history(self) -> int:
        """How many earlier rows the detector sees beside each row."""
        return 0


Options = TypeVar("Options", bound=CalibratedOptions, default=Any)
"""A chart and its detector name their own, as in `Detector[PcaOptions]`."""


class TextbookOptions(CalibratedOptions):
    """Of a chart that has a textbook form. Once validated they are all spelt out."""

    textbook: ClassVar[Mapping[str, Any]] = {
        "threshold": "parametric",
        "calibration": "in-sample",
        "screen": False,
        "robust": False,
    }
    """The defaults under `classic`."""

    classic: bool = Field(
        False,
        description="Start from the textbook chart, which takes rows to be independent and normal, keeps "
        "them all, and alarms on the first signal. Other options apply on top.",
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        options = {name: value for name, value in given.items() if value is not None}
        classic = bool(parsed(bool, options.get("classic")))
        defaults = {**(cls.textbook if classic else {}), **cls.implied(options, classic)}
        usual_alpha = defaults.get("alpha", cls.default_of("alpha"))
        if "false_alarms" in options and parsed(float, options.get("alpha")) not in (None, usual_alpha):
            raise ValueError("give --false-alarms or --alpha, not both")
        return {**defaults, **options}

    @classmethod
    def implied(cls, given: Mapping[str, Any], classic: bool) -> dict[str, Any]:
        """The defaults that follow from the options that were given."""
        return {}


class RegressionOptions(CalibratedOptions):
    """Of a chart that predicts each row from earlier rows and from covariates."""

    lags: int = Field(
        LAGS, ge=0, le=50, description="Watch what a regression on so many earlier rows leaves unexplained."
    )
    covariates: Names = Field((), description="Columns that explain the sensors and are not monitored.")

    @property
    def history(self) -> int:
        return self.lags

    @property
    def unmonitored(self) -> tuple[str, ...]:
        return self.covariates
