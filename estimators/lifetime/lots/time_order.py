"""Whether the lots' levels step or trend in the course of time.

The levels are replaced by the normal scores of their ranks. The statistic is the larger of their correlation
with time and the best split into before and after, and shuffling the order gives its p-value.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from spcmon._arrays import FloatArray

MIN_LOTS, MIN_LOTS_BESIDE_STEP = 8, 3
MAX_POINTS = 200
"""More lots are averaged in runs."""
SHUFFLES = 1999


@dataclass(frozen=True)
class Change:
    step_at: int | None
    """The first lot after the step; None for a trend."""
    size: float
    """The level after the step less that before, or the trend from the first lot to the last."""
    p_value: float


def change_in(levels: FloatArray, rng: np.random.Generator) -> Change | None:
    """The likeliest step or trend. None for too few lots.

    >>> levels = np.random.default_rng(0).normal(size=30) + 3 * (np.arange(30) >= 17)
    >>> change = change_in(levels, np.random.default_rng(0))
    >>> change.step_at, change.p_value < 0.01
    (17, True)
    """
    count = len(levels)
    if count < MIN_LOTS or not np.ptp(levels) > 0:
        return None
    ordered = np.sort(levels)
    ranks = (np.searchsorted(ordered, levels) + np.searchsorted(ordered, levels, side="right")) / 2
    starts = np.arange(min(count, MAX_POINTS)) * count // min(count, MAX_POINTS)
    scores = np.add.reduceat(ndtri(ranks / count), starts) / np.sqrt(np.diff(starts, append=count))
    n = len(scores)
    before = np.arange(MIN_LOTS_BESIDE_STEP, n - MIN_LOTS_BESIDE_STEP + 1)
    patterns = np.vstack([np.arange(n), np.arange(n) >= before[:, None]]).astype(np.float64)
    patterns -= patterns.mean(axis=1, keepdims=True)
    patterns /= np.linalg.norm(patterns, axis=1, keepdims=True)
    observed = np.abs(patterns @ scores)
    shuffled = np.abs(rng.permuted(np.tile(scores, (SHUFFLES, 1)), axis=1) @ patterns.T).max(axis=1)
    p_value = float(np.sum(shuffled >= observed.max()) + 1) / (SHUFFLES + 1)
    if not np.argmax(observed):
        return Change(None, float(np.polyfit(np.linspace(0, 1, count), levels, 1)[0]), p_value)
    # The step is located from the levels, winsorised at 10% and 90%, which is more precise than from ranks.
    winsorised = np.add.reduceat(np.clip(levels, *np.quantile(levels, [0.1, 0.9])), starts)
    at = int(starts[before[np.argmax(np.abs(patterns[1:] @ (winsorised / np.diff(starts, append=count))))]])
    return Change(at, float(np.median(levels[at:]) - np.median(levels[:at])), p_value)
