"""Every tuned constant of the alarm rule. A model file stores them, and docs/alarms.md explains them."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields, replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from spcmon._stored import Positive, Stored

Share = Annotated[float, Meta(ge=0, le=1)]
Factor = Annotated[float, Meta(ge=1)]
Size = Annotated[float, Meta(ge=0)]
Rows = Annotated[int, Meta(ge=1)]


@dataclass(frozen=True)
class AlarmSettings(Stored):
    """A channel's sizes are in its standard deviations in training, and a margin is a ratio to a limit."""

    plain_runs: bool = False
    """Only a run of signals raises or holds the alarm. A change can still escalate it."""
    clear_after: Rows = 10
    same_page_rows: Rows = 32
    """What shows within so many rows of a page is part of it."""
    escalated_rows: Rows = 128
    """The same after an escalation, so that a growing fault does not keep paging. A new step is exempt."""
    growth: Factor = 2.0
    """What has paged must grow by this factor to page again."""

    margin: Positive = 1.0
    """The ratio above which a row is evidence. Training sets it."""
    wander_margin: Positive = 3.0
    """The margin of a plant that wanders, whose training has not shown all that it does."""
    full_excess: Factor = 3.0
    """A row at so many times the margin adds 1 to the evidence, and no row adds more."""
    evidence_limit: Positive = 4.0
    kept_share: Share = 0.9
    """What a calm row leaves of the evidence."""

    least_level: Positive = 4.0
    least_relation: Positive = 4.3
    least_scatter: Positive = 2.0
    """These three are the least change that is news, in each kind of channel."""
    peak_multiple: Size = 3.0
    """A change must pass so many times its usual peak in training..."""
    highest_floor: Factor = 6.0
    """...up to so many times the least change at the fastest scale, falling to 1 at the slowest."""
    rounding_steps: Size = 1.5
    noise_multiple: Size = 4.5
    """A change must pass so many times its recent mean size..."""
    noise_rows: Factor = 400.0
    """...which is remembered for so many rows, times the square root of the scale."""
    held_speed: Factor = 8.0
    """How much sooner a channel that holds an alarm gets used to its changes."""
    range_factor: Positive = 1.25
    """A channel's usual range is so many times its least change."""
    sudden_share: Share = 0.55
    """Over 8 rows, a level is news at this share of its least change, if its training was as quiet."""
    quiet_share: Share = 0.35
    """A relation that hardly moved in training is news at down to this share of its least change."""
    back_share: Share = 0.4
    """A channel is back when it is within this share of its change from where it was."""
    follow_rows: Factor = 128.0
    """The time constant with which a plant that wanders absorbs a change that gives no evidence."""
    bound_factor: Positive = 3.0
    """A level is never followed beyond so many times its least change."""

    ridge: Positive = 0.003
    """Added to each level's variance, so that no relation is trusted to under 5% of a deviation."""
    least_jump: Positive = 0.15
    """The usual jump of a sensor that is smoother than this."""
    drift_distance: Positive = 3.0
    drift_rows: Factor = 200.0
    """The time constant of the share of rows that signal."""

    @classmethod
    def runs(cls, raise_after: int, clear_after: int) -> Self:
        """Any `raise_after` signals in a row raise the alarm, and nothing else does."""
        return cls(
            plain_runs=True,
            clear_after=clear_after,
            wander_margin=1.0,
            full_excess=1.0,
            evidence_limit=float(raise_after),
            kept_share=0.0,
        )

    @classmethod
    def for_budget(cls, pages_per_row: float) -> Self:
        """The defaults are for one false page in 10,000 rows. Each tenth of that adds 75% to all limits.

        The excursions of real plants have heavy tails, so less would hardly thin them out. Limits that are
        lowered by over a fifth would keep such a plant in alarm.
        """
        usual, factor = cls(), max(1 + 0.75 * math.log10(1e-4 / pages_per_row), 0.8)
        limits = ("least_level", "least_relation", "least_scatter", "peak_multiple", "noise_multiple")
        raised: dict[str, Any] = {name: factor * getattr(usual, name) for name in (*limits, "wander_margin")}
        return replace(usual, **raised, evidence_limit=max(factor, 1.0) * usual.evidence_limit)

    @cached_property
    def record(self) -> bytes:
        return np.array([astuple(self)], _RECORD).tobytes()


_RECORD = np.dtype([(field.name, np.float32) for field in fields(AlarmSettings)])
Records = Annotated[NDArray[Any], _RECORD, 1]


def as_records(settings: Sequence[AlarmSettings]) -> Records:
    """For a compiled loop, which reads the same fields by the same names."""
    return np.frombuffer(b"".join([each.record for each in settings]), _RECORD)
