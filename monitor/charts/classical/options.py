"""Options that the MEWMA, MCUSUM and individuals charts share."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from ..sensors.options import RegressionOptions, TextbookOptions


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
