"""Options that the MEWMA, MCUSUM and individuals charts share."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from ..sensors.options import RegressionOptions, TextbookOptions
from ..shewhart.options import SpecificationOptions, StandardOptions


class ClassicalOptions(TextbookOptions):
    """With nothing given, a chart that keeps its false-signal rate on real data."""

    textbook: ClassVar[Mapping[str, Any]] = {**TextbookOptions.textbook, "raise_after": 1}
    limit_options: ClassVar[tuple[str, ...]] = ("limit",)
    """Each of these fixes the limit, in place of `alpha` and `threshold`."""

    limit: float | None = Field(None, gt=0, le=1e6, description="Use this limit, in place of --alpha.")

    @classmethod
    def implied(cls, given: Mapping[str, Any], classic: bool) -> dict[str, Any]:
        fixed = any(name in given for name in cls.limit_options)
        return {"threshold": "parametric", "alarm_rule": "runs"} if fixed else {}

    @model_validator(mode="after")
    def _one_way_to_the_limit(self) -> Self:
        fixing = [name for name in self.limit_options if getattr(self, name) is not None]
        learning = ["alpha"] * (self.alpha != self.default_of("alpha"))
        learning += ["false_alarms"] * bool(self.false_alarms)
        learning += ["threshold"] * (self.threshold != "parametric")
        if fixing and len(ways := fixing + learning) > 1:
            first, second = ("--" + name.replace("_", "-") for name in ways[:2])
            raise ValueError(f"give {first} or {second}, not both")
        return self

    @property
    def fixes_limit(self) -> bool:
        return any(getattr(self, name) is not None for name in self.limit_options)


class SumOptions(RegressionOptions, ClassicalOptions):
    """What MEWMA and MCUSUM take."""

    textbook: ClassVar[Mapping[str, Any]] = {**ClassicalOptions.textbook, "lags": 0}
    limit_options: ClassVar[tuple[str, ...]] = ("limit", "run_length")

    run_length: float | None = Field(
        None,
        ge=2,
        le=1e7,
        description="In place of --alpha: the mean rows to the first false signal (ARL0), were rows "
        "independent and normal.",
    )


class IndividualsOptions(SpecificationOptions, StandardOptions, ClassicalOptions):
    """The options of `spcmon fit individuals`. `alpha` is that of all sensors together."""

    textbook: ClassVar[Mapping[str, Any]] = {**ClassicalOptions.textbook, "sigma": "moving-range"}
    fewest_rows: ClassVar[int] = 10

    limit: float | None = Field(
        None,
        gt=0,
        le=1e6,
        description="Put each sensor's limits so many sigmas out, in place of --alpha. With --classic "
        "it is 3, unless --alpha is given.",
    )
    sigma: Literal["tails", "sd", "moving-range"] | float = Field(
        "tails",
        description="A sensor's sigma: a known number, or how to estimate it. With tails, each side has its "
        "own, unless the baseline is too short for that.",
    )
    moving_range: bool = Field(False, description="Also watch each reading's distance from the one before.")

    @classmethod
    def implied(cls, given: Mapping[str, Any], classic: bool) -> dict[str, Any]:
        has_rate = "alpha" in given or "false_alarms" in given
        three_sigma = classic and not has_rate and given.get("threshold") in (None, "parametric")
        at_once = {"alarm_rule": "runs", "raise_after": 1} if given.get("rules") else {}
        return super().implied(given, classic) | ({"limit": 3.0} if three_sigma else {}) | at_once

    @model_validator(mode="after")
    def _sigma_is_positive(self) -> Self:
        if self.known_sigma is not None and self.known_sigma <= 0:
            raise ValueError("--sigma must be above 0")
        return self

    @property
    def known_sigma(self) -> float | None:
        return None if isinstance(self.sigma, str) else self.sigma

    @property
    def limits_by_formula(self) -> bool:
        return self.threshold == "parametric"

    @property
    def statistics(self) -> tuple[str, ...]:
        return ("individuals", *["moving_range"] * self.moving_range, *self.rule_statistics)
