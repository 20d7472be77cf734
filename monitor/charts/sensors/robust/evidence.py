"""When signals amount to an alarm.

Limits are set for one false signal in about a hundred rows, which is far too often to call anyone. So a run
of signals has to gather evidence first. With r the highest ratio of a statistic to its limit:

    evidence = max(0, evidence + log(min(r / margin, 2)))

A large fault takes five rows, and one at 1.1 times the margin about twenty.
"""

import numpy as np

from spcmon._arrays import BoolArray, FloatArray

from ...segments import Segments, State

ENOUGH = 1.5
"""Times the margin. On steady simulated plants that leaves about one false page in 10,000 rows."""
STRONGEST = 2.0
"""One row counts up to this ratio, so that a glitch is little evidence."""
UNIT = 1000
"""Evidence is summed in whole thousandths, which is exact wherever a batch is cut."""
MOST, RESET = 10**9, 10**11


def initial_state() -> State:
    return {"evidence": np.zeros((), np.int64), "signals_in_a_row": np.zeros((), np.int64)}


def gathered(
    ratio: FloatArray, margin: float, enough: float, raise_after: int, segments: Segments, state: State
) -> BoolArray:
    """The rows with `enough` evidence, after `raise_after` signals in a row. NaN changes nothing."""
    signal, calm = ratio > 1, ratio <= 1
    gain = np.where(calm, -RESET, 0)
    gain[signal] = np.rint(UNIT * np.log(np.minimum(ratio[signal] / margin, STRONGEST)))
    total = np.cumsum(gain) - RESET * segments.stream
    carried = state["evidence"] - (total - gain)[segments.first]
    evidence = total + np.maximum(carried[segments.stream], -np.minimum.accumulate(total))
    run = segments.count_since(signal, calm, state["signals_in_a_row"])
    state["evidence"] = np.minimum(evidence[segments.last], MOST)
    state["signals_in_a_row"] = run[segments.last]
    return np.asarray(signal & (run >= raise_after) & (evidence > UNIT * enough))
