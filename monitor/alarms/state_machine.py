"""The life of an alarm, for every chart: normal, in alarm, escalated.

A page has one of two causes. One is news of a change in some sensor. The other is evidence from the chart's
statistics. With r a row's highest ratio of a statistic to its limit:

    r > margin:  evidence ← evidence + min(1, log(r / margin) / log(full_ratio))
    otherwise:   evidence ← evidence × evidence_kept

With a full ratio of 1 and nothing kept, the evidence is the length of a run of signals.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._jit import Bools1, Bools2, Floats1, Ints1, Written, compiled, inlined

from .settings import AlarmSettings, Records

State = dict[str, NDArray[Any]]
NORMAL, IN_ALARM, ESCALATED = range(3)

_STATUS = np.dtype(
    [
        ("alarm", np.int8),
        ("by_evidence", np.bool_),  # whether the statistics have paged, and so may hold the alarm
        ("rested", np.bool_),  # whether a stop ended the alarm, and its cause has not gone since
        ("evidence", np.float64),
        ("calm_run", np.int64),
        ("alarm_age", np.int64),  # rows since the latest page
        ("signal_share", np.float64),
    ],
    align=True,
)
_NAMES = _STATUS.names or ()


class Decisions(NamedTuple):
    """Each has an entry per row."""

    active: BoolArray
    raised: BoolArray
    escalated: BoolArray
    cleared: BoolArray
    by_change: BoolArray
    """Whether the cause of a page is a change, and not evidence."""


def initial_state() -> State:
    return {name: np.zeros((), _STATUS[name]) for name in _NAMES}


def decide(
    settings: Sequence[AlarmSettings],
    counts: IntArray,
    ratio: FloatArray,
    news: FloatArray,
    holds: BoolArray,
    judged: BoolArray,
    off: BoolArray,
    state: State,
) -> Decisions:
    """Run a batch that has `counts` rows of each stream, and update `state`.

    `settings` has one entry for all streams, or one for each. `ratio` is NaN for a row without a statistic.
    Such a row counts only if it was `judged` on the sensors that it has.
    """
    status = np.empty(len(counts), _STATUS)
    for name in _NAMES:
        status[name] = state[name]
    flags = np.zeros((len(Decisions._fields), len(ratio)), bool)
    records = np.frombuffer(b"".join(each.record for each in settings), settings[0].record.dtype)
    _decide(records, counts, ratio, news > 0, holds, judged, off, status, flags)
    state.update({name: status[name].copy() for name in _NAMES})
    return Decisions(*flags)


@compiled
def _decide(
    records: Records,
    counts: Ints1,
    ratio: Floats1,
    news: Bools1,
    holds: Bools1,
    judged: Bools1,
    off: Bools1,
    statuses: Written[Annotated[NDArray[Any], _STATUS, 1]],
    flags: Written[Bools2],
) -> None:
    stop = 0
    for stream in range(len(counts)):
        start, stop = stop, stop + counts[stream]
        settings, status = records[stream if len(records) > 1 else 0], statuses[stream]
        for row in range(start, stop):
            was_active, page, by_change = status.alarm != NORMAL, False, False
            if off[row]:
                status.rested |= was_active and settings.changes_raise > 0
                status.alarm, status.evidence, status.calm_run = NORMAL, 0.0, 0
            elif judged[row] or not math.isnan(ratio[row]):
                page, by_change = _step(settings, status, ratio[row], news[row], holds[row])
            active = status.alarm != NORMAL
            flags[0, row], flags[1, row], flags[2, row] = active, page and not was_active, page and was_active
            flags[3, row], flags[4, row] = was_active and not active, page and by_change


@inlined
def _step(settings: Any, status: Any, ratio: float, news: bool, holds: bool) -> tuple[bool, bool]:
    """One row of a running machine. Returns whether it pages, and whether for a change."""
    _gather(settings, status, ratio)
    convinced = ratio > settings.margin and status.evidence >= settings.evidence_limit
    active = status.alarm != NORMAL
    status.alarm_age += 1
    same_page = active and status.alarm_age <= settings.same_page_rows

    by_change = news and (active or settings.changes_raise > 0)
    # Statistics that outlast the sensors of an alarm point to other sensors, so they page for themselves.
    unexplained = not (status.rested or (active and (holds or status.by_evidence)))
    page = (by_change or (convinced and unexplained)) and not same_page
    if page:
        status.alarm, status.alarm_age = ESCALATED if active else IN_ALARM, 0
        status.by_evidence, status.rested = status.by_evidence and active, False
    status.by_evidence |= convinced and (page or same_page)

    statistics_hold = status.by_evidence and ratio > max(1.0, settings.hold_share * settings.margin)
    if holds or news or statistics_hold or page:
        status.calm_run = 0
    elif not (status.by_evidence and math.isnan(ratio)):
        status.calm_run += 1
        if status.calm_run >= settings.clear_after:
            if active:
                status.evidence = 0.0
            status.alarm, status.by_evidence, status.rested = NORMAL, False, False
    return page, by_change


@inlined
def _gather(settings: Any, status: Any, ratio: float) -> None:
    if ratio > settings.margin:
        excess = ratio / settings.margin
        gain = 1.0 if excess >= settings.full_ratio else math.log(excess) / math.log(settings.full_ratio)
        status.evidence = min(status.evidence + gain, settings.evidence_limit)
    elif ratio <= settings.margin:
        status.evidence *= settings.evidence_kept
    if not math.isnan(ratio):
        status.signal_share += ((ratio > 1) - status.signal_share) / settings.drift_rows
