"""Whether a channel is news. Steps of `change.watch`.

At each of the three scales, a fast average is compared with the one that is 16 times slower:

    change = how far the faster lies outside the span of the slower, the normals, and what has paged already
    limit  = max(floor from training, noise_multiple × recent noise, growth × the latest news)

A change beyond its limit is news, though a relation or a scatter must also be outside its usual range.
So is a level beyond its bound.
"""

import math
from typing import Any

from spcmon._jit import inlined
from spcmon.estimators.recursions import larger, smaller

from .averages import span
from .baseline import (
    BOUND,
    HIGHEST_NORMAL,
    KINDS,
    LEVEL,
    LOWEST_NORMAL,
    RELATION,
    SCALES,
    SCATTER,
    USUAL_JUMP,
    USUAL_RANGE,
)
from .memory import HELD, HIGHEST, LOWEST, NOISE, REACHED


@inlined
def news(
    settings: Any, limits: Any, precision: Any, memory: Any, c: int, value: float
) -> tuple[int, float, float]:
    """The fastest scale at which a channel is news, its ratio to the limit, and where it came from."""
    kind, held = c // (memory.shape[1] // KINDS), memory[HELD, c] > 0
    lowest = smaller(limits[LOWEST_NORMAL, c], memory[LOWEST, c])
    highest = larger(limits[HIGHEST_NORMAL, c], memory[HIGHEST, c])
    for k in range(SCALES):
        fast, slow = memory[k, c], memory[k + 2, c]
        if abs(fast - slow) <= limits[k, c]:
            continue
        slow -= (value - slow) / (span(k + 2) - 1)  # as it was before this row
        change = _beyond(fast, smaller(slow, lowest), larger(slow, highest))
        if kind != LEVEL and distance_from_normal(limits, c, fast) <= limits[USUAL_RANGE, c]:
            continue
        had_drifted = not held and distance_from_normal(limits, c, slow) > limits[USUAL_RANGE, c]
        if kind == LEVEL and k < SCALES - 1 and had_drifted:
            change = abs(fast - slow)  # a level that has drifted out unpaged may also jump back
        limit = _limit(settings, limits, memory, c, k)
        if change > limit and not (kind == RELATION and _is_echo(settings, limits, precision, memory, c, k)):
            return k, change / limit, slow
    distance = smaller(distance_from_normal(limits, c, value), distance_from_normal(limits, c, memory[2, c]))
    bound = larger(limits[BOUND, c], _thrown(settings, limits, memory, c, 2))
    return 2, 0.0 if held else distance / bound, 0.0


@inlined
def longest_delay(k: int) -> int:
    """A change takes up to eight spans of the faster average to stand out from the slower."""
    return 8 * span(k)


@inlined
def is_new_step(settings: Any, memory: Any, c: int, k: int, origin: float) -> bool:
    """Whether news at scale k is of a channel that is not held, and began within `same_page_rows`.

    After the longest delay, the average between the faster and the slower has followed 80% of a change. The
    less it has followed, the more recent the change is.
    """
    followed = (memory[k + 1, c] - origin) / (memory[k, c] - origin)
    return bool(not memory[HELD, c] and longest_delay(k) * followed / 0.8 <= settings.same_page_rows)


@inlined
def distance_from_normal(limits: Any, c: int, value: float) -> float:
    """From the nearest normal, or from the way between two."""
    return _beyond(value, limits[LOWEST_NORMAL, c], limits[HIGHEST_NORMAL, c])


@inlined
def _beyond(value: float, lowest: float, highest: float) -> float:
    """How far a value lies outside a span; 0 or less inside it."""
    return larger(value - highest, lowest - value)


@inlined
def _limit(settings: Any, limits: Any, memory: Any, c: int, k: int) -> float:
    floor = limits[k, c]
    if c >= SCATTER * (memory.shape[1] // KINDS):  # a high scatter varies in proportion
        floor *= larger(1 + memory[k + 2, c] / 2, 1.0)
    noise = larger(settings.noise_multiple * memory[NOISE + k, c], _thrown(settings, limits, memory, c, k))
    return larger(floor, larger(noise, settings.growth * memory[REACHED, c]))


@inlined
def _thrown(settings: Any, limits: Any, memory: Any, c: int, k: int) -> float:
    """How far a sensor that has grown noisy may throw the average of its level or its relation."""
    sensors = memory.shape[1] // KINDS
    scatter = SCATTER * sensors + c % sensors
    jumps = (1 + larger(memory[1, scatter], memory[2, scatter]) / 2) ** 2  # in usual jumps
    noise = (jumps - 1) * limits[USUAL_JUMP, c] / math.sqrt(span(k))
    return float(settings.growth * settings.noise_multiple * noise)


@inlined
def _is_echo(settings: Any, limits: Any, precision: Any, memory: Any, c: int, k: int) -> bool:
    """Whether a broken relation only echoes a worse one: it is no news with that other sensor left out.

    Leaving out sensor i takes ρᵢⱼ times its error off that of j, with ρᵢⱼ = Pᵢⱼ / √(Pᵢᵢ Pⱼⱼ).
    """
    sensors = len(precision)
    j, worst = c - sensors, c
    for other in range(sensors, 2 * sensors):
        if abs(memory[k, other]) > abs(memory[k, worst]):
            worst = other
    # Of two sensors that tell each other, either may be at fault, so a first page names both.
    if abs(memory[k, worst]) <= abs(memory[k, c]) * (1 if memory[HELD, worst] else settings.range_factor):
        return False
    i = worst - sensors
    correlation = precision[i, j] / math.sqrt(precision[i, i] * precision[j, j])
    fast = memory[k, c] - correlation * memory[k, worst]
    slow = memory[k + 2, c] - correlation * memory[k + 2, worst]
    return bool(abs(fast) <= limits[USUAL_RANGE, c] or abs(fast - slow) <= limits[k, c])
