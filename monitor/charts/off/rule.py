"""When a machine is off, or still settles after a restart. Such rows are neither learnt nor scored."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from spcmon._arrays import BoolArray

from ...core.batch import Batch
from ...core.errors import InputError
from ...core.names import Lookup
from ...core.text import counted, listing, quoted
from ..segments import Segments, State
from .condition import UNKNOWN, YES, Condition, parse_condition

MAX_UNKNOWN_ROWS = 10
"""A machine that was off is watched again after so many rows with readings but an unknown condition."""

_UNITS = {
    "s sec secs second seconds": 1,
    "m min mins minute minutes": 60,
    "h hr hour hours": 3600,
    "d day days": 86400,
}
_SECONDS = {name: seconds for names, seconds in _UNITS.items() for name in names.split()}


@dataclass(frozen=True, eq=False)
class OffFlags:
    """Per row."""

    off: BoolArray
    stopped: BoolArray
    """Off, or settling."""
    restarts: BoolArray
    """The first row after those."""


OFF_STATE = {"off": False, "stopped": False, "off_doubt": 0, "restart_rows": 0, "restart_time": np.nan}
"""What `OffRule.follow` keeps of a stream, as a new one has it."""


def parse_settling(text: str) -> tuple[int, float]:
    """Rows and seconds, of which one is 0. Raises ValueError.

    >>> parse_settling("12"), parse_settling("1.5 h")
    ((12, 0.0), (0, 5400.0))
    """
    if rows := re.fullmatch(r" *([0-9]{1,9}) *(rows?)? *", text):
        return int(rows[1]), 0.0
    time = re.fullmatch(r" *([0-9]{1,9}(?:\.[0-9]+)?) *([a-z]+) *", text.lower())
    if not time or time[2] not in _SECONDS:
        raise ValueError("must be a number of rows, or a duration such as 90s, 10min, 2h or 1d")
    return 0, float(time[1]) * _SECONDS[time[2]]


@dataclass(frozen=True)
class OffRule:
    condition: Condition
    mode_column: str | None
    settle_rows: int
    settle_seconds: float

    @classmethod
    def of(cls, when: str, settle: str, mode_column: str | None) -> Self:
        return cls(parse_condition(when), mode_column, *parse_settling(settle))

    @property
    def columns(self) -> tuple[str, ...]:
        """Those that it reads, but for the mode column."""
        named = (part.column for part in self.condition.comparisons() if not part.is_on(self.mode_column))
        return joined_names((), tuple(named))

    def follow(self, batch: Batch, segments: Segments, state: State) -> OffFlags:
        """Judge a batch that is grouped by stream, and bring `state` up to date."""
        stream, last = segments.stream, segments.last
        off = self._off(batch, segments, state)
        start = segments.latest(~off & segments.previous(off, state["off"]))
        age = np.where(
            start >= 0, np.arange(len(batch)) - start, state["restart_rows"][stream] + segments.depth
        )
        began = np.where(start >= 0, batch.when[start], state["restart_time"][stream])
        elapsed = batch.when - began  # a missing time, or one that steps back, must not keep it settling
        settled = (age >= self.settle_rows) & ~((elapsed >= 0) & (elapsed < self.settle_seconds))
        decided = segments.latest(off | settled)
        stopped = np.where(decided >= 0, off[decided], state["stopped"][stream])
        restarts = ~stopped & segments.previous(stopped, state["stopped"])
        state.update(
            off=off[last], stopped=stopped[last], restart_rows=age[last] + 1, restart_time=began[last]
        )
        return OffFlags(off, stopped, restarts)

    def _off(self, batch: Batch, segments: Segments, state: State) -> BoolArray:
        """A row that cannot tell leaves the machine as it was, for a while."""
        truth = self.condition.truth(batch, self.mode_column)
        told, doubtful = segments.latest(truth != UNKNOWN), truth == UNKNOWN
        doubtful[doubtful] = ~np.isnan(batch.values[doubtful]).all(axis=1)
        doubt = segments.count_since(doubtful, truth != UNKNOWN, state["off_doubt"])
        state["off_doubt"] = doubt[segments.last]
        was_off = np.where(told >= 0, truth[told] == YES, state["off"][segments.stream])
        return np.asarray(was_off & (doubt <= MAX_UNKNOWN_ROWS))

    def in_training(self, data: Batch) -> tuple[BoolArray, str]:
        """The stopped rows of grouped training data, and a sentence on them. Raises `InputError`."""
        known = Lookup(data.columns)
        for name in self.columns:
            if (place := known.find(name)) is None or np.isnan(data.values[:, place]).all():
                raise InputError(
                    f"--off-when names {quoted(name)}, which has no number in the training data. "
                    f"The columns are {listing(data.columns)}"
                )
        state = {name: np.repeat(value, len(data.keys)) for name, value in OFF_STATE.items()}
        flags = self.follow(data, Segments(data.stream), state)
        off, stopped = int(flags.off.sum()), int(flags.stopped.sum())
        if off and self.settle_seconds and np.isnan(data.when).all():
            raise InputError("--off-settle is a duration, but the log has no times. Give a number of rows")
        if stopped == len(data):
            raise InputError("--off-when and --off-settle leave no row in which the machine runs")
        if not off:
            return flags.stopped, "The machine was never off in the training data."
        settling = f", and {stopped - off:,} in which it was settling" * (stopped > off)
        return (
            flags.stopped,
            f"Left out {counted(off, 'row')} ({off / len(data):.0%}) in which the machine was off{settling}.",
        )


def joined_names(names: tuple[str, ...], more: tuple[str, ...]) -> tuple[str, ...]:
    """`names`, then those of `more` that are not among them in any letter case."""
    for name in more:
        names += () if name in Lookup(names) else (name,)
    return names
