"""Gathering single values into subgroups, stream by stream."""

from collections.abc import Sequence
from dataclasses import replace

import msgspec
import numpy as np
from msgspec.structs import astuple

from spcmon._arrays import IntArray

from .batch import Batch
from .subgroups import as_subgroups


class Unit(msgspec.Struct, array_like=True, omit_defaults=True, frozen=True):
    """One lifetime, as a checkpoint holds it."""

    value: float
    censored: bool
    last_ok: float | None = None
    entry: float | None = None


Units = list[Unit]
"""A part-filled subgroup."""


def gather(batch: Batch, waiting: Sequence[Units], sizes: Sequence[int]) -> tuple[Batch, IntArray]:
    """Turn single values into subgroups; return the observations, and the row that each stands on.

    `waiting` and `sizes` go by `batch.keys`, and `waiting` is updated. A subgroup takes the row, time
    and name of its last unit. A missing value takes no place in one.
    """
    assert batch.single is not None
    commands = batch.is_command
    rows = np.flatnonzero(batch.single | commands)
    flags = np.zeros(len(rows), bool) if batch.censored is None else batch.censored[rows, 0]
    starts, ages = (
        np.full(len(rows), np.nan) if a is None else a[rows, 0] for a in (batch.last_ok, batch.entry)
    )
    columns = (rows, batch.stream[rows], commands[rows], batch.values[rows, 0], flags, starts, ages)
    full: dict[int, Units] = {}
    for row, stream, command, value, censored, last_ok, entry in zip(
        *(column.tolist() for column in columns), strict=True
    ):
        units = waiting[stream]
        if command:
            units.clear()
        elif value == value:
            units.append(
                Unit(value, censored, last_ok if last_ok == last_ok else None, entry if entry > 0 else None)
            )
            if len(units) >= sizes[stream]:
                full[row] = units.copy()
                units.clear()

    keep = ~batch.single | commands
    keep[list(full)] = True
    kept = np.flatnonzero(keep)
    given, made = replace(batch, single=None), _subgroups(batch, full)
    order = np.argsort(np.r_[whole := np.setdiff1d(kept, list(full)), list(full)])
    joined = Batch.concat([given.take(whole), made]).take(order) if len(whole) else made
    return joined, kept


def _subgroups(batch: Batch, full: dict[int, Units]) -> Batch:
    """`full` has the units of each subgroup, by the row of the batch that filled it."""
    sizes = np.array([len(units) for units in full.values()], np.int64)
    units = [astuple(unit) for units in full.values() for unit in units]
    values, flags, last_ok, entry = np.array(units, np.float64).reshape(-1, 4).T[:, :, None]
    singles = replace(
        batch.take(np.repeat(np.array(list(full), np.int64), sizes)),
        values=values,
        censored=flags > 0 if flags.any() else None,
        last_ok=None if np.isnan(last_ok).all() else last_ok,
        entry=None if np.isnan(entry).all() else entry,
    )
    return as_subgroups(singles, np.cumsum(sizes) - sizes)
