"""Following the sensors that wandered in training, no faster than they did there.

Training is cut into eight stretches. If their means differ by much, then it has not shown where the plant
will go next, only how fast. Each wandering sensor then has a followed level, which moves towards the sensor
at that pace. It stays put while the sensor is far away, so a step is never followed.
"""

from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._stored import Positive, Shape, Sizes

from ....core import kernels
from ...base import State
from ...segments import Segments
from ..normals.levels import SensorLevels
from ..stacking import Stackable, rows_of
from .movement import ROOM, Movement, NormalRange, nearer

STRETCHES = 8
PLANT_WANDERS, SENSOR_WANDERS = 0.3, 0.05
"""The variance between the stretches' means, as a share of the whole, of a sensor or of its relation to the
others. Chance seldom gives the first with over 75 independent rows. Sensors that move together must be
followed together, so once one has passed it, the second will do for the rest."""
SHORTEST_STRETCH = 25
FAR, FAR_FROM_OTHERS = 4.0, 8.0
"""Standard deviations, of the level and of the relation, beyond which a sensor is not followed."""
NEAR_AGAIN, WIDENING = 0.5, 1 / 3
"""The share of those at which it is followed again, so that its noise does not let a step in bit by bit.
The share grows to 1 at a third of the pace, as the sensor wanders on beneath a long fault."""
USUAL = 1.5
"""Within so many standard deviations the chart needs no help, so it stays as it was calibrated."""
EVERY = 32
"""Rows from one move of the followed level to the next."""
LONGEST_PAUSE = 3
"""In stretches. The plant wanders on during a pause in the data, but a wild timestamp must not excuse all."""


class Followed(NamedTuple):
    table: FloatArray
    """(entries, levels): the followed levels that each stream came with, and then those after each move."""
    stopped: BoolArray
    """The far sensors of each entry."""
    stream: IntArray
    """Whose each entry is."""
    entry: IntArray
    """The one that each row meets."""


@dataclass(frozen=True, eq=False)
class Wander(Stackable):
    per_model = ("pace", "stretch")

    pace: Annotated[FloatArray, Shape("levels")]
    """Standard deviations a row; 0 for a sensor that is not followed."""
    share: Annotated[FloatArray, Shape("levels")]
    """Of each level's variance, what lies between the stretches."""
    stretch: Positive
    """In rows."""

    @classmethod
    def fit(cls, x: FloatArray, stream: IntArray, levels: SensorLevels) -> Self | None:
        """From the screened training levels. None if the plant does not wander.

        Streams that differ from one another do not wander, so long ones are each cut into stretches.
        """
        segments = Segments(stream)
        if (apart := np.median(segments.counts) >= STRETCHES * SHORTEST_STRETCH) and len(segments.counts) > 1:
            series = np.split(x, segments.first[1:])
        else:
            series = [x]
        series = [own for own in series if len(own) >= STRETCHES * SHORTEST_STRETCH or not apart]
        stretch = float(np.mean([len(own) for own in series])) / STRETCHES
        if stretch < SHORTEST_STRETCH:
            return None
        means = np.array([[_mean(part) for part in np.array_split(own, STRETCHES)] for own in series])
        share = np.maximum(*(m.var(axis=1, ddof=1).mean(axis=0) for m in (means, means @ levels.relations)))
        if share.max() < PLANT_WANDERS:
            return None
        step = np.sqrt(np.square(np.diff(means, axis=1)).mean(axis=(0, 1)))
        return cls(np.where(share > SENSOR_WANDERS, ROOM * step / stretch, 0.0), share, stretch)

    def initial_state(self, levels: SensorLevels, start: FloatArray) -> State:
        """The followed level, the rows since its last move, those of a pause, and the far sensors."""
        return {
            "followed": levels.to_state(start),
            "followed_age": np.array(0),
            "pause": np.zeros(()),
            "stopped": np.zeros(len(levels), np.float32),
        }

    def followed(self, home: FloatArray, levels: SensorLevels, state: State) -> FloatArray:
        return np.where(self.pace > 0, levels.from_state(state["followed"]), home)

    def follow(
        self,
        seen: Movement,
        paused: FloatArray,
        home: FloatArray,
        levels: SensorLevels,
        segments: Segments,
        state: State,
    ) -> Followed:
        """The followed levels that these rows meet. Updates `state`.

        `paused` is, for each row, the rows' worth of time without data that ends with it. A sensor that is
        not followed stays at `home`, each stream's latest normal.
        """
        own, levels, streams = self.at(segments.models), levels.at(segments.models), len(segments.counts)
        moves = (state["followed_age"][segments.stream] + segments.depth) % EVERY == EVERY - 1
        owner = np.concatenate([np.arange(streams), segments.stream[moves]])
        table, stopped = (np.empty((len(owner), len(levels)), kind) for kind in (np.float64, np.float32))
        table[:streams], stopped[:streams] = own.followed(home, levels, state), state["stopped"]
        entry, last, _ = kernels.call(
            "follow",
            counts=segments.counts,
            moves=moves,
            paused=paused,
            fast=seen.fast,
            slow=seen.slow,
            missing=seen.missing,
            pace=own.pace,
            home=home,
            longest_pause=LONGEST_PAUSE * own.stretch,
            precision=levels.precisions(segments.models),
            every=EVERY,
            far_out=FAR,
            far_from_others=FAR_FROM_OTHERS,
            near_again=NEAR_AGAIN,
            widening=WIDENING,
            pause=state["pause"],
            followed=table,
            stopped=stopped,
        )
        state["followed"], state["stopped"] = levels.to_state(table[last]), stopped[last]
        state["followed_age"] = (state["followed_age"] + segments.counts) % EVERY
        return Followed(table, stopped > 0, owner, entry)

    def away(
        self, seen: Movement, moved: Followed, normal: NormalRange, models: IntArray
    ) -> BoolArray | None:
        """(rows, levels): the wandering sensors that stepped away and have not come back, if any."""
        if not len(rows := np.flatnonzero(np.take(moved.stopped.any(axis=1), moved.entry))):
            return None
        fast, away = seen.fast[rows], np.zeros(seen.fast.shape, bool)
        out = np.abs(nearer(normal.distance(fast, rows), fast)) > NEAR_AGAIN * FAR
        away[rows] = moved.stopped[moved.entry[rows]] & (rows_of(self.pace, models[rows]) > 0) & out
        return away if seen.missing is None else away & ~seen.missing

    def check(self, sizes: Sizes) -> None:
        if (self.pace < 0).any() or (self.share < 0).any():
            raise ValueError("a pace or a share is negative")


def distance(drift: FloatArray, levels: SensorLevels) -> FloatArray:
    """For (rows, levels), the furthest that any level or relation is out, in its standard deviations."""
    return np.asarray(np.maximum(np.abs(drift), np.abs(levels.relation_errors(drift))).max(axis=1))


def beyond_usual(drift: FloatArray, levels: SensorLevels) -> FloatArray:
    """The part of a drift that the chart has to be relieved of. It is shortened whole, to keep relations."""
    return np.asarray(drift * (1 - USUAL / np.maximum(distance(drift, levels), USUAL))[:, None])


def _mean(x: FloatArray) -> FloatArray:
    return np.asarray(np.nansum(x, axis=0) / np.maximum((~np.isnan(x)).sum(axis=0), 1))
