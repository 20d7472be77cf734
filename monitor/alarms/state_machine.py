"""The life of an alarm, for every chart: normal, in alarm, escalated.

A page has one of two causes: news of a change in some sensor, or `evidence` from the chart's statistics.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon._jit import Bools1, Bools2, Floats1, Ints1, Written, compiled, inlined

from .evidence import gather, get_used_to
from .settings import AlarmSettings, Records, as_records

State = dict[str, NDArray[Any]]
NORMAL, IN_ALARM, ESCALATED = range(3)

_STATUS = np.dtype(
    [
        ("alarm", np.int8),
        ("by_evidence", np.bool_),  # the statistics have paged, and so may hold the alarm
        ("rested", np.bool_),  # a stop ended the alarm, and its cause has not gone since
        ("evidence", np.float64),
        ("known_excess", np.float64),  # see `evidence`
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
    news_rows: IntArray,
    stepped: BoolArray,
    holds: BoolArray,
    judged: BoolArray,
    off: BoolArray,
    state: State,
) -> Decisions:
    """Run a batch that has `counts` rows of each stream, and update `state`.

    `settings` has one entry for all streams, or one for each. `ratio` is each row's highest of a statistic to
    its limit, and NaN without a statistic: such a row counts only if it was `judged` on the sensors that it
    has. `news_rows`, `stepped` and `holds` are as in `change.Changes`.
    """
    status = np.empty(len(counts), _STATUS)
    for name in _NAMES:
        status[name] = state[name]
    flags = np.zeros((len(Decisions._fields), len(ratio)), bool)
    _decide(as_records(settings), counts, ratio, news_rows, stepped, holds, judged, off, status, flags)
    state.update({name: status[name] for name in _NAMES})
    return Decisions(*flags)


@compiled
def _decide(
    records: Records,
    counts: Ints1,
    ratio: Floats1,
    news_rows: Ints1,
    stepped: Bools1,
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
                status.rested |= was_active and not settings.plain_runs
                status.alarm, status.evidence, status.calm_run = NORMAL, 0.0, 0
            elif judged[row] or not math.isnan(ratio[row]):
                page, by_change = _page(settings, status, ratio[row], news_rows[row], stepped[row])
                _clear(settings, status, ratio[row], holds[row] or page)
            active = status.alarm != NORMAL
            flags[0, row], flags[1, row], flags[2, row] = active, page and not was_active, page and was_active
            flags[3, row], flags[4, row] = was_active and not active, by_change


@inlined
def _page(settings: Any, status: Any, ratio: float, news_rows: int, stepped: bool) -> tuple[bool, bool]:
    """Raise or escalate, if this row gives cause. Returns whether it pages, and whether for a change."""
    active = status.alarm != NORMAL
    status.alarm_age += 1
    by_evidence = gather(settings, status, ratio, active or status.rested)
    if active:
        # What began before the latest page, or just after it, is part of that page.
        same_page_rows = settings.escalated_rows if status.alarm == ESCALATED else settings.same_page_rows
        by_evidence &= status.alarm_age > same_page_rows and not settings.plain_runs
        by_change = news_rows > 0 and status.alarm_age > max(same_page_rows, news_rows)
        by_change |= stepped and status.alarm_age > settings.same_page_rows
    else:
        by_change = news_rows > 0 and not settings.plain_runs
    page = by_change or by_evidence
    if page:
        status.by_evidence = (by_evidence and not by_change) or (status.by_evidence and active)
        status.alarm, status.alarm_age, status.rested = ESCALATED if active else IN_ALARM, 0, False
    if not settings.plain_runs:
        just_paged = status.alarm != NORMAL and status.alarm_age <= settings.same_page_rows
        get_used_to(settings, status, ratio, status.alarm != NORMAL or status.rested, just_paged)
    return page, by_change


@inlined
def _clear(settings: Any, status: Any, ratio: float, holds: bool) -> None:
    """Clear after enough calm rows. Only what has paged can hold an alarm: its sensors, or the statistics."""
    # So as not to chatter, the statistics hold until they are halfway to their limit, on a log scale.
    if holds or (status.by_evidence and ratio > min(settings.margin, math.sqrt(settings.margin))):
        status.calm_run = 0
    elif not (status.by_evidence and math.isnan(ratio)):
        status.calm_run += 1
        if status.calm_run >= settings.clear_after and (status.alarm != NORMAL or status.rested):
            status.alarm, status.by_evidence, status.rested = NORMAL, False, False
            status.signal_share = 0.0  # the fault's signals have paged, and are no drift once it is over
