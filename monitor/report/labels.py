"""Labelled periods, and the score against them, as `assets/labels.js` shows them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from spcmon._arrays import FloatArray

from ..replay import LabelScore, PeriodScore
from ..replay.labels import text as label_text
from . import formatting
from .series import COUNT, ROW, TIME, Axis

MOST_PERIODS = 4000
MOST_FAULTS = 500


def label_totals(score: LabelScore, most: int) -> dict[str, Any]:
    """With up to `most` faults, the missed ones first."""
    faults = [(n, each) for n, each in enumerate(score.periods) if each.period.is_fault and each.observations]
    return {
        "faults": len(faults),
        "paged": len(score.paged),
        "delay": label_text.median_delay(score) if score.paged else None,
        "falsePages": score.false_pages,
        "rate": label_text.false_page_rate(score) if score.normal else None,
        "normalInAlarm": formatting.number(score.normal_share_in_alarm),
        "faultInAlarm": formatting.number(score.fault_share_in_alarm),
        "listed": [
            {
                "number": number,
                "label": formatting.short(fault.period.label),
                "stream": fault.period.stream and formatting.short(fault.period.stream),
                "began": _beginning(fault),
                "observations": fault.observations,
                "missed": not fault.pages,
                "outcome": label_text.outcome(fault),
                "inAlarm": formatting.number(fault.in_alarm / fault.observations),
            }
            for number, fault in sorted(faults, key=lambda pair: bool(pair[1].pages))[:most]
        ],
    }


def _beginning(fault: PeriodScore) -> tuple[str, int]:
    assert fault.rows is not None
    return ("row", fault.rows[0]) if math.isnan(fault.times[0]) else ("time", round(1000 * fault.times[0]))


def label_spans(
    score: LabelScore, numbers: list[int], stamps: FloatArray, axis: Axis
) -> Iterator[tuple[int, int, int, bool]]:
    """Of the numbered periods, those that meet a stream with these stamps: from, to, number, is a fault."""
    positions = stamps[:, ROW if score.labels.by == "row" else TIME]
    low, high = np.fmin.reduce(positions), np.fmax.reduce(positions)
    by_row = stamps[np.argsort(stamps[:, ROW])] if axis.kind != "row" else stamps
    rows, counts = np.ascontiguousarray(by_row[:, ROW]), np.ascontiguousarray(by_row[:, COUNT])
    for number in numbers:
        each = score.periods[number]
        if each.rows and each.period.first <= high and each.period.last >= low:
            ends = np.column_stack([np.interp(each.rows, rows, counts), each.times, each.rows])
            first, last = sorted(axis.listed(ends))
            yield first, last, number, each.period.is_fault
