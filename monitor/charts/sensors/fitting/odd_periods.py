"""Whether a few periods of the training data set the limits.

The rows are cut into blocks. A block is odd if its median lies far beyond nearly all rows of the calmest
blocks. The tail of all rows is then compared with that of the rows outside the odd blocks. This is done for
each statistic, and for each sensor's squared deviation, as several like upsets mask each other in a
statistic.
"""

from collections.abc import Iterator

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ....core.text import counted, listing
from ....core.times import iso_time
from ...findings import Answer, Doubt
from .calibration import LEAST_LIMIT, Calibration
from .training import Training

BLOCKS, MIN_BLOCK_ROWS, MAX_BLOCK_ROWS = 200, 5, 25
"""A longer block is sampled."""
CALM_SHARE = 0.75
TAIL = 0.995
ODD_RATIO = 2.0
DOUBTFUL_RATIO, GRAVE_RATIO = 3.0, 8.0
"""By which the odd blocks raise the tail. These are ratios of squares: 1.7 and 2.8 in the readings."""
FLAG_VALUES = 3
"""A series with so few values outside its odd blocks is a flag or a setting, which has no tail."""


def odd_periods(training: Training, found: Calibration) -> Iterator[Doubt]:
    rows, sensors = len(training.rows), training.lagged.sensors
    edges = np.linspace(0, rows, min(BLOCKS, rows // MIN_BLOCK_ROWS) + 1).astype(np.int64)
    block_rows = min(MAX_BLOCK_ROWS, int(np.diff(edges).min()))
    places = edges[:-1, None] + np.arange(block_rows) * np.diff(edges)[:, None] // block_rows
    z = np.nan_to_num(training.standardised(training.rows[places])[:, :, :sensors])
    deviations = np.square(z - np.median(z, axis=(0, 1))).transpose(2, 0, 1)
    of_sensors = [_widening(series) for series in deviations]
    of_statistics = [_widening(it.series[places]) for it in found.statistics.values()]
    ratio, odd = max([*of_sensors, *of_statistics], key=lambda widening: widening[0])
    if ratio < DOUBTFUL_RATIO:
        return
    names = [
        name for name, it in zip(training.lagged.columns, of_sensors, strict=False) if it[0] >= DOUBTFUL_RATIO
    ]
    spans, place = _spans(training, odd, edges), f" in {listing(names, 5)}" if names else ""
    yield Doubt(
        Answer.NOT_YET if ratio >= GRAVE_RATIO else Answer.WITH_CARE,
        f"The limits were set by {counted(len(spans), 'period')} unlike the rest{place}: about "
        f"{listing(spans, 3)}. A fault of that size may pass.",
        "Look at those periods in `--report`. If they were not normal running, leave them out with "
        "`--labels`. If they are another operating mode, give `--mode-column`.",
    )


def _widening(series: FloatArray) -> tuple[float, BoolArray]:
    """Of (blocks, rows): the factor by which the odd blocks raise the tail, and which those are."""
    medians = np.median(series, axis=1)
    calm_tail = np.quantile(series[medians <= np.quantile(medians, CALM_SHARE)], TAIL)
    odd = medians > ODD_RATIO * calm_tail
    rest = np.convolve(odd, np.ones(3), "same") == 0  # without their neighbours too
    if not odd.any() or len(np.unique(series[rest])) <= FLAG_VALUES:
        return 1.0, odd
    return float(np.quantile(series, TAIL) / max(np.quantile(series[rest], TAIL), LEAST_LIMIT)), odd


def _spans(training: Training, odd: BoolArray, edges: IntArray) -> list[str]:
    """Each run of odd blocks, by the times or else the rows of the log."""
    data, spans = training.data, []
    for begin, end in edges[np.flatnonzero(np.diff(np.r_[False, odd, False]))].reshape(-1, 2):
        rows = training.rows[begin:end]
        stream = data.stream[rows[len(rows) // 2]]
        ends = rows[data.stream[rows] == stream][[0, -1]]
        first, last = (iso_time(float(time)) for time in data.when[ends])
        span = f"{first} to {last}" if first and last else "rows {} to {}".format(*data.row[ends])
        spans.append(span + f" of {data.keys[stream]}" * (len(data.keys) > 1))
    return spans
