"""The steps of this package, before and after a chart's own statistics."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from msgspec import Meta

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._stored import Stored
from spcmon.estimators.contributions import as_shares

from ...acceptance import Drift
from ...base import Changes
from ...segments import Segments, State
from ..chunks import chunk_rows, chunks
from ..normals.corrections import Corrections
from ..normals.levels import SensorLevels
from ..normals.offsets import offsets_to_normal
from ..options import CalibratedOptions
from ..stacking import rows_of
from . import escalation, evidence
from .movement import Movement, MovementLimits, NormalRange, initial_averages, nearer, track
from .rounding import Rounding
from .wander import Wander, beyond_usual

DRIFTED = 3.0
"""Standard deviations: a Shewhart limit."""
MOSTLY = 0.005
"""The EWMA weight of the share of rows that signal. It passes a half after 140 signals in a row."""
UNCAPPED = 1.2
"""A chart's moving averages are capped, so that a large fault may stay under the margin. A sensor's own size
is not, and is evidence too. It is divided by this, as its limit was read off the rows that were fitted."""
SETTLED = 8
"""Rows after a restart in which no change is sudden. The fast averages still hold what came before it."""
THROWN = 1.3
"""Four standard deviations of the fast average of white noise, in mean steps from row to row."""


@dataclass(frozen=True, eq=False)
class Tracked:
    """What is known of some rows before the chart has seen them."""

    seen: Movement
    sudden: FloatArray | None
    away: BoolArray | None
    """The wandering sensors that stepped away and have not come back, whatever the statistics say."""
    followed: FloatArray
    """(rows, levels), where the plant wanders."""
    corrections: Corrections


@dataclass(frozen=True, eq=False)
class RobustRules(Stored):
    levels: SensorLevels
    limits: MovementLimits
    rounding: Rounding
    wander: Wander | None
    margin: Annotated[float, Meta(ge=1, le=10)]
    """The ratio of a statistic to its limit above which signals are evidence for an alarm."""

    @property
    def shape(self) -> Hashable:
        return self.levels.columns.tobytes(), self.wander is None, self.margin

    @classmethod
    def stack(cls, rules: Sequence[Self]) -> Self:
        wanders = [own.wander for own in rules if own.wander]
        return cls(
            SensorLevels.stack([own.levels for own in rules]),
            MovementLimits.stack([own.limits for own in rules]),
            Rounding.stack([own.rounding for own in rules]),
            Wander.stack(wanders) if wanders else None,
            rules[0].margin,
        )

    def initial_state(self, start: FloatArray) -> State:
        """Of a stream whose levels are expected at `start`."""
        return {
            **initial_averages(self.levels, start),
            **self.limits.initial_state(),
            **self.rounding.initial_state(),
            "since_restart": np.array(SETTLED),
            **self.judgement_state(start),
        }

    def judgement_state(self, start: FloatArray) -> State:
        """The part of the state that starts anew when what is normal changes."""
        return {
            **(self.wander.initial_state(self.levels, start) if self.wander else {}),
            **evidence.initial_state(),
            **escalation.initial_state(len(self.levels)),
            "signal_share": np.zeros(()),
        }

    def home(self, accepted: FloatArray) -> FloatArray:
        """The latest normal, as (models, levels) or as one row for all."""
        return accepted[-1] if len(accepted) else np.zeros((1, len(self.levels)))

    def track(
        self,
        readings: FloatArray,
        paused: FloatArray,
        restarts: BoolArray,
        stream: IntArray,
        accepted: FloatArray,
        state: State,
    ) -> list[tuple[slice, Tracked]]:
        """Follow a batch, chunk by chunk. `accepted` is (normals, models, levels), the latest last."""
        moving = ("averages", "scatter", "recent_change", "change_run", "since_restart", "round")
        names = (*moving, *(("followed", "followed_age", "pause", "stopped") if self.wander else ()))
        own_state = {name: np.require(state[name], requirements=["C", "W"]) for name in names}
        tracked = [
            (part, self._track(readings[part], paused[part], restarts[part], segments, accepted, own))
            for part, segments, own in chunks(stream, own_state, chunk_rows(len(self.levels)))
        ]
        state.update(own_state)
        return tracked

    def _track(
        self,
        readings: FloatArray,
        paused: FloatArray,
        restarts: BoolArray,
        segments: Segments,
        accepted: FloatArray,
        state: State,
    ) -> Tracked:
        x, models = self.levels.of(readings, segments), segments.row_models
        seen = track(x, self.levels, segments, state)
        by_row = accepted[:, models] if accepted.shape[1] > 1 else accepted
        followed, normals, away = self.home(by_row), list(by_row), None
        if self.wander:
            home = self.home(accepted).take(segments.models, axis=0, mode="clip")  # one row may be for all
            moved = self.wander.follow(seen, paused, home, self.levels, segments, state)
            followed, home = moved.table[moved.entry], home[moved.stream]
            if (away := self.wander.away(seen, moved, NormalRange(followed, by_row), models)) is not None:
                x[away] = np.nan  # a faulty sensor must not decide how far the others have drifted
            drift = beyond_usual(moved.table - home, self.levels.at(segments.models[moved.stream]))
            if drift.any():
                normals.append((home + drift)[moved.entry])
            if len(accepted) > 1:  # the normal before the latest has drifted by as much
                normals.append(followed - by_row[-1] + by_row[-2])
        steps = floor = self.rounding.steps(readings, segments, state)
        if steps is not None:
            floor = np.zeros_like(x)
            floor[:, : steps.shape[1]] = steps / rows_of(self.levels.scale, models)[..., : steps.shape[1]]
        sudden = self.limits.sudden(seen, NormalRange(followed, by_row), floor, segments, state)
        age = segments.count_since(~restarts, restarts, state["since_restart"])
        state["since_restart"] = np.minimum(age[segments.last], SETTLED)
        if sudden is not None:
            sudden[age < SETTLED] = 0.0
        offsets = offsets_to_normal(x, normals, self.levels.at(models)) if normals else None
        return Tracked(seen, sudden, away, followed, Corrections(offsets, steps))

    def judge(
        self,
        tracked: list[tuple[slice, Tracked]],
        ratio: FloatArray,
        segments: Segments,
        options: CalibratedOptions,
        columns: int,
        state: State,
    ) -> tuple[BoolArray | None, BoolArray | None, Changes]:
        """The rows that raise an alarm and those that hold one, unless runs decide that; and the changes.

        `ratio` is each row's highest of a statistic to its limit, and NaN where it has none.
        """
        size, away = np.zeros(len(ratio)), np.zeros(len(ratio), bool)
        for part, own in tracked:
            if own.away is not None:
                away[part] = own.away.any(axis=1)
            if own.sudden is not None:
                size[part] = np.abs(own.sudden).max(axis=1)
        size[np.isnan(ratio)] = 0.0
        sudden, signal = size > 0, ratio > 1
        share = np.where(np.isnan(ratio), np.nan, signal)[:, None]
        state["signal_share"] = segments.ewma(share, MOSTLY, state["signal_share"][:, None])[1][:, 0]

        out = sudden | signal
        starts = escalation.spell_starts(
            out, (ratio <= 1) & ~out & ~away, options.clear_after, segments, state
        )
        rows, new = np.flatnonzero(out), np.zeros(len(ratio), bool)
        parts, strength = np.zeros((len(rows), len(self.levels))), ratio.copy()
        for part, own in tracked:
            first, stop = np.searchsorted(rows, [part.start, part.stop])
            if len(here := rows[first:stop]):
                sizes, abrupt, side = self._sizes(own, here - part.start, segments.row_models[here])
                uncapped = sizes[:, :2].max(axis=(1, 2)) / UNCAPPED
                strength[here] = np.where(signal[here], np.maximum(ratio[here], uncapped), ratio[here])
                if own.sudden is not None:
                    parts[first:stop] = own.sudden[here - part.start] * np.abs(own.sudden[here - part.start])
                found, times, own_parts = escalation.news(
                    sizes, abrupt, starts[here], segments.stream[here], state
                )
                new[here[found]], size[here[found]] = True, times
                parts[first + found] = np.copysign(own_parts, side[found])

        def contributions(asked: IntArray) -> FloatArray:
            shares = np.zeros((len(asked), columns))
            shares[:, self.levels.columns] = parts[np.searchsorted(rows, asked)]
            return as_shares(shares)

        changes = Changes(size, new, contributions)
        if options.alarm_rule == "runs":
            return None, None, changes
        # A budget has spent its evidence on the limits. And a refit would learn a slow fault from the rows
        # that gather evidence, unless the plant wanders, where the chart could not refit without them.
        at_once = options.false_alarms or (options.refit_every and not self.wander)
        enough = 0.0 if at_once else evidence.ENOUGH * self.margin
        gathered = evidence.gathered(strength, self.margin, enough, options.raise_after, segments, state)
        return gathered | sudden, sudden | away, changes

    def _sizes(
        self, tracked: Tracked, rows: IntArray, models: IntArray
    ) -> tuple[FloatArray, BoolArray, FloatArray]:
        """For some rows: the sizes that `escalation` goes by, the sudden changes, and each sensor's side."""
        seen, levels, limits = tracked.seen, self.levels.at(models), self.limits.at(models)
        missing = None if seen.missing is None else seen.missing[rows]
        offsets, fast = tracked.corrections.offsets, seen.fast[rows]
        # A sensor that is away would throw the relations of the others about, as it wanders on unfollowed.
        unknown = missing
        if tracked.away is not None:
            unknown = tracked.away[rows] if missing is None else tracked.away[rows] | missing
        level = fast if offsets is None else fast - offsets[rows]
        relation = levels.relation_errors(levels.filled(level, unknown))
        if self.wander:
            drifted = fast - tracked.followed[rows]
            level = nearer(level, drifted)
            relation = nearer(relation, levels.relation_errors(levels.filled(drifted, unknown)))
        scatter = seen.scatter[rows] if missing is None else np.where(missing, 0.0, seen.scatter[rows])
        # A sensor that has grown noisy also throws its averages about, which is nothing more.
        thrown = THROWN * scatter * (scatter > limits.scatter)
        beyond, apart = np.abs(level), np.abs(relation)
        if len(noisy := np.flatnonzero(thrown.any(axis=1))):
            own = thrown[noisy]
            beyond[noisy] = np.maximum(beyond[noisy] - own, 0.0)
            apart[noisy] = np.maximum(apart[noisy] - self.levels.at(models[noisy]).relation_noise(own), 0.0)
        sizes = np.empty((len(rows), 3, len(self.levels)))
        np.divide(beyond, limits.level, out=sizes[:, 0])
        np.divide(apart, limits.relation, out=sizes[:, 1])
        np.divide(scatter, limits.scatter, out=sizes[:, 2])
        sudden = np.zeros(level.shape) if tracked.sudden is None else tracked.sudden[rows]
        by_level = sizes[:, 0] > 1 if unknown is None else (sizes[:, 0] > 1) | unknown  # it has no relation
        side = np.where(sudden != 0, sudden, np.where(by_level, level, relation))
        return sizes, (sudden != 0) & (beyond > thrown), side

    def present_levels(self, state: State) -> FloatArray:
        """The slow averages."""
        return self.levels.from_state(state["averages"][..., 3, :])

    def drift(self, accepted: FloatArray, columns: int, state: State) -> Drift:
        home = self.home(accepted)
        level = self.present_levels(state) - home
        followed = np.zeros(len(level))
        if self.wander:
            moved = self.wander.followed(home, self.levels, state) - home
            followed = np.abs(moved).max(axis=1)
            level -= moved * (followed <= DRIFTED)[:, None]  # then it is the rest that signals
        parts = np.zeros((len(level), columns))
        parts[:, self.levels.columns] = np.copysign(level**2 + self.levels.relation_errors(level) ** 2, level)
        return Drift(followed, (followed > DRIFTED) | (state["signal_share"] > 0.5), parts)

    def succeeding(self, previous: Self, names: Sequence[str], previous_names: Sequence[str]) -> Self:
        """With the wander of the rules before a refit. A slow fault in the window must not become wander."""
        if (old := previous.wander) is None:
            return replace(self, wander=None, margin=previous.margin)
        places = {previous_names[column]: i for i, column in enumerate(previous.levels.columns)}
        before = [places.get(names[column], -1) for column in self.levels.columns]
        pace, share = (np.r_[own, 0.0][before] for own in (old.pace * previous.levels.scale, old.share))
        return replace(
            self, wander=Wander(pace / self.levels.scale, share, old.stretch), margin=previous.margin
        )
