"""What long tables and files of single tags share: numbering the aligner's rows, and telling what it did."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import ceil

import numpy as np

from ...core.batch import Batch
from ...core.text import listing, quoted
from ...core.times import iso_time
from ..align import Alignment, Loss, Reading
from ..align.readings import MODE, WHOLE_ROWS, ReadingCounts
from ..read_report import Cursor, ReadReport, Trouble

_TROUBLES = {
    Loss.LATE: Trouble.LATE,
    Loss.RESENT: Trouble.RESENT,
    Loss.HISTORY: Trouble.HISTORY,
    Loss.WILD_TIME: Trouble.WILD_TIME,
    Loss.UNKNOWN_ALIAS: Trouble.UNKNOWN_ALIAS,
    Loss.TOO_MANY_TAGS: Trouble.TOO_MANY_TAGS,
}


def numbered(
    batches: Iterable[Batch], alignment: Alignment, source: str, report: ReadReport, cursor: Cursor
) -> Iterator[Batch]:
    """The rows that --rows chose."""
    cells = missing = 0
    for batch in batches:
        if cursor.stop_early():
            break
        part, numbers = cursor.advance(len(batch))
        batch = replace(batch.take(part), row=numbers)
        absent = np.isnan(batch.values[~batch.is_command])
        report.count_missing(batch.columns, absent)
        report.held += 0 if batch.held is None else int(batch.held.sum())
        cells, missing = cells + absent.size, missing + int(absent.sum())
        yield batch
    if missing > cells / 2:
        remedies = []
        if not alignment.interval:
            remedies.append("--interval SECONDS averages each sensor's readings over steps of that length")
        if not alignment.hold:
            remedies.append("--hold SECONDS lets a value stand, for tags that are sent only on change")
        report.warn(
            f"{source}: the tags seldom share a time, so {missing / cells:.0%} of the cells are missing. "
            + (". ".join(remedies) or "A longer --interval or --hold would fill them")
        )
    elif not alignment.hold and (
        rare := [tag for tag, n in report.missing.items() if n > report.selected / 2]
    ):
        report.warn(
            f"{source}: most rows lack {listing(rare, 5)}. If those are sent only on change, or more "
            "slowly, --hold SECONDS lets their values stand"
        )


def describe_alignment(alignment: Alignment) -> str:
    text = "Each time of each stream is a row"
    if alignment.interval:
        text = f"Each stream has a row every {alignment.interval:g} s"
    return text + (f", and a value stands for {alignment.hold:g} s." if alignment.hold else ".")


def tell(counts: ReadingCounts, report: ReadReport) -> None:
    report.bad_quality(counts.lost[Loss.BAD_QUALITY])
    if counts.first_repeated:
        report.trouble(Trouble.TWICE, counts.repeated, _named(counts.first_repeated))
    for reason, trouble in _TROUBLES.items():
        if counts.lost[reason]:
            report.lost[reason] += counts.lost[reason]
            first = _named(counts.first_lost[reason])
            if reason is Loss.LATE and counts.longest_delay:
                first += f". Try --lateness {ceil(counts.longest_delay)}"
            elif reason is Loss.LATE and counts.first_lost[reason][1] == WHOLE_ROWS:
                first += ". --row-order time sorts the rows"
            report.trouble(trouble, counts.lost[reason], first)
    if counts.set_back:
        report.warn(f"Times that a stream's clock was put back, and followed: {counts.set_back:,}")
    if counts.first_retimed:
        _, tag, seconds = counts.first_retimed
        report.warn(
            f"Readings whose time was corrected: {counts.retimed:,}. The first is of {_subject(tag)}, whose "
            f"clock is about {abs(seconds):,.0f} s {'fast' if seconds > 0 else 'slow'}"
        )


def _named(reading: Reading) -> str:
    _, tag, time, _, _ = reading
    return f"{_subject(tag)} at {iso_time(time) if abs(time) > 1e8 else time}"


def _subject(tag: str) -> str:
    return {MODE: "the mode", WHOLE_ROWS: "a whole row"}.get(tag) or quoted(tag)
