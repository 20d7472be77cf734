"""Finding the stretches of a history that are unlike the rest, by a forward search over blocks of rows.

The search starts from the calmest blocks, and admits every block that lies near the rows admitted so far,
until none is left to admit. So a slow wander is taken in step by step, and an upset cannot hide by widening
the yardstick. What stays outside is admitted after all if it is a state that the plant keeps coming back to.

Each sensor has three channels: its level, its error given the other sensors, and its step from row to row.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

__all__ = ["Excursion", "find_upsets", "true_runs"]

MIN_ROWS = 60
"""A shorter history cannot say what is usual."""
USUAL_BLOCKS, MAX_BLOCKS = 400, 2000
MIN_BLOCK_ROWS, LONG_BLOCK_ROWS = 5, 100
"""A history has fewer blocks than usual rather than shorter ones, and more rather than longer ones."""
SAMPLED_ROWS = 9
"""A longer block is judged by so many of its rows, which bounds the time that the search takes."""
CALM_SHARE = 0.7
"""The share of the blocks that the search starts from."""
FAR_SD, NEAR_SD = 5.0, 2.0
"""A block stays outside if a channel's median is beyond the first. Its excursion ends within the second."""
USUAL_STEP, FAR_STEP = 0.7, 1.7
"""In root mean square steps: the median steps that count as 0, and as `FAR_SD` (2.5 times the noise)."""
GLITCH_SHARE = 0.01
RIDGE = 0.005
"""Added to the diagonal of the correlations, so that no relation is taken to be exact."""
MAX_UNEXPLAINED = 0.7
"""An error above this share of its sensor's standard deviation says no more than the level does."""
ROWS_PER_SENSOR = 10
"""With fewer rows than this, the relations are too poorly known to judge by."""
MAX_GAP_SHARE = 0.3
"""A sensor with more gaps has no error, and is in no other's."""
MIN_UPSET_ROWS = 8
MIN_WEIGHT, MAX_WEIGHED_SD = 1000, 10
"""The squared distances of an excursion's rows must add up to the first, as a heavy tail has brief bursts.
That is 10 rows at 10 standard deviations or more, or 40 rows at 5."""
MIN_INFLATION = 0.25
"""The blocks outside are harmless to a channel unless they add this share to its variance."""
RECURRING_VISITS = 4
MIN_RECURRING_SPAN = 0.25
"""Visits within less than this share of the history are one fault that comes and goes."""
LASTING_SHARE = 0.2
"""A state that fills so much of the history may as well be normal."""
LEVEL, ERROR, STEP = range(3)

Nature = Literal["upset", "transient", "recurring", "lasting"]


@dataclass(frozen=True)
class Excursion:
    start: int
    stop: int
    nature: Nature
    """A transient dies away after a start."""
    sensors: tuple[int, ...]
    """The columns behind it, the furthest first."""
    rises: tuple[bool, ...]
    """For each of those, whether it lies above the usual."""
    in_level: bool
    """Whether it shows in their levels, and not only in a relation or in their noise."""
    visits: int
    """How often the history is in a like state."""

    @property
    def may_be_normal(self) -> bool:
        return self.nature in ("recurring", "lasting")


def true_runs(flags: BoolArray) -> IntArray:
    """(runs, 2): where each run of true flags starts and stops.

    >>> true_runs(np.array([True, False, True, True])).tolist()
    [[0, 1], [2, 4]]
    """
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def find_upsets(x: FloatArray, restarts: Sequence[int] = (), history_rows: int = 0) -> list[Excursion]:
    """The excursions of an (n, d) table in time order, in which NaN is missing.

    `restarts` are the rows that follow a stop. A transient after those is no normal state, however often it
    comes. `history_rows` is the length of the whole history, if the table is a part of it.
    """
    if len(x) < MIN_ROWS or not (blocks := _Blocks.of(x)):
        return []
    admitted, doubtful = _calmest(blocks), []
    setting = _Setting(np.array(restarts, np.int64), LASTING_SHARE * max(history_rows / len(x), 1))
    while True:
        admitted, yardstick, distances = _grown(blocks, admitted)
        harmful = (distances[~admitted] ** 2).sum(axis=0) >= MIN_INFLATION * len(blocks)
        upsets, outside = [], (~admitted).sum()
        for first, last in true_runs(~admitted).tolist():
            run = distances[first:last]
            sizes = np.abs(run[:, harmful]).max(axis=1, initial=0)
            weight = np.minimum(sizes, MAX_WEIGHED_SD) ** 2 @ np.diff(blocks.edges[first : last + 1])
            if weight < min(MIN_WEIGHT, 2 * len(x)) or not (
                excursion := _judged(blocks, yardstick, distances, first, last, setting)
            ):
                admitted[first:last] = True
            elif excursion.may_be_normal:
                # The typical half goes in, and the rest follows unless it is an upset within the state.
                odd = np.abs(run - np.median(run, axis=0)).max(axis=(1, 2))
                admitted[first:last] = odd <= np.median(odd)
                doubtful.append(excursion)
            else:
                upsets.append(excursion)
        if (~admitted).sum() in (0, outside):
            return _merged(upsets) + _merged(doubtful)


def _medians(values: FloatArray) -> FloatArray:
    """Along the second axis, without NaN. Several times as fast as `np.nanmedian`."""
    ordered = np.sort(values, axis=1)
    if not np.isnan(ordered[:, -1]).any():
        return ordered[:, ordered.shape[1] // 2]
    return np.take_along_axis(ordered, (~np.isnan(values)).sum(axis=1, keepdims=True) // 2, axis=1)[:, 0]


def _quantile(values: FloatArray, share: float) -> FloatArray:
    """Of each column, without NaN."""
    ranks = share * ((~np.isnan(values)).sum(axis=0, keepdims=True) - 1)
    return np.asarray(np.take_along_axis(np.sort(values, axis=0), ranks.round().astype(np.int64), axis=0)[0])


@dataclass(frozen=True, eq=False)
class _Blocks:
    x: FloatArray
    columns: IntArray
    """Those of `x` that vary."""
    edges: IntArray
    readings: FloatArray
    """(blocks, sampled rows, sensors). A gap is filled with its block's median."""
    levels: FloatArray
    """(blocks, sensors): the median reading."""
    steps: FloatArray
    """The median size of a step."""
    squared_steps: FloatArray
    resolution: FloatArray
    related: BoolArray
    """The sensors that are read often enough to predict each other."""

    @classmethod
    def of(cls, x: FloatArray) -> Self | None:
        count = min(max(USUAL_BLOCKS, len(x) // LONG_BLOCK_ROWS), MAX_BLOCKS, len(x) // MIN_BLOCK_ROWS)
        edges = np.arange(count + 1) * len(x) // count
        sampled = min(SAMPLED_ROWS, (len(x) // count - 1) | 1)
        # The offset changes from block to block, lest the rows fall in step with a cycle of the plant.
        places = (np.arange(sampled) + np.arange(count)[:, None] * np.sqrt(2) % 1) / sampled
        rows = edges[:-1, None] + (places * np.diff(edges)[:, None]).astype(np.int64)
        gaps = np.diff(np.sort(x[rows.ravel()], axis=0), axis=0)
        resolution = np.where(gaps > 0, gaps, np.inf).min(axis=0)
        if not len(columns := np.flatnonzero(np.isfinite(resolution))):
            return None
        readings = x[rows][..., columns]
        levels = _medians(readings)
        # Glitches are cut back, lest one wild value in an admitted block widen the yardstick.
        deviations = readings - levels[:, None]
        reach = 2 * _quantile(np.abs(deviations).reshape(-1, len(columns)), 1 - GLITCH_SHARE)
        reach += _quantile(levels, 0.85) - _quantile(levels, 0.15) + resolution[columns]
        steps = np.minimum(np.abs(readings - x[np.abs(rows - 1)][..., columns]), reach)
        readings = levels[:, None] + np.nan_to_num(deviations.clip(-reach, reach))
        # A few steps say little of the noise, so those of the neighbouring blocks count too.
        around = np.clip(np.arange(count)[:, None] + [-1, 0, 1], 0, count - 1)
        usual_steps = _medians(steps[around].reshape(count, -1, len(columns)))
        squared = np.nan_to_num(steps**2).sum(axis=1) / (~np.isnan(steps)).sum(axis=1).clip(1)
        related = np.isnan(deviations).mean(axis=(0, 1)) < MAX_GAP_SHARE
        related &= count * sampled >= ROWS_PER_SENSOR * related.sum()
        return cls(x, columns, edges, readings, levels, usual_steps, squared, resolution[columns], related)

    def __len__(self) -> int:
        return len(self.levels)

    def rows(self, start: int, stop: int) -> FloatArray:
        return self.x[start:stop, self.columns]


@dataclass(frozen=True, eq=False)
class _Yardstick:
    """What is usual for each channel, by the admitted blocks."""

    mean: FloatArray
    sd: FloatArray
    related: BoolArray
    errors: FloatArray
    """(related sensors, sensors): from standardised readings to standardised errors."""
    step: FloatArray

    @classmethod
    def of(cls, blocks: _Blocks, admitted: BoolArray) -> Self:
        rows = blocks.readings[admitted].reshape(-1, len(blocks.columns))
        counts = (known := ~np.isnan(rows)).sum(axis=0)
        mean = np.where(known, rows, 0.0).sum(axis=0) / np.maximum(counts, 1)
        centred = np.where(known, rows - mean, 0.0)
        spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / np.maximum(counts, 1))
        sd = np.where(counts >= MIN_ROWS / 3, np.maximum(spread, blocks.resolution), np.inf)
        related = blocks.related
        z = (centred / sd)[:, related]
        rounding = (blocks.resolution / sd)[related] ** 2
        precision = np.linalg.inv(z.T @ z / len(z) + np.diag(RIDGE + rounding))
        unexplained = 1 / np.sqrt(np.diag(precision))
        errors = np.zeros((len(precision), len(sd)))
        errors[:, related] = precision * unexplained * (unexplained < MAX_UNEXPLAINED)
        stepping = (~np.isnan(blocks.steps[admitted])).sum(axis=0).clip(1)
        step = np.sqrt(blocks.squared_steps[admitted].sum(axis=0) / stepping)
        return cls(mean, sd, related, errors, np.maximum(step, np.maximum(blocks.resolution, sd / 10)))

    def of_blocks(self, blocks: _Blocks) -> FloatArray:
        """(blocks, 3, sensors): each channel's median, in standard deviations; 0 where it is unknown."""
        errors = self._errors(blocks.readings.reshape(-1, len(self.sd))).reshape(blocks.readings.shape)
        return np.nan_to_num(self._channels(blocks.levels, _medians(errors), blocks.steps))

    def of_rows(self, rows: FloatArray) -> FloatArray:
        """(rows, 3, sensors). NaN where it is unknown."""
        return self._channels(rows, self._errors(rows), np.abs(np.diff(rows, axis=0, prepend=rows[:1])))

    def _errors(self, rows: FloatArray) -> FloatArray:
        return ((rows - self.mean) / self.sd)[:, self.related] @ self.errors

    def _channels(self, levels: FloatArray, errors: FloatArray, steps: FloatArray) -> FloatArray:
        roughness = FAR_SD * (steps / self.step - USUAL_STEP) / (FAR_STEP - USUAL_STEP)
        return np.stack([(levels - self.mean) / self.sd, errors, roughness], axis=1)


class _Setting(NamedTuple):
    """What is known of the rows from outside."""

    restarts: IntArray
    lasting_share: float


def _calmest(blocks: _Blocks) -> BoolArray:
    """By levels and steps first, and then by the errors too, as the relations become known."""
    admitted = _nearest(np.c_[blocks.levels, blocks.steps])
    for _ in range(2):
        admitted = _nearest(_Yardstick.of(blocks, admitted).of_blocks(blocks).reshape(len(blocks), -1))
    return admitted


def _nearest(channels: FloatArray) -> BoolArray:
    """The blocks whose furthest channel is among the nearest to its median, by two measures of spread.

    A quantile misses no large upset, but lets a channel that is often a little off crowd out one that is
    seldom far off. The root mean square does the opposite.
    """
    away = np.nan_to_num(np.abs(channels - _medians(channels[None]))).clip(max=1e150)  # it is squared
    rank = int(CALM_SHARE * len(away))
    quantile, rms = np.sort(away, axis=0)[rank], np.sqrt(np.mean(away**2, axis=0))
    nearest = np.ones(len(away), bool)
    for spread in (np.where(quantile > 0, quantile, rms), np.maximum(quantile, rms / 2)):
        distance = (away / np.where(spread > 0, spread, np.inf)).max(axis=1)
        nearest &= distance <= np.sort(distance)[rank]
    return nearest


def _grown(blocks: _Blocks, admitted: BoolArray) -> tuple[BoolArray, _Yardstick, FloatArray]:
    while True:
        yardstick = _Yardstick.of(blocks, admitted)
        distances = yardstick.of_blocks(blocks)
        near = admitted | (np.abs(distances).max(axis=(1, 2)) < FAR_SD)
        if near.all() or near.sum() == admitted.sum():
            return near, yardstick, distances
        admitted = near


def _judged(
    blocks: _Blocks, yardstick: _Yardstick, distances: FloatArray, first: int, last: int, setting: _Setting
) -> Excursion | None:
    """What a run of blocks that stayed outside is. None if it is too short to be more than a glitch."""
    run = distances[first:last]
    kind, sensors, signature = _signature(run)
    start, stop = _ends(blocks, yardstick, distances, first, last, kind, sensors)
    if stop - start < MIN_UPSET_ROWS:
        return None
    # A block is in a like state if three quarters of the sensors are at least half as far out.
    shares = np.sort(distances[:, kind, sensors] / signature, axis=1)
    alike = shares[:, (len(sensors) - 1) // 4] >= 0.5
    visits = _visits(alike, shares[:, len(sensors) // 2])
    margin = blocks.edges[1]
    dies_away = np.argmax(np.abs(run).max(axis=(1, 2))) <= len(run) / 3
    one_level = kind == LEVEL and len(sensors) == 1
    # A new duty moves several sensors. One that went off by itself, once, and came back was at fault.
    passed = one_level and len(visits) == 1 and 0 < first < last < len(blocks)
    nature: Nature = "upset"
    if dies_away and len(begun := setting.restarts[np.abs(setting.restarts - start) <= margin]):
        nature, start = "transient", int(begun[0])
    elif _recurs(visits, one_level, len(blocks)):
        nature = "recurring"
    elif alike.mean() >= setting.lasting_share and not passed:
        nature = "lasting"
    elif dies_away and start <= margin:
        nature, start = "transient", 0
    columns, rises = blocks.columns[sensors].tolist(), (signature > 0).tolist()
    return Excursion(start, stop, nature, tuple(columns), tuple(rises), kind == LEVEL, len(visits))


def _signature(run: FloatArray) -> tuple[int, IntArray, FloatArray]:
    """The kind of channel that explains a run of blocks, its sensors, and how far each lies out.

    One wrong reading shows in the errors of all related sensors, so the levels are asked first.
    """
    typical = np.take_along_axis(run, np.argsort(np.abs(run), axis=0)[None, 3 * len(run) // 4], axis=0)[0]
    sizes = np.abs(typical)
    far = sizes.max(axis=1) >= min(FAR_SD, sizes.max())
    kind = int(far.argmax())
    sensors = np.argsort(-sizes[kind], kind="stable")
    sensors = sensors[: 1 if kind == ERROR else (sizes[kind] >= min(FAR_SD, sizes.max())).sum()]
    return kind, sensors, typical[kind, sensors]


def _visits(alike: BoolArray, likeness: FloatArray) -> IntArray:
    """The first block of each visit to a state. A visit ends only when the plant is well away from it."""
    spells = true_runs(alike | (likeness >= 0.25))
    return np.array([start + alike[start:stop].argmax() for start, stop in spells if alike[start:stop].any()])


def _recurs(visits: IntArray, one_level: bool, blocks: int) -> bool:
    """One sensor may well read far off three times alike, but hardly to a timetable."""
    if not len(visits) or np.ptp(visits) < MIN_RECURRING_SPAN * blocks:
        return False
    if len(visits) == RECURRING_VISITS - 1:
        return not one_level or bool(np.ptp(np.diff(visits)) <= max(1, 0.05 * np.diff(visits).mean()))
    return len(visits) >= RECURRING_VISITS


def _ends(
    blocks: _Blocks,
    yardstick: _Yardstick,
    distances: FloatArray,
    first: int,
    last: int,
    kind: int,
    sensors: IntArray,
) -> tuple[int, int]:
    """The rows of a run of blocks, with the flanks on which its sensors leave and come back.

    Each end is where the cumulative excess over `NEAR_SD`, going outwards, is greatest.
    """
    ends = []
    for inner, outwards in ((first, -1), (last - 1, 1)):
        # The flank of a ramp may be longer than its top, but a wanderer must not be followed for ever.
        outer = int(np.clip(inner + outwards * (2 * (last - first) + 1), 0, len(blocks) - 1))
        low, high = blocks.edges[min(inner, outer)], blocks.edges[max(inner, outer) + 1]
        at_edge = distances[inner, kind, sensors]
        watched = kind, sensors[np.abs(at_edge).argmax()]
        if np.abs(at_edge).max() < NEAR_SD:  # one upset has run into another
            watched = divmod(int(np.abs(distances[inner]).argmax()), distances.shape[2])
        peak = distances[inner][watched]
        away = yardstick.of_rows(blocks.rows(low, high))[::outwards, watched[0], watched[1]] * np.sign(peak)
        excess = np.clip(np.nan_to_num(away - NEAR_SD, nan=-0.01), -NEAR_SD, NEAR_SD)
        reach = int(np.cumsum(excess).argmax()) + 1
        ends.append(int(high - reach if outwards < 0 else low + reach))
    return ends[0], ends[1]


def _merged(excursions: list[Excursion]) -> list[Excursion]:
    """In order. Those that touch are joined, as are those of one sensor with less than either between."""
    merged: list[Excursion] = []
    for excursion in sorted(excursions, key=lambda it: it.start):
        before = merged[-1] if merged else excursion
        bridged = before.sensors[0] in excursion.sensors and not excursion.may_be_normal
        longest_gap = min(before.stop - before.start, excursion.stop - excursion.start) if bridged else 0
        if merged and excursion.start - before.stop <= longest_gap:
            rises = dict(zip(before.sensors + excursion.sensors, before.rises + excursion.rises, strict=True))
            stop = max(before.stop, excursion.stop)
            merged[-1] = replace(before, stop=stop, sensors=tuple(rises), rises=tuple(rises.values()))
        else:
            merged.append(excursion)
    return merged
