"""The little language of paths and patterns.

`a.b` is the field `b` of the object `a`, and `.` the object itself. A path starts in an entry of the list, or
with `$.` at the top of the message. `$key` is the Kafka key, and `$headers.NAME` a header. `a|b` takes the
first that is there, and `a+b` joins texts with a slash. A backslash takes the next character as it is.
"""

import re
from collections.abc import Callable
from typing import Any

import msgspec

Header = Callable[[str], bytes | None]


class Envelope(msgspec.Struct, gc=False):
    """One message, parsed."""

    document: Any
    key: str | None = None
    header: Header | None = None


Getter = Callable[[Any, Envelope], Any]
"""From an entry and its message to what the path leads to, or None."""


def _split(text: str, mark: str) -> list[str]:
    return re.findall(rf"(?:\\.|[^\\{mark}])+", text)


def alternatives(path: str | None) -> list[str]:
    return _split(path or "", "|")


def steps(path: str) -> list[str]:
    return [re.sub(r"\\(.)", r"\1", step) for step in _split(path, ".")]


def escaped(name: str) -> str:
    """The path of a field of this name."""
    return re.sub(r"[.|+\\$,]", r"\\\g<0>", name)


def getter(path: str | None) -> Getter:
    """
    >>> getter("t|$.sent.at")({"v": 1}, Envelope({"sent": {"at": 5}}))
    5
    """
    getters = [_joined(part) for part in alternatives(path)]
    if len(getters) == 1:
        return getters[0]

    def first(entry: Any, message: Envelope) -> Any:
        for get in getters:
            if (found := get(entry, message)) is not None:
                return found
        return None

    return first


def _joined(path: str) -> Getter:
    getters = [_single(part) for part in _split(path, "+")]
    if len(getters) == 1:
        return getters[0]

    def joined(entry: Any, message: Envelope) -> str | None:
        names = [
            name for get in getters if (cell := get(entry, message)) is not None and (name := as_name(cell))
        ]
        return "/".join(names) or None

    return joined


def _single(path: str) -> Getter:
    if path == "$key":
        return lambda _, message: message.key
    if path.startswith("$headers."):
        name = path.removeprefix("$headers.")
        return lambda _, message: (
            (message.header and (message.header(name) or b"").decode(errors="replace")) or None
        )
    from_top = path.startswith("$.")
    if path.startswith("$") and not from_top:
        raise ValueError(f"{path!r} is none of $key, $headers.NAME and $.FIELD")
    names = steps(path[2:] if from_top else path)
    if len(names) == 1 and not from_top:
        name = names[0]
        return lambda entry, _: entry.get(name) if type(entry) is dict else None

    def walk(entry: Any, message: Envelope) -> Any:
        found = message.document if from_top else entry
        for name in names:
            if type(found) is not dict:
                return None
            found = found.get(name)
        return found

    return walk


def as_name(cell: object) -> str | None:
    """A stream or a tag may be named by text or by a whole number."""
    if type(cell) is str:
        return cell or None
    return str(int(cell)) if type(cell) is int or (type(cell) is float and cell.is_integer()) else None


class NamePattern:
    """Takes a text apart. Each of `{stream}`, `{tag}`, `{event}`, `{source}` and `{}` matches the least.

    >>> NamePattern("spBv1.0/{stream}/{event}/{stream}").parts("spBv1.0/plant/DDATA/edge/pump")
    ('plant/edge/pump', None, 'DDATA', None)
    """

    ROLES = ("stream", "tag", "event", "source")

    def __init__(self, pattern: str) -> None:
        pieces = re.split(r"\{(\w*)\}", pattern)
        self._roles = pieces[1::2]
        if not 0 < len(self._roles) <= 6 or not set(self._roles) <= {*self.ROLES, ""}:
            raise ValueError("pattern needs one to six of {stream}, {tag}, {event}, {source} and {}")
        # An atomic group ends at the first separator, so a text that does not fit fails at once.
        literals = [re.escape(piece) for piece in pieces[::2]]
        middle = "".join(f"(?>(.+?){literal})" for literal in literals[1:-1])
        self._regex = re.compile(f"{literals[0]}{middle}(.+){literals[-1]}", re.DOTALL)

    def parts(self, text: str) -> tuple[str | None, ...]:
        """The stream, tag, event and source. Several pieces of one are joined with a slash."""
        found = self._regex.fullmatch(text)
        pieces = list(zip(self._roles, found.groups(), strict=True)) if found else []
        return tuple("/".join(piece for role, piece in pieces if role == name) or None for name in self.ROLES)
