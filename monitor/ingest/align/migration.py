"""Stored open rows of format 1, brought to the present format."""

from math import inf
from typing import Any

import msgspec

from .readings import Reading
from .state import FORMAT, OpenRow, Rerun, Vote


class _Jump(msgspec.Struct):
    readings: list[Reading] = []
    tags: set[str] = set()
    steps: set[float] = set()


class _Format1(msgspec.Struct):
    """The fields that differ, and those that tell the tags' times."""

    latest: float = -inf
    given_until: float = -inf
    rows: dict[float, list[OpenRow]] = {}
    held: dict[str, tuple[float, Any]] = {}
    tags: set[str] = set()
    ahead: _Jump | None = None
    behind: _Jump | None = None


def from_format_1(data: bytes) -> bytes:
    """It had no tag's time, which its rows now tell, and no marks, so a resend of its past is not known."""
    old = msgspec.msgpack.decode(data, type=_Format1)
    tags = dict.fromkeys(sorted(old.tags), old.given_until) | {tag: at for tag, (at, _) in old.held.items()}
    for time in sorted(old.rows):
        tags |= {tag: time for row in old.rows[time] for tag in row.cells}
    ahead = behind = None
    if jump := old.ahead:
        ahead = Vote(jump.readings, len(tags), following=jump.tags, steps=jump.steps)
    if jump := old.behind:
        behind = Rerun(min(jump.steps), max(jump.steps), old.latest, jump.readings, jump.tags, jump.steps)
    changed = {"format": FORMAT, "tags": tags, "ahead": ahead, "behind": behind}
    return msgspec.msgpack.encode(msgspec.msgpack.decode(data) | changed)
