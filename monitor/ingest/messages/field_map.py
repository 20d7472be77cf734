"""Which of a message's fields holds what.

A field map follows from the fields' names, and from which of them are objects; never from their values.
That is what lets `typed` reuse one field map for every message of the same shape.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ...core.batch import Inputs
from ...core.names import BOOKKEEPING, fold
from ..align.readings import MAX_UNUSED_TAGS
from ..quality import qualified
from .cells import fits_a_label
from .settings import Fields

Document = dict[str, Any]
FieldPath = tuple[str, ...]
"""Field names as the message spells them, from the top down."""

COMMAND, QUALITY = "command", "quality"
TELEGRAF_FIELDS, TELEGRAF_TAGS = "fields", "tags"
OTHER_TIMES = ("timestamp", "@timestamp", "datetime", "timestamp_ms")
OTHER_SUBGROUPS = ("lot", "batch")


@dataclass(frozen=True)
class FieldMap:
    body: FieldPath
    """The object that holds the readings: the message itself, or one of its fields."""
    searched: tuple[FieldPath, ...]
    """The objects in which a name could change the field map."""
    roles: Mapping[str, FieldPath]
    """Where the "time", "mode" and the fields of a subgroup are, of those that the message has."""
    sensors: Mapping[str, str] = field(default_factory=dict)
    """The column of each field of the body that is a sensor."""
    contested: bool = False
    """Two fields spell one sensor, so what the second means depends on the first being there."""
    qualities: Mapping[FieldPath, str | None] = field(default_factory=dict)
    """The column that each quality speaks of, or None for all."""
    renamed: Mapping[str, list[str]] = field(default_factory=dict)
    """In a contested message, the fields of each renamed column, the newest name first."""


def at(document: Document, path: FieldPath) -> Any:
    for name in path:
        document = document[name]
    return document


class Locator:
    """Finds the field map of one chart's messages."""

    def __init__(self, inputs: Inputs, fields: Fields, good: str | None = None) -> None:
        self.inputs, self.fields, self.good = inputs, fields, good
        self.wanted = frozenset(inputs.columns)
        self._by_fold = {fold(name): name for name in reversed(inputs.columns)}
        self._by_fold |= {fold(name): column for name, column in inputs.renamed.items()}
        self.unknown_tags: dict[str, None] = {}
        """The first `MAX_UNUSED_TAGS` fields that held a number, and that the chart has no use for."""
        others = [name for name in OTHER_TIMES if name not in self._by_fold and fields.time == "time"]
        self._names = {"time": [fields.time, *others], "mode": [inputs.mode] if inputs.mode else []}
        if inputs.in_subgroups:
            self._names |= {"values": [fields.values], "value": [fields.value]}
        if inputs.of_lifetimes:
            self._names |= {
                "censored": [fields.censored],
                "last_ok": [fields.last_ok],
                "entry": [fields.entry],
            }
        if not inputs.of_sensors:
            self._names["subgroup"] = [fields.subgroup, *OTHER_SUBGROUPS]
        roles = [name for names in self._names.values() for name in names]
        self.reserved = frozenset(map(fold, [*roles, fields.values, TELEGRAF_FIELDS, TELEGRAF_TAGS, COMMAND]))
        """Folded names that can bear on a field map."""

    def locate(self, document: Document) -> FieldMap:
        top = _spellings(document)
        objects: dict[str, FieldPath] = {
            name: (spelt,) for name, spelt in top.items() if isinstance(document[spelt], dict)
        }
        values_field = None if self.inputs.in_subgroups else objects.get(fold(self.fields.values))
        body = values_field or objects.get(TELEGRAF_FIELDS, ())
        inner = [path for path in dict.fromkeys([body, objects.get(TELEGRAF_TAGS, ())]) if path]
        places = {(): top, **{path: _spellings(at(document, path)) for path in inner}}
        roles = {}
        for role, names in self._names.items():
            found = (
                (*path, spelt[name])
                for name in map(fold, names)
                for path, spelt in places.items()
                if name in spelt and not (path and name in self._by_fold)
            )
            if first := next(found, None):
                roles[role] = first
        if self.inputs.in_subgroups:
            return FieldMap(body, tuple(places), roles)
        taken = {path[-1] for path in roles.values() if path[:-1] == body}
        names = [name for name in at(document, body) if name not in taken]
        sensors, contested = self._sensors(names, flat=not body)
        qualities = self._qualities(document, body, tuple(places), sensors)
        self._note_unknown(at(document, body), [name for name in names if (*body, name) not in qualities])
        renamed = self._renamed(names) if contested and self.inputs.renamed else {}
        return FieldMap(body, tuple(places), roles, sensors, contested, qualities, renamed)

    def _renamed(self, names: list[str]) -> dict[str, list[str]]:
        spelt, found = {fold(name): name for name in names}, dict[str, list[str]]()
        for name, column in self.inputs.renamed.items():
            if fold(name) in spelt:
                found.setdefault(column, []).append(spelt[fold(name)])
        return found

    def _note_unknown(self, body: Document, names: list[str]) -> None:
        for name in () if self.inputs.discover else names:
            if (
                name in self.wanted
                or len(self.unknown_tags) >= MAX_UNUSED_TAGS
                or type(body[name]) is not float
            ):
                continue
            if fold(name) not in self._by_fold and fold(name) not in BOOKKEEPING and fits_a_label(name):
                self.unknown_tags[name] = None

    def _qualities(
        self, document: Document, body: FieldPath, searched: Iterable[FieldPath], sensors: Mapping[str, str]
    ) -> dict[FieldPath, str | None]:
        """`flow_quality` speaks of `flow`. In a flat message a lone `quality` may be the product's."""
        columns = {fold(name): column for name, column in sensors.items()} | self._by_fold
        found: dict[FieldPath, str | None] = {}
        for path in searched:
            beside_sensors = path == body and not (path and fold(path[0]) == TELEGRAF_FIELDS)
            for name in at(document, path):
                if (folded := fold(name)) in self._by_fold:
                    continue
                if folded == QUALITY and not beside_sensors:
                    found[*path, name] = None
                elif path == body and (sensor := qualified(folded)) in columns:
                    found[*path, name] = columns[sensor]
        return found

    def _sensors(self, names: Iterable[str], *, flat: bool) -> tuple[dict[str, str], bool]:
        """Of two fields for one sensor, the one spelt as the model does wins, or else the first."""
        winners: dict[str, str] = {}
        contested = False
        for name in names:
            column = name if name in self.wanted else self._column(name, flat)
            if column is not None:
                contested |= column in winners
                if name == column or column not in winners:
                    winners[column] = name
        return {name: column for column, name in winners.items()}, contested

    def _column(self, name: str, flat: bool) -> str | None:
        folded = fold(name)
        if folded in self._by_fold or not self.inputs.discover:
            return self._by_fold.get(folded)
        if not folded or not fits_a_label(name) or (flat and folded in self.reserved | BOOKKEEPING):
            return None
        return name.strip()


def _spellings(document: Document) -> dict[str, str]:
    """By folded name, its spelling. Of several, the last in sorted order, which is the lower-case one."""
    return {fold(name): name for name in sorted(document)}
