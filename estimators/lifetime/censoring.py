"""How a life test comes to stop before every unit has failed."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from spcmon._arrays import BoolArray, FloatArray, IntArray

from .distribution import Distribution
from .inspections import Inspections
from .lifetimes import Lifetimes
from .progressive import at_risk, removals_of, run_progressive, with_removed_units

# Equally likely times that stand for the estimated distribution of withdrawals.
WITHDRAWAL_POINTS = 200
ENTRY_POINTS = 200


@dataclass(frozen=True)
class Withdrawals:
    """Censoring at random times, independent of the lifetimes."""

    times: tuple[float, ...]
    """Equally likely."""
    share: float
    """The chance of having such a time at all."""
    together: bool = False
    """All units of a test share one time."""

    def __post_init__(self) -> None:
        if not (self.times and min(self.times) > 0 and 0 < self.share <= 1):
            raise ValueError("withdrawals need positive times, and a share above 0 and at most 1")

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> FloatArray:
        place = rng.random((*shape[:-1], 1) if self.together else shape) * (len(self.times) / self.share)
        return np.array([*self.times, np.inf])[np.minimum(place, len(self.times)).astype(np.int64)]


@dataclass(frozen=True)
class Censoring:
    """A test stops at failure `max_failures` (type II), at `max_time` (type I), or at the first of the two.

    Arrays hold one test along their last axis, padded with NaN.

    >>> values, censored = Censoring(max_failures=2, max_time=55).apply([70, 12, 30, 41])
    >>> values.tolist(), censored.tolist()
    ([30.0, 12.0, 30.0, 30.0], [True, False, False, True])
    """

    max_failures: int | None = None
    max_time: float | None = None
    withdrawals: Withdrawals | None = None
    removals: tuple[int, ...] = ()
    """Progressive type II: the running units taken off test at each failure. The last ends the test."""
    inspections: Inspections | None = None
    entries: tuple[float, ...] = ()
    """Late entry: equally likely ages from which a unit is watched. Withdrawals count from that age."""

    def __post_init__(self) -> None:
        if self.max_failures is not None and self.max_failures < 1:
            raise ValueError("max_failures must be at least 1")
        if self.max_time is not None and not 0 < self.max_time < np.inf:
            raise ValueError("max_time must be positive and finite")
        if self.removals and (min(self.removals) < 0 or self.max_failures is not None):
            raise ValueError("removals cannot be negative, and their number takes the place of max_failures")
        if self.entries and (min(self.entries) < 0 or self.removals or self.max_failures):
            raise ValueError("ages at entry cannot be negative, nor go with a test that stops at a failure")

    def __bool__(self) -> bool:
        return self != Censoring()

    @property
    def scale_free(self) -> bool:
        """Whether it censors the same units when every lifetime is multiplied by a constant."""
        return not (self.max_time or self.withdrawals or self.inspections or self.entries)

    def apply(self, values: ArrayLike, censored: ArrayLike | None = None) -> tuple[FloatArray, BoolArray]:
        """What the plan would have let one see. Data that it has already censored stays as it is.

        In a test without any flag, a lifetime of exactly `max_time` is a unit that was still running.
        """
        times = np.asarray(values, dtype=np.float64)
        flags = (
            np.zeros(times.shape, bool) if censored is None else np.asarray(censored, bool) & (times == times)
        )
        if self.max_time is not None:
            unflagged = ~flags.any(axis=-1, keepdims=True)
            flags = flags | (times > self.max_time) | (unflagged & (times == self.max_time))
            times = np.minimum(times, self.max_time)
        if self.max_failures is not None and self.max_failures < times.shape[-1]:
            stop = self._last_failure(times, flags)
            last = (times == stop) & ~flags
            room = self.max_failures - ((times < stop) & ~flags).sum(axis=-1, keepdims=True)
            flags = flags | (times > stop) | (last & (np.cumsum(last, axis=-1) > room))
            times = np.minimum(times, stop)
        return times, flags

    def observed(self, tests: Lifetimes) -> Lifetimes:
        """`apply` for (tests, units) with intervals, and with the removals and inspections as well."""
        tests = with_removed_units(tests, self.removals, self.max_time) if self.removals else tests
        values, censored = self.apply(tests.values, tests.censored)
        if self.max_time is not None:  # a unit that the last inspection found failed was not running
            censored = censored & ~(
                tests.in_interval & (tests.last_ok < self.max_time) & (values == self.max_time)
            )
        entry = tests.entry if tests.entered_late.any() else None
        if entry is not None:  # a unit that came after the test had stopped is no part of it
            values = np.where(entry > values, np.nan, values)
        return self.recorded(
            Lifetimes.of(values, censored, tests.last_ok if tests.in_interval.any() else None, entry)
        )

    def recorded(self, tests: Lifetimes, rng: np.random.Generator | None = None) -> Lifetimes:
        """What the inspections leave of tests that have been stopped."""
        if self.inspections is None:
            return tests
        inspected, stop = self.inspections.recorded(tests, rng), self.max_time or np.inf
        stopped_by_failure = (
            inspected.censored & (inspected.values < stop) & bool(self.max_failures or self.removals)
        )
        values = np.where(stopped_by_failure, self.inspections.readings(inspected.values), inspected.values)
        return Lifetimes.of(np.minimum(values, stop), inspected.censored, inspected.last_ok, tests.entry)

    def unplanned(self, values: FloatArray, censored: BoolArray) -> BoolArray:
        """Which units were censored before the plan would have stopped their test."""
        early: BoolArray = censored & (values < (self.max_time or np.inf))
        if self.max_failures is not None and self.max_failures < values.shape[-1]:
            early &= values < self._last_failure(values, censored)
        if self.removals:  # beyond those that the plan removes
            planned = np.cumsum([0, *self.removals])[
                np.minimum(_failures(values, censored), len(self.removals))
            ]
            early &= np.cumsum(early, axis=-1) > planned[..., None]
        return early

    def explaining(self, tests: Lifetimes) -> "Censoring":
        """As `completed_by`, and with the ages at which these (tests, units) entered."""
        if not tests.entered_late.any():
            return self.completed_by(tests.values, tests.censored)
        units = tests.pooled
        ages = np.nan_to_num(units.entry)
        points = min(ENTRY_POINTS, len(ages))
        entries = np.quantile(ages, (np.arange(points) + 0.5) / points, method="inverted_cdf")
        plan, longest = replace(self, entries=tuple(entries.tolist())), float(units.values.max())
        if not (early := plan.unplanned(units.values, units.censored)).any():
            return plan
        if (units.values[early] == longest).all():
            return replace(plan, max_time=longest)
        watched = np.maximum(units.values - ages, 1e-9 * units.values)
        return replace(plan, withdrawals=_withdrawals(watched, early, together=False))

    def completed_by(self, values: FloatArray, censored: BoolArray) -> "Censoring":
        """This plan, with a model of the censoring in (tests, units) data that it does not explain.

        Without a plan, one is recognised if it explains every flag. Otherwise the times of withdrawal get
        their Kaplan–Meier estimate, with the roles of failure and censoring reversed.
        """
        early = self.unplanned(values, censored)
        if not early.any():
            return self
        ends = np.fmax.reduce(values, axis=1)
        together = bool((values == ends[:, None])[early].all())
        if replace(self, inspections=None) == Censoring():
            if together and (plan := _recognised(values, censored, ends)):
                return replace(plan, inspections=self.inspections)
            if removals := removals_of(values, censored):
                return replace(self, removals=removals)
        if together:
            return replace(self, withdrawals=_withdrawals(ends, early.sum(axis=1) > 0, together))
        present = ~np.isnan(values)
        return replace(self, withdrawals=_withdrawals(values[present], early[present], together))

    def draws(self, units: int) -> int:
        """How many normals `run` needs for each test."""
        if self.removals:
            return int(np.count_nonzero(at_risk(units, self.removals) > 0))
        return units if self.withdrawals or self.max_failures is None else min(units, self.max_failures)

    def run(
        self, lifetimes: Distribution, units: int, normals: FloatArray, rng: np.random.Generator
    ) -> tuple[FloatArray, BoolArray | None]:
        """Simulate a test for each row of standard normals. `rng` serves the withdrawals."""
        if self.removals:
            values, removed = run_progressive(lifetimes, units, self.removals, normals)
            ends = np.minimum(
                self.withdrawals.draw(values.shape, rng) if self.withdrawals else np.inf,
                self.max_time or np.inf,
            )
            return np.minimum(values, ends), removed | (values > ends)
        values = lifetimes.first_failures(normals, units)
        if not self:
            return values, None
        if self.withdrawals:
            limits = self.withdrawals.draw(values.shape, rng)
            return self.apply(np.minimum(values, limits), values > limits)
        failures = values.shape[-1]
        values = np.pad(values, ((0, 0), (0, units - failures)), mode="edge")
        stop = self.max_time or np.inf
        return np.minimum(values, stop), (values > stop) | (np.arange(units) >= failures)

    def simulate(
        self, lifetimes: Distribution, units: int, normals: FloatArray, rng: np.random.Generator
    ) -> Lifetimes:
        """As `run`, with any late entry, and as the inspections would record it."""
        if not self.entries:
            return self.recorded(Lifetimes.of(*self.run(lifetimes, units, normals, rng)), rng)
        entry = rng.choice(np.array(self.entries), normals.shape)
        values = lifetimes.failures_after(normals, entry)
        watched = self.withdrawals.draw(values.shape, rng) if self.withdrawals else np.inf
        ends = np.minimum(entry + watched, self.max_time or np.inf)
        return self.recorded(Lifetimes.of(np.minimum(values, ends), values > ends, entry=entry), rng)

    def run_pooled(
        self,
        lifetimes: Distribution,
        sizes: IntArray,
        repeats: int,
        rng: np.random.Generator,
        lot_sd: float = 0.0,
    ) -> Lifetimes:
        """Simulate tests of these sizes, side by side in one row for each repeat."""
        parts = []
        for units, tests in zip(*np.unique(sizes, return_counts=True), strict=True):
            normals = rng.standard_normal((repeats * tests, self.draws(units)))
            lots = lifetimes.scaled(rng.normal(0, lot_sd, (len(normals), 1))) if lot_sd else lifetimes
            parts.append(
                [part.reshape(repeats, -1) for part in self.simulate(lots, int(units), normals, rng)]
            )
        return Lifetimes._make(map(np.hstack, zip(*parts, strict=True)))

    def _last_failure(self, values: FloatArray, censored: BoolArray) -> FloatArray:
        """When each test had its last planned failure; infinite if it never did."""
        assert self.max_failures is not None
        failures = np.sort(np.where(censored | np.isnan(values), np.inf, values), axis=-1)
        return failures[..., self.max_failures - 1 : self.max_failures]


def _failures(values: FloatArray, censored: BoolArray) -> IntArray:
    counts: IntArray = (~censored & ~np.isnan(values)).sum(axis=-1)
    return counts


def kaplan_meier(
    values: FloatArray, event: BoolArray, entry: FloatArray | None = None
) -> tuple[FloatArray, BoolArray, FloatArray]:
    """Along the last axis: the times in order, which are events, and the estimated CDF after each.

    For a single test, `entry` has the ages before which its units were not at risk, or NaN.
    """
    order = np.lexsort((~event, values), axis=-1)
    times, event = np.take_along_axis(values, order, axis=-1), np.take_along_axis(event, order, axis=-1)
    running = np.arange(values.shape[-1], 0, -1)
    if entry is not None:
        ages = np.sort(entry[entry > 0])
        running = np.maximum(running - (len(ages) - np.searchsorted(ages, times)), 1)
    return times, event, 1 - np.cumprod(1 - event / running, axis=-1)


def _withdrawals(values: FloatArray, withdrawn: BoolArray, together: bool) -> Withdrawals:
    times, _, cdf = kaplan_meier(values, withdrawn)
    points = min(WITHDRAWAL_POINTS, 4 * int(withdrawn.sum()))
    levels = (np.arange(points) + 0.5) / points * cdf[-1]
    return Withdrawals(tuple(times[np.searchsorted(cdf, levels)].tolist()), float(cdf[-1]), together)


def _recognised(values: FloatArray, censored: BoolArray, ends: FloatArray) -> Censoring | None:
    """The type I, type II or hybrid plan under which these tests would have stopped just as they did."""
    most, longest = int(_failures(values, censored).max()), float(ends.max())
    plans = [Censoring(None, longest), *([Censoring(most), Censoring(most, longest)] if most > 1 else [])]
    return next((plan for plan in plans if not plan.unplanned(values, censored).any()), None)
