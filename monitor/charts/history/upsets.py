"""Searching each stream and mode of the training data for upsets and transients."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spcmon._arrays import BoolArray, IntArray
from spcmon.estimators.upsets import Excursion, find_upsets

from ...core.batch import Batch, index_of
from ...core.progress import Progress
from .periods import TRANSIENT, Span, unbroken

LONG_STREAM_ROWS = 250
"""A stream so long is searched alone, about its own level. The shorter ones are searched end to end."""
DAY_SECONDS, PUNCTUAL_SECONDS = 86400, 600
COMMON_SHARE = 2 / 3
MIN_VISITS = 3
"""Of a state that shows in one sensor's level alone, in all streams together."""


class _Found(NamedTuple):
    mode: int
    rows: IntArray
    """Those of the excursion, in the training data."""
    stream: int
    excursion: Excursion

    @property
    def moves(self) -> list[tuple[int, int, bool]]:
        """The mode, with each of the excursion's sensors and the way that it went."""
        return [(self.mode, *move) for move in zip(self.excursion.sensors, self.excursion.rises, strict=True)]


def search(
    data: Batch, open_rows: BoolArray, restarts: IntArray, covariates: Sequence[str], progress: Progress
) -> list[Span]:
    """The unusual periods among the `open_rows`, both those to leave out and those that may be normal."""
    groups, found = list(_groups(data, open_rows)), []
    rows_of_mode = np.bincount([mode for mode, _ in groups], [len(rows) for _, rows in groups])
    restarted = np.isin(np.arange(len(data)), restarts)
    for number, (mode, rows) in enumerate(groups):
        progress("looking for upsets", number, len(groups))
        whole = rows[-1] - rows[0] == len(rows) - 1
        values = data.values[rows[0] : rows[-1] + 1] if whole else data.values[rows]
        for excursion in find_upsets(
            values, np.flatnonzero(restarted[rows]).tolist(), int(rows_of_mode[mode])
        ):
            its_rows = rows[excursion.start : excursion.stop]
            found.append(_Found(mode, its_rows, int(data.stream[its_rows[0]]), excursion))

    visits: defaultdict[tuple[int, int, bool], dict[int, int]] = defaultdict(dict)
    for each in found:
        for move in each.moves:
            visits[move][each.stream] = max(each.excursion.visits, visits[move].get(each.stream, 1))
    spans, daily = [], _daily(data, found)
    for number, each in enumerate(found):
        excursion, sensors = each.excursion, tuple(data.columns[j] for j in each.excursion.sensors)
        if not (excursion.may_be_normal or (excursion.nature == TRANSIENT and restarted[each.rows[0]])):
            least = MIN_VISITS if excursion.in_level and len(sensors) == 1 else 2
            common = _common_to_streams([visits[move] for move in each.moves], len(data.keys), least)
            if common or number in daily:
                excursion = replace(excursion, nature="recurring")
            elif set(sensors) & set(covariates):  # the chart is meant to allow for what those do
                excursion = replace(excursion, nature="lasting")
        for ends in unbroken(data, each.rows):
            spans.append(Span(*ends, excursion.nature, sensors, excursion.may_be_normal, excursion.visits))
    return spans


def _daily(data: Batch, found: Sequence[_Found]) -> set[int]:
    """Which of them last under a day, and begin or end at the same time of day as another like them."""
    alike, when = defaultdict(list), data.when
    for number, each in enumerate(found):
        if when[each.rows[-1]] - when[each.rows[0]] < DAY_SECONDS and not each.excursion.may_be_normal:
            alike[each.stream, each.moves[0]].append(number)
    daily = set()
    for numbers in alike.values():
        ends = when[[found[number].rows[[0, -1]] for number in numbers]]
        days = np.abs(ends[:, None] - ends) / DAY_SECONDS
        punctual = (days > 0.5) & (np.abs(days - days.round()) * DAY_SECONDS <= PUNCTUAL_SECONDS)
        daily |= set(np.compress(punctual.any(axis=(1, 2)), numbers).tolist())
    return daily


def _groups(data: Batch, open_rows: BoolArray) -> Iterator[tuple[int, IntArray]]:
    """The rows that are searched together, each with the number of their mode."""
    modes = np.zeros(len(data), np.int64) if data.mode is None else index_of(data.mode.tolist())[1]
    for mode in np.unique(modes[open_rows]).tolist() if modes.any() else [0]:
        rows = np.flatnonzero(open_rows & (modes == mode))
        streams = np.split(rows, np.flatnonzero(np.diff(data.stream[rows])) + 1)
        yield from ((mode, stream) for stream in streams if len(stream) >= LONG_STREAM_ROWS)
        if short := [stream for stream in streams if 0 < len(stream) < LONG_STREAM_ROWS]:
            yield mode, np.concatenate(short)


def _common_to_streams(visits: Sequence[Mapping[int, int]], streams: int, least: int) -> bool:
    """Whether most streams are in a like state at some time, as days are that each have a night.

    `visits` counts by stream, for each of the state's sensors, how often it goes the same way. They must
    add up to `least`.
    """
    common = [len(some) >= max(2, COMMON_SHARE * streams) and sum(some.values()) >= least for some in visits]
    return bool(np.mean(common) > 0.5)
