"""Counting pages and alarms within and outside labelled periods, in bounded memory."""

import math
from collections import Counter

import numpy as np

from spcmon._arrays import BoolArray

from ...charts.base import Unscored
from ...charts.segments import Segments
from ...core.batch import Batch
from ...core.errors import InputError
from ...core.label_index import NO_TIMES, LabelIndex, Matches
from ...core.labels import Labels
from ...engine import Observations, Result
from .score import LabelScore, PeriodScore

PAUSE_STEPS = 10
"""A step between rows of over about so many usual ones is a pause, and counts as one usual step."""
_BINS, _PER_DOUBLING, _SHORTEST = 256, 4, 2.0**-20


class LabelCounts:
    """Give `add` every result of one engine, in order."""

    def __init__(self, labels: Labels) -> None:
        self._labels, self._index = labels, LabelIndex(labels)
        self._totals: Counter[str] = Counter()
        self._counts = np.zeros((len(labels.periods), 4), np.int64)
        """By period: observations, those in alarm, pages, and observations before the first page."""
        self._stamps = np.full((len(labels.periods), 3, 2), np.nan)
        """By period: the row and time of its first observation, of its last, and of its first page."""
        self._clock = _NormalTime()
        self._untimed = labels.by == "time" and bool(labels.periods)

    def add(self, result: Result) -> None:
        if not len(observations := result.observations):
            return
        batch, page = observations.batch, _pages(result)
        self._untimed &= bool(np.isnan(batch.when).all())
        matches = list(self._index.matches(batch))
        for found in matches:
            self._count_periods(found, observations, page)
        judged = ~np.isin(observations.unscored, (Unscored.OFF, Unscored.LEARNING))
        unscored = observations.unscored != Unscored.NO
        judged[unscored] &= ~np.isnan(batch.values[unscored]).all(axis=1)
        normal, faulty = (rows & judged for rows in self._index.sort_rows(batch, matches))
        counted = {
            "normal": normal,
            "normal_signals": normal & observations.signal,
            "normal_in_alarm": normal & observations.alarm,
            "false_pages": normal & page,
            "faulty": faulty,
            "faulty_in_alarm": faulty & observations.alarm,
        }
        self._totals.update({name: int(rows.sum()) for name, rows in counted.items()})
        self._clock.add(batch, normal)

    def _count_periods(self, found: Matches, observations: Observations, page: BoolArray) -> None:
        counts, stamps = self._counts[found.periods], self._stamps[found.periods]
        row_stamps = np.column_stack(
            [observations.batch.row[found.rows], observations.batch.when[found.rows]]
        )
        pages = np.r_[np.flatnonzero(page[found.rows]), len(found.rows)]
        first_page = np.minimum(pages[np.searchsorted(pages, found.start)], found.stop)
        waiting = counts[:, 2] == 0
        paged = waiting & (first_page < found.stop)
        stamps[counts[:, 0] == 0, 0] = row_stamps[found.start[counts[:, 0] == 0]]
        stamps[:, 1], stamps[paged, 2] = row_stamps[found.stop - 1], row_stamps[first_page[paged]]
        more = (
            found.stop - found.start,
            found.total(observations.alarm),
            found.total(page),
            waiting * (first_page - found.start),
        )
        self._counts[found.periods], self._stamps[found.periods] = counts + np.column_stack(more), stamps

    def warnings(self) -> list[str]:
        return self._index.warnings(self._counts[:, 0] > 0)

    def score(self) -> LabelScore:
        """Raises `InputError` for labels by time, if no observation had one."""
        if self._untimed and self._totals:
            raise InputError(NO_TIMES)
        periods = []
        for period, counts, stamps in zip(
            self._labels.periods, self._counts.tolist(), self._stamps.tolist(), strict=True
        ):
            (observations, in_alarm, pages, delay), (first, last, page) = counts, stamps
            periods.append(
                PeriodScore(
                    period,
                    observations,
                    in_alarm,
                    pages,
                    rows=(int(first[0]), int(last[0])) if observations else None,
                    times=(first[1], last[1]),
                    page_row=int(page[0]) if pages else None,
                    delay=delay if pages else None,
                    delay_seconds=page[1] - first[1],
                )
            )
        names = ("normal", "normal_signals", "normal_in_alarm", "false_pages", "faulty", "faulty_in_alarm")
        totals = {name: self._totals[name] for name in names}
        return LabelScore(self._labels, periods, normal_seconds=self._clock.seconds(), **totals)


def _pages(result: Result) -> BoolArray:
    batch, page = result.observations.batch, result.observations.escalated.copy()
    raised = {(event.stream, event.row) for event in result.events if event.type == "raised"}
    for index in np.flatnonzero(result.observations.alarm & np.isin(batch.row, [row for _, row in raised])):
        if (place := (batch.keys[batch.stream[index]], int(batch.row[index]))) in raised:
            raised.remove(place)
            page[index] = True
    return page


class _NormalTime:
    """Adds up the steps that lead to normal rows, by their size, as only the end shows which are pauses."""

    def __init__(self) -> None:
        self._latest: dict[str, float] = {}
        self._steps, self._seconds = np.zeros((2, _BINS))

    def add(self, batch: Batch, normal: BoolArray) -> None:
        grouped, order = Batch(
            batch.keys, batch.stream, batch.row, batch.when, batch.values[:, :0]
        ).by_stream()
        segments, when = Segments(grouped.stream), grouped.time
        steps = when - segments.previous(
            when, np.array([self._latest.get(key, np.nan) for key in grouped.keys])
        )
        self._latest.update(zip(grouped.keys, when[segments.last].tolist(), strict=True))
        steps = steps[normal[order] & (steps > 0)]
        bins = np.clip(_PER_DOUBLING * np.log2(steps / _SHORTEST), 0, _BINS - 1).astype(np.int64)
        self._steps += np.bincount(bins, minlength=_BINS)
        self._seconds += np.bincount(bins, steps, _BINS)

    def seconds(self) -> float:
        if not self._steps.any():
            return math.nan
        usual = int(np.searchsorted(np.cumsum(self._steps), self._steps.sum() / 2))
        pause = usual + round(_PER_DOUBLING * math.log2(PAUSE_STEPS)) + 1
        return float(
            self._seconds[:pause].sum()
            + self._steps[pause:].sum() * self._seconds[usual] / self._steps[usual]
        )
