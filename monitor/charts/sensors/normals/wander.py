"""Following the sensors that wandered in training, no faster than they did there.

Training is cut into eight stretches. If their means differ by much, then it has not shown where the plant
will go next, only how fast. Each wandering sensor then has a followed level, which moves towards the sensor
at that pace. It stays put while the sensor is far away, so a step is never followed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._jit import Bools1, Bools2, Floats1, Floats2, Floats3, Ints1, Written, compiled
from spcmon._stored import Positive, Shape, Sizes
from spcmon.estimators.missing_values import fill_row
from spcmon.estimators.recursions import clipped, dot, smaller

from ...segments import Segments, State
from ..stacking import Stackable, row_of, rows_of
from .averages import Averages
from .levels import SensorLevels

STRETCHES = 8
PLANT_WANDER_SHARE, SENSOR_WANDER_SHARE = 0.3, 0.05
"""The variance between the stretches' means, as a share of the whole, of a sensor or of its relation to the
others. Chance seldom gives the first with over 75 independent rows. Sensors that move together must be
followed together, so once one has passed it, the second will do for the rest."""
SHORTEST_STRETCH = 25
PACE_FACTOR = 1.5
"""A sensor is followed at up to so many times its pace in training."""
MAX_LEVEL_GAP_SD, MAX_RELATION_GAP_SD = 4.0, 8.0
"""Standard deviations, of the level and of the relation, beyond which a sensor is not followed."""
RESUME_SHARE, RESUME_GROWTH = 0.5, 1 / 3
"""The share of those at which it is followed again, so that its noise does not let a step in bit by bit.
The share grows to 1 at a third of the pace, as the sensor wanders on beneath a long fault."""
UNCORRECTED_SD = 1.5
"""Within so many standard deviations the chart needs no help, so it stays as it was calibrated."""
MOVE_INTERVAL = 32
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
    def fit(
        cls, learnt: Callable[[IntArray], FloatArray], stream: IntArray, levels: SensorLevels
    ) -> Self | None:
        """From the screened training levels, which `learnt` gives for some rows. None if none wanders.

        Streams that differ from one another do not wander, so long ones are each cut into stretches.
        """
        segments, places = Segments(stream), np.arange(len(stream))
        if (apart := np.median(segments.counts) >= STRETCHES * SHORTEST_STRETCH) and len(segments.counts) > 1:
            series = np.split(places, segments.first[1:])
        else:
            series = [places]
        series = [rows for rows in series if len(rows) >= STRETCHES * SHORTEST_STRETCH or not apart]
        stretch = float(np.mean([len(rows) for rows in series])) / STRETCHES
        if stretch < SHORTEST_STRETCH:
            return None
        means = np.array(
            [[_mean(learnt(part)) for part in np.array_split(rows, STRETCHES)] for rows in series]
        )
        share = np.maximum(*(m.var(axis=1, ddof=1).mean(axis=0) for m in (means, means @ levels.relations)))
        if share.max() < PLANT_WANDER_SHARE:
            return None
        step = np.sqrt(np.square(np.diff(means, axis=1)).mean(axis=(0, 1)))
        return cls(np.where(share > SENSOR_WANDER_SHARE, PACE_FACTOR * step / stretch, 0.0), share, stretch)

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
        averages: Averages,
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
        fitted, levels, streams = self.at(segments.models), levels.at(segments.models), len(segments.counts)
        moves = (state["followed_age"][segments.stream] + segments.depth) % MOVE_INTERVAL == MOVE_INTERVAL - 1
        owner = np.concatenate([np.arange(streams), segments.stream[moves]])
        table, stopped = (np.empty((len(owner), len(levels)), kind) for kind in (np.float64, np.float32))
        table[:streams], stopped[:streams] = fitted.followed(home, levels, state), state["stopped"]
        # Matrices are large, so only those of the streams that move are stacked.
        models = segments.row_models[moves] if levels.members else np.zeros(moves.sum(), np.int64)
        models, precision_of_move = np.unique(models, return_inverse=True)
        precisions = levels.precisions(models)
        entry, last = np.empty(len(moves), np.int64), np.empty(streams, np.int64)
        _follow(
            segments.counts,
            moves,
            paused,
            averages.fast,
            averages.slow,
            np.empty((0, 0), bool) if averages.missing is None else averages.missing,
            np.atleast_2d(fitted.pace),
            home,
            np.atleast_2d(LONGEST_PAUSE * fitted.stretch),
            np.reshape(precisions[0] if len(precisions) == 1 else precisions, (-1, len(levels), len(levels))),
            precision_of_move,
            state["pause"],
            table,
            stopped,
            entry,
            last,
        )
        state["followed"], state["stopped"] = levels.to_state(table[last]), stopped[last]
        state["followed_age"] = (state["followed_age"] + segments.counts) % MOVE_INTERVAL
        return Followed(table, stopped > 0, owner, entry)

    def away(
        self, averages: Averages, followed: Followed, accepted: FloatArray, models: IntArray
    ) -> BoolArray | None:
        """(rows, levels): the wandering sensors that stepped away and have not come back, if any.

        One is back near its followed level, or near the range from the training's mean to the `accepted`
        normals, which are (normals, rows or 1, levels).
        """
        if not len(rows := np.flatnonzero(np.take(followed.stopped.any(axis=1), followed.entry))):
            return None
        fast, entry, normals = averages.fast[rows], followed.entry[rows], np.zeros((1, 1, 1))
        if len(accepted):
            normals = accepted.take(rows, axis=1, mode="clip")
        nearest = np.clip(fast, normals.min(axis=0, initial=0), normals.max(axis=0, initial=0))
        gap = np.minimum(np.abs(fast - nearest), np.abs(fast - followed.table[entry]))
        stopped = followed.stopped[entry] & (rows_of(self.pace, models[rows]) > 0)
        away = np.zeros(averages.fast.shape, bool)
        away[rows] = stopped & (gap > RESUME_SHARE * MAX_LEVEL_GAP_SD)
        return away if averages.missing is None else away & ~averages.missing

    def check(self, sizes: Sizes) -> None:
        if (self.pace < 0).any() or (self.share < 0).any():
            raise ValueError("a pace or a share is negative")


@compiled
def _follow(
    counts: Ints1,
    moves: Bools1,
    paused: Floats1,
    fast: Floats2,
    slow: Floats2,
    missing: Bools2,
    paces: Floats2,
    homes: Floats2,
    longest_pauses: Floats2,
    precisions: Floats3,
    precision_of_move: Ints1,
    pause: Written[Floats1],
    followed: Written[Floats2],
    stopped: Written[Annotated[NDArray[np.float32], np.float32, 2]],
    entry: Written[Ints1],
    last_entry: Written[Ints1],
) -> None:
    """`followed` and `stopped` come with an entry for each stream, and gain one at each row that `moves`.

    For a far sensor, `stopped` is the share of the far distances at which it is followed again; else 0.
    `missing` has no rows if no level is missing.
    """
    streams, levels, move, stop = len(counts), fast.shape[1], 0, 0
    step, beyond, share = np.empty(levels), np.empty(levels), np.empty(levels)
    far = np.empty(levels, np.bool_)
    for stream in range(streams):
        start, stop = stop, stop + counts[stream]
        pace, home, now = row_of(paces, stream), row_of(homes, stream), stream
        for row in range(start, stop):
            entry[row] = now
            pause[stream] += paused[row]
            if not moves[row]:
                continue
            owed = smaller(pause[stream], row_of(longest_pauses, stream)[0])
            for j in range(levels):
                reach, gap = pace[j] * (MOVE_INTERVAL + owed), slow[row, j] - followed[now, j]
                step[j] = clipped(gap, -reach, reach)
                share[j] = stopped[now, j] if stopped[now, j] > 0 else 1.0
                far[j] = (
                    abs(gap - step[j]) > MAX_LEVEL_GAP_SD * share[j]
                    or abs(fast[row, j] - followed[now, j]) > MAX_LEVEL_GAP_SD + reach
                )
                # A far sensor is left out of the relations, or it would stop all that are related to it.
                beyond[j] = 0.0 if far[j] else gap - step[j]

            precision, new = precisions[precision_of_move[move]], streams + move
            if len(missing):
                fill_row(beyond, missing[row], precision)
            for j in range(levels):
                relation = dot(precision[j], beyond) / math.sqrt(precision[j, j])
                far[j] |= abs(relation) > MAX_RELATION_GAP_SD * share[j]
                coming_home = abs(slow[row, j] - home[j]) < 1 and step[j] * (followed[now, j] - home[j]) < 0
                stays = (far[j] and not coming_home) or (len(missing) > 0 and missing[row, j])
                followed[new, j] = followed[now, j] + (0.0 if stays else step[j])
                widened = smaller(
                    stopped[now, j] + RESUME_GROWTH * pace[j] * (MOVE_INTERVAL + owed) / MAX_LEVEL_GAP_SD, 1.0
                )
                stopped[new, j] = (widened if stopped[now, j] > 0 else RESUME_SHARE) if far[j] else 0.0
            pause[stream] = owed if paused[row] > 0 else math.floor(owed / 2)
            now, move = new, move + 1
        last_entry[stream] = now


def distance(drift: FloatArray, levels: SensorLevels) -> FloatArray:
    """For (rows, levels), the furthest that any level or relation is out, in its standard deviations."""
    return np.asarray(np.maximum(np.abs(drift), np.abs(levels.relation_errors(drift))).max(axis=1))


def beyond_usual(drift: FloatArray, levels: SensorLevels) -> FloatArray:
    """The part of a drift that the chart has to be relieved of. It is shortened whole, to keep relations."""
    return np.asarray(
        drift * (1 - UNCORRECTED_SD / np.maximum(distance(drift, levels), UNCORRECTED_SD))[:, None]
    )


def _mean(x: FloatArray) -> FloatArray:
    present = ~np.isnan(x)
    return np.asarray(x.sum(axis=0, where=present) / np.maximum(present.sum(axis=0), 1))
