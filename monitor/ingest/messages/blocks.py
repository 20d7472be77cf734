"""Messages that were read the same way, as arrays, and the merging of such blocks into batches."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ...core.batch import Batch, Inputs
from .general import Message


def block(
    places: Sequence[int] | IntArray,
    time: Sequence[float],
    values: FloatArray,
    *,
    columns: tuple[str, ...] = (),
    mode: Sequence[str] = (),
    censored: BoolArray | None = None,
    last_ok: FloatArray | None = None,
    entry: FloatArray | None = None,
    subgroup: Sequence[str] = (),
    single: Sequence[bool] = (),
    relearn: Sequence[bool] = (),
    accept: Sequence[int] = (),
    note: Sequence[str] = (),
) -> Batch:
    """A batch whose streams are yet to be filled in, and whose `row` is each message's place in the call."""
    return Batch(
        keys=("",),
        stream=np.zeros(len(places), np.int64),
        row=np.array(places, np.int64),
        time=np.array(time, np.float64),
        values=values,
        columns=columns,
        mode=np.array(mode, object) if any(mode) else None,
        censored=censored if censored is not None and censored.any() else None,
        last_ok=None if last_ok is None or np.isnan(last_ok).all() else last_ok,
        entry=None if entry is None or np.isnan(entry).all() else entry,
        subgroup=np.array(subgroup, object) if any(subgroup) else None,
        single=np.array(single, bool) if any(single) else None,
        relearn=np.array(relearn, bool) if any(relearn) else None,
        accept=np.array(accept, np.int8) if any(accept) else None,
        note=np.array(note, object) if any(note) else None,
    )


def padded(
    values: Sequence[Sequence[float | None]], flags: Sequence[Sequence[bool] | None]
) -> tuple[FloatArray, BoolArray | None]:
    """Subgroups of any sizes as a table, and their censoring flags, which are absent or as many."""
    sizes = np.fromiter(map(len, values), np.int64, len(values))
    used = np.arange(sizes.max(initial=1)) < sizes[:, None]
    table = np.full(used.shape, np.nan)
    table[used] = np.array(list(chain.from_iterable(values)), np.float64)
    if not any(flags):
        return table, None
    flagged = np.fromiter(map(bool, flags), bool, len(flags))
    censored = np.zeros(used.shape, bool)
    censored[used & flagged[:, None]] = list(chain.from_iterable(filter(None, flags)))
    return table, censored & ~np.isnan(table)


def blocks_of(messages: dict[int, Message], inputs: Inputs) -> Iterator[Batch]:
    """Blocks of the messages that were read one at a time, given by place."""
    groups: dict[tuple[str, ...], dict[int, Message]] = {}
    for place, message in messages.items():
        groups.setdefault(message.columns if inputs.discover else inputs.columns, {})[place] = message
    for columns, group in groups.items():
        read = list(group.values())
        if inputs.in_subgroups:
            values, censored = padded([m.values for m in read], [m.censored for m in read])
        else:
            rows = (dict(zip(m.columns, m.values, strict=True)) for m in read)
            values, censored = np.array([[row.get(name, np.nan) for name in columns] for row in rows]), None
        yield block(
            list(group),
            [m.time for m in read],
            values,
            columns=columns,
            mode=[m.mode for m in read],
            censored=censored,
            last_ok=padded([m.last_ok for m in read], ())[0],
            entry=padded([m.entry for m in read], ())[0],
            subgroup=[m.subgroup for m in read],
            single=[m.single for m in read],
            relearn=[m.relearn for m in read],
            accept=[m.accept for m in read],
            note=[m.note for m in read],
        )


def merge(blocks: list[Batch], inputs: Inputs, max_sensors: int) -> list[Batch]:
    """The blocks' rows in the order of their places: in one batch, unless that would be too wide.

    Messages that each name sensors of their own would otherwise fill a table of quadratic size.
    """
    blocks = sorted(filter(len, blocks), key=lambda part: part.row[0])
    width = len(inputs.columns) + max_sensors
    if not inputs.discover or len({name for part in blocks for name in part.columns}) <= width:
        return [_joined(blocks, inputs)]
    source = np.concatenate([np.full(len(part), i) for i, part in enumerate(blocks)])
    within = np.concatenate([np.arange(len(part)) for part in blocks])
    order = np.argsort(np.concatenate([part.row for part in blocks]))
    source, within = source[order], within[order]
    batches = []
    for start, stop in pairwise([0, *_cuts(blocks, source, width), len(source)]):
        sources, rows = source[start:stop], within[start:stop]
        parts = [blocks[i].take(rows[sources == i]) for i in dict.fromkeys(sources.tolist())]
        batches.append(_joined(parts, inputs))
    return batches


def _cuts(blocks: list[Batch], source: IntArray, width: int) -> Iterator[int]:
    """The rows at which a new batch must start, so that none has more than `width` sensors."""
    names: set[str] = set()
    counted_blocks: set[int] = set()
    for position, i in enumerate(source.tolist()):
        if i not in counted_blocks:
            counted_blocks.add(i)
            names.update(blocks[i].columns)
            if len(names) > width and position:
                yield position
                names, counted_blocks = set(blocks[i].columns), {i}


def _joined(blocks: list[Batch], inputs: Inputs) -> Batch:
    blocks = blocks or [block([], [], np.empty((0, len(inputs.columns) or 1)))]
    columns = tuple(dict.fromkeys(chain(inputs.columns, *(part.columns for part in blocks))))
    batch = Batch.concat([part.select(columns) for part in blocks])
    if inputs.mode and batch.mode is None:
        batch = replace(batch, mode=np.full(len(batch), "", object))
    return batch if (np.diff(batch.row) > 0).all() else batch.take(np.argsort(batch.row))
