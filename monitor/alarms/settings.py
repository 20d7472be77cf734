"""Every constant of the alarm rule. A model file stores them."""

from dataclasses import astuple, dataclass, fields
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from spcmon._stored import Positive, Stored

Share = Annotated[float, Meta(ge=0, le=1)]
Rows = Annotated[int, Meta(ge=0)]
Size = Annotated[float, Meta(ge=0)]

USUAL_BUDGET = 1e-4
"""The false pages a row that the defaults are meant for."""


@dataclass(frozen=True)
class AlarmSettings(Stored):
    """Sizes of a change are in its channel's standard deviations in training."""

    # The state machine
    clear_after: Rows = 10
    same_page_rows: Rows = 32
    changes_raise: bool = True
    # Evidence
    margin: Positive = 1.0
    wander_margin: Positive = 2.5
    full_ratio: Annotated[float, Meta(ge=1)] = 2.0
    evidence_limit: Positive = 5.0
    evidence_kept: Share = 0.9
    hold_share: Positive = 0.6
    # Change
    least_level: Positive = 4.0
    least_relation: Positive = 5.0
    least_scatter: Positive = 3.0
    peak_multiple: Positive = 3.0
    noise_multiple: Size = 5.0
    noise_rows: Positive = 400.0
    growth: Size = 2.5
    growth_rows: Positive = 200.0
    back_share: Share = 0.3
    bound: Positive = 3.0
    # Drift
    drift_distance: Positive = 3.0
    drift_rows: Positive = 200.0
    strictness: Positive = 1.0

    @classmethod
    def runs(cls, raise_after: int, clear_after: int) -> Self:
        """Any `raise_after` signals in a row raise the alarm, and nothing else does."""
        return cls(
            clear_after=clear_after,
            changes_raise=False,
            wander_margin=1.0,
            full_ratio=1.0,
            evidence_limit=float(raise_after),
            evidence_kept=0.0,
            hold_share=1.0,
        )

    @classmethod
    def for_budget(cls, pages_per_row: float) -> Self:
        return cls(strictness=(USUAL_BUDGET / pages_per_row) ** 0.2)

    @cached_property
    def record(self) -> NDArray[Any]:
        """The same fields as compiled loops read them."""
        return np.array([astuple(self)], RECORD)


RECORD = np.dtype([(field.name, np.float32) for field in fields(AlarmSettings)])
Records = Annotated[NDArray[Any], RECORD, 1]
