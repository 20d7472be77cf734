"""Fitted parts as JSON values. The typed fields of a dataclass are its stored form.

msgspec reads and writes the plain fields. An array's `Shape` names its sizes, and a name stands for one
length throughout a chart, so parts that do not fit together are refused when they are read.

>>> @dataclass(frozen=True)
... class Scaler(Stored):
...     mean: Annotated[FloatArray, Shape("sensors")]
...     scale: Annotated[FloatArray, Shape("sensors", positive=True)]
>>> to_stored(Scaler(np.zeros(2), np.ones(2)))
{'mean': [0.0, 0.0], 'scale': [1.0, 1.0]}
>>> from_stored(Scaler, {"mean": [0, 0], "scale": [1]})
Traceback (most recent call last):
spcmon._stored.DamagedError: scale: must hold 2 positive numbers
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cache
from types import UnionType
from typing import Annotated, Any, Protocol, TypeVar, Union, get_args, get_origin, get_type_hints

import msgspec
import numpy as np
from numpy.typing import NDArray

from ._arrays import FloatArray, IntArray
from ._packed import pack, unpack

Sizes = dict[str, int]
"""The lengths that the names in a `Shape` stand for. A new name takes the first length that it meets."""

Positive = Annotated[float, msgspec.Meta(gt=0)]
NOT_STORED = object()
"""Marks a field that is neither written nor read, and so has its default: `Annotated[..., NOT_STORED]`."""


class DamagedError(ValueError):
    """A stored value that cannot be used, with the keys that lead to it."""

    def __init__(self, reason: str, place: tuple[str, ...]) -> None:
        super().__init__(f"{'.'.join(place)}: {reason}")
        self.reason, self.place = reason, place


class Stored:
    """The base of a dataclass that `to_stored` writes and `from_stored` reads.

    A field is an array with a `Shape`, another part, a mapping of parts, or any type that msgspec knows; or
    None in place of one. A field named `options` is stored as its difference from the model's options.
    """

    def check(self, sizes: Sizes) -> None:
        """Raise ValueError if the fields just read do not go together. It may add sizes for later parts."""

    @classmethod
    def field_types(cls, options: Any) -> Mapping[str, Any]:
        """The classes of fields that are declared by a base class. A mapping may have one for each key."""
        return {}


Part = TypeVar("Part", bound=Stored)


class Codec(Protocol):
    """Reads and writes a field that is annotated with it."""

    def read(self, stored: Any, sizes: Sizes) -> Any: ...

    def write(self, value: Any) -> Any: ...


class Shape:
    """The codec of an array of finite numbers. Each size is a number, a name, or None for any length."""

    def __init__(
        self, *sizes: int | str | None, positive: bool = False, whole: bool = False, signed: bool = True
    ) -> None:
        self.sizes, self.positive, self.whole, self.signed = sizes, positive, whole, signed

    def read(self, stored: Any, sizes: Sizes) -> NDArray[Any]:
        array = unpack(stored)
        wanted = [sizes.get(size) if isinstance(size, str) else size for size in self.sizes]
        if array.shape == (0,) and len(wanted) == 2:  # JSON keeps no width for a table without rows
            array = array.reshape(0, wanted[1] or 0)
        if array.ndim == len(wanted):
            for axis, (size, length) in enumerate(zip(self.sizes, array.shape, strict=True)):
                if wanted[axis] is None:
                    wanted[axis] = sizes.setdefault(size, length) if isinstance(size, str) else length
        if (
            list(array.shape) != wanted
            or not np.isfinite(array).all()
            or (self.positive and (array <= 0).any())
            or (self.whole and (array % 1).any())
        ):
            count = " × ".join("any" if length is None else str(length) for length in wanted)
            kind = "positive" if self.positive else "whole" if self.whole else "finite"
            raise ValueError(f"must hold {count} {kind} numbers")
        if not self.signed and (array < 0).any():
            raise ValueError("must hold no negative number")
        return array

    def write(self, value: FloatArray) -> Any:
        return pack(value.astype(np.int64) if self.whole else value)


class Integers(Shape):
    """The codec of an `IntArray`."""

    def __init__(self, *sizes: int | str | None, positive: bool = False) -> None:
        super().__init__(*sizes, positive=positive, whole=True)

    def read(self, stored: Any, sizes: Sizes) -> IntArray:
        return super().read(stored, sizes).astype(np.int64)


def to_stored(part: Stored, options: Any = None) -> dict[str, Any]:
    """A part as plain JSON values. `options` are those of its model."""
    stored, declared = {}, _fields(type(part))
    if "options" in declared and options is not None:
        model_options, options = options, vars(part)["options"]
        if changed := {name: value for name, value in options if value != getattr(model_options, name)}:
            stored["options"] = _write(_Field(), changed, None)
    for name, field in declared.items():
        if name != "options":
            stored[name] = _write(field, getattr(part, name), options)
    return stored


def from_stored(kind: type[Part], stored: Any, options: Any = None, sizes: Sizes | None = None) -> Part:
    """Undo `to_stored` exactly. Raises ValueError on a damaged record, and names the place."""
    if not isinstance(stored, dict):
        raise ValueError("must be a JSON object")
    sizes = {} if sizes is None else sizes
    declared, types = _fields(kind), kind.field_types(options)
    values = {}
    if "options" in declared:
        if changed := stored.get("options"):
            hints = {name: type(options).model_fields[name].annotation for name in changed}
            update = {name: msgspec.convert(changed[name], hint) for name, hint in hints.items()}
            options = options.model_copy(update=update)
        values["options"] = options
    for name, field in declared.items():
        if name != "options":
            values[name] = _read(field, types.get(name, field.kind), stored, name, options, sizes)
    part = kind(**values)
    part.check(sizes)
    return part


@dataclass(frozen=True)
class _Field:
    kind: Any = None
    codec: Codec | None = None
    optional: bool = False
    by_name: bool = False
    """Whether it maps names to parts of this kind."""


def _declared_fields(part: Any) -> dict[str, _Field]:
    hints = get_type_hints(part, include_extras=True)
    stored = {field.name: hints[field.name] for field in fields(part) if field.init}
    return {name: _field(hint) for name, hint in stored.items() if NOT_STORED not in get_args(hint)}


_fields: Callable[[type], dict[str, _Field]] = cache(_declared_fields)


def _field(hint: Any) -> _Field:
    optional = get_origin(hint) in (Union, UnionType) and get_args(hint)[1:] == (type(None),)
    kind = get_args(hint)[0] if optional else hint
    if kind in (FloatArray, IntArray):
        raise TypeError("a stored array needs a `Shape`, as in `Annotated[FloatArray, Shape('sensors')]`")
    if get_origin(kind) is Mapping and _is_part(get_args(kind)[1]):
        return _Field(get_args(kind)[1], None, optional, by_name=True)
    codecs = [note for note in getattr(kind, "__metadata__", ()) if hasattr(note, "read")]
    return _Field(kind, codecs[0] if codecs else None, optional)


def _is_part(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Stored)


def _write(field: _Field, value: Any, options: Any) -> Any:
    if field.codec and value is not None:
        return field.codec.write(value)
    if field.by_name:
        return {name: to_stored(part, options) for name, part in value.items()}
    if isinstance(value, Stored):
        return to_stored(value, options)
    return msgspec.to_builtins(value, str_keys=True, enc_hook=lambda number: number.tolist())


def _read(field: _Field, kind: Any, record: Any, key: str, options: Any, sizes: Sizes) -> Any:
    """The value under a key. An error gains the key, so that it ends up with the whole path."""
    try:
        if key not in record:
            raise ValueError("is missing")
        stored = record[key]
        if stored is None and field.optional:
            return None
        if field.codec:
            return field.codec.read(stored, sizes)
        if field.by_name:
            kinds = kind if isinstance(kind, Mapping) else dict.fromkeys(stored, kind)
            return {name: _read(_Field(), kinds[name], stored, name, options, dict(sizes)) for name in kinds}
        if _is_part(kind):
            return from_stored(kind, stored, options, sizes)
        return msgspec.convert(stored, kind, str_keys=True)
    except DamagedError as error:
        raise DamagedError(error.reason, (key, *error.place)) from error
    except (ArithmeticError, TypeError, ValueError) as error:
        raise DamagedError(str(error), (key,)) from error
