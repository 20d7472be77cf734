"""The options of `spcmon fit pca`. Once validated they are all spelt out, so a model file repeats the fit."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from spcmon.estimators.detrenders import DETRENDERS

from ..options import Alpha, OneOf, RaiseAfter, Smoothing, parsed
from ..sensors.options import LAGS, RegressionOptions, TextbookOptions

VARIANCE = 0.8


class PcaOptions(RegressionOptions, TextbookOptions):
    """With nothing given, the settings that work best. `classic` starts from the textbook's instead."""

    textbook: ClassVar[Mapping[str, Any]] = {
        **TextbookOptions.textbook,
        "alpha": 0.005,
        "raise_after": 3,
        "smoothing": 1.0,
        "weighted_spe": False,
        "per_sensor": False,
    }

    alpha: Alpha = 0.0025
    raise_after: RaiseAfter = 5  # smoothed signals come in runs, so fewer would filter little
    smoothing: Smoothing = 0.1
    classic: bool = Field(
        False,
        description="Start from textbook PCA: every row kept, no lags, detrending or smoothing, and "
        "in-sample parametric limits on t2 and spe at alpha 0.005. Other options apply on top.",
    )
    variance: float | None = Field(
        None, gt=0, le=1, description=f"Keep the components that explain this share. Default: {VARIANCE}."
    )
    components: int | None = Field(None, ge=1, description="Keep this many components.")
    detrend: Annotated[str, OneOf(DETRENDERS.keys)] = Field(
        "ridge",
        description="The regression on the lags and covariates. With none, the lags join the PCA instead.",
    )
    weighted_spe: bool = Field(
        True, description="Divide each left-out component by its variance in spe. Default: on."
    )
    per_sensor: bool = Field(
        True, description="Add the statistics shift and noise, which follow single sensors. Default: on."
    )

    @classmethod
    def implied(cls, given: Mapping[str, Any], classic: bool) -> dict[str, Any]:
        implied: dict[str, Any] = {} if "components" in given else {"variance": VARIANCE}
        explained = bool(given.get("covariates"))
        if not explained and (classic or parsed(int, given.get("lags")) == 0):
            implied["detrend"] = "none"
        if classic:
            implied["lags"] = 0 if explained or given.get("detrend", "none") == "none" else LAGS
        return implied

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.variance is not None and self.components is not None:
            raise ValueError("give --variance or --components, not both")
        if self.detrend == "none" and self.covariates:
            raise ValueError("--covariates has no effect with --detrend none")
        if self.detrend != "none" and not (self.lags or self.covariates):
            raise ValueError(f"--detrend {self.detrend} needs --covariates, or --lags of at least 1")
        return self

    @property
    def statistics(self) -> tuple[str, ...]:
        return ("t2", "spe", "shift", "noise") if self.per_sensor else ("t2", "spe")
