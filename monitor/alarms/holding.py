"""How long a channel that has been news holds the alarm. Steps of `change.watch`.

It holds until it is back near where it was. On a plant that wanders, a change that the chart's statistics do
not bear out is followed, and holds only outside the usual range. A level is never followed beyond its bound.
"""

import math
from typing import Any

from spcmon._jit import inlined
from spcmon.estimators.recursions import larger, smaller

from .baseline import BOUND, FOLLOW_WEIGHT, KINDS, LEVEL, RELATION, SCALES, SCATTER, USUAL_RANGE
from .memory import AGE, AVERAGES, BACK_ROWS, HELD, HIGHEST, LOWEST, NOISE, ORIGIN, PEAK, REACHED
from .news import distance_from_normal


@inlined
def begin_hold(memory: Any, c: int, scale: int, origin: float) -> None:
    if not memory[HELD, c]:
        memory[HELD, c], memory[ORIGIN, c] = 1 + scale, origin
    memory[AGE, c] = memory[BACK_ROWS, c] = 0


@inlined
def hold(settings: Any, limits: Any, memory: Any, c: int, ratio: float) -> bool:
    """One row of a held channel. Returns whether it is still away."""
    now, origin = memory[int(memory[HELD, c]) - 1, c], memory[ORIGIN, c]
    memory[REACHED, c] *= 1 - 1 / settings.noise_rows if memory[REACHED, c] > 1 else 0
    if memory[AGE, c] < settings.same_page_rows:
        memory[AGE, c] += 1
        memory[LOWEST, c] = smaller(memory[LOWEST, c], now)
        memory[HIGHEST, c] = larger(memory[HIGHEST, c], now)
        memory[REACHED, c] = larger(memory[REACHED, c], abs(now - origin))
        if abs(now - origin) > abs(memory[PEAK, c]):
            memory[PEAK, c] = now - origin
    sensors = memory.shape[1] // KINDS
    followed = limits[FOLLOW_WEIGHT, c] > 0 and not ratio > _confirming_ratio(settings, memory, c)
    if followed:
        memory[ORIGIN, c] += limits[FOLLOW_WEIGHT, c] * (now - origin)

    distance, usual_range = distance_from_normal(limits, c, now), limits[USUAL_RANGE, c]
    # A quiet relation's range is narrow, and its average would take long to get there after a large fault.
    near = settings.range_factor * settings.least_relation if c // sensors == RELATION else usual_range
    # On a steady plant the normal is as good as the origin, which an earlier fault may have displaced.
    gap = abs(now - origin) if limits[FOLLOW_WEIGHT, c] > 0 else smaller(abs(now - origin), distance)
    moved = gap > smaller(settings.back_share * abs(memory[PEAK, c]), near)
    if distance > limits[BOUND, c] or (moved and (not followed or distance > usual_range)):
        # Scatter shows only now and then, so it stays away until it has been calm for a while.
        memory[BACK_ROWS, c] = -settings.same_page_rows if c >= SCATTER * sensors else 0
        return True
    memory[BACK_ROWS, c] += 1
    away = bool(memory[BACK_ROWS, c] <= 0)
    if memory[BACK_ROWS, c] >= settings.clear_after:
        _release(settings, limits, memory, c)
    return away


@inlined
def _confirming_ratio(settings: Any, memory: Any, c: int) -> float:
    """Above which the statistics bear out a change. It is lower for a step, as wander takes no steps."""
    kind, scale = c // (memory.shape[1] // KINDS), memory[HELD, c] - 1
    if kind == LEVEL and scale < SCALES - 1:
        return 1.0
    is_far = abs(memory[PEAK, c]) > settings.bound_factor * settings.least_relation
    if kind == RELATION and scale == 0 and is_far:
        return math.sqrt(settings.margin)  # halfway to the limit, on a log scale
    return float(settings.margin)


@inlined
def _release(settings: Any, limits: Any, memory: Any, c: int) -> None:
    """Forget the episode, so that it numbs nothing afterwards.

    It has moved the channel's slower averages, and has taught it too much noise. It has done the same to the
    relations of other sensors. Only the fast scales keep the noise of a mild episode, so that a brief one
    that keeps recurring stops paging.
    """
    scale, sensors = int(memory[HELD, c]) - 1, memory.shape[1] // KINDS
    was_wild = abs(memory[PEAK, c]) > settings.bound_factor * limits[USUAL_RANGE, c]
    for field in range(REACHED, BACK_ROWS + 1):
        memory[field, c] = 0
    for other in range(memory.shape[1]):
        if other == c or (other // sensors == RELATION and not memory[HELD, other]):
            for average in range(scale + 1, AVERAGES if other == c or was_wild else 0):
                memory[average, other] = memory[scale, other]
            for k in range(0 if was_wild else SCALES - 1, SCALES):
                memory[NOISE + k, other] = 0
