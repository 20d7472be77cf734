"""Failures that are not seen as they happen: found at an inspection, or read off a coarse gauge."""

from dataclasses import dataclass

import numpy as np

from spcmon._arrays import BoolArray, FloatArray

from .lifetimes import Lifetimes

GRID_TOLERANCE = 1e-6
"""The share of a step by which a value may miss its grid, as decimal fractions do."""
MIN_STEP_PER_IQR = 0.1
"""A step under this share of the interquartile range adds at most 0.15% to the variance, and is ignored."""
MIN_GRID_FAILURES = 15
MAX_INSPECTION_TIMES = 200


@dataclass(frozen=True)
class Inspections:
    """How closely a failure's time is known.

    >>> recorded = Inspections(step=500).recorded(Lifetimes.of([120, 730, 1000]))
    >>> recorded.last_ok.tolist(), recorded.values.tolist()
    ([0.0, 500.0, 500.0], [500.0, 1000.0, 1000.0])
    """

    step: float | None = None
    """There is an inspection at every multiple of this."""
    rounded: bool = False
    """No inspections: a gauge gives the nearest multiple of `step`."""
    times: tuple[float, ...] = ()
    """Inspections at these times, after which failures are seen exactly. One time is a limit of detection."""
    widths: tuple[float, ...] = ()
    """Each unit has inspections of its own: the equally likely logs of an interval's end over its start."""

    def __post_init__(self) -> None:
        if self.step is not None and not 0 < self.step < np.inf:
            raise ValueError("the step between inspections must be positive and finite")
        if (np.diff(self.times, prepend=0) <= 0).any() or min(self.widths, default=0) < 0:
            raise ValueError("the times of inspections must be positive and rise")

    @property
    def discrete(self) -> bool:
        """Whether different tests often give the very same record."""
        return self.step is not None or len(self.times) > 1

    def recorded(self, tests: Lifetimes, rng: np.random.Generator | None = None) -> Lifetimes:
        """With each exact failure replaced by its interval. Only a simulation has an `rng`, for `widths`."""
        values, low, high = tests.values, np.full(tests.values.shape, np.nan), tests.values
        if self.step is not None:
            offset = 0.5 * self.rounded
            cell = np.maximum(
                np.ceil(np.minimum(values / self.step, 1e300) - offset - GRID_TOLERANCE), 1 - 2 * offset
            )
            low, high = np.maximum(cell + offset - 1, 0) * self.step, (cell + offset) * self.step
        elif self.widths and rng is not None:
            width = rng.choice(np.array(self.widths), values.shape)
            high = values * np.exp(width * rng.random(values.shape))
            low = np.where(width > 0, high * np.exp(-width), np.nan)
        if self.times:
            edges = np.array([0.0, *self.times])
            place = np.searchsorted(edges[1:], values)
            early, place = place < len(self.times), np.minimum(place, len(self.times) - 1)
            low, high = np.where(early, edges[place], low), np.where(early, edges[place + 1], high)
        exact = tests.failed & ~tests.in_interval & (low < high)
        last_ok = np.where(exact, np.fmax(low, tests.entry), tests.last_ok)
        return tests._replace(values=np.where(exact, high, values), last_ok=last_ok)

    def readings(self, values: FloatArray) -> FloatArray:
        """What the gauge or the inspector would have written down. A reading of 0 stands for half a step."""
        if self.step is None:
            return values
        cell = np.ceil(np.minimum(values / self.step, 1e300) - 0.5 * self.rounded - GRID_TOLERANCE)
        return np.maximum(cell, 1 - 0.5 * self.rounded) * self.step

    def misses(self, tests: Lifetimes) -> BoolArray:
        """The intervals that are wider than these inspections would have left."""
        recorded = self.recorded(Lifetimes.of(tests.middles))
        allowed = np.nan_to_num(recorded.values - recorded.last_ok)
        if self.widths:
            allowed = np.maximum(allowed, -tests.values * np.expm1(-max(self.widths)))
        return tests.values - tests.last_ok > 1.5 * allowed


def inspections_of(tests: Lifetimes) -> Inspections | None:
    """The simplest inspections that explain the intervals of some tests. None if there are no intervals."""
    if not tests.in_interval.any():
        return None
    low, high = tests.last_ok[tests.in_interval], tests.values[tests.in_interval]
    exact = tests.values[tests.failed & ~tests.in_interval]
    step = float(np.median(high - low))
    if (
        not len(exact)
        and _on_grid(low, step)
        and np.mean(np.abs(high - low - step) < GRID_TOLERANCE * step) > 0.9
    ):
        return Inspections(step)
    times = np.unique(np.append(low[low > 0], high))
    adjacent = np.searchsorted(times, low, side="right") == np.searchsorted(times, high)
    if (
        len(times) <= MAX_INSPECTION_TIMES
        and adjacent.mean() > 0.9
        and (exact < times[-1]).sum() <= 0.1 * len(low)
    ):
        return Inspections(times=tuple(times.tolist()))
    first = (float(np.median(high[low == 0])),) if (low == 0).any() else ()
    widths = np.append(np.log(high[low > 0] / low[low > 0]), np.zeros(len(exact)))
    levels = (np.arange(50) + 0.5) / 50
    spread = np.quantile(widths, levels, method="nearest").tolist() if len(widths) else []
    return Inspections(times=first, widths=tuple(spread) if any(spread) else ())


def coarse_step(failures: FloatArray) -> float | None:
    """The step of which all these values are multiples, if it is coarse enough to matter."""
    distinct = np.unique(failures)
    if len(failures) < MIN_GRID_FAILURES or not 1 < len(distinct) <= 0.8 * len(failures):
        return None
    low, high = np.quantile(failures, [0.25, 0.75])
    for parts in range(1, 5):  # the smallest difference may be a few steps
        step = float(f"{np.diff(distinct).min() / parts:.9g}")
        if step >= MIN_STEP_PER_IQR * (high - low) and _on_grid(distinct, step):
            return step
    return None


def _on_grid(values: FloatArray, step: float) -> bool:
    return bool((np.abs(values / step - np.rint(values / step)) < GRID_TOLERANCE).all())
