"""Finding when a machine stood still: several sensors fall to nothing together, and others follow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spcmon._arrays import BoolArray, FloatArray

__all__ = ["RestLimit", "at_rest", "rest_limits"]

SAMPLED_ROWS = 5000
REST_SHARE, PART_LOAD_SHARE = 0.08, 0.3
"""Of a sensor's running level. Below the first it rests. It only passes through the band up to the second."""
MAX_PASSING = 0.25
"""Rows in that band, as a share of those at rest or of those running, whichever are fewer."""
MIN_RUNNING_ROWS, MIN_RESTING_ROWS = 30, 5
MIN_ANALOGUE_VALUES = 5
TOGETHER = 0.9
"""A sensor rests with another if it does in this share of the other's rows at rest."""
MOVED_SD = 3.0
MIN_NET_FALL = 0.4
"""The share of the sensors that fall in a stop, less the share that rise. Where one duty ends and another
begins, as many rise as fall."""
MIN_SENSORS, MAX_SENSORS = 2, 3


@dataclass(frozen=True)
class RestLimit:
    column: int
    limit: float
    """The sensor rests below this, or above it if it is negative."""

    def rests(self, x: FloatArray) -> BoolArray:
        return np.asarray(x[:, self.column] / self.limit < 1)


def at_rest(x: FloatArray, limits: Sequence[RestLimit]) -> BoolArray:
    """The rows that meet all the limits."""
    return np.asarray(np.all([limit.rests(x) for limit in limits], axis=0))


def rest_limits(x: FloatArray) -> list[RestLimit]:
    """Limits that are all met when the machine is off, for an (n, d) table. Empty if it never was.

    They lie just above zero, and there are several, so that neither a drop part of the way nor the failure
    of one sensor passes for a stop.
    """
    if len(x) > SAMPLED_ROWS:
        x = x[np.sort(np.random.default_rng(0).integers(len(x), size=SAMPLED_ROWS))]
    limits = [RestLimit(j, limit) for j, column in enumerate(x.T) if (limit := _rest_limit(column))]
    if len(limits) < MIN_SENSORS:
        return []
    resting = np.column_stack([limit.rests(x) for limit in limits]).astype(float)
    both = resting.T @ resting
    together = both >= TOGETHER * (resting.T @ ~np.isnan(x[:, [limit.column for limit in limits]])).clip(1)
    group = np.flatnonzero(together[together.sum(axis=1).argmax()])
    # Those that rest least often by themselves say most about the machine.
    chosen = [limits[i] for i in group[np.argsort(np.diag(both)[group], kind="stable")][:MAX_SENSORS]]
    off = at_rest(x, chosen)
    if len(chosen) < MIN_SENSORS or off.sum() < MIN_RESTING_ROWS:
        return []
    resting_columns = {limits[i].column for i in group}
    falls = [
        1 if j in resting_columns else _fall(column[off], column[~off])
        for j, column in enumerate(x.T)
        if j in resting_columns or len(np.unique(column)) > MIN_ANALOGUE_VALUES
    ]
    analogue = any(len(np.unique(x[:, j])) > MIN_ANALOGUE_VALUES for j in resting_columns)
    return (
        sorted(chosen, key=lambda limit: limit.column) if analogue and np.mean(falls) >= MIN_NET_FALL else []
    )


def _rest_limit(column: FloatArray) -> float | None:
    """None unless the readings fall into two heaps, of which one is at zero."""
    known = column[~np.isnan(column)]
    sizes = np.abs(known)
    if len(known) < MIN_RUNNING_ROWS or (sizes < REST_SHARE * sizes.max()).sum() < MIN_RESTING_ROWS:
        return None
    if not (level := np.median(known[sizes >= REST_SHARE * np.quantile(sizes, 0.98)])):
        return None
    load = known / level
    resting, running = (np.abs(load) < REST_SHARE).sum(), (load >= PART_LOAD_SHARE).sum()
    passing = ((load >= REST_SHARE) & (load < PART_LOAD_SHARE)).sum()
    if (
        resting < MIN_RESTING_ROWS
        or running < MIN_RUNNING_ROWS
        or passing > MAX_PASSING * min(resting, running)
    ):
        return None
    return float(f"{REST_SHARE * level:.2g}") if (load < -REST_SHARE).mean() < 0.1 else None


def _fall(off: FloatArray, running: FloatArray) -> int:
    """1 if a sensor is far nearer to zero in the stops, or silent; −1 if it is far further out; else 0."""
    off, running = off[~np.isnan(off)], running[~np.isnan(running)]
    if not (len(off) and len(running)):
        return int(len(running) > 0)
    low, middle, high = np.quantile(running, [0.16, 0.5, 0.84])
    fall = abs(middle) - abs(np.median(off))
    return int(np.sign(fall)) if abs(fall) > MOVED_SD * (high - low) / 2 else 0
