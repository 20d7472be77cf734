"""A layout, and its spelling in an option or a setting."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Annotated

from pydantic import BeforeValidator

from ....core.text import listing, quoted
from .paths import NamePattern, getter
from .presets import DEFAULTS, PRESETS

_PATHS = "list fields tag value time quality stream source alias split event before"


@dataclass(frozen=True)
class Layout:
    """Where a message has what. `paths.py` has the spelling of paths."""

    spec: str
    """As `parse_layout` takes it."""
    list: str
    """The entries of a message: a list of objects, or one object. Most other paths start in an entry."""
    value: str
    time: str
    stream: str
    split: str
    """The text that `pattern` takes apart."""
    pattern: str | None = None
    tag: str | None = None
    fields: str | None = None
    """An object of values by tag. Each may be an object with a value, time and quality of its own."""
    quality: str | None = None
    good: str | None = None
    """Which quality codes are good, as `is_good` takes it."""
    source: str | None = None
    """Who sent an entry. A tag has one source: a second one's readings go to the stream STREAM/SOURCE."""
    per_source: str | None = None
    """If "true", the first source's do too, so that no name depends on which came first.

    If "false", all sources feed one stream, as redundant publishers should.
    """
    before: str | None = None
    """The entry as it was before an update, from the message's top."""
    alias: str | None = None
    """A number that stands for the tag, once an entry has had both."""
    event: str | None = None
    """The kind of message, from its top."""
    skip: str | None = None
    """The kinds that hold no readings, with | between."""
    death: str | None = None
    """The kinds after which no value stands."""
    ignore: str | None = None
    """Tags that are no sensors. A final * stands for any text."""

    @property
    def whole_rows(self) -> bool:
        """It names no tags, so each entry is an ordinary message."""
        return not (self.tag or self.fields or "{tag}" in (self.pattern or ""))

    @property
    def preset(self) -> str | None:
        name = self.spec.partition(",")[0]
        return name if name in PRESETS else None

    def changed(self, **keys: str | None) -> "Layout":
        given = {key: path for key, path in keys.items() if path and path != getattr(self, key)}
        return parse_layout(spelt({**_keys(self.spec), **given}))

    def joining(self) -> "Layout":
        """This layout, but taking whole rows apart into single readings so that they can be aligned."""
        return self.changed(**PRESETS["rows"].keys | {"quality": self.quality}) if self.whole_rows else self


KEYS = tuple(field.name for field in fields(Layout) if field.name != "spec")


def parse_layout(spec: str) -> Layout:
    """A preset, paths, or a preset with some paths changed. Raises `ValueError`.

    >>> parse_layout("kepware,stream=$.site").stream, parse_layout("tag=name,value=v").tag
    ('$.site', 'name')
    """
    given = _keys(spec)
    preset = given.get("preset")
    if preset is not None and preset not in PRESETS:
        raise ValueError(
            f"{quoted(preset)} is none of {listing(PRESETS, 20, 'and')}, nor paths such as tag=name,value=v"
        )
    if unknown := sorted(given.keys() - {*KEYS, "preset"}):
        raise ValueError(f"{quoted(unknown[0])} is none of the keys {listing(KEYS, 20, 'and')}")
    keys = {**DEFAULTS, **(PRESETS[preset].keys if preset else {}), **given}
    keys = {key: path or DEFAULTS.get(key, "") for key, path in keys.items() if key != "preset"}
    layout = Layout(spelt(given), **{key: path for key, path in keys.items() if path})
    for key in _PATHS.split():
        getter(getattr(layout, key))
    if layout.per_source not in (None, "true", "false"):
        raise ValueError("per_source is true or false")
    if layout.pattern:
        NamePattern(layout.pattern)
    return layout


def _keys(spec: str) -> dict[str, str]:
    keys = {}
    for part in re.split(r"(?<!\\),(?= *\w+ *=)", spec):
        key, equals, path = part.partition("=")
        keys[key.strip() if equals else "preset"] = path.strip() if equals else key.strip().lower()
    return keys


def spelt(keys: Mapping[str, object]) -> str:
    preset = [str(keys["preset"])] if "preset" in keys else []
    paths = {key: str(path).lower() if isinstance(path, bool) else path for key, path in keys.items()}
    return ",".join([*preset, *(f"{key}={path}" for key, path in paths.items() if key != "preset")])


def _checked(given: object) -> object:
    text = spelt(given) if isinstance(given, Mapping) else given
    return parse_layout(text).spec if isinstance(text, str) else text


LayoutSpec = Annotated[str, BeforeValidator(_checked)]
"""For a model of settings, in which it may also be a table."""
