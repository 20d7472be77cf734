"""A stream of whole rows in time.

Such a row needs no other, so one that is ahead, or only a little behind, is scored at once. Those that are
far behind, or have come before, are judged as single tags are.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from math import inf
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import IntArray

from ...core.batch import Batch
from ...core.packing import pack_batch, unpack_batch
from . import past
from .clock import Clock
from .grid import next_pace
from .readings import WHOLE_ROWS, Alignment, Loss, ReadingCounts
from .state import StreamRows

_CLOCK = Clock(Alignment())


@dataclass
class _Sifted:
    left_out: list[int] = field(default_factory=list)
    released: dict[int, list[Batch]] = field(default_factory=dict)
    """The rows that waited, by the row of the batch that they go before."""


def in_time(
    batch: Batch, stream_of: Callable[[str], StreamRows | None], counts: ReadingCounts
) -> tuple[Batch, IntArray]:
    """The rows to score, and for each the row of `batch` that it is or that released it.

    A row that states no time is kept, and so are those of a stream for which `stream_of` gives None.
    """
    commands = batch.is_command
    judged = np.flatnonzero(~np.isnan(batch.time) | commands)
    sifted = _Sifted()
    if len(judged):
        streams = {index: stream_of(batch.keys[index]) for index in np.unique(batch.stream[judged]).tolist()}
        received = np.full(len(batch), np.nan) if batch.received is None else batch.received
        columns = batch.stream, batch.time, received, _checksums(batch), commands
        for row, index, time, arrival, checksum, is_command in zip(
            judged.tolist(), *(column[judged].tolist() for column in columns), strict=True
        ):
            if (stream := streams[index]) is None:
                continue
            if stream.behind and (is_command or arrival - (stream.received or inf) > Alignment().silence):
                sifted.released[row] = flush(stream, counts)
            if is_command:
                continue
            if time > stream.latest:
                if stream.behind and stream.latest - stream.behind.reached <= _CLOCK.reach(stream):
                    sifted.released.setdefault(row, []).extend(flush(stream, counts))  # they have caught up
                _go_on(stream, time, checksum, counts)
            elif stream.behind or time < stream.latest:
                stream.received = arrival
                _take_behind(stream, batch, row, checksum, counts, sifted)
    return _assembled(batch, sifted)


def flush(stream: StreamRows, counts: ReadingCounts, *, final: bool = False) -> list[Batch]:
    """The rows that wait, if they are likely to be of a clock put back."""
    likely = stream.behind and past.is_likely_put_back(stream.behind, voters=1, final=final)
    return _go_back(stream, counts) if likely else []


def give_up(stream: StreamRows, counts: ReadingCounts, reason: Loss = Loss.LATE) -> None:
    """Count the rows that wait as lost."""
    if rerun := stream.behind:
        for reading in rerun.readings:
            counts.lose(reason, reading)
        rerun.readings, rerun.steps = [], set()


def _go_on(stream: StreamRows, time: float, checksum: int, counts: ReadingCounts) -> None:
    if stream.behind:
        give_up(stream, counts)
        stream.behind = None
    if (step := time - stream.latest) != stream.pace and step < inf:
        if step > 2 * stream.pace and step > _CLOCK.reach(stream):
            past.note_pause(stream, stream.latest, time)
        stream.pace = next_pace(stream.pace, step)
    stream.latest = stream.given_until = time
    past.mark(stream, time, checksum)


def _take_behind(
    stream: StreamRows, batch: Batch, row: int, checksum: int, counts: ReadingCounts, sifted: _Sifted
) -> None:
    name, time, origin = batch.keys[batch.stream[row]], float(batch.time[row]), int(batch.row[row])
    rerun = past.rerun_of(stream, time, _CLOCK)
    rerun.tags.add(WHOLE_ROWS)
    loss = past.explain(rerun, stream, time, checksum, _CLOCK)
    if not (loss or rerun.readings or rerun.backfill) and stream.latest - time <= _CLOCK.reach(stream):
        return
    sifted.left_out.append(row)
    if loss:
        give_up(stream, counts, loss)
        counts.lose(loss, (name, WHOLE_ROWS, time, None, origin))
        return
    past.wait(
        rerun, (name, WHOLE_ROWS, time, pack_batch(batch.of_one_stream(np.array([row]))), origin), _CLOCK
    )
    if past.is_put_back(rerun, stream, 1, _CLOCK):
        sifted.released.setdefault(row, []).extend(_go_back(stream, counts))


def _go_back(stream: StreamRows, counts: ReadingCounts) -> list[Batch]:
    assert stream.behind
    rows = [unpack_batch(packed) for _, _, _, packed, _ in stream.behind.readings]
    past.go_back(stream, min(reading[2] for reading in stream.behind.readings))
    stream.latest = -inf
    for row in rows:
        if row.time[0] > stream.latest:
            _go_on(stream, float(row.time[0]), int(_checksums(row)[0]), counts)
    counts.set_back += 1
    return rows


def _assembled(batch: Batch, sifted: _Sifted) -> tuple[Batch, IntArray]:
    rows = np.arange(len(batch))
    if not (sifted.left_out or sifted.released):
        return batch, rows
    kept = np.delete(rows, sifted.left_out)
    released = [(row, waited) for row, batches in sifted.released.items() for waited in batches]
    causes = np.concatenate([np.array([row for row, _ in released], np.int64), kept])
    order = np.argsort(causes, kind="stable")
    return Batch.concat([*(waited for _, waited in released), batch.take(kept)]).take(order), causes[order]


def _checksums(batch: Batch) -> NDArray[np.uint64]:
    """Of each row's values, whatever the order of the columns and whichever empty ones the batch has."""
    bits = np.where(np.isnan(batch.values), 0.0, batch.values).view(np.uint64)
    bits ^= bits >> np.uint64(32)  # a round number has all its bits in the upper half
    sums: NDArray[np.uint64] = bits @ _multipliers(batch.columns)
    return (sums >> np.uint64(32)).astype(np.uint64)


@lru_cache(64)
def _multipliers(columns: tuple[str, ...]) -> NDArray[np.uint64]:
    codes = (crc32(name.encode(errors="replace")) for name in columns)
    return np.array([code << 32 | code | 1 for code in codes], np.uint64)
