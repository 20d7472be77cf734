"""What a chart's statistics allow a real plant: to wander as in training, and to round its readings."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spcmon._arrays import FloatArray, IntArray
from spcmon._stored import Stored

from ...segments import Segments, State
from ..chunks import chunk_rows, chunks
from .averages import initial_averages, moving_averages
from .corrections import Corrections
from .levels import SensorLevels
from .offsets import offsets_to_normal
from .rounding import Rounding
from .wander import Wander, beyond_usual

WANDER_STATE = ("averages", "followed", "followed_age", "pause", "stopped")


@dataclass(frozen=True, eq=False)
class Allowances(Stored):
    """Wherever a method takes `accepted`, that is (normals, models, levels), the latest last."""

    levels: SensorLevels
    rounding: Rounding
    wander: Wander | None

    @property
    def shape(self) -> Hashable:
        return self.levels.columns.tobytes(), self.wander is None

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        wanders = [part.wander for part in parts if part.wander]
        return cls(
            SensorLevels.stack([part.levels for part in parts]),
            Rounding.stack([part.rounding for part in parts]),
            Wander.stack(wanders) if wanders else None,
        )

    def initial_state(self, accepted: FloatArray) -> State:
        state = self.rounding.initial_state()
        if self.wander:
            start = self.latest_normal(accepted)[0]
            state |= initial_averages(self.levels, start) | self.wander.initial_state(self.levels, start)
        return state

    def latest_normal(self, accepted: FloatArray) -> FloatArray:
        """As (models, levels), or as one row for all."""
        return accepted[-1] if len(accepted) else np.zeros((1, len(self.levels)))

    def corrections(
        self, readings: FloatArray, paused: FloatArray, stream: IntArray, accepted: FloatArray, state: State
    ) -> Corrections:
        """Of a batch, which is followed chunk by chunk. Updates `state`."""
        names = ("round", *(WANDER_STATE if self.wander else ()))
        moving = {name: np.array(state[name], order="C") for name in names}
        parts = []
        for rows, segments, chunk_state in chunks(stream, moving, chunk_rows(len(self.levels))):
            offsets = self._offsets(readings[rows], paused[rows], segments, accepted, chunk_state)
            steps = self.rounding.steps(readings[rows], segments, chunk_state)
            parts.append((rows, Corrections(offsets, steps)))
        state.update(moving)
        return Corrections.joined(parts)

    def _offsets(
        self, readings: FloatArray, paused: FloatArray, segments: Segments, accepted: FloatArray, state: State
    ) -> FloatArray | None:
        """From the training's normal to the nearest of those that were accepted or wandered to."""
        if not (self.wander or len(accepted)):
            return None
        x, models = self.levels.of(readings, segments), segments.row_models
        by_row = accepted[:, models] if accepted.shape[1] > 1 else accepted
        normals = list(by_row)
        if self.wander:
            averages = moving_averages(x, self.levels, segments, state)
            home = self.latest_normal(accepted).take(segments.models, axis=0, mode="clip")
            followed = self.wander.follow(averages, paused, home, self.levels, segments, state)
            if (away := self.wander.away(averages, followed, by_row, models)) is not None:
                x[away] = np.nan  # a faulty sensor must not decide how far the others have drifted
            home = home[followed.stream]
            drift = beyond_usual(followed.table - home, self.levels.at(segments.models[followed.stream]))
            if drift.any():
                normals.append((home + drift)[followed.entry])
            if len(accepted) > 1:  # the normal before the latest has drifted by as much
                normals.append(followed.table[followed.entry] - by_row[-1] + by_row[-2])
        return offsets_to_normal(x, normals, self.levels.at(models))

    def succeeding(self, previous: Self, names: Sequence[str], previous_names: Sequence[str]) -> Self:
        """With the wander of the fit before a refit. A slow fault in the window must not become wander."""
        if (old := previous.wander) is None:
            return replace(self, wander=None)
        places = {previous_names[column]: i for i, column in enumerate(previous.levels.columns)}
        before = [places.get(names[column], -1) for column in self.levels.columns]
        pace, share = (np.r_[values, 0.0][before] for values in (old.pace * previous.levels.scale, old.share))
        return replace(self, wander=Wander(pace / self.levels.scale, share, old.stretch))
