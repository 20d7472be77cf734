"""Whether a column of numbers is a sensor.

`bookkeeping_kind` knows row numbers, identifiers and times by a log's first rows, so readers ask it.
`why_no_sensor` knows totals and labels by all the training rows, so a fit asks it.
"""

import re

import numpy as np

from spcmon._arrays import BoolArray, FloatArray

from . import names

ROW_NUMBER, IDENTIFIER, ELAPSED, QUALITY = "row number", "identifier", "time without a date", "quality code"
TOTALISER, SAWTOOTH, LABEL = "a totaliser or counter", "a sawtooth", "a label"

OPC_GOOD = 192
"""Classic OPC's code for a good reading."""
FEWEST_STEPS = 10
"""Fewer may fall into a pattern by chance."""
FEWEST_RISES = 15
MOST_RESETS = 0.05
"""A share of the rises. A total may be set back to nearly nothing, every shift or when it overflows."""
FEWEST_SAWTOOTH_RESETS = 2
"""With so many, training has shown how high a total gets, and the alarm rule can watch for more."""
_COUNTS = re.compile(r"total|count|cumul|accum|hours|run_?time|uptime|odometer|kwh|mwh|zähler")
_LABELS = re.compile(
    r"(is|has)?(label|class|target|anomaly|anomalous|attack|attflag|fault|faulty|failure|event|changepoint"
    r"|groundtruth|outlier)(label|flag|number|code|type|class|id)?s?"
)
MOST_CLASSES = 30


def bookkeeping_kind(
    name: str, numbers: FloatArray, *, leading: bool, has_family: bool, lifetimes: bool
) -> str | None:
    """None for a measurement.

    `leading` says that the column stands where tables number their rows, and `has_family` that it is an x1
    beside an x2. With `lifetimes`, a column called `time` may well be a measurement.
    """
    word, steps, whole = names.word(name), np.diff(numbers), bool((numbers % 1 == 0).all())
    if whole and names.names_identifier(name) and not _scatters(numbers):
        return IDENTIFIER
    counts = is_monotone(numbers) or _is_periodic(steps)
    if word in names.TIME and counts and not lifetimes:
        return ELAPSED if word != "t" or _is_even(steps[steps != 0]) else None
    enough = len(steps) >= FEWEST_STEPS
    if not whole:
        return ELAPSED if leading and enough and _is_even(steps) else None
    if word in names.COUNTER and (counts or not steps.any()):
        return IDENTIFIER
    if word.endswith("quality") and np.median(numbers) == OPC_GOOD:
        return QUALITY
    from_the_start = leading and numbers[0] in (0, 1) and len(steps) >= 2 and not has_family
    if (enough or from_the_start) and abs(np.median(steps)) == 1 and _is_even(steps):
        return ROW_NUMBER
    return ROW_NUMBER if leading and enough and (_is_even(steps) or _is_periodic(steps)) else None


def is_monotone(numbers: FloatArray) -> bool:
    """They nearly always move the same way, and do move."""
    steps = np.sign(numbers[1:] / 2 - numbers[:-1] / 2)  # halved, so that no difference overflows
    return bool(steps.any()) and abs(steps.sum()) >= 0.8 * np.count_nonzero(steps)


def _scatters(numbers: FloatArray) -> bool:
    """They gather about a level, as an inner diameter `ID` does. Identifiers rise, stay, or spread evenly."""
    if len(numbers) < 2 * FEWEST_STEPS or len(np.unique(numbers)) < 6 or is_monotone(numbers):
        return False
    low, lower_quartile, median, upper_quartile, high = np.quantile(numbers, [0, 0.25, 0.5, 0.75, 1])
    peaked = upper_quartile - lower_quartile < 0.36 * (high - low)  # an even spread has 0.5
    two_tailed = min(median - low, high - median) > 0.2 * (high - low)
    turns = np.diff(np.sign(np.diff(numbers))) != 0
    return bool(peaked and two_tailed and turns.mean() > 0.4 and high - low < median)


def _is_even(steps: FloatArray) -> bool:
    """Nine steps in ten are the same, and not zero."""
    usual = np.median(steps) if len(steps) else 0
    return bool(usual) and bool(np.isclose(steps, usual, rtol=1e-3, atol=0).mean() >= 0.9)


def _is_periodic(steps: FloatArray) -> bool:
    """1, 1, 2, 2, 3, 3 or 1, 2, 3, 1, 2, 3: the steps repeat, and none goes up by more than one."""
    breaks = np.flatnonzero(steps != steps[:1])
    counting = bool(np.isin(np.maximum(steps, 0), (0, 1)).all())
    return counting and len(breaks) >= 2 and len(set(np.diff(breaks).tolist())) == 1 and len(steps) >= 5


def why_no_sensor(name: str, known: FloatArray, same_stream: BoolArray) -> str | None:
    """`known` are a column's readings in order, and `same_stream` says which follow one another."""
    folded = name.casefold()
    whole = bool((known == np.rint(known)).all())
    if whole and _LABELS.fullmatch(re.sub(r"[\W_]", "", folded)) and len(np.unique(known)) <= MOST_CLASSES:
        return LABEL
    steps = np.diff(known)[same_stream]
    rises, falls = steps[steps > 0], steps < 0
    if len(rises) < FEWEST_RISES or falls.sum() > MOST_RESETS * len(rises):
        return None
    if falls.any() and (np.abs(known[1:][same_stream][falls]) > 2 * rises.max()).any():
        return None
    # A tag that a historian has interpolated, or a tank that fills, rises too: but smoothly, and a total
    # rises by as much as its flow happens to be.
    uneven = len(steps) > 1 and np.abs(np.diff(rises)).mean() > 0.01 * rises.mean() and not _two_steps(rises)
    if not (uneven or _COUNTS.search(folded) or (whole and rises.min() == 1)):
        return None
    return SAWTOOTH if falls.sum() >= FEWEST_SAWTOOTH_RESETS else TOTALISER


def _two_steps(rises: FloatArray) -> bool:
    """Whether the rises differ by rounding alone, so that there are but two sizes of them."""
    return len(np.unique(np.round(rises / rises.max(), 3))) <= 2 and bool(rises.min() > rises.max() / 2)
