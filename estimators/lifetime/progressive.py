"""Progressive type II censoring: at failure i, `removals[i]` of the running units are taken off test."""

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from .distribution import Distribution
from .lifetimes import Lifetimes


def at_risk(units: int, removals: tuple[int, ...]) -> IntArray:
    """The units on test before each planned failure.

    >>> at_risk(8, (2, 0, 3)).tolist()
    [8, 5, 4]
    """
    return np.maximum(units - np.cumsum([0, *np.add(removals[:-1], 1)], dtype=np.int64), 0)


def run_progressive(
    lifetimes: Distribution, units: int, removals: tuple[int, ...], normals: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """A test for each row of normals, and which units were removed. The last failure ends it."""
    running = at_risk(units, removals)[: normals.shape[-1]]
    leaving = -np.diff(running, append=0)
    values = np.repeat(lifetimes.failures_among(normals, running), leaving, axis=-1)
    removed = np.ones(values.shape, bool)
    removed[..., np.cumsum(leaving) - leaving] = False
    return values, removed


def with_removed_units(tests: Lifetimes, removals: tuple[int, ...], stop: float | None) -> Lifetimes:
    """Add the removed units to each test that lists nothing but its failures, as such tests are written."""
    count, sizes = len(removals), tests.sizes
    bare = ~tests.censored.any(axis=1) & ((sizes == count) | ((sizes > 0) & (sizes < count) & bool(stop)))
    if not bare.any():
        return tests
    width = max(count + sum(removals), tests.values.shape[1])
    failures_only = tests.take(bare).widened(count)
    order = np.argsort(failures_only.values, axis=1)[:, :count]
    failures, last_ok = (
        np.take_along_axis(part, order, axis=1) for part in (failures_only.values, failures_only.last_ok)
    )
    outlasted = np.isnan(failures)  # the test was stopped before these
    failures[outlasted] = stop or np.nan
    removed = np.repeat(failures, removals, axis=1)
    whole = Lifetimes.of(
        np.hstack([failures, removed]),
        np.hstack([outlasted, np.ones(removed.shape, bool)]),
        np.hstack([last_ok, np.full(removed.shape, np.nan)]),
    )
    result = tests.widened(width)
    for part, filled in zip(result, whole.widened(width), strict=True):
        part[bare] = filled
    return result


def removals_of(values: FloatArray, censored: BoolArray) -> tuple[int, ...]:
    """The plan that every one of these (tests, units) followed, or none."""
    order = np.lexsort((censored, values), axis=1)
    times, removed = np.take_along_axis(values, order, axis=1), np.take_along_axis(censored, order, axis=1)
    units = ~np.isnan(times)
    if removed[0, 0] or (removed != removed[0]).any() or (units != units[0]).any():
        return ()
    if (np.diff(times, axis=1)[removed[:, 1:]] != 0).any():
        return ()
    failures = np.flatnonzero(units[0] & ~removed[0])
    return tuple((np.diff(failures, append=units[0].sum()) - 1).tolist()) if len(failures) > 1 else ()
