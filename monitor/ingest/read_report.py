"""What became of every row and cell of a log, and the words for it."""

from collections import Counter
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ..core.batch import Batch
from ..core.text import counted, listing, quoted
from ..core.times import iso_time
from .align import Loss

MOST_SPELLINGS = 1000
MOST_FILES = 3
"""Files that are described one by one."""


class Trouble(Enum):
    """What may befall many rows, and is told once, with their count and the first."""

    NO_TIME = "Rows whose time cell is no time, read without one: {n}. The first is {first}"
    SHORT = "Rows with fewer cells than the header, the rest taken as missing: {n}. The first is {first}"
    NO_STREAM = "Rows that name no stream: {n}. The first is {first}"
    UNPLACED = "Readings without a time or a tag, left out: {n}. The first is {first}"
    TWICE = (
        "Readings of a tag that has one already at that time, put in a further row: {n}. The first is "
        "{first}. For several machines give --stream-column; for a clock that was put back, --time-zone"
    )
    BACKWARDS = (
        "Rows that are earlier than the one before in their stream, taken as they come: {n}. The first is "
        "{first}. --row-order time sorts them; for a clock that was put back, give --time-zone"
    )
    LABEL_REUSED = (
        "Subgroup names that come again later, each taken as a new subgroup: {n}. The first is {first}"
    )
    LATE = "Readings that came after their row was closed, left out: {n}. The first is {first}"
    RESENT = "Readings that were sent again, left out: {n}. The first is {first}"
    HISTORY = "Readings that their source calls history, left out: {n}. The first is {first}"
    WILD_TIME = "Readings ahead of their stream's time, left out: {n}. The first is {first}"
    UNKNOWN_ALIAS = (
        "Readings under an alias that no birth message has named, left out: {n}. The first is {first}"
    )
    TOO_MANY_TAGS = "Readings of more tags than a stream may have: {n}. The first is {first}. Give --columns"
    REJECTED = "Messages skipped, as the daemon would: {n}. The first is {first}"


@dataclass
class ReadReport:
    rows: int = 0
    """Data rows passed so far, whether --rows chose them or not."""
    selected: int = 0
    outside_span: int = 0
    """Those of the selected that --since and --until passed over."""
    complete: bool = True
    """False where --rows ended the reading early."""
    readings: int = 0
    """Lines of long tables, and single tags in messages."""
    lost: Counter[str] = field(default_factory=Counter)
    """Readings that gave no value, by `Loss`."""
    held: int = 0
    """Cells that have a tag's earlier value."""
    merged: int = 0
    """Rows that joined a subgroup, and were not its last."""
    skipped: Counter[str] = field(default_factory=Counter)
    """Lines among the data that are no rows, by kind."""
    rejected: Counter[str] = field(default_factory=Counter)
    missing: Counter[str] = field(default_factory=Counter)
    """By column."""
    missing_texts: Counter[str] = field(default_factory=Counter)
    columns: dict[str, None] = field(default_factory=dict)
    names: set[str] = field(default_factory=set)
    """The tags and fields that were met, whether or not they are sensors."""
    streams: dict[str, float] = field(default_factory=dict)
    """The last time of each."""
    first_time: float = np.nan
    last_time: float = np.nan
    files: list[list[str]] = field(default_factory=list)
    """The sentences on each file."""
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    troubles: dict[Trouble, tuple[int, str]] = field(default_factory=dict)

    def warn(self, text: str) -> None:
        if text not in self.cautions:
            self.cautions.append(text)

    def trouble(self, kind: Trouble, count: int, first: str) -> None:
        before, first = self.troubles.get(kind, (0, first))
        self.troubles[kind] = before + count, first

    def missing_text(self, text: str, count: int) -> None:
        known = text in self.missing_texts or len(self.missing_texts) < MOST_SPELLINGS
        self.missing_texts[text if known else "other text"] += count

    def bad_quality(self, count: int) -> None:
        if count:
            self.lost[Loss.BAD_QUALITY] += count
            self.missing_text("bad quality", count)

    def count_missing(self, columns: tuple[str, ...], missing: BoolArray) -> None:
        """`missing` is (rows, columns), true at each."""
        if missing.any():
            self.missing.update(
                {name: int(n) for name, n in zip(columns, missing.sum(axis=0), strict=True) if n}
            )

    def watch(self, batch: Batch) -> None:
        """Note the sensors, streams and times of a batch that is handed out."""
        self.columns |= dict.fromkeys(batch.columns)
        for key in np.flatnonzero(np.bincount(batch.stream)).tolist():
            self.streams.setdefault(batch.keys[key], np.nan)
        timed = np.flatnonzero(~np.isnan(batch.time))
        if not len(timed):
            return
        timed = timed[np.argsort(batch.stream[timed], kind="stable")]
        time, stream = batch.time[timed], batch.stream[timed]
        self.first_time = float(np.fmin(self.first_time, time.min()))
        self.last_time = float(np.fmax(self.last_time, time.max()))
        starts = np.flatnonzero(np.diff(stream, prepend=-1))
        keys = [batch.keys[i] for i in stream[starts].tolist()]
        before: FloatArray = np.roll(time, 1)
        before[starts] = [self.streams[key] for key in keys]
        self.streams.update(zip(keys, time[np.roll(starts, -1) - 1].tolist(), strict=True))
        if len(back := timed[time < before]):
            first = f"row {batch.row[back.min()]}, at {iso_time(batch.time[back.min()])}"
            self.trouble(Trouble.BACKWARDS, len(back), first)

    @property
    def warnings(self) -> list[str]:
        troubles = (kind.value.format(n=f"{n:,}", first=first) for kind, (n, first) in self.troubles.items())
        return [*self.cautions, *troubles]

    def describe(self) -> list[str]:
        lines = list(dict.fromkeys(line for file in self.files[:MOST_FILES] for line in file))
        if len(self.files) > MOST_FILES:
            lines.append(f"Read {counted(len(self.files) - MOST_FILES, 'more file')}.")
        return [*lines, *self.notes, self._rows(), *self._missing()]

    def _rows(self) -> str:
        text = f"Rows: {self.selected - self.outside_span:,}"
        by = ["--rows"] * (not self.complete or self.selected < self.rows) + ["time"] * bool(
            self.outside_span
        )
        if by:
            text += f" of {self.rows:,}{'' if self.complete else ' or more'}, chosen by {' and '.join(by)}"
        if len(self.streams) > 1:
            text += f", in {len(self.streams):,} streams"
        if not np.isnan(self.first_time):
            text += f", from {iso_time(self.first_time)} to {iso_time(self.last_time)}"
        if self.held:
            text += f", with {counted(self.held, 'held value')}"
        if skipped := +self.skipped:
            text += ". Not rows: " + ", ".join(counted(n, kind) for kind, n in skipped.items())
        return text + "."

    def _missing(self) -> list[str]:
        if not (total := self.missing.total()):
            return []
        causes = [f"{quoted(text)} {n:,}" for text, n in self.missing_texts.most_common()]
        if (empty := total - self.missing_texts.total()) > 0:
            causes.insert(0, f"empty or NaN {empty:,}")
        places = listing((f"{name} {n:,}" for name, n in self.missing.most_common()), 5)
        scope = ", at any time" * bool(self.outside_span)
        return [f"Missing values{scope}: {counted(total, 'cell')} ({listing(causes, 6)}), in {places}."]

    def facts(self) -> dict[str, Any]:
        return {
            "files": len(self.files),
            "rows": self.selected - self.outside_span,
            "rows_in_log": self.rows if self.complete else None,
            "readings": self.readings or None,
            "readings_lost": {str(reason): count for reason, count in self.lost.items()},
            "held_values": self.held,
            "merged": self.merged,
            "rejected": dict(self.rejected),
            "skipped_lines": dict(+self.skipped),
            "columns": list(self.columns),
            "streams": len(self.streams),
            "first_time": iso_time(self.first_time),
            "last_time": iso_time(self.last_time),
            "gaps": dict(self.missing),
            "gap_texts": dict(self.missing_texts),
            "troubles": {kind.name.lower(): n for kind, (n, _) in self.troubles.items()},
        }


class Cursor:
    """Numbers the data rows of all the files, and picks those that --rows chose."""

    def __init__(self, report: ReadReport, wanted: range) -> None:
        self._report, self._wanted = report, wanted

    def advance(self, count: int) -> tuple[slice, IntArray]:
        """Pass the next rows. Returns which of them are chosen, and the numbers of those."""
        first = self._report.rows
        start = min(max(self._wanted.start - first, 0), count)
        stop = min(max(self._wanted.stop - first, start), count)
        self._report.rows += count
        self._report.selected += stop - start
        return slice(start, stop), np.arange(first + start, first + stop, dtype=np.int64)

    def stop_early(self) -> bool:
        """Ask when there is more to read."""
        if self._report.rows >= self._wanted.stop:
            self._report.complete = False
        return not self._report.complete
