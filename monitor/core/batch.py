"""The unit of work: many rows of many streams, as arrays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from spcmon._arrays import BoolArray, FloatArray, IntArray

from .names import fold
from .text import listing
from .times import as_seconds

__all__ = ["DEFAULT_STREAM", "Batch", "ColumnType", "Inputs"]

DEFAULT_STREAM = "default"
"""The stream of a log without a stream column, and of a message without a key."""

MAX_READING = 1e100
"""A reading beyond this is a marker for no value. Its square would overflow."""

DEFAULT_SUBGROUP_SIZE = 5
"""How many single values make a subgroup, where no option says."""

# The optional per-row arrays of a batch, and what stands in where only some batches have one.
OPTIONAL: dict[str, Any] = {
    "received": np.nan,
    "single": False,
    "relearn": False,
    "accept": 0,
    "mode": "",
    "subgroup": "",
    "note": "",
}
# The same for those that are shaped as the values.
PER_UNIT: dict[str, Any] = {"censored": False, "last_ok": np.nan, "entry": np.nan}


MAX_NOTE_CHARACTERS = {"chart": 1000, "by": 100, "reason": 500, "command_id": 64}


class CommandNote(msgspec.Struct, frozen=True, omit_defaults=True):
    """What an operator's command says besides its name: whom it is for, who gave it and why."""

    chart: str = ""
    """The one chart that is to obey. Without it, all that read the message do."""
    by: str = ""
    reason: str = ""
    command_id: str = ""
    """With one, an event that repeats it answers the command, even one that was ignored."""

    @classmethod
    def of(cls, message: Mapping[str, Any]) -> Self:
        """Text is cut to its limit, and what cannot be printed becomes a space."""
        given = {name: str(message.get(name) or "")[:most] for name, most in MAX_NOTE_CHARACTERS.items()}
        return cls(
            **{name: "".join(c if c.isprintable() else " " for c in text) for name, text in given.items()}
        )

    @classmethod
    def from_text(cls, text: str) -> Self:
        return msgspec.json.decode(text or "{}", type=cls)

    def to_text(self) -> str:
        """As `Batch.note` holds it; empty if it says nothing."""
        return msgspec.json.encode(self).decode() if self.fields() else ""

    def fields(self) -> dict[str, str]:
        return dict(msgspec.to_builtins(self))


class ColumnType(Enum):
    """What a column of a chart's input holds. The first three are one number in each observation."""

    READING = "a sensor's reading"
    COUNT = "a whole number that is not negative"
    SIZE = "a number above zero"
    MEASUREMENTS = "a subgroup of measured values"
    LIFETIMES = "a subgroup of lifetimes, which may be censored"

    def forbids(self, values: FloatArray) -> BoolArray:
        """Which values a column of this type cannot hold. A missing value is never one of them."""
        if self is ColumnType.COUNT:
            return (values < 0) | (values % 1 > 0)
        return values <= 0 if self is ColumnType.SIZE else np.zeros(values.shape, bool)


SUBGROUP_TYPES = (ColumnType.MEASUREMENTS, ColumnType.LIFETIMES)


@dataclass(frozen=True)
class Inputs:
    """The named, typed columns that a chart asks of a log or a message.

    >>> Inputs({"defective": ColumnType.COUNT, "inspected": ColumnType.SIZE}).columns
    ('defective', 'inspected')
    """

    types: Mapping[str, ColumnType]
    """By column. A subgroup is the only column of its chart, and a log may give it any name."""
    discover: bool = False
    """Take every other sensor that the input has, too: nothing is fitted yet."""
    mode: str | None = None
    """The column or field that names the operating mode."""
    subgroup_size: int | None = None
    """How many values make a subgroup, where they come one at a time."""
    renamed: Mapping[str, str] = field(default_factory=dict, hash=False)
    """The column that each name of a renamed tag stands for. A tag's names come newest first."""

    def __post_init__(self) -> None:
        if self.in_subgroups and len(self.types) > 1:
            raise ValueError("a subgroup must be the only column of a chart's input")

    @classmethod
    def sensors(cls, names: Iterable[str] = (), discover: bool = False, mode: str | None = None) -> Self:
        return cls(dict.fromkeys(names, ColumnType.READING), discover, mode)

    @classmethod
    def lifetimes(cls, subgroup_size: int | None = None) -> Self:
        return cls({"value": ColumnType.LIFETIMES}, subgroup_size=subgroup_size)

    def with_sensors(self, names: Iterable[str]) -> Self:
        """With exactly these columns. One that is not declared yet is a sensor."""
        return replace(self, types={name: self.types.get(name, ColumnType.READING) for name in names})

    def column_for(self, name: str) -> str:
        """The column that a name in a log or message stands for: that name, unless the tag was renamed."""
        return self._renamed_by_fold.get(fold(name), name) if self.renamed else name

    def names_of(self, column: str) -> list[str]:
        """The names under which a column may come, the newest first."""
        return [name for name, renamed in self.renamed.items() if renamed == column] or [column]

    @cached_property
    def _renamed_by_fold(self) -> dict[str, str]:
        return {fold(name): column for name, column in self.renamed.items()}

    def conform(self, batch: "Batch") -> "Batch":
        """The batch with exactly these columns, in which a value that its type forbids is missing."""
        if self.in_subgroups:
            return batch
        batch = batch.select(self.columns)
        if self.of_sensors:  # any number may be a reading
            return batch
        return replace(batch, values=np.where(self.forbidden(batch.values), np.nan, batch.values))

    def forbidden(self, values: FloatArray) -> BoolArray:
        """Of a table with these columns, the values that their types forbid."""
        columns = zip(self.types.values(), values.T, strict=True)
        return np.column_stack([kind.forbids(column) for kind, column in columns])

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names in `Batch.columns`. A batch of subgroups has none."""
        return () if self.in_subgroups else tuple(self.types)

    @cached_property
    def in_subgroups(self) -> bool:
        """Whether an observation is any number of like values, and not one number for each column."""
        return next(iter(self.types.values()), None) in SUBGROUP_TYPES

    @cached_property
    def of_lifetimes(self) -> bool:
        return ColumnType.LIFETIMES in self.types.values()

    @cached_property
    def of_sensors(self) -> bool:
        """Whether the observations are a time series of readings, and not samples such as lots."""
        return set(self.types.values()) <= {ColumnType.READING}

    @property
    def subject(self) -> str:
        """What the chart reads, for a message."""
        if self.in_subgroups:
            return "lifetimes" if self.of_lifetimes else "subgroups of measurements"
        return "sensors" if self.of_sensors else listing(self.columns)


@dataclass(frozen=True, eq=False)
class Batch:
    """Rows in arrival order. Every array has one entry per row, and none is changed in place."""

    keys: Sequence[str]
    """Distinct stream names. Some may have no row."""
    stream: IntArray
    """Each row's index into `keys`."""
    row: IntArray
    """Where the row came from: a log's data row, or a Kafka offset."""
    time: FloatArray
    """The row's event time in epoch seconds; NaN where it states none."""
    values: FloatArray
    """(rows, width), finite or NaN. Sensor rows: NaN is missing. Subgroups: NaN pads, and is no unit."""
    columns: tuple[str, ...] = ()
    """The name of each column of `values`. Empty for subgroups."""
    received: FloatArray | None = None
    """The Kafka record's timestamp, which stands in for a missing `time`."""
    censored: BoolArray | None = None
    """Subgroups: shaped as `values`, true for a unit that was still running."""
    single: BoolArray | None = None
    """Subgroups: true where the row is one value, in column 0, still to be gathered."""
    mode: NDArray[np.object_] | None = None
    """The operating mode as text, from `mode_label`; "" where there is none."""
    relearn: BoolArray | None = None
    """True where the row is no data, but an operator's command to learn the stream anew."""
    accept: NDArray[np.int8] | None = None
    """1 where the row is a command to accept what the stream does now, and −1 where it undoes that."""
    last_ok: FloatArray | None = None
    """Subgroups: for a unit that was found failed at its value, when it last ran, or 0. Otherwise NaN."""
    subgroup: NDArray[np.object_] | None = None
    """The name of the subgroup or lot; "" where there is none."""
    held: BoolArray | None = None
    """Sensor rows: shaped as `values`, true where a tag's earlier value stands in for a new reading."""
    entry: FloatArray | None = None
    """Subgroups: for a unit that was not watched from new, the age from which it was. Otherwise NaN."""
    note: NDArray[np.object_] | None = None
    """An acceptance's `CommandNote` as text; "" where there is none."""

    @classmethod
    def of(
        cls,
        values: ArrayLike,
        *,
        columns: Sequence[str] = (),
        streams: str | Sequence[str] = DEFAULT_STREAM,
        time: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        mode: Sequence[object] | None = None,
        last_ok: ArrayLike | None = None,
        subgroup: Sequence[object] | None = None,
        entry: ArrayLike | None = None,
    ) -> Self:
        """Make a batch of sensor rows (with `columns`), of subgroups, or of single lifetimes (1-D)."""
        table = np.asarray(values, dtype=np.float64)
        if len(columns):  # an infinite reading is over its sensor's range, and no gap
            table = np.nan_to_num(table, nan=np.nan)
        n = len(table)
        single = np.ones(n, dtype=bool) if table.ndim == 1 and not len(columns) else None
        table = table[:, None] if table.ndim == 1 else table
        if table.ndim != 2 or (len(columns) and table.shape[1] != len(columns)):
            raise ValueError(f"values of shape {table.shape} do not fit {len(columns)} columns")
        keys, stream = ([streams], np.zeros(n, np.int64)) if isinstance(streams, str) else index_of(streams)
        times = np.full(n, np.nan) if time is None else as_seconds(time)
        if (
            len(stream) != n
            or times.shape != (n,)
            or any(a is not None and len(a) != n for a in (mode, subgroup))
        ):
            raise ValueError(f"streams, time, mode and subgroup must have one entry for each of the {n} rows")
        return cls(
            keys=keys,
            stream=stream,
            row=np.arange(n, dtype=np.int64),
            time=times,
            values=np.where(np.isfinite(table), table, np.nan),
            columns=tuple(columns),
            censored=None if censored is None else np.asarray(censored, dtype=bool).reshape(table.shape),
            single=single,
            mode=None if mode is None else np.array([mode_label(m) for m in mode], dtype=object),
            last_ok=None if last_ok is None else np.asarray(last_ok, np.float64).reshape(table.shape),
            entry=None if entry is None else np.asarray(entry, np.float64).reshape(table.shape),
            subgroup=None if subgroup is None else np.array([str(name) for name in subgroup], dtype=object),
        )

    def __len__(self) -> int:
        return len(self.stream)

    @property
    def when(self) -> FloatArray:
        """Each row's event time, or else the record's; NaN where there is neither."""
        return self.time if self.received is None else np.where(np.isnan(self.time), self.received, self.time)

    @property
    def is_command(self) -> BoolArray:
        """The rows that are no data, but an operator's command."""
        found = np.zeros(len(self), bool)
        for given in (self.relearn, self.accept):
            if given is not None:
                found |= given != 0
        return found

    def take(self, rows: IntArray | BoolArray | slice) -> Self:
        """The chosen rows, under the same keys."""
        return self._with({name: array[rows] for name, array in self._arrays().items()})

    def of_one_stream(self, rows: IntArray) -> Self:
        """A copy of some rows of one stream, which keeps no hold on the rest of the batch."""
        arrays = {name: array[rows] for name, array in self._arrays().items()}
        keys = [self.keys[self.stream[rows[0]]]] if len(rows) else []
        return self._with({**arrays, "keys": keys, "stream": np.zeros(len(rows), np.int64)})

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def _with(self, changes: Mapping[str, Any]) -> Self:
        """As `replace`, in a third of its time."""
        return type(self)(**{**vars(self), **changes})

    def by_stream(self) -> tuple[Self, IntArray]:
        """The rows grouped by stream, each stream in its own order, and where each row was.

        Keys without a row are dropped, so `stream` rises from 0 to `len(keys) - 1`.
        """
        if len(self.keys) == 1 and len(self):
            return self, np.arange(len(self))
        in_order = bool((self.stream[1:] >= self.stream[:-1]).all())
        order = np.arange(len(self)) if in_order else np.argsort(self.stream, kind="stable")
        grouped = self if in_order else self.take(order)
        used = np.bincount(self.stream, minlength=len(self.keys)) > 0
        if not used.all():
            keys = [self.keys[i] for i in np.flatnonzero(used).tolist()]
            grouped = replace(grouped, keys=keys, stream=(np.cumsum(used) - 1)[grouped.stream])
        return grouped, order

    def select(self, columns: tuple[str, ...]) -> Self:
        """Sensor rows with exactly these columns. One that the batch lacks is all missing."""
        if columns == self.columns:
            return self
        place = {name: i for i, name in enumerate(self.columns)}
        found = [i for i, name in enumerate(columns) if name in place]
        values = np.full((len(self), len(columns)), np.nan)
        sources = [place[columns[i]] for i in found]
        values[:, found] = self.values[:, sources]
        if self.held is None:
            return replace(self, values=values, columns=columns)
        held = np.zeros(values.shape, bool)
        held[:, found] = self.held[:, sources]
        return replace(self, values=values, columns=columns, held=held)

    def select_each(self, columns_of: Sequence[tuple[str, ...]]) -> Self:
        """As `select`, with equally many columns for each stream. They take the first stream's names."""
        first = columns_of[0]
        if columns_of.count(first) == len(columns_of):
            return self.select(first)
        place = {name: i for i, name in enumerate(self.columns)}
        sources = np.array([[place.get(name, -1) for name in columns] for columns in columns_of])[self.stream]
        found, cells = sources >= 0, (np.arange(len(self))[:, None], sources)
        if not self.columns:
            return self.select(first)
        held = None if self.held is None else self.held[cells] & found
        return replace(self, values=np.where(found, self.values[cells], np.nan), columns=first, held=held)

    def widen(self, width: int) -> Self:
        """Subgroups padded to at least `width` places."""
        if width <= self.values.shape[1]:
            return self
        pad = ((0, 0), (0, width - self.values.shape[1]))
        arrays = ((n, getattr(self, n), blank) for n, blank in {"values": np.nan, **PER_UNIT}.items())
        wide: dict[str, Any] = {n: np.pad(a, pad, constant_values=b) for n, a, b in arrays if a is not None}
        return replace(self, **wide)

    @classmethod
    def concat(cls, batches: Sequence["Batch"]) -> "Batch":
        """One batch after another, with streams and sensors matched by name. Needs at least one."""
        if len(batches) == 1:
            return batches[0]
        first, contents = batches[0], [b._arrays() for b in batches]
        if first.columns and all(
            (b.keys, b.columns, names.keys()) == (first.keys, first.columns, contents[0].keys())
            for b, names in zip(batches, contents, strict=True)
        ):
            return first._with(
                {name: np.concatenate([each[name] for each in contents]) for name in contents[0]}
            )
        columns = tuple(dict.fromkeys(name for b in batches for name in b.columns))
        width = max(b.values.shape[1] for b in batches)
        parts = [b.select(columns) if columns else b.widen(width) for b in batches]
        keys, places = index_of([key for b in parts for key in b.keys])
        offsets = np.cumsum([0, *(len(b.keys) for b in parts)])
        optional = {}
        for name, blank in (OPTIONAL | PER_UNIT | {"held": False}).items():
            arrays = [getattr(b, name) for b in parts]
            if (like := next((a for a in arrays if a is not None), None)) is not None:
                blanks = (np.full((len(b), *like.shape[1:]), blank, like.dtype) for b in parts)
                filled = [other if a is None else a for a, other in zip(arrays, blanks, strict=True)]
                optional[name] = np.concatenate(filled)
        return cls(
            keys=keys,
            stream=np.concatenate([places[offsets[i] + b.stream] for i, b in enumerate(parts)]),
            row=np.concatenate([b.row for b in parts]),
            time=np.concatenate([b.time for b in parts]),
            values=np.concatenate([b.values for b in parts]),
            columns=columns,
            **optional,
        )


def index_of(names: Sequence[str]) -> tuple[list[str], IntArray]:
    """The distinct names in order of appearance, and each name's index among them."""
    place = {name: i for i, name in enumerate(dict.fromkeys(names))}
    return list(place), np.fromiter(map(place.__getitem__, names), np.int64, len(names))


def mode_label(value: object) -> str:
    """Spell an operating mode the same way from any source: `2`, `2.0` and `" 2"` are all "2"."""
    text = "" if value is None else str(value).strip()
    try:
        number = float(text)
    except ValueError:
        return text.casefold()
    if not np.isfinite(number):
        return ""
    return str(int(number)) if number.is_integer() else repr(number)


def without_absurd(values: FloatArray) -> FloatArray:
    """With NaN for each reading beyond `MAX_READING`. It is the array itself if there is none."""
    if max(np.fmax.reduce(values, None, initial=0), -np.fmin.reduce(values, None, initial=0)) > MAX_READING:
        return np.where(np.abs(values) > MAX_READING, np.nan, values)
    return values
