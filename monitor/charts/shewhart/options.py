"""Options that the everyday control charts share. The individuals chart takes some of them too."""

import re
from typing import Self

from pydantic import BaseModel, Field, field_validator, model_validator

from spcmon.estimators.quality.capability import Specification
from spcmon.estimators.quality.run_rules import RULES

from ..options import FitOptions, Names

RULE_SETS = {"nelson": "1,2,3,4,5,6,7,8", "all": "1,2,3,4,5,6,7,8", "western-electric": "1,2:8,5,6"}
_RULE = re.compile(r"([1-8])(?:-([1-8])|:(\d{1,3}))?")


def rule_lengths(rules: tuple[str, ...]) -> dict[int, int]:
    """The length of each chosen rule but the first, which is the limits and always holds.

    >>> rule_lengths(("1", "2:7", "5-6"))
    {2: 7, 5: 2, 6: 4}
    """
    lengths = {}
    for word in (
        ",".join(RULE_SETS.get(given.casefold(), given) for given in rules).split(",") if rules else ()
    ):
        if not (found := _RULE.fullmatch(word)) or (found[2] or found[1]) < found[1]:
            raise ValueError(
                f"{word!r} is no rule. Give numbers from 1 to 8, as in 1,2,5 or 1-4; a rule with its length, "
                "as in 2:7; nelson; or western-electric"
            )
        if found[3] and (found[1] in "156" or int(found[3]) < 3):
            raise ValueError(f"{word!r}: only rules 2, 3, 4, 7 and 8 take a length, of at least 3")
        for rule in range(max(int(found[1]), 2), int(found[2] or found[1]) + 1):
            lengths[rule] = int(found[3] or RULES[rule].length)
    return dict(sorted(lengths.items()))


class StandardOptions(BaseModel):
    """A known centre, and the run rules."""

    center: float | None = Field(None, description="A known centre, in place of the baseline's.")
    rules: Names = Field(
        (),
        title="RULES",
        description="Nelson's run rules that raise an alarm: 1,2,5 or 1-4; 2:7 for a run of 7; nelson for "
        "all eight; or western-electric.",
    )

    @field_validator("rules", mode="before")
    @classmethod
    def _numbers_as_text(cls, rules: object) -> object:
        return [str(rule) for rule in rules] if isinstance(rules, list | tuple) else str(rules)

    @field_validator("rules")
    @classmethod
    def _rules_exist(cls, rules: tuple[str, ...]) -> tuple[str, ...]:
        rule_lengths(rules)
        return rules

    @model_validator(mode="after")
    def _rules_need_single_points(self) -> Self:
        if self.rules and getattr(self, "smoothing", 1) < 1:
            raise ValueError(
                "--rules do not apply to a moving average: give --rules or --smoothing, not both"
            )
        return self

    @property
    def rule_statistics(self) -> tuple[str, ...]:
        return tuple(RULES[rule].name for rule in rule_lengths(self.rules))


class SpecificationOptions(BaseModel):
    """What the customer allows of a measured value. It gives the capability, and moves no limit."""

    lsl: float | None = Field(None, description="Lower specification limit, for the capability.")
    usl: float | None = Field(None, description="Upper specification limit, for the capability.")
    target: float | None = Field(None, description="Target between --lsl and --usl, for Cpm.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.lsl is None or self.usl is None:
            if self.target is not None:
                raise ValueError("--target has no effect without both --lsl and --usl")
        elif self.lsl >= self.usl:
            raise ValueError("--lsl must be below --usl")
        elif self.target is not None and not self.lsl <= self.target <= self.usl:
            raise ValueError("--target must lie between --lsl and --usl")
        return self

    @property
    def specification(self) -> Specification | None:
        return (
            None if self.lsl is None and self.usl is None else Specification(self.lsl, self.usl, self.target)
        )


class ShewhartOptions(StandardOptions, FitOptions):
    classic: bool = Field(
        False,
        description="Keep the textbook's limits whatever the data, and clear an alarm at the first point "
        "within them.",
    )

    @property
    def clears_on_evidence(self) -> bool:
        return not self.classic and self.clear_after == self.default_of("clear_after")

    def counting_rules(self) -> dict[str, str]:
        held = {"clear_after": "An alarm is held until the points are back about the centre."}
        return super().counting_rules() | (held if self.clears_on_evidence else {})

    @property
    def sigmas(self) -> float:
        """How far out the textbook's limits lie. The default alpha gives 3."""
        from scipy.special import ndtri

        return round(float(-ndtri(self.alpha / 2)), 3)
