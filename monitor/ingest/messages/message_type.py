"""The msgspec type that takes the messages shaped like a given one, and no message of another field map.

It refuses unknown fields, and requires those that gave the field map. Only sensors and extra fields may be
absent, since no other field's meaning depends on them. Its types bound the nesting.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from math import nan
from operator import attrgetter
from typing import Annotated, Any

import msgspec

from ...core.names import fold
from .field_map import COMMAND, Document, FieldMap, FieldPath, Locator, at
from .settings import MessageLimits

Scalar = float | str | bool | None
Getter = Callable[[Any], Any]


@dataclass(frozen=True)
class MessageType:
    decode: Callable[[bytes], Any]
    body: Getter | None
    """Gives the struct whose first fields are the `columns`. None where that is the message itself."""
    columns: tuple[str, ...]
    roles: Mapping[str, Getter]
    names: tuple[str, ...]
    qualities: tuple[tuple[str, Getter], ...]
    """With the names of their fields."""


def compile_type(
    document: Document, field_map: FieldMap, locator: Locator, limits: MessageLimits
) -> MessageType | None:
    """None for the rare message that no such type can describe."""
    names = [name for path in field_map.searched for name in at(document, path)]
    rivals = any(_has_rivals(at(document, path), locator) for path in field_map.searched)
    rare_roles = "last_ok" in field_map.roles or "entry" in field_map.roles
    if field_map.contested or rivals or rare_roles or COMMAND in map(fold, document):
        return None
    builder = _Builder(document, field_map, locator, limits)
    if limits.max_depth < 3 and len(field_map.searched) > 1 and locator.inputs.in_subgroups:
        return None
    try:
        decoder = msgspec.json.Decoder(builder.struct(()))
    except ValueError:  # msgspec takes no quote, backslash or control character in a name
        return None
    return MessageType(
        decode=decoder.decode,
        body=builder.getter(field_map.body) if field_map.body else None,
        columns=tuple(builder.sensors.values()),
        roles={role: builder.getter(path) for role, path in field_map.roles.items()},
        names=(*names, *builder.sensors),
        qualities=tuple((path[-1], builder.getter(path)) for path in field_map.qualities),
    )


def _has_rivals(document: Document, locator: Locator) -> bool:
    reserved = [name for name in map(fold, document) if name in locator.reserved]
    return len(set(reserved)) < len(reserved)


class _Builder:
    def __init__(
        self, document: Document, field_map: FieldMap, locator: Locator, limits: MessageLimits
    ) -> None:
        self.document, self.field_map, self.locator, self.limits = document, field_map, locator, limits
        self.attributes: dict[FieldPath, str] = {}
        # The model's other sensors are taken too, so that a producer that sends only some needs one type.
        taken = {*field_map.sensors.values(), *at(document, field_map.body)}
        others = [n for n in locator.inputs.columns if n not in taken and fold(n) not in locator.reserved]
        self.sensors = {**field_map.sensors, **{name: name for name in others}}

    def getter(self, path: FieldPath) -> Getter:
        return attrgetter(".".join(self.attributes[path[: i + 1]] for i in range(len(path))))

    def struct(self, path: FieldPath) -> Any:
        sensors = self.sensors if path == self.field_map.body else {}
        names = dict.fromkeys([*sensors, *at(self.document, path)])
        rename = {f"f{i}": name for i, name in enumerate(names)}
        self.attributes |= {(*path, name): attribute for attribute, name in rename.items()}
        fields: list[Any] = [(attribute, *self._field(path, name)) for attribute, name in rename.items()]
        return msgspec.defstruct(
            "Shape", fields, rename=rename, kw_only=True, forbid_unknown_fields=True, gc=False
        )

    def _field(self, parent: FieldPath, name: str) -> tuple[Any, ...]:
        """The field's type, and its default if it may be absent."""
        path = (*parent, name)
        if path in self.field_map.searched:
            return (self.struct(path),)
        for role, place in self.field_map.roles.items():
            if place == path:
                return (self._role_type(role),)
        column = self.sensors.get(name) if parent == self.field_map.body else None
        default = None if column is None else nan
        if column in self.locator.wanted or fold(name) in self.locator.reserved:
            return Scalar, default
        if not isinstance(at(self.document, parent)[name], list | dict):
            return Scalar, default
        return _any_value(min(3, self.limits.max_depth - len(path))), default

    def _role_type(self, role: str) -> Any:
        if role == "values":
            return Annotated[list[float | None], msgspec.Meta(max_length=self.limits.max_subgroup_size)]
        if role == "censored" and "values" in self.field_map.roles:
            return list[Scalar] | None
        return Scalar


@cache
def _any_value(levels: int) -> Any:
    if not levels:
        return Scalar
    inner = _any_value(levels - 1)
    return Scalar | list[inner] | dict[str, inner]  # type: ignore[valid-type]
