"""Naming the sensors behind an alarm, from a stream's memory and the alarm's evidence.

The latest row is compared with the recent past, then with the slow average of a plant that wanders, and then
with the nearest normal. The first comparison whose faulty sensors account for the evidence gives the names.
If none does, no reading stands out by itself, as in a small shift or in noise, and the evidence gives them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon.estimators.contributions import as_shares
from spcmon.estimators.isolation import Isolation, isolate

from ...alarms.baseline import FURTHEST, HIGHEST_NORMAL, LOWEST_NORMAL, NO_BOUND, RELATION, Baseline, stacked
from ..events import Contributor, Diagnosis
from .memory import EARLIER, EXPLAINED, JUMP, LAST_READ, READING, RECENT, SLOW, SPREAD

Names = NDArray[np.object_]
"""(rows, sensors), as the streams of a stack may each have names of their own."""

FAULT_SD = 3.5
"""The least error of a faulty sensor, in standard deviations given the healthy ones."""
FLOOR_SHARE = 0.75
"""And at least this share of what the alarm rule takes for a broken relation, unless it has just jumped or
a page has named it. A sensor's own spikes seldom come at the very onset of an alarm."""
LEAST_EVIDENCE_SHARE = 0.25
"""Faulty sensors account for an alarm if they have this much of its evidence."""
LEAST_RUNNER_UP = 0.55
"""Where the evidence names the sensors, one must be this far out for the leader, in standard deviations."""
USUAL_JUMP_SD = 2.5
"""A step from row to row beyond this marks where a fault began. Its square counts twice, as a related
sensor that did not jump is as much less likely."""
NAMED_HINT_SD = 5.0
"""What it counts for that a page named a sensor, so that the name stays while a related one fits as well."""
ZERO_SHARE = 0.02
"""A faulty sensor under this share of its expected value has fallen furthest, whatever its noise."""
MOST_NAMED, MOST_EXPLAINING = 5, 3
ROWS_AT_ONCE = 256
"""In a stack each row brings its own matrix, so this bounds the memory."""


@dataclass(frozen=True, eq=False)
class Remembered:
    """Copies of streams' memories, with a baseline for all or for each. Levels are in standard deviations."""

    baselines: Sequence[Baseline]
    memory: FloatArray

    def table(self, name: str) -> FloatArray:
        return np.asarray(stacked(self.baselines, name))

    @cached_property
    def mean(self) -> FloatArray:
        return self.table("mean")

    @cached_property
    def scale(self) -> FloatArray:
        return self.table("scale")

    @cached_property
    def precisions(self) -> FloatArray:
        return self.table("precision").astype(np.float64)

    @cached_property
    def model(self) -> IntArray:
        return np.arange(len(self.memory)) * (len(self.baselines) > 1)

    def standardised(self, levels: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.asarray(((levels - self.mean) / self.scale).clip(-(FURTHEST**2), FURTHEST**2))

    @cached_property
    def level(self) -> FloatArray:
        return self.standardised(self.memory[:, READING] - self.memory[:, EXPLAINED])

    @cached_property
    def references(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The recent average, the level that each sensor has been followed to, and the nearest normal."""
        recent, limits = self.standardised(self.memory[:, RECENT]), self.table("limit_table")
        sensors = recent.shape[1]
        normal = recent.clip(limits[:, LOWEST_NORMAL, :sensors], limits[:, HIGHEST_NORMAL, :sensors])
        followed = np.where(self.table("followed"), self.standardised(self.memory[:, SLOW]), normal)
        on_slope = self.table("bound") >= NO_BOUND  # an accepted one, so it is normal wherever it has got to
        return recent, np.where(on_slope, recent, followed), np.where(on_slope, recent, normal)

    @cached_property
    def spread(self) -> FloatArray:
        """Of the recent levels, and no less than in training."""
        return np.maximum(self.memory[:, SPREAD] / self.scale, 1.0)

    @cached_property
    def _limits(self) -> FloatArray:
        """They are wider for a relation that often broke in training, or that rounding breaks."""
        return np.maximum(FLOOR_SHARE * self.table("floors")[:, 0, RELATION], FAULT_SD) * self.spread

    def faulty(
        self, rows: IntArray, levels: FloatArray, reference: FloatArray, hints: FloatArray
    ) -> BoolArray:
        centred = (levels - reference)[rows]
        suspects = np.abs(centred) > FAULT_SD * self.spread[rows]
        limits = np.where(hints[rows] * centred > 0, FAULT_SD * self.spread[rows], self._limits[rows])
        return isolate(centred, self.precisions, self.model[rows], suspects, limits, hints[rows]).faulty

    def implied(self, faulty: BoolArray, reference: FloatArray) -> Isolation:
        """What the sensors that are not `faulty` imply for the others, in the sensors' own units."""
        centred = np.where(faulty, np.nan, self.level - reference)
        found = isolate(centred, self.precisions, self.model, faulty)
        expected = (found.expected + reference) * self.scale + self.mean + self.memory[:, EXPLAINED]
        return Isolation(faulty, expected, found.deviation * self.scale)


def name_table(columns_of: Sequence[Sequence[str]], width: int) -> Names:
    return np.array(columns_of, object).reshape(len(columns_of), width)


def diagnose(
    baselines: Sequence[Baseline],
    columns: Names,
    memory: FloatArray,
    evidence: FloatArray,
    only_news: BoolArray,
    paged: FloatArray | None = None,
) -> list[Diagnosis]:
    """One for each copy of a stream's `memory`, with a baseline for all or for each.

    `evidence` is (copies, columns): the sensors' parts in the alarm, in any units, negative where one is low.
    Where `only_news`, as in an escalation, a faulty sensor with neither a part nor a jump is not named again.
    `paged` is like `evidence`, for the sensors that a standing alarm has named.
    """
    names = columns[:, baselines[0].columns]
    shares, found = as_shares(np.nan_to_num(evidence[:, baselines[0].columns])), []
    jumps = memory[:, JUMP]
    hints = np.where(np.abs(jumps) > USUAL_JUMP_SD, np.sqrt(2) * jumps, 0.0)
    if paged is not None:
        hints = NAMED_HINT_SD * np.sign(paged[:, baselines[0].columns])
    for start in range(0, len(memory), ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        remembered = Remembered(baselines[rows] if len(baselines) > 1 else baselines, memory[rows])
        found += _diagnose(remembered, names[rows], shares[rows], hints[rows], only_news[rows])
    return found


def _diagnose(
    remembered: Remembered,
    names: Names,
    evidence: FloatArray,
    hints: FloatArray,
    only_news: BoolArray,
) -> list[Diagnosis]:
    faulty, lasting = np.zeros((2, *evidence.shape), bool)
    reference, rows = remembered.references[1].copy(), np.arange(len(evidence))
    earlier = remembered.standardised(remembered.memory[:, EARLIER])
    for candidate in remembered.references:
        now = remembered.faulty(rows, remembered.level, candidate, hints)
        twice = now & remembered.faulty(rows, earlier, candidate, hints)
        chosen = np.where(_accounts_for(twice, evidence[rows])[:, None], twice, now)
        done = _accounts_for(chosen, evidence[rows])
        faulty[rows[done]], lasting[rows[done]] = now[done], chosen[done]
        reference[rows[done]] = candidate[rows[done]]
        if not len(rows := rows[~done]):
            break
    faulty[rows] = lasting[rows] = _leaders(evidence[rows], remembered.precisions, remembered.model[rows])

    readings, expected = remembered.memory[:, LAST_READ], remembered.implied(faulty, reference).expected
    errors = remembered.level - remembered.standardised(expected - remembered.memory[:, EXPLAINED])
    # In a steady plant, a recent average that lies part of the way to the fault was drawn there by it.
    from_normal = remembered.implied(faulty, remembered.references[2]).expected
    whole = remembered.level - remembered.standardised(from_normal - remembered.memory[:, EXPLAINED])
    drawn = (remembered.table("followed") == 0) & (np.abs(errors - 0.75 * whole) < 0.25 * np.abs(whole))
    expected, errors = np.where(drawn, from_normal, expected), np.where(drawn, whole, errors)
    parts = np.nan_to_num(errors * np.abs(errors) / remembered.spread**2)
    at_zero = np.abs(readings) < ZERO_SHARE * np.abs(expected)
    parts += at_zero * np.sign(parts) * np.abs(parts * lasting).max(axis=1, keepdims=True)
    parts[rows] = evidence[rows]
    news = lasting & ((evidence != 0) | (hints * parts > 0))
    named = np.where((only_news & news.any(axis=1))[:, None], news, lasting)
    few = lasting.sum(axis=1) <= min(MOST_EXPLAINING, max(1, names.shape[1] // 2))
    few[rows] = lasting[rows].sum(axis=1) == 1
    explaining = largest(parts * (lasting & few[:, None]), names)
    return [
        Diagnosis(contributors, tuple(part.sensor for part in explained_by))
        for contributors, explained_by in zip(
            largest(parts * named, names, readings, expected), explaining, strict=True
        )
    ]


def _accounts_for(faulty: BoolArray, evidence: FloatArray) -> BoolArray:
    share = np.abs(evidence * faulty).sum(axis=1)
    return np.asarray((share >= LEAST_EVIDENCE_SHARE) | (faulty.any(axis=1) & ~evidence.any(axis=1)))


def _leaders(evidence: FloatArray, precisions: FloatArray, model: IntArray) -> BoolArray:
    """The sensor with most evidence, and those with nearly as much that its fault would not give them."""
    errors, rows = np.sign(evidence) * np.sqrt(np.abs(evidence)), np.arange(len(evidence))
    first = np.abs(errors).argmax(axis=1)
    roots = np.sqrt(precisions.diagonal(axis1=1, axis2=2))[model]
    smeared = errors[rows, first, None] * precisions[model, first] / (roots * roots[rows, first, None])
    smeared[rows, first] = 0.0
    least = LEAST_RUNNER_UP * np.abs(errors[rows, first, None])
    return np.asarray(np.minimum(np.abs(errors), np.abs(errors - smeared)) > least)


def largest(
    parts: FloatArray,
    names: Names,
    readings: FloatArray | None = None,
    expected: FloatArray | None = None,
) -> list[tuple[Contributor, ...]]:
    """For each row of signed (rows, sensors) parts, the sensors with the largest."""
    shares = as_shares(parts)
    found: list[list[Contributor]] = [[] for _ in parts]
    top = np.argsort(-np.abs(shares).astype(np.float32), axis=1, kind="stable")[:, :MOST_NAMED]
    rows, ranks = np.nonzero(np.take_along_axis(shares, top, axis=1))
    cells = rows, top[rows, ranks]
    values = (np.full(len(rows), np.nan) if table is None else table[cells] for table in (readings, expected))
    for row, name, share, reading, implied in zip(
        *(a.tolist() for a in (rows, names[cells], shares[cells], *values)), strict=True
    ):
        found[row].append(Contributor.of(name, share, reading, implied))
    return [tuple(contributors) for contributors in found]
