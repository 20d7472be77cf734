"""Sensors that have stopped telling the truth: dead, frozen, or moved from a constant."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray, read_array

from ...core import kernels
from ..base import State, SuspectRun
from ..segments import Segments
from .stacking import Stackable, rows_of

FEWEST_DEAD, FEWEST_FROZEN = 10, 20
"""Rows in a row. A sensor also needs `PATIENCE` times its longest such run in training."""
PATIENCE = 3
MOVED_FOR = 1000
"""Rows for which a move stays visible after the sensor is back, so that no scrape misses a short one."""
NEVER = np.iinfo(np.uint16).max
"""The counters stop one short of this."""
USUAL_RUNS = 4096
"""Rows with more suspect runs than this are counted again, if the runs are asked for."""
COUNTERS = {"dead": "missing", "frozen": "repeats", "moved": "moved"}
"""Each condition's name in the state, in the order of the kernel."""


@dataclass(frozen=True, eq=False)
class FaultRules(Stackable):
    """Each array has an entry for every column of the chart."""

    per_model = ("dead_after", "frozen_after")

    dead_after: FloatArray
    frozen_after: FloatArray
    fixed: Mapping[int, tuple[float, float]]
    """By column, the range of each that was constant or nearly so in training."""

    @classmethod
    def fit(
        cls, values: FloatArray, columns: list[int], used: int, fixed: Mapping[int, tuple[float, float]]
    ) -> Self:
        """Learn the runs that are normal. The first `used` of the `columns` of `values` are in the model."""
        dead, frozen = np.full((2, len(columns)), float(NEVER))
        rows = ~np.isnan(values).all(axis=1)
        for place, column in enumerate(columns):
            x = values[rows, column]
            if place < used or place in fixed:
                dead[place] = min(max(FEWEST_DEAD, PATIENCE * _longest_run(np.isnan(x))), NEVER - 1)
            if place < used:
                x = x[~np.isnan(x)]
                frozen[place] = min(max(FEWEST_FROZEN, PATIENCE * _longest_run(x[1:] == x[:-1])), NEVER - 1)
        return cls(dead, frozen, fixed)

    @property
    def shape(self) -> Hashable:
        watched = np.array([self.dead_after, self.frozen_after]) < NEVER
        return watched.tobytes(), tuple(self.fixed.items())

    def initial_state(self) -> State:
        return {name: np.zeros(len(self.dead_after), np.uint16) for name in COUNTERS.values()}

    def update(
        self, values: FloatArray, segments: Segments, state: State, held: BoolArray | None = None
    ) -> Callable[[], list[SuspectRun]]:
        """Count on through these rows. `state["recent"]` must still end just before them.

        A `held` value is no new reading, and so no repeat. The function that is returned gives the runs
        that are a fault, or that reach the end of their stream's rows.
        """
        count = partial(self._count, values, segments, dict(state), held)
        counters, runs, found = count(room=USUAL_RUNS)
        state.update(counters)

        def suspect_runs() -> list[SuspectRun]:
            conditions, lines = list(COUNTERS), runs[:found] if found <= len(runs) else count(room=found)[1]
            return [
                SuspectRun(
                    i, j, conditions[c], n, bool(continued), bool(faulty), int(conditions[c] == "frozen")
                )
                for i, j, c, n, continued, faulty in lines.tolist()
            ]

        return suspect_runs

    @cached_property
    def _allowed(self) -> FloatArray:
        """(2, columns): the least and the most reading that is no move."""
        bounds = np.full((2, self.dead_after.shape[-1]), [[-np.inf], [np.inf]])
        for column, (least, most) in self.fixed.items():
            slack = 1e-9 * max(abs(least), abs(most))
            bounds[:, column] = least - slack, most + slack
        return bounds

    def _count(
        self, values: FloatArray, segments: Segments, before: State, held: BoolArray | None, room: int
    ) -> tuple[State, IntArray, int]:
        """The new counters, the first so many suspect runs, and the number of them all."""
        counters = {name: np.array(before[name], np.uint16, order="C") for name in COUNTERS.values()}
        low, high = self._allowed
        counters["moved"] *= np.isfinite(low)  # a refit may have taken a column into the model
        runs = np.empty((room, 6), np.int64)
        (found,) = kernels.call(
            "count_faults",
            counts=segments.counts,
            values=values,
            held=held,
            before=before["recent"][:, 0],
            dead_after=rows_of(self.dead_after, segments.models),
            frozen_after=rows_of(self.frozen_after, segments.models),
            low=low,
            high=high,
            never=NEVER,
            moved_for=MOVED_FOR,
            runs=runs,
            **counters,
        )
        return counters, runs, int(found[0])

    def faults(self, state: State) -> dict[str, BoolArray]:
        dead = state["missing"] >= self.dead_after
        fixed = np.isin(np.arange(dead.shape[1]), list(self.fixed))
        return {
            "dead": dead,
            "frozen": (state["repeats"] >= self.frozen_after) & ~dead,
            "moved": (state["moved"] > 0) & fixed,
        }

    def to_dict(self) -> dict[str, Any]:
        return {
            "dead_after": self.dead_after.astype(int).tolist(),
            "frozen_after": self.frozen_after.astype(int).tolist(),
            "fixed": [[column, *ends] for column, ends in self.fixed.items()],
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], columns: int) -> Self:
        fixed = {int(column): (float(low), float(high)) for column, low, high in stored["fixed"]}
        if not all(0 <= column < columns for column in fixed):
            raise ValueError("a constant sensor is not among the columns")
        return cls(
            read_array(stored["dead_after"], columns), read_array(stored["frozen_after"], columns), fixed
        )


def _longest_run(flags: BoolArray) -> int:
    return int(np.diff(np.flatnonzero(~flags), prepend=-1, append=len(flags)).max()) - 1
