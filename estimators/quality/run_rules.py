"""The runs that Nelson's rules 2 to 8 count in a series of standard scores.

Source: Nelson (1984). A rule signals when its count reaches its length, and for as long as it stays there.

>>> counts = count_runs(np.array([3]), np.array([[0.5], [2.5], [2.6]]), initial_runs(1)[None])
>>> {rule.name: int(count) for rule, count in zip(RULES.values(), counts[-1, 0]) if count >= rule.length}
{'rule_5_two_of_three': 2}
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from spcmon._arrays import BoolArray, FloatArray
from spcmon._jit import Floats2, Floats3, Ints1, Written, compiled, inlined


class RunRule(NamedTuple):
    name: str
    length: int
    meaning: str
    """Follows the length in a sentence."""


RULES = {
    2: RunRule("rule_2_one_side", 9, "points in a row on one side of the centre"),
    3: RunRule("rule_3_trend", 6, "points in a row that all rise or all fall"),
    4: RunRule("rule_4_alternating", 14, "points in a row that go up and down in turn"),
    5: RunRule("rule_5_two_of_three", 2, "of 3 points beyond 2 sigma on one side"),
    6: RunRule("rule_6_four_of_five", 4, "of 5 points beyond 1 sigma on one side"),
    7: RunRule("rule_7_hugging", 15, "points in a row within 1 sigma"),
    8: RunRule("rule_8_mixture", 8, "points in a row beyond 1 sigma, on either side"),
}
"""By Nelson's number. His rule 1 is a point beyond the limits."""

# A series' memory: the counts of rules 2 to 8, and then its last scores, the latest first.
ONE_SIDE, TREND, ALTERNATING, TWO_OF_THREE, FOUR_OF_FIVE, HUGGING, MIXTURE, LAST = range(8)
REMEMBERED_SCORES = 4


def initial_runs(series: int) -> FloatArray:
    memory = np.zeros((series, LAST + REMEMBERED_SCORES))
    memory[:, LAST:] = np.nan
    return memory


@inlined
def _in_zone(score: float, memory: FloatArray, sigmas: float, window: int) -> float:
    """Of the last `window` points, how many lie beyond `sigmas` on this point's side; 0 unless it does."""
    if abs(score) <= sigmas:
        return 0.0
    side, count = math.copysign(1.0, score), 1.0
    for earlier in range(window - 1):
        count += side * memory[LAST + earlier] > sigmas
    return count


@inlined
def _count_point(score: float, memory: FloatArray) -> None:
    step, last_step = score - memory[LAST], memory[LAST] - memory[LAST + 1]
    fresh = 2.0 if abs(step) > 0 else 1.0  # any two points that differ start a trend and an alternation
    memory[ONE_SIDE] = memory[ONE_SIDE] + 1 if score * memory[LAST] > 0 else abs(np.sign(score))
    memory[TREND] = memory[TREND] + 1 if step * last_step > 0 else fresh
    memory[ALTERNATING] = memory[ALTERNATING] + 1 if step * last_step < 0 else fresh
    memory[TWO_OF_THREE] = _in_zone(score, memory, 2.0, 3)
    memory[FOUR_OF_FIVE] = _in_zone(score, memory, 1.0, 5)
    memory[HUGGING] = memory[HUGGING] + 1 if abs(score) < 1 else 0.0
    memory[MIXTURE] = memory[MIXTURE] + 1 if abs(score) > 1 else 0.0
    for earlier in range(REMEMBERED_SCORES - 1, 0, -1):
        memory[LAST + earlier] = memory[LAST + earlier - 1]
    memory[LAST] = score


@compiled
def count_runs(counts: Ints1, scores: Floats2, memory: Written[Floats3]) -> FloatArray:
    """Each rule's count at each point: (rows, columns, rules). A NaN is passed over, and gives NaN.

    The rows are grouped by stream, and `counts` has the number of rows of each.
    """
    found = np.empty((scores.shape[0], scores.shape[1], LAST))
    stop = 0
    for stream in range(len(counts)):
        start, stop = stop, stop + counts[stream]
        for row in range(start, stop):
            for j in range(scores.shape[1]):
                known = not math.isnan(scores[row, j])
                if known:
                    _count_point(scores[row, j], memory[stream, j])
                for rule in range(LAST):
                    found[row, j, rule] = memory[stream, j, rule] if known else math.nan
    return found


def false_alarm_rate(scores: FloatArray, outside: BoolArray, lengths: Mapping[int, int]) -> float:
    """One over the mean run length to the first signal, from simulated series in control: (series, points).

    `outside` marks the points beyond the limits. A series without a signal counts with all its points.
    """
    series, points = scores.shape
    memory = initial_runs(series)[:, None].copy()
    counts = count_runs(np.full(series, points), scores.reshape(-1, 1), memory).reshape(series, points, -1)
    signal = outside.copy()
    for rule, length in lengths.items():
        signal |= counts[..., rule - 2] >= length
    ended = signal.any(axis=1)
    return float(ended.sum() / np.where(ended, signal.argmax(axis=1) + 1, points).sum())
